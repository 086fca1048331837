//! x86-64 code from Cranelift. Its bytes are read back into blocks (`recover`), with the patches
//! that the lowering asked for (`decode`, `patches`). The blocks then get the IR's order and
//! frequencies (`order`), and are improved (`tidy`).

mod decode;
mod generator;
mod order;
mod patches;
mod recover;
mod tidy;

pub use generator::ForX86_64;
