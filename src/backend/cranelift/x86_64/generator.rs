//! The generator for x86-64.

use cranelift_codegen::Context;

use super::decode::Compiled;
use super::encode::X86_64;
use super::order::in_source_order;
use super::recover::recover;
use super::shorten::shorten;
use super::stubs;
use super::tidy::{Setting, Tally, tidy};
use crate::backend::cranelift::compile::{Finished, Triple, compile};
use crate::backend::cranelift::lower::Lowered;
use crate::backend::image::{Action, Routine, arrange};
use crate::backend::unit::{Boot, Generated, Generator, Syscalls, Unit};
use crate::error::Error;
use crate::ir::Program;

#[derive(Default)]
pub struct ForX86_64;

impl Generator for ForX86_64 {
    type Isa = X86_64;
    #[rustfmt::skip]
    const SYSCALLS: Syscalls = [
        ("SYS_READ", 0), ("SYS_WRITE", 1), ("SYS_OPENAT", 257), ("SYS_PPOLL", 271), ("SYS_EXIT", 231),
        ("SYS_MMAP", 9), ("SYS_MADVISE", 28), ("SYS_SIGACTION", 13), ("SYS_SIGALTSTACK", 131),
        ("SYS_IOCTL", 16), ("SYS_ARCH_PRCTL", 158),
    ];
    const LEARNS_FROM_RUNTIME: bool = false;

    fn compile(&mut self, program: &mut Program, unit: &Unit) -> Result<Generated<X86_64>, Error> {
        let mut features = vec!["sse3", "ssse3", "sse41", "sse42", "popcnt"];
        // Not FMA, which rounds once where ILOC rounds twice.
        if program.machine.extensions.avx_and_bmi {
            features.extend(["avx", "avx2", "bmi1", "bmi2", "lzcnt"]);
        }
        compile(program, unit, &Triple { name: "x86_64-unknown-linux", features }, finish)
    }

    fn boot(&self, boot: &Boot) -> Vec<Action<X86_64>> {
        stubs::boot(boot)
    }

    fn stubs() -> [Routine<X86_64>; 3] {
        stubs::routines()
    }
}

fn finish(context: &Context, function: &Lowered) -> Finished<X86_64> {
    let mut tally = Tally::default();
    let mut blocks = in_source_order(recover(&Compiled::new(context, function)), function);
    if function.style.follows_frequencies {
        let setting = Setting {
            arities: &function.arities,
            chains_frames: function.chains_frames,
            favours_speed: function.style.favours_speed,
        };
        blocks = tidy(blocks, &setting, &mut tally);
    }
    shorten(&mut blocks);
    let routine = Routine::new(function.symbol, function.line, arrange(blocks, function.style));
    Finished { routine, changes: tally.to_string() }
}
