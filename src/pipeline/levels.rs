//! The phases of each level, and their passes. A pass that has no use on a target does nothing
//! there.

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

/// A stretch of a level's passes that has one purpose.
pub(crate) struct Phase {
    pub name: &'static str,
    pub purpose: &'static str,
}

const SIMPLIFY: Phase = Phase {
    name: "simplify",
    purpose: "Folds constants and removes repeated work, so that later passes see plain code.",
};
const IDIOMS: Phase = Phase {
    name: "idioms",
    purpose: "Finds the wide accesses, conditions and switches that a front end had to spell out.",
};
const CALLS: Phase = Phase {
    name: "calls",
    purpose: "Inlines and specializes procedures, and folds what their arguments then decide.",
};
const INVARIANTS: Phase = Phase {
    name: "invariants",
    purpose: "Brings loops into one shape, and takes out of them what does not change.",
};
const NESTS: Phase = Phase {
    name: "nests",
    purpose: "Frees loops of their tests, and then reorders their trips or does several at once.",
};
const REDUNDANCY: Phase = Phase {
    name: "redundancy",
    purpose: "Removes the loads, stores, tests and expressions that some path has done already.",
};
const STRENGTH: Phase = Phase {
    name: "strength",
    purpose: "Makes each trip of a loop cheaper, with pointers, fewer counters and fewer tests.",
};
const BASE_CASES: Phase = Phase {
    name: "base cases",
    purpose: "Moves the quick ways out of a recursion into its callers.",
};
const LOWER: Phase = Phase {
    name: "lower",
    purpose: "Picks the cheapest operations and branches. These hide the algebra, so they come late.",
};
const SHRINK: Phase = Phase { name: "shrink", purpose: "Shares the code that is repeated." };
const LAYOUT: Phase = Phase {
    name: "layout",
    purpose: "Orders operations, blocks and procedures so that the usual path runs straight.",
};

/// Each phase, with the names of its passes.
type Phases = &'static [(Phase, &'static str)];

const O1: Phases = &[
    (SIMPLIFY, "sccp peephole dvn dead clean unreachable"),
    (LOWER, "shifts"),
    (LAYOUT, "place-blocks"),
];

#[rustfmt::skip]
const O2: Phases = &[
    (SIMPLIFY,   "mirror unreachable sccp subroutines sccp-memory peephole dvn peephole"),
    (IDIOMS,     "widen bits short-circuit clean switch"),
    (CALLS,      "params tailcall inline unreachable sccp peephole widen bits clean unreachable
                  inline-small unreachable params sccp peephole clean"),
    (INVARIANTS, "rotate reassociate dvn forward-near peephole dead clean
                  licm unroll-full exit-values sccp peephole dvn checks dead clean"),
    (NESTS,      "unswitch version clean licm block-ops clean vectorize promote vectorize"),
    (REDUNDANCY, "forward slots dead-stores globals clone checks hoist sink clean"),
    (STRENGTH,   "bits bit-loops pointers dead lftr unroll dead clean
                  peephole reassociate peephole dvn licm checks dead clean"),
    (BASE_CASES, "base-cases unreachable params"),
    (LOWER,      "switch range-tests select shifts bits peephole dvn"),
    (LAYOUT,     "delay clean cold place-blocks place-procs"),
];

#[rustfmt::skip]
const O3: Phases = &[
    (SIMPLIFY,   "mirror devirtualize unreachable sccp subroutines sccp-memory peephole dvn peephole"),
    (IDIOMS,     "widen bits short-circuit clean switch"),
    (CALLS,      "params tailcall specialize unreachable inline sccp peephole clean
                  devirtualize unreachable inline unreachable params fast-paths
                  sccp peephole widen bits clean unreachable inline-small unreachable"),
    (INVARIANTS, "rotate reassociate dvn slots forward-near globals peephole checks dead clean
                  licm unroll-full exit-values sccp peephole dvn checks dead clean
                  unroll-full exit-values dead clean exit-values sccp peephole dvn forward-near dead clean"),
    (NESTS,      "unswitch clean unswitch clean version checks clean licm
                  interchange tile clean licm fuse block-ops clean
                  vectorize unroll-and-jam clean dvn promote vectorize"),
    (REDUNDANCY, "forward dead-stores clone checks rename lcm hoist sink dead clean
                  bits bit-loops reassociate dvn licm"),
    (BASE_CASES, "base-cases unreachable params peephole clean"),
    (STRENGTH,   "prefetch-far pointers dead clean lftr shifts unroll
                  peephole reassociate peephole dvn licm checks dead clean forward"),
    (LOWER,      "switch thread clean range-tests select shifts bits peephole dvn"),
    (LAYOUT,     "delay clean schedule cold place-blocks place-procs"),
];

#[rustfmt::skip]
const OS: Phases = &[
    (SIMPLIFY,   "mirror sccp peephole dvn peephole"),
    (IDIOMS,     "widen bits short-circuit clean"),
    (CALLS,      "params tailcall inline unreachable params sccp peephole clean"),
    (REDUNDANCY, "reassociate dvn forward globals peephole checks dead-stores dead clean
                  exit-values hoist sink"),
    (LOWER,      "range-tests peephole shifts dvn dead clean"),
    (SHRINK,     "outline"),
    (LAYOUT,     "place-blocks"),
];

#[rustfmt::skip]
const BOOK: Phases = &[
    (SIMPLIFY,   "unreachable sccp peephole dvn dead clean"),
    (CALLS,      "tailcall inline unreachable sccp peephole clean"),
    (REDUNDANCY, "peel reassociate dvn checks rename lcm dead clean"),
    (STRENGTH,   "unswitch clean osr dvn dead lftr dead clean sccp peephole dvn"),
    (SHRINK,     "hoist sink dead clean jumps clean"),
    (LAYOUT,     "schedule cold place-blocks place-procs"),
];

impl Level {
    pub(crate) const ALL: [Self; 6] =
        [Self::O0, Self::O1, Self::O2, Self::O3, Self::Os, Self::Book];

    /// What follows `-O`.
    pub(crate) fn name(self) -> &'static str {
        ["0", "1", "2", "3", "s", "book"][self as usize]
    }

    /// Each phase, with its passes.
    pub(crate) fn phases(self) -> impl Iterator<Item = (&'static Phase, Vec<&'static Pass>)> {
        let pass = |name| find(name).expect("a level names only real passes");
        let phases = [&[], O1, O2, O3, OS, BOOK][self as usize].iter();
        phases.map(move |(phase, names)| (phase, names.split_whitespace().map(pass).collect()))
    }

    pub(crate) fn passes(self) -> Vec<&'static Pass> {
        self.phases().flat_map(|(_, passes)| passes).collect()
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
