//! Checks every row of the table against the GNU assembler.

use std::process::Command;

use cranelift_entity::EntityRef;

use super::instruction::Inst;
use super::table::{OPCODES, Opcode};
use crate::backend::riscv64::registers::{Class, Reg, ZERO};

fn real_opcodes() -> impl Iterator<Item = Opcode> {
    OPCODES.iter().copied().filter(|op| !op.is_tested_load())
}

/// Each side of every limit that some format or compressed form has.
fn immediates() -> Vec<i32> {
    let powers = (0..31).map(|bit| 1i32 << bit);
    let near = powers.flat_map(|power| [0, 1, 2, 4, 8, 16, 32, 4096].map(|less| power - less));
    let mut all: Vec<i32> = near.flat_map(|value| [value, -value]).chain([i32::MIN]).collect();
    all.sort_unstable();
    all.dedup();
    all
}

fn samples(op: Opcode) -> Vec<Inst> {
    let format = op.row().format;
    let numbers =
        [[10, 10, 11], [9, 15, 9], [2, 2, 8], [12, 2, 31], [31, 0, 16], [0, 1, 0], [0, 13, 0]];
    let mut found = Vec::new();
    for numbers in numbers {
        let [rd, rs1, rs2] = [0, 1, 2].map(|at| match format.operands()[at] {
            Some(Class::Integer) => Reg::new(numbers[at]),
            Some(Class::Float) => Reg::new(numbers[at] + 32),
            None => ZERO,
        });
        let fitting = immediates().into_iter().filter(|&imm| format.admits(imm));
        found.extend(fitting.map(|imm| Inst { op, rd, rs1, rs2, imm }));
    }
    found
}

/// The bytes of each instruction as GNU `as` encodes it, alone in a slot of four bytes.
fn assembled(insts: &[Inst], option: &str) -> Vec<[u8; 4]> {
    let folder = tempfile::tempdir().unwrap();
    let mut text = format!(".option norelax\n.option arch, +zicbop\n.option {option}\n");
    for (index, inst) in insts.iter().enumerate() {
        text += &format!("{inst}\n.org {}\n", 4 * (index + 1));
    }
    std::fs::write(folder.path().join("a.s"), text).unwrap();
    let run = |tool: &str, args: &[&str]| {
        let mut command = Command::new(format!("riscv64-linux-gnu-{tool}"));
        let output = command.current_dir(folder.path()).args(args).output().expect("binutils");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    };
    run("as", &["-march=rv64gc_zba_zbb_zbs", "a.s", "-o", "a.o"]);
    run("ld", &["--no-relax", "-Ttext=0x200000", "-e0", "a.o", "-o", "a"]);
    run("objcopy", &["-Obinary", "-j.text", "a", "a.bin"]);
    std::fs::read(folder.path().join("a.bin")).unwrap().as_chunks().0.to_vec()
}

#[test]
fn every_row_encodes_as_gnu_as_does() {
    let insts: Vec<Inst> = real_opcodes().flat_map(samples).collect();
    let words = assembled(&insts, "norvc");
    assert_eq!(words.len(), insts.len());
    for (inst, word) in insts.iter().zip(words) {
        assert_eq!(inst.word(), u32::from_le_bytes(word), "{inst}");
    }
}

#[test]
fn every_compressed_form_encodes_as_gnu_as_does() {
    use Opcode::{Addi, Jalr};
    // The assembler compresses a computed jump only if it is written as one.
    let is_compared =
        |inst: &Inst| inst.half().is_some() && (inst.op != Jalr || *inst == Inst::RETURN);
    let insts: Vec<Inst> = real_opcodes().flat_map(samples).filter(is_compared).collect();
    for (inst, [low, high, ..]) in insts.iter().zip(assembled(&insts, "rvc")) {
        assert_eq!(inst.half(), Some(u16::from_le_bytes([low, high])), "{inst}");
    }
    for op in real_opcodes() {
        let forms =
            if op == Addi { 4 } else { usize::from(insts.iter().any(|inst| inst.op == op)) };
        assert_eq!(op.row().short.len(), forms, "a form of {op:?} has no sample");
    }
}

#[test]
#[should_panic(expected = "does not fit")]
fn an_offset_that_does_not_fit_is_an_internal_error() {
    Inst::immediate(Opcode::Lw, Reg::new(10), Reg::new(11), 2048).word();
}
