//! rv64gc.
//!
//! `s0` holds the address of the program's memory instead of a frame pointer, and `gp` and `tp`
//! point at its two busiest other pages. Cranelift emits no compressed instructions for us; they
//! are chosen here, once the code is final.

mod compress;
mod decode;
mod frame;
mod moves;
mod stubs;
mod text;
mod word;

use object::elf;

use super::code::{Action, Block, Boot, Compiled, Decoded, Isa, Link};
use super::runtime::Syscalls;
use word::{RA, T5, T6, Word, ZERO};

#[derive(Clone)]
pub struct Riscv64;

const ARCHITECTURE: &str = "rv64i2p1_m2p0_a2p1_f2p2_d2p2_c2p0_zicbop1p0_zicsr2p0_zifencei2p0";

fn fits(distance: i64, bits: u32) -> bool {
    (-(1 << (bits - 1))..1 << (bits - 1)).contains(&distance)
}

fn put(word: Word, out: &mut Vec<u8>) {
    out.extend(word.0.to_le_bytes());
}

/// `auipc` into `via`, then an instruction that adds the rest.
fn far(via: u8, distance: i64, rest: impl Fn(i32) -> Word, out: &mut Vec<u8>) {
    let upper = (distance as i32 + 0x800) & !0xFFF;
    put(Word::auipc(via, upper), out);
    put(rest(distance as i32 - upper), out);
}

impl Isa for Riscv64 {
    type Inst = Word;
    /// A branch instruction with no offset.
    type Test = Word;

    const TAKEN_BRANCH: f64 = 0.05;
    const TRIPLE: &str = "riscv64-unknown-linux";
    const FEATURES: &[&str] = &["has_m", "has_a", "has_f", "has_d", "has_zicsr", "has_zifencei"];
    #[rustfmt::skip]
    const SYSCALLS: Syscalls = [
        ("SYS_READ", 63), ("SYS_WRITE", 64), ("SYS_OPENAT", 56), ("SYS_PPOLL", 73), ("SYS_EXIT", 94),
        ("SYS_MMAP", 222), ("SYS_MADVISE", 233), ("SYS_SIGACTION", 134), ("SYS_SIGALTSTACK", 132),
    ];
    const MACHINE: elf::Machine = elf::EM_RISCV;
    /// Compressed instructions, and the double-float ABI.
    const FILE_FLAGS: elf::FileFlags = elf::FileFlags(0x1 | 0x4);
    const ADDRESS_RELOCATION: elf::RelocationType = elf::R_RISCV_64;
    /// Relaxation would have the linker assume its own use of `gp`.
    const PREAMBLE: &str = "\t.option norelax\n\t.option arch, +zicbop\n";
    const ALIGNMENT: usize = 2;
    const AVOIDS_PAGES: bool = true;

    fn decode(code: &Compiled, offset: usize) -> (Decoded<Self>, usize) {
        decode::decode(code, offset)
    }

    fn polish(blocks: &mut [Block<Self>]) {
        moves::remove_moves(blocks);
        frame::trim_frame(blocks);
    }

    fn negate(test: Word) -> Word {
        Word(test.0 ^ 1 << 12)
    }

    fn encode(inst: &Word, out: &mut Vec<u8>) {
        match compress::compress(*inst) {
            Some(half) => out.extend(half.to_le_bytes()),
            None => put(*inst, out),
        }
    }

    /// 0: compressed; 1: one instruction; 2: a branch around `jal`; 3: through `auipc`.
    fn reach(link: &Link<Self>, distance: i64) -> u8 {
        match link {
            Link::Jump if fits(distance, 12) => 0,
            Link::Branch(test) if fits(distance, 9) && compress::branch(*test, 0).is_some() => 0,
            Link::Branch(_) if fits(distance, 13) => 1,
            Link::Branch(_) if fits(distance - 4, 21) => 2,
            Link::Jump | Link::Call(_) if fits(distance, 21) => 1,
            _ => 3,
        }
    }

    fn encode_link(link: &Link<Self>, distance: i64, reach: u8, out: &mut Vec<u8>) {
        let near = distance as i32;
        match (link, reach) {
            (Link::Jump, 0) => out.extend(compress::jump(near).to_le_bytes()),
            (Link::Jump, 1 | 2) => put(Word::jal(ZERO, near), out),
            (Link::Jump, _) => far(T6, distance, |rest| Word::jalr(ZERO, T6, rest), out),
            (Link::Call(_), 0..=2) => put(Word::jal(RA, near), out),
            (Link::Call(_), _) => far(RA, distance, |rest| Word::jalr(RA, RA, rest), out),
            (Link::Branch(test), 0) => {
                out.extend(compress::branch(*test, near).unwrap_or(0).to_le_bytes())
            }
            (Link::Branch(test), 1) => put(test.branching_by(near), out),
            (Link::Branch(test), _) => {
                put(Self::negate(*test).branching_by(4 * i32::from(reach)), out);
                Self::encode_link(&Link::Jump, distance - 4, reach, out);
            }
            (Link::Operand(inst), _) => {
                far(inst.rd(), distance, |rest| Word::addi(inst.rd(), inst.rd(), rest), out)
            }
        }
    }

    /// With a margin, since an assembler may size things a little differently.
    fn table_reach(distances: &[i64]) -> u8 {
        u8::from(distances.iter().any(|&distance| !fits(distance + distance / 4, 21)))
    }

    /// `t6` holds four times the index, and each entry is a jump: a far one if `reach` is 1.
    fn encode_table(distances: &[i64], reach: u8, out: &mut Vec<u8>) {
        let start = out.len();
        put(Word::auipc(T5, 0), out);
        for _ in 0..=reach {
            put(Word::add(T5, T5, T6), out);
        }
        put(Word::jalr(ZERO, T5, 12 + 4 * i32::from(reach)), out);
        for &distance in distances {
            let rest = distance - (out.len() - start) as i64;
            Self::encode_link(&Link::Jump, rest, 1 + 2 * reach, out);
        }
    }

    fn pad(bytes: usize, out: &mut Vec<u8>) {
        const NOP: [u8; 2] = [1, 0];
        let end = out.len() + bytes;
        if bytes > 4 {
            put(Word::jal(ZERO, bytes as i32), out);
        }
        out.extend(NOP.into_iter().cycle().take(end - out.len()));
    }

    fn text(inst: &Word) -> String {
        text::instruction(*inst)
    }

    /// The assembler may size things a little differently, so leave it a margin.
    fn link_text(link: &Link<Self>, target: &str, distance: i64) -> String {
        let is_near = fits(distance + distance / 4, 21);
        match link {
            Link::Call(_) if is_near => format!("jal ra, {target}"),
            Link::Call(_) => format!("call {target}"),
            Link::Jump if is_near => format!("j {target}"),
            Link::Jump => format!("jump {target}, t6"),
            Link::Branch(test) if is_near => text::branch(*test, target),
            Link::Branch(test) => {
                format!("{}\njump {target}, t6\n1:", text::branch(Self::negate(*test), "1f"))
            }
            Link::Operand(inst) => {
                format!("lla {}, {target}", text::REGISTERS[usize::from(inst.rd())])
            }
        }
    }

    fn table_text(_: &str, targets: &[String], reach: u8) -> String {
        let mut text = ".option push\n.option norvc\nauipc t5, 0\nadd t5, t5, t6\n".to_owned();
        text += if reach == 0 { "jr 12(t5)\n" } else { "add t5, t5, t6\njr 16(t5)\n" };
        for target in targets {
            text +=
                &if reach == 0 { format!("j {target}\n") } else { format!("jump {target}, t6\n") };
        }
        text + ".option pop"
    }

    fn pad_text(bytes: usize) -> String {
        format!("j 1f\n.skip {}\n1:", bytes - 2)
    }

    fn boot(boot: &Boot) -> Vec<Action<Self>> {
        stubs::boot(boot)
    }

    fn syscall() -> Vec<Action<Self>> {
        stubs::syscall()
    }

    /// Without it, a disassembler shows a prefetch as the `ori` that it is encoded as.
    fn attributes() -> Option<(&'static str, elf::SectionType, Vec<u8>)> {
        const FILE_TAG: u8 = 1;
        const ARCHITECTURE_TAG: u8 = 5;
        let sized = |head: &[u8], body: &[u8]| {
            [head, &((head.len() + 4 + body.len()) as u32).to_le_bytes(), body].concat()
        };
        let file =
            sized(&[FILE_TAG], &[&[ARCHITECTURE_TAG], ARCHITECTURE.as_bytes(), &[0]].concat());
        let vendor = sized(&[], &[b"riscv\0", &file[..]].concat());
        Some((".riscv.attributes", elf::SHT_RISCV_ATTRIBUTES, [b"A", &vendor[..]].concat()))
    }
}
