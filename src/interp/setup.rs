//! What a run is given.

use std::io::{Read, Write};

use crate::iloc::{MemoryMap, Timing};

/// Memory that a run sets before it starts: the `-i` and `-c` arguments.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preload {
    /// Words, from this address up.
    Words(i32, Vec<i32>),
    /// Bytes, from this address up.
    Bytes(i32, Vec<u8>),
}

pub struct Run<'a> {
    pub memory: &'a MemoryMap,
    /// Absent if the dialect has no cycles.
    pub timing: Option<&'a Timing>,
    pub preloads: &'a [Preload],
    /// The run stops soon after this many operations.
    pub fuel: u64,
    pub input: &'a mut dyn Read,
    pub output: &'a mut dyn Write,
    /// If not, a write that fails does so at the operation that made it.
    pub is_buffered: bool,
}
