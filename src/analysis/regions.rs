//! The parts of memory that the whole program may read, and may write.

use super::{Interval, Values};
use crate::ir::{Machine, Op, Program, Width};

/// Some bytes, as disjoint ranges in rising order.
#[derive(Default)]
pub struct Region(Vec<Interval>);

impl Region {
    fn of(mut ranges: Vec<Interval>) -> Self {
        ranges.retain(|range| !range.is_empty());
        ranges.sort_by_key(|range| range.low);
        let mut region = Self::default();
        for range in ranges {
            match region.0.last_mut().filter(|last| last.overlaps(range)) {
                Some(last) => *last = last.union(range),
                None => region.0.push(range),
            }
        }
        region
    }

    pub fn overlaps(&self, bytes: Interval) -> bool {
        let below = self.0.partition_point(|range| range.high < bytes.low);
        self.0.get(below).is_some_and(|range| range.overlaps(bytes))
    }
}

pub struct Regions {
    pub read: Region,
    pub written: Region,
}

impl Regions {
    /// `None` if some load and some store may each touch anything. Every function must be in SSA
    /// form.
    pub fn new(program: &Program) -> Option<Self> {
        let (mut reads, mut writes, mut strings) = (Vec::new(), Vec::new(), Vec::new());
        let (mut reads_all, mut writes_all) = (false, false);
        for (_, f) in program.live_functions() {
            let values = Values::new(f, &program.machine);
            for &block in &f.cfg().rpo {
                for inst in &f[block].insts {
                    if let Some(access) = inst.access() {
                        let extent = values.location(access, block).extent();
                        let extents = if access.writes { &mut writes } else { &mut reads };
                        extents.push(extent);
                        reads_all |= !access.writes && Interval::FULL.within(extent);
                        writes_all |= access.writes && Interval::FULL.within(extent);
                    } else if inst.op == Op::WriteString {
                        strings.push(values.range(inst.args[0], block));
                    } else if inst.op.callee().is_none() {
                        reads.extend(inst.may_read_memory().then_some(Interval::FULL));
                        writes.extend(inst.may_write_memory().then_some(Interval::FULL));
                    }
                }
            }
            if reads_all && writes_all {
                return None;
            }
        }
        let written = Region::of(writes);
        reads.extend(
            strings.into_iter().map(|start| string_bytes(start, &written, &program.machine)),
        );
        Some(Self { read: Region::of(reads), written })
    }
}

/// A string ends by the first 0 that nothing can overwrite.
fn string_bytes(start: Interval, written: &Region, machine: &Machine) -> Interval {
    const MAX_LENGTH: i64 = 200;
    let is_end = |&at: &i64| {
        i32::try_from(at).is_ok_and(|at| machine.initial_value(at, Width::Byte) == Some(0))
            && !written.overlaps(Interval::new(at, at))
    };
    let end = (start.high..start.high + MAX_LENGTH).find(is_end);
    Interval::new(start.low, end.unwrap_or(Interval::FULL.high))
}
