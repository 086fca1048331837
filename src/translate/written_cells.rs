//! What lifting must remember of a memory whose cells are spelt out as bytes.

use rustc_hash::FxHashMap;

use crate::ir::{Reg, Value};

pub struct WrittenCells {
    /// The `or` of `NEAR` and the base of every store so far, which says how much memory to list.
    pub reach: Reg,
    /// The bases that have been checked and scaled since the last label.
    pub scaled: FxHashMap<Reg, Base>,
}

#[derive(Clone, Copy)]
pub struct Base {
    pub in_bytes: Value,
    pub is_in_reach: bool,
}
