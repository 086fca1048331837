//! Builds a region's dependence graph: which items must keep their order, and how far apart.

use cranelift_entity::EntityRef;

use super::accesses::Access;
use super::setting::Setting;
use super::traces::Item;
use crate::backend::riscv64::procedure::{Entry, Exit, Operation, Step};
use crate::backend::riscv64::registers::{RA, Reg, ZERO};
use crate::ir::{Cost, Work};
use crate::scheduling::{Graph, RegisterOrder};

/// Before allocation, `names` has the name that each variable will share.
pub fn dependences(setting: Setting, region: &[Item], names: Option<&[Reg]>) -> Graph {
    let mut builder = Builder {
        setting,
        names,
        graph: Graph::default(),
        costs: Vec::with_capacity(region.len()),
        registers: RegisterOrder::new(),
        accesses: Vec::new(),
        exits: Vec::new(),
        last_branch: None,
        last_storing_hammock: None,
        last_divisions: [None; 2],
    };
    for (node, item) in region.iter().enumerate() {
        builder.add(node, item);
    }
    builder.graph.measure_paths();
    builder.graph
}

struct Builder<'a> {
    setting: Setting<'a>,
    names: Option<&'a [Reg]>,
    graph: Graph,
    /// The cost of each node.
    costs: Vec<Cost>,
    registers: RegisterOrder<Reg>,
    accesses: Vec<Access>,
    /// The side exits and guards so far.
    exits: Vec<usize>,
    last_branch: Option<usize>,
    last_storing_hammock: Option<usize>,
    /// The latest float division, and the latest integer division.
    last_divisions: [Option<usize>; 2],
}

impl Builder<'_> {
    fn add(&mut self, node: usize, item: &Item) {
        let work = item.work(self.setting.procedure);
        let cost = self.cost(item, work);
        self.graph.add_node(cost.latency, cost.pipe.map(|pipe| pipe as usize));
        self.costs.push(cost);
        match (work, item) {
            (Work::Branch, _) => self.link_branch(node, item),
            (Work::Divide | Work::FloatDivide, _) => self.link_division(node, work),
            (_, Item::Step(step)) => self.link_access(node, step),
            _ => {}
        }
        self.link_registers(node, item, work);
    }

    fn cost(&self, item: &Item, work: Work) -> Cost {
        let cost = self.setting.core.cost(work);
        let is_slow = |reg: Reg| {
            let writer = self.registers.writer(&self.name(reg));
            writer.is_some_and(|it| self.costs[it].address_latency > self.costs[it].latency)
        };
        match (work, item.inst(self.setting.procedure)) {
            (Work::Arithmetic | Work::BitManipulation, Some(inst))
                if !is_slow(inst.rs1) && !is_slow(inst.rs2) =>
            {
                Cost { address_latency: cost.latency, ..cost }
            }
            _ => cost,
        }
    }

    /// Nothing moves down past a branch, a call or the end.
    fn link_branch(&mut self, node: usize, item: &Item) {
        for earlier in self.last_branch.replace(node).unwrap_or(0)..node {
            self.graph.link(earlier, node, 0);
        }
        match item {
            Item::Hammock(hammock) if hammock.stores => self.last_storing_hammock = Some(node),
            Item::Hammock(_) => {}
            _ => self.exits.push(node),
        }
    }

    /// A divider takes one division at a time, and is too slow for one to be speculated.
    fn link_division(&mut self, node: usize, work: Work) {
        if let Some(earlier) = self.last_divisions[usize::from(work == Work::Divide)].replace(node)
        {
            self.graph.link(earlier, node, self.costs[earlier].latency);
        }
        self.keep_after_exits_before(node, node);
    }

    fn link_access(&mut self, node: usize, step: &Step) {
        let Operation::Inst(inst) = step.operation else { return };
        let base_from = self.registers.writer(&self.name(inst.rs1));
        let Some(access) = Access::new(node, inst, base_from, step.cell) else { return };
        for earlier in self.accesses.iter().filter(|it| it.conflicts_with(&access, self.setting)) {
            self.graph.link(earlier.node, node, 0);
        }
        self.keep_after_exits_before(access.harmless_from(&self.accesses, self.setting), node);
        if let Some(branch) =
            if access.stores { self.last_branch } else { self.last_storing_hammock }
        {
            self.graph.link(branch, node, 0);
        }
        self.accesses.push(access);
    }

    fn keep_after_exits_before(&mut self, limit: usize, node: usize) {
        if let Some(&exit) = self.exits.iter().rfind(|&&exit| exit < limit) {
            self.graph.link(exit, node, 0);
        }
    }

    fn link_registers(&mut self, node: usize, item: &Item, work: Work) {
        let procedure = self.setting.procedure;
        if let Some(inst) = item.inst(procedure) {
            let is_late = matches!(work, Work::Arithmetic | Work::BitManipulation | Work::Branch);
            let is_late_too = is_late || matches!(work, Work::Store | Work::Load);
            for (reg, is_late) in [(inst.rs1, is_late), (inst.rs2, is_late_too)] {
                self.read(node, reg, |it| if is_late { it.latency } else { it.address_latency });
            }
        }
        for &reg in item.needs(self.setting.live_in) {
            self.read(node, reg, |_| 0);
        }
        // A call or an exit comes last anyway, and waits only for where it goes.
        match item {
            &Item::Exit(block) => match procedure.blocks[block].exit {
                Exit::Table(offset) => self.read(node, offset, |it| it.address_latency),
                Exit::Return(_) => self.read(node, RA, |it| it.address_latency),
                _ => {}
            },
            Item::Step(Step { operation: Operation::Call(call, _), .. }) => {
                if let Some(Entry::In(offset)) = call.entry {
                    self.read(node, offset, |it| it.address_latency);
                }
            }
            _ => {}
        }
        for reg in item.writes() {
            let name = self.name(reg);
            self.registers.write(&mut self.graph, node, name);
        }
    }

    fn read(&mut self, node: usize, reg: Reg, delay: impl Fn(Cost) -> u32) {
        if reg != ZERO {
            let name = self.name(reg);
            self.registers.read(&mut self.graph, node, name, |writer| delay(self.costs[writer]));
        }
    }

    fn name(&self, reg: Reg) -> Reg {
        self.names.map_or(reg, |names| names[reg.index()])
    }
}
