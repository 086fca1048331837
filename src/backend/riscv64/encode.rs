//! Implements [`Isa`] for RISC-V: the bytes and the text of instructions, jumps and tables.

use object::elf;

use super::anchors::integer;
use super::inst::{Inst, Opcode, split_constant};
use super::registers::{A0, RA, Reg, T6, ZERO};
use crate::backend::address_space::mapping_of_counters;
use crate::backend::image::{Isa, Link, Window};
use crate::ir::{Extensions, Work};

/// A [`Link::Operand`] is an `auipc` into the instruction's `rs1`, and then the instruction with
/// the rest of the distance. If it names an `rs2`, that is added between the two.
#[derive(Clone)]
pub struct Riscv64;

const BASE: &str = "rv64i2p1_m2p0_a2p1_f2p2_d2p2_c2p0_zicbop1p0_zicsr2p0_zifencei2p0";

/// How a jump, a branch or a call is encoded.
const COMPRESSED: u8 = 0;
const SINGLE: u8 = 1;
const AROUND_JAL: u8 = 2;
const THROUGH_AUIPC: u8 = 3;

fn architecture(extensions: Extensions) -> String {
    extensions.of_riscv().fold(BASE.to_owned(), |all, name| format!("{all}_{name}1p0"))
}

fn fits(distance: i64, bits: u32) -> bool {
    (-(1 << (bits - 1))..1 << (bits - 1)).contains(&distance)
}

/// This leaves a margin, since an assembler may size things a little differently.
fn surely_fits_jal(distance: i64) -> bool {
    fits(distance + distance / 4, 21)
}

fn put(inst: Inst, out: &mut Vec<u8>) {
    out.extend(inst.word().to_le_bytes());
}

fn bytes_of(insts: &[Inst]) -> Vec<u8> {
    insts.iter().flat_map(|inst| inst.word().to_le_bytes()).collect()
}

fn put_far(inst: Inst, distance: i32, out: &mut Vec<u8>) {
    let (upper, lower) = split_constant(distance);
    put(Inst::immediate(Opcode::Auipc, inst.rs1, ZERO, upper), out);
    if inst.rs2 != ZERO {
        Inst::registers(Opcode::Add, inst.rs1, inst.rs1, inst.rs2).encode(out);
    }
    put(Inst::immediate(inst.op, inst.rd, inst.rs1, lower), out);
}

impl Isa for Riscv64 {
    type Inst = Inst;
    /// A branch with no distance.
    type Test = Inst;

    const TAKEN_BRANCH: f64 = 0.5;
    const BRANCH_REACH: Option<usize> = Some(1000);
    const MAX_DETOUR: f64 = 0.0;
    const MACHINE: elf::Machine = elf::EM_RISCV;
    /// The flags are for compressed instructions, and the double-float ABI.
    const FILE_FLAGS: elf::FileFlags = elf::FileFlags(0x1 | 0x4);
    const ADDRESS_RELOCATION: elf::RelocationType = elf::R_RISCV_64;
    const ALIGNMENT: usize = 2;
    /// Under QEMU, a loop runs many times slower if it crosses a page. A long one matters less, and
    /// would take much padding.
    const WINDOW: Window =
        Window { bytes: 4096, max_fitted: 512, slack: 16, fits_routines: true, branches: None };

    fn is_skippable(inst: &Inst) -> bool {
        inst.op.work() == Work::Arithmetic
    }

    fn negate(test: Inst) -> Inst {
        test.negated()
    }

    /// A far jump goes through `t6`.
    fn bars_jump_before(inst: &Inst, is_barred_after: bool) -> bool {
        inst.rs1 == T6 || inst.rs2 == T6 || is_barred_after && inst.rd != T6
    }

    fn encode(inst: &Inst, out: &mut Vec<u8>) {
        inst.encode(out);
    }

    fn reach(link: &Link<Self>, distance: i64) -> u8 {
        match link {
            Link::Jump if fits(distance, 12) => COMPRESSED,
            Link::Branch(test) if fits(distance, 9) && test.half().is_some() => COMPRESSED,
            Link::Branch(_) if fits(distance, 13) => SINGLE,
            Link::Branch(_) if fits(distance - 4, 21) => AROUND_JAL,
            Link::Jump | Link::Call if fits(distance, 21) => SINGLE,
            _ => THROUGH_AUIPC,
        }
    }

    fn encode_link(link: &Link<Self>, distance: i64, reach: u8, out: &mut Vec<u8>) {
        let by = i32::try_from(distance).expect("the code is below 2 GiB");
        let jal = |rd| Inst::immediate(Opcode::Jal, rd, ZERO, by);
        let jalr = |rd, via| Inst::immediate(Opcode::Jalr, rd, via, 0);
        match (link, reach) {
            (Link::Jump, COMPRESSED) => jal(ZERO).encode(out),
            (Link::Jump, THROUGH_AUIPC) => put_far(jalr(ZERO, T6), by, out),
            (Link::Jump, _) => put(jal(ZERO), out),
            (Link::Call, THROUGH_AUIPC) => put_far(jalr(RA, RA), by, out),
            (Link::Call, _) => put(jal(RA), out),
            (Link::Branch(test), COMPRESSED) => test.with_imm(by).encode(out),
            (Link::Branch(test), SINGLE) => put(test.with_imm(by), out),
            (Link::Branch(test), _) => {
                put(test.negated().with_imm(if reach == AROUND_JAL { 8 } else { 12 }), out);
                Self::encode_link(&Link::Jump, distance - 4, reach, out);
            }
            (Link::Operand(inst), _) => put_far(*inst, by, out),
        }
    }

    fn table_reach(distances: &[i64]) -> u8 {
        let length = 4 * distances.len() as i64;
        let is_near =
            |&distance: &i64| surely_fits_jal(distance) && surely_fits_jal(distance - length);
        if distances.iter().all(is_near) { COMPRESSED } else { THROUGH_AUIPC }
    }

    /// Each entry is a jump of four bytes. In a far table it leads to a long one, after the table.
    fn encode_table(distances: &[i64], reach: u8, out: &mut Vec<u8>) {
        let (start, count) = (out.len(), distances.len() as i64);
        let is_far = reach == THROUGH_AUIPC;
        for index in (0..count).filter(|_| is_far) {
            Self::encode_link(&Link::Jump, 4 * count + 4 * index, SINGLE, out);
        }
        for &distance in distances {
            let rest = distance - (out.len() - start) as i64;
            Self::encode_link(&Link::Jump, rest, if is_far { THROUGH_AUIPC } else { SINGLE }, out);
        }
    }

    fn pad(bytes: usize, out: &mut Vec<u8>) {
        const NOP: [u8; 2] = [1, 0];
        let end = out.len() + bytes;
        if bytes > 4 {
            Self::encode_link(&Link::Jump, bytes as i64, SINGLE, out);
        }
        out.extend(NOP.into_iter().cycle().take(end - out.len()));
    }

    fn may_leave(inst: &Inst) -> bool {
        matches!(inst.op, Opcode::Jalr | Opcode::Ecall)
    }

    /// Padding starts with a jump over the rest.
    fn instruction_starts(code: &[u8]) -> Vec<usize> {
        const JAL: u8 = 0x6F;
        let (mut starts, mut at) = (Vec::new(), 0);
        while let Some(&first) = code.get(at) {
            starts.push(at);
            if first & 0x7F == JAL {
                break;
            }
            at += if first & 3 == 3 { 4 } else { 2 };
        }
        starts
    }

    fn table_instructions(reach: u8) -> usize {
        if reach == THROUGH_AUIPC { 3 } else { 1 }
    }

    fn map_counters(address: i32, bytes: i32) -> Vec<u8> {
        const MMAP: i32 = 222;
        let mut insts = integer(Reg::argument(7), MMAP).to_vec();
        for (index, value) in mapping_of_counters(address, bytes).into_iter().enumerate() {
            insts.extend(integer(Reg::argument(index), value));
        }
        insts.push(Inst::registers(Opcode::Ecall, ZERO, ZERO, ZERO));
        bytes_of(&insts)
    }

    fn increment(address: i32) -> Vec<u8> {
        let (upper, lower) = split_constant(address);
        bytes_of(&[
            Inst::immediate(Opcode::Lui, T6, ZERO, upper),
            Inst::store(Opcode::Sd, A0, T6, lower + 8),
            Inst::immediate(Opcode::Ld, A0, T6, lower),
            Inst::immediate(Opcode::Addi, A0, A0, 1),
            Inst::store(Opcode::Sd, A0, T6, lower),
            Inst::immediate(Opcode::Ld, A0, T6, lower + 8),
        ])
    }

    /// This turns off relaxation, for which the linker would assume its own use of `gp`.
    fn preamble(extensions: Extensions) -> String {
        let mut text = String::new();
        if extensions != Extensions::default() {
            text = format!("\t.attribute arch, \"{}\"\n", architecture(extensions));
        }
        text + "\t.option norelax\n\t.option arch, +zicbop\n"
    }

    fn text(inst: &Inst) -> String {
        inst.to_string()
    }

    fn link_text(link: &Link<Self>, target: &str, distance: i64) -> String {
        let is_near = surely_fits_jal(distance);
        match *link {
            Link::Call if is_near => format!("jal {target}"),
            Link::Call => format!("call {target}"),
            Link::Jump if is_near => format!("j {target}"),
            Link::Jump => format!("jump {target}, t6"),
            Link::Branch(test) if is_near => test.branch_text(target),
            Link::Branch(test) => {
                format!("{}\njump {target}, t6\n1:", test.negated().branch_text("1f"))
            }
            Link::Operand(Inst { op: Opcode::Addi, rd, .. }) => format!("lla {rd}, {target}"),
            Link::Operand(Inst { rd, rs1, rs2, .. }) => {
                let index =
                    if rs2 == ZERO { String::new() } else { format!("add {rs1}, {rs1}, {rs2}\n") };
                format!(
                    "1: auipc {rs1}, %pcrel_hi({target})\n{index}jalr {rd}, %pcrel_lo(1b)({rs1})"
                )
            }
        }
    }

    fn table_text(_: &str, targets: &[String], reach: u8) -> String {
        let mut text = ".option push\n.option norvc\n".to_owned();
        let is_far = reach == THROUGH_AUIPC;
        for index in (0..targets.len()).filter(|_| is_far) {
            text += &format!("j .+{}\n", 4 * (targets.len() + index));
        }
        for target in targets {
            text += &if is_far { format!("jump {target}, t6\n") } else { format!("j {target}\n") };
        }
        text + ".option pop"
    }

    fn pad_text(bytes: usize) -> String {
        if bytes == 2 { "nop".to_owned() } else { format!("j 1f\n.skip {}\n1:", bytes - 2) }
    }

    /// Without this section, a disassembler shows a prefetch as the `ori` that it is encoded as.
    fn attributes(extensions: Extensions) -> Option<(&'static str, elf::SectionType, Vec<u8>)> {
        const FILE_TAG: u8 = 1;
        const ARCHITECTURE_TAG: u8 = 5;
        let sized = |head: &[u8], body: &[u8]| {
            [head, &((head.len() + 4 + body.len()) as u32).to_le_bytes(), body].concat()
        };
        let name = architecture(extensions);
        let file = sized(&[FILE_TAG], &[&[ARCHITECTURE_TAG], name.as_bytes(), &[0]].concat());
        let vendor = sized(&[], &[b"riscv\0", &file[..]].concat());
        Some((".riscv.attributes", elf::SHT_RISCV_ATTRIBUTES, [b"A", &vendor[..]].concat()))
    }
}
