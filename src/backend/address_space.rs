//! Where a compiled program puts things in its process.

/// The program's memory starts at this multiple of 2^32, so the lower half of a host address is
/// the ILOC address. Nothing else is mapped for tens of gigabytes around it, so every wild address
/// faults.
pub const MEMORY_UPPER: i32 = 16;
/// Only in a build that counts instructions.
pub const COUNTERS: i32 = 0x2000_0000;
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

/// The arguments of the `mmap` that shares the standard error's file at an address.
pub fn mapping_of_counters(address: i32, bytes: i32) -> [i32; 6] {
    const READ_AND_WRITE: i32 = 3;
    const SHARED_AND_FIXED: i32 = 0x11;
    const STANDARD_ERROR: i32 = 2;
    [address, bytes, READ_AND_WRITE, SHARED_AND_FIXED, STANDARD_ERROR, 0]
}
