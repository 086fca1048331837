//! Gives the special registers of `ufrgs` and `twente` their first values, and models the writes to
//! them that the UFRGS simulator's `-x` ignores: all to `rbss`, and the first to `rfp` and `rsp`.
//!
//! Emitted ILOC may have to suit any setting of that simulator. It then takes the first values from
//! the simulator's own registers, and makes each write that may be ignored through one of those.
//! The simulator thus decides as it would for the source, and the passes see only unknown values.

use cranelift_entity::EntityRef;

use crate::iloc::{DATA_POINTER, FRAME_POINTER, MemoryMap, Register, STACK_POINTER};
use crate::ir::{Block, Builder, Function, Inst, Liveness, Op, Reg};
use crate::support::reached;

/// `f` is in the named form. `special` has its register for each special one, in the listing's
/// order.
pub fn set_special_registers(
    f: &mut Function,
    special: &[Reg],
    memory: &MemoryMap,
    suits_any_setting: bool,
) {
    let pointers = &special[..special.len().min(memory.first_pointers.len())];
    if suits_any_setting || memory.is_strict {
        for (number, &pointer) in pointers.iter().enumerate() {
            rewrite_doubtful_writes(f, pointer, Register::new(number), suits_any_setting);
        }
    }
    let opening = if suits_any_setting {
        read_first_values(f, pointers)
    } else {
        let starts = pointers.iter().zip(memory.first_pointers);
        starts.map(|(&pointer, start)| Inst::copy(pointer, start.into(), f.line)).collect()
    };
    f.insts_mut(f.entry()).splice(0..0, opening);
}

/// `rsp` gets its value from `rfp`, since older simulators start it at 0.
fn read_first_values(f: &Function, pointers: &[Reg]) -> Vec<Inst> {
    let liveness = Liveness::of(f, |reg| pointers.contains(&reg));
    let reg = |register: Register| pointers[register.index()];
    let is_read = |register| liveness.is_live_in(f.entry(), reg(register));
    let read = |register| Inst::new(Op::ReadSpecial(register), Some(reg(register)), &[], f.line);
    let mut insts = Vec::new();
    if is_read(FRAME_POINTER) || is_read(STACK_POINTER) {
        insts.push(read(FRAME_POINTER));
    }
    if is_read(STACK_POINTER) {
        insts.push(Inst::copy(reg(STACK_POINTER), reg(FRAME_POINTER).into(), f.line));
    }
    if is_read(DATA_POINTER) {
        insts.push(read(DATA_POINTER));
    }
    insts
}

/// Changes each write of the pointer that `-x` may ignore.
fn rewrite_doubtful_writes(
    f: &mut Function,
    pointer: Reg,
    register: Register,
    suits_any_setting: bool,
) {
    let is_always_ignored = register == DATA_POINTER;
    let blocks = if is_always_ignored { f.block_list() } else { reached_unwritten(f, pointer) };
    // This flag is 0 until the first write has run, and then 1.
    let takes_effect = f.new_reg();
    for block in blocks {
        let mut is_in_doubt = true;
        for mut inst in std::mem::take(f.insts_mut(block)) {
            if inst.dst != Some(pointer) || !is_in_doubt {
                f.insts_mut(block).push(inst);
                continue;
            }
            is_in_doubt = is_always_ignored;
            let (line, written) = (inst.line, f.new_version(pointer));
            inst.dst = Some(written);
            f.insts_mut(block).push(inst);
            if suits_any_setting {
                let op = Op::WriteSpecial(register);
                f.insts_mut(block).push(Inst::new(op, Some(pointer), &[written.into()], line));
            } else if !is_always_ignored {
                let mut out = Builder { f, block, line };
                let wanted = out.binary(Op::Sub, written, pointer);
                let change = out.binary(Op::Mul, wanted, takes_effect);
                let value = out.binary(Op::Add, pointer, change);
                out.assign(pointer, value);
                out.assign(takes_effect, 1.into());
            }
        }
    }
}

/// The blocks that some run may enter before it has written the register.
fn reached_unwritten(f: &Function, reg: Reg) -> Vec<Block> {
    let found = reached([f.entry()], |block| {
        let passes_on = !f[block].defs().any(|it| it == reg);
        f[block].exit.targets().filter(move |_| passes_on)
    });
    f.blocks().filter(|block| found.contains(block)).collect()
}
