//! A switch as two-way branches, for where there is no jump table.

use super::{Block, BlockData, Cond, Edge, Exit, ExitKind, Function};

impl Function {
    /// Builds a search tree that is balanced by probability. A case that outweighs those around
    /// it is tested first.
    pub fn expand_switch(&mut self, block: Block) {
        let ExitKind::Switch(cases) = self[block].exit.kind.clone() else { return };
        let Exit { args, mut edges, line, .. } = self[block].exit.clone();
        let default = edges.pop().expect("a switch has a default");
        let weight = |edge: &Edge| edge.probability.unwrap_or(1.0).max(1e-6);
        let mut arms: Vec<(i32, Edge)> = cases.iter().copied().zip(edges).collect();
        arms.sort_by_key(|arm| arm.0);
        let total = |arms: &[(i32, Edge)]| arms.iter().map(|arm| weight(&arm.1)).sum::<f32>();
        // Each item has the values that can still arrive, which may leave one case needing no test.
        let mut work = vec![(block, arms, (i64::from(i32::MIN), i64::from(i32::MAX)))];
        while let Some((at, mut arms, (low, high))) = work.pop() {
            let heaviest = (0..arms.len())
                .rev()
                .max_by(|&a, &b| weight(&arms[a].1).total_cmp(&weight(&arms[b].1)));
            let Some(heaviest) = heaviest.filter(|_| low < high) else {
                self[at].exit = Exit::jump(arms.pop().map_or(default.clone(), |arm| arm.1), line);
                continue;
            };
            let mut defer = |arms, bounds| {
                let next =
                    self.add_block_after(at, BlockData::new(Exit::jump(default.clone(), line)));
                work.push((next, arms, bounds));
                Edge::new(next, &[])
            };
            let whole = total(&arms) + default.probability.unwrap_or(0.1);
            let (test, share, yes, no) = if arms.len() <= 2
                || weight(&arms[heaviest].1) > 0.36 * whole
            {
                let (case, edge) = arms.remove(heaviest);
                let rest = (
                    low + i64::from(low == i64::from(case)),
                    high - i64::from(high == i64::from(case)),
                );
                ((Cond::EQ, case), weight(&edge), edge, defer(arms, rest))
            } else {
                let mut below = 0.0;
                let half = arms.iter().position(|arm| {
                    below += weight(&arm.1);
                    below - weight(&arm.1) / 2.0 > whole / 2.0
                });
                let upper = arms.split_off(half.unwrap_or(arms.len() / 2).clamp(1, arms.len() - 1));
                let pivot = i64::from(upper[0].0);
                (
                    (Cond::LT, upper[0].0),
                    total(&arms),
                    defer(arms, (low, pivot - 1)),
                    defer(upper, (pivot, high)),
                )
            };
            let mut exit = Exit::branch((test.0, args[0], test.1.into()), yes, no, line);
            exit.expect(0, share / whole);
            self[at].exit = exit;
        }
    }
}
