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
enum Use {
    Inst(Block, usize),
    Exit(Block),
    Argument(EdgeId, usize),
}

/// A level for each register, and the uses that have yet to see their operand's latest drop.
pub struct Propagation<'a> {
    f: &'a Function,
    levels: SecondaryMap<Reg, Level>,
    /// Each register's uses form a list, threaded backward through `watches`.
    last_watch: SecondaryMap<Reg, Option<u32>>,
    watches: Vec<(Use, Option<u32>)>,
    pending: Vec<Use>,
}

impl<'a> Propagation<'a> {
    pub fn new(f: &'a Function) -> Self {
        let mut levels = SecondaryMap::new();
        levels.resize(f.reg_bound());
        f.params().iter().for_each(|&param| levels[param] = Level::Bottom);
        Self {
            f,
            levels,
            last_watch: SecondaryMap::new(),
            watches: Vec::new(),
            pending: Vec::new(),
        }
    }

    /// Has `place` visited again whenever one of these values drops. This builds the SSA edges,
    /// but only from the registers that have somewhere left to drop to.
    fn watch(&mut self, values: &[Value], place: Use) {
        for reg in values
            .iter()
            .filter_map(|value| value.reg())
            .filter(|&reg| self.levels[reg] != Level::Bottom)
        {
            let earlier = self.last_watch[reg].replace(self.watches.len() as u32);
            self.watches.push((place, earlier));
        }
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
            let watches =
                std::iter::successors(self.last_watch[reg], |&at| self.watches[at as usize].1);
            self.pending.extend(watches.map(|at| self.watches[at as usize].0));
        }
    }

    /// The first visit of a block's instructions.
    pub fn enter_block(&mut self, block: Block) {
        for (index, inst) in self.f[block].insts.iter().enumerate() {
            self.watch(&inst.args, Use::Inst(block, index));
            self.visit_inst(inst);
        }
    }

    /// The first visit of an edge's arguments.
    pub fn enter_edge(&mut self, id: EdgeId) {
        for (position, &arg) in self.f.edge(id).args.iter().enumerate() {
            self.watch(&[arg], Use::Argument(id, position));
            self.visit_argument(id, position);
        }
    }

    /// Revisits the uses of what has dropped, until it comes to an exit or nothing is left.
    pub fn next_exit(&mut self) -> Option<Block> {
        loop {
            match self.pending.pop()? {
                Use::Inst(block, index) => self.visit_inst(&self.f[block].insts[index]),
                Use::Argument(edge, position) => self.visit_argument(edge, position),
                Use::Exit(block) => return Some(block),
            }
        }
    }

    fn visit_argument(&mut self, id: EdgeId, position: usize) {
        let edge = self.f.edge(id);
        self.lower(self.f[edge.to].params[position], self.level(edge.args[position]));
    }

    fn visit_inst(&mut self, inst: &Inst) {
        let Some(dst) = inst.dst else { return };
        if self.levels[dst] == Level::Bottom {
            return;
        }
        let levels: SmallVec<[Level; 2]> = inst.args.iter().map(|&arg| self.level(arg)).collect();
        let constant =
            |level: &Level| if let Level::Const(constant) = level { Some(*constant) } else { None };
        let absorbed = || {
            levels.iter().enumerate().find_map(|(at, level)| inst.op.absorb(at, constant(level)?))
        };
        // ⊤ × ⊥ waits, since the ⊤ may yet become 0.
        let level = if !inst.op.is_arithmetic() {
            Level::Bottom
        } else if levels.contains(&Level::Top) {
            Level::Top
        } else {
            let known: Option<SmallVec<[i32; 2]>> = levels.iter().map(constant).collect();
            known
                .map_or_else(absorbed, |known| inst.op.evaluate(&known))
                .map_or(Level::Bottom, Level::Const)
        };
        self.lower(dst, level);
    }

    pub fn finish(self) -> SecondaryMap<Reg, Level> {
        self.levels
    }
}

/// Wegman and Zadeck's propagation, in which values flow only along edges found executable.
pub fn propagate_conditionally(f: &Function) -> SecondaryMap<Reg, Level> {
    propagate_from(f, &[]).levels
}

pub struct Propagated {
    pub levels: SecondaryMap<Reg, Level>,
    pub reached: SecondaryMap<Block, bool>,
}

/// Likewise, for a call that passes these constants.
pub fn propagate_from(f: &Function, arguments: &[Option<i32>]) -> Propagated {
    let mut state = Propagation::new(f);
    for (&param, argument) in f.params().iter().zip(arguments) {
        state.levels[param] = argument.map_or(Level::Bottom, Level::Const);
    }
    let mut reached: SecondaryMap<Block, bool> = SecondaryMap::new();
    let mut executable: FxHashSet<EdgeId> = FxHashSet::default();
    let mut arrivals = vec![f.entry()];
    reached[f.entry()] = true;
    // What has dropped is followed up first, so that later blocks are entered with settled values.
    loop {
        let from = match state.next_exit() {
            Some(changed) => changed,
            None => {
                let Some(new) = arrivals.pop() else { break };
                state.enter_block(new);
                state.watch(&f[new].exit.args, Use::Exit(new));
                new
            }
        };
        for id in possible_edges(f, &state, from).map(|index| EdgeId { from, index }) {
            if executable.insert(id) {
                state.enter_edge(id);
                let to = f.edge(id).to;
                if !std::mem::replace(&mut reached[to], true) {
                    arrivals.push(to);
                }
            }
        }
    }
    Propagated { levels: state.finish(), reached }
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
        for (reg, line) in
            params.chain(f[block].insts.iter().filter_map(|inst| Some((inst.dst?, inst.line))))
        {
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
