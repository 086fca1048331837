//! The one loop that runs passes. It gives each the form and the summaries that it needs.
//!
//! Passes that see one function at a time form *batches*. Each function goes through a whole batch
//! on one thread, while it is in the cache. The result is the same as pass by pass, which is how
//! they run for a watcher that looks at the IR.

use std::fmt;
use std::time::{Duration, Instant};

use cranelift_entity::SecondaryMap;

use super::table::{Body, Pass, Trait};
use super::{preserve_source, undo};
use crate::analysis::{Frequencies, Summaries};
use crate::error::{Error, all_of, attempt};
use crate::ir::{Form, FuncId, Function, Machine, Program, ssa, verify};
use crate::opt::{Context, Effort};
use crate::threshold::Threshold;

/// Something that a pass did, or why it did not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remark {
    /// The pass's name.
    pub pass: &'static str,
    /// The source line that it is about.
    pub line: u32,
    /// Whether it reports a change, rather than a near miss.
    pub applied: bool,
    /// The wording may differ between releases.
    pub message: String,
}

impl fmt::Display for Remark {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}: {}: {}", self.line, self.pass, self.message)
    }
}

pub struct Plan {
    pub passes: Vec<&'static Pass>,
    pub effort: Effort,
    pub verify_each: bool,
    pub wants_remarks: bool,
    /// Whether the watcher must see the program as each pass leaves it, and its time on the clock.
    pub is_stepwise: bool,
}

/// One run of one pass over the whole program.
pub struct Report {
    pub pass: &'static Pass,
    pub changed: bool,
    /// An equal share of its batch's time, unless the plan is stepwise.
    pub elapsed: Duration,
    pub remarks: Vec<Remark>,
}

/// The passes that have found nothing to do in a function since it last changed.
type Settled = Vec<&'static str>;

struct Driver<'a> {
    plan: &'a Plan,
    restrains_recursion: bool,
    /// They stay true, if not sharp, until a pass changes some procedure's interface.
    summaries: Option<Summaries>,
    settled: SecondaryMap<FuncId, Settled>,
}

/// `watch` hears of each pass in turn.
///
/// To measure each recursive procedure after each pass would be slow, and is seldom needed. So the
/// passes first run freely on a copy, and run again under restraint only if that comes out crowded.
pub fn run(
    program: &mut Program,
    plan: &Plan,
    watch: &mut dyn FnMut(Report, &Program),
) -> Result<(), Error> {
    if plan.passes.is_empty() || !program.live_functions().any(|(_, f)| f.frame.is_recursive) {
        return run_passes(program, plan, false, watch);
    }
    let (mut trial, mut reports) = (program.clone(), Vec::new());
    let ending = run_passes(&mut trial, plan, false, &mut |report, _| reports.push(report));
    let is_crowded = ending.is_ok() && undo::has_crowded_recursion(&trial);
    if is_crowded || plan.is_stepwise {
        return run_passes(program, plan, is_crowded, watch);
    }
    *program = trial;
    for report in reports {
        watch(report, program);
    }
    ending
}

fn run_passes(
    program: &mut Program,
    plan: &Plan,
    restrains_recursion: bool,
    watch: &mut dyn FnMut(Report, &Program),
) -> Result<(), Error> {
    let mut driver =
        Driver { plan, restrains_recursion, summaries: None, settled: SecondaryMap::new() };
    driver.verify(program, "lifting")?;
    let mut rest = &plan.passes[..];
    while let Some(&first) = rest.first() {
        // WebAssembly has no clock.
        let start = cfg!(not(target_family = "wasm")).then(Instant::now);
        let batch = &rest[..driver.batch_length(rest, program)];
        let outcomes = if program.machine.keeps_source {
            driver.run_preserving_source(program, first)?
        } else {
            driver.run_batch(program, batch)?
        };
        let elapsed = start.map_or(Duration::ZERO, |start| start.elapsed()) / batch.len() as u32;
        driver.verify(program, &stage(first))?;
        for (&pass, Outcome { changed, mut remarks }) in batch.iter().zip(outcomes) {
            remarks.sort_by_key(|remark| remark.line);
            remarks.dedup();
            watch(Report { pass, changed, elapsed, remarks }, program);
        }
        rest = &rest[batch.len()..];
    }
    Ok(())
}

fn stage(pass: &Pass) -> String {
    format!("the pass `{}`", pass.name)
}

/// What a pass did, to one function or to all.
#[derive(Clone, Default)]
struct Outcome {
    changed: bool,
    remarks: Vec<Remark>,
}

impl Outcome {
    fn of(pass: &Pass, cx: Context) -> Self {
        let remarks = cx.notes.into_iter().flatten().map(|note| Remark {
            pass: pass.name,
            line: note.line,
            applied: note.applied,
            message: note.message,
        });
        Self { changed: cx.changes > 0, remarks: remarks.collect() }
    }
}

impl Driver<'_> {
    /// A batch ends before a pass that needs to see the whole program.
    fn batch_length(&self, passes: &[&Pass], program: &Program) -> usize {
        if self.plan.is_stepwise
            || program.machine.keeps_source
            || self.plan.verify_each
            || matches!(passes[0].body, Body::Program(_))
        {
            return 1;
        }
        let has_summaries =
            self.summaries.is_some() || matches!(passes[0].body, Body::WithSummaries(_));
        let fits = |pass: &&&Pass| match pass.body {
            Body::Function(_) => true,
            Body::WithSummaries(_) => has_summaries,
            Body::Program(_) => false,
        };
        passes.iter().take_while(fits).count()
    }

    fn run_batch(
        &mut self,
        program: &mut Program,
        batch: &[&'static Pass],
    ) -> Result<Vec<Outcome>, Error> {
        match batch[0].body {
            Body::Program(run) => Ok(vec![self.run_on_program(program, batch[0], run)?]),
            _ => self.run_on_functions(program, batch),
        }
    }

    /// Runs a pass on a copy in the form that it needs, and keeps that only if the pass changes it.
    fn run_preserving_source(
        &mut self,
        program: &mut Program,
        pass: &'static Pass,
    ) -> Result<Vec<Outcome>, Error> {
        let stage = format!("the change of form for {}", stage(pass));
        let mut copy = program.clone();
        attempt(&stage, "", || Ok(copy.map_mut(|_, f| preserve_source::before(f, pass))))?;
        self.settled.clear();
        let outcomes = self.run_batch(&mut copy, &[pass])?;
        if outcomes[0].changed || pass.has(Trait::KeepsFolding) {
            self.verify(&copy, &self::stage(pass))?;
            let finish = |_, f: &mut _| preserve_source::after(f, pass, &program.machine);
            attempt(&stage, "", || Ok(copy.map_mut(finish)))?;
            *program = copy;
        }
        Ok(outcomes)
    }

    fn prepare_all(&mut self, program: &mut Program, pass: &Pass) -> Result<(), Error> {
        let prepared: Vec<_> = all_of(program.map_mut(|_, f| prepare(f, pass)))?;
        for (id, _) in prepared.into_iter().filter(|&(_, has_new_form)| has_new_form) {
            self.settled[id].clear();
        }
        Ok(())
    }

    fn run_on_program(
        &mut self,
        program: &mut Program,
        pass: &Pass,
        run: fn(&mut Program, &mut Context),
    ) -> Result<Outcome, Error> {
        self.prepare_all(program, pass)?;
        let machine = program.machine.clone();
        let mut cx = Context::for_program(&machine, self.plan.effort, program.size());
        cx.notes = self.plan.wants_remarks.then(Vec::new);
        cx.restrains_recursion = self.restrains_recursion;
        attempt(&stage(pass), "", || {
            undo::run_on_program(run, program, &mut cx);
            Ok(())
        })?;
        if cx.changes > 0 {
            self.summaries = None;
            self.settled.clear();
        }
        Ok(Outcome::of(pass, cx))
    }

    fn run_on_functions(
        &mut self,
        program: &mut Program,
        batch: &[&'static Pass],
    ) -> Result<Vec<Outcome>, Error> {
        if self.summaries.is_none() && matches!(batch[0].body, Body::WithSummaries(_)) {
            self.prepare_all(program, batch[0])?;
            self.summaries =
                Some(attempt("the summaries of calls", "", || Ok(Summaries::new(program)))?);
        }
        let batch = Batch {
            passes: batch,
            stages: batch.iter().map(|pass| stage(pass)).collect(),
            plan: self.plan,
            restrains_recursion: self.restrains_recursion,
            machine: program.machine.clone(),
            summaries: self.summaries.as_ref(),
            functions: program.order.len(),
        };
        let results = program.map_mut(|id, f| {
            let mut settled = self.settled[id].clone();
            batch.run(f, &mut settled).map(|outcomes| (settled, outcomes))
        });
        let mut totals = vec![Outcome::default(); batch.passes.len()];
        for (id, (settled, outcomes)) in all_of::<_, _, Vec<_>>(results)? {
            self.settled[id] = settled;
            for (total, outcome) in totals.iter_mut().zip(outcomes) {
                total.changed |= outcome.changed;
                total.remarks.extend(outcome.remarks);
            }
        }
        Ok(totals)
    }

    fn verify(&self, program: &Program, stage: &str) -> Result<(), Error> {
        let mut functions = program.live_functions().filter(|_| self.plan.verify_each);
        functions.try_for_each(|(_, f)| attempt(stage, &f.name, || verify(program, f)))
    }
}

/// Passes that see one function at a time, and what they are given.
struct Batch<'a> {
    passes: &'a [&'static Pass],
    /// What to call each pass if it fails.
    stages: Vec<String>,
    plan: &'a Plan,
    restrains_recursion: bool,
    machine: Machine,
    summaries: Option<&'a Summaries>,
    /// How many share the budget for growth.
    functions: usize,
}

impl Batch<'_> {
    fn run(&self, f: &mut Function, settled: &mut Settled) -> Result<Vec<Outcome>, Error> {
        let (name, mut size) = (f.name.clone(), 0);
        let mut outcomes = Vec::new();
        for (pass, stage) in self.passes.iter().zip(&self.stages) {
            let may_have_changed = outcomes.is_empty() || settled.is_empty();
            if may_have_changed || pass.form.is_some_and(|form| form != f.form) {
                if prepare(f, pass)? {
                    settled.clear();
                }
                size = f.size();
                if !self.machine.keeps_source {
                    compact_if_sparse(f, size);
                }
            }
            let mut cx =
                Context::for_function(&self.machine, self.plan.effort, size, self.functions);
            cx.summaries = self.summaries;
            cx.restrains_recursion = self.restrains_recursion;
            cx.notes = self.plan.wants_remarks.then(Vec::new);
            if let Body::Function(run) | Body::WithSummaries(run) = pass.body
                && !settled.contains(&pass.name)
            {
                attempt(stage, &name, || {
                    undo::run_on_function(pass, run, f, &mut cx);
                    Ok(())
                })?;
                if cx.changes == 0 { settled.push(pass.name) } else { settled.clear() }
            }
            outcomes.push(Outcome::of(pass, cx));
        }
        Ok(outcomes)
    }
}

/// Small functions keep their numbers, so that a reader can follow a register from pass to pass.
fn compact_if_sparse(f: &mut Function, size: usize) {
    const SLACK: Threshold = Threshold::new(300);
    let numbers = f.reg_bound() + f.block_bound();
    let is_sparse = |in_use: usize| numbers > in_use + in_use / 2 + SLACK.get();
    let params = || f.blocks().map(|block| f[block].params.len()).sum::<usize>();
    if f.form == Form::Ssa && is_sparse(size) && is_sparse(size + params()) {
        f.compact();
    }
}

/// Whether the function had to change its form.
fn prepare(f: &mut Function, pass: &Pass) -> Result<bool, Error> {
    if !pass.has(Trait::SeesUnreachable) {
        f.remove_unreachable();
    }
    if pass.form.is_none_or(|form| form == f.form) {
        return Ok(false);
    }
    attempt(&format!("the change of form for {}", stage(pass)), &f.name.clone(), || {
        change_form(f);
        Ok(true)
    })
}

fn change_form(f: &mut Function) {
    if f.form == Form::Named {
        ssa::enter(f);
    } else {
        let frequencies = Frequencies::of(f);
        ssa::destruct(f, |edge| frequencies.edge(edge));
    }
}
