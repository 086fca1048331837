//! `ilocc equiv` and `--validate`: whether one program is a legal optimization of another.
//!
//! Both run on *terms* over their unknown input. A run follows one path, and yields the condition
//! for taking it and what is printed along it. No code here is shared with the optimizer.
//!
//! | file | job |
//! |---|---|
//! | `model/` | listings and IR in one small language |
//! | `terms`, `binary`, `memory` | values in a normal form, so that most equal ones are identical |
//! | `inputs` | values for the unknowns |
//! | `execute/` | one program's run |
//! | `obligations` | what must hold for two runs to agree |
//! | `oracle`, `guess`, `smt`, `solver` | inputs that meet some conditions, or proof that none do |
//! | `paths`, `search/` | random inputs, every path up to the bound, and some past it |
//! | `induction/` | loops and recursion, for any number of trips |
//! | `replay`, `observe` | confirms a difference in the interpreter, and shrinks it |
//! | `verdict`, `arguments` | the answer, as text and as JSON |
//! | `validate` | all of this for each pass of a compilation |

mod arguments;
mod binary;
mod execute;
mod guess;
mod induction;
mod inputs;
mod memory;
mod model;
mod obligations;
mod observe;
mod oracle;
mod paths;
mod replay;
mod search;
mod smt;
mod solver;
mod terms;
#[cfg(test)]
mod tests;
mod validate;
mod verdict;

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use crate::iloc::{Listing, MemoryMap, Timing};
use execute::{Setting, State};
use memory::Layout;
use model::{Flow, Model};

pub use search::decide;
#[cfg(test)]
pub use solver::Problem;
pub use solver::Solver;
pub use validate::Validator;
pub use verdict::{Tried, Verdict};

/// What the interpreter needs to run a program.
pub struct Runnable<'a> {
    pub listing: &'a Listing,
    pub map: MemoryMap,
    /// The machine's timing, if the program is to run with no interlocks.
    pub delays: Option<Timing>,
}

/// One of the two programs.
pub struct Subject<'a> {
    name: String,
    model: Model,
    /// This is `None` for the IR, which can be run only as a model.
    runnable: Option<&'a Runnable<'a>>,
    flows: OnceLock<Option<Vec<Flow>>>,
}

impl<'a> Subject<'a> {
    /// The `original`, which may be this program itself, decides whether final memory counts.
    pub fn new(name: &str, runnable: &'a Runnable<'a>, original: &Listing) -> Self {
        let mut model =
            Model::of_listing(runnable.listing, &runnable.map, runnable.delays.as_ref());
        if original.leaves_result_in_memory() {
            model.leave_memory_at_halts();
        }
        Self { name: name.to_owned(), model, runnable: Some(runnable), flows: OnceLock::new() }
    }

    /// The control flow of each routine, unless one is too large. Every attempt at a proof needs it.
    fn flows(&self) -> Option<&[Flow]> {
        self.flows.get_or_init(|| self.model.routines.iter().map(Flow::new).collect()).as_deref()
    }
}

pub struct Question<'a> {
    /// The original, and then the optimized program.
    subjects: [&'a Subject<'a>; 2],
    /// The source program, if the subjects are stages of its compilation.
    source: Option<&'a Runnable<'a>>,
    /// How often one branch that depends on the input may run, in the runs that are to be covered.
    bound: u32,
    time: Duration,
    deadline: Instant,
    /// The runs in which the original touches memory from here up are left out.
    spill_base: Option<u32>,
    /// Whether the memory that a run leaves is part of its result.
    compares_memory: bool,
    starts: [State; 2],
}

impl<'a> Question<'a> {
    pub fn new(
        subjects: [&'a Subject<'a>; 2],
        bound: u32,
        deadline: Instant,
        spill_base: Option<u32>,
    ) -> Self {
        let layout = Layout::for_both(&subjects[0].model, &subjects[1].model, spill_base);
        let starts = subjects.map(|subject| State::at_start(&subject.model, layout));
        let time = deadline.saturating_duration_since(Instant::now());
        let compares_memory = subjects[0].model.leaves_memory();
        Self { subjects, source: None, bound, time, deadline, spill_base, compares_memory, starts }
    }

    /// Side 0 is the original.
    fn start(&self, side: usize) -> State {
        self.starts[side].clone()
    }

    fn setting(&self, side: usize) -> Setting<'a> {
        let model = &self.subjects[side].model;
        let below_spills = self.spill_base.unwrap_or(u32::MAX).min(model.space.size);
        let for_constants = if side == 0 { below_spills } else { model.space.size };
        Setting {
            model,
            ends: (for_constants, below_spills),
            pairings: None,
            splits_choices: false,
        }
    }
}
