//! The IR back to a listing that the source's own course simulator can run.

use cranelift_entity::SecondaryMap;

use super::names::Output;
use super::repertoire::Repertoire;
use super::shape::Shaped;
use super::write::{Setting, write};
use crate::course::{self, Allocation, Fact};
use crate::iloc::{self, CourseMachine, Listing};
use crate::ir::Program;

#[derive(Clone, Copy, Default)]
pub struct Emitting {
    pub allocation: Option<Allocation>,
    /// Whether the user named the machine. If not, the code must suit any that may run it.
    pub knows_machine: bool,
    /// Whether to note what spills move, and what registers hold.
    pub annotates: bool,
    /// Whether the code is about to be scheduled, which takes new names and facts about addresses.
    pub is_for_scheduler: bool,
}

/// `source` is the listing that was lifted: it gives the dialect and the data. This fails only if
/// the spills do not fit in memory.
pub fn emit(program: &Program, source: &Listing, emitting: Emitting) -> Result<Listing, String> {
    let timing = program.machine.timing.as_ref();
    let is_wide = timing.is_some_and(|timing| timing.machine.width > 1);
    let (mut listing, facts) =
        emit_in_sequence(program, source, Emitting { is_for_scheduler: is_wide, ..emitting })?;
    if let Some(timing) = timing {
        let procedure = &mut listing.procedures[0];
        if is_wide {
            course::bundle(procedure, &facts, timing);
        } else if !timing.machine.waits_to_overwrite {
            procedure.wait_before_overwriting(timing);
        } else if source.is_for_rutgers() && !emitting.knows_machine {
            procedure.wait_before_overwriting(&timing.on(CourseMachine::RUTGERS));
        }
    }
    assert!(listing.resolve().is_ok(), "the emitted listing has a bad name");
    Ok(listing)
}

/// With no bundles and no waits. For a scheduler, there is a fact for each operation too.
pub fn emit_in_sequence(
    program: &Program,
    source: &Listing,
    emitting: Emitting,
) -> Result<(Listing, Vec<Fact>), String> {
    let (repertoire, mut out) = (Repertoire::of(source), Output::like(source));
    let mut names = SecondaryMap::new();
    if program.machine.has_procedures {
        let others = program.order.iter().copied().filter(|&id| id != program.entry);
        for id in std::iter::once(program.entry).chain(others) {
            names[id] = Some(out.symbol(&program.functions[id].name));
        }
    }
    for datum in &source.data {
        let name = datum.name.map(|name| out.symbol(&source.symbols[name]));
        out.listing.data.push(iloc::Datum { name, ..datum.clone() });
    }
    let mut facts = Vec::new();
    for &id in &program.order {
        let shaped = Shaped::new(program, id, &repertoire, emitting)?;
        let setting = Setting {
            name: names[id],
            names: &names,
            is_entry: id == program.entry,
            repertoire: &repertoire,
            annotates: emitting.annotates,
        };
        facts = write(&shaped, setting, &mut out);
    }
    Ok((out.listing, facts))
}
