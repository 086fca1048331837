//! The IR to machine code, for RISC-V and x86-64.
//!
//! `lower` makes Cranelift IR, and Cranelift selects instructions and allocates registers. Its
//! bytes are then decoded into blocks (`code`), which the target's module finishes: placeholders
//! are filled in, and the blocks are put in our order. Assembly text, objects and executables all
//! come from that one form. The code is position-independent, so it needs no relocations.

mod code;
mod compile;
mod dwarf;
mod elf;
mod lower;
mod riscv64;
mod runtime;
mod x86_64;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

use crate::error::{Error, attempt};
use crate::iloc::Source;
use crate::ir::{Goal, Program};
use code::{Assembly, Isa};
use lower::{Lowered, Unit};
use runtime::Runtime;

/// A program with fewer instructions than this is not worth a second thread.
const PARALLEL_SIZE: usize = 2000;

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

/// `optimize` runs while another thread compiles the runtime, which for a small program is half
/// of all the work.
pub fn build(
    program: Program,
    optimize: impl FnOnce(&mut Program) -> Result<(), Error>,
    product: Product,
    settings: &Settings,
) -> Result<Built, Error> {
    match program.machine.goal {
        Goal::Riscv64 => build_for::<riscv64::Riscv64>(program, optimize, product, settings),
        _ => build_for::<x86_64::X86_64>(program, optimize, product, settings),
    }
}

fn build_for<I: Isa>(
    mut program: Program,
    optimize: impl FnOnce(&mut Program) -> Result<(), Error>,
    product: Product,
    settings: &Settings,
) -> Result<Built, Error> {
    let (machine, verify) = (program.machine.clone(), settings.verify);
    let services: FxHashSet<&str> = program
        .functions
        .values()
        .flat_map(|f| f.insts())
        .filter_map(|inst| lower::service(inst.op))
        .collect();
    let runtime = std::thread::scope(|scope| {
        let runtime = scope.spawn(|| Runtime::<I>::new(&machine, &services, verify));
        optimize(&mut program).and(compile::join(runtime))
    })?;
    if program.must_mirror() {
        program.mirror_memory();
    }

    let mut names = runtime.names.clone();
    let mut taken: FxHashSet<String> = names.iter().cloned().collect();
    let mut routines = SecondaryMap::new();
    for (id, f) in program.live_functions() {
        routines[id] = (names.len(), f.returns_value);
        names.push(symbol_name(&f.name, &mut taken));
    }
    let anchors = lower::choose_anchors(&program);
    let unit = Unit {
        machine: &program.machine,
        anchors,
        is_runtime: false,
        favours_speed: settings.favours_speed,
        routines: &routines,
        names: &runtime.names,
    };
    let lowered = program.order.iter().map(|&id| {
        let f = &mut program.functions[id];
        attempt("lowering", &f.name.clone(), || Ok(lower::lower(f, routines[id].0, unit)))
    });
    let lowered: Vec<Lowered> = lowered.collect::<Result<_, _>>()?;
    if product == Product::Clif {
        let texts = lowered.iter().map(|f| format!("; {}\n{}\n", f.name, f.clif.display()));
        return Ok(Built { bytes: texts.collect::<String>().into_bytes(), code_size: 0 });
    }

    let mut code = compile::compile::<I>(lowered, verify, program.size() > PARALLEL_SIZE)?;
    let (own, image) = (code.len(), runtime.image(&program.machine));
    code.extend(runtime.routines_for(&code, routines[program.entry].0, anchors));
    let assembly = Assembly::new(code, (runtime::IMAGE, image), names, own, settings.favours_speed);
    let bytes = match product {
        Product::Assembly => assembly.to_text(settings).into_bytes(),
        _ => attempt("writing the ELF file", "", || {
            elf::write(&assembly, product == Product::Executable, settings)
        })?,
    };
    Ok(Built { bytes, code_size: assembly.own_size() })
}

/// A name like `wanted` that is unique, and that an assembler takes for an ordinary symbol.
fn symbol_name(wanted: &str, taken: &mut FxHashSet<String>) -> String {
    let mut name =
        format!("{}{}", if wanted.starts_with('.') { "_" } else { "" }, wanted.replace('$', "_"));
    while !taken.insert(name.clone()) {
        name += &format!(".{}", taken.len());
    }
    name
}
