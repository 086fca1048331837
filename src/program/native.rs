//! The builds that go through a back end.

use super::{Program, plan};
use crate::backend::{self, Built, Product, Stage};
use crate::error::{Error, attempt};
use crate::ir::{self, Function, Goal};
use crate::options::{Backend, Options};
use crate::pipeline::{self, Level};
use crate::target::Target;

/// How much of the program an executable runs.
#[derive(Clone, Copy)]
pub enum Span {
    Whole,
    /// It maps memory, reads its arguments and sets its data, and then stops.
    StartUp,
}

impl Program {
    /// A build to time, or to count the instructions of.
    pub(crate) fn build_to_measure(
        &self,
        options: &Options,
        product: Product,
        span: Span,
    ) -> Result<Built, Error> {
        check_backend(options)?;
        let plan = plan(options)?;
        self.build(options, product, &[], |program| match span {
            Span::Whole => pipeline::run(program, &plan, &mut |_, _| {}),
            Span::StartUp => {
                let main = &mut program.functions[program.entry];
                *main = Function::new(main.name.clone(), main.line, main.names.clone());
                program.order = vec![program.entry];
                Ok(())
            }
        })
    }

    pub(super) fn build(
        &self,
        options: &Options,
        product: Product,
        shown: &[Stage],
        optimize: impl FnOnce(&mut ir::Program) -> Result<(), Error>,
    ) -> Result<Built, Error> {
        let directory =
            || std::env::current_dir().unwrap_or_default().to_string_lossy().into_owned();
        let settings = backend::Settings {
            source: &self.source,
            debug_directory: options.debug.then(directory),
            uses_cranelift: options.backend == Some(Backend::Cranelift),
            shows_runtime: !options.no_runtime,
            optimizes: options.level != Level::O0,
            shown,
            favours_speed: options.level != Level::Os,
            verify: options.verify_each,
        };
        let program = self.lift(options, native_goal(options))?;
        attempt("the back end", "", || Ok(backend::build(program, optimize, product, &settings)))?
    }
}

pub(super) fn native_goal(options: &Options) -> Goal {
    if options.native_target() == Target::Riscv64 { Goal::Riscv64 } else { Goal::X86_64 }
}

pub(super) fn check_backend(options: &Options) -> Result<(), Error> {
    if options.backend == Some(Backend::Own) && options.native_target() != Target::Riscv64 {
        return Err(Error::usage("`--backend own` is for RISC-V; add `--target riscv64`"));
    }
    Ok(())
}
