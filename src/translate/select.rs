//! Reshapes the IR until each instruction is one ILOC operation. Afterwards a constant operand
//! stands only where ILOC has an immediate, and every two-way branch tests one value against 0,
//! unless it is kept as the source spelt it.

use cranelift_entity::SecondaryMap;

use super::lift_body::code_test;
use super::repertoire::Repertoire;
use super::spelling::{KeptBranches, Spelling};
use crate::analysis::Loops;
use crate::iloc::{Arith, Cell, Dialect, Mode, Opcode, Relation};
use crate::ir::{
    Args, Block, Builder, Cond, Datum, Domain, ExitKind, Form, Function, Inst, Op, Reg, Truth,
    Value, Width,
};

pub const RELATIONS: [Relation; 6] =
    [Relation::Lt, Relation::Le, Relation::Eq, Relation::Ne, Relation::Ge, Relation::Gt];

pub fn select(
    f: &mut Function,
    repertoire: &Repertoire,
    truth: Truth,
    spelling: &Spelling,
) -> KeptBranches {
    if !repertoire.offer().calls {
        weigh_returns(f);
    }
    for block in f.block_list() {
        f.expand_switch(block, false);
    }
    let kept = spelling.kept_branches(f);
    for block in f.block_list() {
        let insts = std::mem::take(f.insts_mut(block));
        let mut selector = Selector { out: f.append_to(block), repertoire, truth };
        for inst in insts {
            selector.inst(inst);
        }
        if kept[block].is_none() {
            selector.exit();
        }
    }
    fuse_indexing(f, repertoire, spelling.is_wanted());
    kept
}

/// Without calls, a `jump` is how a subroutine returns, and most often to another trip of a loop.
fn weigh_returns(f: &mut Function) {
    let is_switch = |&block: &Block| matches!(f[block].exit.kind, ExitKind::Switch(_));
    let switches: Vec<Block> = f.blocks().filter(is_switch).collect();
    if switches.is_empty() {
        return;
    }
    let loops = Loops::new(f);
    for block in switches {
        let Some(around) = loops.innermost(block) else { continue };
        let (_default, cases) =
            f.contents_mut(block).exit.edges.split_last_mut().expect("it has one");
        for edge in cases {
            edge.probability.get_or_insert(if loops.contains(around, edge.to) { 1.0 } else { 0.1 });
        }
    }
}

pub fn cell_of(width: Width) -> Cell {
    if width == Width::Byte { Cell::Char } else { Cell::Word }
}

/// Returns the one operation that does `op` with a constant second operand, and whether the
/// constant appears among its operands.
pub fn immediate_form(op: Op, constant: i32, repertoire: &Repertoire) -> Option<(Opcode, bool)> {
    let framed = repertoire.dialect == Dialect::Framed;
    let form = match op {
        Op::Xor if framed && constant == -1 => (Opcode::Not, false),
        Op::Compare(cond, _) if framed => {
            let is_it = |&relation: &_| code_test(relation) == (cond, constant);
            (Opcode::Test(RELATIONS.into_iter().find(is_it)?), false)
        }
        Op::Compare(Cond::EQ, _) if constant == 0 => (Opcode::Not, false),
        _ => (Opcode::ArithI(op.arith()?), true),
    };
    repertoire.has(form.0).then_some(form)
}

/// Whether operand `index` of a selected instruction may stay a constant.
pub fn takes_constant(inst: &Inst, index: usize, repertoire: &Repertoire) -> bool {
    match (inst.op, inst.args[index]) {
        (Op::Copy | Op::WriteSpecial(_), _) => true,
        (Op::Output(width, _), _) => {
            let prefers_base =
                repertoire.dialect == Dialect::Rutgers && repertoire.has(Opcode::OutputAI);
            width == Width::Byte || !prefers_base
        }
        (op, Value::Const(constant)) => {
            index == 1 && immediate_form(op, constant, repertoire).is_some()
        }
        _ => false,
    }
}

struct Selector<'a> {
    out: Builder<'a>,
    repertoire: &'a Repertoire,
    truth: Truth,
}

impl Selector<'_> {
    fn push(&mut self, op: Op, dst: Option<Reg>, args: &[Value]) {
        self.out.f.insts_mut(self.out.block).push(Inst::new(op, dst, args, self.out.line));
    }

    fn temporary(&mut self, op: Op, a: Value, b: Value) -> Value {
        let dst = self.out.f.new_reg();
        self.inst(Inst::new(op, Some(dst), &[a, b], self.out.line));
        dst.into()
    }

    fn inst(&mut self, Inst { mut op, dst, mut args, line }: Inst) {
        self.out.line = line;
        match (op, &args[..]) {
            (Op::Compare(cond, truth), &[a @ Value::Const(_), b @ Value::Reg(_)]) => {
                (op, args) = (Op::Compare(cond.swapped(), truth), [b, a].into());
            }
            (_, [Value::Const(_), Value::Reg(_)]) if op.is_commutative() => args.reverse(),
            _ => {}
        }
        match (op, &args[..]) {
            (Op::Mod, &[a, b]) if !self.repertoire.has(Opcode::Arith(Arith::Mod)) => {
                let quotient = self.temporary(Op::Div, a, b);
                (op, args) = (Op::Sub, [a, self.temporary(Op::Mul, quotient, b)].into());
            }
            (Op::Compare(cond, truth), &[a, b])
                if cond.is_float() && cond != Cond::float(cond.relation) =>
            {
                let opposite = self.temporary(Op::Compare(cond.negated(), truth), a, b);
                (op, args) = (Op::Xor, [opposite, (-1).into()].into());
            }
            // A simulator that does not wrap does not mask a shift's count either.
            (Op::Shl | Op::Sar, &[_, count]) if !self.repertoire.offer().wrapping => {
                args[1] = self.out.binary(Op::And, count, 31);
            }
            (Op::Load(..) | Op::Store(..) | Op::Output(..), _) => self.address(&mut op, &mut args),
            _ => {}
        }
        self.push(op, dst, &args);
    }

    /// Every constant address shares one base, 0.
    fn address(&mut self, op: &mut Op, args: &mut Args) {
        let (is_output, indexed) = (matches!(op, Op::Output(..)), !self.repertoire.is_comp412);
        let names_address =
            is_output && takes_constant(&Inst::new(*op, None, args, 0), 0, self.repertoire);
        let Some(offset) = op.offset_mut() else { return };
        match args[0] {
            Value::Const(base) if indexed && !names_address => {
                (args[0], *offset) = (Value::ZERO, offset.wrapping_add(base))
            }
            Value::Reg(_) if indexed => {}
            base => args[0] = self.out.binary(Op::Add, base, std::mem::take(offset)),
        }
    }

    /// The result of this comparison, if the block makes it anyway.
    fn flag_for(&self, cond: Cond, a: Value, b: Value) -> Option<Value> {
        let (f, op) = (&self.out.f, Op::Compare(cond, self.truth));
        let mut insts = f[self.out.block].insts.iter().filter(|_| f.form == Form::Ssa);
        insts.rfind(|inst| inst.op == op && inst.args[..] == [a, b])?.dst.map(Value::Reg)
    }

    fn exit(&mut self) {
        let exit = &self.out.f[self.out.block].exit;
        let (ExitKind::Branch(cond), &[a, b]) = (&exit.kind, &exit.args[..]) else { return };
        let (cond, a, b) =
            if a.constant().is_some() { (cond.swapped(), b, a) } else { (*cond, a, b) };
        self.out.line = exit.line;
        let (when, tested) = match b {
            Value::ZERO if cond.is_equality() => (cond, a),
            _ if let Some(flag) = self.flag_for(cond, a, b) => (Cond::NE, flag),
            _ if let Some(flag) = self.flag_for(cond.negated(), a, b) => (Cond::EQ, flag),
            Value::Const(_) if cond.is_equality() => (cond, self.temporary(Op::Sub, a, b)),
            _ => {
                let negate = cond.is_float()
                    && (cond.domain == Domain::Unordered) != (cond.relation == Relation::Ne);
                let compare = Op::Compare(cond.negated_if(negate), self.truth);
                (Cond::NE.negated_if(negate), self.temporary(compare, a, b))
            }
        };
        let exit = &mut self.out.f.contents_mut(self.out.block).exit;
        (exit.kind, exit.args) = (ExitKind::Branch(when), [tested, Value::ZERO].into());
    }
}

/// Folds an `add` that serves one access into it, which makes that an indexed access.
/// With `keeps_source`, an `add` on a line of its own stays.
fn fuse_indexing(f: &mut Function, repertoire: &Repertoire, keeps_source: bool) {
    let uses = f.use_counts();
    let mut sums: SecondaryMap<Reg, Option<(Block, usize)>> = SecondaryMap::new();
    let in_ssa = f.form == Form::Ssa;
    for block in f.block_list() {
        let insts = f.insts_mut(block);
        let mut fused = vec![false; insts.len()];
        for at in 0..insts.len() {
            let (op, opcode) = match (insts[at].op, insts[at].dst, &insts[at].args[..]) {
                (Op::Add, Some(dst), [Value::Reg(_), Value::Reg(_)]) if uses[dst] == 1 => {
                    sums[dst] = Some((block, at));
                    continue;
                }
                (Op::Load(width, 0), ..) => {
                    (Op::LoadIndexed(width), Opcode::Load(cell_of(width), Mode::Offset))
                }
                (Op::Store(width, 0), ..) => {
                    (Op::StoreIndexed(width), Opcode::Store(cell_of(width), Mode::Offset))
                }
                _ => continue,
            };
            let sum = insts[at].args[0].reg().and_then(|base| sums[base]);
            if let Some((_, from)) =
                sum.filter(|&(home, from)| home == block && (in_ssa || from + 1 == at))
                && repertoire.has(opcode)
                && (!keeps_source || insts[from].line == insts[at].line)
            {
                let (base, index) = (insts[from].args[0], insts[from].args[1]);
                (insts[at].op, insts[at].args[0]) = (op, base);
                insts[at].args.push(index);
                fused[from] = true;
            }
        }
        let mut fused = fused.into_iter();
        insts.retain(|_| fused.next() == Some(false));
    }
}

/// The operation for an instruction whose operands are all registers.
pub fn register_form(op: Op, framed: bool) -> Opcode {
    use Opcode as O;
    match op {
        Op::Compare(cond, _) if cond.is_float() => O::Fcmp(cond.relation),
        Op::Compare(cond, _) => O::Cmp(cond.relation),
        Op::Order => O::Comp,
        Op::FloatOrder => O::Fcomp,
        Op::FloatAdd => O::Fadd,
        Op::FloatSub => O::Fsub,
        Op::FloatMul => O::Fmult,
        Op::FloatDiv => O::Fdiv,
        Op::IntToFloat => O::I2f,
        Op::FloatToInt => O::F2i,
        Op::SignExtendByte => O::C2i,
        Op::Read(Datum::Char) => O::Cread,
        Op::Read(_) => O::Read,
        Op::ReadInto(Datum::Int) => O::Iread,
        Op::ReadInto(Datum::Float) => O::Fread,
        Op::ReadInto(Datum::Char) => O::CreadToMemory,
        Op::Write(Datum::Int) if framed => O::Iwrite,
        Op::Write(Datum::Int) => O::Write,
        Op::Write(Datum::Char) => O::Cwrite,
        Op::Write(Datum::Float) => O::Fwrite,
        Op::WriteString => O::Swrite,
        Op::Malloc => O::Malloc,
        _ => O::Arith(op.arith().expect("only native code has the other operations")),
    }
}
