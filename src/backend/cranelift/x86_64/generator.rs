//! The generator for x86-64.

use cranelift_codegen::Context;

use super::decode::Compiled;
use super::order::in_source_order;
use super::recover::recover;
use super::tidy::{self, Setting};
use crate::backend::cranelift::compile::{Finished, Triple, compile};
use crate::backend::cranelift::lower::Lowered;
use crate::backend::image::{Action, Routine, arrange, list_blocks};
use crate::backend::unit::{Boot, Generated, Generator, Stage, Syscalls, Unit};
use crate::backend::x86_64::{self, X86_64};
use crate::error::Error;
use crate::ir::Program;

#[derive(Default)]
pub struct ForX86_64;

impl Generator for ForX86_64 {
    type Isa = X86_64;
    const SYSCALLS: Syscalls = x86_64::SYSCALLS;
    const LEARNS_FROM_RUNTIME: bool = false;

    fn compile(&mut self, program: &mut Program, unit: &Unit) -> Result<Generated<X86_64>, Error> {
        let mut features = vec!["sse3", "ssse3", "sse41", "sse42", "popcnt"];
        // FMA is left out, because it rounds once where ILOC rounds twice.
        if program.machine.extensions.avx_and_bmi {
            features.extend(["avx", "avx2", "bmi1", "bmi2", "lzcnt"]);
        }
        compile(program, unit, &Triple { name: "x86_64-unknown-linux", features }, finish)
    }

    fn boot(&self, boot: &Boot) -> Vec<Action<X86_64>> {
        x86_64::boot(boot)
    }

    fn stubs() -> [Routine<X86_64>; 3] {
        x86_64::routines()
    }
}

fn finish(context: &Context, function: &Lowered, unit: &Unit) -> Result<Finished<X86_64>, String> {
    let mut blocks = in_source_order(recover(&Compiled::new(context, function)), function);
    let mut tidied = String::new();
    if function.style.follows_frequencies {
        let setting = Setting { arities: &function.arities, chains_frames: function.chains_frames };
        let original = unit.verify.then(|| blocks.clone());
        let changes = tidy::tidy(&mut blocks, &setting);
        if unit.shows(Stage::Tidy) {
            tidied = format!("; {}\n{}", function.name, list_blocks(&blocks, unit.names));
            tidied.extend(changes.iter().map(|(change, count)| format!("; {change}: {count}\n")));
        }
        if let Some(original) = original {
            tidy::check(&original, &blocks, setting.arities)?;
        }
    }
    let routine = Routine::new(function.symbol, function.line, arrange(blocks, function.style));
    Ok(Finished { routine, tidied })
}
