//! Trace scheduling (§12.4), for a core that issues in order.
//!
//! It runs before allocation, where any order costs only registers, and again after it, for the
//! spills, copies and constants that allocation has added. [`traces`] picks the paths to treat as
//! one block, [`dependences`] builds their graphs, and [`order`] chooses among list schedules.
//!
//! **Why it is sound.** Control enters a trace only at its top, and no instruction moves down past
//! a branch. So every path still runs all that it did, and no edge needs compensation code. An
//! instruction moves up past a branch only if it cannot fault, stores nothing, and writes a
//! register that is dead where the branch leaves the trace. Past one of the [`hammocks`] it needs
//! only to share no register or store with any way through. Nothing passes a call, so no output
//! lies between two accesses that change places, and either would report the same fault.
//!
//! Under `--verify-each`, [`checker`] tests each new order against these rules.

mod accesses;
mod checker;
mod dependences;
mod hammocks;
mod liveness;
mod order;
mod scheduler;
mod setting;
mod short_arms;
mod traces;

pub use scheduler::Scheduler;
