//! A parsed program, and the ways from it to every kind of output.

mod machines;
mod memory;
mod native;

use std::io::{Read, Write};
use std::sync::Arc;

use crate::backend::{Built, Product, Stage};
use crate::error::{Error, ErrorKind, attempt};
use crate::iloc::{self, Diagnostic, Dialect, Listing, Source};
use crate::interp::{self, Counts, Record, Stop};
use crate::ir::{self, Goal, Liveness, ssa};
use crate::options::{Format, Options};
use crate::pipeline::{self, Plan, Remark, Report};
use crate::threshold;
use crate::translate::{self, Lifting};
pub(crate) use machines::check_allocation;
pub(crate) use native::Span;
use native::{check_backend, native_goal};

/// Every later stage takes time and memory in proportion to this count.
const MAX_LIVE_PAIRS: usize = 20_000_000;

/// Sees the IR after each pass.
pub(crate) type Watch<'a> = &'a mut dyn FnMut(Report, &ir::Program);

/// A valid ILOC program.
#[derive(Clone, Debug)]
pub struct Program {
    pub(crate) source: Arc<Source>,
    pub(crate) listing: Listing,
}

/// A result, with what the passes said on the way if [`Options::remarks`] asked.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Optimized<T> {
    /// The program or the file's bytes.
    pub output: T,
    /// In the order of the passes.
    pub remarks: Vec<Remark>,
}

impl Program {
    /// Reads a program in any dialect. `name` is for messages and debug information.
    ///
    /// ```
    /// let error = ilocc::Program::parse("a.iloc", b"loadA0 r1, r2 => r3", &Default::default());
    /// assert!(error.unwrap_err().to_string().contains("did you mean `loadAO`?"));
    /// ```
    pub fn parse(name: &str, text: &[u8], options: &Options) -> Result<Self, Error> {
        let source = Source::new(name, text);
        let settings = iloc::Settings {
            dialect: options.dialect,
            preferred: match options.machine {
                None if options.has_ufrgs_setting() => Some(Dialect::Ufrgs),
                machine => machine.map(|machine| machine.dialect),
            },
            constants: options.constants.clone(),
            runtime_data: None,
            is_fragment: options.fragment,
            live_out: options.live_out.clone(),
        };
        let parsed = attempt("the parser", "", || Ok(iloc::parse(&source, &settings)))?;
        let listing = parsed.map_err(|errors| invalid(&source, &errors))?;
        Ok(Self { source: Arc::new(source), listing })
    }

    /// The dialect that it was read as.
    pub fn dialect(&self) -> Dialect {
        self.listing.dialect
    }

    /// Its operations as text, without the source's comments. A file whose meaning rests on a
    /// guess at its dialect comes back as it was written, since even its comments may count.
    pub fn to_text(&self) -> Vec<u8> {
        self.text_with(None)
    }

    fn text_with(&self, quoted: Option<&Source>) -> Vec<u8> {
        match self.listing.first_resting_on_guess() {
            Some(_) => self.source.text.clone(),
            None => self.listing.to_text(quoted),
        }
    }

    /// Optimizes it into ILOC of the same dialect.
    ///
    /// ```
    /// let options = ilocc::Options::default();
    /// let text = b"loadI 6 => r1 \n multI r1, 7 => r2 \n write r2";
    /// let optimized = ilocc::Program::parse("a.iloc", text, &options)?.optimize(&options)?;
    /// assert!(optimized.output.to_text().trim_ascii().starts_with(b"loadI 42"));
    /// # Ok::<(), ilocc::Error>(())
    /// ```
    pub fn optimize(&self, options: &Options) -> Result<Optimized<Self>, Error> {
        with_remarks(|watch| self.optimize_watched(options, watch))
    }

    /// Runs it as written, in the interpreter.
    ///
    /// ```
    /// let options = ilocc::Options::default();
    /// let program = ilocc::Program::parse("a.iloc", b"read => r1 \n write r1", &options)?;
    /// let mut output = Vec::new();
    /// let counts = program.interpret(&options, &mut &b"5"[..], &mut output)?;
    /// assert_eq!((&output[..], counts.operations), (&b"5\n"[..], 2));
    /// # Ok::<(), ilocc::Error>(())
    /// ```
    pub fn interpret(
        &self,
        options: &Options,
        input: &mut dyn Read,
        output: &mut dyn Write,
    ) -> Result<Counts, Error> {
        let record = if options.cycles { Record::Cycles } else { Record::Nothing };
        self.interpret_recording(options, input, output, record)
    }

    /// Optimizes it, and gives the bytes of a file in the chosen format.
    ///
    /// ```
    /// let mut options = ilocc::Options::default();
    /// options.target = Some(ilocc::Target::Riscv64);
    /// let program = ilocc::Program::parse("a.iloc", b"output 0", &options)?;
    /// let compiled = program.compile(&options, ilocc::Format::Executable)?;
    /// assert!(compiled.output.starts_with(b"\x7fELF"));
    /// # Ok::<(), ilocc::Error>(())
    /// ```
    pub fn compile(&self, options: &Options, format: Format) -> Result<Optimized<Vec<u8>>, Error> {
        with_remarks(|watch| {
            self.compile_showing(options, format, watch, &[]).map(|built| built.bytes)
        })
    }

    pub(crate) fn optimize_watched(&self, options: &Options, watch: Watch) -> Result<Self, Error> {
        if self.rests_on_guess(options) {
            return Ok(self.clone());
        }
        threshold::with_seed(options.shrink_thresholds, || {
            self.emit(&self.run_passes(options, Goal::Iloc, watch)?, options)
        })
    }

    /// Whether the simulators that may run it disagree on its meaning. Only those of `book` and
    /// `rutgers` run code that has been allocated.
    fn rests_on_guess(&self, options: &Options) -> bool {
        options.registers.is_none() && self.listing.first_resting_on_guess().is_some()
    }

    /// The IR, lifted for the ILOC goal, as a program again.
    pub(crate) fn emit(&self, program: &ir::Program, options: &Options) -> Result<Self, Error> {
        let emitting = self.emitting(options)?;
        let emitted =
            attempt("emitting ILOC", "", || Ok(translate::emit(program, &self.listing, emitting)))?;
        let listing = emitted.map_err(|problem| Error::new(ErrorKind::Invalid, problem))?;
        let strays = options.registers.is_none() && listing.first_beyond_common_ground().is_some();
        if strays || self.rests_on_guess(options) {
            return Ok(self.clone());
        }
        Ok(Self { source: self.source.clone(), listing })
    }

    /// The result has the text of the back end's `shown` stages.
    pub(crate) fn compile_showing(
        &self,
        options: &Options,
        format: Format,
        watch: Watch,
        shown: &[Stage],
    ) -> Result<Built, Error> {
        check_backend(options)?;
        if options.no_runtime && format != Format::Assembly {
            return Err(Error::usage("`--no-runtime` is only for assembly; add `-S`"));
        }
        let product = match format {
            Format::Executable => Product::Executable,
            Format::Object => Product::Object,
            Format::Assembly => Product::Assembly,
            Format::Clif => Product::Clif,
            Format::Iloc => {
                let emitted = self.optimize_watched(options, watch)?;
                let bytes = emitted.text_with(options.debug.then_some(&self.source));
                return Ok(Built { bytes, ..Built::default() });
            }
            Format::C | Format::Ssa | Format::Dot => {
                let goal = match options.chosen_target() {
                    _ if format == Format::C => Goal::C,
                    Some(_) => native_goal(options),
                    None => Goal::View,
                };
                let program = self.run_passes(options, goal, watch)?;
                return attempt("printing", "", || {
                    Ok(Built { bytes: show(program, format).into_bytes(), ..Built::default() })
                });
            }
        };
        let plan = plan(options)?;
        threshold::with_seed(options.shrink_thresholds, || {
            self.build(options, product, shown, |program| pipeline::run(program, &plan, watch))
        })
    }

    pub(crate) fn lift(&self, options: &Options, goal: Goal) -> Result<ir::Program, Error> {
        let is_for_reading = !goal.info().is_executable;
        if !is_for_reading {
            self.require_whole("be compiled to run")?;
        } else if options.registers.is_some() {
            self.require_whole("be given `--registers`")?;
        }
        if let Some(profile) =
            options.profile.as_ref().filter(|profile| !profile.counts.describes(&self.listing))
        {
            let (ours, theirs) = (&self.source.name, &profile.counts.program);
            let other = if ours == theirs {
                "an earlier version of it".to_owned()
            } else {
                format!("a different program, {theirs}")
            };
            return Err(Error::new(
                ErrorKind::Invalid,
                format!("the profile {} does not fit {ours}: it comes from {other}", profile.name),
            ));
        }
        let profile = options.profile.as_ref().map(|profile| &profile.counts);
        let march = options.march.filter(|_| goal.info().is_native);
        let extensions = march.map(|march| march.extensions).unwrap_or_default();
        let lifting = Lifting {
            goal,
            extensions,
            memory: self.memory(options)?,
            checked: options.checked,
            misalignment: options.misalignment(goal),
            suits_any_setting: goal == Goal::Iloc && !options.has_ufrgs_setting(),
            profile,
            timing: self.timing(options)?,
            registers: options.registers.map(|count| count as usize),
            keeps_source: is_for_reading && options.keeps_source(),
        };
        let program = attempt("lifting", "", || Ok(translate::lift(&self.listing, lifting)))?;
        if let Some((_, f)) =
            program.live_functions().find(|(_, f)| !Liveness::fits(f, MAX_LIVE_PAIRS))
        {
            let message = format!(
                "`{}` passes the limit of 20,000,000 on registers times the blocks that each is live in",
                f.name
            );
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        Ok(program)
    }

    pub(crate) fn run_passes(
        &self,
        options: &Options,
        goal: Goal,
        watch: Watch,
    ) -> Result<ir::Program, Error> {
        let plan = plan(options)?;
        let mut program = self.lift(options, goal)?;
        pipeline::run(&mut program, &plan, watch)?;
        Ok(program)
    }

    pub(crate) fn interpret_recording(
        &self,
        options: &Options,
        input: &mut dyn Read,
        output: &mut dyn Write,
        record: Record,
    ) -> Result<Counts, Error> {
        self.require_whole("be run")?;
        if !self.listing.rules().takes_preloads && !options.preloads.is_empty() {
            return Err(Error::usage(format!(
                "`-i` and `-c` are not for `{}` programs, whose memory starts as their file says",
                self.dialect()
            )));
        }
        let timing = self.timing(options)?;
        let fuel = options.operation_limit.unwrap_or(u64::MAX);
        let run = interp::Run {
            memory: &self.memory(options)?,
            timing: timing.as_ref(),
            preloads: &options.preloads,
            fuel,
            input,
            output,
            is_buffered: !options.is_watched,
        };
        interp::run(&self.listing, run, record).map_err(|stop| match stop {
            Stop::Fault { line: 0, message } => {
                Error::new(ErrorKind::Fault, format!("in the arguments: {message}"))
            }
            Stop::Fault { line, message } => {
                Error::at_line(ErrorKind::Fault, &self.source.name, line, message)
            }
            Stop::OutOfFuel => Error::new(
                ErrorKind::Limit,
                format!("the run passed the limit of {fuel} operations"),
            ),
            Stop::Output { error, .. } => Error::io("write the program's output", &error),
        })
    }

    /// `action` completes "it cannot ...".
    pub(crate) fn require_whole(&self, action: &str) -> Result<(), Error> {
        if self.listing.fragment.is_none() {
            return Ok(());
        }
        Err(Error::usage(format!(
            "a fragment has unknown values, so it cannot {action}; `--fragment` is for `--emit iloc`, `analyze`, `explain` and `check`"
        )))
    }
}

pub(crate) fn plan(options: &Options) -> Result<Plan, Error> {
    if let Some(march) = options.march.filter(|march| march.target() != options.native_target()) {
        let (its, other) = (march.target().name(), options.native_target().name());
        return Err(Error::usage(format!(
            "`--march {march}` is for {its}, but the target is {other}"
        )));
    }
    let mut passes = match &options.passes {
        Some(names) => names.iter().map(|name| pipeline::find(name)).collect::<Result<_, _>>()?,
        None => options.level.passes(),
    };
    passes.truncate(options.bisect_limit.unwrap_or(usize::MAX));
    Ok(Plan {
        passes,
        effort: options.level.effort(),
        verify_each: options.verify_each,
        wants_remarks: options.remarks,
        is_stepwise: options.is_stepwise,
    })
}

fn with_remarks<T>(work: impl FnOnce(Watch) -> Result<T, Error>) -> Result<Optimized<T>, Error> {
    let mut remarks = Vec::new();
    let output = work(&mut |report, _| remarks.extend(report.remarks))?;
    Ok(Optimized { output, remarks })
}

fn show(mut program: ir::Program, format: Format) -> String {
    if format == Format::Dot {
        return program.to_dot();
    }
    if format == Format::C {
        program.expand_floor_divisions();
    }
    for f in program.functions.values_mut() {
        f.remove_unreachable();
        ssa::enter(f);
    }
    if format == Format::C { translate::to_c(&program) } else { program.to_text() }
}

pub(crate) fn invalid(source: &Source, errors: &[Diagnostic]) -> Error {
    let text = errors.iter().map(|error| error.render(source)).collect();
    Error::rendered(ErrorKind::Invalid, text, errors.iter().map(|it| it.mark(source)).collect())
}
