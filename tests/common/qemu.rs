//! QEMU's own count of what a program executes, which owes nothing to ilocc's counters.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use ilocc::Target;

use super::{ROOT, Scratch, name_of, run, succeed, text};

/// How often the instruction at each address ran.
pub type Counts = BTreeMap<u64, i64>;

/// Some builds of QEMU take no plugin, and there the far slower log does the job.
pub fn count_by_address(executable: &Path, target: Target, input: &str) -> Counts {
    by_plugin(executable, target, input).unwrap_or_else(|| by_log(executable, target, input))
}

fn by_plugin(executable: &Path, target: Target, input: &str) -> Option<Counts> {
    let scratch = Scratch::new();
    let (plugin, source) =
        (scratch.path("count.so"), format!("{ROOT}/src/tools/count_instructions.c"));
    succeed(
        Command::new("cc").args(["-shared", "-fPIC", "-DINTERFACE=1", &source, "-o"]).arg(&plugin),
    );
    let mut qemu = Command::new(format!("qemu-{}", name_of(target)));
    qemu.arg("-plugin").arg(format!("{},addresses=on", plugin.display())).arg(executable);
    let report = text(&run(&mut qemu, input.as_bytes()).stderr);
    let mut counts = Counts::new();
    for line in report.lines().filter_map(|line| line.strip_prefix("at ")) {
        let (address, runs) = line.split_once(": ").expect(line);
        *counts.entry(address.parse().unwrap()).or_default() += runs.parse::<i64>().unwrap();
    }
    counts.retain(|_, runs| *runs > 0);
    (!counts.is_empty()).then_some(counts)
}

/// A QEMU that logs these things of each instruction, to its standard error.
fn logging(executable: &Path, target: Target, things: &str) -> Command {
    let mut qemu = Command::new(format!("qemu-{}", name_of(target)));
    // The setting has had both names.
    qemu.env("QEMU_SINGLESTEP", "1").env("QEMU_ONE_INSN_PER_TB", "1");
    qemu.args(["-d", &format!("{things},nochain")]).arg(executable);
    qemu
}

/// The output of a short RISC-V run, and how many of its loads and stores were misaligned.
///
/// The log has an instruction's text when it first runs, and all the registers each time.
pub fn count_misaligned(executable: &Path, input: &str) -> (String, usize) {
    let ran = run(&mut logging(executable, Target::Riscv64, "in_asm,cpu"), input.as_bytes());
    let (log, hex) = (text(&ran.stderr), |word: &str| u64::from_str_radix(word, 16).expect(word));
    // By address: the width, the offset and the base register of each access.
    let mut accesses: BTreeMap<u64, (u64, i64, &str)> = BTreeMap::new();
    let (mut running, mut misaligned) = (None, 0);
    for line in log.lines() {
        let words: Vec<&str> =
            line.split([' ', ',', '(', ')']).filter(|it| !it.is_empty()).collect();
        match words[..] {
            [address, _, name, _, offset, base] if line.ends_with(')') => {
                let width = match name.trim_end_matches('u').chars().last() {
                    Some('h') => 2,
                    Some('w') => 4,
                    Some('d') => 8,
                    _ => 1,
                };
                let address = hex(address.trim_start_matches("0x").trim_end_matches(':'));
                accesses.insert(address, (width, offset.parse().expect(line), base));
            }
            ["pc", address] => running = accesses.get(&hex(address)).copied(),
            _ => {
                let Some((width, offset, base)) = running else { continue };
                let is_base = |pair: &&[&str]| pair[0].split('/').nth(1) == Some(base);
                if let Some(pair) = words.chunks_exact(2).find(is_base) {
                    misaligned +=
                        usize::from(hex(pair[1]).wrapping_add_signed(offset) % width != 0);
                }
            }
        }
    }
    (text(&ran.stdout), misaligned)
}

/// Each line is like `Trace 0: 0x7f00 [00000000/0000000000401000/...]`, for one instruction.
pub fn by_log(executable: &Path, target: Target, input: &str) -> Counts {
    let (scratch, mut qemu) = (Scratch::new(), logging(executable, target, "exec"));
    qemu.stdin(std::fs::File::open(scratch.write("in", input)).unwrap());
    let mut child = qemu.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut counts = Counts::new();
    for line in BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap) {
        if let Some(address) = line.strip_prefix("Trace").and_then(|rest| rest.split('/').nth(1)) {
            *counts.entry(u64::from_str_radix(address, 16).expect(&line)).or_default() += 1;
        }
    }
    child.wait().unwrap();
    counts
}
