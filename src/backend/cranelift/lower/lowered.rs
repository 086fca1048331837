//! A function in Cranelift IR, with what the stages after Cranelift need to know of it.

use cranelift_codegen::ir::{self as clif, AbiParam, Signature, TrapCode, types};
use cranelift_codegen::isa::CallConv;
use rustc_hash::FxHashMap;

use crate::backend::image::{Style, Symbol};

/// Trap codes that mark an access: to the program's memory, to a constant address in it, or as a
/// prefetch.
pub const IN_MEMORY: TrapCode = TrapCode::HEAP_OUT_OF_BOUNDS;
pub const AT_CONSTANT: TrapCode = TrapCode::unwrap_user(1);
pub const PREFETCH: TrapCode = TrapCode::unwrap_user(2);
/// Trap codes from here on stand for a routine that does not return.
pub const FIRST_HANDLER: u8 = 8;
/// Added to the offset of an access at a constant.
pub const ABSOLUTE_BIAS: i32 = 0x1000;

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    /// The zero that an access at a constant has for its base, and will not read.
    UnusedBase,
    /// A jump table with this many cases.
    Table(usize),
}

/// What a Cranelift source location stands for.
#[derive(Clone, Copy, PartialEq)]
pub struct Site {
    pub line: u32,
    /// Its block's place in the layout. Code on an edge has none.
    pub place: Option<usize>,
    pub mark: Option<Mark>,
}

/// A block of the IR.
pub struct Place {
    pub label: Option<String>,
    pub frequency: f64,
    pub cold: bool,
}

pub struct Lowered {
    pub clif: clif::Function,
    pub name: String,
    pub symbol: Symbol,
    pub line: u32,
    pub sites: Vec<Site>,
    pub places: Vec<Place>,
    /// How often control goes from one place to another, by the likeliest edge between them.
    pub edges: FxHashMap<(usize, usize), f64>,
    pub style: Style,
    /// On x86-64, Cranelift cannot make a tail call without one.
    pub needs_frame_pointer: bool,
    pub chains_frames: bool,
    pub handlers: Vec<(&'static str, Symbol)>,
    /// How many registers each callee takes its arguments in.
    pub arities: FxHashMap<Symbol, usize>,
}

impl Lowered {
    /// The routine to call in place of a trap, if it can happen, and whether it reports a fault.
    pub fn handler(&self, trap: Option<TrapCode>) -> (Option<Symbol>, bool) {
        let index = trap.and_then(|code| code.as_raw().get().checked_sub(FIRST_HANDLER));
        index
            .and_then(|index| self.handlers.get(usize::from(index)))
            .map_or((None, true), |&(name, routine)| (Some(routine), name != "exit"))
    }
}

pub fn argument_registers(is_riscv: bool) -> usize {
    if is_riscv { 8 } else { 6 }
}

pub fn signature(params: usize, returns: bool, is_riscv: bool) -> Signature {
    let words = |count: usize| vec![AbiParam::new(types::I64); count];
    let params = words(params.min(argument_registers(is_riscv)));
    Signature { params, returns: words(returns.into()), call_conv: CallConv::Tail }
}
