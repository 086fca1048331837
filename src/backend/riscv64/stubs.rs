//! The part of the runtime that only RISC-V code can say.

use super::Riscv64;
use super::word::*;
use crate::backend::code::{Action, Boot, Link, Target};
use crate::backend::runtime::{MEMORY_UPPER, STACK_TOP};

const A1: u8 = A0 + 1;
const A2: u8 = A0 + 2;
const A3: u8 = A0 + 3;
const A5: u8 = A0 + 5;
const A7: u8 = A0 + 7;

pub fn boot(boot: &Boot) -> Vec<Action<Riscv64>> {
    let address = |register, of| {
        Action::Linked(Link::Operand(Word::addi(register, register, 0)), Target::Routine(of))
    };
    let call = |routine| Action::Linked(Link::Call(4), Target::Routine(routine));
    let upper_half = Word::with_immediate(OP_IMM, 5, A0, SP, 32);
    let lower_half = Word::with_immediate(OP_IMM_32, 0, A1, SP, 0);
    let mut steps = vec![
        Action::Plain(upper_half),
        Action::Plain(lower_half),
        address(A2, boot.image),
        address(A3, boot.handler),
        call(boot.start),
    ];
    let mut words =
        vec![Word::lui(SP, STACK_TOP), Word::addi(S0, ZERO, MEMORY_UPPER), Word::slli(S0, S0, 32)];
    for (register, anchor) in ANCHORS.into_iter().zip(boot.anchors).skip(1) {
        let upper = (anchor + 0x800) & !0xFFF;
        words.extend([
            Word::lui(register, upper),
            Word::addi(register, register, anchor - upper),
            Word::add(register, register, S0),
        ]);
    }
    steps.extend(words.into_iter().map(Action::Plain).chain([call(boot.main)]));
    steps
}

pub fn syscall() -> Vec<Action<Riscv64>> {
    [Word::addi(A7, A5, 0), Word::addi(A5, ZERO, 0), Word(SYSTEM), Word::RETURN]
        .into_iter()
        .map(Action::Plain)
        .collect()
}
