//! The part of the runtime that only RISC-V code can say.

use super::Riscv64;
use super::word::*;
use crate::backend::code::{Action, Boot, Link, Target};
use crate::backend::runtime::{MEMORY_UPPER, STACK_TOP};

const A2: u8 = A0 + 2;
const A4: u8 = A0 + 4;
const A5: u8 = A0 + 5;
const A7: u8 = A0 + 7;

pub fn boot(boot: &Boot) -> Vec<Action<Riscv64>> {
    let address = |register, of| {
        Action::Linked(Link::Operand(Word::addi(register, register, 0)), Target::Routine(of))
    };
    let call = |routine| Action::Linked(Link::Call(6), Target::Routine(routine));
    let mut steps = vec![
        Action::Plain(Word::addi(A0, SP, 0)),
        address(A2, boot.image),
        address(A4, boot.handler),
    ];
    // Each address goes as its upper half, then its lower half.
    for upper in [A0, A2, A4] {
        steps.push(Action::Plain(Word::with_immediate(OP_IMM_32, 0, upper + 1, upper, 0)));
        steps.push(Action::Plain(Word::with_immediate(OP_IMM, 5, upper, upper, 32)));
    }
    steps.push(call(boot.start));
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
