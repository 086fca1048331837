//! Chooses the values that are worth holding as host pointers. Any choice is correct: it only
//! offers candidates to [`Pointers`](crate::analysis::Pointers), which holds those that it proves
//! safe.
//!
//! An integer takes one instruction to become an address, and a pointer takes one to become an
//! integer. Most arithmetic reads only the lower half, and takes either.

use cranelift_entity::{EntityRef, SecondaryMap};

use super::inst::fits_12_bits;
use super::prepare::Analyses;
use super::registers::ARGUMENT_REGISTERS;
use crate::analysis::{Candidate, Candidates, Def, Step};
use crate::ir::{
    Block, ByteOrder, Domain, ExitKind, FuncId, Function, Inst, Machine, Op, Reg, Value, Width,
};
use crate::support::UnionFind;

/// A parameter arrives as a pointer if its function is at least this likely to need it so.
const LIKELY: f64 = 0.35;
/// The cost of a conversion for a call or an edge, which often takes the place of a move.
const PASSING: f64 = 0.5;

/// For each function: which of its parameters arrive as exact pointers.
pub type PointerParams = SecondaryMap<FuncId, Vec<bool>>;

/// How often a value is needed in each form, for one entry of its function.
#[derive(Clone, Copy, Default)]
struct Need {
    address: f64,
    integer: f64,
}

/// An argument of a call.
#[derive(Clone, Copy)]
struct Passing {
    reg: Reg,
    callee: FuncId,
    index: usize,
    frequency: f64,
    /// The caller's parameter that the argument is derived from.
    origin: Option<usize>,
}

impl Passing {
    fn is_pointer(&self, params: &PointerParams) -> bool {
        params[self.callee].get(self.index) == Some(&true)
    }
}

pub struct Demand {
    needs: SecondaryMap<Reg, Need>,
    /// Whether each value, perhaps plus a constant, is the base of an access.
    is_accessed: SecondaryMap<Reg, bool>,
    passings: Vec<Passing>,
    /// The needs of each parameter and of the values derived from it, not counting calls.
    params: Vec<Need>,
}

impl Demand {
    pub fn new(f: &Function, analyses: &Analyses, machine: &Machine) -> Self {
        let (needs, is_accessed) = (SecondaryMap::new(), SecondaryMap::new());
        let mut demand = Self { needs, is_accessed, passings: Vec::new(), params: Vec::new() };
        let cfg = f.cfg();
        for &block in cfg.rpo.iter().rev() {
            for inst in f[block].insts.iter().rev() {
                demand.note(inst, analyses, analyses.frequencies.block(block), machine);
            }
        }
        for &block in &cfg.rpo {
            demand.note_exit(f, analyses, block);
        }
        demand.note_parameters(f, analyses);
        demand
    }

    fn note(&mut self, inst: &Inst, analyses: &Analyses, frequency: f64, machine: &Machine) {
        if let Some(access) = inst.access() {
            let is_swapped = access.width == Width::Byte && machine.byte_order == ByteOrder::Big;
            if let Some(base) = access.base.reg().filter(|_| !is_swapped) {
                // A far offset takes an addition of its own, unless it can join another's.
                let is_sum = step_of(analyses, base).is_some_and(|(.., b)| b.reg().is_some());
                if fits_12_bits(access.offset) || is_sum {
                    self.needs[base].address += frequency;
                    self.is_accessed[base] = true;
                }
            }
            return;
        }
        match (inst.op, &inst.args[..]) {
            (Op::Add | Op::Sub, &[Value::Reg(from), Value::Const(_)]) => {
                self.is_accessed[from] |= inst.dst.is_some_and(|dst| self.is_accessed[dst]);
            }
            (Op::Call(callee), args) => {
                for (index, arg) in args.iter().enumerate() {
                    if let Value::Reg(reg) = *arg {
                        self.passings.push(Passing { reg, callee, index, frequency, origin: None });
                    }
                }
            }
            (Op::Add | Op::Sub | Op::Mul | Op::Div | Op::Mod | Op::Shl | Op::Sar | Op::Shr, _)
            | (Op::And, [_, Value::Const(0..)])
            | (Op::SignExtendByte | Op::SignExtendHalf | Op::HighMul, _)
            | (Op::RotateLeft | Op::ByteSwap | Op::CountOnes | Op::LeadingZeros, _)
            | (Op::CheckStack | Op::Prefetch(_), _) => {}
            _ => {
                for reg in inst.uses() {
                    self.needs[reg].integer += frequency;
                }
            }
        }
    }

    fn note_exit(&mut self, f: &Function, analyses: &Analyses, block: Block) {
        let exit = &f[block].exit;
        let compares = matches!(exit.kind, ExitKind::Branch(cond) if cond.domain == Domain::Signed);
        for (index, arg) in exit.args.iter().enumerate() {
            let Value::Reg(reg) = *arg else { continue };
            // Two pointers compare as they are.
            let share = match exit.args[exit.args.len() - 1 - index] {
                _ if !compares => 1.0,
                other if is_invariant(analyses, other, block) => 0.05,
                Value::Reg(other) if self.is_accessed[other] => 0.3,
                _ => 1.0,
            };
            self.needs[reg].integer += share * analyses.frequencies.block(block);
        }
    }

    /// Counts each argument as its callee wants it.
    fn with_passings(&self, params: &PointerParams) -> SecondaryMap<Reg, Need> {
        let mut needs = self.needs.clone();
        for passing in &self.passings {
            if passing.is_pointer(params) {
                needs[passing.reg].address += passing.frequency;
            } else {
                needs[passing.reg].integer += PASSING * passing.frequency;
            }
        }
        needs
    }

    /// Traces the needs back to the parameters, through the sums that would stay pointers.
    fn note_parameters(&mut self, f: &Function, analyses: &Analyses) {
        let mut origins: SecondaryMap<Reg, Option<usize>> = SecondaryMap::new();
        for (index, &param) in f.params().iter().enumerate() {
            origins[param] = Some(index);
            self.params.push(self.needs[param]);
        }
        for &from in &f.cfg().rpo {
            for inst in &f[from].insts {
                if let (Op::Add | Op::Sub, Some(dst), &[Value::Reg(start), by]) =
                    (inst.op, inst.dst, &inst.args[..])
                    && let Some(index) = origins[start]
                    && (by.constant().is_some() || self.is_accessed[start])
                {
                    origins[dst] = Some(index);
                    self.params[index].address += self.needs[dst].address;
                }
            }
            for edge in &f[from].exit.edges {
                for (arg, &param) in edge.args.iter().zip(&f[edge.to].params) {
                    if let Some(index) =
                        arg.reg().and_then(|reg| origins[reg]).filter(|_| self.is_accessed[param])
                    {
                        self.params[index].address += analyses.frequencies.block(from);
                    }
                }
            }
        }
        for passing in &mut self.passings {
            passing.origin = origins[passing.reg];
        }
    }

    /// Which parameters should arrive as pointers, given what is settled for the callees.
    pub fn pointer_params(
        &self,
        f: &Function,
        analyses: &Analyses,
        params: &PointerParams,
    ) -> Vec<bool> {
        let mut needs = self.params.clone();
        for passing in &self.passings {
            match passing.origin {
                Some(index) if passing.is_pointer(params) => {
                    needs[index].address += passing.frequency
                }
                Some(index) if f.params()[index] == passing.reg => {
                    needs[index].integer += PASSING * passing.frequency
                }
                _ => {}
            }
        }
        let label = analyses.table.map(|table| table.param);
        let wants_pointer = |(index, Need { address, integer }): (usize, Need)| {
            let is_free = index < ARGUMENT_REGISTERS && Some(index) != label;
            is_free && address >= LIKELY && address.min(1.0) >= integer.min(1.0)
        };
        needs.into_iter().enumerate().map(wants_pointer).collect()
    }

    /// Returns the parameters that arrive as pointers, and the sums and block parameters that pay.
    pub fn candidates(
        &self,
        f: &Function,
        analyses: &Analyses,
        own_params: &[bool],
        params: &PointerParams,
    ) -> Candidates {
        let mut chooser = Chooser {
            f,
            analyses,
            is_accessed: &self.is_accessed,
            needs: self.with_passings(params),
            candidates: Candidates::new(),
        };
        let offered = chooser.offer();
        for (&param, _) in f.params().iter().zip(own_params).filter(|(_, is_held)| **is_held) {
            chooser.candidates[param] = Some(Candidate::Parameter);
        }
        chooser.drop_losing_webs(&offered);
        chooser.candidates
    }
}

fn step_of(analyses: &Analyses, reg: Reg) -> Option<(Op, Value, Value)> {
    analyses.defs.inst(reg).filter(|(op, ..)| matches!(op, Op::Add | Op::Sub))
}

/// Whether it is a constant, or comes from outside the innermost loop around the block.
pub fn is_invariant(analyses: &Analyses, value: Value, block: Block) -> bool {
    let Value::Reg(reg) = value else { return true };
    let cycle = analyses.loops.innermost(block);
    cycle.is_some_and(|id| !analyses.loops.contains(id, analyses.defs.block(reg)))
}

/// A pointer that one value's pointer is made from, and how often.
struct Source {
    value: Value,
    frequency: f64,
    /// Whether the two are decided together, which they are within one loop.
    is_close: bool,
}

struct Chooser<'a> {
    f: &'a Function,
    analyses: &'a Analyses,
    is_accessed: &'a SecondaryMap<Reg, bool>,
    needs: SecondaryMap<Reg, Need>,
    candidates: Candidates,
}

impl Chooser<'_> {
    /// Works back from each address, through sums and block parameters.
    fn offer(&mut self) -> Vec<Reg> {
        let addresses = self.needs.iter().filter(|(_, need)| need.address > 0.0);
        let mut work: Vec<(Reg, bool)> = addresses.map(|(reg, _)| (reg, false)).collect();
        let mut offered = Vec::new();
        while let Some((reg, is_carried)) = work.pop() {
            if self.candidates[reg].is_some() {
                continue;
            }
            let candidate = match self.analyses.defs.get(reg) {
                Def::Param(_) if self.analyses.defs.block(reg) != self.f.entry() => {
                    Candidate::Parameter
                }
                Def::Inst(op @ (Op::Add | Op::Sub), a, b) => {
                    let is_reversed = op == Op::Add && self.prefers(b, a, reg, is_carried);
                    let (from, by) = if is_reversed { (b, a) } else { (a, b) };
                    Candidate::Step(Step { op, from, by })
                }
                _ => continue,
            };
            self.candidates[reg] = Some(candidate);
            offered.push(reg);
            let is_carried = is_carried || candidate == Candidate::Parameter;
            let sources = self.sources(reg).into_iter();
            work.extend(sources.filter_map(|source| Some((source.value.reg()?, is_carried))));
        }
        offered
    }

    /// Whether `b` is the better pointer in `sum = a + b`. A loop-carried sum is best derived from
    /// its value on the last trip, and any other sum from its loop-invariant operand.
    fn prefers(&self, b: Value, a: Value, sum: Reg, is_carried: bool) -> bool {
        let block = self.analyses.defs.block(sum);
        let rank = |value: Value| {
            let reg = value.reg()?;
            let stays = is_invariant(self.analyses, value, block);
            let is_scaled =
                matches!(self.analyses.defs.inst(reg), Some((Op::Shl | Op::Mul | Op::And, ..)));
            Some((self.is_accessed[reg], stays != is_carried, !is_scaled))
        };
        rank(b) > rank(a)
    }

    fn sources(&self, reg: Reg) -> Vec<Source> {
        let Analyses { loops, frequencies, defs, .. } = self.analyses;
        let block = defs.block(reg);
        let source = |value: Value, frequency| {
            let home = value.reg().map(|reg| defs.block(reg));
            let is_inside = |home| loops.innermost(block).is_none_or(|id| loops.contains(id, home));
            let is_close =
                home.is_some_and(|home| loops.depth(home) == loops.depth(block) && is_inside(home));
            Source { value, frequency, is_close }
        };
        match (self.candidates[reg], defs.get(reg)) {
            (Some(Candidate::Step(step)), _) => vec![source(step.from, frequencies.block(block))],
            (_, Def::Param(index)) => {
                let cfg = self.f.cfg();
                let edges = cfg.preds(block).iter();
                edges
                    .map(|&edge| source(self.f.edge(edge).args[index], frequencies.edge(edge)))
                    .collect()
            }
            _ => Vec::new(),
        }
    }

    /// A web of sums and parameters is held if that saves more conversions than it adds.
    fn drop_losing_webs(&mut self, offered: &[Reg]) {
        let frequency = |reg: Reg| self.analyses.frequencies.block(self.analyses.defs.block(reg));
        let mut is_offered = SecondaryMap::new();
        for &reg in offered {
            is_offered[reg] = true;
        }
        let mut webs = UnionFind::new(self.f.reg_bound());
        let mut costs: SecondaryMap<Reg, f64> = SecondaryMap::new();
        for &reg in offered {
            for source in self.sources(reg) {
                let Value::Reg(from) = source.value else { continue };
                let is_converted = self.needs[from].address > 0.0 && self.is_accessed[from];
                if is_offered[from] && source.is_close {
                    webs.unite(reg.index(), from.index());
                } else if is_offered[from] || self.candidates[from].is_none() && !is_converted {
                    let conversions = source.frequency.min(frequency(from));
                    costs[reg] += conversions;
                    self.needs[from].address += conversions;
                }
            }
        }
        self.count_integer_arguments();
        let mut balances = vec![0.0; self.f.reg_bound()];
        for &reg in offered {
            /// A tie goes to the integer, whatever the rounding.
            const MARGIN: f64 = 1.02;
            let (Need { address, integer }, most) = (self.needs[reg], frequency(reg));
            let cost = costs[reg] + integer.min(most);
            balances[webs.find(reg.index())] += address.min(most) - MARGIN * cost;
        }
        for &reg in offered {
            if balances[webs.find(reg.index())] <= 0.0 {
                self.candidates[reg] = None;
            }
        }
    }

    fn count_integer_arguments(&mut self) {
        for &from in &self.f.cfg().rpo {
            let frequency = self.analyses.frequencies.block(from);
            for edge in &self.f[from].exit.edges {
                for (arg, &param) in edge.args.iter().zip(&self.f[edge.to].params) {
                    if let Some(reg) = arg.reg().filter(|_| self.candidates[param].is_none()) {
                        self.needs[reg].integer += PASSING * frequency;
                    }
                }
            }
        }
    }
}
