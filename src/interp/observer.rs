//! What can watch a run. The loop is compiled once for each kind, so an unused hook costs nothing.

use super::memory::Memory;
use super::stop::Trouble;

pub trait Observer {
    /// One instruction has run, and instruction `pc` is next. This hook may change the state.
    #[inline(always)]
    fn between(&mut self, _pc: usize, _slots: &mut [i32], _memory: &mut Memory) {}
    /// Instruction `pc` is about to run on `slots`.
    #[inline(always)]
    fn before(&mut self, _pc: usize, _slots: &[i32]) {}
    /// An error ends the run before that instruction.
    #[inline(always)]
    fn check(&mut self) -> Result<(), Trouble> {
        Ok(())
    }
    /// The conditional branch at `pc` went to its first label, or did not.
    #[inline(always)]
    fn branched(&mut self, _pc: usize, _taken: bool) {}
    #[inline(always)]
    fn entered(&mut self, _routine: usize) {}
}

pub struct Unobserved;

impl Observer for Unobserved {}

/// Any number of observers, which hear of everything in this order.
impl Observer for Vec<&mut dyn Observer> {
    fn between(&mut self, pc: usize, slots: &mut [i32], memory: &mut Memory) {
        for observer in self {
            observer.between(pc, slots, memory);
        }
    }

    fn before(&mut self, pc: usize, slots: &[i32]) {
        for observer in self {
            observer.before(pc, slots);
        }
    }

    fn check(&mut self) -> Result<(), Trouble> {
        self.iter_mut().try_for_each(|observer| observer.check())
    }

    fn branched(&mut self, pc: usize, taken: bool) {
        for observer in self {
            observer.branched(pc, taken);
        }
    }

    fn entered(&mut self, routine: usize) {
        for observer in self {
            observer.entered(routine);
        }
    }
}
