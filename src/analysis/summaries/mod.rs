//! What each procedure may read and write, so that a call does not forget all of memory.
//!
//! **Why it is sound.** A summary covers each access of the procedure's own, and the summary of
//! each procedure that it calls, put in its own terms. Callees are summarized first. The procedures
//! of a recursion start from nothing, and go round until no summary changes; then, by induction on
//! the depth of calls, each covers all that an activation touches. Bytes outside memory are left
//! out, since a run that touches one has a fault.
//!
//! **Why it ends.** A recursion that has not settled in a few rounds is taken to touch everything.

mod footprint;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::{CallGraph, Def, Interval, Location, Terms, Values};
use crate::ir::{Block, FuncId, Function, Inst, Machine, Op, Program, Width};
use crate::threshold::Threshold;
use footprint::{Bytes, Call, Footprint, FromParam, FromSum, Span};

const MAX_ROUNDS: Threshold = Threshold::new(6);
/// No two valid addresses are further apart than this.
const FAR: i64 = 1 << 30;

/// A way of touching memory.
#[derive(Clone, Copy)]
pub enum Touch {
    Read,
    Write,
}

impl Touch {
    const BOTH: [Self; 2] = [Self::Read, Self::Write];

    /// Whether the instruction may touch any memory in this way.
    pub fn may_be_made_by(self, inst: &Inst) -> bool {
        match self {
            Self::Read => inst.may_read_memory(),
            Self::Write => inst.may_write_memory(),
        }
    }
}

#[derive(Clone, Default, PartialEq)]
struct Summary {
    /// The footprint for each kind of [`Touch`].
    footprints: [Footprint; 2],
}

impl Summary {
    fn everything() -> Self {
        Self { footprints: Touch::BOTH.map(|_| Footprint::everything()) }
    }

    fn footprint(&self, touch: Touch) -> &Footprint {
        &self.footprints[touch as usize]
    }

    fn add(&mut self, touch: Touch, span: Span) {
        self.footprints[touch as usize].add(span);
    }

    /// A recursion reaches ever further below its frame pointer, so take all of that at once.
    fn widen(&mut self, f: &Function) {
        for span in self.footprints.iter_mut().flat_map(|footprint| &mut footprint.spans) {
            if let Some(FromParam { index, offsets }) = &mut span.from_param
                && is_bounded_frame(f, *index)
            {
                offsets.low = -FAR;
            }
        }
    }
}

pub struct Summaries {
    summaries: SecondaryMap<FuncId, Summary>,
    calls: CallGraph,
}

impl Summaries {
    /// Every function must be in SSA form.
    pub fn new(program: &Program) -> Self {
        let calls = CallGraph::new(program);
        let is_called = |id: FuncId| id != program.entry && calls.is_reachable(id);
        let bodies = program.map(|id, f| is_called(id).then(|| Body::new(f, &program.machine)));
        let bodies: FxHashMap<FuncId, Body> =
            bodies.into_iter().filter_map(|(id, body)| Some((id, body?))).collect();

        let mut summaries = SecondaryMap::with_default(Summary::everything());
        for group in calls.bottom_up().filter(|group| is_called(group[0])) {
            if calls.is_recursive(group[0]) {
                summarize_recursion(group, &bodies, &mut summaries);
            } else {
                summaries[group[0]] = bodies[&group[0]].summarize(&summaries);
            }
        }
        Self { summaries, calls }
    }

    pub fn is_recursive(&self, id: FuncId) -> bool {
        self.calls.is_recursive(id)
    }

    /// Whether an instruction in `block` that is not a plain access may read the location, or may
    /// write it. `terms` speaks of the registers in its address, at the instruction.
    pub fn may(
        &self,
        touch: Touch,
        values: &Values,
        inst: &Inst,
        block: Block,
        location: &Location,
        terms: Terms,
    ) -> bool {
        let Op::Call(callee) = inst.op else { return touch.may_be_made_by(inst) };
        let call = Call { block, args: &inst.args };
        let spans = &self.summaries[callee].footprint(touch).spans;
        spans.iter().any(|span| span.at_call(values, call).may_overlap(location, terms))
    }
}

fn summarize_recursion(
    group: &[FuncId],
    bodies: &FxHashMap<FuncId, Body>,
    summaries: &mut SecondaryMap<FuncId, Summary>,
) {
    for &id in group {
        summaries[id] = Summary::default();
    }
    for round in 0..MAX_ROUNDS.get() {
        let mut changed = false;
        for &id in group {
            let body = &bodies[&id];
            let mut summary = body.summarize(summaries);
            if round > 0 {
                summary.widen(body.values.f);
            }
            changed |= summaries[id] != summary;
            summaries[id] = summary;
        }
        if !changed {
            return;
        }
    }
    for &id in group {
        summaries[id] = Summary::everything();
    }
}

/// What one function does by itself, and the calls that add to that.
struct Body<'f> {
    values: Values<'f>,
    memory: Interval,
    own: Summary,
    calls: Vec<(FuncId, Call<'f>)>,
}

impl<'f> Body<'f> {
    fn new(f: &'f Function, machine: &Machine) -> Self {
        let (_, last_byte) = machine.valid_addresses(Width::Byte);
        let mut body = Self {
            values: Values::new(f, machine),
            memory: Interval::new(0, last_byte),
            own: Summary::default(),
            calls: Vec::new(),
        };
        for &block in &f.cfg().rpo {
            for inst in &f[block].insts {
                body.note(inst, block);
            }
        }
        body
    }

    fn note(&mut self, inst: &'f Inst, block: Block) {
        if let Some(access) = inst.access() {
            let touch = if access.writes { Touch::Write } else { Touch::Read };
            let bytes = Bytes::of(&self.values.location(access, block));
            self.own.add(touch, self.span(bytes, block));
        } else if let Op::Call(callee) = inst.op {
            self.calls.push((callee, Call { block, args: &inst.args }));
        } else {
            for touch in Touch::BOTH.into_iter().filter(|touch| touch.may_be_made_by(inst)) {
                self.own.add(touch, Span { extent: self.memory, from_param: None });
            }
        }
    }

    fn summarize(&self, summaries: &SecondaryMap<FuncId, Summary>) -> Summary {
        let mut summary = self.own.clone();
        for &(callee, call) in &self.calls {
            for touch in Touch::BOTH {
                for span in &summaries[callee].footprint(touch).spans {
                    if summary.footprint(touch).has_all_of(self.memory) {
                        break;
                    }
                    summary.add(touch, self.span(span.at_call(&self.values, call), call.block));
                }
            }
        }
        summary
    }

    /// Bytes that are touched in `block`, in terms that mean something to a caller.
    fn span(&self, bytes: Bytes, block: Block) -> Span {
        let from_param =
            bytes.from_sum.and_then(|from_sum| self.relative_to_param(from_sum, block));
        Span { extent: bytes.extent.intersect(self.memory), from_param }
    }

    /// `None` unless the base is a parameter plus something that is known to be small.
    fn relative_to_param(
        &self,
        FromSum { mut base, offsets }: FromSum,
        block: Block,
    ) -> Option<FromParam> {
        let (f, defs) = (self.values.f, &self.values.defs);
        let (param, index) = base.terms.iter().find_map(|&(reg, k)| match defs.get(reg) {
            Def::Param(index) if k == 1 && defs.block(reg) == f.entry() => Some((reg, index)),
            _ => None,
        })?;
        base.add_term(param, -1);
        let mut offsets = offsets.plus(self.values.range_of_sum(&base, block));
        // What is more than `FAR` below a frame pointer, and has not wrapped, is outside memory.
        if is_bounded_frame(f, index) && offsets.within(Interval::new(-2 * FAR, FAR)) {
            offsets.low = offsets.low.max(-FAR);
        }
        offsets.within(Interval::new(-FAR, FAR)).then_some(FromParam { index, offsets })
    }
}

fn is_bounded_frame(f: &Function, param: usize) -> bool {
    param == 0 && f.frame.has_pointer && f.frame.bounds.is_some()
}
