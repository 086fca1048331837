//! Gives a block parameter and its arguments one name wherever their live ranges allow, so that
//! leaving SSA form needs few copies.
//!
//! **Why it is sound.** No two registers that get one name conflict. So no write of that name
//! destroys a value that is still to be read.

use cranelift_entity::EntityRef;

use super::Interference;
use crate::ir::{EdgeId, Function, Liveness, Reg};

/// Copies on heavier edges are the first to go.
pub fn coalesce(f: &mut Function, weight: impl Fn(EdgeId) -> f64) {
    let (cfg, mut copies) = (f.cfg(), Vec::new());
    for &block in &cfg.rpo {
        for &edge in cfg.preds(block) {
            for (&param, &arg) in f[block].params.iter().zip(&f.edge(edge).args) {
                copies.extend(arg.reg().map(|arg| ([param, arg], weight(edge))));
            }
        }
    }
    if copies.is_empty() {
        return;
    }
    let mut graph = Interference::for_copies(f.reg_bound(), &copies);
    find_conflicts(f, &mut graph, Interference::read, false);
    let names = graph.coalesce(f.reg_bound(), copies);
    f.rename_regs(|reg| names[reg.index()]);
}

/// Walks back through each block. `read` records a read, and may limit the size of a group.
pub fn find_conflicts(
    f: &Function,
    graph: &mut Interference<Reg>,
    read: impl Fn(&mut Interference<Reg>, Reg),
    copies_may_share: bool,
) {
    let liveness = Liveness::of(f, |reg| graph.groups[reg].is_some());
    for block in f.blocks() {
        let data = &f[block];
        let at_exit = data.exit.uses();
        liveness.live_out(f, block).into_iter().chain(at_exit).for_each(|reg| read(graph, reg));
        for inst in data.insts.iter().rev() {
            if let Some(dst) = inst.dst {
                graph.write(dst, inst.copied().filter(|_| copies_may_share));
            }
            inst.uses().for_each(|reg| read(graph, reg));
        }
        data.params.iter().for_each(|&param| read(graph, param));
        graph.reach_start(&data.params);
    }
}
