//! Procedure abstraction (§10.4.2): a run of operations that the program repeats becomes a
//! procedure, and each repeat a call.
//!
//! Runs are compared by shape: the operations, their constants, and which operand comes from
//! where, whatever the registers are called. Windows of a few fixed lengths are hashed, longest
//! first, and each group of matches is then stretched as far as all agree, so the whole search is
//! about linear. A run may leave one result for later code.

use std::hash::BuildHasher;

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use crate::ir::{
    Block, BlockData, Exit, ExitKind, Form, FuncId, Function, Inst, Op, Program, Reg, Value,
};
use crate::opt::Context;

const SEED_LENGTHS: [usize; 4] = [24, 12, 6, 3];
const MAX_LENGTH: usize = 400;
const MAX_INPUTS: usize = 5;

type Place = (FuncId, Block, usize);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Operand {
    Const(i32),
    Input(usize),
    /// The result of the run's instruction with this index.
    Earlier(usize),
}

/// A run being read from the front.
#[derive(Default)]
struct Reader {
    inputs: Vec<Reg>,
    results: Vec<Option<Reg>>,
}

impl Reader {
    fn shape(&mut self, inst: &Inst) -> (Op, SmallVec<[Operand; 2]>) {
        let mut operand = |arg: &Value| match *arg {
            Value::Const(constant) => Operand::Const(constant),
            Value::Reg(reg) => match self.results.iter().rposition(|&result| result == Some(reg)) {
                Some(index) => Operand::Earlier(index),
                None => Operand::Input(
                    self.inputs.iter().position(|&input| input == reg).unwrap_or_else(|| {
                        self.inputs.push(reg);
                        self.inputs.len() - 1
                    }),
                ),
            },
        };
        let shape = (inst.op, inst.args.iter().map(&mut operand).collect());
        self.results.push(inst.dst);
        shape
    }
}

struct Repeat {
    places: Vec<Place>,
    length: usize,
    /// The index of the instruction whose result is needed afterwards.
    output: Option<usize>,
    saving: i64,
}

struct Finder<'a> {
    program: &'a Program,
    uses: SecondaryMap<FuncId, SecondaryMap<Reg, u32>>,
    /// The instructions that belong to a repeat already, or that can belong to none.
    closed: FxHashMap<(FuncId, Block), Vec<bool>>,
}

pub fn run(program: &mut Program, cx: &mut Context) {
    if !cx.machine.offer.calls {
        let line = program.functions[program.entry].line;
        return cx.declined(line, format_args!("not outlined: this dialect has no calls"));
    }
    let mut finder = Finder { program, uses: SecondaryMap::new(), closed: FxHashMap::default() };
    for (id, f) in program.live_functions() {
        finder.uses[id] = f.use_counts();
        let has_vectors = f.has_vectors();
        let stays = |inst: &Inst| matches!(inst.op, Op::Call(_) | Op::CheckStack) || has_vectors;
        finder.closed.extend(
            f.blocks().map(|block| ((id, block), f[block].insts.iter().map(stays).collect())),
        );
    }
    let repeats: Vec<Repeat> =
        SEED_LENGTHS.into_iter().flat_map(|length| finder.repeats(length)).collect();

    let mut calls: Vec<(Place, usize, Inst)> = Vec::new();
    for Repeat { places, length, output, .. } in repeats {
        let callee = abstract_run(program, places[0], length, output);
        for &place in &places {
            let run = &insts_from(program, place)[..length];
            let args: Vec<Value> = inputs(run).into_iter().map(Value::Reg).collect();
            calls.push((
                place,
                length,
                Inst::new(Op::Call(callee), output.and_then(|at| run[at].dst), &args, run[0].line),
            ));
            cx.applied(
                run[0].line,
                format_args!(
                    "{length} operations that occur {} times are now a call",
                    places.len()
                ),
            );
        }
    }
    calls.sort_by_key(|call| call.0);
    for group in calls.chunk_by(|a, b| (a.0.0, a.0.1) == (b.0.0, b.0.1)) {
        let insts = program.functions[group[0].0.0].insts_mut(group[0].0.1);
        let (old, mut kept_from) = (std::mem::take(insts), 0);
        for ((.., at), length, call) in group {
            insts.extend(old[kept_from..*at].iter().chain([call]).cloned());
            kept_from = at + length;
        }
        insts.extend_from_slice(&old[kept_from..]);
    }
}

fn insts_from(program: &Program, (id, block, at): Place) -> &[Inst] {
    &program.functions[id][block].insts[at..]
}

fn inputs(run: &[Inst]) -> Vec<Reg> {
    let mut reader = Reader::default();
    run.iter().for_each(|inst| _ = reader.shape(inst));
    reader.inputs
}

impl Finder<'_> {
    fn is_open(&self, (id, block, at): Place, length: usize) -> bool {
        self.closed[&(id, block)].get(at..at + length).is_some_and(|run| !run.contains(&true))
    }

    fn repeats(&mut self, length: usize) -> Vec<Repeat> {
        let mut groups: Vec<Vec<Place>> = Vec::new();
        let mut by_hash: FxHashMap<u64, usize> = FxHashMap::default();
        for (id, f) in self.program.live_functions() {
            let places = f
                .blocks()
                .flat_map(|block| (0..f[block].insts.len()).map(move |at| (id, block, at)));
            for place in places.filter(|&place| self.is_open(place, length)) {
                let mut reader = Reader::default();
                let run = &insts_from(self.program, place)[..length];
                let hash = run
                    .iter()
                    .fold(0, |hash, inst| FxBuildHasher.hash_one((hash, reader.shape(inst))));
                let index = *by_hash.entry(hash).or_insert(groups.len());
                groups.resize(groups.len().max(index + 1), Vec::new());
                groups[index].push(place);
            }
        }
        let mut repeats = Vec::new();
        for mut places in groups {
            places.retain(|&place| self.is_open(place, length));
            // Where matches overlap, a shorter run that occurs more often may save more.
            let spaced = |gap: usize| {
                let mut places = places.clone();
                places.dedup_by(|next, kept| {
                    (next.0, next.1) == (kept.0, kept.1) && next.2 < kept.2 + gap
                });
                (places.len() > 1).then_some(places)
            };
            let gaps = SEED_LENGTHS.into_iter().filter(|&gap| gap <= length);
            let mut choices: Vec<Vec<Place>> = gaps.filter_map(spaced).collect();
            choices.dedup();
            let stretched = choices.into_iter().filter_map(|places| self.stretch(places));
            let Some(repeat) = stretched.max_by_key(|repeat| repeat.saving) else { continue };
            for &(id, block, at) in &repeat.places {
                self.closed.entry((id, block)).or_default()[at..at + repeat.length].fill(true);
            }
            repeats.push(repeat);
        }
        repeats
    }

    /// The length at which outlining these places saves most, if any does.
    fn stretch(&self, places: Vec<Place>) -> Option<Repeat> {
        let gaps =
            places.windows(2).filter(|pair| (pair[0].0, pair[0].1) == (pair[1].0, pair[1].1));
        let longest = gaps.map(|pair| pair[1].2 - pair[0].2).fold(MAX_LENGTH, usize::min);
        let mut readers: Vec<Reader> = places.iter().map(|_| Reader::default()).collect();
        // For each of the run's results: the most reads that any place has yet to make of it.
        let mut unread: Vec<u32> = Vec::new();
        let mut best: Option<(i64, usize, Option<usize>)> = None;
        for at in (0..longest).take_while(|&at| {
            places.iter().all(|&(id, block, start)| self.is_open((id, block, start + at), 1))
        }) {
            let insts = places.iter().map(|&place| (place.0, &insts_from(self.program, place)[at]));
            let mut shapes =
                insts.clone().zip(&mut readers).map(|((_, inst), reader)| reader.shape(inst));
            let first = shapes.next()?;
            if !shapes.all(|shape| shape == first) || readers[0].inputs.len() > MAX_INPUTS {
                break;
            }
            for operand in first.1 {
                if let Operand::Earlier(index) = operand {
                    unread[index] -= 1;
                }
            }
            unread.push(
                insts.filter_map(|(id, inst)| Some(self.uses[id][inst.dst?])).max().unwrap_or(0),
            );
            let mut outputs = (0..=at).filter(|&index| unread[index] > 0);
            let (output, None) = (outputs.next(), outputs.next()) else { continue };
            let saving = self.saving(
                places.len(),
                at + 1,
                readers[0].inputs.len() + usize::from(output.is_some()),
            );
            best = best.max((saving > 0).then_some((saving, at + 1, output)));
        }
        best.map(|(saving, length, output)| Repeat { places, length, output, saving })
    }

    /// Operations saved. A native call also has to move its values, and to save those around it.
    fn saving(&self, count: usize, length: usize, values: usize) -> i64 {
        let (call, procedure) =
            if self.program.machine.is_native() { (2 + values, 10) } else { (1, 2) };
        (count * length) as i64 - (count * call + length + procedure) as i64
    }
}

fn abstract_run(
    program: &mut Program,
    place: Place,
    length: usize,
    output: Option<usize>,
) -> FuncId {
    let (source, run) = (&program.functions[place.0], &insts_from(program, place)[..length]);
    let mut f =
        Function::new(program.derived_name("outlined", ""), run[0].line, source.names.clone());
    (f.form, f.returns_value) = (Form::Ssa, output.is_some());
    let result: Vec<Value> =
        output.and_then(|at| run[at].dst).map(Value::Reg).into_iter().collect();
    let exit = Exit::leaving(ExitKind::Return, &result, run[length - 1].line);
    let mut body = BlockData { params: inputs(run), insts: run.to_vec(), ..BlockData::new(exit) };
    let mut regs: FxHashMap<Reg, Reg> = FxHashMap::default();
    body.rename_regs(|reg| *regs.entry(reg).or_insert_with(|| f.import_reg(source, reg)));
    let entry = f.entry();
    f[entry] = body;
    program.add(f)
}
