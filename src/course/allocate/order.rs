//! List scheduling under a limit on registers: restores go early and constants go into stalls.
//!
//! The steps come in an order that fits. One may jump the queue only if those that it passes still
//! fit afterwards, so the step at the front can always go, and nothing gets stuck.

use std::cmp::Reverse;

use super::model::Model;
use super::steps::Step;
use crate::threshold::Threshold;

/// How many waiting steps are considered at once.
const WINDOW: Threshold = Threshold::new(14);

/// Returns the indices of the steps in their new order, and the cycles that this order takes.
pub fn order(model: &Model, steps: &[Step]) -> (Vec<usize>, u32) {
    let mut queue = Queue::new(model, steps);
    let (mut ordered, mut window, mut next) = (Vec::with_capacity(steps.len()), Vec::new(), 0);
    while ordered.len() < steps.len() {
        while window.len() < WINDOW.get() && next < steps.len() {
            window.push(next);
            next += 1;
        }
        let (place, cycle) = queue.best_of(&window);
        let step = window.remove(place);
        queue.issue(step, cycle);
        ordered.push(step);
    }
    (ordered, queue.end)
}

struct Queue<'a> {
    steps: &'a [Step],
    /// How many registers may be live while a step has jumped the queue.
    limit: isize,
    /// The longest path from each step to the end.
    heights: Vec<u32>,
    /// How many steps have yet to read each result.
    readers: Vec<u32>,
    /// How many of those readers are earlier in the window. Only `best_of` uses this.
    passed: Vec<u32>,
    issued: Vec<Option<u32>>,
    live: isize,
    now: u32,
    end: u32,
}

impl<'a> Queue<'a> {
    fn new(model: &Model, steps: &'a [Step]) -> Self {
        let mut heights: Vec<u32> = steps.iter().map(|step| step.latency).collect();
        let mut readers = vec![0; steps.len()];
        for (index, step) in steps.iter().enumerate().rev() {
            for &operand in &step.reads {
                readers[operand] += 1;
                heights[operand] = heights[operand].max(steps[operand].latency + heights[index]);
            }
            for &(earlier, delay) in &step.follows {
                heights[earlier] = heights[earlier].max(delay + heights[index]);
            }
        }
        Self {
            steps,
            // A pinned variable must get its own register back, which takes some slack.
            limit: (model.registers - usize::from(model.writes_pinned)) as isize,
            heights,
            readers,
            passed: vec![0; steps.len()],
            issued: vec![None; steps.len()],
            live: model.operations[0].pinned_before as isize,
            now: 0,
            end: 0,
        }
    }

    /// Returns the first cycle in which a step could issue, or `None` if it waits for an unissued
    /// step.
    fn earliest(&self, step: &Step) -> Option<u32> {
        let mut cycle = self.now;
        for &operand in &step.reads {
            cycle = cycle.max(self.issued[operand]? + self.steps[operand].latency);
        }
        for &(earlier, delay) in &step.follows {
            cycle = cycle.max(self.issued[earlier]? + delay);
        }
        Some(cycle)
    }

    /// The place in the window of the step to issue next, and its cycle.
    fn best_of(&mut self, window: &[usize]) -> (usize, u32) {
        let mut best = (u32::MAX, Reverse(0), 0);
        // These are the registers that would be live here if the window ran in order, and their
        // peak.
        let (mut live, mut peak) = (self.live, self.live);
        for (place, &index) in window.iter().enumerate() {
            let step = &self.steps[index];
            let (written, lasts) = (isize::from(step.has_result), self.readers[index] > 0);
            let (mut freed_now, mut freed_in_turn) = (0, 0);
            for &operand in &step.reads {
                self.passed[operand] += 1;
                freed_now += isize::from(self.readers[operand] == 1);
                freed_in_turn += isize::from(self.readers[operand] == self.passed[operand]);
            }
            let (growth, is_exit) =
                (written + step.pins - freed_now, index + 1 == self.steps.len());
            let may_go = place == 0 || !is_exit && (growth <= 0 || peak + growth <= self.limit);
            if may_go && let Some(cycle) = self.earliest(step) {
                best = best.min((cycle, Reverse(self.heights[index]), place));
            }
            live += step.pins - freed_in_turn;
            peak = peak.max(live + written);
            live += isize::from(lasts);
        }
        for &operand in window.iter().flat_map(|&index| &self.steps[index].reads) {
            self.passed[operand] = 0;
        }
        (best.2, best.0)
    }

    fn issue(&mut self, index: usize, cycle: u32) {
        let step = &self.steps[index];
        for &operand in &step.reads {
            self.readers[operand] -= 1;
            self.live -= isize::from(self.readers[operand] == 0);
        }
        self.live += step.pins + isize::from(self.readers[index] > 0);
        self.issued[index] = Some(cycle);
        (self.now, self.end) = (cycle + 1, self.end.max(cycle + step.latency));
    }
}
