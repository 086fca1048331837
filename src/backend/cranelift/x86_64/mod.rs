//! x86-64-v2. Cranelift's bytes are read back into blocks, patched, and put in our order.

mod decode;
mod encode;
mod generator;
mod order;
mod patches;
mod recover;
mod shorten;
mod stubs;
mod tidy;

pub use generator::ForX86_64;
