//! Useless-code elimination: mark and sweep with control dependence (§10.3.1, Figure 10.3; Cytron
//! et al., 1991).
//!
//! ```text
//! if p { x = a * b } else { x = 0 }
//! y = a + 1                            =>   y = a + 1
//! write y                                   write y
//! ```
//!
//! [`mark`] starts from what is *critical*: the effects, and the exits that have no postdominator,
//! which are the ways out, the branches that choose among them, and the loops with no exit. It
//! marks whatever a marked operation reads, and each branch that decides whether it runs. A marked
//! phi also needs the branches that choose its argument, which the figure leaves out. [`sweep`]
//! removes the rest.
//!
//! **Why it is sound.** No marked operation reads an unmarked value. None lies between an unmarked
//! branch and its immediate postdominator, and no marked phi stands there, or the branch would have
//! been marked. So a jump straight there runs the same marked operations on the same values. What
//! goes may have faulted, or have been a loop with an exit; the language lets both be dropped.
//!
//! **Why it ends.** Each register, block and exit is marked at most once.

use cranelift_entity::{EntityRef, SecondaryMap};

use crate::analysis::Postdominators;
use crate::ir::{Block, Edge, Exit, Function, Reg, Value};
use crate::opt::Context;
use crate::threshold::Threshold;

/// The most control dependences to work out: so many in any procedure, and so many more for each
/// block. There can be quadratically many.
const DEPENDENCES: Threshold = Threshold::new(1000);
const DEPENDENCES_PER_BLOCK: Threshold = Threshold::new(32);

/// Where a register is defined: a block, and an index among its parameters or its instructions.
#[derive(Clone, Copy)]
enum Home {
    Param(Block, usize),
    Inst(Block, usize),
}

/// Something that has been found useful.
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
    let limit = DEPENDENCES.get() + DEPENDENCES_PER_BLOCK.get() * f.block_bound();
    let controllers = postdominators.controllers(f, limit);
    if controllers.is_none() {
        let reason = "the loops nest too deeply to look for useless branches";
        cx.declined(f.line, format_args!("backed off: {reason}"));
    }
    let marks = mark(f, &postdominators, controllers.as_deref());
    sweep(f, &marks, &postdominators, cx);
}

/// `controllers` is the book's RDF. Without it, every branch counts as critical.
fn mark(
    f: &Function,
    postdominators: &Postdominators,
    controllers: Option<&[Vec<Block>]>,
) -> Marks {
    let cfg = f.cfg();
    let mut work = Vec::new();
    for &block in &cfg.rpo {
        for inst in f[block].insts.iter().filter(|inst| inst.op.has_effect()) {
            need_operation(&mut work, block, &inst.args);
        }
        if controllers.is_none() || postdominators.immediate(block).is_none() {
            work.push(Item::Exit(block));
        }
    }

    let homes = homes(f);
    let mut marks = Marks::default();
    while let Some(item) = work.pop() {
        match item {
            Item::Value(Value::Reg(reg)) if !marks.regs[reg] => {
                marks.regs[reg] = true;
                match homes[reg].expect("in SSA form, what is read is defined") {
                    Home::Inst(block, index) => {
                        need_operation(&mut work, block, &f[block].insts[index].args);
                    }
                    Home::Param(block, index) => {
                        for &edge in cfg.preds(block) {
                            work.push(Item::Value(f.edge(edge).args[index]));
                            work.push(Item::Exit(edge.from));
                        }
                    }
                }
            }
            Item::Block(block) if !marks.blocks[block] => {
                marks.blocks[block] = true;
                if let Some(controllers) = controllers {
                    work.extend(controllers[block.index()].iter().copied().map(Item::Exit));
                }
            }
            Item::Exit(block) if !marks.exits[block] => {
                marks.exits[block] = true;
                need_operation(&mut work, block, &f[block].exit.args);
            }
            _ => {}
        }
    }
    marks
}

/// A useful operation needs its operands, and needs its block to run just when it did.
fn need_operation(work: &mut Vec<Item>, block: Block, operands: &[Value]) {
    work.extend(operands.iter().copied().map(Item::Value));
    work.push(Item::Block(block));
}

fn homes(f: &Function) -> SecondaryMap<Reg, Option<Home>> {
    let mut homes = SecondaryMap::new();
    for &block in &f.cfg().rpo {
        for (index, &param) in f[block].params.iter().enumerate() {
            homes[param] = Some(Home::Param(block, index));
        }
        for (index, inst) in f[block].insts.iter().enumerate() {
            if let Some(dst) = inst.dst {
                homes[dst] = Some(Home::Inst(block, index));
            }
        }
    }
    homes
}

fn sweep(f: &mut Function, marks: &Marks, postdominators: &Postdominators, cx: &mut Context) {
    let blocks = f.block_list();
    for &block in &blocks {
        for &param in &f[block].params {
            if block != f.entry() && !marks.regs[param] {
                cx.applied(f[block].line(), format_args!("{} is not needed here", f.show(param)));
            }
        }
        sweep_insts(f, block, marks, cx);
    }
    f.retain_params(|param| marks.regs[param]);

    for block in blocks {
        let is_branch = !f[block].exit.args.is_empty();
        if is_branch
            && !marks.exits[block]
            && let Some(next) = postdominators.immediate(block)
        {
            let line = f[block].exit.line;
            f[block].exit = Exit::jump(Edge::new(next, &[]), line);
            cx.applied(line, "nothing useful depends on this branch, so it is now a jump");
        }
    }
}

fn sweep_insts(f: &mut Function, block: Block, marks: &Marks, cx: &mut Context) {
    f.insts_mut(block).retain_mut(|inst| {
        let is_unused = inst.dst.is_some_and(|dst| !marks.regs[dst]);
        if is_unused && inst.op.callee().is_some() {
            inst.dst = None;
            cx.applied(inst.line, "the result of this call is unused");
        } else if is_unused && !inst.op.has_effect() {
            cx.applied(inst.line, format_args!("removed a useless `{}`", inst.op));
            return false;
        }
        true
    });
}
