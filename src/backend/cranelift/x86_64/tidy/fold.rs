//! A peephole optimizer (§11.5) over neighbouring instructions: a load joins the operation that
//! uses it, and a comparison goes if the flags already say the same.
//!
//! A rule drops a register only if it is dead, and changes flags only if none of those is read.
//! Accesses keep their order, so a fault comes after the same output.

use iced_x86::{Code as Opcode, Instruction, Mnemonic, OpKind, Register};

use super::code::{Code, Inst, Reader};
use super::forms::Forms;
use super::liveness::sweep;
use super::places::{Place, Places};
use super::tally::Tally;
use crate::backend::cranelift::x86_64::encode::{memory_operand, operand_of};
use crate::backend::image::End;

/// The condition codes of `je` and `jne`.
const ZERO_TESTS: [u8; 2] = [4, 5];
/// How far back an equal comparison is looked for.
const MAX_DISTANCE: usize = 8;

/// What the code after an instruction needs.
#[derive(Clone, Copy)]
struct Needs {
    live: Places,
    /// Whether the zero flag is the only one that it can read.
    only_zero: bool,
}

/// The last instructions of some code become this one.
struct Folded {
    rule: &'static str,
    count: usize,
    inst: Instruction,
}

pub fn fold(code: &mut Code) {
    for insts in &mut code.insts {
        drop_repeated_comparisons(insts, code.tally);
    }
    let liveness = sweep(code);
    for &block in &liveness.order {
        let tests_zero =
            matches!(code.blocks[block].end, End::Branch(test) if ZERO_TESTS.contains(&test));
        let only_zero = tests_zero && !liveness.beyond(code, block).contains(Place::FLAGS);
        let needs = Needs { live: liveness.at_end(code, block), only_zero };
        fold_block(&mut code.insts[block], needs, &mut code.reader, code.tally);
    }
}

/// Cranelift compares again for each conditional move, and for the branch after them.
fn drop_repeated_comparisons(insts: &mut Vec<Inst>, tally: &mut Tally) {
    let is_repeat = |earlier: &[Inst], inst: &Inst| {
        let disturbs =
            |other: &&Inst| other.effect.writes.meets(inst.effect.reads | inst.effect.writes);
        let latest = earlier.iter().rev().take(MAX_DISTANCE).find(disturbs);
        latest.is_some_and(|latest| latest.decoded == inst.decoded)
    };
    for inst in std::mem::replace(insts, Vec::with_capacity(insts.len())) {
        let compares = matches!(inst.decoded.mnemonic(), Mnemonic::Cmp | Mnemonic::Test);
        if compares && memory_operand(&inst.decoded).is_none() && is_repeat(insts, &inst) {
            tally.add("dropped a repeated comparison");
        } else {
            insts.push(inst);
        }
    }
}

/// Goes from the last instruction to the first, and tries each result again.
fn fold_block(insts: &mut Vec<Inst>, mut needs: Needs, reader: &mut Reader, tally: &mut Tally) {
    let mut done = Vec::with_capacity(insts.len());
    while let Some(last) = insts.last() {
        let folded = rule_for(insts, needs).and_then(|Folded { rule, count, inst }| {
            let taken = &insts[insts.len() - count..];
            let made =
                taken.iter().all(Inst::is_plain).then(|| reader.make(&inst, last.line()))??;
            tally.add(rule);
            Some((count, made))
        });
        if let Some((count, made)) = folded {
            insts.truncate(insts.len() - count);
            insts.push(made);
            continue;
        }
        let live = last.effect.live_before(needs.live);
        let only_zero = needs.only_zero && !last.effect.reads.contains(Place::FLAGS);
        needs = Needs { live, only_zero };
        done.extend(insts.pop());
    }
    insts.extend(done.into_iter().rev());
}

fn rule_for(insts: &[Inst], needs: Needs) -> Option<Folded> {
    let back = |count: usize| Some(&insts[insts.len().checked_sub(count)?].decoded);
    let of = |rule, count, inst: Option<Instruction>| Some(Folded { rule, count, inst: inst? });
    let last = back(1)?;
    of("folded an increment", 1, increment(last, needs))
        .or_else(|| of("folded a test", 2, untested(back(2)?, last, needs)))
        .or_else(|| of("folded a load", 2, loading(back(2)?, last, needs)))
        .or_else(|| of("folded an update", 3, updating(back(3)?, back(2)?, last, needs)))
}

/// `add $1, a` is `inc a`, except for the carry.
fn increment(add: &Instruction, needs: Needs) -> Option<Instruction> {
    let opcode = match (add.code(), add.try_immediate(1).ok()? as i32) {
        (Opcode::Add_rm32_imm8 | Opcode::Add_rm32_imm32 | Opcode::Add_EAX_imm32, 1) => {
            Opcode::Inc_rm32
        }
        (Opcode::Add_rm32_imm8 | Opcode::Add_rm32_imm32 | Opcode::Add_EAX_imm32, -1) => {
            Opcode::Dec_rm32
        }
        _ => return None,
    };
    let spares_carry = needs.only_zero || !needs.live.contains(Place::FLAGS);
    let is_register = add.op0_kind() == OpKind::Register;
    (spares_carry && is_register).then(|| Instruction::with1(opcode, add.op0_register()).ok())?
}

/// `and b, a; test a, a` is the first alone. So is a sum, if only the zero flag is read.
fn untested(operation: &Instruction, test: &Instruction, needs: Needs) -> Option<Instruction> {
    let sets_same_flags = match operation.mnemonic() {
        Mnemonic::And | Mnemonic::Or | Mnemonic::Xor => true,
        Mnemonic::Add | Mnemonic::Sub | Mnemonic::Neg => needs.only_zero,
        _ => false,
    };
    (sets_same_flags && operation.op0_register() == tested(test)?).then_some(*operation)
}

/// `mov M, a; add a, b` is `add M, b`, and likewise for a comparison of `a`.
fn loading(load: &Instruction, user: &Instruction, needs: Needs) -> Option<Instruction> {
    let loaded = load.op0_register();
    if memory_operand(load) != Some(1) || needs.live.contains(Place::of(loaded)?) {
        return None;
    }
    let compared_with = match user.mnemonic() {
        _ if user.op0_register() != loaded => None,
        Mnemonic::Test => tested(user).map(|_| 0),
        Mnemonic::Cmp => user.try_immediate(1).ok().map(|constant| constant as i32),
        _ => None,
    };
    let (first, second) = (user.op0_register(), user.op1_register());
    match (load.code(), compared_with) {
        (Opcode::Mov_r32_rm32, Some(constant)) => {
            with_memory(Opcode::Cmp_rm32_imm32, load, constant)
        }
        // The sign of a byte is not that of its extension.
        (Opcode::Movzx_r32_rm8, Some(constant @ 0..=0xFF)) if needs.only_zero => {
            with_memory(Opcode::Cmp_rm8_imm8, load, constant)
        }
        _ if load.code() != Opcode::Mov_r32_rm32 || first == second => None,
        _ if !first.is_gpr32() || !second.is_gpr32() => None,
        _ if second == loaded => {
            Instruction::with2(Forms::of(user)?.from_memory, first, operand_of(load)).ok()
        }
        _ if first == loaded && user.mnemonic() == Mnemonic::Cmp => {
            Instruction::with2(Opcode::Cmp_rm32_r32, operand_of(load), second).ok()
        }
        _ => None,
    }
}

/// `mov M, a; add b, a; mov a, M` is `add b, M`.
fn updating(
    load: &Instruction,
    operation: &Instruction,
    store: &Instruction,
    needs: Needs,
) -> Option<Instruction> {
    let (loaded, place) = (load.op0_register(), Place::of(load.op0_register())?);
    let is_round_trip = (load.code(), store.code()) == (Opcode::Mov_r32_rm32, Opcode::Mov_rm32_r32)
        && (memory_operand(load), memory_operand(store)) == (Some(1), Some(0))
        && operand_of(load) == operand_of(store)
        && [operation.op0_register(), store.op1_register()] == [loaded; 2];
    let others = [load.memory_base(), load.memory_index(), operation.op1_register()];
    if !is_round_trip
        || needs.live.contains(place)
        || Places::of(&others).contains(place)
        || operation.mnemonic() == Mnemonic::Cmp
    {
        return None;
    }
    let forms = Forms::of(operation)?;
    match operation.op1_kind() {
        OpKind::Register => {
            Instruction::with2(forms.to_memory, operand_of(load), operation.op1_register()).ok()
        }
        _ => with_memory(forms.with_constant, load, operation.try_immediate(1).ok()? as i32),
    }
}

/// The register of `test a, a`.
fn tested(inst: &Instruction) -> Option<Register> {
    let is_it = inst.code() == Opcode::Test_rm32_r32 && inst.op0_register() == inst.op1_register();
    is_it.then_some(inst.op0_register())
}

fn with_memory(opcode: Opcode, access: &Instruction, constant: i32) -> Option<Instruction> {
    Instruction::with2(opcode, operand_of(access), constant).ok()
}
