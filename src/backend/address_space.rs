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
pub const STACK_TOP: u32 = 0xFFF0_0000;
const LOWEST_STACK_BOTTOM: u32 = 0x4000_0000;
const LEAST_STACK_BYTES: usize = 1 << 30;
/// The stack is mapped in pieces of 2^this bytes.
pub const STACK_PIECE_BITS: i32 = 16;

/// Enough for a million calls of a procedure with a frame of this many bytes. There is no more
/// than that, since a recursion without end fills it all.
pub fn stack_pieces(frame_bytes: usize) -> u32 {
    const CALLS: usize = 1 << 20;
    const LINKAGE_BYTES: usize = 16;
    let wanted = (frame_bytes + LINKAGE_BYTES).saturating_mul(CALLS);
    let bytes = wanted.clamp(LEAST_STACK_BYTES, (STACK_TOP - LOWEST_STACK_BOTTOM) as usize);
    bytes as u32 >> STACK_PIECE_BITS
}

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
