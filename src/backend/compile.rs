//! Hands lowered functions to Cranelift.

use std::sync::Mutex;

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{Context, verify_function};

use super::code::{self, Isa, Routine};
use super::lower::Lowered;
use crate::error::{Error, attempt};

/// With `in_parallel`, a second thread shares the work.
pub fn compile<I: Isa>(
    functions: Vec<Lowered>,
    verify: bool,
    in_parallel: bool,
) -> Result<Vec<Routine<I>>, Error> {
    let targets = [false, true].map(target::<I>);
    let queue = Mutex::new(functions.into_iter().enumerate());
    let work = || {
        let mut context = Context::new();
        let mut compile_one = |mut function: Lowered| -> Result<Routine<I>, String> {
            context.clear();
            std::mem::swap(&mut context.func, &mut function.clif);
            if verify {
                verify_function(&context.func, &*targets[1])
                    .map_err(|errors| errors.to_string())?;
            }
            let target = &*targets[usize::from(function.needs_frame_pointer)];
            context
                .compile(target, &mut ControlPlane::default())
                .map_err(|error| error.inner.to_string())?;
            Ok(code::finish::<I>(&context, &function))
        };
        let waiting = std::iter::from_fn(|| queue.lock().ok()?.next());
        let compiled = waiting.map(|(index, function)| {
            attempt("code generation", &function.name.clone(), || {
                Ok((index, compile_one(function)?))
            })
        });
        compiled.collect::<Result<Vec<_>, Error>>()
    };
    let mut routines = std::thread::scope(|scope| {
        let helper = in_parallel.then(|| scope.spawn(work));
        let mut routines = work()?;
        routines.extend(helper.map(join).transpose()?.into_iter().flatten());
        Ok(routines)
    })?;
    routines.sort_by_key(|(index, _)| *index);
    Ok(routines.into_iter().map(|(_, routine)| routine).collect())
}

pub fn join<T>(thread: std::thread::ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Cranelift's own optimizer is off: it would move our hoisted values back into their loops.
fn target<I: Isa>(keeps_frame_pointer: bool) -> OwnedTargetIsa {
    let mut flags = settings::builder();
    for (name, value) in [
        ("opt_level", "none"),
        ("enable_verifier", "false"),
        ("unwind_info", "false"),
        ("preserve_frame_pointers", &keeps_frame_pointer.to_string()),
    ] {
        flags.set(name, value).expect("Cranelift has this setting");
    }
    let mut builder = isa::lookup_by_name(I::TRIPLE).expect("Cranelift is built with this target");
    I::FEATURES
        .iter()
        .for_each(|feature| builder.enable(feature).expect("the target has this feature"));
    builder.finish(settings::Flags::new(flags)).expect("the settings suit the target")
}
