//! Adds tests for the two address faults that guard pages cannot catch: a misaligned word, and an
//! address just past the end of memory, in its last page.
//!
//! ```text
//! x = load [p + 4 * i]        if p & 3 != 0 { fault }
//! y = load [p + 8]       =>   x = load [p + 4 * i]
//! z = load [4 * i]            y = load [p + 8]
//!                             z = load [4 * i]
//! ```
//!
//! An access gets no test that an analysis settles, or that an earlier access has passed. A test of
//! alignment is of the address's residue, which seldom changes in a loop. The tests are ordinary
//! branches, so the passes hoist and remove them as they do any other check.

use rustc_hash::FxHashMap;

use crate::analysis::{Alignments, Linear, Values};
use crate::ir::{
    Access, Block, BlockData, Cond, Edge, Exit, ExitKind, Fault, Function, Machine, Op, Value,
    Width, ssa,
};

enum Test {
    /// This residue must be 0.
    Aligned(Linear),
    Inside(Access),
}

/// A test, and the instruction that it goes before.
struct Site {
    block: Block,
    index: usize,
    line: u32,
    test: Test,
}

/// The function is left in SSA form, unless it needs no test at all.
pub fn add_access_tests(f: &mut Function, machine: &Machine) {
    let may_need_test = |access: Access| machine.tests_end_of_memory || must_align(access, machine);
    if !f.insts().filter_map(|inst| inst.access()).any(may_need_test) {
        return;
    }
    f.remove_unreachable();
    ssa::enter(f);
    let sites = needed_tests(f, machine);
    if sites.is_empty() {
        return;
    }
    let stop = BlockData::new(Exit::leaving(ExitKind::Fault(Fault::Address), &[], sites[0].line));
    let fault = f.add_block_before(f.entry(), stop);
    // Each test splits its block, so the later ones go in first.
    for site in sites.into_iter().rev() {
        add_test(f, site, fault, machine);
    }
}

fn must_align(access: Access, machine: &Machine) -> bool {
    machine.aligns_words && access.width == Width::Word
}

fn needed_tests(f: &Function, machine: &Machine) -> Vec<Site> {
    let alignments = machine.aligns_words.then(|| Alignments::new(f));
    let values = machine.tests_end_of_memory.then(|| Values::new(f, machine));
    let (dominators, mut sites) = (f.dominators(), Vec::new());
    // This maps each residue to the last block that tested it. In preorder, one block is enough.
    let mut tested_in: FxHashMap<Linear, Block> = FxHashMap::default();
    for &block in &dominators.preorder {
        for (index, inst) in f[block].insts.iter().enumerate() {
            let Some(access) = inst.access() else { continue };
            // An operation that reads the input into memory meets a fault in the input first.
            let index = index + usize::from(matches!(inst.op, Op::ReadInto(_)));
            let mut add = |test| sites.push(Site { block, index, line: inst.line, test });

            let size = i64::from(machine.memory.size);
            if values.as_ref().is_some_and(|it| it.location(access, block).extent().high >= size) {
                add(Test::Inside(access));
            }
            if let Some(alignments) = alignments.as_ref().filter(|_| must_align(access, machine)) {
                let residue = alignments.residue(access.base, access.offset);
                let is_tested =
                    tested_in.get(&residue).is_some_and(|&it| dominators.dominates(it, block));
                if !is_tested && residue.as_constant() != Some(0) {
                    tested_in.insert(residue.clone(), block);
                    add(Test::Aligned(residue));
                }
            }
        }
    }
    sites
}

fn add_test(f: &mut Function, site: Site, fault: Block, machine: &Machine) {
    let rest = f.split_block(site.block, site.index);
    let mut out = f.append_to(site.block);
    out.line = site.line;
    let fails = match site.test {
        Test::Aligned(residue) => {
            let sum = out.sum(&residue);
            (Cond::NE, out.binary(Op::And, sum, 3), Value::ZERO)
        }
        // The guard pages catch a negative address.
        Test::Inside(Access { base, offset, width, .. }) => {
            let (_, last) = machine.valid_addresses(width);
            (Cond::GT, out.binary(Op::Add, base, offset), last.into())
        }
    };
    f[site.block].exit =
        Exit::branch(fails, Edge::new(fault, &[]), Edge::new(rest, &[]), site.line);
}
