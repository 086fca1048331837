//! The order of the steps.

use super::bypass::bypass_copies;
use super::code::{Code, Setting};
use super::complete::complete_copies;
use super::copies::propagate;
use super::fold::fold;
use super::hoist::hoist;
use super::liveness::sweep;
use super::narrow::narrow;
use super::pack::pack_frame;
use super::recolour::recolour;
use super::sink::sink;
use super::spare::use_spare_register;
use super::tally::Tally;
use crate::backend::cranelift::x86_64::encode::X86_64;
use crate::backend::image::{Block, End};

/// A move that has been taken off one path often frees another.
const ROUNDS: usize = 3;

pub fn tidy(
    blocks: Vec<Block<X86_64>>,
    setting: &Setting,
    tally: &mut Tally,
) -> Vec<Block<X86_64>> {
    let mut code = Code::new(blocks, setting, tally);
    code.find_slots();
    if !code.reader.frame.is_in_sight {
        // Cranelift copies `rsp` to reach some slots. None is a variable until those copies are gone.
        propagate(&mut code);
        sweep(&mut code);
        code.find_slots();
    }
    if setting.favours_speed && !setting.chains_frames && code.reader.frame.busiest.is_some() {
        propagate(&mut code);
        use_spare_register(&mut code);
    }
    remove_moves(&mut code, ROUNDS);
    if setting.favours_speed && code.blocks.iter().any(|block| matches!(block.end, End::Table)) {
        let at_ends = propagate(&mut code);
        if complete_copies(&mut code, &at_ends) {
            remove_moves(&mut code, 1);
        }
    }
    if recolour(&mut code) {
        remove_moves(&mut code, 1);
    }
    if setting.favours_speed {
        hoist(&mut code);
    }
    narrow(&mut code);
    fold(&mut code);
    if !setting.chains_frames {
        pack_frame(&mut code);
    }
    code.into_blocks()
}

fn remove_moves(code: &mut Code, rounds: usize) {
    for _ in 0..rounds {
        let at_ends = propagate(code);
        let has_bypassed = code.reader.setting.favours_speed && bypass_copies(code, &at_ends);
        let has_sunk = sink(code);
        if !has_bypassed && !has_sunk {
            break;
        }
    }
}
