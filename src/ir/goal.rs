//! What a program may become, and one row of data for each such target. A pass reads a capability
//! or a cost from the row, and never asks which target it has.

use super::{Core, Width};

/// What the program will become.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    Iloc,
    /// Only a view of the IR.
    View,
    C,
    Riscv64,
    X86_64,
}

#[derive(Debug)]
pub struct TargetInfo {
    /// Whether the output is ILOC for a simulator. That charges every operation alike, a call
    /// included, and checks the stack by itself, from the size in `.frame`.
    pub is_simulated: bool,
    /// Whether the output runs by itself, and so must find its own faults.
    pub is_executable: bool,
    pub is_native: bool,
    pub has_unsigned: bool,
    /// Whether it has extremes, counts of bits and swaps of bytes with no extension.
    pub has_bit_manipulation: bool,
    pub has_conditional_moves: bool,
    pub has_vectors: bool,
    /// How many integers fit in registers at once, unless the user allows fewer.
    pub registers: usize,
    /// The largest offset that a load or store adds for free.
    pub offset_reach: i32,
    /// Whether an address may scale its index for free.
    pub scales_indices: bool,
    /// Whether a register plus a constant costs no more than a copy, and so is not worth holding.
    pub recomputes_offsets: bool,
    /// Whether a branch that cannot be predicted costs many operations, and can be avoided.
    pub fears_branches: bool,
    /// Whether the passes that only save misses in the cache have been timed on it.
    pub has_known_caches: bool,
    /// The most bodies in an unrolled loop at `-O3`. `-O2` takes half as many.
    pub max_unrolling: usize,
    /// What a jump table costs, in comparisons, outside a loop and in one.
    pub table_cost: (f32, f32),
    pub blocks: BlockRules,
    /// The processor that native code is tuned for.
    pub core: &'static Core,
}

/// What the routines that fill and copy a block need. Besides these, two blocks may not overlap,
/// and a word is repeated only over whole aligned words, unless its four bytes are alike.
#[derive(Clone, Copy, Debug)]
pub struct BlockRules {
    /// A loop is done sooner with fewer cells than this, or with fewer bytes.
    least_cells: i32,
    least_bytes: i32,
    /// The distance that a copy goes is a multiple of this.
    pub alignment: i32,
    /// In a larger procedure, too many values would have to be saved around the call.
    pub largest_caller: usize,
}

impl BlockRules {
    pub fn least_cells(self, width: Width) -> i32 {
        self.least_cells.max(self.least_bytes / width.bytes())
    }
}

const VIEW: TargetInfo = TargetInfo {
    is_simulated: false,
    is_executable: false,
    is_native: false,
    has_unsigned: true,
    has_bit_manipulation: false,
    has_conditional_moves: false,
    has_vectors: false,
    registers: 200,
    offset_reach: 1 << 20,
    scales_indices: false,
    recomputes_offsets: false,
    fears_branches: false,
    has_known_caches: false,
    max_unrolling: 8,
    // An indirect jump is predicted less well than a few branches are.
    table_cost: (4.2, 4.2),
    blocks: BlockRules {
        least_cells: 80,
        least_bytes: 0,
        alignment: 8,
        largest_caller: usize::MAX,
    },
    core: &Core::OUT_OF_ORDER,
};

const ILOC: TargetInfo = TargetInfo { is_simulated: true, has_unsigned: false, ..VIEW };

const C: TargetInfo = TargetInfo { is_executable: true, ..VIEW };

const RISCV64: TargetInfo = TargetInfo {
    is_native: true,
    registers: 24,
    offset_reach: 2047,
    // A table takes seven instructions. In a loop a comparison takes only one, since its constant
    // stays in a register.
    table_cost: (3.3, 4.2),
    core: &Core::SIFIVE_U74,
    ..C
};

const X86_64: TargetInfo = TargetInfo {
    is_native: true,
    has_bit_manipulation: true,
    has_conditional_moves: true,
    has_vectors: true,
    registers: 14,
    scales_indices: true,
    recomputes_offsets: true,
    fears_branches: true,
    has_known_caches: true,
    max_unrolling: 4,
    blocks: BlockRules { least_cells: 0, least_bytes: 2048, alignment: 1, largest_caller: 500 },
    ..C
};

impl Goal {
    pub fn info(self) -> &'static TargetInfo {
        match self {
            Self::Iloc => &ILOC,
            Self::View => &VIEW,
            Self::C => &C,
            Self::Riscv64 => &RISCV64,
            Self::X86_64 => &X86_64,
        }
    }
}
