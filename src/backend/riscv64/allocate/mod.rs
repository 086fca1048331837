//! Register allocation for one procedure, whose callees have been allocated already.
//!
//! No register is saved by a callee. A call destroys just the registers that its callee writes
//! (Chow, 1988), so a value can often stay in a register across a call. The steps are:
//!
//! 1. [`liveness`] finds what is live into each block.
//! 2. [`coalesce`] gives one name to a block's parameter and the arguments that it can share with.
//! 3. [`next_use`] estimates how soon each variable is needed, from the blocks' frequencies.
//! 4. [`assign`] walks the blocks in order, and keeps the most urgent variables in registers, as
//!    in Braun and Hack (2009). [`joins`] decides what each block starts with, and resolves edges.
//! 5. [`slots`] packs the frame.
//!
//! What a loop should start with depends on how its body ends. So a procedure with loops is walked
//! twice, and the first walk is a dry run, which emits nothing.

mod allocator;
mod assign;
mod calls;
mod coalesce;
mod extents;
mod joins;
mod liveness;
mod moves;
mod next_use;
mod preferences;
mod slots;

use super::procedure::{Convention, Procedure};
use allocator::Allocator;
use next_use::NextUses;

pub use coalesce::shared_names;
pub use liveness::{LiveIn, live_in};

/// `conventions` is indexed by the callee's symbol.
pub fn allocate(mut procedure: Procedure, conventions: &[Convention]) -> Procedure {
    let predecessors = procedure.predecessors();
    let mut live_in = liveness::live_in(&procedure, &predecessors);
    coalesce::coalesce(&mut procedure, &mut live_in);
    let next_uses = NextUses::new(&procedure, &predecessors, live_in, conventions);
    let has_cycle = next_uses.has_cycle;
    let mut allocator = Allocator::new(&procedure, &predecessors, next_uses, conventions);
    if has_cycle {
        allocator.walk();
        allocator.end_dry_run();
    }
    allocator.walk();
    allocator.resolve_edges();
    allocator.slots.pack(&mut allocator.out, &allocator.next_uses);
    allocator.out
}
