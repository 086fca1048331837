//! The UFRGS simulator's `-x`, which ignores every write to `rbss`, and the first to `rfp` and to
//! `rsp`. Such a write is made, and then taken back.

use super::code::{Code, DATA};
use super::memory::Memory;
use super::observer::Observer;

pub struct IgnoredWrites<'a> {
    code: &'a Code,
    /// For the frame pointer and the stack pointer.
    has_been_written: [bool; 2],
    /// A slot, and the value to put back in it.
    undo: Option<(usize, i32)>,
}

impl<'a> IgnoredWrites<'a> {
    pub fn new(code: &'a Code) -> Self {
        Self { code, has_been_written: [false; 2], undo: None }
    }
}

impl Observer for IgnoredWrites<'_> {
    fn between(&mut self, _pc: usize, slots: &mut [i32], _memory: &mut Memory) {
        if let Some((slot, value)) = self.undo.take() {
            slots[slot] = value;
        }
    }

    fn before(&mut self, pc: usize, slots: &[i32]) {
        let Some(slot) = self.code.origins[pc].def.map(|slot| slot as usize) else { return };
        let is_first = |flag: &mut bool| !std::mem::replace(flag, true);
        if slot == DATA || self.has_been_written.get_mut(slot).is_some_and(is_first) {
            self.undo = Some((slot, slots[slot]));
        }
    }
}
