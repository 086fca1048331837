//! RISC-V instructions in GNU syntax. It covers what Cranelift emits for us, and falls back on
//! `.insn` for anything else.

use super::word::*;

#[rustfmt::skip]
pub const REGISTERS: [&str; 32] = [
    "zero", "ra", "sp", "gp", "tp", "t0", "t1", "t2", "s0", "s1", "a0", "a1", "a2", "a3", "a4", "a5",
    "a6", "a7", "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "t3", "t4", "t5", "t6",
];
const ARITHMETIC: [&str; 8] = ["add", "sll", "slt", "sltu", "xor", "srl", "or", "and"];
const MULTIPLICATIVE: [&str; 8] = ["mul", "mulh", "mulhsu", "mulhu", "div", "divu", "rem", "remu"];
const WIDTHS: [&str; 8] = ["b", "h", "w", "d", "bu", "hu", "wu", "?"];
const ROUNDING: [&str; 8] = ["rne", "rtz", "rdn", "rup", "rmm", "?", "?", "dyn"];

fn names(word: Word) -> [&'static str; 3] {
    [word.rd(), word.rs1(), word.rs2()].map(|register| REGISTERS[usize::from(register)])
}

pub fn branch(test: Word, target: &str) -> String {
    let [_, a, b] = names(test);
    format!(
        "b{} {a}, {b}, {target}",
        ["eq", "ne", "?", "?", "lt", "ge", "ltu", "geu"][test.funct3() as usize]
    )
}

pub fn instruction(word: Word) -> String {
    let ([rd, a, b], value, kind) = (names(word), word.immediate(), word.funct3() as usize);
    let w = if matches!(word.opcode(), OP_32 | OP_IMM_32) { "w" } else { "" };
    match (word.opcode(), kind) {
        _ if word == Word::RETURN => "ret".to_owned(),
        (SYSTEM, 0) => "ecall".to_owned(),
        (LUI, _) => format!("lui {rd}, {}", value as u32 >> 12),
        (LOAD, _) => format!("l{} {rd}, {value}({a})", WIDTHS[kind]),
        (STORE, _) => format!("s{} {b}, {value}({a})", WIDTHS[kind]),
        (LOAD_FP, _) => format!("fl{} f{}, {value}({a})", WIDTHS[kind], word.rd()),
        (STORE_FP, _) => format!("fs{} f{}, {value}({a})", WIDTHS[kind], word.rs2()),
        (OP_IMM, 0) if word.rs1() == ZERO => format!("li {rd}, {value}"),
        (OP_IMM, 0) if value == 0 => format!("mv {rd}, {a}"),
        (OP_IMM, 6) if word.rd() == ZERO => format!("prefetch.r {}({a})", value & !31),
        (OP_IMM | OP_IMM_32, 5) if value & 0x400 != 0 => {
            format!("srai{w} {rd}, {a}, {}", value & 63)
        }
        (OP_IMM, 3) => format!("sltiu {rd}, {a}, {value}"),
        (OP_IMM | OP_IMM_32, _) => format!("{}i{w} {rd}, {a}, {value}", ARITHMETIC[kind]),
        (OP | OP_32, _) => {
            let name = match (word.funct7(), kind) {
                (1, _) => MULTIPLICATIVE[kind],
                (0x20, 0) => "sub",
                (0x20, _) => "sra",
                _ => ARITHMETIC[kind],
            };
            format!("{name}{w} {rd}, {a}, {b}")
        }
        (OP_FP, _) if let Some(text) = float(word) => text,
        _ => format!(".insn 4, {:#010x}", word.0),
    }
}

fn float(word: Word) -> Option<String> {
    let ([rd, a, _], kind) = (names(word), word.funct3() as usize);
    let (fd, fa, fb, mode) = (word.rd(), word.rs1(), word.rs2(), ROUNDING[kind]);
    let precision = if word.funct7() & 1 == 0 { "s" } else { "d" };
    Some(match (word.funct7(), fb) {
        (code @ (0x00 | 0x04 | 0x08 | 0x0C), _) => {
            format!(
                "f{}.s f{fd}, f{fa}, f{fb}, {mode}",
                ["add", "sub", "mul", "div"][code as usize / 4]
            )
        }
        (0x10 | 0x11, _) if kind == 0 && fa == fb => format!("fmv.{precision} f{fd}, f{fa}"),
        (0x50, _) => format!("f{}.s {rd}, f{fa}, f{fb}", ["le", "lt", "eq"].get(kind)?),
        (0x60, 0) => format!("fcvt.w.s {rd}, f{fa}, {mode}"),
        (0x68, 0) => format!("fcvt.s.w f{fd}, {a}, {mode}"),
        (0x70, 0) if kind == 0 => format!("fmv.x.w {rd}, f{fa}"),
        (0x78, 0) => format!("fmv.w.x f{fd}, {a}"),
        _ => return None,
    })
}
