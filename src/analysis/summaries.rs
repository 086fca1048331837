//! What each procedure may read and write, so that a call does not forget all of memory.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::{CallGraph, Def, Interval, Linear, Location, Terms, Values};
use crate::ir::{Block, FuncId, Function, Inst, Machine, Op, Program, Value, Width};

const MAX_SPANS: usize = 12;
/// No two valid addresses are further apart than this.
const FAR: i64 = 1 << 30;

/// Some bytes: they lie in `extent`, and perhaps also at known offsets from a parameter.
#[derive(Clone, Copy, PartialEq)]
struct Span {
    extent: Interval,
    from_param: Option<(usize, Interval)>,
}

#[derive(Clone, Default, PartialEq)]
pub struct Footprint {
    spans: Vec<Span>,
}

impl Footprint {
    fn everything() -> Self {
        Self { spans: vec![Span { extent: Interval::FULL, from_param: None }] }
    }

    fn has_all_of(&self, memory: Interval) -> bool {
        self.spans.iter().any(|span| span.from_param.is_none() && memory.within(span.extent))
    }

    fn add(&mut self, span: Span) {
        let param = |span: &Span| span.from_param.map(|(index, _)| index);
        let adjoins = |old: &Span| {
            span.from_param.is_some() || old.extent.plus(Interval::new(-1, 1)).overlaps(span.extent)
        };
        if span.extent.is_empty() {
        } else if let Some(old) =
            self.spans.iter_mut().find(|old| param(old) == param(&span) && adjoins(old))
        {
            old.extent = old.extent.union(span.extent);
            old.from_param =
                old.from_param.zip(span.from_param).map(|(a, b)| (a.0, a.1.union(b.1)));
        } else if self.spans.len() < MAX_SPANS {
            self.spans.push(span);
        } else {
            let extent = self.spans.drain(..).fold(span.extent, |all, old| all.union(old.extent));
            self.spans.push(Span { extent, from_param: None });
        }
    }

    /// Whether a call with these arguments, made in `block`, may touch the location. `terms`
    /// speaks of the registers in its address, at the call.
    fn touches(
        &self,
        values: &Values,
        args: &[Value],
        block: Block,
        location: &Location,
        terms: Terms,
    ) -> bool {
        let bytes = Interval::new(0, location.width().bytes() - 1);
        self.spans.iter().any(|span| {
            let (extent, base) = span.at_call(values, args, block);
            if let (Some((base, offsets)), Terms::Unchanged) = (base, terms)
                && let Some(distance) = location.address().distance_from(&base)
                && !offsets.overlaps(bytes.plus(Interval::exactly(distance)))
            {
                return false;
            }
            extent.overlaps(location.extent())
        })
    }
}

impl Span {
    /// The span in the caller's terms.
    fn at_call(
        self,
        values: &Values,
        args: &[Value],
        block: Block,
    ) -> (Interval, Option<(Linear, Interval)>) {
        let Some((index, offsets)) = self.from_param else { return (self.extent, None) };
        let reached = values.range(args[index], block).plus(offsets).wrapped();
        (self.extent.intersect(reached), Some((values.linear(args[index]), offsets)))
    }
}

#[derive(Clone, Default, PartialEq)]
pub struct Summary {
    pub reads: Footprint,
    pub writes: Footprint,
    pub is_recursive: bool,
}

/// What one function does by itself, and the calls that add to that.
struct Body<'f> {
    values: Values<'f>,
    memory: Interval,
    own: Summary,
    calls: Vec<(Block, FuncId, &'f [Value])>,
}

impl<'f> Body<'f> {
    fn new(f: &'f Function, machine: &Machine) -> Self {
        let (values, memory) =
            (Values::new(f, machine), Interval::new(0, machine.valid_addresses(Width::Byte).1));
        let mut body = Self { values, memory, own: Summary::default(), calls: Vec::new() };
        for &block in &f.cfg().rpo {
            for inst in &f[block].insts {
                if let Some(access) = inst.access() {
                    let location = body.values.location(access, block);
                    let bytes = Interval::new(0, access.width.bytes() - 1);
                    let span = body.span(
                        block,
                        location.extent(),
                        Some((location.address().clone(), bytes)),
                    );
                    if access.writes { body.own.writes.add(span) } else { body.own.reads.add(span) }
                } else if let Op::Call(callee) = inst.op {
                    body.calls.push((block, callee, &inst.args));
                } else if inst.may_read_memory() || inst.may_write_memory() {
                    let anywhere = body.span(block, memory, None);
                    if inst.may_read_memory() {
                        body.own.reads.add(anywhere);
                    }
                    if inst.may_write_memory() {
                        body.own.writes.add(anywhere);
                    }
                }
            }
        }
        body
    }

    fn span(&self, block: Block, extent: Interval, base: Option<(Linear, Interval)>) -> Span {
        let relative =
            |(base, offsets)| relative_to_param(self.values.f, &self.values, block, base, offsets);
        Span { extent: extent.intersect(self.memory), from_param: base.and_then(relative) }
    }
}

pub struct Summaries(SecondaryMap<FuncId, Summary>);

impl Summaries {
    /// Every function must be in SSA form.
    pub fn new(program: &Program) -> Self {
        const ROUNDS: usize = 6;
        let all = Footprint::everything();
        let unknown = Summary { reads: all.clone(), writes: all, is_recursive: false };
        let mut summaries = Self(SecondaryMap::with_default(unknown.clone()));
        let calls = CallGraph::new(program);
        let is_called = |id: FuncId| id != program.entry && calls.is_reachable(id);
        let bodies = program.map(|id, f| is_called(id).then(|| Body::new(f, &program.machine)));
        let bodies: FxHashMap<FuncId, Body> =
            bodies.into_iter().filter_map(|(id, body)| Some((id, body?))).collect();
        for group in calls.bottom_up().filter(|group| group[0] != program.entry) {
            group.iter().for_each(|&id| summaries.0[id] = Summary::default());
            let settled = (0..ROUNDS).any(|round| {
                let mut changed = false;
                for &id in group {
                    let f = &program.functions[id];
                    let mut summary = summaries.summarize(&bodies[&id]);
                    if round > 0 {
                        widen(&mut summary, f);
                    }
                    changed |= std::mem::replace(&mut summaries.0[id], summary.clone()) != summary;
                }
                !changed || !calls.is_recursive(group[0])
            });
            if !settled {
                group.iter().for_each(|&id| summaries.0[id] = unknown.clone());
            }
            group.iter().for_each(|&id| summaries.0[id].is_recursive = calls.is_recursive(id));
        }
        summaries
    }

    pub fn of(&self, callee: FuncId) -> &Summary {
        &self.0[callee]
    }

    fn summarize(&self, body: &Body) -> Summary {
        let mut summary = body.own.clone();
        for &(block, callee, args) in &body.calls {
            let called = self.of(callee);
            for (ours, theirs) in
                [(&mut summary.reads, &called.reads), (&mut summary.writes, &called.writes)]
            {
                for span in &theirs.spans {
                    if !ours.has_all_of(body.memory) {
                        let (extent, base) = span.at_call(&body.values, args, block);
                        ours.add(body.span(block, extent, base));
                    }
                }
            }
        }
        summary
    }

    /// Whether an instruction that is not a plain access may write the location.
    pub fn may_write(
        &self,
        values: &Values,
        inst: &Inst,
        block: Block,
        location: &Location,
        terms: Terms,
    ) -> bool {
        match inst.op {
            Op::Call(callee) => {
                self.of(callee).writes.touches(values, &inst.args, block, location, terms)
            }
            _ => inst.may_write_memory(),
        }
    }

    /// Whether an instruction that is not a plain access may read the location.
    pub fn may_read(
        &self,
        values: &Values,
        inst: &Inst,
        block: Block,
        location: &Location,
        terms: Terms,
    ) -> bool {
        match inst.op {
            Op::Call(callee) => {
                self.of(callee).reads.touches(values, &inst.args, block, location, terms)
            }
            _ => inst.may_read_memory(),
        }
    }
}

fn relative_to_param(
    f: &Function,
    values: &Values,
    block: Block,
    mut base: Linear,
    offsets: Interval,
) -> Option<(usize, Interval)> {
    let (param, index) = base.terms.iter().find_map(|&(reg, k)| match values.defs.get(reg) {
        Def::Param(index) if k == 1 && values.defs.block(reg) == f.entry() => Some((reg, index)),
        _ => None,
    })?;
    base.add_term(param, -1);
    let mut offsets = offsets.plus(values.range_of_sum(&base, block));
    if is_bounded_frame(f, index) && offsets.within(Interval::new(-2 * FAR, FAR)) {
        offsets.low = offsets.low.max(-FAR);
    }
    offsets.within(Interval::new(-FAR, FAR)).then_some((index, offsets))
}

fn is_bounded_frame(f: &Function, param: usize) -> bool {
    param == 0 && f.frame.has_pointer && f.frame.bounds.is_some()
}

/// A recursion reaches ever further below its frame pointer, so take all of that at once.
fn widen(summary: &mut Summary, f: &Function) {
    for span in summary.reads.spans.iter_mut().chain(&mut summary.writes.spans) {
        if let Some((_, offsets)) =
            span.from_param.as_mut().filter(|(index, _)| is_bounded_frame(f, *index))
        {
            offsets.low = -FAR;
        }
    }
}
