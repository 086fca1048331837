//! Lowers each function and hands it to Cranelift, on all cores.

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::ExternalName;
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{Context, FinalizedMachReloc, FinalizedRelocTarget, verify_function};

use super::lower::{Lowered, Prepared, lower, prepare};
use crate::backend::image::{Isa, Routine, Symbol};
use crate::backend::unit::{Generated, Stage, Unit};
use crate::error::{Error, all_of, attempt};
use crate::iloc::Lines;
use crate::ir::{FuncId, Program};

/// A target as Cranelift names it.
pub struct Triple {
    pub name: &'static str,
    pub features: Vec<&'static str>,
}

/// What a target makes of Cranelift's code.
pub struct Finished<I: Isa> {
    pub routine: Routine<I>,
    /// The code after `tidy`, if that ran and was asked for.
    pub tidied: String,
}

fn lower_all(program: &mut Program, unit: &Unit) -> Result<Vec<Lowered>, Error> {
    let goal = program.machine.goal;
    let prepared =
        program.map_mut(|_, f| attempt("lowering", &f.name.clone(), || Ok(prepare(f, goal, unit))));
    let (prepared, program): (Vec<_>, &Program) = (all_of(prepared)?, program);
    let size = |(id, _): &(FuncId, Prepared)| program.functions[*id].reg_bound();
    let lowered = program.workers().map(prepared, size, |(id, prepared)| {
        attempt("lowering", &program.functions[id].name, || Ok(lower(program, id, prepared, unit)))
    });
    lowered.into_iter().collect()
}

/// The text of what Cranelift is given.
pub fn clif(program: &mut Program, unit: &Unit) -> Result<String, Error> {
    Ok(lower_all(program, unit)?.iter().map(clif_of).collect())
}

fn clif_of(function: &Lowered) -> String {
    format!("; {}\n{}\n", function.name, function.clif.display())
}

fn lines(text: &str) -> Lines {
    text.lines().map(|line| (line.to_owned(), 0)).collect()
}

/// `finish` makes a routine of a function that has just been compiled. Cranelift shows nothing
/// between selection and allocation, so what is shown for selection is its input.
pub fn compile<I: Isa>(
    program: &mut Program,
    unit: &Unit,
    triple: &Triple,
    finish: fn(&Context, &Lowered, &Unit) -> Result<Finished<I>, String>,
) -> Result<Generated<I>, Error> {
    let targets = [false, true].map(|keeps_frame_pointer| target(triple, keeps_frame_pointer));
    let (functions, mut generated) = (lower_all(program, unit)?, Generated::default());
    for function in functions.iter().filter(|_| unit.shows(Stage::Select)) {
        generated.show(Stage::Select, lines(&clif_of(function)));
    }
    let size = |function: &Lowered| function.clif.dfg.num_insts();
    let compiled = program.workers().map(functions, size, |mut function| {
        attempt("code generation", &function.name.clone(), || {
            let mut context = Context::new();
            std::mem::swap(&mut context.func, &mut function.clif);
            if unit.verify {
                verify_function(&context.func, &*targets[1])
                    .map_err(|errors| errors.to_string())?;
            }
            context.set_disasm(unit.shows(Stage::Allocate));
            let target = &*targets[usize::from(function.needs_frame_pointer)];
            let code = context.compile(target, &mut ControlPlane::default());
            let code = code.map_err(|error| error.inner.to_string())?;
            let frame = code.buffer.frame_layout().map_or(0, |it| it.frame_to_fp_offset);
            let allocated =
                code.vcode.as_ref().map(|text| format!("; {}\n{text}\n", function.name));
            Ok((finish(&context, &function, unit)?, frame as usize, allocated))
        })
    });
    for (&id, result) in program.order.iter().zip(compiled) {
        let (Finished { routine, tidied }, frame_bytes, allocated) = result?;
        generated.add(&program.functions[id], routine, frame_bytes);
        generated.show(Stage::Allocate, lines(&allocated.unwrap_or_default()));
        generated.show(Stage::Tidy, lines(&tidied));
    }
    Ok(generated)
}

/// The routine that a relocation names.
pub fn callee(context: &Context, relocation: &FinalizedMachReloc) -> Symbol {
    match relocation.target {
        FinalizedRelocTarget::ExternalName(ExternalName::User(name)) => {
            context.func.params.user_named_funcs()[name].index as Symbol
        }
        _ => panic!("only calls of our own routines need relocations"),
    }
}

/// Cranelift's own optimizer is off: it would move our hoisted values back into their loops.
fn target(triple: &Triple, keeps_frame_pointer: bool) -> OwnedTargetIsa {
    let mut flags = settings::builder();
    for (name, value) in [
        ("opt_level", "none"),
        ("enable_verifier", "false"),
        ("unwind_info", "false"),
        ("preserve_frame_pointers", &keeps_frame_pointer.to_string()),
    ] {
        flags.set(name, value).expect("Cranelift has this setting");
    }
    let mut builder =
        isa::lookup_by_name(triple.name).expect("Cranelift is built with this target");
    for feature in &triple.features {
        builder.enable(&format!("has_{feature}")).expect("the target has this feature");
    }
    builder.finish(settings::Flags::new(flags)).expect("the settings suit the target")
}
