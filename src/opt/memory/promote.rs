//! Register promotion: keeps a memory cell in a register for the length of a loop (Cooper and Lu,
//! 1997).
//!
//! ```text
//! loop { x = load p;  store x + 1 => p }    =>    r = load p;  loop { r += 1 };  store r => p
//! ```
//!
//! **Why it is sound.** The cell's address is invariant, and all its accesses in the loop use the
//! register, which is stored at each exit if the loop writes it. No other access or call may write
//! the cell, or read it while it is stale. Where an array access might, a guard checks at run time
//! that it never does, and falls back on a copy of the loop. The new accesses add no fault: either
//! the address is valid in the preheader, or the loop was sure to access it before any exit or
//! output. If the machine shows which cells were stored to, a store of the cell must already
//! dominate every exit.

use rustc_hash::FxHashSet;

use crate::analysis::{
    Frequencies, Inductions, Linear, Location, LoopTest, Loops, Recurrence, SimpleLoop, Terms,
    Touch, Values,
};
use crate::ir::{Block, Builder, EdgeId, Function, Inst, Op, Value, Width};
use crate::opt::shared::loop_edits::{
    MAX_HEIGHT, certain_prefix, fork_loop, simple_loops, with_simple_loops,
};
use crate::opt::shared::overlap::{Extent, Unsigned};
use crate::opt::shared::trips::{Guard, Test};
use crate::opt::{Context, Effort};
use crate::threshold::Threshold;

const MAX_ACCESSES: Threshold = Threshold::new(150);
/// How many dominators are searched for a store.
const MAX_CLIMB: Threshold = Threshold::new(40);
/// Enough for the four rows of a jammed loop, and the vector that they share.
const MAX_GUARDED_SWEEPS: usize = 5;
/// How many accesses a cell must save in each run of its loop, and how many to pay for a guard.
const MIN_SAVED: f64 = 2.5;
const MIN_SAVED_BY_GUARD: f64 = 12.0;

type Site = (Block, usize);

struct Cell {
    location: Location,
    sites: Vec<Site>,
    is_written: bool,
    /// The accesses that a guard must show to miss it, and their widths.
    sweeps: Vec<(Recurrence, i32)>,
    line: u32,
}

struct Plan {
    cycle: SimpleLoop,
    cells: Vec<Cell>,
    exits: Vec<EdgeId>,
    /// How to count the trips, if any cell needs a guard.
    count: Option<(LoopTest, Vec<Guard>)>,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        let (values, frequencies) = (Values::new(f, cx.machine), Frequencies::new(f, loops));
        let mut planner = Planner {
            f,
            loops,
            values: &values,
            frequencies: &frequencies,
            taken: FxHashSet::default(),
        };
        let outer_first =
            loops.inner_first().rev().filter(|&id| loops.height(id) <= MAX_HEIGHT.get() as u32);
        let cycles = simple_loops(f, loops, outer_first).into_iter();
        let plans: Vec<Plan> = cycles.filter_map(|cycle| planner.plan(cycle, cx)).collect();
        commit(f, loops, plans, cx);
    });
}

struct Planner<'a> {
    f: &'a Function,
    loops: &'a Loops,
    values: &'a Values<'a>,
    frequencies: &'a Frequencies,
    /// The accesses that an enclosing loop has already promoted.
    taken: FxHashSet<Site>,
}

impl Planner<'_> {
    fn plan(&mut self, cycle: SimpleLoop, cx: &mut Context) -> Option<Plan> {
        let (f, values) = (self.f, self.values);
        let sites_in = |&block: &Block| (0..f[block].insts.len()).map(move |at| (block, at));
        let sites = self.loops.blocks(cycle.id).iter().flat_map(sites_in);
        let touches_memory = |inst: &Inst| inst.may_read_memory() || inst.may_write_memory();
        let mut accesses: Vec<(Site, Option<Location>)> = Vec::new();
        for site in sites {
            let inst = &f[site.0].insts[site.1];
            if touches_memory(inst) && !self.taken.contains(&site) {
                accesses.push((site, inst.access().map(|access| values.location(access, site.0))));
            }
        }
        if accesses.len() > MAX_ACCESSES.get() {
            cx.backed_off(f[cycle.header].line());
            return None;
        }
        let inductions = Inductions::new(f, values, self.loops, cycle);
        let mut cells = self.cells(&accesses, &inductions, cx);
        let exits = self.loops.exits(f, cycle.id);
        if cx.machine.shows_stores {
            cells.retain(|cell| self.is_stored_anyway(cell, cycle, &exits, cx));
        }
        cells.retain_mut(|cell| self.clear_of_others(cell, &accesses, &inductions, cx));

        let sweeps = cells.iter().flat_map(|cell| &cell.sweeps);
        let strides = sweeps.filter_map(|sweep| sweep.0.step.as_constant());
        let count = strides.map(i32::unsigned_abs).max().and_then(|stride| {
            let test = inductions.test(f)?;
            let guards = test.guards(values, cycle.preheader, stride)?;
            cx.afford(f.size_of(self.loops.blocks(cycle.id)), f[cycle.header].line(), "promoted")
                .then_some((test, guards))
        });
        cells.retain(|cell| cell.sweeps.is_empty() || count.is_some());
        self.taken.extend(cells.iter().flat_map(|cell| &cell.sites));
        (!cells.is_empty()).then_some(Plan { cycle, cells, exits, count })
    }

    /// Whether storing the cell at each exit would touch it on no run that did not before.
    fn is_stored_anyway(
        &self,
        cell: &Cell,
        cycle: SimpleLoop,
        exits: &[EdgeId],
        cx: &mut Context,
    ) -> bool {
        let (f, dominators) = (self.f, self.f.dominators());
        let stores_it = |block: Block| {
            let mut stores = f[block].insts.iter().filter_map(Inst::access).filter(|it| it.writes);
            stores.any(|store| self.values.location(store, block).is_same(&cell.location))
        };
        let follows_store =
            |block: Block| dominators.ancestors(block).take(MAX_CLIMB.get()).any(stores_it);
        let holds = !cell.is_written
            || follows_store(cycle.preheader)
            || exits.iter().all(|exit| follows_store(exit.from));
        if !holds {
            cx.declined(cell.line, "not promoted: a run may never store to this cell");
        }
        holds
    }

    /// The cells at fixed addresses that are hot enough, and safe to load ahead of the loop.
    fn cells(
        &self,
        accesses: &[(Site, Option<Location>)],
        inductions: &Inductions,
        cx: &Context,
    ) -> Vec<Cell> {
        let (f, cycle) = (self.f, inductions.cycle);
        let mut cells: Vec<Cell> = Vec::new();
        for (site, location) in accesses {
            let inst = &f[site.0].insts[site.1];
            let (Op::Load(..) | Op::Store(..), Some(location)) = (inst.op, location) else {
                continue;
            };
            let is_fixed = location.address().regs().all(|reg| inductions.is_invariant(reg.into()));
            if !is_fixed || !cx.machine.can_narrow(location.width()) {
                continue;
            }
            let known = cells.iter().position(|cell| cell.location.is_same(location));
            let at = known.unwrap_or_else(|| {
                // The loop may never reach this access, so only what holds outside it counts.
                let (address, width) = (location.address().clone(), location.width());
                let location = self.values.location_at(address, width, cycle.preheader);
                let (sites, sweeps) = Default::default();
                cells.push(Cell { location, sites, is_written: false, sweeps, line: inst.line });
                cells.len() - 1
            });
            cells[at].sites.push(*site);
            cells[at].is_written |= inst.may_write_memory();
        }
        let certain = certain_prefix(f, self.loops, cycle);
        let mut body = f.insts_in(self.loops.blocks(cycle.id));
        let has_barrier = body.any(|inst| inst.op.holds_back_faults());
        cells.retain(|cell| {
            let is_certain =
                |site: &Site| certain.iter().any(|&(block, end)| block == site.0 && site.1 < end);
            let pays = cx.effort != Effort::Size && self.saves(cell, cycle, MIN_SAVED);
            // The load ahead of the loop may go unused, and then a fault waits for the exit.
            let faults_in_time =
                cell.sites.iter().any(is_certain) && !(cell.is_written && has_barrier);
            pays && (cell.location.is_valid(cx.machine) || faults_in_time)
        });
        cells
    }

    /// Whether a run of the loop touches the cell more often than this.
    fn saves(&self, cell: &Cell, cycle: SimpleLoop, accesses: f64) -> bool {
        let heat: f64 = cell.sites.iter().map(|site| self.frequencies.block(site.0)).sum();
        heat > accesses * self.frequencies.block(cycle.preheader)
    }

    /// Whether every other access is known to miss the cell, or can be guarded against.
    fn clear_of_others(
        &self,
        cell: &mut Cell,
        accesses: &[(Site, Option<Location>)],
        inductions: &Inductions,
        cx: &mut Context,
    ) -> bool {
        // The cell's address is invariant, so it can be compared with any one trip's access.
        let (id, terms) = (inductions.cycle.id, Terms::Unchanged);
        let may_guard = cx.machine.offer.wrapping
            && self.loops.height(id) == 0
            && !self.f[inductions.cycle.header].is_fallback
            && self.saves(cell, inductions.cycle, MIN_SAVED_BY_GUARD);
        for ((block, at), other) in accesses.iter().filter(|(site, _)| !cell.sites.contains(site)) {
            let (inst, summaries) = (&self.f[*block].insts[*at], cx.summaries());
            let clashes = match other {
                Some(other) => {
                    (cell.is_written || inst.may_write_memory())
                        && self.values.may_overlap(&cell.location, other, terms)
                }
                None => {
                    let may = |touch| {
                        summaries.may(touch, self.values, inst, *block, &cell.location, terms)
                    };
                    may(Touch::Write) || cell.is_written && may(Touch::Read)
                }
            };
            let sweep = other.as_ref().and_then(|other| {
                Some((inductions.recurrence(other.address())?, other.width().bytes()))
            });
            match sweep.filter(|(sweep, _)| {
                may_guard
                    && sweep.step.terms.is_empty()
                    && !same_array(&sweep.start, cell.location.address())
            }) {
                _ if !clashes => {}
                Some(sweep) if cell.sweeps.iter_mut().any(|other| absorb(other, &sweep)) => {}
                Some(sweep) if cell.sweeps.len() < MAX_GUARDED_SWEEPS => cell.sweeps.push(sweep),
                _ => {
                    let reason = format_args!("the `{}` on line {} may alias", inst.op, inst.line);
                    cx.declined(cell.line, format_args!("not promoted: {reason}"));
                    return false;
                }
            }
        }
        true
    }
}

/// Widens a sweep to cover another that keeps close beside it, so that one test serves both.
fn absorb((kept, bytes): &mut (Recurrence, i32), (other, more): &(Recurrence, i32)) -> bool {
    const NEAR: i32 = 64;
    let gap = other.start.distance_from(&kept.start).filter(|_| kept.step == other.step);
    let Some(gap) = gap.filter(|gap| (-NEAR..=NEAR).contains(gap)) else { return false };
    *bytes = (gap + more).max(*bytes) - gap.min(0);
    kept.start.constant = kept.start.constant.wrapping_add(gap.min(0));
    true
}

/// A guess at whether two addresses index one array, in which case a guard would usually fail.
fn same_array(a: &Linear, b: &Linear) -> bool {
    let bases =
        |sum: &Linear| sum.terms.iter().filter(|term| term.1 == 1).copied().collect::<Vec<_>>();
    a.constant.abs_diff(b.constant) < 64 && bases(a) == bases(b) && !b.terms.is_empty()
        || a.terms == b.terms && a.constant == b.constant
}

fn commit(f: &mut Function, loops: &Loops, plans: Vec<Plan>, cx: &mut Context) {
    // Outer loops come first, so a copy of an inner one has their changes already.
    for Plan { mut cycle, cells, exits, count } in plans {
        if let Some((test, guards)) = count {
            let tests = |out: &mut Builder| guard_tests(out, &cells, &test, &guards, cx);
            cycle = fork_loop(f, loops, cycle, test.length_guard(loops, cycle), tests);
        }
        let writes = cells.iter().any(|cell| cell.is_written);
        let landings: Vec<Block> =
            exits.into_iter().filter(|_| writes).map(|exit| f.split_edge(exit)).collect();
        for Cell { location, sites, is_written, sweeps, line } in cells {
            let width = location.width();
            let holder = f.new_reg_of_kind(width == Width::Vector);
            // A sum could overflow where a base and an offset cannot.
            let offset = if cx.machine.offer.wrapping { 0 } else { location.address().constant };
            let base = location.address().clone().offset(offset.wrapping_neg());
            let address = Builder { f, block: cycle.preheader, line }.sum(&base);
            let load = Inst::new(Op::Load(width, offset), Some(holder), &[address], line);
            f.insts_mut(cycle.preheader).push(load);
            for (block, at) in sites {
                let inst = &mut f.insts_mut(block)[at];
                *inst = match inst.dst {
                    Some(dst) => Inst::copy(dst, holder.into(), inst.line),
                    None => cx.machine.as_loaded(width, holder, inst.args[1], inst.line),
                };
            }
            for &landing in landings.iter().filter(|_| is_written) {
                let args = [address, holder.into()];
                f.insts_mut(landing).push(Inst::new(Op::Store(width, offset), None, &args, line));
            }
            let behind_check = ", behind a run-time check that nothing aliases it";
            let how = if sweeps.is_empty() { "" } else { behind_check };
            cx.applied(line, format_args!("this cell stays in a register through its loop{how}"));
        }
    }
}

/// Builds the tests that each cell lies outside the bytes from a sweep's first access to its last.
fn guard_tests(
    out: &mut Builder,
    cells: &[Cell],
    test: &LoopTest,
    guards: &[Guard],
    cx: &Context,
) -> Vec<Test> {
    let mut tests: Vec<Test> = guards.iter().map(|guard| guard.build(out)).collect();
    let later_trips = test.trips(out).offset(-1);
    for (cell, (sweep, width)) in
        cells.iter().flat_map(|cell| cell.sweeps.iter().map(move |sweep| (cell, sweep)))
    {
        let stride = sweep.step.constant;
        let swept = Extent {
            lowest: sweep.start.clone().plus(stride.min(0), &later_trips),
            length: later_trips.times(stride.wrapping_abs()).offset(*width),
        };
        let length = Value::Const(cell.location.width().bytes()).into();
        let own = Extent { lowest: cell.location.address().clone(), length };
        tests.push(Unsigned::of(cx.machine).apart(own, swept).build(out));
    }
    tests
}
