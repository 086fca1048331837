//! Maps each address of an executable to its routine and its source line.

use super::assemble::Assembly;
use super::elf::TEXT_ADDRESS;
use super::routine::Isa;

#[derive(Default)]
pub struct CodeMap {
    /// The address at which each routine starts, in rising order.
    routines: Vec<(u64, String)>,
    lines: Vec<(u64, u32)>,
}

impl CodeMap {
    pub fn new<I: Isa>(assembly: &Assembly<I>) -> Self {
        let address = |offset: usize| TEXT_ADDRESS + offset as u64;
        let mut map = Self::default();
        for symbol in assembly.symbols() {
            map.routines.push((address(symbol.offset), symbol.name.to_owned()));
        }
        for (offset, line) in assembly.lines().chain([(assembly.own_end(), 0)]) {
            map.lines.push((address(offset), line));
        }
        map
    }

    pub fn routine(&self, address: u64) -> Option<&str> {
        entry_for(&self.routines, address).map(String::as_str)
    }

    /// Returns the source line of an address. The runtime's addresses have none.
    pub fn line(&self, address: u64) -> Option<u32> {
        entry_for(&self.lines, address).copied().filter(|&line| line != 0)
    }
}

fn entry_for<T>(entries: &[(u64, T)], address: u64) -> Option<&T> {
    let started = entries.partition_point(|entry| entry.0 <= address);
    entries[..started].last().map(|entry| &entry.1)
}
