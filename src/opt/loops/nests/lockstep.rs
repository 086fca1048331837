//! Whether consecutive trips of a nest's outer loop can go through its body together, as *lanes*.
//!
//! The body is cut into *sections*: regions with no loop, one entry and one exit. Within one, each
//! lane takes its own branches. Between them all lanes must go the same way, so a branch there may
//! not depend on a value that varies by lane.
//!
//! Lanes keep each trip's own order. So only a dependence between two trips of a group can be
//! broken, and it is kept if what the earlier trip does also comes earlier in the body.

use rustc_hash::FxHashSet;

use crate::analysis::{
    Condition, Dependence, Distance, Interval, Meeting, Nest, Postdominators, Refusal,
};
use crate::ir::{Block, Reg, Value};

pub struct Section {
    /// The blocks, in reverse postorder. Every path through them goes from the first to the last.
    pub blocks: Vec<Block>,
}

impl Section {
    pub fn first(&self) -> Block {
        self.blocks[0]
    }

    pub fn last(&self) -> Block {
        self.blocks[self.blocks.len() - 1]
    }
}

#[derive(Default)]
pub struct Lockstep {
    pub sections: Vec<Section>,
    varying: FxHashSet<Reg>,
    /// The step of each parameter of the outer loop, if that is a constant.
    pub steps: Vec<Option<i32>>,
}

impl Lockstep {
    pub fn new(nest: &Nest, postdominators: &Postdominators) -> Result<Self, Refusal> {
        let (f, mut found) = (nest.f, Self::default());
        for &block in &nest.blocks {
            if found.section_of(block).is_none() {
                found.sections.push(section_from(nest, postdominators, block));
            }
        }
        let params = &f[nest.outer().cycle.header].params;
        found.steps =
            params.iter().map(|&param| nest.course(param)?.steps[0].as_constant()).collect();
        found.varying.extend(params);
        while found.spread(nest) {}
        let latch = nest.outer().cycle.latch();
        let mut shared = found.sections.iter().map(Section::last).filter(|&last| last != latch);
        if shared.any(|last| f[last].exit.args.iter().any(|&arg| found.varies(arg))) {
            return Err("its trips do not all take the same way through its loops");
        }
        Ok(found)
    }

    pub fn varies(&self, value: impl Into<Value>) -> bool {
        value.into().reg().is_some_and(|reg| self.varying.contains(&reg))
    }

    pub fn section_of(&self, block: Block) -> Option<usize> {
        self.sections.iter().position(|section| section.blocks.contains(&block))
    }

    /// Marks the registers that depend on one that varies by lane. Returns whether any was new.
    fn spread(&mut self, nest: &Nest) -> bool {
        let (f, cfg, before) = (nest.f, nest.f.cfg(), self.varying.len());
        for &block in &nest.blocks {
            let is_first = self.sections.iter().any(|section| section.first() == block);
            for (index, &param) in f[block].params.iter().enumerate() {
                if !is_first
                    || cfg.preds(block).iter().any(|&edge| self.varies(f.edge(edge).args[index]))
                {
                    self.varying.insert(param);
                }
            }
            for inst in &f[block].insts {
                if inst.uses().any(|reg| self.varies(reg)) {
                    self.varying.extend(inst.dst);
                }
            }
        }
        self.varying.len() > before
    }
}

fn section_from(nest: &Nest, postdominators: &Postdominators, first: Block) -> Section {
    let (f, cfg) = (nest.f, nest.f.cfg());
    let mut section = Section { blocks: vec![first] };
    loop {
        let fork = section.last();
        let is_latch = nest.levels.iter().any(|level| level.cycle.latch() == fork);
        let Some(join) = postdominators.immediate(fork).filter(|_| !is_latch) else {
            return section;
        };
        let mut region: Vec<Block> = Vec::new();
        for &block in &nest.blocks {
            let is_reached = |from: Block| from == fork || from != join && region.contains(&from);
            let reaching = cfg.preds(block).iter().filter(|edge| is_reached(edge.from)).count();
            if reaching == cfg.preds(block).len() {
                region.push(block);
            }
        }
        // The section cannot reach the join past a loop's header, or a block with another entry.
        let is_within = |block: &Block| {
            *block == join || f[*block].exit.targets().all(|to| region.contains(&to))
        };
        if region.last() != Some(&join) || !region.iter().chain([&fork]).all(is_within) {
            return section;
        }
        section.blocks.extend(region);
    }
}

/// The conditions that must hold for groups of `lanes` trips to keep every dependence.
pub fn conditions_for(nest: &Nest, lanes: usize) -> Result<Vec<Condition>, String> {
    let mut conditions = Vec::new();
    for dependence in nest.dependences() {
        let Dependence { first, second, .. } = dependence;
        let is_shared = |&level: &usize| {
            nest.is_inside(level, first.block) && nest.is_inside(level, second.block)
        };
        let shared: Vec<usize> = (1..nest.levels.len()).filter(is_shared).collect();
        let is_kept = match &dependence.meeting {
            Meeting::Never => true,
            Meeting::At(distances) => {
                keeps_order(distances, &shared, lanes, std::ptr::eq(first, second))
            }
            Meeting::Shifted { gap, step } => {
                let last_lane = lanes as i32 - 1;
                let broken =
                    Interval::new(-last_lane, if shared.is_empty() { -1 } else { last_lane });
                let window = broken.times(Interval::exactly(*step)).plus(dependence.clash());
                conditions.push(Condition::Outside(gap.clone(), window));
                true
            }
            Meeting::Unknown => false,
        };
        if !is_kept {
            return Err(format!("{dependence} on a nearby trip"));
        }
        conditions.extend(dependence.conditions);
    }
    Ok(conditions)
}

/// Whether lockstep keeps the order of a dependence with these distances. `shared` lists the inner
/// levels that enclose both references.
fn keeps_order(distances: &[Distance], shared: &[usize], lanes: usize, is_itself: bool) -> bool {
    let Distance::Exactly(trips) = distances[0] else { return false };
    if trips == 0 || trips.unsigned_abs() >= lanes as u64 {
        return true;
    }
    match shared.iter().map(|&level| distances[level]).find(|&it| it != Distance::Exactly(0)) {
        Some(Distance::Exactly(inner)) => inner.signum() == trips.signum(),
        Some(Distance::Any) => false,
        None => trips > 0 && !is_itself,
    }
}
