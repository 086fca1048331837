//! Every pass, with what the driver must supply for it.

use crate::error::Error;
use crate::ir::{Form, Function, Program};
use crate::opt::Context;
use crate::opt::{branches, calls, cleanup, constants, layout, loops, memory, redundancy, size};

#[derive(Clone, Copy)]
pub enum Body {
    Function(fn(&mut Function, &mut Context)),
    /// A function pass that asks what calls may read and write.
    WithSummaries(fn(&mut Function, &mut Context)),
    Program(fn(&mut Program, &mut Context)),
}

pub struct Pass {
    pub family: &'static str,
    pub name: &'static str,
    /// The form that it needs, if it cares.
    pub form: Option<Form>,
    pub body: Body,
    pub summary: &'static str,
    traits: &'static [Trait],
}

/// A way in which the driver treats a pass unlike most.
#[derive(Clone, Copy, PartialEq)]
pub enum Trait {
    /// Blocks that nothing reaches are left for it to find, and not removed beforehand.
    SeesUnreachable,
    /// Each operation that it makes has the very result of an old one, so it invents no overflow.
    KeepsResults,
    /// The rest matter only where the source is preserved. In the book this pass removes or moves a
    /// `loadI` like any other operation, so copies and constants are not folded for it.
    SeesCopies,
    /// That folding is its job, so it stays folded even if the pass reports nothing.
    KeepsFolding,
    /// The names that it chooses are its result, so the source's do not come back.
    ChoosesNames,
}

const SSA: Option<Form> = Some(Form::Ssa);
const NAMED: Option<Form> = Some(Form::Named);
const ANY: Option<Form> = None;

const fn pass(
    family: &'static str,
    name: &'static str,
    form: Option<Form>,
    body: Body,
    summary: &'static str,
) -> Pass {
    Pass { family, name, form, body, summary, traits: &[] }
}

#[rustfmt::skip]
pub const PASSES: &[Pass] = {
    use Body::{Function as F, Program as P, WithSummaries as M};
    use Trait::*;
    &[
        pass("cleanup", "dead", SSA, F(cleanup::dead::run), "remove useless operations and branches").with(&[SeesCopies]),
        pass("cleanup", "clean", ANY, F(cleanup::clean::run), "remove useless control flow"),
        pass("cleanup", "unreachable", ANY, P(cleanup::unreachable::run), "remove blocks and procedures that nothing reaches").with(&[SeesUnreachable]),
        pass("cleanup", "jumps", NAMED, F(cleanup::jumps::run), "eliminate jumps to jumps, by data flow"),

        pass("constants", "sscp", SSA, F(constants::sscp::run), "sparse simple constant propagation"),
        pass("constants", "sccp", SSA, F(constants::sccp::run), "sparse conditional constant propagation"),
        pass("constants", "sccp-memory", SSA, F(constants::sccp_memory::run), "likewise through memory, in a program without procedures"),
        pass("constants", "peephole", SSA, F(constants::peephole::run), "apply identities; use immediates and address offsets").with(&[KeepsResults, KeepsFolding]),
        pass("constants", "bits", SSA, F(constants::bits::run), "remove work on bits that are known, or that nothing reads"),
        pass("constants", "checks", SSA, F(constants::checks::run), "remove checks that inequalities and ranges settle"),
        pass("constants", "shifts", SSA, F(constants::shifts::run), "multiply and divide by powers of two with shifts").with(&[KeepsResults]),

        pass("redundancy", "lvn", SSA, F(redundancy::lvn::run), "value numbering over a block"),
        pass("redundancy", "svn", SSA, F(redundancy::svn::run), "value numbering over an extended block"),
        pass("redundancy", "dvn", SSA, F(redundancy::dvn::run), "value numbering over the dominator tree"),
        pass("redundancy", "gcse", NAMED, F(redundancy::gcse::run), "reuse available assignments"),
        pass("redundancy", "rename", SSA, F(redundancy::rename::run), "give equal expressions one name").with(&[SeesCopies, ChoosesNames]),
        pass("redundancy", "reassociate", SSA, F(redundancy::reassociate::run), "regroup integer expressions to expose invariants"),
        pass("redundancy", "lcm", NAMED, F(redundancy::lcm::run), "lazy code motion"),

        pass("memory", "forward", SSA, M(memory::forward::run), "take a load's value from an earlier store or load"),
        pass("memory", "forward-near", SSA, M(memory::forward::run_near), "likewise, but never from a neighbouring cell on the trip before"),
        pass("memory", "dead-stores", SSA, M(memory::dead_stores::run), "remove stores that nothing reads"),
        pass("memory", "promote", SSA, M(memory::promote::run), "keep a memory cell in a register through a loop"),
        pass("memory", "slots", SSA, M(memory::slots::run), "keep frame slots and globals in registers, across a procedure"),
        pass("memory", "globals", SSA, P(memory::globals::run), "fold loads that nothing writes; drop stores that nothing reads"),
        pass("memory", "widen", SSA, F(memory::widen::run), "join accesses of neighbouring bytes"),
        pass("memory", "mirror", ANY, P(memory::mirror::run), "reverse big-endian memory, for native byte accesses"),

        pass("loops", "rotate", ANY, F(loops::rotate::run), "move a loop's test to its bottom"),
        pass("loops", "licm", SSA, M(loops::licm::run), "move invariants out of loops").with(&[SeesCopies]),
        pass("loops", "peel", ANY, F(loops::peel::run), "peel off the first trip"),
        pass("loops", "osr", SSA, F(loops::osr::run), "operator strength reduction"),
        pass("loops", "pointers", SSA, F(loops::pointers::run), "walk each stream of addresses with one pointer"),
        pass("loops", "lftr", SSA, F(loops::lftr::run), "linear-function test replacement"),
        pass("loops", "bit-loops", SSA, F(loops::bit_loops::run), "count a word's bits without a loop"),
        pass("loops", "exit-values", SSA, F(loops::exit_values::run), "compute a loop's last values without it"),
        pass("loops", "unroll", SSA, F(loops::unroll::run), "unroll fully, or by a factor with a remainder"),
        pass("loops", "unroll-full", SSA, F(loops::unroll::run_full), "unroll only short loops with a constant count"),
        pass("loops", "unswitch", SSA, F(loops::unswitch::run), "move invariant branches out of loops"),
        pass("loops", "version", SSA, F(loops::version::run), "make index checks once, ahead of their loop"),
        pass("loops", "interchange", SSA, F(loops::nests::interchange::run), "exchange two loops, so that the inner takes the short steps"),
        pass("loops", "tile", SSA, F(loops::nests::tile::run), "walk columns a strip at a time, so that they stay in the cache"),
        pass("loops", "fuse", SSA, F(loops::nests::fuse::run), "join two loops in a row that go over one array"),
        pass("loops", "block-ops", SSA, F(loops::nests::block_ops::run), "fill or copy a long block in one operation"),
        pass("loops", "unroll-and-jam", SSA, F(loops::nests::jam::run), "let several outer trips share one inner loop"),
        pass("loops", "vectorize", SSA, F(loops::nests::vectorize::run), "do several trips at once, in vector registers"),
        pass("loops", "prefetch", SSA, F(loops::prefetch::run), "prefetch ahead of strided and indirect loads"),
        pass("loops", "prefetch-far", SSA, F(loops::prefetch::run_far), "prefetch only for indirect loads that may be far beyond the cache"),

        pass("branches", "short-circuit", SSA, F(branches::short_circuit::run), "split a branch on `and` or `or` in two"),
        pass("branches", "range-tests", SSA, F(branches::range_tests::run), "merge two bounds tests into an unsigned one"),
        pass("branches", "switch", SSA, F(branches::switch::run), "make a jump table or search of a chain of tests"),
        pass("branches", "thread", SSA, F(branches::thread::run), "skip the branches that a state variable has decided"),
        pass("branches", "select", SSA, F(branches::select::run), "replace short branches by conditional moves"),

        pass("calls", "inline", SSA, P(calls::inline::run), "inline substitution"),
        pass("calls", "inline-small", SSA, P(calls::inline::run_small), "likewise, but only small callees, and those with one call"),
        pass("calls", "subroutines", SSA, F(calls::subroutines::run), "inline the subroutines that are made of jumps"),
        pass("calls", "fast-paths", SSA, P(calls::fast_paths::run), "inline the quick way through a large procedure"),
        pass("calls", "devirtualize", SSA, P(calls::devirtualize::run), "make indirect calls direct, where few procedures reach them"),
        pass("calls", "tailcall", SSA, P(calls::tailcall::run), "turn tail calls into loops and jumps"),
        pass("calls", "specialize", SSA, P(calls::specialize::run), "copy a procedure for constant arguments"),
        pass("calls", "base-cases", SSA, P(calls::base_cases::run), "inline a recursion's base cases into its callers"),
        pass("calls", "params", SSA, P(calls::params::run), "drop constant and unused parameters and results"),
        pass("calls", "clone", SSA, F(calls::clone::run), "clone blocks, to thread known branches and remove joins"),

        pass("size", "hoist", SSA, F(size::hoist::run), "hoist very busy expressions").with(&[SeesCopies]),
        pass("size", "sink", SSA, F(size::sink::run), "sink common tails past a join").with(&[SeesCopies]),
        pass("size", "outline", SSA, P(size::outline::run), "make procedures of repeated code"),

        pass("layout", "delay", SSA, F(layout::delay::run), "compute values no sooner than they are needed").with(&[SeesCopies]),
        pass("layout", "schedule", SSA, F(layout::schedule::run), "reorder operations to hide latency").with(&[SeesCopies]),
        pass("layout", "cold", ANY, F(layout::cold::run), "move rarely run blocks to the end"),
        pass("layout", "place-blocks", ANY, F(layout::place_blocks::run), "order blocks so that hot paths fall through"),
        pass("layout", "place-procs", ANY, P(layout::place_procs::run), "put callers beside their hot callees"),
    ]
};

impl Pass {
    const fn with(self, traits: &'static [Trait]) -> Self {
        Self { traits, ..self }
    }

    pub fn has(&self, wanted: Trait) -> bool {
        self.traits.contains(&wanted)
    }

    /// Whether it may make an operation that overflows where none did. The passes on the named form
    /// only move operations.
    pub fn may_invent_overflow(&self) -> bool {
        self.form == SSA && !self.has(Trait::KeepsResults)
    }
}

/// What other compilers and courses call a pass, and ours that does that job.
#[rustfmt::skip]
const OTHER_NAMES: &[(&str, &str)] = &[
    ("dce", "dead"), ("adce", "dead"), ("deadcode", "dead"), ("simplifycfg", "clean"),
    ("cp", "sccp"), ("constprop", "sccp"), ("constfold", "sccp"), ("fold", "sccp"),
    ("copyprop", "peephole"), ("instcombine", "peephole"), ("bce", "checks"),
    ("vn", "lvn"), ("gvn", "dvn"), ("dvnt", "dvn"), ("cse", "gcse"), ("pre", "lcm"),
    ("dse", "dead-stores"), ("mem2reg", "slots"), ("sroa", "slots"),
    ("sr", "osr"), ("lsr", "osr"), ("strength", "osr"), ("strength-reduction", "osr"),
    ("loop-unroll", "unroll"), ("loop-rotate", "rotate"), ("loop-unswitch", "unswitch"),
    ("tco", "tailcall"), ("tailcallelim", "tailcall"), ("jump-threading", "thread"),
    ("inlining", "inline"), ("sched", "schedule"),
];

pub fn find(name: &str) -> Result<&'static Pass, Error> {
    PASSES.iter().find(|pass| pass.name == name).ok_or_else(|| {
        let hint = likely_meant(name).map(|meant| format!(" did you mean `{meant}`?"));
        let hint = hint.unwrap_or_default();
        Error::usage(format!("there is no pass `{name}`;{hint} `ilocc passes` lists them all"))
    })
}

fn likely_meant(name: &str) -> Option<&'static str> {
    const MAX_SLIPS: usize = 2;
    let name = name.to_lowercase();
    if let Some(&(_, ours)) = OTHER_NAMES.iter().find(|&&(theirs, _)| theirs == name) {
        return Some(ours);
    }
    let distances = PASSES.iter().map(|pass| (strsim::osa_distance(&name, pass.name), pass.name));
    let (slips, closest) = distances.min()?;
    (slips <= MAX_SLIPS).then_some(closest)
}

#[cfg(test)]
mod tests {
    use super::{OTHER_NAMES, find};

    #[test]
    fn other_names_lead_to_real_passes_and_are_none_themselves() {
        for (theirs, ours) in OTHER_NAMES {
            assert!(find(theirs).is_err() && find(ours).is_ok(), "{theirs}");
        }
    }
}
