//! Patches for what Cranelift cannot be told to emit. Each patch reads its own result back, and
//! anything that it did not expect is an internal error.
//!
//! The `gs` segment starts at the program's memory, and each access gets the `gs` and
//! address-size prefixes. The processor then wraps the address to 32 bits and adds the base, for
//! free, so any addressing mode is exact and none can reach the runtime.

use iced_x86::{Instruction, Mnemonic, Register};

use crate::backend::cranelift::lower::ABSOLUTE_BIAS;
use crate::backend::x86_64::{Bytes, format, memory_operand, read};

const GS: u8 = 0x65;
const ADDRESS_SIZE: u8 = 0x67;

fn has_memory_operand(inst: &Instruction) -> bool {
    memory_operand(inst).is_some() && inst.mnemonic() != Mnemonic::Lea
}

/// Panics unless `patched` is one whole instruction of which `holds` is true.
fn checked(original: &Instruction, patched: Bytes, holds: impl Fn(&Instruction) -> bool) -> Bytes {
    let (inst, _) = read(&patched, 0);
    let is_right = inst.len() == patched.len() && holds(&inst);
    assert!(is_right, "a patch made `{}` of `{}`", format(&inst), format(original));
    patched
}

/// Makes an access go to the program's memory.
pub fn in_memory(bytes: &[u8]) -> Bytes {
    let (original, _) = read(bytes, 0);
    let is_ours = has_memory_operand(&original)
        && !matches!(original.memory_base(), Register::RSP | Register::RIP);
    checked(&original, [&[GS, ADDRESS_SIZE], bytes].concat().into(), |inst| {
        is_ours && inst.code() == original.code() && inst.memory_segment() == Register::GS
    })
}

/// Makes an access go to a constant address. The lowering gave it a base that is never set, and
/// added a bias so that the displacement takes four bytes.
pub fn at_constant(bytes: &[u8]) -> Bytes {
    /// A ModR/M byte that calls for a SIB byte, and a SIB byte with no base and no index.
    const ABSOLUTE: [u8; 2] = [0x04, 0x25];
    const REGISTER_FIELD: u8 = 0x38;
    let (original, displacement_at) = read(bytes, 0);
    let address = original.memory_displacement32().wrapping_sub(ABSOLUTE_BIAS as u32);
    let mode_at = displacement_at - 1 - usize::from(original.memory_base() == Register::R12);
    let mode = [bytes[mode_at] & REGISTER_FIELD | ABSOLUTE[0], ABSOLUTE[1]];
    let rest = &bytes[displacement_at + 4..];
    let patched = [&[GS], &bytes[..mode_at], &mode, &address.to_le_bytes(), rest].concat();
    checked(&original, patched.into(), |inst| {
        let registers = [inst.memory_base(), inst.memory_index(), original.memory_index()];
        inst.code() == original.code()
            && registers == [Register::None; 3]
            && inst.memory_displacement64() == u64::from(address)
    })
}

/// Turns the byte load `movzx` (0F B6 /r) into `prefetcht0` (0F 18 /1) of the same address.
pub fn as_prefetch(load: &[u8]) -> Bytes {
    let ((original, _), mut bytes) = (read(load, 0), Bytes::from(load));
    let escape = usize::from(bytes[0] != 0x0F);
    if escape == 1 {
        bytes[0] &= 0xF3;
    }
    (bytes[escape + 1], bytes[escape + 2]) = (0x18, bytes[escape + 2] & 0xC7 | 1 << 3);
    in_memory(&checked(&original, bytes, |inst| {
        (original.mnemonic(), inst.mnemonic()) == (Mnemonic::Movzx, Mnemonic::Prefetcht0)
    }))
}

/// Whether `inst`, at `offset` in a function's `code`, only keeps up the chain of frame pointers.
/// Such instructions can all go, because nothing else names `rbp`: slots are found from `rsp`, and
/// no argument is on the stack. Nothing needs the stack to be aligned to more than 8 bytes.
pub fn chains_frames(code: &[u8], offset: usize, inst: &Instruction) -> bool {
    const ENTER: [u8; 4] = [0x55, 0x48, 0x89, 0xE5]; // push %rbp; mov %rsp, %rbp
    const LEAVE: [u8; 4] = [0x48, 0x89, 0xEC, 0x5D]; // mov %rbp, %rsp; pop %rbp
    let named = [inst.op0_register(), inst.op1_register(), inst.memory_base(), inst.memory_index()];
    if !named.iter().any(|register| register.full_register() == Register::RBP) {
        return false;
    }
    let is_expected = if offset < ENTER.len() {
        code.starts_with(&ENTER)
    } else {
        let start =
            if inst.mnemonic() == Mnemonic::Pop { offset + 1 - LEAVE.len() } else { offset };
        code[start..].starts_with(&LEAVE) && code[..start].ends_with(&undoing(&code[ENTER.len()..]))
    };
    assert!(is_expected, "`{}` is not how a frame is entered or left", format(inst));
    true
}

/// If `code` starts by taking room on the stack, the instruction that gives it back.
fn undoing(code: &[u8]) -> Bytes {
    /// The ModR/M byte of `add` to `rsp`.
    const ADD_TO_STACK: u8 = 0xC4;
    let (first, _) = read(code, 0);
    if (first.mnemonic(), first.op0_register()) != (Mnemonic::Sub, Register::RSP) {
        return Bytes::new();
    }
    let mut bytes = Bytes::from(&code[..first.len()]);
    bytes[2] = ADD_TO_STACK;
    bytes
}
