//! Keeps a schedule of SSA values within the registers that there are.
//!
//! An operation that goes ahead of its turn holds a register over all that it passes. So it may go
//! only if there would still be room at each of those, were the rest to run in their old order.
//! The schedule then needs more registers than there are only where the old order did.

use std::hash::Hash;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// The files of registers: integers and floats.
const CLASSES: usize = 2;

/// The values that one operation reads and writes.
#[derive(Clone)]
pub struct Usage<Name> {
    pub reads: SmallVec<[Name; 2]>,
    pub write: Option<Name>,
}

#[derive(Clone)]
struct Value {
    class: usize,
    /// Whether it is still needed after all the operations.
    lives_on: bool,
    /// Those that are not yet placed, in order.
    readers: SmallVec<[usize; 2]>,
}

#[derive(Clone)]
pub struct Pressure {
    /// By node. A placed node has none.
    usages: Vec<Option<Usage<usize>>>,
    values: Vec<Value>,
    /// By class: the registers that are free now, which may be fewer than none.
    free: [i32; CLASSES],
    first_unplaced: usize,
    /// By class: the first node after which the old order would have no register free.
    horizon: [usize; CLASSES],
}

impl Pressure {
    /// `free` is for the start. Each class gets more, if the old order would ever have fewer than
    /// `least_free`.
    pub fn new<Name: Copy + Eq + Hash>(
        usages: impl Iterator<Item = Usage<Name>>,
        class: impl Fn(Name) -> usize,
        lives_on: impl Fn(Name) -> bool,
        free: [i32; CLASSES],
        least_free: i32,
    ) -> Self {
        let (mut numbers, mut values) = (FxHashMap::default(), Vec::new());
        let mut numbered = Vec::new();
        for (node, Usage { reads, write }) in usages.enumerate() {
            let mut number = |name: Name, values: &mut Vec<Value>| {
                *numbers.entry(name).or_insert_with(|| {
                    let readers = SmallVec::new();
                    values.push(Value { class: class(name), lives_on: lives_on(name), readers });
                    values.len() - 1
                })
            };
            let write = write.map(|name| number(name, &mut values));
            let mut usage = Usage { reads: SmallVec::new(), write };
            for name in reads {
                let value = number(name, &mut values);
                if values[value].readers.last() != Some(&node) {
                    values[value].readers.push(node);
                    usage.reads.push(value);
                }
            }
            numbered.push(Some(usage));
        }
        let mut pressure =
            Self { usages: numbered, values, free, first_unplaced: 0, horizon: [0; CLASSES] };
        for class in 0..CLASSES {
            let lowest = pressure.free_in_old_order(class).map(|(_, free)| free).min();
            pressure.free[class] += lowest.map_or(0, |lowest| (least_free - lowest).max(0));
        }
        pressure.find_horizons();
        pressure
    }

    pub(super) fn admits(&self, node: usize) -> bool {
        let usage = self.usages[node].as_ref().expect("it is not placed");
        let Some(class) = usage.write.map(|value| self.values[value].class) else { return true };
        node <= self.horizon[class] || self.growth(usage, class, |readers| readers == [node]) <= 0
    }

    pub(super) fn place(&mut self, node: usize) {
        let usage = self.usages[node].take().expect("it is placed once");
        for class in 0..CLASSES {
            self.free[class] -= self.growth(&usage, class, |readers| readers == [node]);
        }
        for &value in &usage.reads {
            self.values[value].readers.retain(|reader| *reader != node);
        }
        let is_in_turn = node == self.first_unplaced;
        while self.usages.get(self.first_unplaced).is_some_and(Option::is_none) {
            self.first_unplaced += 1;
        }
        if !is_in_turn || self.horizon.contains(&node) {
            self.find_horizons();
        }
    }

    /// How many more registers are taken after a node than before it. `is_last` says whether it
    /// would be the last of some readers.
    fn growth(
        &self,
        usage: &Usage<usize>,
        class: usize,
        is_last: impl Fn(&[usize]) -> bool,
    ) -> i32 {
        let is_born = |it: &Value| it.class == class && (it.lives_on || !it.readers.is_empty());
        let dies = |it: &Value| it.class == class && !it.lives_on && is_last(&it.readers);
        let deaths = usage.reads.iter().filter(|&&value| dies(&self.values[value])).count();
        i32::from(usage.write.is_some_and(|value| is_born(&self.values[value]))) - deaths as i32
    }

    /// Each unplaced node, with the registers that would be free after it.
    fn free_in_old_order(&self, class: usize) -> impl Iterator<Item = (usize, i32)> {
        let mut free = self.free[class];
        (self.first_unplaced..self.usages.len()).filter_map(move |node| {
            let usage = self.usages[node].as_ref()?;
            free -= self.growth(usage, class, |readers| readers.last() == Some(&node));
            Some((node, free))
        })
    }

    fn find_horizons(&mut self) {
        for class in 0..CLASSES {
            let unplaced = self.usages.len() - self.first_unplaced;
            let may_fill = self.free[class] <= unplaced as i32;
            let full = may_fill.then(|| self.free_in_old_order(class).find(|&(_, free)| free <= 0));
            self.horizon[class] = full.flatten().map_or(usize::MAX, |(node, _)| node);
        }
    }
}
