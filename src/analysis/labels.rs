//! Which procedures' labels are likely to reach a value.
//!
//! A label is followed through phis, arguments, results and memory. A cell is known by its constant
//! address, or else by its offset alone, as a field of a record is. Any address may alias any
//! other, so the answer is only a prediction, and whoever acts on it must test the label.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Def, Defs};
use crate::ir::{ExitKind, FuncId, Inst, Op, Program, Value, Width};
use crate::threshold::Threshold;

/// How many values one search visits.
const FUEL: Threshold = Threshold::new(60);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Cell {
    At(i32),
    Field(i32),
}

/// Where a value comes from.
#[derive(Default)]
struct Origins {
    labels: BTreeSet<i32>,
    /// For each load: its cell as closely as that is known, and as a field.
    loads: Vec<[Cell; 2]>,
}

pub struct LabelFlow<'p> {
    program: &'p Program,
    defs: FxHashMap<FuncId, Defs>,
    calls: FxHashMap<FuncId, Vec<(FuncId, &'p Inst)>>,
    stores: FxHashMap<Cell, Vec<(FuncId, Value)>>,
    /// What is stored in each cell that has been asked about.
    contents: FxHashMap<Cell, Origins>,
}

impl<'p> LabelFlow<'p> {
    /// Every function must be in SSA form.
    pub fn new(program: &'p Program) -> Self {
        let defs = program.map(|_, f| Defs::new(f)).into_iter().collect();
        let (calls, stores, contents) = Default::default();
        let mut flow = Self { program, defs, calls, stores, contents };
        for (id, f) in program.live_functions() {
            for inst in f.insts() {
                if let Op::Call(callee) = inst.op {
                    flow.calls.entry(callee).or_default().push((id, inst));
                } else if let (Op::Store(Width::Word, offset), &[base, value @ Value::Reg(_)]) =
                    (inst.op, &inst.args[..])
                {
                    let [exact, field] = flow.cells(id, base, offset);
                    flow.stores.entry(field).or_default().push((id, value));
                    if exact != field {
                        flow.stores.entry(exact).or_default().push((id, value));
                    }
                }
            }
        }
        flow
    }

    /// The labels that may reach a value, of those that `fits` accepts. A label that must be copied
    /// from one cell to another counts only if no other is found.
    pub fn reaching(
        &mut self,
        id: FuncId,
        value: Value,
        fits: impl Fn(i32) -> bool,
    ) -> BTreeSet<i32> {
        const MAX_LOADS_IN_A_ROW: usize = 2;
        let Origins { mut labels, mut loads } = self.trace(id, value);
        labels.retain(|&label| fits(label));
        for round in 0..MAX_LOADS_IN_A_ROW {
            if round > 0 && !labels.is_empty() {
                break;
            }
            let cells: FxHashSet<Cell> = (loads.drain(..))
                .map(|[exact, field]| if self.stores.contains_key(&exact) { exact } else { field })
                .collect();
            for cell in cells {
                let stored = self.contents_of(cell);
                labels.extend(stored.labels.iter().filter(|&&label| fits(label)));
                loads.extend(&stored.loads);
            }
        }
        labels
    }

    fn cells(&self, id: FuncId, base: Value, offset: i32) -> [Cell; 2] {
        let (base, more) = self.defs[&id].offset_form(base);
        let offset = offset.wrapping_add(more);
        let exact = base.constant().map(|base| Cell::At(base.wrapping_add(offset)));
        [exact.unwrap_or(Cell::Field(offset)), Cell::Field(offset)]
    }

    fn contents_of(&mut self, cell: Cell) -> &Origins {
        if !self.contents.contains_key(&cell) {
            let mut all = Origins::default();
            for &(id, value) in self.stores.get(&cell).into_iter().flatten() {
                let found = self.trace(id, value);
                all.labels.extend(found.labels);
                all.loads.extend(found.loads);
            }
            self.contents.insert(cell, all);
        }
        &self.contents[&cell]
    }

    fn trace(&self, id: FuncId, value: Value) -> Origins {
        let (mut origins, mut seen) = (Origins::default(), FxHashSet::default());
        let mut work = vec![(id, value)];
        while let Some((id, value)) = work.pop().filter(|_| seen.len() < FUEL.get()) {
            let Some(reg) = value.reg().filter(|&reg| seen.insert((id, reg))) else { continue };
            let (f, defs) = (&self.program.functions[id], &self.defs[&id]);
            match defs.get(reg) {
                Def::Inst(Op::Label, Value::Const(label), _) => _ = origins.labels.insert(label),
                Def::Inst(Op::Load(Width::Word, offset), base, _) => {
                    origins.loads.push(self.cells(id, base, offset))
                }
                Def::Inst(Op::Call(callee), ..) => {
                    let g = &self.program.functions[callee];
                    let exits = g.blocks().take(FUEL.get()).map(|block| &g[block].exit);
                    let returns = exits.filter(|exit| exit.kind == ExitKind::Return);
                    work.extend(
                        returns.flat_map(|exit| &exit.args).map(|&result| (callee, result)),
                    );
                }
                Def::Param(index) if defs.block(reg) == f.entry() => {
                    let calls = self.calls.get(&id).into_iter().flatten().take(FUEL.get());
                    work.extend(calls.map(|(caller, call)| (*caller, call.args[index])));
                }
                Def::Param(index) => {
                    let cfg = f.cfg();
                    let edges = cfg.preds(defs.block(reg)).iter().take(FUEL.get());
                    work.extend(edges.map(|&edge| (id, f.edge(edge).args[index])));
                }
                _ => {}
            }
        }
        origins
    }
}
