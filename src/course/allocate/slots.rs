//! Hands out the words of the spill area.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::analysis::Interval;
use crate::course::Facts;
use crate::ir::{Machine, Reg};

#[derive(Clone, Copy)]
pub enum SpillArea {
    /// The words from this address up.
    From(u32),
    /// The words below this address, from the top down.
    Below(u32),
}

pub struct Slots {
    area: SpillArea,
    /// How many words of the area have been handed out or passed over.
    tried: u32,
    memory_size: u32,
    /// The words that the program names by constants. It should not, but these are easy to avoid.
    taken: FxHashSet<u32>,
    /// The arrays whose bounds are known. Spills from the top of memory avoid them.
    arrays: Vec<Interval>,
    /// The words where other arrays seem to start. A spill there is almost sure to be overwritten.
    starts: FxHashSet<u32>,
    handed_out: Vec<i32>,
    free: Vec<i32>,
    of_variables: FxHashMap<Reg, i32>,
}

impl Slots {
    pub fn new(area: SpillArea, facts: &Facts, machine: &Machine) -> Self {
        let (mut taken, mut starts) = (FxHashSet::default(), FxHashSet::default());
        let mut arrays = Vec::new();
        for fact in facts.values().flatten() {
            if let Some(address) = fact.address() {
                taken.extend([address, address.wrapping_add(3)].map(|byte| byte as u32 & !3));
            } else if let (SpillArea::Below(top), Some(cell)) = (area, &fact.cell) {
                // A range that covers much of memory says only that little is known.
                let extent = cell.extent();
                if extent.low > 0 && extent.high - extent.low < i64::from(top / 2) {
                    arrays.push(extent);
                } else {
                    starts.extend(fact.origin.map(|origin| origin as u32 & !3));
                }
            }
        }
        let (handed_out, free, of_variables) = Default::default();
        let memory_size = machine.memory.size;
        Self { area, tried: 0, memory_size, taken, arrays, starts, handed_out, free, of_variables }
    }

    pub fn into_words(mut self) -> Vec<i32> {
        self.handed_out.sort_unstable();
        self.handed_out
    }

    fn unused(&mut self) -> Result<i32, String> {
        loop {
            let address = self.next_word()?;
            let word = Interval::new(address, address + 3);
            if let Some(array) = self.arrays.iter().find(|array| array.overlaps(word)) {
                self.tried += (address / 4).saturating_sub(array.low as u32 / 4);
            } else if self.starts.contains(&address) {
                return Err(format!(
                    "an array of unknown size starts at address {address}, among the spills; \
                     move them with `--spill-base`"
                ));
            } else if !self.taken.contains(&address) {
                self.handed_out.push(address as i32);
                return Ok(address as i32);
            }
        }
    }

    fn next_word(&mut self) -> Result<u32, String> {
        let (distance, size) = (4 * self.tried, self.memory_size);
        self.tried += 1;
        match self.area {
            SpillArea::From(base) if distance < size.saturating_sub(base) => Ok(base + distance),
            SpillArea::From(base) => Err(format!(
                "the spills do not fit between address {base} and the end of memory, at {size}; \
                 lower `--spill-base`, or raise `--memory`"
            )),
            SpillArea::Below(top) if distance < top => Ok(top - distance - 4),
            SpillArea::Below(top) => {
                Err(format!("the spills do not fit in {top} bytes of memory; raise `--memory`"))
            }
        }
    }

    /// A variable keeps its slot for the whole run.
    pub fn of_variable(&mut self, reg: Reg) -> Result<i32, String> {
        if !self.of_variables.contains_key(&reg) {
            let address = self.unused()?;
            self.of_variables.insert(reg, address);
        }
        Ok(self.of_variables[&reg])
    }

    pub fn borrow(&mut self) -> Result<i32, String> {
        self.free.pop().map_or_else(|| self.unused(), Ok)
    }

    pub fn give_back(&mut self, address: i32) {
        self.free.push(address);
    }
}
