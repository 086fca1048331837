//! Symbolic execution: runs a model on terms, a block at a time, along one path.
//!
//! A fault that depends on the input does not end the run. It is recorded as a *need*, and the run
//! goes on as if the need were met, so that one run stands for the faulting inputs too.

mod block;
mod repeat;

use std::time::Instant;

use super::inputs::World;
use super::memory::{Layout, Memory};
use super::model::{Model, Size, Step, Style};
use super::terms::{FALSE, Term, Terms};

pub const OUT_OF_TIME: &str = "the time ran out";
pub const TOO_LONG: &str = "a run is too long";

/// What a run does that another must match, in order.
#[derive(Clone, PartialEq)]
pub enum Event {
    /// The run faults unless this condition holds.
    Needs(Term),
    Prints(Style, Term),
    Hands(Box<Handover>),
}

/// Values and memory that are passed to code which is not executed here. Given equal ones, that
/// code behaves the same in both programs.
#[derive(Clone, PartialEq)]
pub struct Handover {
    pub to: Receiver,
    pub values: Vec<Term>,
    pub memory: Memory,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Receiver {
    /// A paired routine, identified by the number of its pair.
    Callee(usize),
    Caller,
    StringPrinter,
    MemoryLister,
    /// Whoever looks at the memory that a run leaves.
    FinalMemory,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Halted,
    /// The run faults for every input on this path.
    Faulted,
    /// The run has gone as far as its caller asked.
    Stopped,
    PassedBound,
    GaveUp(&'static str),
}

pub type Progress<T> = Result<T, Ending>;

/// A place that branches.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Site {
    routine: usize,
    block: usize,
    which: Test,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Test {
    /// The test of a choice, or for the end of a string, in the step with this index.
    InStep(usize),
    /// The test for the case with this index, in the block's exit.
    InExit(usize),
}

/// Decides the branches whose conditions are not constant.
pub trait Guide {
    /// Returns whether `test` holds on this path. It is neither a constant nor a negation.
    fn decide(&mut self, terms: &mut Terms, test: Term, site: Site) -> Progress<bool>;

    fn on_need(&mut self, _need: Term) {}
}

/// A routine that is proved against the one of the same name, so calls to it are not followed.
#[derive(Clone, Copy)]
pub struct Pairing {
    pub number: usize,
    pub result_matters: bool,
}

#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub model: &'a Model,
    /// Where memory ends, for addresses that are constant and for the others.
    pub ends: (u32, u32),
    /// In a proof by induction, the pairing of each routine.
    pub pairings: Option<&'a [Option<Pairing>]>,
    /// Whether a choice is executed as a branch, which suits one that if-conversion has made.
    pub splits_choices: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Frame {
    pub routine: usize,
    /// The block to run next. In a caller, it is the one that made the call.
    pub block: usize,
    pub first_slot: usize,
}

#[derive(Clone, PartialEq)]
pub struct State {
    pub stack: Vec<Frame>,
    pub slots: Vec<Term>,
    pub globals: Vec<Term>,
    pub memory: Memory,
}

impl State {
    pub fn at_start(model: &Model, layout: Layout) -> Self {
        let globals = model.globals.iter().map(|&it| Term::Const(it)).collect();
        let memory = Memory::at_start(layout, model);
        let mut state = Self { stack: Vec::new(), slots: Vec::new(), globals, memory };
        state.enter(model, model.entry, &[]);
        state
    }

    pub fn enter(&mut self, model: &Model, routine: usize, args: &[Term]) {
        let (first_slot, callee) = (self.slots.len(), &model.routines[routine]);
        self.slots.resize(first_slot + callee.slots, FALSE);
        for (&param, &arg) in callee.params.iter().zip(args) {
            self.slots[first_slot + param as usize] = arg;
        }
        self.stack.push(Frame { routine, block: 0, first_slot });
    }

    pub fn top(&self) -> Frame {
        *self.stack.last().expect("the last frame is never left")
    }
}

/// A write that a machine with no interlocks may make late.
#[derive(Clone, Copy, PartialEq)]
enum Write {
    Slot(usize, Term),
    Memory(Term, Size, Term),
}

#[derive(Clone)]
pub struct Run<'a> {
    setting: Setting<'a>,
    /// The scope of the unknowns that this run creates.
    scope: u32,
    pub state: State,
    pub events: Vec<Event>,
    /// How many of the events are not needs.
    pub outputs: usize,
    pub reads: u32,
    pub steps: u64,
    pub max_steps: u64,
    /// The run stops as soon as it has this many outputs, even within a block.
    max_outputs: usize,
    /// Every load and store, recorded only in a proof by induction.
    pub accesses: Vec<(Term, Size)>,
    deadline: Instant,
    calls: u32,
    /// How many activations each routine has.
    active: Vec<u32>,
    cycle: u64,
    delay: Option<u32>,
    in_flight: Vec<(u64, Write)>,
}

impl<'a> Run<'a> {
    pub fn new(setting: Setting<'a>, state: State, scope: u32, deadline: Instant) -> Self {
        let mut active = vec![0; setting.model.routines.len()];
        state.stack.iter().for_each(|frame| active[frame.routine] += 1);
        Self {
            setting,
            scope,
            state,
            events: Vec::new(),
            outputs: 0,
            reads: 0,
            steps: 0,
            max_steps: u64::MAX,
            max_outputs: usize::MAX,
            accesses: Vec::new(),
            deadline,
            calls: 0,
            active,
            cycle: 0,
            delay: None,
            in_flight: Vec::new(),
        }
    }

    /// Runs to the end, or until there are `outputs` outputs.
    pub fn finish(&mut self, world: &mut World, guide: &mut dyn Guide, outputs: usize) -> Ending {
        self.max_outputs = outputs;
        while self.outputs < outputs {
            if let Err(ending) = self.advance(world, guide) {
                return ending;
            }
        }
        Ending::Stopped
    }

    /// Between blocks, completes the writes that would land before anything more is read. Returns
    /// whether none is left in flight.
    pub fn settle(&mut self, world: &mut World) -> bool {
        let top = self.state.top();
        let steps = &self.setting.model.routines[top.routine].blocks[top.block].steps;
        if steps.first() == Some(&Step::Tick) {
            self.land_until(world, self.cycle + 1);
        }
        self.in_flight.is_empty()
    }

    fn land_until(&mut self, world: &mut World, cycle: u64) {
        let mut due: Vec<_> = self.in_flight.extract_if(.., |it| it.0 <= cycle).collect();
        due.sort_by_key(|&(lands, _)| lands);
        for (_, write) in due {
            self.land(world, write);
        }
    }

    #[inline]
    fn land(&mut self, world: &mut World, write: Write) {
        match write {
            Write::Slot(slot, value) => self.state.slots[slot] = value,
            Write::Memory(address, size, value) => {
                self.state.memory.store(world, address, size, value)
            }
        }
    }
}
