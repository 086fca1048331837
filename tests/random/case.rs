//! A program with its input, and what it does as written.

use ilocc::{ErrorKind, Options, Preload, Program};

use crate::common;

/// Where a case's preloaded words start.
pub const PRELOADED: i32 = 256;
const FAULTS: [&str; 7] =
    ["division by zero", "stack overflow", "address", "heap", "input", "jump", "ran off the end"];

#[derive(Clone)]
pub struct Case {
    pub text: String,
    pub input: Vec<u8>,
    pub preloads: Vec<i32>,
    /// A case that runs longer than this as written is of no use.
    pub max_operations: u64,
    /// Whether the Rutgers simulator runs it, and so must run what is emitted for it.
    pub is_for_rutgers: bool,
    /// The size of memory, if it needs more than its dialect gives.
    pub memory: Option<u32>,
    /// Whether its fault is one that the optimizer has no leave to drop.
    pub must_keep_fault: bool,
}

#[derive(Debug, PartialEq)]
pub struct Outcome {
    pub output: Vec<u8>,
    /// The words that name the fault.
    pub fault: Option<&'static str>,
}

pub fn fault_in(message: &str) -> Option<&'static str> {
    FAULTS.into_iter().find(|words| message.contains(words))
}

impl Case {
    pub fn new(text: String, input: Vec<u8>) -> Self {
        Self {
            text,
            input,
            preloads: Vec::new(),
            max_operations: 60_000,
            is_for_rutgers: false,
            memory: None,
            must_keep_fault: false,
        }
    }

    pub fn parse(&self) -> Program {
        common::parse(&self.text)
    }

    /// The arguments that stand for the preloads.
    pub fn arguments(&self) -> Vec<String> {
        if self.preloads.is_empty() {
            return Vec::new();
        }
        let numbers = [PRELOADED].iter().chain(&self.preloads).map(i32::to_string);
        ["-i".to_owned()].into_iter().chain(numbers).collect()
    }

    /// `None` if it runs too long.
    pub fn reference(&self, program: &Program) -> Option<Outcome> {
        let (outcome, has_ended) = self.interpret(program, self.max_operations);
        has_ended.then_some(outcome)
    }

    /// Also says whether the run ended within the limit.
    pub fn interpret(&self, program: &Program, limit: u64) -> (Outcome, bool) {
        let (mut options, mut output) = (Options::default(), Vec::new());
        (options.operation_limit, options.memory) = (Some(limit), self.memory);
        if !self.preloads.is_empty() {
            options.preloads.push(Preload::Words(PRELOADED, self.preloads.clone()));
        }
        let error = program.interpret(&options, &mut &self.input[..], &mut output).err();
        let has_ended = error.as_ref().is_none_or(|error| error.kind() == ErrorKind::Fault);
        let fault = error.filter(|_| has_ended).map(|error| {
            fault_in(&error.to_string()).unwrap_or_else(|| panic!("an unknown fault: {error}"))
        });
        (Outcome { output, fault }, has_ended)
    }
}
