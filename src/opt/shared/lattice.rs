//! The constant lattice, and what both sparse propagators do with it. `sscp` and `sccp` each say
//! why the result is sound.

use std::ops::Range;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use crate::ir::{Args, Block, EdgeId, Function, Inst, Reg, Substitution, Value};
use crate::opt::Context;

/// The book's Value(n).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Level {
    /// No value has been seen yet.
    #[default]
    Top,
    Const(i32),
    /// It may have more than one value.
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

    fn constant(self) -> Option<i32> {
        match self {
            Self::Const(constant) => Some(constant),
            Self::Top | Self::Bottom => None,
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

/// An edge of the SSA graph. Those out of one register form a list, threaded through one vector.
#[derive(Clone, Copy)]
struct SsaEdge {
    to: Use,
    next: Option<u32>,
}

/// A level for each register, and the uses that have yet to see their operand's latest drop.
pub struct Propagation<'a> {
    f: &'a Function,
    levels: SecondaryMap<Reg, Level>,
    first_ssa_edge: SecondaryMap<Reg, Option<u32>>,
    ssa_edges: Vec<SsaEdge>,
    ssa_worklist: Vec<Use>,
    /// The branches whose operands have dropped. Only the conditional form watches any.
    changed_exits: Vec<Block>,
}

impl<'a> Propagation<'a> {
    /// For a call that passes these constants. The other parameters may be anything.
    pub fn new(f: &'a Function, arguments: &[Option<i32>]) -> Self {
        let mut levels = SecondaryMap::new();
        levels.resize(f.reg_bound());
        for (index, &param) in f.params().iter().enumerate() {
            levels[param] = match arguments.get(index) {
                Some(&Some(constant)) => Level::Const(constant),
                _ => Level::Bottom,
            };
        }
        Self {
            f,
            levels,
            first_ssa_edge: SecondaryMap::new(),
            ssa_edges: Vec::new(),
            ssa_worklist: Vec::new(),
            changed_exits: Vec::new(),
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

    /// Revisits the uses of what has dropped, until nothing more drops.
    pub fn propagate(&mut self) {
        while let Some(place) = self.ssa_worklist.pop() {
            match place {
                Use::Inst(block, index) => self.visit_inst(&self.f[block].insts[index]),
                Use::Argument(edge, position) => self.visit_argument(edge, position),
                Use::Exit(block) => self.changed_exits.push(block),
            }
        }
    }

    pub fn finish(self) -> SecondaryMap<Reg, Level> {
        self.levels
    }

    /// Has `place` visited again whenever one of these values drops. This builds the SSA edges,
    /// but only from the registers that have somewhere left to drop to.
    fn watch(&mut self, values: &[Value], place: Use) {
        for reg in values.iter().filter_map(|value| value.reg()) {
            if self.levels[reg] != Level::Bottom {
                let index = self.ssa_edges.len() as u32;
                self.ssa_edges.push(SsaEdge { to: place, next: self.first_ssa_edge[reg] });
                self.first_ssa_edge[reg] = Some(index);
            }
        }
    }

    fn level(&self, value: Value) -> Level {
        match value {
            Value::Reg(reg) => self.levels[reg],
            Value::Const(constant) => Level::Const(constant),
        }
    }

    /// A register drops at most twice, which bounds the work by twice the number of uses.
    fn lower(&mut self, reg: Reg, level: Level) {
        let met = self.levels[reg].meet(level);
        if met == self.levels[reg] {
            return;
        }
        self.levels[reg] = met;
        let mut next = self.first_ssa_edge[reg];
        while let Some(index) = next {
            let edge = self.ssa_edges[index as usize];
            self.ssa_worklist.push(edge.to);
            next = edge.next;
        }
    }

    /// A phi meets its arguments one at a time.
    fn visit_argument(&mut self, id: EdgeId, position: usize) {
        let edge = self.f.edge(id);
        self.lower(self.f[edge.to].params[position], self.level(edge.args[position]));
    }

    fn visit_inst(&mut self, inst: &Inst) {
        if let Some(dst) = inst.dst
            && self.levels[dst] != Level::Bottom
        {
            self.lower(dst, self.evaluate(inst));
        }
    }

    /// An operation that would fault on its constants is ⊥, and so stays.
    fn evaluate(&self, inst: &Inst) -> Level {
        if !inst.op.is_arithmetic() {
            return Level::Bottom;
        }
        let levels = || inst.args.iter().map(|&arg| self.level(arg));
        // Even ⊤ × ⊥ waits, since the ⊤ may yet become 0.
        if levels().any(|level| level == Level::Top) {
            return Level::Top;
        }
        let constants: Option<SmallVec<[i32; 2]>> = levels().map(Level::constant).collect();
        let result = match constants {
            Some(constants) => inst.op.evaluate(&constants),
            // One constant may settle it, as in 0 × ⊥.
            None => {
                levels().enumerate().find_map(|(at, level)| inst.op.absorb(at, level.constant()?))
            }
        };
        result.map_or(Level::Bottom, Level::Const)
    }

    /// The indices of the edges that the levels let a block's exit take.
    fn possible_edges(&self, block: Block) -> Range<usize> {
        let exit = &self.f[block].exit;
        let mut args = Args::new();
        for &arg in &exit.args {
            match self.level(arg) {
                Level::Top => return 0..0,
                Level::Const(constant) => args.push(constant.into()),
                Level::Bottom => args.push(arg),
            }
        }
        match exit.decide(&args) {
            Some(index) => index..index + 1,
            None => 0..exit.edges.len(),
        }
    }
}

pub struct Propagated {
    pub levels: SecondaryMap<Reg, Level>,
    pub reached: SecondaryMap<Block, bool>,
}

/// Wegman and Zadeck's propagation, in which values flow only along edges found executable.
/// `arguments` has the constants, if any, that the function is called with.
pub fn propagate_conditionally(f: &Function, arguments: &[Option<i32>]) -> Propagated {
    let mut state = Propagation::new(f, arguments);
    let mut reached: SecondaryMap<Block, bool> = SecondaryMap::new();
    let mut executable: FxHashSet<EdgeId> = FxHashSet::default();
    let mut cfg_worklist = vec![f.entry()];
    reached[f.entry()] = true;
    loop {
        // What has dropped is followed up first, so that blocks are entered with settled values.
        state.propagate();
        let from = if let Some(block) = state.changed_exits.pop() {
            block
        } else if let Some(block) = cfg_worklist.pop() {
            state.enter_block(block);
            state.watch(&f[block].exit.args, Use::Exit(block));
            block
        } else {
            return Propagated { levels: state.finish(), reached };
        };
        for index in state.possible_edges(from) {
            let edge = EdgeId { from, index };
            if executable.insert(edge) {
                state.enter_edge(edge);
            }
            let to = f.edge(edge).to;
            if !reached[to] {
                reached[to] = true;
                cfg_worklist.push(to);
            }
        }
    }
}

/// Replaces each constant register by its value, and returns how many branches that settles.
pub fn rewrite(f: &mut Function, levels: &SecondaryMap<Reg, Level>, cx: &mut Context) -> usize {
    let mut substitution = Substitution::default();
    for block in f.block_list() {
        let data = &f[block];
        let params = data.params.iter().map(|&param| (param, data.line()));
        let results = data.insts.iter().filter_map(|inst| Some((inst.dst?, inst.line)));
        for (reg, line) in params.chain(results) {
            if let Level::Const(constant) = levels[reg] {
                substitution.replace(reg, constant.into());
                cx.applied(line, format_args!("{} is always {constant}", f.show(reg)));
            }
        }
        f.insts_mut(block).retain(|inst| !inst.dst.is_some_and(|dst| substitution.replaces(dst)));
    }
    substitution.apply_and_remove_params(f);

    let mut settled = 0;
    for block in f.block_list() {
        let exit = &f[block].exit;
        if let Some(index) = exit.decide(&exit.args) {
            cx.applied(exit.line, "this branch always goes the same way");
            f[block].exit.commit_to(index);
            settled += 1;
        }
    }
    settled
}
