//! Where a compiled program puts things in its process.

/// The program's memory starts at this multiple of 2^32, so the lower half of a host address is
/// the ILOC address. Nothing else is mapped for tens of gigabytes around it, so every wild address
/// faults.
pub const MEMORY_UPPER: i32 = 16;
/// Below the runtime's data: the arguments for which there are no registers.
pub const EXTRA_ARGUMENTS: i32 = 0x3000_0000;
pub const DATA: i32 = EXTRA_ARGUMENTS + 0x2000;
pub const DATA_BYTES: i32 = 0x4_0000;
pub const STACK_TOP: i32 = 0x7FF0_0000;
pub const STACK_BYTES: i32 = 0x3FF0_0000;

/// The cells that stand for a huge procedure's registers run downward from the arguments.
pub fn cell_address(cell: u32) -> i32 {
    EXTRA_ARGUMENTS - 4 * (cell as i32 + 1)
}
