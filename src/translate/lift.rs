//! A listing to IR in the named form: the procedures, their frames, and the machine.
//!
//! A frame pointer becomes an ordinary first parameter, and a call passes the caller's `%vr1` for
//! it. Inlining and its kin then need no special care for frames.

use std::rc::Rc;

use cranelift_entity::{EntityRef, PrimaryMap};

use super::dispatch::Dispatchers;
use super::lift_body::{Surroundings, lift_body};
use super::repertoire::Repertoire;
use crate::analysis::CallGraph;
use crate::iloc::{Dialect, Listing, MemoryMap, Opcode, STACK_POINTER};
use crate::interp::Profile;
use crate::ir::{ByteOrder, FuncId, Function, Goal, Machine, Names, Op, Program, Truth};

pub struct Lifting<'a> {
    pub goal: Goal,
    pub memory: MemoryMap,
    pub checked: bool,
    pub profile: Option<&'a Profile>,
}

/// Function `i` of the result is procedure `i` of the listing.
pub fn lift(listing: &Listing, lifting: Lifting) -> Program {
    let machine = machine(listing, &lifting);
    let names =
        Rc::new(Names { registers: listing.registers.clone(), symbols: listing.symbols.clone() });
    let main = listing.main();
    // The entry cannot be called, so a `main` that is called gets a separate one.
    let main_name = main.and_then(|main| listing.procedures[main].name);
    let main_is_called =
        listing.operations().any(|o| o.names().any(|name| Some(name) == main_name));
    let mut surroundings = Surroundings {
        listing,
        machine: &machine,
        profile: lifting.profile,
        dispatchers: Dispatchers::new(listing),
    };
    let mut functions = PrimaryMap::new();
    for (index, procedure) in listing.procedures.iter().enumerate() {
        let name = listing.name_of(procedure).to_owned();
        let mut f = Function::new(name, procedure.position.line, names.clone());
        f.entry_count = lifting.profile.map(|p| p.entries.get(&index).map_or(0.0, |&n| n as f64));
        lift_body(&mut f, index, Some(index) == main && !main_is_called, &mut surroundings);
        functions.push(f);
    }
    for dispatcher in surroundings.dispatchers.build(listing, &names) {
        functions.push(dispatcher);
    }
    let entry = FuncId::new(main.unwrap_or(0));
    let mut program = Program { order: functions.keys().collect(), functions, entry, machine };
    if main_is_called {
        add_entry(&mut program);
    }
    program.functions[program.entry].starts_program = main.is_some();
    if program.machine.framed && main.is_some() {
        settle_frames(&mut program, listing);
    }
    program
}

fn machine(listing: &Listing, lifting: &Lifting) -> Machine {
    let framed = listing.dialect == Dialect::Framed;
    let limits = (lifting.goal == Goal::Iloc).then(|| Repertoire::of(listing));
    Machine {
        goal: lifting.goal,
        memory: lifting.memory.clone(),
        byte_order: if framed { ByteOrder::Little } else { ByteOrder::Big },
        truth: if framed { Truth::MinusOne } else { Truth::One },
        framed,
        has_bitwise: limits.is_none() || listing.dialect != Dialect::Book,
        has_write: limits.as_ref().is_none_or(|limits| limits.has(Opcode::Write)),
        has_immediates: limits.as_ref().is_none_or(|limits| !limits.is_comp412),
        // A simulator checks every access by itself.
        checked: lifting.checked && limits.is_none(),
    }
}

fn add_entry(program: &mut Program) {
    let main = program.entry;
    let body = &mut program.functions[main];
    let mut entry = Function::new("main".to_owned(), body.line, body.names.clone());
    entry.entry_count = body.entry_count.map(|_| 1.0);
    body.name = "main.body".to_owned();
    let mut args = vec![0.into(); body.params().len()];
    args[0] = program.machine.memory.stack_top().into();
    entry.append_to(entry.entry()).effect(Op::Call(main), &args);
    program.entry = program.add(entry);
}

/// Keeps only the stack checks that can fail, and records where frames can lie.
fn settle_frames(program: &mut Program, listing: &Listing) {
    let orderly = listing.procedures.iter().all(|procedure| {
        procedure.frame_size >= 0
            && !procedure.params.contains(&STACK_POINTER)
            && procedure.operations.iter().all(|operation| operation.def() != Some(STACK_POINTER))
    });
    let (top, floor) = (program.machine.memory.stack_top(), program.machine.memory.heap_end as i32);
    let calls = CallGraph::new(program);
    // The lowest stack pointer that each function can have, leaving recursion aside.
    let mut lowest = vec![i64::from(top); program.functions.len()];
    for id in calls.top_down() {
        let f = &mut program.functions[id];
        let stack = lowest[id.index()] - i64::from(f.frame.size);
        for callee in calls.callees(id) {
            lowest[callee.index()] = lowest[callee.index()].min(stack);
        }
        let overflows = stack < i64::from(floor) && (orderly || id == program.entry);
        f.frame.may_overflow = f.frame.size > 0 && (calls.is_recursive(id) || overflows);
        let lowest_frame = floor.saturating_add(f.frame.size);
        f.frame.bounds = (orderly && lowest_frame <= top).then_some((lowest_frame, top));
    }
    for f in program.functions.values_mut() {
        // A simulator checks by itself, from the size in `.frame`.
        if !f.frame.may_overflow || program.machine.goal == Goal::Iloc {
            f.insts_mut(f.entry()).retain(|inst| inst.op != Op::CheckStack);
        }
    }
}
