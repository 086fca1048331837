//! x86-64 as the image needs it: the bytes and the text of instructions, jumps and tables.

use iced_x86::{Decoder, DecoderOptions, Encoder, Formatter, GasFormatter, Instruction};
use iced_x86::{FlowControl, MemoryOperand, OpKind};
use object::elf;
use smallvec::SmallVec;

use crate::backend::address_space::mapping_of_counters;
use crate::backend::image::{Action, Isa, Link, Window};
use crate::ir::Extensions;

#[derive(Clone)]
pub struct X86_64;

pub type Bytes = SmallVec<[u8; 16]>;

const CONDITIONS: [&str; 16] =
    ["o", "no", "b", "ae", "e", "ne", "be", "a", "s", "ns", "p", "np", "l", "ge", "le", "g"];

/// The condition codes of `je` and `jne`.
pub const ZERO_TESTS: [u8; 2] = [4, 5];

/// The instruction at the front, and where its displacement lies in it.
pub fn read(bytes: &[u8], address: usize) -> (Instruction, usize) {
    let mut decoder = Decoder::with_ip(64, bytes, address as u64, DecoderOptions::NONE);
    let inst = decoder.decode();
    (inst, decoder.get_constant_offsets(&inst).displacement_offset())
}

/// The instruction of a step. It is empty for a call, and for a jump to another routine.
pub fn decoded(action: &Action<X86_64>) -> Instruction {
    match action {
        Action::Plain(bytes) | Action::Linked(Link::Operand(bytes), _) => read(bytes, 0).0,
        _ => Instruction::default(),
    }
}

/// The bytes of an instruction, if there are any that read back as just that.
pub fn write(inst: &Instruction) -> Option<Bytes> {
    let mut encoder = Encoder::new(64);
    encoder.encode(inst, 0).ok()?;
    let bytes = encoder.take_buffer();
    let (mut written, _) = read(&bytes, 0);
    written.set_memory_displ_size(inst.memory_displ_size());
    (written == *inst).then(|| bytes.into())
}

/// Which operand is in memory.
pub fn memory_operand(inst: &Instruction) -> Option<u32> {
    (0..inst.op_count()).find(|&operand| inst.op_kind(operand) == OpKind::Memory)
}

/// The address that an instruction names, with its segment and its width.
pub fn operand_of(inst: &Instruction) -> MemoryOperand {
    MemoryOperand {
        segment_prefix: inst.segment_prefix(),
        base: inst.memory_base(),
        index: inst.memory_index(),
        scale: inst.memory_index_scale(),
        displacement: inst.memory_displacement64() as i64,
        displ_size: inst.memory_displ_size(),
        is_broadcast: false,
    }
}

pub fn format(inst: &Instruction) -> String {
    let mut formatter = GasFormatter::new();
    let options = formatter.options_mut();
    options.set_space_after_operand_separator(true);
    options.set_rip_relative_addresses(true);
    options.set_number_base(iced_x86::NumberBase::Decimal);
    options.set_signed_immediate_operands(true);
    let mut text = String::new();
    formatter.format(inst, &mut text);
    text
}

impl Isa for X86_64 {
    type Inst = Bytes;
    /// A condition code.
    type Test = u8;

    const TAKEN_BRANCH: f64 = 0.6;
    const BRANCH_REACH: Option<usize> = None;
    const MAX_DETOUR: f64 = 0.1;
    const MACHINE: elf::Machine = elf::EM_X86_64;
    const FILE_FLAGS: elf::FileFlags = elf::FileFlags(0);
    const ADDRESS_RELOCATION: elf::RelocationType = elf::R_X86_64_64;
    const ALIGNMENT: usize = 32;
    /// A line of the instruction cache. An entry of AMD's branch target buffer holds two branches.
    const WINDOW: Window =
        Window { bytes: 64, max_fitted: 128, slack: 0, fits_routines: false, branches: Some(2) };

    fn is_skippable(_: &Self::Inst) -> bool {
        false
    }

    fn negate(test: u8) -> u8 {
        test ^ 1
    }

    fn bars_jump_before(_: &Bytes, _: bool) -> bool {
        false
    }

    fn encode(inst: &Bytes, out: &mut Vec<u8>) {
        out.extend(inst);
    }

    fn reach(link: &Link<Self>, distance: i64) -> u8 {
        u8::from(
            !matches!(link, Link::Jump | Link::Branch(_)) || i8::try_from(distance - 2).is_err(),
        )
    }

    fn encode_link(link: &Link<Self>, distance: i64, reach: u8, out: &mut Vec<u8>) {
        let opcode: &[u8] = match (link, reach) {
            (Link::Jump, 0) => return out.extend([0xEB, (distance - 2) as u8]),
            (Link::Branch(test), 0) => return out.extend([0x70 | test, (distance - 2) as u8]),
            (Link::Jump, _) => &[0xE9],
            (Link::Branch(test), _) => &[0x0F, 0x80 | test],
            (Link::Call, _) => &[0xE8],
            (Link::Operand(inst), _) => {
                let at = out.len() + read(inst, 0).1;
                out.extend(inst);
                return out[at..at + 4]
                    .copy_from_slice(&(distance as i32 - inst.len() as i32).to_le_bytes());
            }
        };
        out.extend(opcode.iter().chain(&(distance as i32 - opcode.len() as i32 - 4).to_le_bytes()));
    }

    fn table_reach(_: &[i64]) -> u8 {
        0
    }

    fn encode_table(distances: &[i64], _: u8, out: &mut Vec<u8>) {
        out.extend(distances.iter().flat_map(|&distance| (distance as i32).to_le_bytes()));
    }

    fn pad(mut bytes: usize, out: &mut Vec<u8>) {
        const LONG_NOP: [u8; 8] = [0x0F, 0x1F, 0x84, 0, 0, 0, 0, 0];
        while bytes > 0 {
            let length = bytes.min(11);
            let body: &[u8] = match length {
                1..=2 => &[0x90],
                3..=4 => &[0x0F, 0x1F, 0x00],
                5..=7 => &[0x0F, 0x1F, 0x44, 0, 0],
                _ => &LONG_NOP,
            };
            out.extend(std::iter::repeat_n(&0x66, length - body.len()).chain(body));
            bytes -= length;
        }
    }

    fn may_leave(inst: &Bytes) -> bool {
        read(inst, 0).0.flow_control() != FlowControl::Next
    }

    fn instruction_starts(code: &[u8]) -> Vec<usize> {
        let decoder = Decoder::new(64, code, DecoderOptions::NONE);
        decoder.into_iter().map(|inst| inst.ip() as usize).collect()
    }

    fn table_instructions(_: u8) -> usize {
        0
    }

    fn map_counters(address: i32, bytes: i32) -> Vec<u8> {
        const MMAP: i32 = 9;
        /// `mov $value` to `edi`, `esi`, `edx`, `r10d`, `r8d` and `r9d`.
        const SET_ARGUMENT: [&[u8]; 6] =
            [&[0xBF], &[0xBE], &[0xBA], &[0x41, 0xBA], &[0x41, 0xB8], &[0x41, 0xB9]];
        let mut code = Vec::new();
        for (set, value) in SET_ARGUMENT.into_iter().zip(mapping_of_counters(address, bytes)) {
            code.extend([set, &value.to_le_bytes()].concat());
        }
        code.extend([&[0xB8][..], &MMAP.to_le_bytes()].concat()); // mov $MMAP, %eax
        code.extend([0x0F, 0x05]); // syscall
        code
    }

    fn increment(address: i32) -> Vec<u8> {
        let load_rax = |from: i32| [[0x48, 0x8B, 0x04, 0x25], from.to_le_bytes()].concat();
        let store_rax = |to: i32| [[0x48, 0x89, 0x04, 0x25], to.to_le_bytes()].concat();
        let add_one = vec![0x48, 0x8D, 0x40, 1]; // lea 1(%rax), %rax
        let saved = address + 8;
        [store_rax(saved), load_rax(address), add_one, store_rax(address), load_rax(saved)].concat()
    }

    fn preamble(_: Extensions) -> String {
        String::new()
    }

    fn text(inst: &Bytes) -> String {
        format(&read(inst, 0).0)
    }

    fn link_text(link: &Link<Self>, target: &str, _: i64) -> String {
        match link {
            Link::Call => format!("call {target}"),
            Link::Jump => format!("jmp {target}"),
            Link::Branch(test) => format!("j{} {target}", CONDITIONS[usize::from(*test)]),
            Link::Operand(inst) => {
                let text = Self::text(inst);
                let (before, after) =
                    text.split_once("(%rip)").expect("it is relative to the instruction");
                let before = before.trim_end_matches(|c: char| c.is_ascii_digit() || c == '-');
                format!("{before}{target}(%rip){after}")
            }
        }
    }

    fn table_text(start: &str, targets: &[String], _: u8) -> String {
        targets.iter().map(|target| format!(".long {target} - {start}\n")).collect()
    }

    fn pad_text(bytes: usize) -> String {
        format!(".nops {bytes}")
    }

    fn attributes(_: Extensions) -> Option<(&'static str, elf::SectionType, Vec<u8>)> {
        None
    }
}
