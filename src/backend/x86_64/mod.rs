//! x86-64 itself, whatever generates its code: the encodings, and the runtime's few stubs.

mod encode;
mod stubs;

pub use encode::{
    Bytes, X86_64, ZERO_TESTS, decoded, format, memory_operand, operand_of, read, write,
};
pub use stubs::{SYSCALLS, boot, routines};
