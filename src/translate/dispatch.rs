//! Turns `ircall` into a direct call of a procedure that switches on the label, so that the IR
//! has only direct calls and its call graph is exact.

use std::sync::Arc;

use cranelift_entity::EntityRef;

use crate::iloc::Listing;
use crate::ir::{BlockData, Edge, Exit, ExitKind, Fault, FuncId, Function, Names, Op, Value};

pub struct Dispatchers {
    first_id: usize,
    /// For each dispatcher: how many arguments it passes on, and the line that first needed it.
    wanted: Vec<(usize, u32)>,
}

impl Dispatchers {
    pub fn new(listing: &Listing) -> Self {
        Self { first_id: listing.procedures.len(), wanted: Vec::new() }
    }

    /// The procedure to call with a frame pointer, a label and `arguments` arguments.
    pub fn for_call(&mut self, arguments: usize, line: u32) -> FuncId {
        let index =
            self.wanted.iter().position(|&(count, _)| count == arguments).unwrap_or_else(|| {
                self.wanted.push((arguments, line));
                self.wanted.len() - 1
            });
        FuncId::new(self.first_id + index)
    }

    pub fn build(self, listing: &Listing, names: &Arc<Names>) -> impl Iterator<Item = Function> {
        self.wanted.into_iter().map(|(arguments, line)| dispatcher(listing, names, arguments, line))
    }
}

fn dispatcher(listing: &Listing, names: &Arc<Names>, arguments: usize, line: u32) -> Function {
    let mut f = Function::new(format!("ircall.{arguments}"), line, names.clone());
    (f.frame.has_pointer, f.returns_value) = (true, true);
    let entry = f.entry();
    let params: Vec<_> = (0..arguments + 2).map(|_| f.new_reg()).collect();
    let mut exit = Exit::leaving(ExitKind::Halt, &[params[1].into()], line);
    let mut cases = Vec::new();
    for (value, index) in listing.call_targets() {
        let taken = listing.procedures[index].params.len();
        if taken < arguments {
            continue;
        }
        let mut args: Vec<Value> = params.iter().map(|&param| param.into()).collect();
        args.remove(1);
        args.resize(taken + 1, Value::ZERO);
        let arm =
            f.add_block_before(entry, BlockData::new(Exit::leaving(ExitKind::Return, &[], line)));
        let result = f.append_to(arm).op(Op::Call(FuncId::new(index)), &args);
        f[arm].exit.args.push(result);
        cases.push(value);
        exit.edges.push(Edge::new(arm, &[]));
    }
    let unknown = BlockData::new(Exit::leaving(ExitKind::Fault(Fault::Jump), &[], line));
    exit.edges.push(Edge::new(f.add_block_before(entry, unknown), &[]));
    exit.kind = ExitKind::Switch(cases.into());
    (f[entry].params, f[entry].exit) = (params, exit);
    f
}
