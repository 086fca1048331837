//! Runs a suspect input in the interpreter, so that no report rests on the terms or the solver. An
//! input that shows a difference is then shrunk.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::Question;
use super::inputs::{Inputs, Spelling};
use super::memory::FIRST_MEMORY;
use super::model::Size;
use super::observe::{Given, Observed, interpret, repeats, run_model};
use super::terms::{Kind, Name};
use crate::iloc::{Definition, Meaning};

/// The fuel beyond what the suspect runs took. A run that was cut short may yet show a difference.
const EXTRA_OPERATIONS: u64 = 50_000_000;
/// The optimized program always gets at least this many times the operations of the original.
const SLACK: u64 = 20;
/// This is enough for a recursion with no frames to reach the limit on nested calls.
const OPERATIONS_TO_FAULT: u64 = 500_000_000;
const MAX_OUTPUT: usize = 1 << 24;
const MAX_SHRINKING_RUNS: usize = 2000;
const MAX_SHRINKING_TIME: Duration = Duration::from_secs(2);

/// The whole input of one run: what it reads, and its initial memory.
#[derive(Clone)]
pub struct Sample {
    /// The values that are read, after which the input ends.
    reads: Vec<(Spelling, i32)>,
    /// The initial memory by address, in words or bytes according to `Layout::grain`.
    memory: BTreeMap<i32, i32>,
}

impl Sample {
    pub fn new(inputs: &Inputs, spellings: &[Spelling]) -> Self {
        let value = |kind, index| inputs.values.get(&Name { scope: 0, kind, index }).copied();
        let lasting =
            (0..).zip(spellings).take_while(|&(index, _)| value(Kind::HasInput, index) != Some(0));
        Self {
            reads: lasting
                .map(|(index, &it)| (it, value(Kind::Read, index).unwrap_or(0)))
                .collect(),
            memory: inputs.cells.iter().map(|(&(_, address), &value)| (address, value)).collect(),
        }
    }

    fn inputs(&self) -> Inputs {
        let name = |kind, index| Name { scope: 0, kind, index };
        let values = (0..).zip(&self.reads).map(|(index, read)| (name(Kind::Read, index), read.1));
        Inputs {
            values: values.chain([(name(Kind::HasInput, self.reads.len() as u32), 0)]).collect(),
            cells: self.memory.iter().map(|(&at, &value)| ((FIRST_MEMORY, at), value)).collect(),
        }
    }

    fn standard_input(&self) -> Vec<u8> {
        let (mut text, mut previous) = (Vec::new(), None);
        for &(spelling, value) in &self.reads {
            let byte = value as u8;
            match spelling {
                Spelling::Integer => text.extend(format!("{value}\n").bytes()),
                Spelling::Float => {
                    text.extend(format!("{:?}\n", f32::from_bits(value as u32)).bytes())
                }
                // A character read skips one newline. After an integer, that one is already there.
                Spelling::Character if byte == b'\n' && previous != Some(Spelling::Integer) => {
                    text.extend(b"\n\n")
                }
                Spelling::FirstOfLine if byte != b'\n' => text.extend([byte, b'\n']),
                _ => text.push(byte),
            }
            previous = Some(spelling);
        }
        text
    }

    /// Returns the runs of nonzero words in the initial memory. Only big-endian dialects have any.
    fn preloads(&self, grain: Size, size: u32) -> Vec<(i32, Vec<i32>)> {
        let mut words = BTreeMap::<i32, i32>::new();
        for (&address, &value) in self.memory.range(0..size as i32) {
            match grain {
                Size::Byte => {
                    *words.entry(address & !3).or_default() |=
                        (value & 0xFF) << (24 - 8 * (address & 3))
                }
                _ if address % 4 == 0 => _ = words.insert(address, value),
                _ => {}
            }
        }
        let mut runs: Vec<(i32, Vec<i32>)> = Vec::new();
        for (address, word) in words.into_iter().filter(|&(_, word)| word != 0) {
            match runs.last_mut().filter(|(start, run)| start + 4 * run.len() as i32 == address) {
                Some((_, run)) => run.push(word),
                None => runs.push((address, vec![word])),
            }
        }
        runs
    }

    pub fn given(&self, question: &Question) -> Given {
        let size = question.subjects[0].model.space.size;
        let preloads = self.preloads(question.starts[0].memory.layout().grain, size);
        Given { standard_input: self.standard_input(), preloads }
    }

    /// Describes the input in a few words, for a message.
    pub fn sketch(&self) -> String {
        const MAX_CHARACTERS: usize = 60;
        let text = String::from_utf8_lossy(&self.standard_input()).replace(char::is_control, " ");
        let start: String = text.trim().chars().take(MAX_CHARACTERS).collect();
        let has_memory = self.memory.values().any(|&value| value != 0);
        match (start.is_empty(), has_memory) {
            (true, false) => "no input".to_owned(),
            (true, true) => "some initial memory".to_owned(),
            (false, false) => format!("the input `{start}`"),
            (false, true) => format!("the input `{start}` and some initial memory"),
        }
    }

    /// Returns the value at `index`, counting the reads first and then the memory.
    fn number(&mut self, index: usize) -> Option<&mut i32> {
        self.reads.iter_mut().map(|read| &mut read.1).chain(self.memory.values_mut()).nth(index)
    }
}

pub struct Difference {
    pub given: Given,
    /// The original's run, and then the optimized program's.
    pub runs: [Observed; 2],
    /// How many bytes of output they share.
    pub shared: usize,
    /// This is present if the runs differ only in their final memory.
    pub word: Option<DifferingWord>,
}

/// The first word of final memory in which two runs differ.
pub struct DifferingWord {
    pub address: u32,
    /// The original's value, and then the optimized program's.
    pub values: [i32; 2],
}

/// What the two programs did on one input.
pub enum Replay {
    Differs(Box<Difference>),
    /// The original ended. The other had not got as far when its fuel ran out, and may yet do so.
    DoesNotEnd,
    ShowsNothing,
}

/// Replays an input and, if it shows a difference, shrinks it. The models' runs took `steps`.
pub fn confirm(question: &Question, mut sample: Sample, steps: u64) -> Replay {
    let most_fuel = steps + EXTRA_OPERATIONS;
    let mut found = match replay(question, &sample, most_fuel) {
        Replay::Differs(found) => found,
        other => return other,
    };
    let stop = question.deadline.min(Instant::now() + MAX_SHRINKING_TIME);
    let most = found.runs.iter().map(|run| run.operations).max().unwrap_or(0);
    let fuel = (4 * most + 1_000_000).min(most_fuel);
    Shrinker { question, fuel, stop, runs: 0, found: &mut found }.shrink(&mut sample);
    for (run, subject) in found.runs.iter_mut().zip(question.subjects) {
        if let Some(runnable) = subject.runnable.filter(|_| run.output.len() > found.shared) {
            run.line = interpret(runnable, &found.given, None, most_fuel, found.shared).line;
        }
    }
    Replay::Differs(found)
}

/// Whether both programs print the same on this input, and then fault.
pub fn fault_alike(question: &Question, sample: &Sample) -> bool {
    let [ours, theirs] = [(0, question.spill_base), (1, None)]
        .map(|(side, end)| observe(question, side, sample, end, OPERATIONS_TO_FAULT));
    ours.fault.is_some() && theirs.fault.is_some() && ours.output == theirs.output
}

fn observe(
    question: &Question,
    side: usize,
    sample: &Sample,
    end: Option<u32>,
    fuel: u64,
) -> Observed {
    match question.subjects[side].runnable {
        Some(runnable) => interpret(runnable, &sample.given(question), end, fuel, MAX_OUTPUT),
        None => run_model(question, side, sample.inputs(), fuel),
    }
}

fn replay(question: &Question, sample: &Sample, fuel: u64) -> Replay {
    let ours = observe(question, 0, sample, question.spill_base, fuel);
    // A run that faults only because it reaches the spill area is one of those that are left out.
    if question.spill_base.is_some() && ours.fault.is_some() {
        let whole = observe(question, 0, sample, None, fuel);
        if (&whole.fault, &whole.output, whole.line) != (&ours.fault, &ours.output, ours.line) {
            return Replay::ShowsNothing;
        }
    }
    let their_fuel = fuel.max(SLACK * ours.operations);
    let mut theirs = observe(question, 1, sample, None, their_fuel);
    if !differ(question, &ours, &theirs) {
        let is_owed_more = ours.fault.is_none() || ours.output.len() > theirs.output.len();
        if !ours.has_ended || theirs.has_ended || !is_owed_more {
            return Replay::ShowsNothing;
        }
        // The model is about ten times slower than the interpreter.
        theirs.is_endless = repeats(question, 1, sample.inputs(), their_fuel / 10);
        if !theirs.is_endless {
            return Replay::DoesNotEnd;
        }
    }
    let given = sample.given(question);
    if let Some(source) = question.source {
        // The earlier stage must still be right, and the later one wrong, by the interpreter.
        let truth = interpret(source, &given, None, fuel, MAX_OUTPUT);
        if !truth.has_ended || differ(question, &truth, &ours) || !differ(question, &truth, &theirs)
        {
            return Replay::ShowsNothing;
        }
    }
    let (shared, word) = (shared_output(&ours, &theirs), differing_word(question, &ours, &theirs));
    Replay::Differs(Box::new(Difference { given, runs: [ours, theirs], shared, word }))
}

fn shared_output(ours: &Observed, theirs: &Observed) -> usize {
    ours.output.iter().zip(&theirs.output).take_while(|(a, b)| a == b).count()
}

/// Whether the second run does what no optimization of the first may.
fn differ(question: &Question, ours: &Observed, theirs: &Observed) -> bool {
    let shared = shared_output(ours, theirs);
    let (ours_goes_on, theirs_goes_on) = (ours.output.len() > shared, theirs.output.len() > shared);
    let loses_output = ours_goes_on && (theirs_goes_on || theirs.has_ended || theirs.is_endless);
    let adds_something = theirs_goes_on || theirs.fault.is_some() || theirs.is_endless;
    loses_output
        || ours.is_whole() && adds_something
        || differing_word(question, ours, theirs).is_some()
}

/// Finds the first word of final memory that differs. The original's memory stops short of any
/// spill area, so that is left out.
fn differing_word(
    question: &Question,
    ours: &Observed,
    theirs: &Observed,
) -> Option<DifferingWord> {
    let are_alike = ours.is_whole() && theirs.is_whole() && ours.output == theirs.output;
    if !question.compares_memory || !are_alike {
        return None;
    }
    let (our_words, their_words) = (ours.memory.as_chunks().0, theirs.memory.as_chunks().0);
    let is_big_endian = question.subjects[0].model.space.is_big_endian;
    let value = if is_big_endian { i32::from_be_bytes } else { i32::from_le_bytes };
    let pairs = (0..).zip(our_words.iter().zip(their_words)).filter(|(_, (a, b))| a != b);
    pairs
        .map(|(index, (&a, &b))| DifferingWord { address: 4 * index, values: [a, b].map(value) })
        .find(|word| !may_be_one_label(question, word.values))
}

/// The language leaves a label's value open, so two programs may differ in it.
fn may_be_one_label(question: &Question, values: [i32; 2]) -> bool {
    let [ours, theirs] = [0, 1].map(|side| {
        let listing = question.subjects[side].runnable?.listing;
        let mut loaded = listing.definitions.iter().filter(|(_, it)| it.loaded);
        let is_it = |it: &Definition| it.meaning != Meaning::Data && it.value == values[side];
        loaded.find(|(_, it)| is_it(it)).map(|(name, _)| &listing.symbols[name])
    });
    ours.is_some() && ours == theirs
}

struct Shrinker<'a> {
    question: &'a Question<'a>,
    fuel: u64,
    stop: Instant,
    runs: usize,
    found: &'a mut Difference,
}

impl Shrinker<'_> {
    /// Tries each value nearer to 0, and the input shorter, for as long as that helps.
    fn shrink(&mut self, sample: &mut Sample) {
        let mut has_shrunk = true;
        while std::mem::take(&mut has_shrunk) {
            if !sample.memory.is_empty() {
                has_shrunk |=
                    self.adopt(sample, Sample { memory: BTreeMap::new(), ..sample.clone() });
            }
            while let Some((_, fewer)) = sample.reads.split_last()
                && self.adopt(sample, Sample { reads: fewer.to_vec(), ..sample.clone() })
            {
            }
            for index in 0..sample.reads.len() + sample.memory.len() {
                has_shrunk |= self.has_fuel() && self.shrink_number(sample, index);
            }
        }
    }

    fn shrink_number(&mut self, sample: &mut Sample, index: usize) -> bool {
        let old = *sample.number(index).expect("it was counted");
        let simpler: Vec<i32> = match sample.reads.get(index).map(|read| read.0) {
            None | Some(Spelling::Integer) => {
                let nearer =
                    [0, 1, old / 2, (old / 2) & !3, old - old.signum(), old - 4 * old.signum()];
                nearer.into_iter().filter(|new| new.unsigned_abs() < old.unsigned_abs()).collect()
            }
            Some(Spelling::Float) => {
                [0, 1f32.to_bits() as i32].into_iter().take_while(|&new| new != old).collect()
            }
            Some(_) => (*b"ab").into_iter().map(i32::from).take_while(|&new| new != old).collect(),
        };
        simpler.into_iter().any(|new| {
            let mut edited = sample.clone();
            *edited.number(index).expect("it was counted") = new;
            self.adopt(sample, edited)
        })
    }

    fn has_fuel(&self) -> bool {
        self.runs < MAX_SHRINKING_RUNS && Instant::now() < self.stop
    }

    /// Keeps an edit if the programs still differ.
    fn adopt(&mut self, sample: &mut Sample, edited: Sample) -> bool {
        self.runs += 1;
        if !self.has_fuel() {
            return false;
        }
        let Replay::Differs(now) = replay(self.question, &edited, self.fuel) else { return false };
        // An input on which the original runs to its end is the more convincing.
        let (before, after) = (&self.found.runs[0], &now.runs[0]);
        if before.is_whole() && !after.is_whole() || before.has_ended && !after.has_ended {
            return false;
        }
        (*sample, *self.found) = (edited, *now);
        true
    }
}
