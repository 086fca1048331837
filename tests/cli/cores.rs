//! What RISC-V code does for a core that issues in order, and traps on a misaligned access.

use serde_json::Value;

use crate::back_ends::{LIGHT, MAIN, count, riscv};
use crate::*;

/// The code of `f`, whose parameter is `%vr4`.
fn code_of(body: &str, flags: &str) -> Vec<String> {
    riscv(&format!("{MAIN} .frame f, 0, %vr4 \n {body}"), flags, "f")
}

/// The opcodes, without the labels.
fn opcodes(code: &[String]) -> Vec<&str> {
    let instructions = code.iter().filter(|line| !line.ends_with(':'));
    instructions.filter_map(|line| line.split(' ').next()).collect()
}

#[test]
fn chains_of_floats_run_side_by_side() {
    let chain = |at: i32| {
        format!(
            "floadAI %vr4, {at} => %vr5 \n fmult %vr5, %vr5 => %vr5 \n fadd %vr5, %vr5 => %vr5 \n fstoreAI %vr5 => %vr4, {at} \n"
        )
    };
    let body = chain(0) + &chain(4) + "iret %vr4";
    let floats = |flags| {
        let code = code_of(&body, flags);
        opcodes(&code).into_iter().filter(|it| it.starts_with('f')).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(floats(LIGHT), "flw flw fmul.s fmul.s fadd.s fadd.s fsw fsw");
    assert_eq!(floats("-O0"), "flw fmul.s fadd.s fsw flw fmul.s fadd.s fsw");
}

#[test]
fn a_load_rises_above_a_branch_only_between_two_others() {
    let loads_before_branch = |offset: i32| {
        let body = format!(
            "load %vr4 => %vr5 \n loadAI %vr4, 8 => %vr6 \n mult %vr5, %vr6 => %vr5 \n mult %vr5, %vr5 => %vr5 \n
             cbr %vr5 -> more \n iret %vr5 \n
             more: loadAI %vr4, {offset} => %vr7 \n mult %vr7, %vr5 => %vr7 \n iret %vr7"
        );
        let code = code_of(&body, LIGHT);
        let opcodes = opcodes(&code);
        opcodes.iter().take_while(|it| !it.starts_with('b')).filter(|it| **it == "lw").count()
    };
    assert_eq!([4, 12, -4].map(loads_before_branch), [3, 2, 2]);
}

#[test]
fn a_word_is_not_loaded_ahead_of_the_test_of_its_alignment() {
    let body = "cload %vr4 => %vr5 \n cloadAI %vr4, 3 => %vr6 \n add %vr5, %vr6 => %vr5 \n andI %vr4, 3 => %vr7 \n
        cbr %vr7 -> odd \n load %vr4 => %vr7 \n mult %vr7, %vr7 => %vr7 \n add %vr7, %vr5 => %vr7 \n iret %vr7 \n
        odd: iwrite %vr5 \n iret %vr5";
    let code = code_of(body, LIGHT);
    assert!(
        opcodes(&code).iter().take_while(|it| !it.starts_with('b')).all(|it| *it != "lw"),
        "{code:#?}"
    );
}

#[test]
fn rotations_of_one_word_share_their_work_and_need_no_extension() {
    let rotation = |by: i32| {
        format!(
            "lshiftI %vr4, {by} => %vr6 \n rshiftI %vr4, {} => %vr7 \n andI %vr7, {} => %vr7 \n or %vr6, %vr7 => %vr1{by} \n",
            32 - by,
            (1 << by) - 1
        )
    };
    let body = [2, 3, 5].map(rotation).concat()
        + "load %vr12 => %vr5 \n xor %vr13, %vr15 => %vr6 \n add %vr5, %vr6 => %vr5 \n iret %vr5";
    let code = code_of(&body, LIGHT);
    assert_eq!((count(&code, "slli"), count(&code, "add.uw")), (1, 0), "{code:#?}");
}

#[test]
fn a_choice_of_two_values_is_a_branch_over_one_instruction() {
    let choice =
        "cmp_GT %vr4, %vr9 => %vr5 \n cbr %vr5 -> other \n addI %vr4, 7 => %vr6 \n jumpI -> join \n
        other: xorI %vr4, 9 => %vr6 \n join: nop \n";
    let body = format!("{choice} {} iret %vr6", "mult %vr6, %vr4 => %vr6 \n".repeat(14));
    let code = code_of(&body, LIGHT);
    let branch = code.iter().position(|line| line.starts_with('b')).unwrap();
    let target = format!("{}:", code[branch].rsplit(' ').next().unwrap());
    let skipped = &code[branch + 1..code.iter().position(|line| *line == target).unwrap()];
    assert_eq!((opcodes(skipped).len(), count(&code, "j ")), (1, 0), "{code:#?}");
}

#[test]
fn a_constant_divisor_needs_no_divider_and_any_other_needs_it_once() {
    let body = |divisor: &str| {
        format!(
            "{divisor} => %vr5 \n div %vr4, %vr5 => %vr6 \n mod %vr4, %vr5 => %vr7 \n xor %vr6, %vr7 => %vr7 \n iret %vr7"
        )
    };
    let divisions = |divisor, flags| {
        let code = code_of(&body(divisor), flags);
        count(&code, "divw") + count(&code, "remw")
    };
    assert_eq!((divisions("loadI 10", LIGHT), divisions("load %vr4", LIGHT)), (0, 1));
    assert_eq!(divisions("loadI 10", &format!("-Os {LIGHT}")), 1);
}

#[test]
fn an_unlikely_branch_in_a_long_procedure_is_not_turned_round() {
    let part = |at: usize| {
        let work = "mult %vr5, %vr4 => %vr5 \n addI %vr5, 1 => %vr5 \n".repeat(20);
        format!(
            "div %vr5, %vr4 => %vr5 \n {work} store %vr5 => %vr4 \n load %vr5 => %vr4 \n cbr %vr5 -> L{at} \n iret %vr4 \n L{at}: nop \n"
        )
    };
    let body = format!("i2i %vr4 => %vr5 \n {} iret %vr5", (0..80).map(part).collect::<String>());
    let source = format!("{MAIN} .frame f, 0, %vr4 \n {body}");
    let code = disassemble(
        &parse(&source),
        &on(ilocc::Target::Riscv64, with_passes("sccp,cold,place-blocks")),
    );
    let lines: Vec<&str> = code
        .lines()
        .skip_while(|line| !line.ends_with("<f>:"))
        .take_while(|line| !line.is_empty())
        .collect();
    let skips_jump = |three: &&[&str]| {
        three[0].contains("\tb") && three[1].contains("\tj\t") && three[2].contains("\tdivw")
    };
    assert!(lines.len() > 3000 && lines.windows(3).filter(skips_jump).count() == 0, "{code}");
}

/// Packed data puts `word` at an odd address. Its bytes are also read as a half and as a word.
const PACKED: &str = ".data \n .string text, \"ab\" \n .global word, 400, 4 \n .text \n .frame main, 4 \n
    iread %vr1 \n load %vr1 => %vr4 \n loadI word => %vr5 \n add %vr5, %vr4 => %vr6 \n
    again: load %vr5 => %vr7 \n add %vr7, %vr4 => %vr7 \n store %vr7 => %vr5 \n
    cloadAI %vr6, 1 => %vr8 \n lshiftI %vr8, 8 => %vr8 \n cload %vr6 => %vr9 \n or %vr8, %vr9 => %vr8 \n
    cloadAI %vr6, 2 => %vr9 \n lshiftI %vr9, 16 => %vr9 \n or %vr8, %vr9 => %vr10 \n
    cloadAI %vr6, 3 => %vr9 \n lshiftI %vr9, 24 => %vr9 \n or %vr10, %vr9 => %vr10 \n
    iwrite %vr7 \n iwrite %vr8 \n iwrite %vr10 \n
    subI %vr6, 2 => %vr6 \n subI %vr4, 2 => %vr4 \n cbr %vr4 -> again \n ret";

#[test]
fn no_access_is_misaligned_unless_that_is_allowed() {
    let scratch = Scratch::new();
    scratch.write("p.iloc", PACKED);
    let expected = interpret(&parse(PACKED), "20").0;
    for flags in ["-O0", "-O2", "-O3", "-Os", "--no-strict-align"] {
        succeed(&mut scratch.ilocc(&format!("p.iloc --target riscv64 -o p {flags}")));
        let (output, misaligned) = qemu::count_misaligned(&scratch.path("p"), "20");
        assert_eq!(output, expected, "{flags}");
        assert_eq!(misaligned > 0, flags == "--no-strict-align", "{flags}: {misaligned}");
    }
}

#[test]
fn perf_adds_modelled_cycles() {
    let scratch = with_examples();
    scratch.write("in", "1000");
    let perf = |flags: &str| {
        let mut command = scratch.ilocc(&format!("perf primes.iloc -d in --cycles {flags}"));
        succeed(command.env("XDG_CACHE_HOME", scratch.path("cache")))
    };
    let report: Value = serde_json::from_str(&perf("--json")).unwrap();
    let [slow, fast] = [0, 3].map(|level| &report["levels"][level]);
    if succeed(Command::new("qemu-riscv64").arg("-h")).contains("-plugin") {
        let figure = |row: &Value, name: &str| row[name].as_u64().unwrap();
        assert!(figure(fast, "riscv64_cycles") < figure(slow, "riscv64_cycles"), "{report}");
        assert!(
            2 * figure(fast, "riscv64_cycles") > figure(fast, "riscv64_instructions"),
            "{report}"
        );
        assert_eq!(report["speedup_in"], "modelled cycles");
    } else {
        assert_eq!(fast["riscv64_cycles_need"], "install a qemu-user with plugins");
    }
    assert!(perf("").contains("modelled riscv64 cycles"));
    refuses(&mut scratch.ilocc("perf primes.iloc --cycles --hot"), 2, "--hot");
}
