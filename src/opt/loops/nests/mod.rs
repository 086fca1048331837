//! Passes that run the trips of a nest in another order, as far as its dependences allow.

mod conditions;
mod groups;
pub mod interchange;
pub mod jam;
mod lockstep;
mod survey;
pub mod vectorize;
