//! Branch and call counts from a run, and the file that stores them. `docs/cli.md` has the format.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::hash::Hasher;

use fnv::FnvHasher;

use super::code::Code;
use super::observer::Observer;
use crate::iloc::Listing;

const HEADER: &str = "ilocc profile";
const VERSION: &str = "1";

/// A procedure's index in the file, and an operation's index in it.
pub type Site = (usize, usize);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Profile {
    /// The name of the file that was run. Only messages use it.
    pub program: String,
    fingerprint: u64,
    /// How often each procedure was entered.
    pub entries: BTreeMap<usize, u64>,
    /// How often each conditional branch went to its first label, and how often it did not.
    pub branches: BTreeMap<Site, (u64, u64)>,
    pub calls: BTreeMap<Site, u64>,
    /// How often each source line ran. The file does not keep this, since lines may move.
    pub lines: BTreeMap<u32, u64>,
}

impl Profile {
    pub fn describes(&self, listing: &Listing) -> bool {
        self.fingerprint == fingerprint(listing)
    }

    pub fn to_text(&self) -> String {
        let program = self.program.replace(char::is_control, "?");
        let mut text = format!("{HEADER} {VERSION}\nprogram {:016x} {program}\n", self.fingerprint);
        for (procedure, count) in &self.entries {
            _ = writeln!(text, "entry {procedure} {count}");
        }
        for ((procedure, operation), (taken, not_taken)) in &self.branches {
            _ = writeln!(text, "branch {procedure} {operation} {taken} {not_taken}");
        }
        for ((procedure, operation), count) in &self.calls {
            _ = writeln!(text, "call {procedure} {operation} {count}");
        }
        text + "end\n"
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let mut lines = text.lines().map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty());
        match lines.next().and_then(|(line, _)| line.strip_prefix(HEADER)).map(str::trim) {
            Some(VERSION) => {}
            Some(_) => {
                return Err(format!("its format is newer than version {VERSION}; update ilocc"));
            }
            None => {
                return Err("it is not a profile; `ilocc sim --profile-out` makes one".to_owned());
            }
        }
        let mut profile = Self::default();
        while let Some((line, number)) = lines.next() {
            if line == "end" && lines.clone().next().is_none() {
                return Ok(profile);
            }
            profile.read_line(line).ok_or_else(|| format!("line {number} is malformed"))?;
        }
        Err("it is cut short".to_owned())
    }

    fn read_line(&mut self, line: &str) -> Option<()> {
        let (keyword, rest) = line.split_once(' ')?;
        if keyword == "program" {
            let (fingerprint, name) = rest.split_once(' ').unwrap_or((rest, ""));
            self.fingerprint = u64::from_str_radix(fingerprint, 16).ok()?;
            self.program = name.replace(char::is_control, "?");
            return Some(());
        }
        let numbers: Vec<u64> =
            rest.split_whitespace().map(|n| n.parse().ok()).collect::<Option<_>>()?;
        match (keyword, &numbers[..]) {
            ("entry", &[procedure, count]) => _ = self.entries.insert(procedure as usize, count),
            ("branch", &[procedure, at, taken, not_taken]) => {
                self.branches.insert((procedure as usize, at as usize), (taken, not_taken));
            }
            ("call", &[procedure, at, count]) => {
                self.calls.insert((procedure as usize, at as usize), count);
            }
            _ => return None,
        }
        Some(())
    }
}

/// FNV-1a over each procedure's name, opcodes and operands, so that comments and spacing do not
/// count. Stored profiles depend on every detail of this.
fn fingerprint(listing: &Listing) -> u64 {
    let mut hasher = FnvHasher::default();
    let mut add = |word: &str| {
        hasher.write(word.as_bytes());
        hasher.write(b" ");
    };
    for procedure in &listing.procedures {
        add(listing.name_of(procedure));
        for operation in &procedure.operations {
            add(operation.opcode.name());
            operation.operands.iter().for_each(|&operand| add(&listing.show_operand(operand)));
        }
    }
    hasher.finish()
}

pub struct Counter {
    /// For each branch: times taken, and times not taken.
    counts: Vec<(u64, u64)>,
    executed: Vec<u64>,
    entries: Vec<u64>,
}

impl Counter {
    pub fn new(code: &Code) -> Self {
        let length = code.instructions.len();
        Self {
            counts: vec![(0, 0); length],
            executed: vec![0; length],
            entries: vec![0; code.routines.len()],
        }
    }

    pub fn profile(&self, listing: &Listing, code: &Code) -> Profile {
        let mut profile = Profile { fingerprint: fingerprint(listing), ..Profile::default() };
        profile.entries = self.entries.iter().copied().enumerate().collect();
        for ((origin, &counts), &executed) in
            code.origins.iter().zip(&self.counts).zip(&self.executed)
        {
            let Some(index) = origin.operation.filter(|_| executed > 0) else { continue };
            let line = profile.lines.entry(origin.line).or_default();
            *line = executed.max(*line);
            if listing.procedures[origin.routine].operations[index].opcode.is_call() {
                profile.calls.insert((origin.routine, index), executed);
            } else if counts != (0, 0) {
                profile.branches.insert((origin.routine, index), counts);
            }
        }
        profile
    }
}

impl Observer for Counter {
    fn before(&mut self, pc: usize, _: &[i32]) {
        self.executed[pc] += 1;
    }

    fn branched(&mut self, pc: usize, taken: bool) {
        let (yes, no) = &mut self.counts[pc];
        *(if taken { yes } else { no }) += 1;
    }

    fn entered(&mut self, routine: usize) {
        self.entries[routine] += 1;
    }
}
