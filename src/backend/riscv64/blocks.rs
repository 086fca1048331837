//! The routines that fill and copy a block of at least 80 bytes.
//!
//! Every access is aligned, since some cores trap on one that is not. Bytes and then words cover
//! both ends, and doublewords the rest. The pieces overlap, which saves testing how long each is.

use super::encode::Riscv64;
use super::inst::{Inst, Opcode};
use super::procedure::Convention;
use super::registers::{RA, Reg, ZERO};
use crate::backend::address_space::MEMORY_UPPER;
use crate::backend::image::{Action, Block, End, Routine, Symbol};
use crate::backend::unit::{COPY_BLOCK, FILL_BLOCK};

const START: Reg = Reg::argument(0);
/// The doubleword to repeat in a fill, or the distance from the block to its source in a copy.
const SOURCE: Reg = Reg::argument(1);
/// The end of the block. On entry, this register holds the length.
const END: Reg = Reg::argument(2);
const FROM: Reg = Reg::argument(3);
const TEMPORARY: Reg = Reg::argument(4);
/// The bytes that one trip of the loop covers.
const CHUNK: i32 = 64;

/// Appends the stores of one width, at these offsets from a register.
type Put = fn(&mut Vec<Inst>, Opcode, Reg, &[i32]);

pub fn convention() -> Convention {
    let clobbers = [START, SOURCE, END, FROM, TEMPORARY, RA].into_iter().collect();
    Convention { params: [START, SOURCE, END].map(Some).into(), clobbers }
}

pub fn fill() -> Routine<Riscv64> {
    let doubling = vec![
        Inst::immediate(Opcode::Slli, SOURCE, SOURCE, 32),
        Inst::immediate(Opcode::Srli, TEMPORARY, SOURCE, 32),
        Inst::registers(Opcode::Or, SOURCE, SOURCE, TEMPORARY),
    ];
    routine(FILL_BLOCK, doubling, |code, store, base, offsets| {
        code.extend(offsets.iter().map(|&offset| Inst::store(store, SOURCE, base, offset)));
    })
}

/// If both blocks are in memory, their distance fits in 32 bits. If not, an access faults anyway.
pub fn copy() -> Routine<Riscv64> {
    let distance = vec![Inst::registers(Opcode::Subw, SOURCE, SOURCE, START)];
    routine(COPY_BLOCK, distance, |code, store, base, offsets| {
        let load = match store {
            Opcode::Sb => Opcode::Lb,
            Opcode::Sw => Opcode::Lw,
            _ => Opcode::Ld,
        };
        code.push(Inst::registers(Opcode::Add, FROM, base, SOURCE));
        for &offset in offsets {
            code.push(Inst::immediate(load, TEMPORARY, FROM, offset));
            code.push(Inst::store(store, TEMPORARY, base, offset));
        }
    })
}

fn routine(symbol: Symbol, mut entry: Vec<Inst>, put: Put) -> Routine<Riscv64> {
    use Opcode::*;
    let update = |op, reg, imm| Inst::immediate(op, reg, reg, imm);
    // Cranelift's code passes anything in the upper halves, and keeps no pointer to memory.
    entry.extend([
        update(Addiw, START, 0),
        update(Addiw, END, 0),
        Inst::immediate(Addi, TEMPORARY, ZERO, MEMORY_UPPER),
        update(Slli, TEMPORARY, 32),
        Inst::registers(Add, START, START, TEMPORARY),
        Inst::registers(Add, END, END, START),
        Inst::registers(Or, TEMPORARY, START, END),
        update(Andi, TEMPORARY, 3),
    ]);
    let (mut bytes, mut words, mut chunks, mut last) = Default::default();
    put(&mut bytes, Sb, START, &[0, 1, 2]);
    put(&mut bytes, Sb, END, &[-3, -2, -1]);
    bytes.extend([update(Addi, START, 3), update(Andi, START, -4), update(Andi, END, -4)]);

    put(&mut words, Sw, START, &[0]);
    put(&mut words, Sw, END, &[-4]);
    words.extend([update(Addi, START, 4), update(Andi, START, -8), update(Andi, END, -8)]);
    words.push(update(Addi, END, -CHUNK));

    let doublewords: Vec<i32> = (0..CHUNK).step_by(8).collect();
    put(&mut chunks, Sd, START, &doublewords);
    chunks.push(update(Addi, START, CHUNK));
    put(&mut last, Sd, END, &doublewords);
    last.push(Inst::RETURN);

    let blocks = vec![
        block(entry, End::Branch(Inst::test(Beq, TEMPORARY, ZERO)), &[2, 1]),
        block(bytes, End::Goto, &[2]),
        block(words, End::Goto, &[3]),
        Block {
            frequency: 10.0,
            ..block(chunks, End::Branch(Inst::test(Bltu, START, END)), &[3, 4])
        },
        block(last, End::Stop, &[]),
    ];
    Routine::new(symbol, 0, blocks)
}

fn block(code: Vec<Inst>, end: End<Riscv64>, successors: &[usize]) -> Block<Riscv64> {
    let successors = successors.iter().map(|&to| (to, 1.0)).collect();
    let actions = code.into_iter().map(Action::Plain).collect();
    Block { end, successors, frequency: 1.0, ..Block::stopping(actions) }
}
