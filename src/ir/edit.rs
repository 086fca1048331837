//! Edits of the graph that many passes share.
//!
//! Copying blocks keeps their register names, which breaks SSA form. A pass makes all its copies,
//! then calls [`super::ssa::construct`] once to mend it.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::{
    Block, BlockData, Edge, EdgeId, Exit, ExitKind, Fault, FuncId, Function, Inst, Op, Reg, Value,
};

/// The copies of some blocks, by original.
pub struct Copies {
    map: FxHashMap<Block, Block>,
    /// The copy that is laid out last.
    pub last: Block,
}

impl Copies {
    /// The copy of `block`, or `block` itself if it was not copied.
    pub fn of(&self, block: Block) -> Block {
        self.map.get(&block).copied().unwrap_or(block)
    }
}

impl Function {
    /// Drops the blocks that the entry does not reach, and returns them.
    pub fn remove_unreachable(&mut self) -> Vec<BlockData> {
        let cfg = self.cfg();
        let lost: Vec<Block> = self.blocks().filter(|&block| !cfg.reaches(block)).collect();
        lost.into_iter().map(|block| self.remove_block(block)).collect()
    }

    /// Ends each block at its first call that never returns, and gives the lines of those calls.
    /// A tail call stays one, or a recursion that needs no stack would come to need it.
    pub fn cut_after_last_calls(&mut self, never_returns: impl Fn(FuncId) -> bool) -> Vec<u32> {
        let mut lines = Vec::new();
        for block in self.block_list() {
            let data = &self[block];
            let is_last = |inst: &Inst| inst.op.callee().is_some_and(&never_returns);
            let Some(last) = data.insts.iter().position(is_last) else { continue };
            let is_at_end = matches!(data.exit.kind, ExitKind::Return | ExitKind::Fault(_));
            if last + 1 < data.insts.len() || !is_at_end {
                let line = data.insts[last].line;
                self[block].insts.truncate(last + 1);
                self[block].exit = Exit::leaving(ExitKind::Fault(Fault::RanOff), &[], line);
                lines.push(line);
            }
        }
        lines
    }

    /// For when the passes are over, in code whose final memory no operation prints.
    pub fn remove_listing_of_memory(&mut self) {
        for block in self.block_list() {
            self.insts_mut(block).retain(|inst| inst.op != Op::ListMemory);
        }
    }

    /// An empty block that jumps along `edge`, laid out just before its target.
    pub fn add_landing(&mut self, edge: Edge, line: u32) -> Block {
        let to = edge.to;
        let data = BlockData { cold: self[to].cold, ..BlockData::new(Exit::jump(edge, line)) };
        self.add_block_before(to, data)
    }

    /// Puts an empty block on an edge.
    pub fn split_edge(&mut self, id: EdgeId) -> Block {
        let (edge, line) = (self.edge(id).clone(), self[id.from].exit.line);
        let probability = edge.probability;
        let middle = self.add_landing(edge, line);
        *self.edge_mut(id) = Edge { probability, ..Edge::new(middle, &[]) };
        middle
    }

    /// Routes `edges`, which share a target, through one new block.
    pub fn merge_edges(&mut self, edges: &[EdgeId]) -> Block {
        if let &[only] = edges {
            return self.split_edge(only);
        }
        let to = self.edge(edges[0]).to;
        let params = self.new_params_like(to);
        let args: Vec<Value> = params.iter().map(|&param| param.into()).collect();
        let middle = self.add_landing(Edge::new(to, &args), self[edges[0].from].exit.line);
        self[middle].params = params;
        for &edge in edges {
            self.edge_mut(edge).to = middle;
        }
        middle
    }

    /// Makes a preheader or a latch, which is a fallback if its loop is.
    pub fn merge_loop_edges(&mut self, header: Block, edges: &[EdgeId]) {
        let added = self.merge_edges(edges);
        self[added].is_fallback = self[header].is_fallback;
    }

    /// A new version of each of a block's parameters.
    pub fn new_params_like(&mut self, block: Block) -> Vec<Reg> {
        self[block].params.clone().into_iter().map(|param| self.new_version(param)).collect()
    }

    /// Moves the instructions from `at` on, and the exit, to a new block that `block` jumps to.
    pub fn split_block(&mut self, block: Block, at: usize) -> Block {
        let data = &mut self[block];
        let insts = data.insts.split_off(at);
        let rest = BlockData {
            insts,
            is_fallback: data.is_fallback,
            cold: data.cold,
            ..BlockData::new(data.exit.clone())
        };
        let line = rest.line();
        let rest = self.add_block_after(block, rest);
        self[block].exit = Exit::jump(Edge::new(rest, &[]), line);
        rest
    }

    /// Copies `blocks` to stand after `anchor`. Edges among them lead to the copies.
    pub fn copy_blocks(&mut self, blocks: &[Block], anchor: Block) -> Copies {
        let mut copies = Copies { map: FxHashMap::default(), last: anchor };
        for &block in blocks {
            copies.last =
                self.add_block_after(copies.last, BlockData { label: None, ..self[block].clone() });
            copies.map.insert(block, copies.last);
        }
        for &block in blocks {
            for edge in &mut self[copies.of(block)].exit.edges {
                edge.to = copies.of(edge.to);
            }
        }
        copies
    }

    /// Makes the edges from `from` to `old` lead to `new`, which takes the same arguments.
    pub fn redirect(&mut self, from: Block, old: Block, new: Block) {
        for edge in &mut self[from].exit.edges {
            if edge.to == old {
                edge.to = new;
            }
        }
    }

    /// Adds a parameter, with an argument for each of the block's predecessors, in their order.
    pub fn add_param(&mut self, block: Block, param: Reg, args: impl IntoIterator<Item = Value>) {
        self.contents_mut(block).params.push(param);
        for (edge, arg) in self.cfg().preds(block).iter().zip(args) {
            self.contents_mut(edge.from).exit.edges[edge.index].args.push(arg);
        }
    }

    /// Removes each parameter that `keep` refuses, and the arguments for it. The entry's stay.
    pub fn retain_params(&mut self, keep: impl Fn(Reg) -> bool) {
        let cfg = self.cfg();
        for &block in &cfg.rpo[1..] {
            if self[block].params.iter().all(|&param| keep(param)) {
                continue;
            }
            let kept: Vec<bool> = self[block].params.iter().map(|&param| keep(param)).collect();
            self.contents_mut(block).params.retain(|&param| keep(param));
            for edge in cfg.preds(block) {
                let mut kept = kept.iter();
                self.contents_mut(edge.from).exit.edges[edge.index]
                    .args
                    .retain(|_| kept.next() == Some(&true));
            }
        }
    }

    /// Removes instructions that have no effect and feed nothing but each other in a line. It
    /// tidies up after a pass; cycles and branches are the business of `dead`.
    pub fn sweep_unused(&mut self) {
        self.sweep(SecondaryMap::with_default(true));
    }

    /// Like [`Self::sweep_unused`], but only for `freed` and for what they alone were using.
    pub fn sweep_from(&mut self, freed: impl IntoIterator<Item = Reg>) {
        let mut suspects = SecondaryMap::new();
        for reg in freed {
            suspects[reg] = true;
        }
        if !suspects.is_empty() {
            self.sweep(suspects);
        }
    }

    fn sweep(&mut self, mut suspects: SecondaryMap<Reg, bool>) {
        let mut uses = self.use_counts();
        for &block in self.cfg().rpo.iter().rev() {
            let insts = self.insts_mut(block);
            insts.reverse();
            insts.retain(|inst| {
                let unused = inst.dst.is_some_and(|dst| suspects[dst] && uses[dst] == 0)
                    && !inst.op.has_effect();
                if unused {
                    for reg in inst.uses() {
                        uses[reg] -= 1;
                        suspects[reg] = true;
                    }
                }
                !unused
            });
            insts.reverse();
        }
    }

    /// Removes the instructions with these indices.
    pub fn remove_insts(&mut self, block: Block, mut indices: Vec<usize>) {
        indices.sort_unstable();
        let mut next = 0..;
        self.insts_mut(block)
            .retain(|_| next.next().is_some_and(|at| indices.binary_search(&at).is_err()));
    }

    /// Changes the name of every register, where it is read and where it is written.
    pub fn rename_regs(&mut self, mut rename: impl FnMut(Reg) -> Reg) {
        for block in self.block_list() {
            self.contents_mut(block).rename_regs(&mut rename);
        }
    }

    /// Appends to the end of `block`, before its exit.
    pub fn append_to(&mut self, block: Block) -> Builder<'_> {
        let line = self[block].exit.line;
        Builder { f: self, block, line }
    }
}

impl BlockData {
    pub fn rename_regs(&mut self, mut rename: impl FnMut(Reg) -> Reg) {
        let results = self.insts.iter_mut().filter_map(|inst| inst.dst.as_mut());
        for reg in self.params.iter_mut().chain(results) {
            *reg = rename(*reg);
        }
        for value in self.values_mut() {
            if let Value::Reg(reg) = value {
                *reg = rename(*reg);
            }
        }
    }
}

/// Appends arithmetic to a block, leaving out what folds away.
pub struct Builder<'a> {
    pub f: &'a mut Function,
    pub block: Block,
    pub line: u32,
}

impl Builder<'_> {
    pub fn op(&mut self, op: Op, args: &[Value]) -> Value {
        op.simplify(args).unwrap_or_else(|| {
            let dst = self.f.new_reg_of_kind(op.gives_vector());
            self.f.insts_mut(self.block).push(Inst::new(op, Some(dst), args, self.line));
            dst.into()
        })
    }

    pub fn binary(&mut self, op: Op, a: impl Into<Value>, b: impl Into<Value>) -> Value {
        self.op(op, &[a.into(), b.into()])
    }

    pub fn assign(&mut self, dst: Reg, value: Value) {
        self.f.insts_mut(self.block).push(Inst::copy(dst, value, self.line));
    }

    pub fn effect(&mut self, op: Op, args: &[Value]) {
        self.f.insts_mut(self.block).push(Inst::new(op, None, args, self.line));
    }
}
