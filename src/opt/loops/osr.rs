//! Operator strength reduction on the SSA graph (§10.3.3, Figures 10.14 and 10.15; Cooper, Simpson
//! and Vick, 2001).
//!
//! ```text
//! loop: i = phi(0, i + 1)    =>    loop: i = phi(0, i + 1)
//!       a = i * 4                        a = phi(0, a + 4)
//! ```
//!
//! Tarjan's algorithm yields the graph's components, operands first. A component made of phis and
//! additions of *region constants*, which are defined before its header, is an *induction
//! variable*. A product or sum of one with a region constant is a *candidate*. It becomes a clone
//! of that component, which steps by additions alone and is itself an induction variable, so
//! chains reduce link by link. `dead` removes the links that end up unused.
//!
//! **Why it is sound.** Each member of a clone stands beside its original, and equals
//! `original op c`. That is true of what enters at the phis, by construction, and each step keeps
//! it true: (x + k) × c = x × c + k × c, and (x + k) ± c = (x ± c) + k. Those hold modulo 2^32, so
//! wrapping does no harm, and none of the new operations can fault.
//!
//! **Why it ends.** Only the old code's registers are candidates, each once. `reduce` and `apply`
//! call each other only for a variable that was found earlier, and to a bounded depth.

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::FxHashMap;

use crate::analysis::{Defs, Loops};
use crate::ir::{Args, Block, Builder, Function, Inst, Op, Reg, Substitution, Value};
use crate::opt::Context;
use crate::support::components;
use crate::threshold::Threshold;

/// How many enclosing loops' variables one reduction may reduce in turn.
const MAX_DEPTH: u32 = 4;
/// The most operations in an induction variable, since each reduction copies them all.
const MAX_MEMBERS: Threshold = Threshold::new(32);

#[derive(Clone)]
struct Variable {
    header: Block,
    members: Vec<Member>,
}

/// One operation of an induction variable.
#[derive(Clone)]
struct Member {
    reg: Reg,
    /// The register of the old code beside whose definition it stands.
    anchor: Reg,
    kind: Kind,
    operands: Vec<Operand>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// Its operands follow the edges into its block.
    Phi,
    /// An addition or a subtraction.
    Update(Op),
}

#[derive(Clone, Copy)]
enum Operand {
    /// An index among the members of the same variable.
    Member(usize),
    RegionConstant(Value),
}

/// Which member of which variable a register is.
#[derive(Clone, Copy)]
struct Role {
    variable: usize,
    member: usize,
}

/// `iv op rc`.
#[derive(Clone, Copy)]
struct Candidate {
    op: Op,
    iv: Role,
    rc: Value,
}

struct Reducer<'a> {
    f: &'a mut Function,
    defs: Defs,
    loops: Loops,
    lines: SecondaryMap<Reg, u32>,
    variables: Vec<Variable>,
    roles: SecondaryMap<Reg, Option<Role>>,
    /// The clone that has been made for each `variable op rc`.
    reduced: FxHashMap<(Op, usize, Value), usize>,
    /// The variables that are new, and not yet in the code.
    clones: Vec<usize>,
    substitution: Substitution,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    let mut reducer = Reducer::new(f);
    for component in reducer.components() {
        let component: Vec<Reg> = component.into_iter().map(Reg::new).collect();
        reducer.process(&component, cx);
    }
    reducer.commit();
}

impl<'a> Reducer<'a> {
    fn new(f: &'a mut Function) -> Self {
        let mut lines = SecondaryMap::new();
        for inst in f.insts() {
            if let Some(dst) = inst.dst {
                lines[dst] = inst.line;
            }
        }
        Self {
            defs: Defs::new(f),
            loops: Loops::new(f),
            f,
            lines,
            variables: Vec::new(),
            roles: SecondaryMap::new(),
            reduced: FxHashMap::default(),
            clones: Vec::new(),
            substitution: Substitution::default(),
        }
    }

    /// The figure's DFS, over the indices of the registers.
    fn components(&self) -> Vec<Vec<usize>> {
        let f = &*self.f;
        let roots = f.blocks().flat_map(|block| f[block].defs()).map(Reg::index);
        components(f.reg_bound(), roots, |index| {
            let operands = self.defs.operands(f, Reg::new(index));
            operands.into_iter().filter_map(Value::reg).map(Reg::index)
        })
    }

    fn process(&mut self, component: &[Reg], cx: &mut Context) {
        if let Some(variable) = self.classify_iv(component) {
            self.add_variable(variable);
            return;
        }
        for &reg in component {
            if let Some(candidate) = self.as_candidate(reg) {
                self.replace(reg, candidate, cx);
            }
        }
    }

    /// The component as an induction variable, if it is one.
    fn classify_iv(&self, component: &[Reg]) -> Option<Variable> {
        if !(2..=MAX_MEMBERS.get()).contains(&component.len()) {
            return None;
        }
        let cfg = self.f.cfg();
        let blocks = component.iter().map(|&reg| self.defs.block(reg));
        let header = blocks.min_by_key(|&block| cfg.rank(block))?;
        let mut members = Vec::new();
        for &reg in component {
            members.push(self.as_member(reg, component, header)?);
        }
        Some(Variable { header, members })
    }

    /// `None` unless the register is a phi, or a member plus or minus a region constant.
    fn as_member(&self, reg: Reg, component: &[Reg], header: Block) -> Option<Member> {
        use Operand::RegionConstant;
        if !self.f.dominators().dominates(header, self.defs.block(reg)) {
            return None;
        }
        let mut operands = Vec::new();
        for value in self.defs.operands(self.f, reg) {
            operands.push(match component.iter().position(|&other| value == other.into()) {
                Some(index) => Operand::Member(index),
                None if self.is_region_constant(value, header) => RegionConstant(value),
                None => return None,
            });
        }
        let op = self.defs.inst(reg).map(|(op, ..)| op);
        let kind = match (op, &operands[..]) {
            (None, _) => Kind::Phi,
            (Some(op @ (Op::Add | Op::Sub)), [Operand::Member(_), RegionConstant(_)])
            | (Some(op @ Op::Add), [RegionConstant(_), Operand::Member(_)]) => Kind::Update(op),
            _ => return None,
        };
        Some(Member { reg, anchor: reg, kind, operands })
    }

    fn is_region_constant(&self, value: Value, header: Block) -> bool {
        let Value::Reg(reg) = value else { return true };
        self.f.dominators().strictly_dominates(self.defs.block(reg), header)
    }

    fn add_variable(&mut self, new: Variable) -> usize {
        let variable = self.variables.len();
        for (index, member) in new.members.iter().enumerate() {
            self.roles[member.reg] = Some(Role { variable, member: index });
        }
        self.variables.push(new);
        variable
    }

    /// `iv * rc`, `iv + rc` or `iv - rc`, inside the variable's loop.
    fn as_candidate(&self, reg: Reg) -> Option<Candidate> {
        let (op, a, b) = match self.defs.inst(reg)? {
            (Op::Shl, a, Value::Const(count)) => (Op::Mul, a, Value::Const(1 << (count & 31))),
            (op @ (Op::Mul | Op::Add | Op::Sub), a, b) => (op, a, b),
            _ => return None,
        };
        let is_in_loop = |candidate: &Candidate| {
            let id = self.loops.innermost(self.variables[candidate.iv.variable].header);
            id.is_some_and(|id| self.loops.contains(id, self.defs.block(reg)))
        };
        match self.candidate(op, a, b).filter(is_in_loop) {
            None if op.is_commutative() => self.candidate(op, b, a).filter(is_in_loop),
            found => found,
        }
    }

    /// `None` unless `iv` is a member of a variable for which `rc` is a region constant.
    fn candidate(&self, op: Op, iv: Value, rc: Value) -> Option<Candidate> {
        let iv = self.roles[iv.reg()?]?;
        let header = self.variables[iv.variable].header;
        self.is_region_constant(rc, header).then_some(Candidate { op, iv, rc })
    }

    fn replace(&mut self, reg: Reg, candidate: Candidate, cx: &mut Context) {
        let (op, line) = (candidate.op, self.lines[reg]);
        // Only products are charged to the budget.
        let members = self.variables[candidate.iv.variable].members.len();
        let growth = if op == Op::Mul { members } else { 0 };
        if !cx.afford(growth, line, "reduced") {
            return;
        }
        let role = self.reduce(candidate, MAX_DEPTH);
        self.substitution.replace(reg, self.value_of(role));
        self.roles[reg] = Some(role);
        cx.applied(line, format_args!("this `{op}` is now an induction variable of its own"));
    }

    /// The member that equals the candidate, in a clone of its variable.
    fn reduce(&mut self, Candidate { op, iv, rc }: Candidate, depth: u32) -> Role {
        if let Some(&variable) = self.reduced.get(&(op, iv.variable, rc)) {
            return Role { variable, ..iv };
        }
        let mut clone = self.variables[iv.variable].clone();
        for member in &mut clone.members {
            member.reg = self.f.new_reg();
            // A sum moves only the starting values; a product scales the steps too.
            if op != Op::Mul && member.kind != Kind::Phi {
                continue;
            }
            for operand in &mut member.operands {
                if let Operand::RegionConstant(value) = operand {
                    *value = self.apply(op, *value, rc, clone.header, depth);
                }
            }
        }
        let variable = self.add_variable(clone);
        self.clones.push(variable);
        self.reduced.insert((op, iv.variable, rc), variable);
        Role { variable, ..iv }
    }

    /// `value op rc`, ready before `header`. It may be an outer loop's variable reduced.
    fn apply(&mut self, op: Op, value: Value, rc: Value, header: Block, depth: u32) -> Value {
        if depth > 0
            && let Some(outer) = self.candidate(op, value, rc)
        {
            let role = self.reduce(outer, depth - 1);
            return self.value_of(role);
        }
        let block = self.f.dominators().idom(header).unwrap_or(header);
        let line = self.f[header].line();
        Builder { f: self.f, block, line }.binary(op, value, rc)
    }

    fn value_of(&self, role: Role) -> Value {
        self.variables[role.variable].members[role.member].reg.into()
    }

    /// Puts the clones into the code, and takes the candidates that they replace out.
    fn commit(mut self) {
        let mut updates_after: SecondaryMap<Reg, Vec<Inst>> = SecondaryMap::new();
        for &clone in &self.clones {
            let members = &self.variables[clone].members;
            let value = |operand: &Operand| match *operand {
                Operand::Member(index) => members[index].reg.into(),
                Operand::RegionConstant(value) => value,
            };
            for &Member { reg, anchor, kind, ref operands } in members {
                let args: Args = operands.iter().map(value).collect();
                match kind {
                    Kind::Phi => self.f.add_param(self.defs.block(anchor), reg, args),
                    Kind::Update(op) => {
                        let update = Inst::new(op, Some(reg), &args, self.lines[anchor]);
                        updates_after[anchor].push(update);
                    }
                }
            }
        }
        for block in self.f.block_list() {
            let insts = self.f.insts_mut(block);
            for inst in std::mem::take(insts) {
                let dst = inst.dst;
                insts.push(inst);
                if let Some(dst) = dst {
                    insts.append(&mut updates_after[dst]);
                }
            }
        }
        self.substitution.apply_and_remove(self.f);
    }
}
