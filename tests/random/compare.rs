//! Runs a case in one way, and says whether it kept its meaning.

use std::fs::File;
use std::io::Read;
use std::process::{Command, Stdio};

use ilocc::{Dialect, Format, Level, Options, Program, Remark, Target};

use crate::case::{Case, Outcome, PRELOADED, fault_in};
use crate::common::{self, Scratch, rutgers, strict};

/// Optimized code may do this many times the work, and still count as ending.
const SLACK: u64 = 8;
/// The status with which `timeout` says that time ran out.
const TIMED_OUT: i32 = 124;

/// A case, parsed, with what it does as written.
pub struct Subject<'a> {
    pub case: &'a Case,
    pub program: Program,
    pub expected: Outcome,
    /// What the Rutgers simulator must print, if it runs the case with no fault.
    at_rutgers: Option<Vec<u8>>,
    /// Whether it is for UFRGS or Twente, and that simulator would run it just as we do.
    pub suits_strict_simulator: bool,
}

impl<'a> Subject<'a> {
    /// `None` if the case does not parse, or runs too long.
    pub fn new(case: &'a Case) -> Option<Self> {
        let mut options = Options::default();
        let program = Program::parse("case.iloc", case.text.as_bytes(), &options).ok()?;
        let expected = case.reference(&program)?;
        let mut at_rutgers = None;
        if case.is_for_rutgers {
            options.dialect = Some(Dialect::Rutgers);
            let reread = Program::parse("case.iloc", case.text.as_bytes(), &options).ok()?;
            let outcome = case.reference(&reread).filter(|outcome| outcome.fault.is_none());
            at_rutgers = outcome.map(|outcome| outcome.output);
        }
        let suits_strict_simulator = matches!(program.dialect(), Dialect::Ufrgs | Dialect::Twente)
            && expected.fault.is_none()
            && strict::run_source(&common::text(&program.to_text()), &case.input, case.memory)
                .as_ref()
                == Some(&expected.output);
        Some(Self { case, program, expected, at_rutgers, suits_strict_simulator })
    }

    /// With a target it runs natively, and without one as emitted ILOC.
    pub fn compare(&self, options: &Options) -> Result<Vec<Remark>, String> {
        let options = &self.with_its_memory(options);
        match options.target {
            Some(target) => self.natively(target, options),
            None => self.as_iloc(options),
        }
    }

    pub fn with_its_memory(&self, options: &Options) -> Options {
        let mut options = options.clone();
        options.memory = options.memory.or(self.case.memory);
        options
    }

    /// An optimizer may drop a fault, but never lose the output that came before it.
    fn judge(&self, found: &Outcome, keeps_faults: bool) -> Result<(), String> {
        let Outcome { output, fault } = &self.expected;
        if fault.is_some() && !keeps_faults {
            let is_kept = found.output.starts_with(output);
            return is_kept.then_some(()).ok_or("output before the fault is lost".to_owned());
        }
        if found.fault != *fault {
            return Err(format!("the fault is {:?}, not {fault:?}", found.fault));
        }
        (found.output == *output).then_some(()).ok_or("the output differs".to_owned())
    }

    fn as_iloc(&self, options: &Options) -> Result<Vec<Remark>, String> {
        let optimized = self.program.optimize(options).map_err(|error| error.to_string())?;
        let mut emitted = optimized.output;
        // A level's output goes through its text, as it would on the way to a simulator.
        if options.passes.is_none() {
            emitted = Program::parse("out.iloc", &emitted.to_text(), &Options::default())
                .map_err(|error| error.to_string())?;
        }
        let (found, has_ended) = self.case.interpret(&emitted, SLACK * self.case.max_operations);
        if !has_ended && self.expected.fault.is_none() {
            return Err("it does not end".to_owned());
        }
        self.judge(&found, self.case.must_keep_fault)?;
        if self.suits_strict_simulator {
            let text = common::text(&emitted.to_text());
            if strict::run_emitted(&text, &self.case.input, self.case.memory)?
                != self.expected.output
            {
                return Err("the output differs on the course's simulator".to_owned());
            }
        }
        if let Some(expected) = self.at_rutgers.as_ref().filter(|_| options.machine.is_none()) {
            let text = common::text(&emitted.to_text());
            rutgers::accepts(&self.case.text, &text)?;
            if rutgers::run(&text, PRELOADED, &self.case.preloads)?.as_bytes() != expected {
                return Err("the output differs on the Rutgers machine".to_owned());
            }
        }
        Ok(optimized.remarks)
    }

    fn natively(&self, target: Target, options: &Options) -> Result<Vec<Remark>, String> {
        let compiled =
            self.program.compile(options, Format::Executable).map_err(|error| error.to_string())?;
        let scratch = Scratch::new();
        let command = common::command_for(target, &scratch.executable(&compiled.output));
        // With no passes and every check, native code reports just what the interpreter does.
        let is_exact = options.checked && options.level == Level::O0 && options.passes.is_none();
        self.run(&command, &scratch, is_exact || self.case.must_keep_fault)?;
        Ok(compiled.remarks)
    }

    /// Runs an executable that was made from the case.
    pub fn run(
        &self,
        direct: &Command,
        scratch: &Scratch,
        keeps_faults: bool,
    ) -> Result<(), String> {
        // Past a fault that was dropped, a run may print for ever, or loop in silence.
        let may_run_on = self.expected.fault.is_some() && !keeps_faults;
        let limit = self.expected.output.len() as u64 + 1;
        let mut command = Command::new("timeout");
        command.arg(if may_run_on { "2" } else { "20" });
        command.arg(direct.get_program()).args(direct.get_args()).args(self.case.arguments());
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        loop {
            command.stdin(File::open(scratch.write("input", &self.case.input)).unwrap());
            let (mut child, mut output) = (command.spawn().unwrap(), Vec::new());
            child.stdout.take().unwrap().take(limit).read_to_end(&mut output).unwrap();
            let ended = child.wait_with_output().unwrap();
            let message = common::text(&ended.stderr);
            let fault = match ended.status.code() {
                // Another thread's child can hold a new executable open for a moment.
                _ if message.contains("Text file busy") => continue,
                Some(0) => None,
                Some(1) if fault_in(&message).is_some() => fault_in(&message),
                Some(TIMED_OUT) if may_run_on => return Ok(()),
                _ => return Err(format!("{}: {message}", ended.status)),
            };
            return self.judge(&Outcome { output, fault }, keeps_faults);
        }
    }
}
