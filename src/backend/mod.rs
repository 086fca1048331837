//! The IR to machine code.
//!
//! ```text
//!               .-> riscv64: select -> allocate -> frame -> peephole -.
//! optimized IR -|                                                     |-> image -> text or ELF
//!               '-> cranelift: lower -> Cranelift -> finish ----------'
//! ```
//!
//! Either generator compiles the runtime too. The code is position-independent, so it needs no
//! relocations.

mod address_space;
mod build;
mod cranelift;
mod image;
mod reciprocal;
mod riscv64;
mod runtime;
mod switches;
mod unit;
mod x86_64;

pub use build::{Built, Product, Settings, build};
pub use image::{CodeMap, Tallies};
pub use unit::Stage;
