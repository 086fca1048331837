//! x86-64-v2.
//!
//! The `gs` segment starts at the program's memory, and each access gets the `gs` and
//! address-size prefixes. The processor then wraps the address to 32 bits and adds the base, for
//! free, so any addressing mode is exact and none can reach the runtime.

mod stubs;

use iced_x86::{
    Decoder, DecoderOptions, FlowControl, Formatter, GasFormatter, Instruction, Mnemonic,
};
use object::elf;
use smallvec::SmallVec;

use super::code::{Action, Block, Boot, Compiled, Decoded, Isa, Link, Target};
use super::lower::{self, Placeholder};
use super::runtime::Syscalls;

#[derive(Clone)]
pub struct X86_64;

type Bytes = SmallVec<[u8; 16]>;

const PROGRAM_MEMORY: [u8; 2] = [0x65, 0x67];
const CONDITIONS: [&str; 16] =
    ["o", "no", "b", "ae", "e", "ne", "be", "a", "s", "ns", "p", "np", "l", "ge", "le", "g"];

/// The instruction at the front, and where its displacement lies in it.
fn read(bytes: &[u8], address: usize) -> (Instruction, usize) {
    let mut decoder = Decoder::with_ip(64, bytes, address as u64, DecoderOptions::NONE);
    let inst = decoder.decode();
    (inst, decoder.get_constant_offsets(&inst).displacement_offset())
}

fn format(inst: &Instruction) -> String {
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

/// Turns the byte load `movzx` (0F B6 /r) into `prefetcht0` (0F 18 /1) of the same address.
fn as_prefetch(load: &[u8]) -> Bytes {
    let mut bytes = Bytes::from(load);
    let escape = usize::from(bytes[0] != 0x0F);
    bytes[..escape].iter_mut().for_each(|rex| *rex &= 0xF3);
    (bytes[escape + 1], bytes[escape + 2]) = (0x18, bytes[escape + 2] & 0xC7 | 1 << 3);
    bytes
}

fn plain(code: &Compiled, offset: usize, inst: &Instruction) -> Decoded<X86_64> {
    let bytes = &code.bytes[offset..offset + inst.len()];
    let is_wide_move =
        inst.mnemonic() == Mnemonic::Mov && bytes.len() == 3 && bytes[0] & 0xF8 == 0x48;
    Decoded::Step(match code.trap(offset) {
        _ if inst.mnemonic() == Mnemonic::Nop => return Decoded::Nothing,
        _ if is_wide_move && inst.op0_register() == inst.op1_register() => return Decoded::Nothing,
        _ if inst.is_ip_rel_memory_operand() => {
            let mut constant = [0; 16];
            constant
                .iter_mut()
                .zip(&code.bytes[inst.ip_rel_memory_address() as usize..])
                .for_each(|(to, from)| *to = *from);
            let target = if inst.mnemonic() == Mnemonic::Lea {
                Target::Table
            } else {
                Target::Constant(constant)
            };
            Action::Linked(Link::Operand(bytes.into()), target)
        }
        Some(lower::PREFETCH) => {
            Action::Plain(PROGRAM_MEMORY.into_iter().chain(as_prefetch(bytes)).collect())
        }
        Some(lower::IN_MEMORY) => {
            Action::Plain(PROGRAM_MEMORY.iter().chain(bytes).copied().collect())
        }
        _ => Action::Plain(bytes.into()),
    })
}

impl Isa for X86_64 {
    type Inst = Bytes;
    /// A condition code.
    type Test = u8;

    const TAKEN_BRANCH: f64 = 0.6;
    const TRIPLE: &str = "x86_64-unknown-linux";
    const FEATURES: &[&str] = &["has_sse3", "has_ssse3", "has_sse41", "has_sse42", "has_popcnt"];
    #[rustfmt::skip]
    const SYSCALLS: Syscalls = [
        ("SYS_READ", 0), ("SYS_WRITE", 1), ("SYS_OPENAT", 257), ("SYS_PPOLL", 271), ("SYS_EXIT", 231),
        ("SYS_MMAP", 9), ("SYS_MADVISE", 28), ("SYS_SIGACTION", 13), ("SYS_SIGALTSTACK", 131),
    ];
    const MACHINE: elf::Machine = elf::EM_X86_64;
    const FILE_FLAGS: elf::FileFlags = elf::FileFlags(0);
    const ADDRESS_RELOCATION: elf::RelocationType = elf::R_X86_64_64;
    const PREAMBLE: &str = "";
    const ALIGNMENT: usize = 32;
    const AVOIDS_PAGES: bool = false;

    fn decode(code: &Compiled, offset: usize) -> (Decoded<Self>, usize) {
        let (inst, _) = read(&code.bytes[offset..], offset);
        let (next, target) = (offset + inst.len(), inst.near_branch_target() as usize);
        let itself = || Action::Plain(code.bytes[offset..next].into());
        let callee = code.callee(offset + 1).map(Target::Routine);
        let decoded = match (
            inst.flow_control(),
            callee,
            code.site(offset).and_then(|site| site.placeholder),
        ) {
            (FlowControl::Exception, ..) => Decoded::Trap,
            (FlowControl::Return, ..) => Decoded::Last(itself()),
            (FlowControl::Call, Some(callee), _) => {
                Decoded::Step(Action::Linked(Link::Call(6), callee))
            }
            (FlowControl::UnconditionalBranch, Some(callee), _) => {
                Decoded::Last(Action::Linked(Link::Jump, callee))
            }
            (FlowControl::UnconditionalBranch, ..) => Decoded::Jump(target),
            (FlowControl::ConditionalBranch, ..) => {
                Decoded::Branch(code.bytes[offset + usize::from(inst.len() > 2)] & 15, target)
            }
            // The table follows the jump, with the default as its last entry.
            (FlowControl::IndirectBranch, _, Some(Placeholder::Table(cases))) => {
                let entries = code.bytes[next..].as_chunks().0[..=cases].iter();
                Decoded::Table(
                    itself(),
                    entries
                        .map(|&entry| next.wrapping_add_signed(i32::from_le_bytes(entry) as isize))
                        .collect(),
                )
            }
            (FlowControl::Next, ..) => plain(code, offset, &inst),
            _ => unreachable!("the lowering gives no cause for `{}`", format(&inst)),
        };
        (decoded, next)
    }

    fn polish(_: &mut [Block<Self>]) {}

    fn negate(test: u8) -> u8 {
        test ^ 1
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
            (Link::Call(_), _) => &[0xE8],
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

    fn text(inst: &Bytes) -> String {
        format(&read(inst, 0).0)
    }

    fn link_text(link: &Link<Self>, target: &str, _: i64) -> String {
        match link {
            Link::Call(_) => format!("call {target}"),
            Link::Jump => format!("jmp {target}"),
            Link::Branch(test) => format!("j{} {target}", CONDITIONS[usize::from(*test)]),
            Link::Operand(inst) => {
                let text = Self::text(inst);
                let (before, after) =
                    text.split_once("(%rip)").expect("it is relative to the instruction");
                format!(
                    "{}{target}(%rip){after}",
                    before.trim_end_matches(|c: char| c.is_ascii_digit() || c == '-')
                )
            }
        }
    }

    fn table_text(start: &str, targets: &[String], _: u8) -> String {
        targets.iter().map(|target| format!(".long {target} - {start}\n")).collect()
    }

    fn pad_text(bytes: usize) -> String {
        format!(".nops {bytes}")
    }

    fn boot(boot: &Boot) -> Vec<Action<Self>> {
        stubs::boot(boot)
    }

    fn syscall() -> Vec<Action<Self>> {
        stubs::syscall()
    }

    fn attributes() -> Option<(&'static str, elf::SectionType, Vec<u8>)> {
        None
    }
}
