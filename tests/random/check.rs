//! Checks one random program in every way, and keeps the score.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use fastrand::Rng;
use ilocc::{Backend, Level, Options, Target};

use crate::case::Case;
use crate::common::{self, LEVELS, TARGETS};
use crate::compare::Subject;
use crate::{generate, mutate, shrink};

/// Enough for `prefetch-far`. It changes nothing for a program that neither faults nor, as a mutant
/// may, prints its frame pointer.
const LARGE_MEMORY: u32 = 64_000_000;

#[derive(Clone, Copy)]
pub enum Thoroughness {
    EveryPass,
    /// Each program meets only this many single passes, chosen at random.
    SomePasses(usize),
}

/// Where a program runs besides the interpreter.
#[derive(Clone, Copy, PartialEq)]
pub enum Natively {
    Nowhere,
    OnRiscv,
    /// On both targets, and from both generators of RISC-V code.
    Everywhere,
}

#[derive(Default)]
pub struct Tally {
    pub programs: u64,
    mutants: u64,
    native: u64,
    on_riscv: u64,
    faulting: u64,
    /// Those whose emitted ILOC also ran on a model of the UFRGS or Twente simulator.
    pub strictly: u64,
    runs: u64,
    /// The native runs with each `--march`.
    pub marches: BTreeMap<String, u64>,
    /// On how many programs each pass changed something.
    pub fired: BTreeMap<&'static str, u64>,
    pub failures: Vec<String>,
}

impl Tally {
    pub fn add(&mut self, other: Self) {
        self.programs += other.programs;
        self.mutants += other.mutants;
        self.native += other.native;
        self.on_riscv += other.on_riscv;
        self.faulting += other.faulting;
        self.strictly += other.strictly;
        self.runs += other.runs;
        other
            .fired
            .into_iter()
            .for_each(|(pass, count)| *self.fired.entry(pass).or_default() += count);
        for (name, runs) in other.marches {
            *self.marches.entry(name).or_default() += runs;
        }
        self.failures.extend(other.failures);
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { programs, mutants, native, on_riscv, faulting, runs, .. } = self;
        writeln!(
            out,
            "{programs} programs ({mutants} mutated, {on_riscv} also on RISC-V, {native} of those on both targets and through Cranelift, {faulting} ending in a fault), {runs} optimized runs, {} failures",
            self.failures.len()
        )?;
        writeln!(out, "also on a model of the UFRGS or Twente simulator: {}", self.strictly)?;
        writeln!(out, "runs with extensions: {:?}", self.marches)?;
        let counts: Vec<String> = ilocc::pass_names()
            .map(|pass| format!("{pass} {}", self.fired.get(pass).unwrap_or(&0)))
            .collect();
        write!(out, "programs that each pass changed: {}", counts.join(", "))
    }
}

fn is_mutant(seed: u64) -> bool {
    Rng::with_seed(!seed).u8(..8) == 0
}

pub fn case_for(seed: u64) -> Case {
    if is_mutant(seed) { mutate::case(seed) } else { generate::case(seed) }
}

pub fn check(seed: u64, native: Natively, thoroughness: Thoroughness) -> Tally {
    let (mut rng, case) = (Rng::with_seed(!seed), case_for(seed));
    let subject = Subject::new(&case).expect("every case parses and ends");
    let mut tally = Tally {
        programs: 1,
        mutants: is_mutant(seed).into(),
        native: (native == Natively::Everywhere).into(),
        on_riscv: (native != Natively::Nowhere).into(),
        faulting: subject.expected.fault.is_some().into(),
        strictly: subject.suits_strict_simulator.into(),
        ..Tally::default()
    };
    let mut fired = BTreeSet::new();
    let ways = ways(&mut rng, native, &tally, thoroughness);
    // Verifying after each pass turns off the batches that users get, so half of the seeds do without.
    let verifies = rng.bool();
    for mut options in ways {
        options.verify_each = verifies;
        tally.runs += 1;
        if let Some(march) = options.march {
            *tally.marches.entry(march.to_string()).or_default() += 1;
        }
        match subject.compare(&options) {
            Ok(remarks) => fired
                .extend(remarks.iter().filter(|remark| remark.applied).map(|remark| remark.pass)),
            Err(problem) => {
                let command = save_shrunk(seed, &case, options);
                tally.failures.push(format!("seed {seed}: {problem}\n{command}"));
                break;
            }
        }
    }
    tally.fired = fired.into_iter().map(|pass| (pass, 1)).collect();
    tally
}

fn ways(
    rng: &mut Rng,
    native: Natively,
    program: &Tally,
    thoroughness: Thoroughness,
) -> Vec<Options> {
    let (faults, is_mutant) = (program.faulting > 0, program.mutants > 0);
    let mut names: Vec<&str> = ilocc::pass_names().collect();
    rng.shuffle(&mut names);
    let order = |rng: &mut Rng| {
        let picks: Vec<&str> =
            (0..rng.usize(2..24)).map(|_| names[rng.usize(..names.len())]).collect();
        let mut options = common::with_passes(&picks.join(","));
        options.level = if rng.bool() { Level::O3 } else { Level::O2 };
        options
    };
    let singles =
        if let Thoroughness::SomePasses(count) = thoroughness { count } else { names.len() };
    let mut ways: Vec<Options> = LEVELS.map(common::at_level).into();
    ways.extend(
        names[..singles]
            .iter()
            .map(|name| common::with_passes(name))
            .chain([order(rng), order(rng)]),
    );
    for target in TARGETS.into_iter().filter(|_| native == Natively::Everywhere) {
        let other = common::at_level(LEVELS[rng.usize(..LEVELS.len())]);
        for mut options in [common::at_level(Level::O3), other, order(rng)] {
            options.checked = rng.u8(..5) == 0;
            options.memory = (!faults && !is_mutant && rng.u8(..4) > 0).then_some(LARGE_MEMORY);
            ways.push(common::on(target, options));
        }
        if faults {
            let mut exact = common::on(target, common::at_level(Level::O0));
            exact.checked = true;
            ways.push(exact);
        }
    }
    if native != Natively::Nowhere {
        let level = common::at_level(LEVELS[rng.usize(..LEVELS.len())]);
        let mut options = common::on(Target::Riscv64, if rng.bool() { level } else { order(rng) });
        if native == Natively::Everywhere {
            options.backend = Some(Backend::Cranelift);
        } else {
            ways.push(common::on(Target::Riscv64, common::at_level(Level::O3)));
        }
        ways.push(options);
    }
    let targets = match native {
        Natively::Nowhere => &[][..],
        Natively::OnRiscv => &[Target::Riscv64],
        Natively::Everywhere => &TARGETS,
    };
    for target in targets.iter().copied().map(Some).chain([None]) {
        let mut options = if rng.u8(..3) == 0 { order(rng) } else { common::at_level(Level::O3) };
        (options.target, options.shrink_thresholds) = (target, Some(rng.u64(..)));
        ways.push(options);
    }
    let mut ways: Vec<Options> =
        ways.into_iter().map(|options| with_any_march(rng, options)).collect();
    // With `-O0`, the code goes back to the source's names and copies after every pass.
    for mut options in [order(rng), common::with_passes(&names[..3].join(","))] {
        options.level = Level::O0;
        ways.push(options);
    }
    ways.iter_mut().for_each(|options| (options.remarks, options.cycles) = (true, false));
    ways
}

/// Half of the native runs get some extensions, and a few may make misaligned accesses.
fn with_any_march(rng: &mut Rng, mut options: Options) -> Options {
    options.no_strict_align = options.target.is_some() && rng.u8(..6) == 0;
    let Some(target) = options.target.filter(|_| rng.bool()) else { return options };
    let names = common::marches(target);
    let name = if rng.bool() { names[0] } else { names[rng.usize(..names.len())] };
    common::with_march(name, options)
}

/// `-O3`, and the passes on nests with just enough ahead of them and any passes after.
pub fn ways_for_nests(seed: u64) -> Vec<Options> {
    const AHEAD: &str = "sccp,peephole,dvn,clean,rotate,licm,dead,clean";
    let (mut rng, names) = (Rng::with_seed(seed), ilocc::pass_names().collect::<Vec<_>>());
    let mut followed = |pass: &str| {
        let after: Vec<&str> =
            (0..rng.usize(..10)).map(|_| names[rng.usize(..names.len())]).collect();
        let mirror = if rng.bool() { "mirror" } else { "clean" };
        let mut options =
            common::with_passes(&format!("{mirror},{AHEAD},{pass},{}", after.join(",")));
        options.level = Level::O3;
        options
    };
    let target = if seed.is_multiple_of(4) { Target::Riscv64 } else { Target::X86_64 };
    let mut ways = vec![
        common::on(target, common::at_level(Level::O3)),
        common::on(Target::X86_64, followed("tile,vectorize")),
        followed("interchange,unroll-and-jam"),
        followed("fuse"),
    ];
    let mut shrunk = common::on(Target::X86_64, common::at_level(Level::O3));
    shrunk.shrink_thresholds = Some(seed);
    ways.push(shrunk);
    if seed.is_multiple_of(3) || generate::is_block_loop(seed) {
        let mut options = common::on(TARGETS[seed as usize % 2], followed("prefetch,block-ops"));
        options.backend = seed.is_multiple_of(5).then_some(Backend::Cranelift);
        ways.push(options);
    }
    ways.into_iter().map(|options| with_any_march(&mut rng, options)).collect()
}

/// Shrinks the program, saves it, finds the pass at fault, and says how to see the failure.
pub fn save_shrunk(seed: u64, case: &Case, mut options: Options) -> String {
    let fault = Subject::new(case).and_then(|subject| subject.expected.fault);
    let fails = |text: &str, options: &Options| {
        let case = Case { text: text.to_owned(), ..case.clone() };
        let subject = Subject::new(&case).filter(|subject| subject.expected.fault == fault);
        subject.is_some_and(|subject| subject.compare(options).is_err())
    };
    let text = shrink::shrink(&case.text, |text| fails(text, &options));
    for limit in (0..200).map(Some).chain([None]) {
        options.bisect_limit = limit;
        if fails(&text, &options) {
            break;
        }
    }
    let path = format!("{}/failure-{seed}", env!("CARGO_TARGET_TMPDIR"));
    std::fs::write(format!("{path}.iloc"), &text)
        .and_then(|()| std::fs::write(format!("{path}.in"), &case.input))
        .unwrap();
    let mut flags = vec![format!("-{:?}", options.level).replace("Book", "Obook")];
    flags.extend(options.passes.map(|passes| format!("--passes={}", passes.join(","))));
    flags.extend(options.bisect_limit.map(|limit| format!("--bisect-limit {limit}")));
    flags.extend(options.target.map(|target| format!("--target {target:?}").to_lowercase()));
    flags.extend(options.march.map(|march| format!("--march {march}")));
    flags.extend(options.memory.or(case.memory).map(|bytes| format!("--memory {bytes}")));
    flags.extend(options.backend.map(|_| "--backend cranelift".to_owned()));
    flags.extend(options.no_strict_align.then(|| "--no-strict-align".to_owned()));
    flags.extend(options.checked.then(|| "--checked".to_owned()));
    flags.extend(options.machine.map(|machine| format!("--machine {machine}")));
    flags.extend(options.registers.map(|count| format!("--registers {count}")));
    flags.extend(options.spill_base.map(|address| format!("--spill-base {address}")));
    flags.extend(options.shrink_thresholds.map(|seed| format!("--shrink-thresholds {seed}")));
    flags.extend(options.verify_each.then(|| "--verify-each".to_owned()));
    flags.extend(case.arguments());
    let command = if options.target.is_some() { "run" } else { "sim" };
    format!("ilocc {command} {path}.iloc -d {path}.in {}", flags.join(" "))
}
