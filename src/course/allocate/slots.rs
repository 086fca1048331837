//! Hands out the words of the spill area.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::course::Facts;
use crate::ir::{Machine, Reg};

pub struct Slots {
    base: u32,
    next: u32,
    memory_size: u32,
    /// The words that the program names by constants. It should not, but these are easy to avoid.
    taken: FxHashSet<u32>,
    free: Vec<i32>,
    of_variables: FxHashMap<Reg, i32>,
}

impl Slots {
    pub fn new(base: u32, facts: &Facts, machine: &Machine) -> Self {
        let mut taken = FxHashSet::default();
        for address in facts.values().flatten().filter_map(|fact| fact.address()) {
            taken.extend([address, address.wrapping_add(3)].map(|byte| byte as u32 & !3));
        }
        let (memory_size, of_variables) = (machine.memory.size, FxHashMap::default());
        Self { base, next: base, memory_size, taken, free: Vec::new(), of_variables }
    }

    fn unused(&mut self) -> Result<i32, String> {
        while self.taken.contains(&self.next) {
            self.next += 4;
        }
        if self.next >= self.memory_size {
            let (base, size) = (self.base, self.memory_size);
            return Err(format!(
                "the spills do not fit between address {base} and the end of memory, at {size}; \
                 lower `--spill-base`, or raise `--memory`"
            ));
        }
        self.next += 4;
        Ok(self.next as i32 - 4)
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
