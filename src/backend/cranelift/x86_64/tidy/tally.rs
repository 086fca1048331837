//! How often each kind of change was made to a routine, for `--print-after allocate`.

use std::collections::BTreeMap;
use std::fmt;

#[derive(Default)]
pub struct Tally(BTreeMap<&'static str, usize>);

impl Tally {
    pub fn add(&mut self, change: &'static str) {
        *self.0.entry(change).or_default() += 1;
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for (change, count) in &self.0 {
            writeln!(out, "; afterwards, {change}: {count}")?;
        }
        Ok(())
    }
}
