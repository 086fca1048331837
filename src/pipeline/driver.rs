//! The one loop that runs passes. It gives each the form and the summaries that it needs.

use std::fmt;
use std::time::{Duration, Instant};

use cranelift_entity::SecondaryMap;

use super::Pass;
use super::table::Body;
use crate::analysis::{Frequencies, Summaries};
use crate::error::{Error, attempt};
use crate::ir::{Form, FuncId, Function, Program, ssa, verify};
use crate::opt::{Context, Effort};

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
}

/// One run of one pass over the whole program.
pub struct Report {
    pub pass: &'static Pass,
    pub changed: bool,
    pub elapsed: Duration,
    pub remarks: Vec<Remark>,
}

struct Driver<'a> {
    plan: &'a Plan,
    /// They stay true, if not sharp, until a pass changes some procedure's interface.
    summaries: Option<Summaries>,
    /// The passes that have found nothing to do in each function since it last changed.
    settled: SecondaryMap<FuncId, Vec<&'static str>>,
}

/// `watch` sees the program after each pass.
pub fn run(
    program: &mut Program,
    plan: &Plan,
    watch: &mut dyn FnMut(Report, &Program),
) -> Result<(), Error> {
    let mut driver = Driver { plan, summaries: None, settled: SecondaryMap::new() };
    driver.verify(program, "lifting")?;
    for &pass in &plan.passes {
        let (start, stage) = (Instant::now(), format!("the pass `{}`", pass.name));
        let machine = program.machine.clone();
        let summaries = driver.prepare(program, pass, &stage)?;
        let mut cx = Context::new(&machine, plan.effort, program.size());
        (cx.summaries, cx.notes) = (summaries.as_ref(), plan.wants_remarks.then(Vec::new));
        driver.apply(program, pass, &stage, &mut cx)?;

        let (changed, notes) = (cx.changes > 0, cx.notes.unwrap_or_default());
        driver.summaries = summaries.filter(|_| !changed || !matches!(pass.body, Body::Program(_)));
        let mut remarks: Vec<Remark> = notes
            .into_iter()
            .map(|note| Remark {
                pass: pass.name,
                line: note.line,
                applied: note.applied,
                message: note.message,
            })
            .collect();
        remarks.sort_by_key(|remark| remark.line);
        remarks.dedup();
        let elapsed = start.elapsed();
        driver.verify(program, &stage)?;
        watch(Report { pass, changed, elapsed, remarks }, program);
    }
    Ok(())
}

impl Driver<'_> {
    fn prepare(
        &mut self,
        program: &mut Program,
        pass: &Pass,
        stage: &str,
    ) -> Result<Option<Summaries>, Error> {
        for &id in &program.order {
            let f = &mut program.functions[id];
            if pass.name != "unreachable" {
                f.remove_unreachable();
            }
            if pass.form.is_some_and(|form| form != f.form) {
                self.settled[id].clear();
                attempt(&format!("the change of form for {stage}"), &f.name.clone(), || {
                    change_form(f);
                    Ok(())
                })?;
            }
        }
        match (self.summaries.take(), pass.body) {
            (None, Body::WithSummaries(_)) => {
                attempt("the summaries of calls", "", || Ok(Some(Summaries::new(program))))
            }
            (summaries, _) => Ok(summaries),
        }
    }

    fn apply(
        &mut self,
        program: &mut Program,
        pass: &'static Pass,
        stage: &str,
        cx: &mut Context,
    ) -> Result<(), Error> {
        let run = match pass.body {
            Body::Function(run) | Body::WithSummaries(run) => run,
            Body::Program(run) => {
                attempt(stage, "", || {
                    run(program, cx);
                    Ok(())
                })?;
                if cx.changes > 0 {
                    self.settled.clear();
                }
                return Ok(());
            }
        };
        for &id in program
            .order
            .iter()
            .filter(|&&id| !self.settled[id].contains(&pass.name))
            .collect::<Vec<_>>()
        {
            let (f, changes) = (&mut program.functions[id], cx.changes);
            attempt(stage, &f.name.clone(), || {
                run(f, cx);
                Ok(())
            })?;
            if cx.changes == changes {
                self.settled[id].push(pass.name)
            } else {
                self.settled[id].clear()
            }
        }
        Ok(())
    }

    fn verify(&self, program: &Program, stage: &str) -> Result<(), Error> {
        let mut functions = program.live_functions().filter(|_| self.plan.verify_each);
        functions.try_for_each(|(_, f)| attempt(stage, &f.name, || verify(program, f)))
    }
}

fn change_form(f: &mut Function) {
    if f.form == Form::Named {
        ssa::enter(f);
    } else {
        let frequencies = Frequencies::of(f);
        ssa::destruct(f, |edge| frequencies.edge(edge));
    }
}
