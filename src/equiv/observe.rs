//! Runs one program on one concrete input: a listing in the interpreter, or the IR as a model.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use super::execute::{Ending, Event, Receiver, Run};
use super::inputs::{Inputs, World};
use super::memory::Memory;
use super::model::{AddressSpace, Size, Style};
use super::paths::Follower;
use super::terms::Term;
use super::{Question, Runnable};
use crate::interp::{self, Preload, Remains, Stop, format_float};

/// A run may pass the deadline by this much, so that a difference found late is still confirmed.
const GRACE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Given {
    pub standard_input: Vec<u8>,
    /// Runs of words, each with its address.
    pub preloads: Vec<(i32, Vec<i32>)>,
}

impl Given {
    /// Returns the approximate size of the input in bytes.
    pub fn size(&self) -> usize {
        let words: usize = self.preloads.iter().map(|(_, words)| words.len()).sum();
        self.standard_input.len() + 4 * words
    }
}

pub struct Observed {
    pub output: Vec<u8>,
    pub fault: Option<String>,
    pub has_ended: bool,
    /// Whether it is known to come back to a state that it was in, and so never to end.
    pub is_endless: bool,
    /// The final memory, if the run ended with no fault. It may be empty if memory is not compared.
    pub memory: Vec<u8>,
    /// The line where the run stopped or faulted or, in a difference, printed what the other did
    /// not.
    pub line: Option<u32>,
    /// How many operations ran, or 0 if that is not known.
    pub operations: u64,
}

impl Observed {
    /// Whether it ended with no fault.
    pub fn is_whole(&self) -> bool {
        self.has_ended && self.fault.is_none()
    }
}

/// An output that fails after `limit` bytes, which stops the run at the operation that prints more.
struct Limited {
    bytes: Vec<u8>,
    limit: usize,
}

impl Write for Limited {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let taken = bytes.len().min(self.limit - self.bytes.len());
        self.bytes.extend(&bytes[..taken]);
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// With `end`, memory stops there, so that a run which goes into the spill area faults.
pub fn interpret(
    program: &Runnable,
    given: &Given,
    end: Option<u32>,
    fuel: u64,
    limit: usize,
) -> Observed {
    let (mut memory, mut output) = (program.map.clone(), Limited { bytes: Vec::new(), limit });
    memory.size = end.map_or(memory.size, |end| end.min(memory.size));
    for (start, bytes) in &mut memory.presets {
        bytes.truncate(memory.size.saturating_sub(*start) as usize);
    }
    memory.presets.retain(|preset| !preset.1.is_empty());
    let mut preloads = Vec::new();
    for (start, words) in &given.preloads {
        let room = memory.size.saturating_sub(*start as u32) as usize / 4;
        preloads.extend(
            (room > 0).then(|| Preload::Words(*start, words[..words.len().min(room)].to_vec())),
        );
    }
    let run = interp::Run {
        memory: &memory,
        timing: program.delays.as_ref(),
        preloads: &preloads,
        // Without interlocks, the interpreter is some twenty times slower.
        fuel: if program.delays.is_some() { fuel / 10 } else { fuel },
        input: &mut &given.standard_input[..],
        output: &mut output,
        is_buffered: false,
    };
    let Remains { ending, line, memory } = interp::run_keeping_remains(program.listing, run);
    let (fault, has_ended, line, operations) = match ending {
        Ok(operations) => (None, true, None, operations),
        Err(Stop::Fault { line, message }) => (Some(message), true, Some(line), 0),
        Err(Stop::Output { .. } | Stop::OutOfFuel) => (None, false, Some(line), 0),
    };
    let output = output.bytes;
    Observed { output, fault, has_ended, is_endless: false, memory, line, operations }
}

fn start_model<'a>(question: &Question<'a>, side: usize, fuel: u64) -> Run<'a> {
    let deadline = question.deadline.max(Instant::now()) + GRACE;
    let mut run = Run::new(question.setting(side), question.start(side), 0, deadline);
    run.max_steps = fuel;
    run
}

/// Returns whether the model's state repeats within `fuel` steps.
pub fn repeats(question: &Question, side: usize, inputs: Inputs, fuel: u64) -> bool {
    let mut world = World::concrete(inputs, None);
    start_model(question, side, fuel).repeats(&mut world, &mut Follower::default())
}

pub fn run_model(question: &Question, side: usize, inputs: Inputs, fuel: u64) -> Observed {
    let mut world = World::concrete(inputs, None);
    let mut run = start_model(question, side, fuel);
    let ending = run.finish(&mut world, &mut Follower::default(), usize::MAX);
    let mut memory = Vec::new();
    let mut output = Vec::new();
    for event in &run.events {
        match *event {
            Event::Prints(style, value) => output.extend(match (style, constant(value)) {
                (Style::Integer, value) => format!("{value}\n").into_bytes(),
                (Style::Float, bits) => {
                    (format_float(f32::from_bits(bits as u32)) + "\n").into_bytes()
                }
                (Style::Byte, byte) => vec![byte as u8],
            }),
            Event::Hands(ref it) if it.to == Receiver::FinalMemory => {
                memory = all_bytes(&it.memory, &question.subjects[side].model.space, &mut world)
            }
            Event::Hands(ref it) => {
                list_cells(&it.memory, constant(it.values[0]), &mut world, &mut output)
            }
            Event::Needs(_) => unreachable!("a need on constants is met, or faults"),
        }
    }
    Observed {
        output,
        fault: (ending == Ending::Faulted).then(|| "a fault".to_owned()),
        has_ended: matches!(ending, Ending::Halted | Ending::Faulted),
        is_endless: false,
        memory,
        line: None,
        operations: run.steps,
    }
}

fn constant(term: Term) -> i32 {
    let Term::Const(value) = term else { unreachable!("the input is made of constants") };
    value
}

/// Converts a memory of constants to bytes, as the interpreter holds them.
fn all_bytes(memory: &Memory, space: &AddressSpace, world: &mut World) -> Vec<u8> {
    let (mut bytes, grain) = (vec![0; space.size as usize], memory.layout().grain);
    let mut addresses = memory.stored_addresses();
    if let Some(valuation) = &world.concrete {
        addresses.extend(valuation.inputs.cells.keys().map(|&(_, address)| address));
    }
    let step = grain.bytes() as i32;
    for &address in addresses.range(0..space.size as i32).filter(|&&it| it % step == 0) {
        let (at, value) = (address as usize, memory.load(world, Term::Const(address), grain));
        match (grain, constant(value)) {
            (Size::Byte, byte) => bytes[at] = byte as u8,
            (_, word) if space.is_big_endian => {
                bytes[at..at + 4].copy_from_slice(&word.to_be_bytes())
            }
            (_, word) => bytes[at..at + 4].copy_from_slice(&word.to_le_bytes()),
        }
    }
    bytes
}

fn list_cells(memory: &Memory, last: i32, world: &mut World, output: &mut Vec<u8>) {
    let mut word = |address| constant(memory.load(world, Term::Const(address), Size::Word));
    for mark in memory.stored_addresses().into_iter().filter(|address| address % 8 == 4) {
        if (mark / 8) as u32 <= last as u32 && word(mark) != 0 {
            output.extend(format!("{:08} {}\n", mark / 8, word(mark - 4)).bytes());
        }
    }
}
