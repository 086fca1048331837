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

/// Each line is like `Trace 0: 0x7f00 [00000000/0000000000401000/...]`, for one instruction.
pub fn by_log(executable: &Path, target: Target, input: &str) -> Counts {
    let scratch = Scratch::new();
    let mut qemu = Command::new(format!("qemu-{}", name_of(target)));
    // The setting has had both names.
    qemu.env("QEMU_SINGLESTEP", "1").env("QEMU_ONE_INSN_PER_TB", "1");
    qemu.args(["-d", "exec,nochain"]).arg(executable);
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
