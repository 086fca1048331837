//! What a pass is given besides the code: the machine, a budget, and a way to say what it did.

use std::fmt::Display;

use crate::analysis::Summaries;
use crate::ir::{Function, Machine};
use crate::threshold::Threshold;

/// The most values that the passes may make live at once in a recursive procedure. At 8 bytes each,
/// with what a back end adds, a million activations then fit in the native stack.
pub const MAX_RECURSIVE_PRESSURE: Threshold = Threshold::new(80);

/// How a level trades size for speed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effort {
    Size,
    Balanced,
    Speed,
}

/// A limit on size that depends on the effort. Where size comes first, it is 0.
#[derive(Clone, Copy)]
pub struct Limit {
    pub balanced: usize,
    pub speed: usize,
}

pub struct Note {
    pub line: u32,
    pub applied: bool,
    pub message: String,
}

pub struct Context<'a> {
    pub machine: &'a Machine,
    pub effort: Effort,
    /// Present for the passes that ask for them.
    pub summaries: Option<&'a Summaries>,
    /// Whether some recursive procedure would pass [`MAX_RECURSIVE_PRESSURE`] if left to the
    /// passes.
    pub restrains_recursion: bool,
    /// How many changes have been reported. A pass must report every change that it makes.
    pub changes: usize,
    /// Collected only when someone will read them.
    pub notes: Option<Vec<Note>>,
    /// How many instructions this run of the pass may still add.
    budget: usize,
}

/// The budgets keep real programs within 1.2 and 2 times the size that `gcc -O2` gives them.
impl<'a> Context<'a> {
    pub fn for_program(machine: &'a Machine, effort: Effort, size: usize) -> Self {
        let (allowance, own) = match effort {
            Effort::Size => (0, 0),
            Effort::Balanced => (200, size / 28),
            Effort::Speed => (500, size / 10),
        };
        // A processor that reorders hides most of a call, and x86-64 takes more bytes for a copy.
        let divisor = if machine.reorders() { 3 } else { 1 };
        Self::new(machine, effort, allowance + own / divisor)
    }

    /// Makes the context for one of `count` functions. Each has a budget of its own, so that what
    /// happens to it does not depend on which thread gets to it first.
    pub fn for_function(machine: &'a Machine, effort: Effort, size: usize, count: usize) -> Self {
        /// This many functions each get the whole allowance. Any more must share.
        const UNSHARED: usize = 2;
        let (allowance, own) = match effort {
            Effort::Size => (0, 0),
            Effort::Balanced => (700, size / 32),
            Effort::Speed => (1500, 20 + size / 8),
        };
        Self::new(machine, effort, allowance * UNSHARED / count.max(UNSHARED) + own)
    }

    fn new(machine: &'a Machine, effort: Effort, budget: usize) -> Self {
        let (summaries, restrains_recursion, changes, notes) = Default::default();
        Self { machine, effort, summaries, restrains_recursion, changes, notes, budget }
    }

    /// Whether the driver will undo a change that makes too many values live in this function.
    pub fn restrains(&self, f: &Function) -> bool {
        self.restrains_recursion && f.frame.is_recursive
    }

    pub fn applied(&mut self, line: u32, message: impl Display) {
        self.changes += 1;
        self.note(line, true, message);
    }

    /// Says why a near miss was left alone.
    pub fn declined(&mut self, line: u32, message: impl Display) {
        self.note(line, false, message);
    }

    pub fn forget_changes(&mut self) {
        self.changes = 0;
        if let Some(notes) = &mut self.notes {
            notes.retain(|note| !note.applied);
        }
    }

    pub fn backed_off(&mut self, line: u32) {
        self.declined(line, "backed off: this procedure is too large for the analysis");
    }

    fn note(&mut self, line: u32, applied: bool, message: impl Display) {
        if let Some(notes) = &mut self.notes {
            notes.push(Note { line, applied, message: message.to_string() });
        }
    }

    /// Takes room for `growth` instructions from the budget, or says that there is none.
    pub fn afford(&mut self, growth: usize, line: u32, action: &str) -> bool {
        if growth > self.budget {
            let reason = format_args!("the code may not grow by {growth} more operations");
            self.declined(line, format_args!("not {action}: {reason}"));
            return false;
        }
        self.budget -= growth;
        true
    }

    /// How many instructions this run of the pass may still add.
    pub fn budget(&self) -> usize {
        self.budget
    }

    pub fn limit(&self, limit: Limit) -> usize {
        match self.effort {
            Effort::Size => 0,
            Effort::Balanced => limit.balanced,
            Effort::Speed => limit.speed,
        }
    }

    pub fn summaries(&self) -> &'a Summaries {
        self.summaries.expect("the pass table says that this pass needs summaries")
    }
}
