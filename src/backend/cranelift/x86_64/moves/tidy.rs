//! The order of the steps.

use super::bypass::bypass_copies;
use super::code::{Code, Setting};
use super::copies::propagate;
use super::sink::sweep_and_sink;
use super::spare::use_spare_register;
use crate::backend::cranelift::x86_64::encode::X86_64;
use crate::backend::image::Block;

/// A move that has been taken off one path often frees another.
const ROUNDS: usize = 3;

pub fn tidy_moves(blocks: Vec<Block<X86_64>>, setting: &Setting) -> Vec<Block<X86_64>> {
    let mut code = Code::new(blocks, setting);
    // Cranelift copies `rsp` to reach some slots. None is a variable until those copies are gone.
    propagate(&mut code);
    sweep_and_sink(&mut code);
    code.find_slots();
    if setting.favours_speed && !setting.chains_frames {
        propagate(&mut code);
        use_spare_register(&mut code);
    }
    for _ in 0..ROUNDS {
        let at_ends = propagate(&mut code);
        let has_bypassed = setting.favours_speed && bypass_copies(&mut code, &at_ends);
        let has_sunk = sweep_and_sink(&mut code);
        if !has_bypassed && !has_sunk {
            break;
        }
    }
    code.into_blocks()
}
