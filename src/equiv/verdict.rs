//! The verdict of a comparison, and how it is printed as text and as JSON.

use std::fmt::{self, Write};

use serde_json::json;

use super::arguments::arguments;
use super::observe::{Given, Observed};
use super::replay::{Difference, DifferingWord};
use super::solver::DIED;

/// How many lines of an input or an output are shown.
const MAX_LINES: usize = 20;
/// How many zeros may join preloaded words: in arguments that a person reads, and in the others.
const MAX_ZEROS_SHOWN: usize = 32;
const MAX_ZEROS: usize = 16_384;

pub enum Outcome {
    Proved,
    /// Every run with at most this many trips is covered.
    Bounded(u32),
    Different(Box<Difference>),
    Unknown(String),
    /// The verdict is `unknown` here too, but there is an input to look at.
    Doubted(Doubt),
}

/// An input on which the optimized program may be wrong, though no run has shown it.
#[derive(Clone)]
pub struct Doubt {
    pub reason: String,
    pub given: Given,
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
    /// The names of the two files.
    pub names: [String; 2],
    pub spill_base: Option<u32>,
    /// Whether the original was seen to stop only with a fault, so that a proof says little.
    pub has_only_faulted: bool,
    pub has_solver_died: bool,
    /// Whether the memory that a run leaves was compared too.
    pub compares_memory: bool,
}

impl Verdict {
    fn word(&self) -> &'static str {
        match self.outcome {
            Outcome::Proved => "proved",
            Outcome::Bounded(_) => "bounded",
            Outcome::Different(_) => "different",
            Outcome::Unknown(_) | Outcome::Doubted(_) => "unknown",
        }
    }

    pub fn status(&self) -> u8 {
        match self.outcome {
            Outcome::Proved | Outcome::Bounded(_) => 0,
            Outcome::Different(_) => 1,
            Outcome::Unknown(_) | Outcome::Doubted(_) => 3,
        }
    }

    pub fn is_different(&self) -> bool {
        matches!(self.outcome, Outcome::Different(_))
    }

    /// Turns the verdict into `unknown`, for a reason that the search knew nothing of.
    pub fn withheld(self, reason: String) -> Self {
        Self { outcome: Outcome::Unknown(reason), ..self }
    }

    /// The input on which the programs differ, or may.
    fn suspect_input(&self) -> Option<&Given> {
        match &self.outcome {
            Outcome::Different(difference) => Some(&difference.given),
            Outcome::Doubted(doubt) => Some(&doubt.given),
            _ => None,
        }
    }

    /// The standard input and the arguments on which the programs differ, or may.
    pub fn counterexample(&self) -> Option<(&[u8], String)> {
        let given = self.suspect_input()?;
        Some((&given.standard_input, arguments(&given.preloads, MAX_ZEROS).join(" ")))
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
            Outcome::Unknown(reason) | Outcome::Doubted(Doubt { reason, .. }) => {
                format!("because {reason}")
            }
            Outcome::Different(difference) => {
                return self.describe(difference) + &self.solver_note();
            }
        };
        let mut text = format!("{} {detail}\n", self.word());
        if let Outcome::Doubted(doubt) = &self.outcome {
            text += &show_input(&doubt.given);
        }
        if self.compares_memory {
            _ = writeln!(text, "{name} has no output operation, so final memory is compared");
        }
        if self.has_only_faulted {
            let or_spills =
                if self.spill_base.is_some() { " or reaches the spill area" } else { "" };
            _ = writeln!(
                text,
                "note: {name} faults{or_spills} on every input on which it was seen to stop, and after that anything is allowed"
            );
        }
        format!("{text}{}{}\n", self.solver_note(), self.tried)
    }

    fn solver_note(&self) -> String {
        let is_the_reason = matches!(&self.outcome, Outcome::Unknown(reason) if reason == DIED);
        if self.has_solver_died && !is_the_reason {
            format!("note: {DIED}\n")
        } else {
            String::new()
        }
    }

    /// Describes the input, and what each program does with it.
    pub fn runs(&self, difference: &Difference) -> String {
        let mut text = show_input(&difference.given);
        let shared = &difference.runs[0].output[..difference.shared];
        let shared_lines = shared.iter().filter(|&&it| it == b'\n').count();
        for (side, (name, run)) in self.names.iter().zip(&difference.runs).enumerate() {
            let shown = excerpt(&run.output, shared_lines.saturating_sub(MAX_LINES / 2));
            _ = write!(text, "{name} prints:{shown}");
            if let Some(fault) = &run.fault {
                _ = writeln!(text, "  and faults: {fault}");
            } else if run.is_endless {
                _ = writeln!(text, "  and never ends: it comes back to the same state");
            } else if !run.has_ended {
                _ = writeln!(text, "  and is still running");
            } else if let Some(DifferingWord { address, values }) = &difference.word {
                let value = values[side];
                _ = writeln!(text, "  and leaves {value} in the word at address {address}");
            }
        }
        text
    }

    fn describe(&self, difference: &Difference) -> String {
        let place = |side: usize| match difference.runs[side].line {
            Some(line) => format!("{}:{line}", self.names[side]),
            None => format!("the end of {}", self.names[side]),
        };
        let runs = self.runs(difference);
        format!("different on this input\n{runs}they part at {} and {}\n", place(0), place(1))
    }

    pub fn to_json(&self) -> String {
        let Tried { inputs, paths, questions } = self.tried;
        let mut report = json!({
            "version": 1,
            "verdict": self.word(),
            "tried": { "random_inputs": inputs, "paths": paths, "solver_questions": questions },
            "only_faults": self.has_only_faulted,
            "compares_memory": self.compares_memory,
            "solver_died": self.has_solver_died,
        });
        if let Some(given) = self.suspect_input() {
            report["input"] = json!(String::from_utf8_lossy(&given.standard_input));
            report["arguments"] = json!(arguments(&given.preloads, MAX_ZEROS));
        }
        match &self.outcome {
            Outcome::Proved => {}
            Outcome::Bounded(trips) => report["bound"] = json!(trips),
            Outcome::Unknown(reason) | Outcome::Doubted(Doubt { reason, .. }) => {
                report["reason"] = json!(reason)
            }
            Outcome::Different(difference) => {
                let run = |run: &Observed| json!({ "output": String::from_utf8_lossy(&run.output), "fault": run.fault, "line": run.line, "endless": run.is_endless });
                report["a"] = run(&difference.runs[0]);
                report["b"] = run(&difference.runs[1]);
                if let Some(DifferingWord { address, values: [a, b] }) = difference.word {
                    report["memory"] = json!({ "address": address, "a": a, "b": b });
                }
            }
        }
        format!("{report:#}\n")
    }
}

fn show_input(given: &Given) -> String {
    let mut text = String::new();
    if !given.preloads.is_empty() {
        _ = writeln!(text, "arguments: {}", arguments(&given.preloads, MAX_ZEROS_SHOWN).join(" "));
    }
    format!("{text}standard input:{}", excerpt(&given.standard_input, 0))
}

/// Indents some lines, and replaces control characters so that they cannot affect a terminal.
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
