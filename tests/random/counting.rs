//! `perf`'s counters, against QEMU's own count of the plain executable.

use ilocc::Target;
use serde_json::Value;

use crate::case::Case;
use crate::common::{self, qemu};
use crate::generate;

fn check(case: &Case, target: Target, flags: &str, options: ilocc::Options) {
    let (scratch, name) = (common::Scratch::new(), common::name_of(target));
    scratch.write("p.iloc", &case.text);
    scratch.write("in", &case.input);
    let mut perf =
        scratch.ilocc(&format!("perf --hot --json p.iloc -d in --target {name} {flags}"));
    let report = common::succeed(perf.env("CC", "no-such-compiler"));
    let report: Value = serde_json::from_str(&report).unwrap();
    let is_own = |name: &str| !name.starts_with("ilocc.") && name != "_start";
    let procedures = report["procedures"].as_array().unwrap().iter();
    let own = procedures.filter(|each| is_own(each["name"].as_str().unwrap()));
    let own: i64 = own.map(|each| each["instructions"].as_i64().unwrap()).sum();

    let options = common::on(target, options);
    // On x86-64 the plugin now and then counts an instruction more than QEMU's log shows to run.
    let oracle = if target == Target::Riscv64 { qemu::count_by_address } else { qemu::by_log };
    let expected = common::count_with(oracle, &case.parse(), &options, &common::text(&case.input));
    assert_eq!(own, expected.own, "{name} {flags}\n{}", case.text);
    // QEMU counts each repetition of the x86-64 instruction that fills or copies a block.
    if target == Target::Riscv64 {
        assert_eq!(report["instructions"], expected.total, "{flags}\n{}", case.text);
    }
}

#[test]
fn counters_agree_with_qemu() {
    let is_plain = |case: &Case| {
        let ends_well = case.reference(&case.parse()).is_some_and(|run| run.fault.is_none());
        ends_well && case.preloads.is_empty() && case.memory.is_none() && case.input.is_ascii()
    };
    let cases =
        (0..).map(generate::case).filter(is_plain).take(crate::setting("COUNTED", 18) as usize);
    let levels = ["0", "1", "2", "3", "s", "book"].into_iter().zip(common::LEVELS);
    for (case, (name, level)) in cases.zip(levels.cycle()) {
        for target in common::TARGETS {
            check(&case, target, &format!("-O{name}"), common::at_level(level));
        }
    }
}

/// A long branch, and a far table, run more instructions than short ones.
#[test]
fn counters_agree_with_qemu_on_far_jumps() {
    const PASSES: &str = "sccp,switch,place-blocks";
    for (seed, bytes) in (0..).zip([30_000, 1_500_000]) {
        let (case, flags) = (generate::far_jumps(seed, bytes), format!("--passes={PASSES}"));
        check(&case, Target::Riscv64, &flags, common::with_passes(PASSES));
    }
}
