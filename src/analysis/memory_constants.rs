//! Conditional constant propagation that follows constants through memory too.
//!
//! Besides a value for each register, it keeps for each block the cells at constant addresses that
//! hold constants on every executable way there. All three start as optimistic as can be and only
//! get worse, so it ends, and what is left holds of every run.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use crate::ir::{Args, Block, EdgeId, Function, Inst, Op, Reg, Value, Width};
use crate::threshold::Threshold;

const MAX_BLOCKS: Threshold = Threshold::new(2000);
const MAX_SWEEPS: Threshold = Threshold::new(24);
/// How many cells a block hands on to the next.
const MAX_CELLS: Threshold = Threshold::new(256);

/// Whole words, by address.
type Cells = BTreeMap<i32, i32>;

#[derive(Clone, Copy, Default, PartialEq)]
enum Known {
    #[default]
    Unreached,
    Constant(i32),
    Varying,
}

struct Propagation<'a> {
    f: &'a Function,
    registers: SecondaryMap<Reg, Known>,
    /// At the end of each block that has been reached.
    cells: SecondaryMap<Block, Option<Cells>>,
    executable: FxHashSet<EdgeId>,
    has_changed: bool,
}

/// The registers that are constant, in a function in SSA form. `None` if it is too large.
pub fn constants_through_memory(f: &Function) -> Option<Vec<(Reg, i32)>> {
    let cfg = f.cfg();
    if cfg.rpo.len() > MAX_BLOCKS.get() {
        return None;
    }
    let has_cycles = cfg.rpo.iter().any(|&block| cfg.is_cycle_entry(block));
    let mut state = Propagation {
        f,
        registers: SecondaryMap::new(),
        cells: SecondaryMap::new(),
        executable: FxHashSet::default(),
        has_changed: false,
    };
    for _ in 0..MAX_SWEEPS.get() {
        for &block in &cfg.rpo {
            state.visit(block);
        }
        if !std::mem::take(&mut state.has_changed) || !has_cycles {
            let constant = |(reg, _)| Some((reg, state.constant(Value::Reg(reg))?));
            return Some(state.registers.iter().filter_map(constant).collect());
        }
    }
    None
}

impl Propagation<'_> {
    fn constant(&self, value: Value) -> Option<i32> {
        match value.reg().map(|reg| self.registers[reg]) {
            Some(Known::Constant(constant)) => Some(constant),
            _ => value.constant(),
        }
    }

    /// Meets what is known of a register with one more value that it may have.
    fn lower(&mut self, reg: Reg, value: Option<i32>) {
        let met = match (self.registers[reg], value) {
            (Known::Unreached, Some(constant)) => Known::Constant(constant),
            (Known::Constant(old), Some(new)) if old == new => return,
            _ => Known::Varying,
        };
        self.has_changed |= std::mem::replace(&mut self.registers[reg], met) != met;
    }

    fn visit(&mut self, block: Block) {
        let f = self.f;
        let Some(mut cells) = self.arrive(block) else { return };
        for inst in &f[block].insts {
            let result = self.execute(inst, &mut cells);
            if let Some(dst) = inst.dst {
                self.lower(dst, result);
            }
        }
        while cells.len() > MAX_CELLS.get() {
            cells.pop_last();
        }
        if let Some(old) = &self.cells[block] {
            keep_common(&mut cells, old);
        }
        self.has_changed |= self.cells[block].as_ref() != Some(&cells);
        self.cells[block] = Some(cells);

        let exit = &f[block].exit;
        let tested: Args =
            exit.args.iter().map(|&arg| self.constant(arg).map_or(arg, Value::Const)).collect();
        for index in exit.decide(&tested).map_or(0..exit.edges.len(), |only| only..only + 1) {
            self.has_changed |= self.executable.insert(EdgeId { from: block, index });
        }
    }

    /// Sets the block's parameters, and gives the cells at its start, if anything reaches it.
    fn arrive(&mut self, block: Block) -> Option<Cells> {
        let f = self.f;
        let mut arriving = (block == f.entry()).then(Cells::new);
        for &edge in f.cfg().preds(block) {
            if !self.executable.contains(&edge) {
                continue;
            }
            for (&param, &arg) in f[block].params.iter().zip(&f.edge(edge).args) {
                self.lower(param, self.constant(arg));
            }
            let theirs = self.cells[edge.from].as_ref()?;
            keep_common(arriving.get_or_insert_with(|| theirs.clone()), theirs);
        }
        arriving
    }

    /// Gives the instruction's result, if that is a constant.
    fn execute(&self, inst: &Inst, cells: &mut Cells) -> Option<i32> {
        let address = |offset: i32| Some(self.constant(inst.args[0])?.wrapping_add(offset));
        match inst.op {
            Op::Load(Width::Word | Width::Cell, offset) => {
                return cells.get(&address(offset)?).copied();
            }
            Op::Store(width, offset) if let Some(address) = address(offset) => {
                let reach = if width == Width::Cell { 0 } else { Width::Word.bytes() - 1 };
                for distance in -reach..width.bytes() {
                    cells.remove(&address.wrapping_add(distance));
                }
                let is_whole = matches!(width, Width::Word | Width::Cell);
                cells.extend(
                    self.constant(inst.args[1]).filter(|_| is_whole).map(|it| (address, it)),
                );
            }
            _ if inst.may_write_memory() => cells.clear(),
            _ => {}
        }
        let operands: Option<SmallVec<[i32; 2]>> =
            inst.args.iter().map(|&arg| self.constant(arg)).collect();
        inst.op.evaluate(&operands?)
    }
}

fn keep_common(cells: &mut Cells, other: &Cells) {
    cells.retain(|address, value| other.get(address) == Some(value));
}
