//! The passes of each level. A pass that has no use on a target does nothing there.

use super::{Pass, find};
use crate::opt::Effort;

/// How hard to optimize.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Level {
    /// No passes.
    O0,
    /// Quick cleanup.
    O1,
    /// Fast code, with modest growth.
    #[default]
    O2,
    /// Trades size for speed.
    O3,
    /// Trades speed for size.
    Os,
    /// Only the passes that the textbook describes.
    Book,
}

const O1: &str = "sccp peephole dvn dead clean unreachable shifts place-blocks";

const O2: &str = "
    mirror unreachable sccp subroutines sccp-memory peephole dvn
    peephole widen bits short-circuit clean switch params tailcall inline unreachable
    sccp peephole widen bits clean unreachable inline-small unreachable params
    sccp peephole clean rotate reassociate dvn forward-near peephole dead clean
    licm unroll-full exit-values sccp peephole dvn checks dead clean
    unswitch version clean licm block-ops clean vectorize promote vectorize
    forward slots dead-stores globals clone checks hoist sink clean bits bit-loops
    pointers dead lftr unroll dead clean peephole reassociate peephole dvn licm checks dead clean
    base-cases unreachable params
    switch range-tests select shifts bits peephole dvn delay clean
    cold place-blocks place-procs";

const O3: &str = "
    mirror devirtualize unreachable sccp subroutines sccp-memory peephole dvn
    peephole widen bits short-circuit clean switch params tailcall specialize unreachable inline sccp peephole clean
    devirtualize unreachable inline unreachable params fast-paths
    sccp peephole widen bits clean unreachable inline-small unreachable
    rotate reassociate dvn slots forward-near globals peephole checks
    dead clean licm unroll-full exit-values sccp peephole dvn checks dead clean
    unroll-full exit-values dead clean exit-values sccp peephole dvn forward-near dead clean
    unswitch clean unswitch clean version checks clean licm
    interchange tile clean licm fuse block-ops clean
    vectorize unroll-and-jam clean dvn promote vectorize forward dead-stores
    clone checks rename lcm hoist sink dead clean bits bit-loops reassociate dvn licm
    base-cases unreachable params peephole clean
    prefetch-far pointers dead clean lftr shifts unroll
    peephole reassociate peephole dvn licm checks dead clean
    forward switch thread clean range-tests select shifts bits peephole dvn delay clean schedule
    cold place-blocks place-procs";

const OS: &str = "
    mirror sccp peephole dvn peephole widen bits short-circuit clean
    params tailcall inline unreachable params
    sccp peephole clean reassociate dvn forward globals peephole checks dead-stores dead clean
    exit-values hoist sink range-tests peephole shifts dvn dead clean
    outline place-blocks";

const BOOK: &str = "
    unreachable sccp peephole dvn dead clean tailcall inline unreachable
    sccp peephole clean peel reassociate dvn checks rename lcm dead clean
    unswitch clean osr dvn dead lftr dead clean
    sccp peephole dvn hoist sink dead clean jumps clean schedule cold place-blocks place-procs";

impl Level {
    pub(crate) const ALL: [Self; 6] =
        [Self::O0, Self::O1, Self::O2, Self::O3, Self::Os, Self::Book];

    /// What follows `-O`.
    pub(crate) fn name(self) -> &'static str {
        ["0", "1", "2", "3", "s", "book"][self as usize]
    }

    pub(crate) fn passes(self) -> Vec<&'static Pass> {
        let names = ["", O1, O2, O3, OS, BOOK][self as usize].split_whitespace();
        names.map(|name| find(name).expect("a level names only real passes")).collect()
    }

    pub(crate) fn effort(self) -> Effort {
        match self {
            Self::O3 => Effort::Speed,
            Self::Os => Effort::Size,
            _ => Effort::Balanced,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Level;

    /// Wherever a level has both, some run of the first comes before the last run of the second.
    const ORDER: &[(&str, &str, &str)] = &[
        ("mirror", "reassociate", "the mirroring subtraction must fold into the addresses"),
        ("devirtualize", "sccp", "a label that has been folded is a number like any other"),
        ("sccp", "subroutines", "a return address must be a constant where it is stored"),
        ("subroutines", "sccp-memory", "each copy of a subroutine has one return address"),
        ("widen", "reassociate", "the bytes must still be shifted and joined as written"),
        ("switch", "inline", "a chain of tests makes its last cases look cold"),
        ("slots", "globals", "a frame's stores are dead only once its loads are gone"),
        ("unroll", "thread", "threading a state machine leaves cycles that are no loops"),
        ("params", "tailcall", "a call whose result is dropped becomes a tail call"),
        ("tailcall", "inline", "a recursion that is now a loop can be inlined"),
        ("rotate", "licm", "a load leaves only a loop that is sure to run it"),
        ("reassociate", "licm", "regrouping exposes the invariants"),
        ("licm", "version", "a guard can be built only from values outside the loop"),
        ("version", "pointers", "checks are easiest to read on the source's own counters"),
        ("version", "vectorize", "a loop with checks in it may end early"),
        ("interchange", "vectorize", "the inner loop then moves by one cell a trip"),
        ("interchange", "tile", "a nest needs tiles only if neither order is good"),
        ("interchange", "fuse", "a loop that holds two others cannot change places"),
        ("vectorize", "forward", "a value that is carried round a loop ties its trips together"),
        ("fuse", "forward", "the second loop's loads can then take what the first stored"),
        ("block-ops", "vectorize", "the loop that stays for short blocks can still use vectors"),
        ("unroll-and-jam", "promote", "the cells that the trips share then become registers"),
        ("promote", "vectorize", "a fixed cell in the loop may alias its stores"),
        ("promote", "bit-loops", "a counter in memory is an effect of its loop"),
        ("vectorize", "unroll", "an unrolled loop moves by several cells a trip"),
        ("prefetch-far", "unroll", "an unrolled loop would run further ahead, and look busier"),
        ("pointers", "lftr", "the test needs another variable to move to"),
        ("lftr", "unroll", "the unrolled loop then steps one variable fewer"),
        ("pointers", "shifts", "a shift does not distribute as a product does"),
        ("checks", "range-tests", "half of a merged test can no longer be removed"),
        ("cold", "place-blocks", "placement keeps cold blocks out of the hot chains"),
    ];

    #[test]
    fn levels_keep_the_ordering_rules() {
        for level in Level::ALL {
            let names: Vec<&str> = level.passes().iter().map(|pass| pass.name).collect();
            for &(first, second, reason) in ORDER {
                let earlier = names.iter().position(|&name| name == first);
                let later = names.iter().rposition(|&name| name == second);
                assert!(earlier.zip(later).is_none_or(|(a, b)| a < b), "{level:?}: {reason}");
            }
        }
    }
}
