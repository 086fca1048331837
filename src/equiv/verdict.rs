//! The answer, as text and as JSON.

use std::fmt::{self, Write};

use serde_json::json;

use super::observe::Observed;
use super::replay::Difference;

/// How many lines of an input or an output are shown.
const MAX_LINES: usize = 20;

pub enum Outcome {
    Proved,
    /// With the trips that are covered.
    Bounded(u32),
    Different(Box<Difference>),
    Unknown(String),
}

#[derive(Clone, Copy, Default)]
pub struct Tried {
    pub inputs: u64,
    pub paths: u64,
    pub questions: u64,
}

impl fmt::Display for Tried {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { inputs, paths, questions } = self;
        write!(out, "random inputs: {inputs}; paths: {paths}; questions to the solver: {questions}")
    }
}

pub struct Verdict {
    pub outcome: Outcome,
    pub tried: Tried,
    /// Of the two files.
    pub names: [String; 2],
    pub spill_base: Option<u32>,
    /// Whether the original faulted on every input that was tried, so that a proof says little.
    pub has_only_faulted: bool,
}

impl Verdict {
    fn word(&self) -> &'static str {
        match self.outcome {
            Outcome::Proved => "proved",
            Outcome::Bounded(_) => "bounded",
            Outcome::Different(_) => "different",
            Outcome::Unknown(_) => "unknown",
        }
    }

    pub fn status(&self) -> u8 {
        match self.outcome {
            Outcome::Proved | Outcome::Bounded(_) => 0,
            Outcome::Different(_) => 1,
            Outcome::Unknown(_) => 3,
        }
    }

    /// The standard input and the arguments on which the programs differ.
    pub fn counterexample(&self) -> Option<(&[u8], String)> {
        let Outcome::Different(difference) = &self.outcome else { return None };
        Some((&difference.given.standard_input, arguments(difference).join(" ")))
    }

    pub fn to_text(&self) -> String {
        let name = &self.names[0];
        let proviso = self
            .spill_base
            .map_or(String::new(), |base| format!(", if {name} keeps below address {base}"));
        let detail = match &self.outcome {
            Outcome::Proved => format!("for all inputs{proviso}"),
            Outcome::Bounded(trips) => format!(
                "at {trips} trips: the same whenever no branch of {name}, nor loop over a string, depends on the input more often than that{proviso}"
            ),
            Outcome::Unknown(reason) => format!("because {reason}"),
            Outcome::Different(difference) => return self.describe(difference),
        };
        let mut text = format!("{} {detail}\n", self.word());
        if self.has_only_faulted {
            let or_spills =
                if self.spill_base.is_some() { " or reaches the spill area" } else { "" };
            _ = writeln!(
                text,
                "note: {name} faults{or_spills} on every input that was tried, and after that anything is allowed"
            );
        }
        format!("{text}{}\n", self.tried)
    }

    /// The input, and what each program does with it.
    pub fn runs(&self, difference: &Difference) -> String {
        let mut text = String::new();
        if !difference.given.preloads.is_empty() {
            _ = writeln!(text, "arguments: {}", arguments(difference).join(" "));
        }
        _ = write!(text, "standard input:{}", excerpt(&difference.given.standard_input, 0));
        let shared_lines = difference.runs[0].output[..difference.shared]
            .iter()
            .filter(|&&it| it == b'\n')
            .count();
        for (name, run) in self.names.iter().zip(&difference.runs) {
            _ = write!(
                text,
                "{name} prints:{}",
                excerpt(&run.output, shared_lines.saturating_sub(MAX_LINES / 2))
            );
            if let Some(fault) = &run.fault {
                _ = writeln!(text, "  and faults: {fault}");
            }
        }
        text
    }

    fn describe(&self, difference: &Difference) -> String {
        let place = |side: usize| match difference.runs[side].line {
            Some(line) => format!("{}:{line}", self.names[side]),
            None => format!("the end of {}", self.names[side]),
        };
        format!(
            "different on this input\n{}they part at {} and {}\n",
            self.runs(difference),
            place(0),
            place(1)
        )
    }

    pub fn to_json(&self) -> String {
        let Tried { inputs, paths, questions } = self.tried;
        let mut report = json!({
            "version": 1,
            "verdict": self.word(),
            "tried": { "random_inputs": inputs, "paths": paths, "solver_questions": questions },
            "only_faults": self.has_only_faulted,
        });
        match &self.outcome {
            Outcome::Proved => {}
            Outcome::Bounded(trips) => report["bound"] = json!(trips),
            Outcome::Unknown(reason) => report["reason"] = json!(reason),
            Outcome::Different(difference) => {
                let run = |run: &Observed| json!({ "output": String::from_utf8_lossy(&run.output), "fault": run.fault, "line": run.line });
                report["input"] = json!(String::from_utf8_lossy(&difference.given.standard_input));
                report["arguments"] = json!(arguments(difference));
                report["a"] = run(&difference.runs[0]);
                report["b"] = run(&difference.runs[1]);
            }
        }
        format!("{report:#}\n")
    }
}

fn arguments(difference: &Difference) -> Vec<String> {
    let mut words = Vec::new();
    for (address, values) in &difference.given.preloads {
        words.push("-i".to_owned());
        words.extend([address].into_iter().chain(values).map(i32::to_string));
    }
    words
}

/// Some lines, indented, that cannot steer a terminal.
fn excerpt(bytes: &[u8], skipped: usize) -> String {
    if bytes.is_empty() {
        return " nothing\n".to_owned();
    }
    let whole = String::from_utf8_lossy(bytes);
    let mut text = if skipped > 0 { format!(" after {skipped} lines\n") } else { "\n".to_owned() };
    let mut lines = whole.lines().skip(skipped);
    for line in lines.by_ref().take(MAX_LINES) {
        _ = writeln!(text, "    {}", line.replace(char::is_control, "\u{FFFD}"));
    }
    if let more @ 1.. = lines.count() {
        _ = writeln!(text, "    and {more} more lines");
    }
    text
}
