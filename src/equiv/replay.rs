//! Runs a suspect input in the interpreter, so that no report rests on the terms or the solver.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::Question;
use super::inputs::{Inputs, Spelling};
use super::memory::FIRST_MEMORY;
use super::model::Size;
use super::observe::{Given, Observed, interpret, run_model};
use super::terms::{Kind, Name};

/// Beyond what the suspect runs took. A run that was cut short may go on to show something.
const SPARE_OPERATIONS: u64 = 50_000_000;
const MAX_OUTPUT: usize = 1 << 24;
const MAX_SHRINKING_RUNS: usize = 2000;
const MAX_SHRINKING_TIME: Duration = Duration::from_secs(2);

/// All that one run is given.
#[derive(Clone)]
pub struct Sample {
    /// The input ends after these.
    reads: Vec<(Spelling, i32)>,
    /// By address: words or bytes, as memory is modelled.
    memory: BTreeMap<i32, i32>,
}

impl Sample {
    pub fn new(inputs: &Inputs, spellings: &[Spelling]) -> Self {
        let value = |kind, index| inputs.values.get(&Name { scope: 0, kind, index }).copied();
        let lasting =
            (0..).zip(spellings).take_while(|&(index, _)| value(Kind::Lasts, index) != Some(0));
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
            values: values.chain([(name(Kind::Lasts, self.reads.len() as u32), 0)]).collect(),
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
                // One newline is skipped, and a number has left its own.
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

    /// Memory that does not start as 0, in whole words. Only big-endian dialects take any.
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

    /// In a few words, for a message.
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

    /// The numbers in it, by one count for the reads and the memory.
    fn number(&mut self, index: usize) -> Option<&mut i32> {
        self.reads.iter_mut().map(|read| &mut read.1).chain(self.memory.values_mut()).nth(index)
    }
}

pub struct Difference {
    pub given: Given,
    /// The original's, and then the other's.
    pub runs: [Observed; 2],
    /// How many bytes of output they share.
    pub shared: usize,
}

/// The difference on a simpler input, if there is one on this. The models' runs took `steps`.
pub fn confirm(question: &Question, mut sample: Sample, steps: u64) -> Option<Difference> {
    let most_fuel = steps + SPARE_OPERATIONS;
    let mut found = difference(question, &sample, most_fuel)?;
    let stop = question.deadline.min(Instant::now() + MAX_SHRINKING_TIME);
    let most = found.runs.iter().map(|run| run.operations).max().unwrap_or(0);
    let fuel = (4 * most + 1_000_000).min(most_fuel);
    Shrinker { question, fuel, stop, runs: 0, found: &mut found }.shrink(&mut sample);
    for (run, subject) in found.runs.iter_mut().zip(question.subjects) {
        if let Some(runnable) = subject.runnable.filter(|_| run.output.len() > found.shared) {
            run.line = interpret(runnable, &found.given, None, most_fuel, found.shared).line;
        }
    }
    Some(found)
}

fn difference(question: &Question, sample: &Sample, fuel: u64) -> Option<Difference> {
    let size = question.subjects[0].model.space.size;
    let preloads = sample.preloads(question.starts[0].memory.layout().grain, size);
    let given = Given { standard_input: sample.standard_input(), preloads };
    let observe = |side: usize, end| match question.subjects[side].runnable {
        Some(runnable) => interpret(runnable, &given, end, fuel, MAX_OUTPUT),
        None => run_model(question, side, sample.inputs(), fuel),
    };
    let ours = Some(observe(0, question.spill_base)).filter(|run| run.has_ended)?;
    // A run that faults only for want of the spill area is one of those that are left out.
    if question.spill_base.is_some() && ours.fault.is_some() {
        let whole = observe(0, None);
        if (&whole.fault, &whole.output, whole.line) != (&ours.fault, &ours.output, ours.line) {
            return None;
        }
    }
    let theirs = observe(1, None);
    let shared = parting(&ours, &theirs)?;
    if let Some(source) = question.source {
        // The earlier stage must still be right, and the later one wrong, by the interpreter.
        let truth =
            Some(interpret(source, &given, None, fuel, MAX_OUTPUT)).filter(|run| run.has_ended)?;
        parting(&truth, &theirs).filter(|_| parting(&truth, &ours).is_none())?;
    }
    Some(Difference { given, runs: [ours, theirs], shared })
}

/// How much output they share, if the second does what no optimization of the first may.
fn parting(ours: &Observed, theirs: &Observed) -> Option<usize> {
    let shared = ours.output.iter().zip(&theirs.output).take_while(|(a, b)| a == b).count();
    let (ours_goes_on, theirs_goes_on) = (ours.output.len() > shared, theirs.output.len() > shared);
    let loses_output = ours_goes_on && (theirs_goes_on || theirs.has_ended);
    let adds_something = ours.fault.is_none() && (theirs_goes_on || theirs.fault.is_some());
    (loses_output || adds_something).then_some(shared)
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
        let now = self.has_fuel().then(|| difference(self.question, &edited, self.fuel)).flatten();
        // An input on which the original runs to its end is the more convincing.
        let faults = |found: &Difference| found.runs[0].fault.is_some();
        let Some(now) = now.filter(|now| !faults(now) || faults(self.found)) else { return false };
        (*sample, *self.found) = (edited, now);
        true
    }
}
