//! Reads Cranelift's RISC-V output, and fills in the lowering's placeholders.

use cranelift_codegen::ir::TrapCode;

use super::Riscv64;
use super::word::*;
use crate::backend::code::{Action, Compiled, Decoded, Link, Target};
use crate::backend::lower::{self, Placeholder};

pub fn decode(code: &Compiled, offset: usize) -> (Decoded<Riscv64>, usize) {
    let word = word_at(code, offset);
    let from = |distance: i32| offset.wrapping_add_signed(distance as isize);
    let placeholder = code.site(offset).and_then(|site| site.placeholder);
    let decoded = match (word.opcode(), placeholder) {
        (0, _) => Decoded::Trap,
        _ if word == Word::RETURN => Decoded::Last(Action::Plain(word)),
        (JAL, _) => Decoded::Jump(from(word.immediate())),
        (BRANCH, _) => Decoded::Branch(word.branching_by(0), from(word.immediate())),
        (AUIPC, _) => {
            let jump = word_at(code, offset + 4);
            assert!(jump.opcode() == JALR, "the lowering leaves nothing for a constant pool");
            let arguments =
                if let Some(Placeholder::Arguments(count)) = placeholder { count } else { 8 };
            let decoded = match code.callee(offset).map(Target::Routine) {
                Some(callee) if jump.rd() == ZERO => {
                    Decoded::Last(Action::Linked(Link::Jump, callee))
                }
                Some(callee) => Decoded::Step(Action::Linked(Link::Call(arguments), callee)),
                None => Decoded::Jump(from(word.immediate() + jump.immediate())),
            };
            return (decoded, offset + 8);
        }
        (OP_IMM, Some(Placeholder::Table(cases))) if word == Word::slli(T6, word.rs1(), 32) => {
            table(code, offset, cases)
        }
        _ if is_frame_pointer_upkeep(code, offset) => Decoded::Nothing,
        _ if word.written().is_some_and(|register| ANCHORS.contains(&register)) => {
            panic!("an instruction writes a reserved register: {:#010x}", word.0)
        }
        _ => Decoded::Step(Action::Plain(fill_in(word, placeholder, code.trap(offset)))),
    };
    (decoded, offset + 4)
}

fn word_at(code: &Compiled, offset: usize) -> Word {
    Word(code.bytes[offset..].first_chunk().map_or(0, |bytes| u32::from_le_bytes(*bytes)))
}

/// The prologue's and epilogue's handling of `s0`, which is ours.
fn is_frame_pointer_upkeep(code: &Compiled, offset: usize) -> bool {
    let word = word_at(code, offset);
    let register = if word.opcode() == STORE { word.rs2() } else { word.rd() };
    // A tail call from a large frame reaches the slot through `t6`.
    let is_far_slot =
        word.rs1() == T6 && offset >= 4 && word_at(code, offset - 4) == Word::add(T6, T6, SP);
    matches!(word.opcode(), STORE | LOAD | OP_IMM)
        && register == S0
        && (word.rs1() == SP || is_far_slot)
}

fn fill_in(word: Word, placeholder: Option<Placeholder>, trap: Option<TrapCode>) -> Word {
    const XOR: u32 = 4;
    let multiplicative =
        |funct3| Word::with_registers(OP_32, funct3, 1, [word.rd(), word.rs1(), word.rs2()]);
    match (word.opcode(), word.funct3(), placeholder) {
        (OP, XOR, Some(Placeholder::Multiply)) => multiplicative(0),
        (OP, XOR, Some(Placeholder::Divide)) => multiplicative(4),
        (OP, XOR, Some(Placeholder::Remainder)) => multiplicative(6),
        (OP_IMM, XOR, Some(Placeholder::AddAnchor(anchor))) => {
            Word::add(word.rd(), word.rs1(), ANCHORS[anchor])
        }
        (OP_IMM, XOR, Some(Placeholder::FromAnchor(anchor))) => {
            Word::with_registers(OP, 0, 0x20, [word.rd(), ANCHORS[anchor], word.rs1()])
        }
        // `prefetch.r` is an `ori` into the zero register.
        (LOAD, ..) if trap == Some(lower::PREFETCH) => {
            Word::with_immediate(OP_IMM, 6, ZERO, word.rs1(), word.immediate() & !31 | 1)
        }
        _ => match lower::AT_ANCHOR.iter().position(|&code| Some(code) == trap) {
            Some(anchor) => word.with_rs1(ANCHORS[anchor]),
            None => word,
        },
    }
}

/// Cranelift checks the index, then jumps into a row of far jumps. The lowering has checked it
/// already, so all that we keep is the index and the targets.
fn table(code: &Compiled, offset: usize, cases: usize) -> Decoded<Riscv64> {
    let mut offsets = (offset..code.bytes.len()).step_by(4);
    let computed_jump = offsets
        .find(|&at| word_at(code, at).opcode() == JALR && word_at(code, at - 4).opcode() == OP);
    let first = computed_jump.expect("a table has a computed jump") + 4;
    let target = |at: usize| {
        let opcodes = [at, at + 4].map(|at| word_at(code, at).opcode());
        assert!(opcodes == [AUIPC, JALR], "a table's entry is not a far jump");
        at.wrapping_add_signed(
            (word_at(code, at).immediate() + word_at(code, at + 4).immediate()) as isize,
        )
    };
    let scale = Word::slli(T6, word_at(code, offset).rs1(), 2);
    Decoded::Table(Action::Plain(scale), (0..cases).map(|case| target(first + 8 * case)).collect())
}
