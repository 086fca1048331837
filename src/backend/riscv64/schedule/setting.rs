//! The context in which a region is scheduled and checked.

use crate::backend::riscv64::allocate::LiveIn;
use crate::backend::riscv64::anchors::Anchors;
use crate::backend::riscv64::procedure::Procedure;
use crate::ir::Core;

#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub core: &'a Core,
    /// The first and last byte of the program's memory.
    pub memory: (i32, i32),
    pub anchors: Anchors,
    pub procedure: &'a Procedure,
    pub live_in: &'a LiveIn,
}
