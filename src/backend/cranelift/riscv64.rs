//! RISC-V exactly as Cranelift emits it. Only its calls are filled in, as a linker would.

use cranelift_codegen::Context;
use cranelift_codegen::binemit::Reloc;
use cranelift_entity::EntityRef;

use super::compile::{Finished, Triple, callee, compile};
use super::lower::Lowered;
use crate::backend::image::{Action, Block, Link, Routine, Step, Target};
use crate::backend::riscv64::{self, Anchors, Inst, Opcode, Reg, Riscv64};
use crate::backend::unit::{Boot, Generated, Generator, Syscalls, Unit};
use crate::error::Error;
use crate::ir::Program;

/// Constants lie among the code.
const ALIGNMENT: usize = 8;

#[derive(Default)]
pub struct ForRiscv64;

impl Generator for ForRiscv64 {
    type Isa = Riscv64;
    const SYSCALLS: Syscalls = riscv64::SYSCALLS;
    const LEARNS_FROM_RUNTIME: bool = false;

    fn compile(&mut self, program: &mut Program, unit: &Unit) -> Result<Generated<Riscv64>, Error> {
        let mut features = vec!["m", "a", "f", "d", "zicsr", "zifencei"];
        features.extend(program.machine.extensions.of_riscv());
        compile(program, unit, &Triple { name: "riscv64-unknown-linux", features }, finish)
    }

    fn boot(&self, boot: &Boot) -> Vec<Action<Riscv64>> {
        riscv64::boot(boot, Anchors::default())
    }

    fn stubs() -> [Routine<Riscv64>; 3] {
        riscv64::routines()
    }
}

fn finish(context: &Context, function: &Lowered, _: &Unit) -> Result<Finished<Riscv64>, String> {
    let buffer = &context.compiled_code().expect("it was just compiled").buffer;
    let mut calls = buffer.relocs().iter().peekable();
    let mut sites =
        buffer.get_srclocs_sorted().iter().filter(|range| !range.loc.is_default()).peekable();
    let (bytes, mut block) = (buffer.data(), Block::stopping(Vec::new()));
    let (mut offset, mut line) = (0, 0);
    while offset < bytes.len() {
        while let Some(range) = sites.next_if(|range| range.start as usize <= offset) {
            line = function.sites[range.loc.bits() as usize].line;
        }
        let (action, end) = match calls.next_if(|call| call.offset as usize == offset) {
            Some(call) => {
                assert!(call.kind == Reloc::RiscvCallPlt && call.addend == 0, "an odd relocation");
                let link = Link::Operand(jump_of(&bytes[offset..offset + 8]));
                (Action::Linked(link, Target::Routine(callee(context, call))), offset + 8)
            }
            None => {
                let next =
                    [calls.peek().map(|call| call.offset), sites.peek().map(|range| range.start)];
                let end = next.into_iter().flatten().min().map_or(bytes.len(), |end| end as usize);
                (Action::Bytes(bytes[offset..end].to_vec()), end)
            }
        };
        block.steps.push(Step { action, line });
        offset = end;
    }
    assert!(calls.next().is_none(), "a relocation was passed over");
    let routine = Routine::new(function.symbol, function.line, vec![block]);
    Ok(Finished { routine: Routine { alignment: ALIGNMENT, ..routine }, tidied: String::new() })
}

/// The `jalr` of a call's two instructions.
fn jump_of(pair: &[u8]) -> Inst {
    let word = u32::from_le_bytes(pair[4..].try_into().expect("a call has eight bytes"));
    let field = |at: u32| Reg::new((word >> at & 31) as usize);
    let jump = Inst::immediate(Opcode::Jalr, field(7), field(15), 0);
    let start = Inst::immediate(Opcode::Auipc, field(15), Reg::default(), 0);
    assert_eq!(pair, [start, jump].map(|inst| inst.word().to_le_bytes()).concat(), "an odd call");
    jump
}
