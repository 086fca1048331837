//! A listing to IR in the named form: the procedures, their frames, and the machine.
//!
//! A frame pointer becomes an ordinary first parameter, and a call passes the caller's `%vr1` for
//! it. Inlining and its kin then need no special care for frames.

use std::sync::Arc;

use cranelift_entity::{EntityRef, PrimaryMap};

use super::demote::demote_far_registers;
use super::dispatch::Dispatchers;
use super::lift_body::{Surroundings, lift_body};
use super::lift_memory::BYTES_PER_CELL;
use super::repertoire::Repertoire;
use super::stack::settle_frames;
use crate::iloc::{Cells, Listing, MemoryMap, Timing};
use crate::interp::Profile;
use crate::ir::{
    ByteOrder, Extensions, FuncId, Function, Goal, Machine, Names, Offer, Op, Program, Truth,
};

pub struct Lifting<'a> {
    pub goal: Goal,
    pub extensions: Extensions,
    pub memory: MemoryMap,
    pub checked: bool,
    pub profile: Option<&'a Profile>,
    pub timing: Option<Timing>,
    /// How many registers emitted ILOC may use.
    pub registers: Option<usize>,
    pub keeps_source: bool,
}

/// Function `i` of the result is procedure `i` of the listing.
pub fn lift(listing: &Listing, lifting: Lifting) -> Program {
    let machine = machine(listing, &lifting);
    let names = Arc::new(Names {
        registers: listing.registers.clone(),
        symbols: listing.symbols.clone(),
        texts: listing.texts.clone(),
    });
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
        ambiguous: if lifting.goal == Goal::Iloc {
            listing.ambiguities().logic
        } else {
            Vec::new()
        },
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
    if program.machine.has_procedures && main.is_some() {
        settle_frames(&mut program, listing);
    }
    if program.machine.is_native() && listing.runtime_data.is_none() {
        demote_far_registers(&mut program);
    }
    program
}

fn machine(listing: &Listing, lifting: &Lifting) -> Machine {
    let (rules, goal, mut memory) = (listing.rules(), lifting.goal, lifting.memory.clone());
    let spells_out_cells = rules.cells == Cells::Words && !matches!(goal, Goal::Iloc | Goal::View);
    if spells_out_cells {
        memory.size *= BYTES_PER_CELL as u32;
    }
    Machine {
        goal,
        extensions: lifting.extensions,
        offer: match goal {
            Goal::Iloc => Offer { registers: lifting.registers, ..Repertoire::of(listing).offer() },
            _ => Offer { calls: listing.fragment.is_none(), ..Offer::EVERYTHING },
        },
        timing: lifting.timing.clone(),
        memory,
        byte_order: match rules.cells {
            Cells::BigEndianBytes => ByteOrder::Big,
            Cells::LittleEndianBytes | Cells::Words => ByteOrder::Little,
        },
        aligns_words: rules.aligns_words,
        loads_signed_bytes: rules.loads_signed_bytes,
        takes_preloads: rules.takes_preloads,
        shows_stores: rules.lists_memory && !spells_out_cells,
        truth: if rules.truth == 1 { Truth::One } else { Truth::MinusOne },
        has_procedures: rules.has_procedures,
        // A simulator checks every access by itself.
        checked: lifting.checked && goal != Goal::Iloc,
        keeps_source: lifting.keeps_source,
        cells: 0,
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
