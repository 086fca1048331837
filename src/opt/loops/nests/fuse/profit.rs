//! Whether fusing two loops would gain anything, and whether it would cost more elsewhere.

use super::super::jam::would_jam;
use super::super::planning::Analyses;
use super::super::vectorize::would_vectorize;
use crate::analysis::{Affine, LoopPressure, Nest, Refusal};
use crate::ir::Width;
use crate::opt::Context;
use crate::opt::shared::trips::Test;

/// The most operations in a new innermost loop.
const MAX_INNER: usize = 80;
/// Two streams share their cells if they start this many bytes apart, or fewer.
const NEAR: u32 = 64;

fn addresses<'a>(nest: &'a Nest) -> impl Iterator<Item = &'a Affine> {
    nest.references.iter().filter_map(|it| it.address.as_ref())
}

/// Whether the two loops touch about the same cell, or the same row, on corresponding trips.
pub fn share_cells(first: &Nest, second: &Nest) -> bool {
    let moves_with_all = |it: &&Affine| {
        it.moves_with(0) && it.levels().count() > usize::from(first.levels.len() > 1)
    };
    addresses(first).filter(moves_with_all).any(|a| {
        let is_near = |b: &Affine| {
            a.start.distance_from(&b.start).is_some_and(|gap| gap.unsigned_abs() <= NEAR)
        };
        addresses(second).any(|b| a.steps[0] == b.steps[0] && is_near(b))
    })
}

/// Refuses a fusion that would lose more than it gains. `tests` are the branches between the loops.
pub fn check_losses(
    analyses: &Analyses,
    nests: [&Nest; 2],
    tests: &[Test],
    cx: &Context,
) -> Result<(), Refusal> {
    let [first, second] = nests;
    let size: usize = nests.iter().map(|nest| nest.f.size_of(&nest.blocks)).sum();
    if !tests.iter().all(|&test| is_sure_to_hold(first, second, test)) {
        return Err("the next loop does not always follow it");
    } else if first.levels.len() == 1 && (size > MAX_INNER || !fits_in_registers(nests, cx)) {
        return Err("with the next loop, it would be too large");
    } else if first.levels.len() > 1
        && cx.machine.target.is_native
        && nests.iter().any(|nest| would_jam(analyses, nest, cx))
    {
        return Err("it or the next loop gains more from being jammed");
    }
    match nests.map(|nest| would_vectorize(analyses, nest, cx)) {
        [true, true] if straddles_stores(first, second) => {
            Err("a vector load would have to wait for two stores")
        }
        [a, b] if a != b => Err("of it and the next loop, only one can be vectorized"),
        _ => Ok(()),
    }
}

/// Whether a test between the loops always lets control through. The second loop's zero-trip test
/// does, since the first loop has made as many trips.
fn is_sure_to_hold(first: &Nest, second: &Nest, test: Test) -> bool {
    let (own, (_, a, b)) = (&second.outer().test, test);
    let ends = [own.base_value, Some(own.bound)];
    ends == [Some(a), Some(b)]
        || ends == [Some(b), Some(a)]
        || first.values.proves(test, first.outer().cycle.preheader)
}

/// Whether a vector load would span two recent stores, which defeats store-to-load forwarding.
fn straddles_stores(first: &Nest, second: &Nest) -> bool {
    let starts = |nest: &Nest, writes: bool| -> Vec<_> {
        let chosen = nest.references.iter().filter(|it| it.writes == writes);
        chosen.filter_map(|it| Some(it.address.clone()?.start)).collect()
    };
    let (stores, loads) = (starts(first, true), starts(second, false));
    let mut gaps =
        stores.iter().flat_map(|store| loads.iter().filter_map(|load| load.distance_from(store)));
    gaps.any(|gap| gap.unsigned_abs() <= 2 * NEAR && gap % Width::Vector.bytes() != 0)
}

fn fits_in_registers(nests: [&Nest; 2], cx: &Context) -> bool {
    const TEMPORARIES: usize = 3;
    let carried = nests.iter().map(|nest| nest.f[nest.outer().cycle.header].params.len()).sum();
    let addresses = nests.into_iter().flat_map(addresses);
    let pressure = LoopPressure::planned(carried, addresses, 1, cx.machine);
    pressure.room_in(cx.machine.registers()) >= Some(TEMPORARIES)
}
