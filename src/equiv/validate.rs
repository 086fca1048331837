//! Translation validation: compares the IR before and after each pass of one compilation.

use std::fmt::Write;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::model::Model;
use super::solver::DIED;
use super::verdict::Outcome;
use super::{Question, Runnable, Solver, Subject, Tried, decide};
use crate::error::Error;
use crate::ir;

/// The bound is lower than for `equiv`, since there are many passes.
const BOUND: u32 = 4;
/// Stands for a pass that changed nothing itself, but had the IR put into or out of SSA form.
const PREPARATION: &str = "(change of form)";

#[derive(Clone, Copy, Default)]
struct Tally {
    proved: usize,
    bounded: usize,
    unknown: usize,
}

impl Tally {
    fn row(self, name: &str) -> String {
        format!("{name:<18}{:>7}{:>9}{:>9}\n", self.proved, self.bounded, self.unknown)
    }
}

pub struct Validator<'a> {
    source: &'a Runnable<'a>,
    solver: Solver,
    /// The time allowed for each pass.
    time: Duration,
    /// The IR that the next pass is given.
    latest: Option<Subject<'a>>,
    /// A tally for each pass, in the order of their first runs.
    tallies: Vec<(&'static str, Tally)>,
}

fn stage<'a>(program: &ir::Program) -> Subject<'a> {
    let (model, flows) = (Model::of_ir(program), OnceLock::new());
    Subject { name: String::new(), model, runnable: None, flows }
}

impl<'a> Validator<'a> {
    pub fn new(source: &'a Runnable<'a>, solver: Solver, time: Duration) -> Self {
        Self { source, solver, time, latest: None, tallies: Vec::new() }
    }

    /// Records the IR that the first pass is given. Later calls do nothing.
    pub fn begin_with(
        &mut self,
        lift: impl FnOnce() -> Result<ir::Program, Error>,
    ) -> Result<(), Error> {
        if self.latest.is_none() {
            self.latest = Some(stage(&lift()?));
        }
        Ok(())
    }

    /// Checks the program as a pass has left it, against what the pass was given.
    pub fn check(
        &mut self,
        pass: &'static str,
        has_changed: bool,
        program: &ir::Program,
        progress: &mut dyn FnMut(Tried),
    ) -> Result<(), Error> {
        let mut before = self.latest.take().expect("it has begun");
        let after = self.latest.insert(stage(program));
        if !has_changed && before.model.is_identical(&after.model) {
            return Ok(());
        }
        (before.name, after.name) = (format!("before `{pass}` it"), format!("after `{pass}` it"));
        let question = Question::new([&before, after], BOUND, Instant::now() + self.time, None);
        let verdict =
            decide(&Question { source: Some(self.source), ..question }, &mut self.solver, progress);
        let name = if has_changed { pass } else { PREPARATION };
        let at = self.tallies.iter().position(|row| row.0 == name).unwrap_or_else(|| {
            self.tallies.push((name, Tally::default()));
            self.tallies.len() - 1
        });
        let tally = &mut self.tallies[at].1;
        match &verdict.outcome {
            Outcome::Proved => tally.proved += 1,
            Outcome::Bounded(_) => tally.bounded += 1,
            Outcome::Unknown(_) | Outcome::Doubted(_) => tally.unknown += 1,
            Outcome::Different(difference) => {
                let problem =
                    format!("it changed what the program does\n{}", verdict.runs(difference));
                return Err(Error::internal(&format!("the pass `{pass}`"), "", problem.trim_end()));
            }
        }
        Ok(())
    }

    /// A row for each pass that changed something.
    pub fn summary(&self) -> String {
        let mut text = format!("{:<18}{:>7}{:>9}{:>9}\n", "pass", "proved", "bounded", "unknown");
        let mut total = Tally::default();
        for &(name, tally) in &self.tallies {
            text += &tally.row(name);
            total.proved += tally.proved;
            total.bounded += tally.bounded;
            total.unknown += tally.unknown;
        }
        text += &total.row("total");
        if let Some(failure) = &self.solver.failure {
            _ = writeln!(text, "note: {failure}");
        }
        if self.solver.has_died {
            _ = writeln!(text, "note: {DIED}");
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{Goal, Op};
    use crate::{ErrorKind, Options, Program};

    #[test]
    fn a_wrong_pass_is_named_with_an_input_that_shows_it() {
        let text = b"read => r1 \n divI r1, 8 => r2 \n write r2";
        let options = Options::default();
        let program = Program::parse("a.iloc", text, &options).unwrap();
        let source = Runnable {
            listing: &program.listing,
            map: program.memory(&options).unwrap(),
            delays: None,
        };
        let mut validator = Validator::new(&source, Solver::new("z3"), Duration::from_secs(600));
        let mut lifted = program.lift(&options, Goal::Riscv64).unwrap();
        validator.begin_with(|| Ok(lifted.clone())).unwrap();

        let f = &mut lifted.functions[lifted.entry];
        let division = f.insts_mut(f.entry()).iter_mut().find(|inst| inst.op == Op::Div).unwrap();
        (division.op, division.args[1]) = (Op::Sar, 3.into());
        let error = validator.check("shifts", true, &lifted, &mut |_| {}).unwrap_err();
        let said = error.to_string();
        assert_eq!(error.kind(), ErrorKind::Internal);
        assert!(
            said.contains("the pass `shifts`") && said.contains("standard input:\n    -1\n"),
            "{said}"
        );
    }
}
