//! Algebraic simplification (§10.3.3): each instruction is rewritten by looking at those that feed
//! it.
//!
//! ```text
//! a = x + 4
//! b = a + 8       =>    c = load [x + 12]
//! c = load [b]
//! ```
//!
//! Multiplications stay as they are, for `reassociate` and `osr`; `shifts` lowers them late.
//!
//! **Why it is sound.** Each of the [`rules`] is an identity on all 32-bit values, which
//! `src/proofs/` has a solver check. In SSA form an operand of an operand still has its value, so
//! a rule may read it where the outer instruction stands.
//!
//! **Why it ends.** It makes one pass, with a bounded number of steps for each instruction. A rule
//! is used only if it frees as many instructions as it adds.

mod accesses;
mod matcher;
mod rules;
mod syntax;
#[cfg(test)]
mod tests;

use cranelift_entity::SecondaryMap;

use crate::analysis::Defs;
use crate::ir::{
    Args, Block, Cond, ExitKind, Function, Inst, Machine, Op, Reg, Substitution, Value, ssa,
};
use crate::opt::Context;
use crate::threshold::Threshold;
use matcher::{Bindings, Matcher};
use syntax::Term;

/// Each rule moves toward older values or simpler operations; this is only a backstop.
const MAX_STEPS: Threshold = Threshold::new(8);

type Test = (Cond, Value, Value);
/// What was done, for a remark.
type Step = &'static str;

const CONSTANT_LAST: Step = "the constant goes last";

pub fn run(f: &mut Function, cx: &mut Context) {
    let (changes, cfg) = (cx.changes, f.cfg());
    let mut rewriter = Rewriter {
        defs: Defs::default(),
        uses: f.use_counts(),
        substitution: Substitution::default(),
        block: f.entry(),
        line: 0,
        machine: cx.machine,
        f,
    };
    for &block in &cfg.rpo {
        rewriter.block = block;
        let insts = std::mem::take(rewriter.f.insts_mut(block));
        rewriter.f.insts_mut(block).reserve_exact(insts.len());
        for inst in insts {
            rewriter.rewrite_inst(inst, cx);
        }
        rewriter.rewrite_exit(cx);
    }
    if cx.changes > changes {
        f.sweep_unused();
    }
}

struct Rewriter<'a> {
    f: &'a mut Function,
    machine: &'a Machine,
    defs: Defs,
    /// They guide only what pays, so they need not be exact.
    uses: SecondaryMap<Reg, u32>,
    substitution: Substitution,
    /// Where new instructions go.
    block: Block,
    line: u32,
}

impl Rewriter<'_> {
    fn rewrite_inst(&mut self, mut inst: Inst, cx: &mut Context) {
        self.line = inst.line;
        self.substitution.resolve_all(&mut inst.args);
        let written = inst.op;
        for _ in 0..MAX_STEPS.get() {
            let Some(step) = self.improve(&mut inst) else { break };
            cx.applied(inst.line, format_args!("simplified this `{written}`: {step}"));
        }
        if let (Some(dst), Some(value)) = (inst.dst, inst.op.simplify(&inst.args)) {
            cx.applied(inst.line, format_args!("this `{written}` folds away"));
            self.substitution.replace(dst, value);
            if let Value::Reg(reg) = value {
                self.uses[reg] += self.uses[dst].saturating_sub(1);
            }
            return;
        }
        if inst.op == Op::CheckStack
            && let Value::Const(frame) = inst.args[0]
            && frame >= self.machine.memory.heap_end as i32
        {
            cx.applied(inst.line, "this frame cannot reach the heap");
            return;
        }
        self.push(inst);
    }

    fn rewrite_exit(&mut self, cx: &mut Context) {
        let block = self.block;
        self.line = self.f[block].exit.line;
        self.substitution.resolve_all(self.f.contents_mut(block).exit.values_mut());
        for _ in 0..MAX_STEPS.get() {
            let exit = &self.f[block].exit;
            let ExitKind::Branch(cond) = exit.kind else { break };
            let Some(((cond, a, b), step)) = self.better_test((cond, exit.args[0], exit.args[1]))
            else {
                break;
            };
            let exit = &mut self.f.contents_mut(block).exit;
            exit.kind = ExitKind::Branch(cond);
            exit.args = [a, b].into();
            cx.applied(self.line, format_args!("simplified this branch's condition: {step}"));
        }
        let exit = &self.f[block].exit;
        if let Some(index) = exit.decide(&exit.args) {
            cx.applied(self.line, "this branch always goes the same way");
            self.f[block].exit.commit_to(index);
        }
    }

    fn push(&mut self, inst: Inst) {
        self.defs.record(self.block, &inst);
        self.f.insts_mut(self.block).push(inst);
    }

    fn matcher(&self) -> Matcher<'_> {
        Matcher { defs: &self.defs, uses: &self.uses, machine: self.machine }
    }

    /// Applies one rule, if any fits.
    fn improve(&mut self, inst: &mut Inst) -> Option<Step> {
        if let Some(step) = accesses::improve(inst, &self.defs, self.machine) {
            return Some(step);
        }
        // An instruction with only constants is left to fold.
        if !inst.op.is_arithmetic() || inst.args.len() > 2 || inst.uses().next().is_none() {
            return None;
        }
        let (a, b) = (inst.args[0], inst.args[inst.args.len() - 1]);
        if let Op::Compare(cond, truth) = inst.op
            && let Some(((cond, a, b), step)) = self.better_test((cond, a, b))
        {
            inst.op = Op::Compare(cond, truth);
            inst.args = [a, b].into();
            return Some(step);
        }
        if inst.op.is_commutative() && a.constant().is_some() {
            inst.args.reverse();
            return Some(CONSTANT_LAST);
        }
        let (rule, bindings) = self.matcher().for_value(inst.op, a, b)?;
        (inst.op, inst.args) = self.build_root(&rule.result, &bindings);
        Some(rule.text)
    }

    fn better_test(&mut self, test: Test) -> Option<(Test, Step)> {
        if let Some(inner) = ssa::see_through(test, |reg| self.defs.inst(reg)) {
            return Some((inner, "it tests another comparison"));
        }
        if let (cond, a @ Value::Const(_), b @ Value::Reg(_)) = test {
            return Some(((cond.swapped(), b, a), CONSTANT_LAST));
        }
        let (rule, bindings) = self.matcher().for_test(test)?;
        match self.build_root(&rule.result, &bindings) {
            (Op::Compare(cond, _), args) => Some(((cond, args[0], args[1]), rule.text)),
            _ => unreachable!("a rule for a test gives a test"),
        }
    }

    /// The last operation of a rule's result, once its operands have been made.
    fn build_root(&mut self, term: &Term, bindings: &Bindings) -> (Op, Args) {
        let Term::Apply(operator, operands) = term else {
            let value = bindings.leaf(term).expect("the pattern binds each variable");
            return (Op::Copy, [value][..].into());
        };
        let args = operands.iter().map(|operand| self.build(operand, bindings)).collect();
        (bindings.op(*operator), args)
    }

    fn build(&mut self, term: &Term, bindings: &Bindings) -> Value {
        let (op, args) = self.build_root(term, bindings);
        if let Some(value) = op.simplify(&args) {
            return value;
        }
        let dst = self.f.new_reg();
        self.uses[dst] = 1;
        self.push(Inst { op, dst: Some(dst), args, line: self.line });
        dst.into()
    }
}
