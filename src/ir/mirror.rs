//! Turns big-endian memory end for end, which makes it little-endian.

use super::{Block, Builder, ByteOrder, Function, Inst, Op, Program, VectorOp, Width};

impl Program {
    /// Whether native code cannot do without mirroring. Otherwise it swaps the bytes of each
    /// aligned word, which is wrong for a word that straddles two.
    pub fn must_mirror(&self) -> bool {
        self.machine.byte_order == ByteOrder::Big && !self.machine.aligns_words
    }

    pub fn mirror_memory(&mut self) {
        // The far end is a page boundary, so that an address just below 0 still faults.
        let top = self.machine.memory.mapped_size() as i32;
        self.machine.byte_order = ByteOrder::Mirrored { top };
        for &id in &self.order {
            let f = &mut self.functions[id];
            for block in f.block_list() {
                for mut inst in std::mem::take(f.insts_mut(block)) {
                    let bytes = inst.access().map_or(1, |access| access.width.bytes());
                    if let Some(offset) = inst.op.offset_mut() {
                        let end = (top - bytes).wrapping_sub(std::mem::take(offset));
                        let mut out = Builder { f, block, line: inst.line };
                        inst.args[0] = out.binary(Op::Sub, end, inst.args[0]);
                    }
                    for index in 0..block_addresses(inst.op) {
                        let mut out = Builder { f, block, line: inst.line };
                        let end = out.binary(Op::Add, inst.args[index], inst.args[2]);
                        inst.args[index] = out.binary(Op::Sub, top, end);
                    }
                    push_mirrored(f, block, inst);
                }
            }
        }
    }
}

/// How many of the first operands are the starts of blocks.
fn block_addresses(op: Op) -> usize {
    match op {
        Op::FillBlock => 1,
        Op::CopyBlock => 2,
        _ => 0,
    }
}

/// The words of a vector now lie in the other order. It has no bytes, since those were swapped.
fn push_mirrored(f: &mut Function, block: Block, mut inst: Inst) {
    let (reverse, line) = (Op::Vector(VectorOp::Reverse, Width::Word), inst.line);
    match inst.op {
        Op::Load(Width::Vector, _) => {
            let loaded = f.new_reg_of_kind(true);
            let turn = Inst::new(reverse, inst.dst.replace(loaded), &[loaded.into()], line);
            return f.insts_mut(block).extend([inst, turn]);
        }
        Op::Store(Width::Vector, _) => {
            inst.args[1] = Builder { f, block, line }.op(reverse, &[inst.args[1]])
        }
        _ => {}
    }
    f.insts_mut(block).push(inst);
}
