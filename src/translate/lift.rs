//! Lifts a listing to IR in the named form: the procedures, their frames, and the machine.
//!
//! A frame pointer becomes an ordinary first parameter, and a call passes the caller's `%vr1` for
//! it. Inlining and similar passes then need no special care for frames.

use std::sync::Arc;

use cranelift_entity::{EntityRef, PrimaryMap};

use super::access_tests::add_access_tests;
use super::demote::demote_far_registers;
use super::dispatch::Dispatchers;
use super::lift_body::{Surroundings, lift_body};
use super::lift_memory::BYTES_PER_CELL;
use super::repertoire::Repertoire;
use super::stack::settle_frames;
use crate::iloc::{Cells, Dialect, Listing, MemoryMap, PAGE, Timing};
use crate::interp::Profile;
use crate::ir::{
    ByteOrder, Extensions, FuncId, Function, Goal, Machine, Misalignment, Names, Offer, Op,
    Program, Truth,
};

pub struct Lifting<'a> {
    pub goal: Goal,
    pub extensions: Extensions,
    pub memory: MemoryMap,
    pub checked: bool,
    pub misalignment: Misalignment,
    /// Whether `ufrgs` code must be right under every setting of its simulator.
    pub suits_any_setting: bool,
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
    // The code after a fragment may read any of memory. No one can see what a native run leaves.
    let keeps_final_memory = listing.fragment.is_some()
        || listing.leaves_result_in_memory() && !lifting.goal.info().is_executable;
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
        keeps_final_memory,
        suits_any_setting: lifting.suits_any_setting && listing.dialect == Dialect::Ufrgs,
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
        add_entry(&mut program, keeps_final_memory);
    }
    program.functions[program.entry].starts_program = main.is_some();
    if program.machine.has_procedures && main.is_some() {
        settle_frames(&mut program, listing);
    }
    if program.machine.target.is_native && listing.runtime_data.is_none() {
        demote_far_registers(&mut program);
    }
    if lifting.goal.info().is_executable {
        for f in program.functions.values_mut() {
            add_access_tests(f, &program.machine);
        }
    }
    program
}

fn machine(listing: &Listing, lifting: &Lifting) -> Machine {
    let (rules, goal, mut memory) = (listing.rules(), lifting.goal, lifting.memory.clone());
    let spells_out_cells = rules.cells == Cells::Words && goal.info().is_executable;
    if spells_out_cells {
        memory.size *= BYTES_PER_CELL as u32;
    }
    // A simulator checks every access by itself, and C may run where pages are larger.
    let has_ragged_end = match goal {
        Goal::Iloc | Goal::View => false,
        Goal::C => true,
        Goal::Riscv64 | Goal::X86_64 => !memory.size.is_multiple_of(PAGE),
    };
    Machine {
        goal,
        target: goal.info(),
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
        misalignment: lifting.misalignment,
        loads_signed_bytes: rules.loads_signed_bytes,
        takes_preloads: rules.takes_preloads,
        lists_memory: rules.lists_memory,
        shows_stores: match goal {
            Goal::Iloc => listing.may_be(Dialect::Ufrgs),
            _ => rules.lists_memory && !spells_out_cells,
        },
        truth: if rules.truth == 1 { Truth::One } else { Truth::MinusOne },
        has_procedures: rules.has_procedures,
        checked: lifting.checked,
        tests_end_of_memory: has_ragged_end && (lifting.checked || rules.has_stack_at_end()),
        reads_characters: listing.reads_characters(),
        keeps_source: lifting.keeps_source,
        cells: 0,
    }
}

fn add_entry(program: &mut Program, keeps_final_memory: bool) {
    let main = program.entry;
    let body = &mut program.functions[main];
    let mut entry = Function::new("main".to_owned(), body.line, body.names.clone());
    entry.entry_count = body.entry_count.map(|_| 1.0);
    body.name = "main.body".to_owned();
    let mut args = vec![0.into(); body.params().len()];
    args[0] = program.machine.memory.stack_top().into();
    entry.append_to(entry.entry()).effect(Op::Call(main), &args);
    if keeps_final_memory {
        entry.append_to(entry.entry()).effect(Op::ListMemory, &[(-1).into()]);
    }
    program.entry = program.add(entry);
}
