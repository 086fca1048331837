//! Unroll-and-jam: several trips of an outer loop share one run of the loop inside it.
//!
//! What does not vary with the outer loop is then done once for all of them, and `forward` and
//! `promote` replace the other references that they share by registers.
//!
//! It is sound under the conditions of [`Lockstep`]. Within each section the trips run one after
//! another, so a value may pass from trip to trip if it stays within one section.

use rustc_hash::FxHashMap;

use super::conditions::Conditions;
use super::groups::{GroupLoop, Groups};
use super::lockstep::{Lockstep, Section, conditions_for};
use super::planning::{Analyses, plans};
use crate::analysis::{LoopPressure, Nest, Reference};
use crate::ir::{Block, Edge, Exit, Function, Inst, Op, Reg, Value};
use crate::opt::Context;
use crate::opt::shared::loop_edits::with_simple_loops;

const ACTION: &str = "jammed";
/// The most operations in the new inner loop.
const MAX_INNER: usize = 100;

struct Plan {
    groups: Groups,
    lockstep: Lockstep,
    lanes: usize,
    /// The blocks that every path through their section passes.
    certain: Vec<Block>,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        for plan in plans(f, loops, |id| loops.height(id) == 1, ACTION, cx, plan) {
            let line = f[plan.groups.cycle.latch()].exit.line;
            plan.groups
                .build(f, &[plan.lanes], cx, |f, _, from, values| jam(f, &plan, from, values));
            cx.applied(
                line,
                format_args!("{} trips of this loop now share the loop inside it", plan.lanes),
            );
        }
    });
}

pub fn would_jam(analyses: &Analyses, nest: &Nest, cx: &Context) -> bool {
    plan(analyses, nest, cx).is_ok()
}

fn plan(analyses: &Analyses, nest: &Nest, cx: &Context) -> Result<(Plan, usize), String> {
    let f = nest.f;
    let lockstep = Lockstep::new(nest, &analyses.postdominators)?;
    if !carries_within_sections(nest, &lockstep) {
        return Err("its inner loop needs a value from the trip before".into());
    } else if !shares_loads(nest) {
        return Err("its trips would share no load".into());
    }
    let mut chosen = Err("its inner loop is too large, or it has too few trips".to_owned());
    for lanes in [8, 4, 2].into_iter().filter(|&lanes| has_room(nest, &lockstep, lanes, cx)) {
        chosen = conditions_for(nest, lanes).map(|conditions| (lanes, conditions));
        if chosen.is_ok() {
            break;
        }
    }
    let (lanes, conditions) = chosen?;
    let conditions = Conditions::new(nest, conditions, 1, cx.machine)?;
    let growth = lanes * f.size_of(&nest.blocks) + conditions.size();
    let mut certain = Vec::new();
    for section in &lockstep.sections {
        certain.extend(
            section.blocks.iter().filter(|&&block| f.dominators().dominates(block, section.last())),
        );
    }
    Ok((Plan { groups: analyses.groups(nest, conditions), lockstep, lanes, certain }, growth))
}

/// Whether each value that one lane passes to the next is computed before that lane reads it.
fn carries_within_sections(nest: &Nest, lockstep: &Lockstep) -> bool {
    let (f, cycle) = (nest.f, nest.outer().cycle);
    let passed = f[cycle.header].params.iter().zip(&f.edge(cycle.back_edge).args);
    for ((&param, next), _) in passed.zip(&lockstep.steps).filter(|(_, step)| step.is_none()) {
        let Some(next) = next.reg().filter(|&next| !nest.is_invariant(next)) else { continue };
        let home = nest.values.defs.block(next);
        let is_too_soon = |&block: &Block| {
            lockstep.section_of(block) < lockstep.section_of(home)
                && f[block].uses().any(|reg| reg == param)
        };
        let is_in_inner_loop = nest.loops.innermost(home) != Some(cycle.id);
        let is_read_there = |block: &Block| {
            nest.loops.innermost(*block) != Some(cycle.id)
                && f[*block].uses().any(|reg| reg == param)
        };
        if f[cycle.header].params.contains(&next)
            || nest.blocks.iter().any(is_too_soon)
            || is_in_inner_loop && nest.blocks.iter().any(is_read_there)
        {
            return false;
        }
    }
    true
}

/// Whether an inner loop has a stream of loads that the next outer trip reads too, at the same
/// time.
fn shares_loads(nest: &Nest) -> bool {
    let is_stream = |it: &&Reference| {
        !it.writes && it.address.as_ref().is_some_and(|it| it.levels().any(|level| level > 0))
    };
    let streams = || nest.references.iter().filter(is_stream).filter_map(|it| it.address.as_ref());
    streams().any(|a| {
        let next_start = a.start.clone().plus(1, &a.steps[0]);
        streams().any(|b| b.steps == a.steps && b.start == next_start)
    })
}

fn has_room(nest: &Nest, lockstep: &Lockstep, lanes: usize, cx: &Context) -> bool {
    /// The registers for the counter, its bound, and two temporaries.
    const OVERHEAD: usize = 4;
    let mut fits = nest.outer().test.constant_trips().is_none_or(|trips| trips >= lanes as u64);
    for (index, level) in nest.levels.iter().enumerate().skip(1) {
        let carried =
            nest.f[level.cycle.header].params.iter().filter(|&&param| lockstep.varies(param));
        let inside = nest.references.iter().filter(|it| nest.is_inside(index, it.block));
        let addresses = inside.filter_map(|it| it.address.as_ref());
        let pressure = LoopPressure::planned(lanes * carried.count(), addresses, lanes, cx.machine);
        let room = pressure.room_in(cx.machine.registers());
        let size = nest.f.size_of(nest.loops.blocks(level.cycle.id));
        fits &= lanes * size <= MAX_INNER && room >= Some(OVERHEAD);
    }
    fits
}

/// What each register of the nest is called in each lane.
struct Names(Vec<FxHashMap<Reg, Value>>);

impl Names {
    fn of(&self, lane: usize, value: Value) -> Value {
        value.reg().and_then(|reg| self.0[lane].get(&reg).copied()).unwrap_or(value)
    }

    fn reg(&self, lane: usize, reg: Reg) -> Reg {
        self.of(lane, reg.into()).reg().expect("a definition keeps a register")
    }
}

fn name_lanes(f: &mut Function, plan: &Plan) -> Names {
    let cycle = plan.groups.cycle;
    let mut names = Names(vec![FxHashMap::default(); plan.lanes]);
    for &block in plan.lockstep.sections.iter().flat_map(|section| &section.blocks) {
        for reg in f[block].defs().collect::<Vec<_>>() {
            let is_shared = !plan.lockstep.varies(reg) && plan.certain.contains(&block);
            for lane in 0..plan.lanes {
                let is_made = is_shared && lane > 0;
                let name = if is_made { names.0[0][&reg] } else { f.new_version(reg).into() };
                names.0[lane].insert(reg, name);
            }
        }
    }
    for lane in 1..plan.lanes {
        let passed = f[cycle.header].params.iter().zip(&f.edge(cycle.back_edge).args);
        for ((&param, &next), _) in
            passed.zip(&plan.lockstep.steps).filter(|(_, step)| step.is_none())
        {
            let value = names.of(lane - 1, next);
            names.0[lane].insert(param, value);
        }
    }
    names
}

fn jam(f: &mut Function, plan: &Plan, from: Block, values: &[Value]) -> GroupLoop {
    let (cycle, last_lane, names) = (plan.groups.cycle, plan.lanes - 1, name_lanes(f, plan));
    let mut copies: Vec<FxHashMap<Block, Block>> = vec![FxHashMap::default(); plan.lanes];
    for section in &plan.lockstep.sections {
        for lane_copies in &mut copies {
            lane_copies
                .extend(section.blocks.iter().map(|&block| (block, plan.groups.new_block(f))));
        }
    }
    let (header, line) = (copies[0][&cycle.header], f[cycle.header].line());
    for (param, step) in f[cycle.header].params.clone().into_iter().zip(&plan.lockstep.steps) {
        f[header].params.push(names.reg(0, param));
        for (lane, step) in (1..plan.lanes).filter_map(|lane| Some((lane, (*step)?))) {
            let args = [names.of(0, param.into()), step.wrapping_mul(lane as i32).into()];
            f[header].insts.push(Inst::new(Op::Add, Some(names.reg(lane, param)), &args, line));
        }
    }
    let jammer = Jammer { plan, names: &names, copies: &copies };
    for section in &plan.lockstep.sections {
        (0..plan.lanes).for_each(|lane| jammer.copy_lane(f, section, lane));
        jammer.link(f, section);
    }
    f[from].exit = Exit::jump(Edge::new(header, values), line);
    let results: Vec<Value> =
        f.edge(cycle.back_edge).args.iter().map(|&next| names.of(last_lane, next)).collect();
    GroupLoop {
        latch: copies[last_lane][&cycle.latch()],
        back: Edge::new(header, &results),
        tested: names.of(0, plan.groups.tested()),
        after: plan.groups.new_block(f),
        results,
    }
}

struct Jammer<'a> {
    plan: &'a Plan,
    names: &'a Names,
    /// For each lane, its copy of each block.
    copies: &'a [FxHashMap<Block, Block>],
}

impl Jammer<'_> {
    fn copy_lane(&self, f: &mut Function, section: &Section, lane: usize) {
        for &block in &section.blocks {
            let (mut data, copy) = (f[block].clone(), self.copies[lane][&block]);
            let is_done =
                |dst: Reg| lane > 0 && self.names.reg(lane, dst) == self.names.reg(0, dst);
            data.insts.retain(|inst| !inst.dst.is_some_and(is_done));
            data.insts
                .iter_mut()
                .for_each(|inst| inst.dst = inst.dst.map(|dst| self.names.reg(lane, dst)));
            data.values_mut().for_each(|value| *value = self.names.of(lane, *value));
            f[copy].insts.extend(data.insts);
            if block != section.first() {
                f[copy].params =
                    data.params.iter().map(|&param| self.names.reg(lane, param)).collect();
            }
            if block != section.last() {
                data.exit.edges.iter_mut().for_each(|edge| edge.to = self.copies[lane][&edge.to]);
                f[copy].exit = data.exit;
            }
        }
    }

    /// Chains the lanes' copies of a section. The first copy takes the parameters of all the lanes,
    /// and the last passes the arguments of all.
    fn link(&self, f: &mut Function, section: &Section) {
        let (cycle, last_lane) = (self.plan.groups.cycle, self.plan.lanes - 1);
        let (first, last, mut exit) =
            (section.first(), section.last(), f[section.last()].exit.clone());
        let lanes_of =
            |param: Reg| 0..if self.plan.lockstep.varies(param) { self.plan.lanes } else { 1 };
        for param in f[first].params.clone().into_iter().filter(|_| first != cycle.header) {
            f[self.copies[0][&first]]
                .params
                .extend(lanes_of(param).map(|lane| self.names.reg(lane, param)));
        }
        for lane in 0..last_lane {
            f[self.copies[lane][&last]].exit =
                Exit::jump(Edge::new(self.copies[lane + 1][&first], &[]), exit.line);
        }
        if last == cycle.latch() {
            return;
        }
        exit.args.iter_mut().for_each(|arg| *arg = self.names.of(0, *arg));
        for edge in &mut exit.edges {
            let passed = std::mem::take(&mut edge.args).into_iter().zip(&f[edge.to].params);
            edge.args = passed
                .flat_map(|(arg, &param)| lanes_of(param).map(move |lane| self.names.of(lane, arg)))
                .collect();
            edge.to = self.copies[0][&edge.to];
        }
        f[self.copies[last_lane][&last]].exit = exit;
    }
}
