//! A switch as two-way branches: which tests to make, what they cost, and the blocks for them.
//!
//! Neighbouring cases that go the same way form a range. The likeliest range is tested first if it
//! outweighs the others, and otherwise the ranges are halved by weight. One shift of a mask tests
//! for many scattered cases at once.

use rustc_hash::FxHashMap;

use super::{Block, BlockData, Cond, Edge, Exit, ExitKind, Function, Op, Relation, Value};

/// A test that takes this share of what reaches it beats halving.
const DOMINANT: f32 = 0.36;
/// A mask pays for itself in place of this many tests.
const MIN_MASKED: usize = 3;
/// What a test costs if it takes an operation besides the comparison.
const TWO_STEPS: f32 = 1.4;

/// The values from `low` to `high`, which all take one edge.
#[derive(Clone, Copy)]
struct Range {
    low: i64,
    high: i64,
    edge: usize,
    weight: f32,
}

#[derive(Clone, Copy)]
enum Check {
    Equal(i32),
    Below(i32),
    Within(i32, i32),
    /// Bit `31 - x % 32` of this is set.
    InMask(i32),
}

enum Search {
    Take(usize),
    Test { check: Check, holds: f32, yes: Box<Search>, no: Box<Search> },
}

impl Search {
    /// How many comparisons it makes, on average.
    fn cost(&self) -> f32 {
        let Self::Test { check, holds, yes, no } = self else { return 0.0 };
        let is_one_step = matches!(check, Check::Equal(_) | Check::Below(_) | Check::Within(0, _));
        let own = if is_one_step { 1.0 } else { TWO_STEPS };
        own + holds * yes.cost() + (1.0 - holds) * no.cost()
    }

    fn test(check: Check, holds: f32, yes: Self, no: Self) -> Self {
        Self::Test { check, holds: holds.clamp(0.0, 1.0), yes: Box::new(yes), no: Box::new(no) }
    }
}

/// What can still arrive at a point of the search.
#[derive(Clone)]
struct Remaining {
    ranges: Vec<Range>,
    default: usize,
    default_weight: f32,
    low: i64,
    high: i64,
    /// Emitted ILOC has no unsigned test, and perhaps no bits.
    uses_bits: bool,
}

impl Remaining {
    fn new(exit: &Exit, cases: &[i32], uses_bits: bool) -> Self {
        let mut order: Vec<usize> = (0..cases.len()).collect();
        order.sort_by_key(|&edge| cases[edge]);
        let mut firsts = FxHashMap::default();
        let mut ranges: Vec<Range> = Vec::new();
        for index in order {
            let Edge { to, args, probability } = &exit.edges[index];
            let (case, weight) = (cases[index].into(), probability.unwrap_or(1.0).max(1e-6));
            let edge = if uses_bits { *firsts.entry((to, args)).or_insert(index) } else { index };
            match ranges.last_mut().filter(|last| last.edge == edge && last.high + 1 == case) {
                Some(last) => (last.high, last.weight) = (case, last.weight + weight),
                None => ranges.push(Range { low: case, high: case, edge, weight }),
            }
        }
        let (default, low, high) = (cases.len(), i32::MIN.into(), i32::MAX.into());
        let default_weight = exit.edges[default].probability.unwrap_or(0.1).max(1e-7);
        Self { ranges, default, default_weight, low, high, uses_bits }
    }

    fn total(&self) -> f32 {
        weight_of(&self.ranges) + self.default_weight
    }

    fn search(self) -> Search {
        let by_weight = |a: &&Range, b: &&Range| a.weight.total_cmp(&b.weight);
        let Some(&heaviest) = self.ranges.iter().rev().max_by(by_weight) else {
            return Search::Take(self.default);
        };
        if heaviest.low <= self.low && self.high <= heaviest.high {
            return Search::Take(heaviest.edge);
        }
        let plain = self.clone().compare(heaviest);
        if !self.uses_bits {
            return plain;
        }
        let others = [self.mask(heaviest.edge), self.bound()].into_iter().flatten();
        others.fold(plain, |best, other| if other.cost() < best.cost() { other } else { best })
    }

    /// A search that first sends whatever lies outside all the cases the default way.
    fn bound(&self) -> Option<Search> {
        let (low, high) = (self.ranges[0].low, self.ranges[self.ranges.len() - 1].high);
        let is_open = (self.low, self.high) == (i32::MIN.into(), i32::MAX.into());
        (is_open && (3..=16).contains(&self.ranges.len()) && high - low < 1 << 16).then(|| {
            // Small cases are usually a few of an enumeration, which has more values above them.
            let low = if (0..16).contains(&low) { 0 } else { low };
            let inside =
                Self { low, high, default_weight: self.default_weight / 4.0, ..self.clone() };
            let (check, holds) =
                (Check::Within(low as i32, high as i32), inside.total() / self.total());
            Search::test(check, holds, inside.search(), Search::Take(self.default))
        })
    }

    fn compare(mut self, heaviest: Range) -> Search {
        let total = self.total();
        if self.ranges.len() > 2 && heaviest.weight <= DOMINANT * total {
            return self.halve();
        }
        let Range { low, high, edge, weight } = heaviest;
        self.ranges.retain(|range| range.low != low);
        self.low = if self.low == low { high + 1 } else { self.low };
        self.high = if self.high == high { low - 1 } else { self.high };
        let [first, last] = [low as i32, high as i32];
        let check = if low == high { Check::Equal(first) } else { Check::Within(first, last) };
        Search::test(check, weight / total, Search::Take(edge), self.search())
    }

    fn halve(mut self) -> Search {
        let (total, half) = (self.total(), weight_of(&self.ranges) / 2.0);
        let (mut count, mut below) = (1, self.ranges[0].weight);
        while count + 1 < self.ranges.len() && below + self.ranges[count].weight / 2.0 <= half {
            below += self.ranges[count].weight;
            count += 1;
        }
        self.default_weight /= 2.0;
        let ranges = self.ranges.split_off(count);
        let pivot = ranges[0].low;
        let upper = Self { ranges, low: pivot, ..self };
        self.high = pivot - 1;
        let share = self.total() / total;
        Search::test(Check::Below(pivot as i32), share, self.search(), upper.search())
    }

    /// A search that starts with a mask: of one edge's cases, or of all if the default is likelier.
    fn mask(&self, edge: usize) -> Option<Search> {
        let (first, last) = (self.ranges[0].low, self.ranges[self.ranges.len() - 1].high);
        let (own, others): (Vec<Range>, Vec<Range>) =
            self.ranges.iter().partition(|range| range.edge == edge);
        let (low, high, total) = (own[0].low, own[own.len() - 1].high, self.total());
        // Each way is planned twice, so only a few ranges may be left to plan.
        if self.ranges.len() < MIN_MASKED || others.len() > 8 {
            None
        } else if own.len() >= MIN_MASKED
            && high - low < 32
            && others.iter().all(|range| range.high < low || range.low > high)
        {
            let (inside, own_weight) = (self.default_weight / 2.0, weight_of(&own));
            let rest = Self { ranges: others, default_weight: inside, ..*self };
            let (yes, no) = (Search::Take(edge), Search::Take(self.default));
            let share = own_weight / (own_weight + inside);
            let member = Search::test(Check::InMask(mask_of(&own)), share, yes, no);
            let within = Check::Within(low as i32, high as i32);
            Some(Search::test(within, (own_weight + inside) / total, member, rest.search()))
        } else if self.default_weight > weight_of(&self.ranges)
            && (last - first < 32 || self.ranges.iter().all(|range| range.low == range.high))
        {
            // Values that only equal a case modulo 32 pass this mask, and fail the search after it.
            let rest = Self { default_weight: weight_of(&self.ranges) / 8.0, ..self.clone() };
            let (check, holds) = (Check::InMask(mask_of(&self.ranges)), rest.total() / total);
            Some(Search::test(check, holds, rest.search(), Search::Take(self.default)))
        } else {
            None
        }
    }
}

fn weight_of(ranges: &[Range]) -> f32 {
    ranges.iter().map(|range| range.weight).sum()
}

fn mask_of(ranges: &[Range]) -> i32 {
    let cases = ranges.iter().flat_map(|range| range.low..=range.high);
    cases.fold(0, |mask, case| mask | (1u32 << (31 - (case & 31))) as i32)
}

impl Exit {
    /// How many comparisons native code would make on average, in place of this switch.
    pub fn search_cost(&self) -> f32 {
        let ExitKind::Switch(cases) = &self.kind else { return 0.0 };
        Remaining::new(self, cases, true).search().cost()
    }
}

impl Function {
    /// `uses_bits` says whether the tests may shift, and compare unsigned.
    pub fn expand_switch(&mut self, block: Block, uses_bits: bool) {
        let ExitKind::Switch(cases) = self[block].exit.kind.clone() else { return };
        let Exit { args, edges, line, .. } = self[block].exit.clone();
        let mut work = vec![(block, Remaining::new(&self[block].exit, &cases, uses_bits).search())];
        while let Some((at, search)) = work.pop() {
            let (check, holds, sides) = match search {
                Search::Test { check, holds, yes, no } => (check, holds, [*yes, *no]),
                Search::Take(edge) => {
                    self[at].exit = Exit::jump(edges[edge].clone(), line);
                    continue;
                }
            };
            let [yes, no] = sides.map(|side| {
                if let Search::Take(edge) = side {
                    return edges[edge].clone();
                }
                let next = self
                    .add_block_after(at, BlockData::new(Exit::leaving(ExitKind::Halt, &[], line)));
                work.push((next, side));
                Edge::new(next, &[])
            });
            let test = self.build_check(at, check, args[0]);
            self[at].exit = Exit::branch(test, yes, no, line);
            self[at].exit.expect(0, holds);
        }
    }

    fn build_check(&mut self, block: Block, check: Check, value: Value) -> (Cond, Value, Value) {
        let mut out = self.append_to(block);
        match check {
            Check::Equal(case) => (Cond::EQ, value, case.into()),
            Check::Below(pivot) => (Cond::LT, value, pivot.into()),
            Check::Within(low, high) => {
                let index = out.binary(Op::Sub, value, low);
                (Cond::unsigned(Relation::Le), index, high.wrapping_sub(low).into())
            }
            Check::InMask(mask) => (Cond::LT, out.binary(Op::Shl, mask, value), Value::ZERO),
        }
    }
}
