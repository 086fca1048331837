//! Useless-code elimination: mark and sweep with control dependence (§10.3.1; Cytron et al., 1991).
//!
//! Effects and ways out are useful. So is whatever a useful operation reads, and each branch that
//! decides whether it runs. A useful parameter also needs the branches that choose its argument.
//! An unmarked branch becomes a jump to its postdominator, which is how an empty loop goes.
//!
//! Everything is marked at most once. A loop with no exit counts as useful.

use cranelift_entity::{EntityRef, SecondaryMap};

use crate::analysis::Postdominators;
use crate::ir::{Block, Edge, Exit, Function, Reg, Value};
use crate::opt::Context;

/// The most control dependences to work out, for each block.
const DEPENDENCES_PER_BLOCK: usize = 32;

enum Item {
    Value(Value),
    /// Whether this block runs matters.
    Block(Block),
    Exit(Block),
}

#[derive(Default)]
struct Marks {
    regs: SecondaryMap<Reg, bool>,
    blocks: SecondaryMap<Block, bool>,
    exits: SecondaryMap<Block, bool>,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    let postdominators = Postdominators::new(f);
    let controllers = postdominators.controllers(f, 1000 + DEPENDENCES_PER_BLOCK * f.block_bound());
    if controllers.is_none() {
        cx.declined(
            f.line,
            format_args!("backed off: the loops nest too deeply to look for useless branches"),
        );
    }
    let marks = mark(f, &postdominators, controllers.as_deref());

    let blocks = f.block_list();
    for &block in &blocks {
        for &param in
            f[block].params.iter().filter(|&&param| block != f.entry() && !marks.regs[param])
        {
            cx.applied(f[block].line(), format_args!("{} is not needed here", f.show(param)));
        }
        f.insts_mut(block).retain_mut(|inst| {
            let unused = inst.dst.is_some_and(|dst| !marks.regs[dst]);
            if unused && inst.op.callee().is_some() {
                inst.dst = None;
                cx.applied(inst.line, format_args!("the result of this call is unused"));
            } else if unused && !inst.op.has_effect() {
                cx.applied(inst.line, format_args!("removed a useless `{}`", inst.op));
                return false;
            }
            true
        });
    }
    f.retain_params(|param| marks.regs[param]);
    for block in blocks.into_iter().filter(|&block| !marks.exits[block]) {
        if let (Some(next), false) =
            (postdominators.immediate(block), f[block].exit.args.is_empty())
        {
            let line = f[block].exit.line;
            cx.applied(
                line,
                format_args!("nothing useful depends on this branch, so it is now a jump"),
            );
            f[block].exit = Exit::jump(Edge::new(next, &[]), line);
        }
    }
}

/// Without `controllers`, every branch counts as useful.
fn mark(
    f: &Function,
    postdominators: &Postdominators,
    controllers: Option<&[Vec<Block>]>,
) -> Marks {
    let cfg = f.cfg();
    // Where each register is defined: a block, and an index among its parameters or instructions.
    let mut homes: SecondaryMap<Reg, (Block, usize, bool)> = SecondaryMap::new();
    let mut work = Vec::new();
    for &block in &cfg.rpo {
        f[block]
            .params
            .iter()
            .enumerate()
            .for_each(|(index, &param)| homes[param] = (block, index, true));
        for (index, inst) in f[block].insts.iter().enumerate() {
            inst.dst.into_iter().for_each(|dst| homes[dst] = (block, index, false));
            if inst.op.has_effect() {
                work.extend(
                    inst.args.iter().map(|&arg| Item::Value(arg)).chain([Item::Block(block)]),
                );
            }
        }
        if controllers.is_none() || postdominators.immediate(block).is_none() {
            work.push(Item::Exit(block));
        }
    }
    let mut marks = Marks::default();
    let newly = |mark: &mut bool| !std::mem::replace(mark, true);
    while let Some(item) = work.pop() {
        match item {
            Item::Value(Value::Reg(reg)) if newly(&mut marks.regs[reg]) => match homes[reg] {
                (block, index, true) => {
                    for &edge in cfg.preds(block) {
                        work.extend([Item::Value(f.edge(edge).args[index]), Item::Exit(edge.from)]);
                    }
                }
                (block, index, false) => {
                    work.extend(f[block].insts[index].args.iter().map(|&arg| Item::Value(arg)));
                    work.push(Item::Block(block));
                }
            },
            Item::Block(block) if newly(&mut marks.blocks[block]) => {
                work.extend(
                    controllers
                        .iter()
                        .flat_map(|all| &all[block.index()])
                        .map(|&by| Item::Exit(by)),
                );
            }
            Item::Exit(block) if newly(&mut marks.exits[block]) => {
                work.extend(
                    f[block]
                        .exit
                        .args
                        .iter()
                        .map(|&arg| Item::Value(arg))
                        .chain([Item::Block(block)]),
                );
            }
            _ => {}
        }
    }
    marks
}
