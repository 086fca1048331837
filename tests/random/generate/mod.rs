//! A seeded generator of valid programs that end, in each dialect.
//!
//! Its programs look like a naive front end's, and each kind of statement aims at some pass.
//! Values come from the input, so that folding cannot hide a fault. Most programs print only a
//! little: a dump of memory at the end would make every store live.

mod blocks;
mod certain_faults;
mod columns;
mod deep_recursion;
mod dialects;
mod faults;
mod guards;
mod idioms;
mod loops;
mod mix;
mod nests;
mod pointers;
mod pressure;
mod procedures;
mod selection;
mod statements;
mod states;
mod writer;

use fastrand::Rng;
use ilocc::Dialect;

use crate::case::Case;
pub use idioms::all_rules;
use writer::{Style, Writer};

/// A draft can loop too long, when a counter wraps past its bound. Then the next one is taken.
/// So are most that fault by accident.
pub fn case(seed: u64) -> Case {
    let mut rng = Rng::with_seed(seed);
    loop {
        let writer =
            if seed % 1100 < 900 { draft(rng.fork()) } else { small_dialect_draft(rng.fork()) };
        let (means_to_fault, case) = (writer.mix.has(mix::Feature::Faults), writer.into_case());
        if let Some(expected) = case.reference(&case.parse())
            && (expected.fault.is_none() || means_to_fault || rng.u8(..4) == 0)
        {
            return case;
        }
    }
}

fn draft(mut rng: Rng) -> Writer {
    let kind = rng.u8(..40);
    let (dialect, style) = match kind {
        0 | 11..13 => (Dialect::Book, Style::Course),
        1..11 => (Dialect::Book, Style::Full),
        13 => (Dialect::Rutgers, Style::Full),
        14..17 => (Dialect::Rutgers, Style::Course),
        _ => (Dialect::Framed, Style::Full),
    };
    let mut writer = Writer::new(rng, dialect, style);
    match dialect {
        _ if kind == 0 => writer.comp412_block(),
        Dialect::Framed => writer.framed_program(),
        _ => writer.main_body(),
    }
    // Files from before 2018 have no commas.
    if dialect == Dialect::Framed && writer.one_in(10) {
        writer.text = writer.text.replace(',', "").replace("jumpI ->", "jumpI");
    }
    writer
}

/// In one of the two dialects with few operations.
fn small_dialect_draft(mut rng: Rng) -> Writer {
    let dialect = if rng.bool() { Dialect::Ufrgs } else { Dialect::Twente };
    let mut writer = Writer::new(rng, dialect, Style::Full);
    writer.main_body();
    writer
}

/// A program for a course machine. With `is_block`, it keeps to COMP 412's operations.
pub fn for_course(seed: u64, is_block: bool) -> Case {
    let mut rng = Rng::with_seed(seed);
    loop {
        let dialect = if is_block || rng.bool() { Dialect::Book } else { Dialect::Rutgers };
        let style = if is_block || rng.bool() { Style::Course } else { Style::Full };
        let mut writer = Writer::new(rng.fork(), dialect, style);
        if is_block {
            writer.crowded_block()
        } else {
            writer.main_body()
        }
        let case = writer.into_case();
        if case.reference(&case.parse()).is_some() {
            return case;
        }
    }
}

/// A program whose jumps, branches and tables must span about this many bytes of machine code.
pub fn far_jumps(seed: u64, bytes: usize) -> Case {
    let mut writer = Writer::new(Rng::with_seed(seed), Dialect::Framed, Style::Full);
    writer.far_jumps(bytes);
    writer.into_case()
}

pub fn late_use_of_early_load(seed: u64) -> Case {
    let mut writer = Writer::new(Rng::with_seed(seed), Dialect::Framed, Style::Full);
    writer.late_use_of_early_load();
    writer.into_case()
}

/// A program whose fault every optimized form must keep.
pub fn certain_fault(seed: u64) -> Case {
    let dialects =
        [Dialect::Framed, Dialect::Book, Dialect::Framed, Dialect::Twente, Dialect::Framed];
    let mut writer = Writer::new(Rng::with_seed(seed), dialects[seed as usize % 5], Style::Full);
    writer.certain_fault();
    Case { must_keep_fault: true, max_operations: 1_000_000, ..writer.into_case() }
}

pub fn deep_recursion(seed: u64) -> Case {
    let mut writer = Writer::new(Rng::with_seed(seed), Dialect::Framed, Style::Full);
    writer.deep_recursion(seed);
    Case { max_operations: 20_000_000, ..writer.into_case() }
}

/// A `ufrgs` program that reads and writes its special registers here and there.
pub fn with_special_registers(seed: u64) -> Case {
    let mut writer = Writer::new(Rng::with_seed(seed), Dialect::Ufrgs, Style::Full);
    writer.use_special_registers();
    writer.into_case()
}

/// A program with little else than a nest of loops, or a loop over a block.
pub fn nest(seed: u64) -> Case {
    let dialect =
        [Dialect::Framed, Dialect::Book, Dialect::Framed, Dialect::Rutgers, Dialect::Framed]
            [seed as usize % 5];
    let dialect =
        [Dialect::Ufrgs, Dialect::Twente].get(seed as usize % 13).copied().unwrap_or(dialect);
    let mut writer = Writer::new(Rng::with_seed(seed), dialect, Style::Full);
    if writer.framed() {
        writer.line(".data\n.global area, 50000, 4\n.text\n.frame main, 0");
    }
    writer.scope.sizes = vec![writer.read(3)];
    writer.scope.variables = vec![writer.read(seed as i32), writer.read(-77)];
    // What the nest reads has then come through a chain of joins.
    for _ in 0..seed % 4 {
        writer.join_variables();
    }
    if is_block_loop(seed) {
        writer.block_loop();
    } else if seed % 11 == 10 {
        writer.transposition();
    } else {
        writer.nest();
    }
    writer.print_variables();
    writer.line(if writer.framed() { "ret" } else { "halt" });
    writer.into_case()
}

pub fn is_block_loop(seed: u64) -> bool {
    seed % 7 == 6
}

/// A program with little else than the pattern of a `peephole` rule.
pub fn for_rule(seed: u64, rule: &str) -> Case {
    let dialect =
        if rule.contains("&&") || rule.contains("||") { Dialect::Book } else { Dialect::Framed };
    let mut writer = Writer::new(Rng::with_seed(seed), dialect, Style::Full);
    writer.scope.sizes = vec![writer.read(3)];
    writer.scope.variables = vec![writer.read((seed as i32).wrapping_mul(0x0123_4567))];
    for _ in 0..6 {
        writer.instance_of(rule);
    }
    writer.print_variables();
    writer.line(if writer.framed() { "ret" } else { "halt" });
    writer.into_case()
}
