//! The constant lattice, and what both sparse propagators do with it.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use crate::ir::{Args, Block, EdgeId, Function, Inst, Reg, Substitution, Value};
use crate::opt::Context;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Level {
    /// No value has been seen yet.
    #[default]
    Top,
    Const(i32),
    Bottom,
}

impl Level {
    fn meet(self, other: Self) -> Self {
        match (self, other) {
            (Self::Top, level) | (level, Self::Top) => level,
            _ if self == other => self,
            _ => Self::Bottom,
        }
    }
}

/// A place that reads a register.
#[derive(Clone, Copy)]
pub enum Use {
    Inst(Block, usize),
    Exit(Block),
    Argument(EdgeId, usize),
}

/// A level for each register, and the registers that have dropped since their uses were visited.
pub struct Propagation<'a> {
    f: &'a Function,
    levels: SecondaryMap<Reg, Level>,
    uses: SecondaryMap<Reg, SmallVec<[Use; 2]>>,
    dropped: Vec<Reg>,
}

impl<'a> Propagation<'a> {
    pub fn new(f: &'a Function) -> Self {
        let mut uses: SecondaryMap<Reg, SmallVec<[Use; 2]>> = SecondaryMap::new();
        for block in f.blocks() {
            for (index, inst) in f[block].insts.iter().enumerate() {
                inst.uses().for_each(|reg| uses[reg].push(Use::Inst(block, index)));
            }
            f[block].exit.args.iter().filter_map(|arg| arg.reg()).for_each(|reg| uses[reg].push(Use::Exit(block)));
            for (index, edge) in f[block].exit.edges.iter().enumerate() {
                for (position, reg) in edge.args.iter().enumerate().filter_map(|(at, arg)| Some((at, arg.reg()?))) {
                    uses[reg].push(Use::Argument(EdgeId { from: block, index }, position));
                }
            }
        }
        let mut levels = SecondaryMap::new();
        f.params().iter().for_each(|&param| levels[param] = Level::Bottom);
        Self { f, levels, uses, dropped: Vec::new() }
    }

    pub fn level(&self, value: Value) -> Level {
        match value {
            Value::Reg(reg) => self.levels[reg],
            Value::Const(constant) => Level::Const(constant),
        }
    }

    /// A register drops at most twice, which bounds the work by twice the number of uses.
    fn lower(&mut self, reg: Reg, level: Level) {
        let met = self.levels[reg].meet(level);
        if std::mem::replace(&mut self.levels[reg], met) != met {
            self.dropped.push(reg);
        }
    }

    /// The uses of some register that has dropped.
    pub fn next_uses(&mut self) -> Option<SmallVec<[Use; 2]>> {
        self.dropped.pop().map(|reg| self.uses[reg].clone())
    }

    pub fn visit_argument(&mut self, id: EdgeId, position: usize) {
        let edge = self.f.edge(id);
        self.lower(self.f[edge.to].params[position], self.level(edge.args[position]));
    }

    pub fn visit_inst(&mut self, inst: &Inst) {
        let Some(dst) = inst.dst else { return };
        let levels: SmallVec<[Level; 2]> = inst.args.iter().map(|&arg| self.level(arg)).collect();
        let constant = |level: &Level| if let Level::Const(constant) = level { Some(*constant) } else { None };
        let absorbed = || levels.iter().enumerate().find_map(|(at, level)| inst.op.absorb(at, constant(level)?));
        // ⊤ × ⊥ waits, since the ⊤ may yet become 0.
        let level = if !inst.op.is_arithmetic() {
            Level::Bottom
        } else if levels.contains(&Level::Top) {
            Level::Top
        } else {
            let known: Option<SmallVec<[i32; 2]>> = levels.iter().map(constant).collect();
            known.map_or_else(absorbed, |known| inst.op.evaluate(&known)).map_or(Level::Bottom, Level::Const)
        };
        self.lower(dst, level);
    }

    pub fn finish(self) -> SecondaryMap<Reg, Level> {
        self.levels
    }
}

/// Wegman and Zadeck's propagation, in which values flow only along edges found executable.
pub fn propagate_conditionally(f: &Function) -> SecondaryMap<Reg, Level> {
    let mut state = Propagation::new(f);
    let mut reached: SecondaryMap<Block, bool> = SecondaryMap::new();
    let mut executable: FxHashSet<EdgeId> = FxHashSet::default();
    let mut work: Vec<Use> = Vec::new();
    let mut arrivals = vec![f.entry()];
    loop {
        while let Some(block) = arrivals.pop() {
            if !std::mem::replace(&mut reached[block], true) {
                f[block].insts.iter().for_each(|inst| state.visit_inst(inst));
                work.push(Use::Exit(block));
            }
        }
        match work.pop() {
            Some(Use::Inst(block, index)) if reached[block] => state.visit_inst(&f[block].insts[index]),
            Some(Use::Argument(edge, position)) if executable.contains(&edge) => state.visit_argument(edge, position),
            Some(Use::Exit(from)) if reached[from] => {
                for index in possible_edges(f, &state, from) {
                    let id = EdgeId { from, index };
                    if executable.insert(id) {
                        (0..f.edge(id).args.len()).for_each(|position| state.visit_argument(id, position));
                        arrivals.push(f.edge(id).to);
                    }
                }
            }
            Some(_) => {}
            None => match state.next_uses() {
                Some(uses) => work.extend(uses),
                None => return state.finish(),
            },
        }
    }
}

fn possible_edges(f: &Function, state: &Propagation, block: Block) -> std::ops::Range<usize> {
    let exit = &f[block].exit;
    let known = exit.args.iter().map(|&arg| match state.level(arg) {
        Level::Top => None,
        Level::Const(constant) => Some(constant.into()),
        Level::Bottom => Some(arg),
    });
    match known.collect::<Option<Args>>() {
        None => 0..0,
        Some(args) => exit.decide(&args).map_or(0..exit.edges.len(), |index| index..index + 1),
    }
}

/// Replaces each constant register by its value, and returns how many branches that settles.
pub fn rewrite(f: &mut Function, levels: &SecondaryMap<Reg, Level>, cx: &mut Context) -> usize {
    let mut substitution = Substitution::default();
    for block in f.block_list() {
        let line = f[block].line();
        let params = f[block].params.iter().map(|&param| (param, line));
        for (reg, line) in params.chain(f[block].insts.iter().filter_map(|inst| Some((inst.dst?, inst.line)))) {
            if let Level::Const(constant) = levels[reg] {
                substitution.replace(reg, constant.into());
                cx.applied(line, format_args!("{} is always {constant}", f.show(reg)));
            }
        }
        f.insts_mut(block).retain(|inst| !inst.dst.is_some_and(|dst| substitution.replaces(dst)));
    }
    f.retain_params(|param| !substitution.replaces(param));
    substitution.apply(f);
    let mut settled = 0;
    for block in f.block_list() {
        if let Some(index) = f[block].exit.decide(&f[block].exit.args) {
            cx.applied(f[block].exit.line, format_args!("this branch always goes the same way"));
            f[block].exit.commit_to(index);
            settled += 1;
        }
    }
    settled
}
