//! A run for a caller that also looks at the state in which the run stopped.

use super::code::Code;
use super::delays::Interlocks;
use super::execute::Machine;
use super::record::{Detail, Record, run_machine};
use super::setup::Run;
use super::stop::Stop;
use crate::iloc::Listing;

pub struct Remains {
    /// The number of operations executed, or why the run ended early.
    pub ending: Result<u64, Stop>,
    /// The line of the operation that ran last.
    pub line: u32,
    /// Every byte, once all stores have landed. A dialect with a word at each address has none.
    pub memory: Vec<u8>,
}

/// If the run has a timing, it is on that machine with no interlocks.
pub fn run_keeping_remains(listing: &Listing, run: Run) -> Remains {
    let (code, timing) = (Code::new(listing), run.timing);
    let mut machine = match Machine::new(listing, &code, run) {
        Ok(machine) => machine,
        Err(stop) => return Remains { ending: Err(stop), line: 0, memory: Vec::new() },
    };
    let hazards = Some((Interlocks::Neither, &mut Vec::new()));
    let record = match timing {
        Some(_) => Record::Detail(Detail { hazards, ..Detail::default() }),
        None => Record::Nothing,
    };
    let ending = run_machine(&mut machine, listing, &code, timing, record);
    Remains {
        ending: ending.map(|counts| counts.operations),
        line: machine.last_line(),
        memory: machine.memory.into_bytes(),
    }
}
