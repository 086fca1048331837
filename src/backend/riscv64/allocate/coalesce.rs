//! Gives a block's parameter and an argument for it one name, if they are never live together.
//! They then share a register and a slot, and the edge needs no copy. The hottest edges go first.

use cranelift_entity::{EntityRef, SecondaryMap};
use smallvec::SmallVec;

use super::liveness::LiveIn;
use crate::backend::riscv64::procedure::Procedure;
use crate::backend::riscv64::registers::Reg;
use crate::support::UnionFind;

struct Copy {
    param: Reg,
    argument: Reg,
    frequency: f64,
}

/// Returns the name that each variable will have after coalescing.
pub fn shared_names(procedure: &Procedure, live_in: &LiveIn) -> Vec<Reg> {
    let mut copies = copies(procedure);
    if copies.is_empty() {
        return procedure.variables.keys().collect();
    }
    let mut interferences = interferences(procedure, live_in, &copies);
    copies.sort_by(|a, b| b.frequency.total_cmp(&a.frequency));
    let mut webs = UnionFind::new(procedure.variables.len());
    for copy in copies {
        let (a, b) = (webs.find(copy.param.index()), webs.find(copy.argument.index()));
        let (fewer, more) =
            if interferences[a].len() < interferences[b].len() { (a, b) } else { (b, a) };
        if a != b && interferences[fewer].iter().all(|other| webs.find(other.index()) != more) {
            webs.attach(fewer, more);
            let moved = std::mem::take(&mut interferences[fewer]);
            interferences[more].extend(moved);
        }
    }
    (0..procedure.variables.len()).map(|at| Reg::new(webs.find(at))).collect()
}

/// Leaves SSA form: afterwards a variable may have many definitions.
pub fn coalesce(procedure: &mut Procedure, live_in: &mut LiveIn) {
    let names = shared_names(procedure, live_in);
    let name = |reg: Reg| names[reg.index()];
    for (block, data) in &mut procedure.blocks {
        for reg in data.params.iter_mut().chain(&mut live_in[block]) {
            *reg = name(*reg);
        }
        for step in &mut data.steps {
            step.operation.rename(name);
        }
        data.exit.rename(name);
    }
}

/// Lists the copies on edges. A constant is left out, since it is better rematerialized than kept.
fn copies(procedure: &Procedure) -> Vec<Copy> {
    let mut found = Vec::new();
    for data in procedure.blocks.values().filter(|data| !data.arguments().is_empty()) {
        let params = &procedure.blocks[data.edges[0].to].params;
        for (&param, &argument) in params.iter().zip(data.arguments()) {
            if argument.is_variable() && procedure.variables[argument].constant.is_none() {
                found.push(Copy { param, argument, frequency: data.frequency });
            }
        }
    }
    found
}

/// Builds the interference graph: for each variable, those that are live where it is defined, or
/// the other way round. Only relatives are listed, which are the variables that a chain of copies
/// connects.
fn interferences(procedure: &Procedure, live_in: &LiveIn, copies: &[Copy]) -> Vec<Vec<Reg>> {
    let mut related = UnionFind::new(procedure.variables.len());
    for copy in copies {
        related.unite(copy.param.index(), copy.argument.index());
    }
    let mut live = LiveRelatives::default();
    for reg in copies.iter().flat_map(|copy| [copy.param, copy.argument]) {
        live.families[reg] = Some(Reg::new(related.find(reg.index())));
    }
    let mut interferences = vec![Vec::new(); procedure.variables.len()];
    let mut define = |live: &mut LiveRelatives, def: Reg| {
        for &other in live.remove(def) {
            interferences[def.index()].push(other);
            interferences[other.index()].push(def);
        }
    };
    for (block, data) in &procedure.blocks {
        for to in data.successors() {
            for &reg in &live_in[to][procedure.blocks[to].params.len()..] {
                live.insert(reg);
            }
        }
        for reg in data.exit.uses(procedure.link) {
            live.insert(reg);
        }
        for step in data.steps.iter().rev() {
            if let Some(def) = step.operation.def() {
                define(&mut live, def);
            }
            for reg in step.operation.uses() {
                live.insert(reg);
            }
        }
        // The parameters are all written at once, even those that nothing reads.
        for &param in &data.params {
            live.insert(param);
        }
        for &param in &data.params {
            define(&mut live, param);
        }
        for &reg in &live_in[block] {
            live.remove(reg);
        }
    }
    interferences
}

/// The live variables of each family of relatives.
#[derive(Default)]
struct LiveRelatives {
    families: SecondaryMap<Reg, Option<Reg>>,
    members: SecondaryMap<Reg, SmallVec<[Reg; 2]>>,
}

impl LiveRelatives {
    fn insert(&mut self, reg: Reg) {
        if let Some(family) = self.families[reg]
            && !self.members[family].contains(&reg)
        {
            self.members[family].push(reg);
        }
    }

    /// Returns the relatives that are still live.
    fn remove(&mut self, reg: Reg) -> &[Reg] {
        let Some(family) = self.families[reg] else { return &[] };
        self.members[family].retain(|member| *member != reg);
        &self.members[family]
    }
}
