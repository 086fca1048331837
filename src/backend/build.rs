//! Compiles a program and its runtime for one target, and makes a file of them.

use std::collections::BTreeMap;
use std::panic::resume_unwind;
use std::sync::mpsc;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

use super::image::{
    Assembly, CodeMap, Isa, Namer, Presentation, Symbol, Tallies, with_counters, write_elf,
};
use super::runtime::Runtime;
use super::unit::{BOOT, Generator, Stage, Unit, service};
use super::{cranelift, riscv64};
use crate::error::{Error, attempt};
use crate::iloc::{Lines, Source};
use crate::ir::{Extensions, FuncId, Goal, Program};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Product {
    Executable,
    /// One that counts the instructions of the plain executable, if its code allows that.
    Counting,
    Object,
    Assembly,
    Clif,
}

pub struct Settings<'a> {
    pub source: &'a Source,
    /// Whether to add line tables, and the directory that they name.
    pub debug_directory: Option<String>,
    /// Whether RISC-V code comes from Cranelift, as x86-64 code always does.
    pub uses_cranelift: bool,
    /// Whether assembly text includes the runtime.
    pub shows_runtime: bool,
    pub favours_speed: bool,
    pub optimizes: bool,
    pub verify: bool,
    pub shown: &'a [Stage],
}

#[derive(Default)]
pub struct Built {
    pub bytes: Vec<u8>,
    /// The size of the program's own machine code, without the runtime.
    pub code_size: usize,
    pub map: CodeMap,
    /// If it counts instructions.
    pub tallies: Option<Tallies>,
    /// The code after each stage that was asked for.
    pub stages: BTreeMap<Stage, Lines>,
    /// For assembly text, the labels and instructions of the program's own code.
    pub listing: Lines,
}

/// Another thread compiles the runtime meanwhile, which for a small program is half of the work.
pub fn build(
    program: Program,
    optimize: impl FnOnce(&mut Program) -> Result<(), Error>,
    product: Product,
    settings: &Settings,
) -> Result<Built, Error> {
    match program.machine.goal {
        Goal::Riscv64 if settings.uses_cranelift => {
            // Its routines come as bytes, with no place between them for a counter.
            let product = if product == Product::Counting { Product::Executable } else { product };
            build_with::<cranelift::ForRiscv64>(program, optimize, product, settings)
        }
        Goal::Riscv64 => build_with::<riscv64::Native>(program, optimize, product, settings),
        _ => build_with::<cranelift::ForX86_64>(program, optimize, product, settings),
    }
}

fn build_with<G: Generator>(
    mut program: Program,
    optimize: impl FnOnce(&mut Program) -> Result<(), Error>,
    product: Product,
    settings: &Settings,
) -> Result<Built, Error> {
    let insts = program.functions.values().flat_map(|f| f.insts());
    let services: FxHashSet<&str> = insts.filter_map(|inst| service(inst.op)).collect();
    let (machine, (sender, receiver)) = (program.machine.clone(), mpsc::channel());
    let compile_runtime = move || {
        let (runtime, code) = Runtime::new(&machine, G::SYSCALLS, &services);
        _ = sender.send(runtime.clone());
        let (mut generator, mut routines) = (G::default(), Vec::new());
        if product != Product::Clif {
            routines = runtime.compile(&mut generator, code, settings.verify)?;
        }
        Ok::<_, Error>((generator, routines))
    };
    std::thread::scope(|scope| {
        // Where there is no thread to be had, this one does that work first.
        let spawned = std::thread::Builder::new().spawn_scoped(scope, compile_runtime.clone());
        let compiling = spawned.map_err(move |_| compile_runtime());
        let wait_for_runtime = || match compiling {
            Ok(thread) => thread.join().unwrap_or_else(|panic| resume_unwind(panic)),
            Err(compiled) => compiled,
        };
        optimize(&mut program)?;
        let runtime: Runtime = receiver.recv().expect("the runtime is well formed");
        program.expand_floor_divisions();
        if program.must_mirror() {
            program.mirror_memory();
        }
        let (names, symbols) = name_routines(&program, &runtime);
        let unit = Unit {
            symbols: &symbols,
            names: &names,
            is_runtime: false,
            favours_speed: settings.favours_speed,
            optimizes: settings.optimizes,
            hot_procedures: &[],
            chains_frames: !settings.optimizes || settings.debug_directory.is_some(),
            verify: settings.verify,
            shown: settings.shown,
        };
        if product == Product::Clif {
            let bytes = cranelift::clif(&mut program, &unit)?.into_bytes();
            return Ok(Built { bytes, ..Built::default() });
        }
        let (generated, mut generator, runtime_routines);
        if G::LEARNS_FROM_RUNTIME {
            (generator, runtime_routines) = wait_for_runtime()?;
            generated = generator.compile(&mut program, &unit)?;
        } else {
            generated = G::default().compile(&mut program, &unit)?;
            (generator, runtime_routines) = wait_for_runtime()?;
        }
        let data = runtime.data(&program.machine, generated.recursive_frame);
        let mut code = generated.routines;
        let (own, main) = (code.len(), symbols[program.entry]);
        code.extend(runtime.routines_for(&generator, runtime_routines, &code, main));
        let assembly = Assembly::new(code, data, names, own, settings.favours_speed);
        let (counting, tallies) =
            (product == Product::Counting).then(|| with_counters(&assembly, BOOT)).unzip();
        let written = counting.as_ref().unwrap_or(&assembly);
        let (bytes, listing) = write(written, product, program.machine.extensions, settings)?;
        let (code_size, map) = (assembly.own_size(), CodeMap::new(&assembly));
        Ok(Built { bytes, code_size, map, tallies, stages: generated.stages, listing })
    })
}

/// The name of each symbol, the runtime's first, and the symbol of each procedure.
fn name_routines(
    program: &Program,
    runtime: &Runtime,
) -> (Vec<String>, SecondaryMap<FuncId, Symbol>) {
    let (mut names, mut symbols) = (runtime.names.clone(), SecondaryMap::new());
    let mut namer = Namer::new(&names);
    for (id, f) in program.live_functions() {
        symbols[id] = names.len();
        names.push(namer.for_routine(&f.name));
    }
    (names, symbols)
}

fn write<I: Isa>(
    assembly: &Assembly<I>,
    product: Product,
    extensions: Extensions,
    settings: &Settings,
) -> Result<(Vec<u8>, Lines), Error> {
    let presentation = Presentation {
        source: settings.source,
        extensions,
        debug_directory: settings.debug_directory.as_deref(),
        shows_runtime: settings.shows_runtime,
    };
    if product == Product::Assembly {
        let (text, listing) = assembly.to_text(&presentation);
        return Ok((text.into_bytes(), listing));
    }
    let write = || write_elf(assembly, product != Product::Object, &presentation);
    Ok((attempt("writing the ELF file", "", write)?, Lines::new()))
}
