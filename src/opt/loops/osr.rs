//! Operator strength reduction on the SSA graph (§10.3.3; Cooper, Simpson and Vick, 2001).
//!
//! Tarjan's algorithm yields the graph's components, operands first. A component made of phis and
//! additions of region constants is an induction variable. A product or sum of one with a region
//! constant becomes a clone of that component, which steps by additions alone and is itself an
//! induction variable, so chains reduce link by link. Wrapping arithmetic keeps all of it exact.
//! `dead` removes the links that end up unused.

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::FxHashMap;

use crate::analysis::{Def, Defs, Loops};
use crate::ir::{Block, Builder, Function, Inst, Op, Reg, Substitution, Value};
use crate::opt::Context;
use crate::support::components;

/// How many enclosing loops' variables one reduction may reduce in turn.
const MAX_DEPTH: u32 = 4;
const MAX_MEMBERS: usize = 32;

/// One operation of an induction variable. Its operands are members, by index, or region constants.
#[derive(Clone)]
struct Member {
    reg: Reg,
    /// The register after whose definition it is placed.
    anchor: Reg,
    /// `None` for a phi, whose operands follow the edges into its block.
    op: Option<Op>,
    operands: Vec<Result<usize, Value>>,
}

#[derive(Clone)]
struct Variable {
    header: Block,
    members: Vec<Member>,
}

struct Reducer<'a> {
    f: &'a mut Function,
    defs: Defs,
    variables: Vec<Variable>,
    /// The variable and member that each register is.
    roles: SecondaryMap<Reg, Option<(usize, usize)>>,
    reduced: FxHashMap<(Op, usize, Value), usize>,
    /// The variables that are new, and not yet in the code.
    clones: Vec<usize>,
    substitution: Substitution,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    let (loops, defs) = (Loops::new(f), Defs::new(f));
    let mut lines: SecondaryMap<Reg, u32> = SecondaryMap::new();
    f.insts().for_each(|inst| inst.dst.into_iter().for_each(|dst| lines[dst] = inst.line));
    let roots: Vec<usize> = f.blocks().flat_map(|block| f[block].defs()).map(Reg::index).collect();
    let regs = |index| {
        operands(f, &defs, Reg::new(index))
            .into_iter()
            .filter_map(|value| Some(value.reg()?.index()))
    };
    let groups = components(f.reg_bound(), roots, regs);

    let (roles, reduced, substitution) = Default::default();
    let mut reducer = Reducer {
        f,
        defs,
        variables: Vec::new(),
        roles,
        reduced,
        clones: Vec::new(),
        substitution,
    };
    for group in groups {
        let group: Vec<Reg> = group.into_iter().map(Reg::new).collect();
        if group.len() > 1 && reducer.classify(&group) {
            continue;
        }
        for reg in group {
            let Some((op, (variable, member), constant)) = reducer.candidate(reg, &loops) else {
                continue;
            };
            if cx.afford(
                reducer.variables[variable].members.len() * usize::from(op == Op::Mul),
                lines[reg],
                "reduced",
            ) {
                let clone = reducer.reduce(op, variable, constant, MAX_DEPTH);
                reducer
                    .substitution
                    .replace(reg, reducer.variables[clone].members[member].reg.into());
                reducer.roles[reg] = Some((clone, member));
                cx.applied(
                    lines[reg],
                    format_args!("this `{op}` is now an induction variable of its own"),
                );
            }
        }
    }
    reducer.commit(&lines);
}

fn operands(f: &Function, defs: &Defs, reg: Reg) -> Vec<Value> {
    match defs.get(reg) {
        Def::Param(index) => {
            f.cfg().preds(defs.block(reg)).iter().map(|&edge| f.edge(edge).args[index]).collect()
        }
        Def::Inst(_, a, b) => vec![a, b],
        Def::Unknown => Vec::new(),
    }
}

impl Reducer<'_> {
    fn is_region_constant(&self, value: Value, header: Block) -> bool {
        value
            .reg()
            .is_none_or(|reg| self.f.dominators().strictly_dominates(self.defs.block(reg), header))
    }

    /// Records a component if it is an induction variable.
    fn classify(&mut self, group: &[Reg]) -> bool {
        let cfg = self.f.cfg();
        let blocks = group.iter().map(|&reg| self.defs.block(reg));
        let Some(header) = blocks
            .clone()
            .min_by_key(|&block| cfg.rank(block))
            .filter(|_| group.len() <= MAX_MEMBERS)
        else {
            return false;
        };
        let member = |&reg: &Reg| {
            let in_group =
                |value: Value| group.iter().position(|&other| value == other.into()).ok_or(value);
            let operands: Vec<_> =
                operands(self.f, &self.defs, reg).into_iter().map(in_group).collect();
            let op = match (self.defs.inst(reg), &operands[..]) {
                (None, _) => None,
                (Some((op @ (Op::Add | Op::Sub), ..)), [Ok(_), Err(_)])
                | (Some((op @ Op::Add, ..)), [Err(_), Ok(_)]) => Some(op),
                _ => return None,
            };
            let is_valid = operands.iter().all(|operand| {
                operand.err().is_none_or(|value| self.is_region_constant(value, header))
            });
            (is_valid && self.f.dominators().dominates(header, self.defs.block(reg)))
                .then_some(Member { reg, anchor: reg, op, operands })
        };
        let Some(members) = group.iter().map(member).collect() else { return false };
        self.add_variable(Variable { header, members });
        true
    }

    fn add_variable(&mut self, variable: Variable) -> usize {
        for (index, member) in variable.members.iter().enumerate() {
            self.roles[member.reg] = Some((self.variables.len(), index));
        }
        self.variables.push(variable);
        self.variables.len() - 1
    }

    /// `iv * c`, `iv + c` or `iv - c`, inside the variable's loop.
    fn candidate(&self, reg: Reg, loops: &Loops) -> Option<(Op, (usize, usize), Value)> {
        let (op, a, b) = match self.defs.inst(reg)? {
            (Op::Shl, a, Value::Const(count)) => (Op::Mul, a, Value::Const(1 << (count & 31))),
            (op @ (Op::Mul | Op::Add | Op::Sub), a, b) => (op, a, b),
            _ => return None,
        };
        [(a, b), (b, a)][..1 + usize::from(op.is_commutative())].iter().find_map(
            |&(variable, constant)| {
                let role = self.roles[variable.reg()?]?;
                let header = self.variables[role.0].header;
                let in_loop = loops
                    .innermost(header)
                    .is_some_and(|id| loops.contains(id, self.defs.block(reg)));
                (in_loop && self.is_region_constant(constant, header))
                    .then_some((op, role, constant))
            },
        )
    }

    /// The variable that is `variable op constant` at every member.
    fn reduce(&mut self, op: Op, variable: usize, constant: Value, depth: u32) -> usize {
        if let Some(&known) = self.reduced.get(&(op, variable, constant)) {
            return known;
        }
        let mut clone = self.variables[variable].clone();
        for member in &mut clone.members {
            member.reg = self.f.new_reg();
            // A sum moves only the starting values; a product scales the steps too.
            for operand in
                member.operands.iter_mut().filter(|_| op == Op::Mul || member.op.is_none())
            {
                *operand =
                    operand.map_err(|value| self.apply(op, value, constant, clone.header, depth));
            }
        }
        let clone = self.add_variable(clone);
        self.clones.push(clone);
        self.reduced.insert((op, variable, constant), clone);
        clone
    }

    /// `value op constant`, ready before `header`. It may be an outer loop's variable reduced.
    fn apply(&mut self, op: Op, value: Value, constant: Value, header: Block, depth: u32) -> Value {
        let role = value.reg().and_then(|reg| self.roles[reg]).filter(|_| depth > 0);
        if let Some((outer, member)) =
            role.filter(|role| self.is_region_constant(constant, self.variables[role.0].header))
        {
            let clone = self.reduce(op, outer, constant, depth - 1);
            return self.variables[clone].members[member].reg.into();
        }
        let block = self.f.dominators().idom(header).unwrap_or(header);
        Builder { line: self.f[header].line(), f: self.f, block }.binary(op, value, constant)
    }

    fn commit(mut self, lines: &SecondaryMap<Reg, u32>) {
        let (cfg, f) = (self.f.cfg(), self.f);
        let mut after: SecondaryMap<Reg, Vec<Inst>> = SecondaryMap::new();
        for members in self.clones.iter().map(|&clone| &self.variables[clone].members) {
            for Member { reg, anchor, op, operands } in members {
                let args: Vec<Value> = operands
                    .iter()
                    .map(|operand| {
                        operand.map_or_else(|value| value, |index| members[index].reg.into())
                    })
                    .collect();
                if let Some(op) = *op {
                    after[*anchor].push(Inst::new(op, Some(*reg), &args, lines[*anchor]));
                    continue;
                }
                let block = self.defs.block(*anchor);
                f.contents_mut(block).params.push(*reg);
                for (edge, arg) in cfg.preds(block).iter().zip(args) {
                    f.contents_mut(edge.from).exit.edges[edge.index].args.push(arg);
                }
            }
        }
        for block in f.block_list() {
            for inst in std::mem::take(f.insts_mut(block)) {
                let clones =
                    inst.dst.map(|dst| std::mem::take(&mut after[dst])).unwrap_or_default();
                let is_kept = !inst.dst.is_some_and(|dst| self.substitution.replaces(dst));
                f.insts_mut(block).extend(is_kept.then_some(inst).into_iter().chain(clones));
            }
        }
        self.substitution.apply(f);
    }
}
