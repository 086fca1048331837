//! The order of the steps.

use super::code::{Changes, Code, Setting};
use super::{copies, fold, liveness, narrow, pack, recolour, reuse_rbp, shorten};
use crate::backend::image::Block;
use crate::backend::x86_64::X86_64;

/// Returns how often it made each kind of change.
pub fn tidy(blocks: &mut [Block<X86_64>], setting: &Setting) -> Changes {
    let mut code = Code::new(blocks, setting);
    if !setting.chains_frames {
        reuse_rbp::reuse_rbp(&mut code);
    }
    copies::propagate_copies(&mut code);
    if recolour::recolour(&mut code) {
        copies::propagate_copies(&mut code);
        liveness::sweep(&mut code);
    }
    narrow::narrow(&mut code);
    fold::fold_loads(&mut code);
    if !setting.chains_frames {
        pack::pack_frame(&mut code);
    }
    let changes = code.finish();
    shorten::shorten(blocks);
    changes
}
