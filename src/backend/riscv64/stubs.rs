//! The parts of the runtime that must be written in RISC-V code.

use super::anchors::{Anchors, integer};
use super::blocks;
use super::encode::Riscv64;
use super::inst::{Inst, Opcode};
use super::procedure::Convention;
use super::registers::{A0, ANCHORS, RA, Reg, SP, ZERO};
use crate::backend::address_space::{MEMORY_UPPER, STACK_TOP};
use crate::backend::image::{Action, Link, Routine, Target};
use crate::backend::unit::{Boot, SYSCALL, Syscalls};

#[rustfmt::skip]
pub const SYSCALLS: Syscalls = [
    ("SYS_READ", 63), ("SYS_WRITE", 64), ("SYS_OPENAT", 56), ("SYS_PPOLL", 73), ("SYS_EXIT", 94),
    ("SYS_MMAP", 222), ("SYS_MADVISE", 233), ("SYS_SIGACTION", 134), ("SYS_SIGALTSTACK", 132),
    ("SYS_IOCTL", 29), ("SYS_ARCH_PRCTL", -1),
];

const A2: Reg = Reg::argument(2);
const A4: Reg = Reg::argument(4);
const A5: Reg = Reg::argument(5);
const A7: Reg = Reg::argument(7);

pub fn boot(boot: &Boot, anchors: Anchors) -> Vec<Action<Riscv64>> {
    let address = |reg, of| {
        let inst = Inst::immediate(Opcode::Addi, reg, reg, 0);
        Action::Linked(Link::Operand(inst), Target::Routine(of))
    };
    let call = |routine| Action::Linked(Link::Call, Target::Routine(routine));
    let mut steps =
        vec![Action::Plain(Inst::copy(A0, SP)), address(A2, boot.image), address(A4, boot.handler)];
    // Each address goes as its upper half, then its lower half.
    for index in [0, 2, 4] {
        let (upper, lower) = (Reg::argument(index), Reg::argument(index + 1));
        steps.push(Action::Plain(Inst::immediate(Opcode::Addiw, lower, upper, 0)));
        steps.push(Action::Plain(Inst::immediate(Opcode::Srli, upper, upper, 32)));
    }
    steps.push(call(boot.start));
    let memory = ANCHORS[0];
    // A constant is sign-extended, and the top of the stack is above 2^31.
    let mut insts = [integer(SP, (STACK_TOP / 2) as i32), integer(memory, MEMORY_UPPER)].concat();
    insts.push(Inst::immediate(Opcode::Slli, SP, SP, 1));
    insts.push(Inst::immediate(Opcode::Slli, memory, memory, 32));
    for (reg, anchor) in ANCHORS.into_iter().zip(anchors.0).skip(1) {
        insts.extend(integer(reg, anchor));
        insts.push(Inst::registers(Opcode::Add, reg, reg, memory));
    }
    steps.extend(insts.into_iter().map(Action::Plain).chain([call(boot.main)]));
    steps
}

pub fn routines() -> [Routine<Riscv64>; 3] {
    [Routine::straight(SYSCALL, syscall()), blocks::fill(), blocks::copy()]
}

fn syscall() -> Vec<Action<Riscv64>> {
    let ecall = Inst::registers(Opcode::Ecall, ZERO, ZERO, ZERO);
    [Inst::copy(A7, A5), Inst::copy(A5, ZERO), ecall, Inst::RETURN].map(Action::Plain).into()
}

pub fn syscall_convention() -> Convention {
    let params = (0..6).map(|index| Some(Reg::argument(index))).collect();
    Convention { params, clobbers: [A0, A5, A7, RA].into_iter().collect() }
}
