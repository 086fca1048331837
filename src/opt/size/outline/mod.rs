//! Procedure abstraction (§10.4.2): a run of operations that the program repeats becomes a
//! procedure, and each repeat a call. [`repeats`] finds the runs.
//!
//! ```text
//! x = (a * 3 + b) ^ 7          x = outlined(a, b)
//! ...                    =>    ...
//! y = (c * 3 + d) ^ 7          y = outlined(c, d)
//!                              outlined(p, q) { return (p * 3 + q) ^ 7 }
//! ```
//!
//! **Why it is sound.** The runs have one [shape], so each is the procedure's body but for the
//! names of its registers. A run is straight code with no call in it. All that it reads from before
//! it is passed in, and the one result that later code may read is returned. Runs do not overlap.
//!
//! **Why it ends.** The runs are all found before any is replaced, in a fixed number of sweeps.

mod repeats;
mod shape;

use rustc_hash::FxHashMap;

use crate::ir::{
    Args, BlockData, Exit, ExitKind, Form, FuncId, Function, Inst, Op, Program, Reg, Value,
};
use crate::opt::Context;
use repeats::{Place, Repeat, find_repeats};
use shape::inputs;

/// A call, and the run that it is to stand for.
struct Replacement {
    place: Place,
    length: usize,
    call: Inst,
}

pub fn run(program: &mut Program, cx: &mut Context) {
    if !cx.machine.offer.calls {
        let line = program.functions[program.entry].line;
        return cx.declined(line, "not outlined: this dialect has no calls");
    }
    let mut replacements = Vec::new();
    for repeat in find_repeats(program) {
        let callee = make_procedure(program, &repeat);
        let (length, count) = (repeat.length, repeat.places.len());
        for &place in &repeat.places {
            let run = place.run(program, length);
            let args = inputs(run).into_iter().map(Value::Reg).collect();
            let call =
                Inst { op: Op::Call(callee), dst: repeat.result_of(run), args, line: run[0].line };
            cx.applied(
                call.line,
                format_args!("{length} operations that occur {count} times are now a call"),
            );
            replacements.push(Replacement { place, length, call });
        }
    }
    replacements.sort_by_key(|replacement| replacement.place);
    for in_one_block in replacements.chunk_by(|a, b| a.place.shares_block_with(b.place)) {
        let Place { function, block, .. } = in_one_block[0].place;
        replace_runs(program.functions[function].insts_mut(block), in_one_block);
    }
}

fn make_procedure(program: &mut Program, repeat: &Repeat) -> FuncId {
    let place = repeat.places[0];
    let (source, run) = (&program.functions[place.function], place.run(program, repeat.length));
    let mut f =
        Function::new(program.derived_name("outlined", ""), run[0].line, source.names.clone());
    f.form = Form::Ssa;
    f.returns_value = repeat.output.is_some();

    let result: Args = repeat.result_of(run).into_iter().map(Value::Reg).collect();
    let exit = Exit::leaving(ExitKind::Return, &result, run[run.len() - 1].line);
    let mut body = BlockData { params: inputs(run), insts: run.to_vec(), ..BlockData::new(exit) };
    let mut regs: FxHashMap<Reg, Reg> = FxHashMap::default();
    body.rename_regs(|reg| *regs.entry(reg).or_insert_with(|| f.import_reg(source, reg)));
    let entry = f.entry();
    f[entry] = body;
    program.add(f)
}

/// The replacements are in order.
fn replace_runs(insts: &mut Vec<Inst>, replacements: &[Replacement]) {
    let old = std::mem::take(insts);
    let mut kept_from = 0;
    for Replacement { place, length, call } in replacements {
        insts.extend_from_slice(&old[kept_from..place.index]);
        insts.push(call.clone());
        kept_from = place.index + length;
    }
    insts.extend_from_slice(&old[kept_from..]);
}
