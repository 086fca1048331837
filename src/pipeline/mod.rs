//! Which passes there are, which each level runs, and the loop that runs them.

mod driver;
mod levels;
mod preserve_source;
mod table;
mod undo;

pub use driver::{Plan, Remark, Report, run};
pub use levels::Level;
pub use table::{PASSES, Pass, find};
