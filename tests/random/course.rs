//! Register allocation and scheduling, on random programs and numbers of registers.
//! `PROGRAMS` and `FIRST_SEED` make a longer run.

use std::ops::Range;

use fastrand::Rng;
use ilocc::{Dialect, Level, Options, Preload, Program};

use crate::case::{Case, PRELOADED};
use crate::common::{self, LEVELS, Scratch, bundles};
use crate::compare::Subject;
use crate::{check, generate};

/// Above all that the generator's programs mean to touch.
const SPILL_BASE: u32 = 3_000_000;
const LAB_SPILL_BASE: i32 = 32_768;
const MACHINES: [&str; 5] =
    ["comp506", "rutgers", "comp412-lab2", "comp412-lab3", "comp412-lab3-2023"];
/// Every result lands in the next cycle, so that it runs in sequence.
const SEQUENTIAL: bundles::Machine =
    bundles::Machine { memory_latency: 1, mult_latency: 1, has_bitwise_logic: false };

fn seeds(count: u64) -> Range<u64> {
    let setting = |name, default| std::env::var(name).map_or(default, |it| it.parse().expect(name));
    let first: u64 = setting("FIRST_SEED", 0);
    first..first + setting("PROGRAMS", count)
}

fn any_registers(rng: &mut Rng) -> u32 {
    if rng.bool() { rng.u32(3..6) } else { rng.u32(3..20) }
}

fn emitted(program: &Program, options: &Options) -> String {
    common::text(&program.optimize(options).unwrap().output.to_text())
}

fn highest_register(text: &str) -> u32 {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric());
    words.filter_map(|word| word.strip_prefix('r')?.parse().ok()).max().unwrap_or(0)
}

fn cycles_with_interlocks(text: &str, case: &Case, options: &Options) -> u64 {
    let mut options = options.clone();
    options.preloads.push(Preload::Words(PRELOADED, case.preloads.clone()));
    let counts =
        common::parse(text).interpret(&options, &mut &case.input[..], &mut std::io::sink());
    counts.unwrap().cycles.unwrap()
}

/// The operations that a lab may not drop.
fn work_of(run: &bundles::Run) -> Vec<&String> {
    run.operations.iter().filter(|name| !["nop", "loadI"].contains(&name.as_str())).collect()
}

#[test]
fn any_program_fits_in_any_number_of_registers() {
    let mut spilt = 0;
    for seed in seeds(150) {
        let (case, mut rng) = (generate::for_course(seed, false), Rng::with_seed(!seed));
        let subject = Subject::new(&case).unwrap();
        for level in [Level::O0, LEVELS[rng.usize(1..LEVELS.len())]] {
            let mut options = common::at_level(level);
            (options.registers, options.spill_base) =
                (Some(any_registers(&mut rng)), Some(SPILL_BASE));
            options.machine =
                rng.bool().then(|| MACHINES[rng.usize(..MACHINES.len())].parse().unwrap());
            if let Err(problem) = subject.compare(&options) {
                panic!("seed {seed}: {problem}\n{}", check::save_shrunk(seed, &case, options));
            }
            let text = emitted(&subject.program, &options);
            assert!(Some(highest_register(&text)) < options.registers, "seed {seed}");
            spilt += usize::from(text.contains(&SPILL_BASE.to_string()));
        }
    }
    assert!(spilt >= seeds(150).count() / 2, "only {spilt} runs had spills");
}

#[test]
fn an_allocated_block_keeps_the_labs_rules() {
    for seed in seeds(100) {
        let (case, mut rng) = (generate::for_course(seed, true), Rng::with_seed(!seed));
        let mut options = common::at_level(Level::O0);
        options.machine = Some("comp412-lab2".parse().unwrap());
        options.registers = Some(any_registers(&mut rng));
        let text = emitted(&case.parse(), &options);
        let [before, mut after] = [&case.text, &text]
            .map(|text| bundles::run(text, SEQUENTIAL, PRELOADED, &case.preloads).unwrap());
        after.memory.retain(|&address, _| address < LAB_SPILL_BASE);
        assert_eq!((&after.output, &after.memory), (&before.output, &before.memory), "seed {seed}");
        let mut remaining = work_of(&after).into_iter();
        assert!(work_of(&before).iter().all(|name| remaining.any(|it| it == *name)), "seed {seed}");
        assert!(Some(highest_register(&text)) < options.registers, "seed {seed}");
        assert_eq!(common::rutgers::accepts(&case.text, &text), Ok(()), "seed {seed}");
    }
}

#[test]
fn a_schedule_is_right_without_interlocks_and_never_stalls_with_them() {
    let mut modelled = 0;
    for seed in seeds(240) {
        let (is_block, mut rng) = (seed % 3 == 0, Rng::with_seed(!seed));
        let case = generate::for_course(seed, is_block);
        let (memory_latency, mult_latency) = (rng.usize(1..9), rng.usize(1..5));
        let mut options = common::at_level(if rng.bool() {
            Level::O0
        } else {
            LEVELS[rng.usize(..LEVELS.len())]
        });
        options.machine = Some("comp412-lab3".parse().unwrap());
        options.latencies =
            vec![("load".into(), memory_latency as u32), ("mult".into(), mult_latency as u32)];
        if rng.u8(..3) == 0 {
            (options.registers, options.spill_base) =
                (Some(any_registers(&mut rng)), Some(SPILL_BASE));
        }
        let subject = Subject::new(&case).unwrap();
        assert_eq!(subject.compare(&options).err(), None, "seed {seed}");
        if subject.expected.fault.is_some() {
            continue;
        }
        let program = Program::parse("case.iloc", case.text.as_bytes(), &options).unwrap();
        let (text, expected) =
            (emitted(&program, &options), common::text(&subject.expected.output));

        let scratch = Scratch::new();
        scratch.write("p.iloc", &text);
        let flags =
            format!("--machine comp412-lab3 --latency load={memory_latency},mult={mult_latency}");
        let mut command = scratch.ilocc(&format!("sim p.iloc -s 1 --stats {flags}"));
        let ran = common::run(command.args(case.arguments()), &case.input);
        let (told, cycles) =
            (common::text(&ran.stderr), cycles_with_interlocks(&text, &case, &options));
        assert_eq!(common::text(&ran.stdout), expected, "seed {seed}");
        assert!(
            told.starts_with("Executed") && told.ends_with(&format!(" {cycles} cycles.\n")),
            "seed {seed}: {told}"
        );

        if case.is_for_rutgers {
            let has_bitwise_logic = program.dialect() == Dialect::Rutgers;
            let machine = bundles::Machine { memory_latency, mult_latency, has_bitwise_logic };
            let run = bundles::run(&text, machine, PRELOADED, &case.preloads).unwrap();
            assert_eq!((&run.output, run.cycles as u64), (&expected, cycles), "seed {seed}");
            if is_block && options.level == Level::O0 && options.registers.is_none() {
                let source =
                    bundles::run(&case.text, SEQUENTIAL, PRELOADED, &case.preloads).unwrap();
                let [mut before, mut after] = [work_of(&source), work_of(&run)];
                before.sort();
                after.sort();
                assert_eq!((after, &run.memory), (before, &source.memory), "seed {seed}");
            }
            modelled += 1;
        }
    }
    assert!(modelled >= seeds(240).count() / 3, "only {modelled} schedules ran on the model");
}

/// With no waits in it, a random block reads many values too early.
#[test]
fn without_interlocks_the_interpreter_gives_the_models_stale_values() {
    let mut stale = 0;
    for seed in seeds(60) {
        let (case, scratch) = (generate::for_course(seed, true), Scratch::new());
        scratch.write("p.iloc", &case.text);
        let machine =
            bundles::Machine { memory_latency: 6, mult_latency: 3, has_bitwise_logic: false };
        let run = bundles::run(&case.text, machine, PRELOADED, &case.preloads).unwrap();
        let mut command = scratch.ilocc("sim p.iloc -s 1 --stats --machine comp412-lab3");
        let ran = common::run(command.args(case.arguments()), b"");
        let told = common::text(&ran.stderr);
        assert_eq!(common::text(&ran.stdout), run.output, "seed {seed}");
        assert!(told.ends_with(&format!(" {} cycles.\n", run.cycles)), "seed {seed}: {told}");
        if ran.stdout != Subject::new(&case).unwrap().expected.output {
            assert!(told.contains("too early"), "seed {seed}");
            stale += 1;
        }
    }
    assert!(stale > 0);
}
