//! Turns the IR's explicit frame pointers back into `.frame` sizes and `%vr1`.

use cranelift_entity::SecondaryMap;

use crate::analysis::Linears;
use crate::ir::{Form, FuncId, Function, Inst, Op, Program, Reg, Value};

pub struct FramePlan {
    pub size: i32,
    /// The register that must be `%vr1`, if the procedure sets it.
    pub stack_pointer: Option<Reg>,
}

/// Takes the frame pointer off each call. Where `.frame` cannot supply it, `%vr1` is set first.
pub fn plan_frame(f: &mut Function, id: FuncId, program: &Program) -> FramePlan {
    let passes_frame = |inst: &Inst| {
        inst.op.callee().is_some_and(|callee| program.functions[callee].frame.has_pointer)
    };
    let own: Option<Value> = match f.frame.has_pointer {
        true => Some(f.params()[0].into()),
        false => (id == program.entry).then(|| program.machine.memory.stack_top().into()),
    };
    let depth_of = depths(f, own);
    let depths: Vec<Option<i32>> =
        f.insts().filter(|inst| passes_frame(inst)).map(|inst| depth_of(inst.args[0])).collect();
    let first = depths.first().copied();
    let uniform = first.flatten().filter(|_| depths.iter().all(|&depth| Some(depth) == first));

    // The simulator checks the size against the heap, so a larger one could add a fault.
    let room = program.machine.memory.stack_top() - program.machine.memory.heap_end as i32;
    let size = match uniform {
        _ if f.frame.may_overflow && own.is_some() => f.frame.size,
        Some(depth)
            if depth == f.frame.size || id == program.entry && (0..=room).contains(&depth) =>
        {
            depth
        }
        _ => 0,
    };
    let stack_pointer = (first.is_some() && uniform != Some(size)).then(|| f.new_reg());
    // The entry opens by setting the pointers, which `.frame` does for us.
    let is_set_up = |inst: &&Inst| program.machine.has_procedures && inst.line == f.line;
    let set_up = f[f.entry()].insts.iter().take(2).filter(is_set_up);
    let mut freed: Vec<Reg> = set_up.filter_map(|inst| inst.dst).collect();
    for block in f.block_list() {
        let mut current = None;
        for mut inst in std::mem::take(f.insts_mut(block)) {
            if passes_frame(&inst) {
                let frame = inst.args.remove(0);
                freed.extend(frame.reg());
                let setting = match (own, depth_of(frame)) {
                    (Some(own @ Value::Reg(_)), Some(depth)) => {
                        Inst::new(Op::Sub, stack_pointer, &[own, depth.into()], inst.line)
                    }
                    _ => Inst::new(Op::Copy, stack_pointer, &[frame], inst.line),
                };
                if stack_pointer.is_some()
                    && (f.form == Form::Named || current.replace(frame) != Some(frame))
                {
                    f.insts_mut(block).push(setting);
                }
            }
            f.insts_mut(block).push(inst);
        }
    }
    f.sweep_from(freed);
    FramePlan { size, stack_pointer }
}

/// How far below `own` a value is known to be.
fn depths(f: &Function, own: Option<Value>) -> impl Fn(Value) -> Option<i32> + use<> {
    let linears = (f.form == Form::Ssa).then(|| Linears::new(f));
    // In the named form, trust only the `%vr1` that the entry sets, if nothing else writes it.
    let mut writes: SecondaryMap<Reg, u32> = SecondaryMap::new();
    f.blocks().flat_map(|block| f[block].defs()).for_each(|reg| writes[reg] += 1);
    let opening = match &f[f.entry()].insts[..] {
        [set, lower, ..] if set.op == Op::Copy && own == Some(set.args[0]) => {
            set.dst.map(|frame| (frame, lower))
        }
        [lower, ..] => own.and_then(Value::reg).map(|frame| (frame, lower)),
        [] => None,
    };
    let declared = opening.and_then(|(frame, lower)| {
        let lowers = lower.op == Op::Sub && lower.args[0] == frame.into() && writes[frame] == 1;
        Some((lower.dst.filter(|&stack| lowers && writes[stack] == 1)?, lower.args[1].constant()?))
    });
    move |value| match &linears {
        Some(linears) => linears.of(own?).distance_from(&linears.of(value)),
        None => declared.filter(|&(stack, _)| value == stack.into()).map(|(_, size)| size),
    }
}
