//! Passes that run the trips of a nest in another order, as far as its dependences allow.

pub mod block_ops;
mod conditions;
pub mod fuse;
mod groups;
pub mod interchange;
pub mod jam;
mod lockstep;
mod permute;
mod planning;
pub mod tile;
pub mod vectorize;
