//! Into and out of SSA form.

mod coalesce;
mod construct;
mod destruct;
mod fuse;
mod interference;
mod trivial;
mod unfold;

pub(super) use coalesce::find_conflicts;
pub use construct::construct;
pub use destruct::{destruct, params_to_copies};
pub use fuse::{fuse_branches, see_through};
pub use interference::{Interference, WeightedCopy};
pub use trivial::remove_trivial_params;
pub use unfold::{Folded, Unfolding, fold, repeat_address_sums, unfold};

use super::{Form, Function};

/// Brings a function from the named form into SSA form.
pub fn enter(f: &mut Function) {
    if f.form == Form::Named {
        construct(f);
        fuse_branches(f);
    }
}
