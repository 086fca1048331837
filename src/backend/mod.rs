//! The IR to machine code, for RISC-V and x86-64.
//!
//! `lower` makes Cranelift IR, and Cranelift selects instructions and allocates registers. Its
//! bytes are then decoded into blocks (`code`), which the target's module finishes: placeholders
//! are filled in, and the blocks are put in our order. Assembly text, objects and executables all
//! come from that one form. The code is position-independent, so it needs no relocations.

mod code;
mod dwarf;
mod elf;
mod lower;
mod riscv64;
mod runtime;
mod x86_64;

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{Context, verify_function};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

use crate::error::{Error, attempt};
use crate::iloc::Source;
use crate::ir::{Goal, Machine, Program};
use code::{Assembly, Isa, Routine};
use lower::{Lowered, Unit};
use runtime::Runtime;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Product {
    Executable,
    Object,
    Assembly,
    Clif,
}

pub struct Settings<'a> {
    pub source: &'a Source,
    /// Whether to add line tables, and the directory that they name.
    pub debug_directory: Option<String>,
    /// Whether to spend bytes on speed: on alignment, and on copies of small blocks.
    pub favours_speed: bool,
    pub verify: bool,
}

pub struct Built {
    pub bytes: Vec<u8>,
    /// The size of the program's own machine code, without the runtime.
    pub code_size: usize,
}

pub fn build(program: Program, product: Product, settings: &Settings) -> Result<Built, Error> {
    match program.machine.goal {
        Goal::Riscv64 => build_for::<riscv64::Riscv64>(program, product, settings),
        _ => build_for::<x86_64::X86_64>(program, product, settings),
    }
}

fn build_for<I: Isa>(mut program: Program, product: Product, settings: &Settings) -> Result<Built, Error> {
    let mut runtime = Runtime::new(&program.machine, I::SYSCALLS);
    let anchors = lower::choose_anchors(&program);
    let mut symbols = Symbols::default();
    let stubs = ["_start", "ilocc.syscall"].map(|name| symbols.add(name));
    let mut routine_of = SecondaryMap::new();
    for (id, f) in program.live_functions() {
        routine_of[id] = (symbols.add(&f.name), f.returns_value);
    }
    let mut lowered: Vec<Lowered> = Vec::new();
    for &id in &program.order {
        let name = program.functions[id].name.clone();
        let mut callee = |id| routine_of[id];
        let mut service = |service: &str| runtime.routine(service, &mut symbols);
        let unit = Unit { machine: &program.machine, anchors, is_runtime: false, favours_speed: settings.favours_speed, callee: &mut callee, service: &mut service, syscall: stubs[1] };
        lowered.push(attempt("lowering", &name, || Ok(lower::lower(&mut program.functions[id], routine_of[id].0, unit)))?);
    }
    if product == Product::Clif {
        let texts = lowered.iter().map(|f| format!("; {}\n{}\n", symbols.names[f.routine], f.clif.display()));
        return Ok(Built { bytes: texts.collect::<String>().into_bytes(), code_size: 0 });
    }
    let own_routines = lowered.len();
    let (start, handler) = runtime.entry_points(&mut symbols);
    lowered.extend(runtime.lower_needed(&mut symbols, stubs[1]));

    let mut routines = compile_all::<I>(lowered, &program.machine, settings, &symbols)?;
    let image = symbols.add("ilocc.image");
    let boot = code::Boot { start, handler, image, main: routine_of[program.entry].0, anchors };
    routines.extend([Routine::straight(stubs[0], I::boot(&boot)), Routine::straight(stubs[1], I::syscall())]);
    let assembly = Assembly::<I>::new(routines, (image, runtime.image()), symbols.names, own_routines, settings.favours_speed);
    let bytes = match product {
        Product::Assembly => assembly.to_text(settings).into_bytes(),
        _ => elf::write(&assembly, product == Product::Executable, settings).map_err(|problem| Error::internal("writing the ELF file", "", &problem))?,
    };
    Ok(Built { bytes, code_size: assembly.own_size() })
}

/// The names of the routines, by index: unique, and plain enough for an assembler.
#[derive(Default)]
struct Symbols {
    names: Vec<String>,
    taken: FxHashSet<String>,
}

impl Symbols {
    fn add(&mut self, wanted: &str) -> usize {
        let mut name = wanted.replace('$', "_");
        if name.starts_with('.') {
            name.insert(0, '_');
        }
        while !self.taken.insert(name.clone()) {
            name += &format!(".{}", self.names.len());
        }
        self.names.push(name);
        self.names.len() - 1
    }
}

/// Compiles on two threads, since most of a small program's time goes here.
fn compile_all<I: Isa>(lowered: Vec<Lowered>, machine: &Machine, settings: &Settings, symbols: &Symbols) -> Result<Vec<Routine<I>>, Error> {
    let targets = [false, true].map(|keeps_frame| target::<I>(keeps_frame));
    let queue = std::sync::Mutex::new(lowered.into_iter().enumerate());
    let work = || {
        let mut context = Context::new();
        let next = || queue.lock().map_or(None, |mut queue| queue.next());
        let mut compile = |mut function: Lowered| -> Result<Routine<I>, String> {
            context.clear();
            std::mem::swap(&mut context.func, &mut function.clif);
            if settings.verify {
                verify_function(&context.func, &*targets[1]).map_err(|errors| errors.to_string())?;
            }
            // On x86-64, Cranelift needs a frame pointer to make a tail call.
            let target = &*targets[usize::from(function.has_tail_calls && machine.goal == Goal::X86_64)];
            context.compile(target, &mut ControlPlane::default()).map_err(|error| error.inner.to_string())?;
            Ok(code::finish::<I>(&context, &function, machine, settings.favours_speed))
        };
        let compiled = std::iter::from_fn(next).map(|(index, function)| {
            attempt("code generation", &symbols.names[function.routine], || Ok((index, compile(function)?)))
        });
        compiled.collect::<Result<Vec<_>, Error>>()
    };
    let (ours, theirs) = std::thread::scope(|scope| {
        let helper = scope.spawn(work);
        (work(), helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    let mut routines = ours?;
    routines.extend(theirs?);
    routines.sort_by_key(|(index, _)| *index);
    Ok(routines.into_iter().map(|(_, routine)| routine).collect())
}

/// Cranelift's own optimizer is off: it would move our hoisted values back into their loops.
fn target<I: Isa>(keeps_frame: bool) -> OwnedTargetIsa {
    let mut flags = settings::builder();
    let keeps_frame = if keeps_frame { "true" } else { "false" };
    for (name, value) in [
        ("opt_level", "none"),
        ("enable_verifier", "false"),
        ("unwind_info", "false"),
        ("preserve_frame_pointers", keeps_frame),
    ] {
        flags.set(name, value).expect("Cranelift has this setting");
    }
    let mut builder = isa::lookup_by_name(I::TRIPLE).expect("Cranelift is built with this target");
    I::FEATURES.iter().for_each(|feature| builder.enable(feature).expect("the target has this feature"));
    builder.finish(settings::Flags::new(flags)).expect("the settings suit the target")
}
