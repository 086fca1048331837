//! Strip mining: puts loops that do a group of trips at a time ahead of a counted loop. The old
//! loop stays as the remainder loop, and does all the trips if a run-time test fails.
//!
//! As in `unroll`, a new loop runs to an end that is worked out from the span still to go.

use super::conditions::Conditions;
use crate::analysis::{LoopTest, Nest, SimpleLoop};
use crate::ir::{Block, BlockData, Builder, Cond, Edge, Exit, ExitKind, Function, Op, Reg, Value};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{GUARD_FAILS, add_guards, round_down};

const TOO_SHORT: f32 = 0.05;

pub struct Groups {
    pub cycle: SimpleLoop,
    test: LoopTest,
    own_blocks: Vec<Block>,
    is_entry_proven: bool,
    conditions: Conditions,
    /// The loop's registers that code after it reads.
    read_after: Vec<Reg>,
    /// Whether the old loop must do the last trip, because one of `read_after` is not loop-carried.
    keeps_last_trip: bool,
}

/// A new loop that lacks only its test.
pub struct GroupLoop {
    pub latch: Block,
    pub back: Edge,
    /// The value that the old loop would have tested on the group's first trip.
    pub tested: Value,
    /// The block that the loop exits to, which has no exit of its own yet.
    pub after: Block,
    /// The values for the old loop's parameters, in `after`.
    pub results: Vec<Value>,
}

impl Groups {
    /// `uses` counts the reads of a register in the whole function.
    pub fn new(nest: &Nest, conditions: Conditions, uses: impl Fn(Reg) -> u32) -> Self {
        let (f, cycle, test) = (nest.f, nest.outer().cycle, nest.outer().test.clone());
        let inside: Vec<Reg> = nest.blocks.iter().flat_map(|&block| f[block].uses()).collect();
        let leaving = &f[cycle.latch()].exit.edges[1 - test.stay].args;
        let is_read_after = |&reg: &Reg| {
            let count = inside.iter().filter(|&&other| other == reg).count();
            uses(reg) as usize > count || leaving.contains(&reg.into())
        };
        let read_after: Vec<Reg> =
            nest.blocks.iter().flat_map(|&block| f[block].defs()).filter(is_read_after).collect();
        Self {
            keeps_last_trip: read_after
                .iter()
                .any(|&reg| !f.edge(cycle.back_edge).args.contains(&reg.into())),
            read_after,
            is_entry_proven: test.entry_guard().is_proven(nest.values, cycle.preheader),
            own_blocks: nest.loops.own_blocks(cycle.id).to_vec(),
            cycle,
            test,
            conditions,
        }
    }

    pub fn tested(&self) -> Value {
        self.test.tested
    }

    /// Builds one loop for each count of lanes, from the greatest down. `make` gets a count, the
    /// block that is to enter the loop, and the values for the old loop's parameters there.
    pub fn build(
        &self,
        f: &mut Function,
        lane_counts: &[usize],
        cx: &Context,
        mut make: impl FnMut(&mut Function, usize, Block, &[Value]) -> GroupLoop,
    ) {
        let (test, line) = (&self.test, f[self.cycle.latch()].exit.line);
        let stride = |lanes: usize| lanes as i32 * test.step.abs();
        let mut values = f.edge(self.cycle.entry_edge()).args.to_vec();
        let (mut block, mut left) = self.add_guards(f, stride(lane_counts[lane_counts.len() - 1]));
        let mut end = test.base_value.unwrap_or_else(|| f.append_to(block).sum(&test.base));
        for &lanes in lane_counts {
            let out = &mut f.append_to(block);
            let covered = round_down(out, left, stride(lanes), cx);
            end = out.binary(if test.step > 0 { Op::Add } else { Op::Sub }, end, covered);
            left = out.binary(Op::Sub, left, covered);
            let join = self.new_block(f);
            f[join].params = f.new_params_like(self.cycle.header);
            if lane_counts.len() > 1 {
                let has_group = (Cond::NE, covered, Value::ZERO);
                block = add_guards(f, block, &[has_group], &Edge::new(join, &values), 0.25);
            }
            let made = make(f, lanes, block, &values);
            let span = (lanes as i32 - 1) * test.step;
            let last_tested = f.append_to(made.latch).binary(Op::Add, made.tested, span);
            let (goes_on, done) = ((Cond::NE, last_tested, end), Edge::new(made.after, &[]));
            f[made.latch].exit = Exit::branch(goes_on, made.back, done, line);
            f[made.after].exit = Exit::jump(Edge::new(join, &made.results), line);
            f.move_block_after(join, made.after);
            (block, values) = (join, f[join].params.iter().map(|&param| param.into()).collect());
        }
        self.rejoin(f, block, &values, end);
        f[test.block].exit.expect(test.stay, 0.6);
        self.own_blocks.iter().for_each(|&block| f[block].is_fallback = true);
    }

    /// Adds an empty block ahead of the old loop. The caller gives it its exit.
    pub fn new_block(&self, f: &mut Function) -> Block {
        let exit = Exit::leaving(ExitKind::Halt, &[], f[self.cycle.latch()].exit.line);
        f.add_block_before(self.cycle.header, BlockData::new(exit))
    }

    /// Returns the block that is reached if all the guards hold, and the span that groups may
    /// cover.
    fn add_guards(&self, f: &mut Function, least: i32) -> (Block, Value) {
        let (test, old_entry) = (&self.test, f.edge(self.cycle.entry_edge()).clone());
        let out = &mut f.append_to(self.cycle.preheader);
        let mut tests = Vec::new();
        // An equality test is exact however the span wraps.
        if !self.is_entry_proven && test.cond != Cond::NE {
            tests.push(test.entry_guard().build(out));
        }
        let (span, kept) = (out.sum(&test.span()), i32::from(self.keeps_last_trip));
        tests.push((Cond::GE, span, (least + kept).into()));
        let block = add_guards(f, self.cycle.preheader, &tests, &old_entry, TOO_SHORT);
        let tests = self.conditions.build(&mut f.append_to(block));
        let block = add_guards(f, block, &tests, &old_entry, GUARD_FAILS);
        (block, f.append_to(block).binary(Op::Sub, span, kept))
    }

    /// Enters the remainder loop if the old test says that trips are left. The loop-carried
    /// registers that later code reads are defined here too, and SSA form is repaired later.
    fn rejoin(&self, f: &mut Function, block: Block, values: &[Value], end: Value) {
        let mut exit = f[self.test.block].exit.clone();
        let again = Edge::new(self.cycle.header, values);
        let passed = std::mem::replace(&mut exit.edges[self.test.stay], again.clone()).args;
        if self.keeps_last_trip {
            f[block].exit = Exit::jump(again, exit.line);
            return;
        }
        let mut out = Builder { f, block, line: exit.line };
        for (name, &value) in passed.iter().zip(values) {
            if let Some(name) = name.reg().filter(|name| self.read_after.contains(name)) {
                out.assign(name, value);
            }
        }
        exit.args.iter_mut().filter(|arg| **arg == self.test.tested).for_each(|arg| *arg = end);
        exit.expect(self.test.stay, 0.7);
        f[block].exit = exit;
    }
}
