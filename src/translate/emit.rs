//! Translates the IR back to a listing that the source's own course simulator can run.

use cranelift_entity::SecondaryMap;

use super::names::Output;
use super::repertoire::Repertoire;
use super::shape::{Emitting, Shaped, Shaping};
use super::spelling::Spelling;
use super::write::{Setting, write};
use crate::course::{self, Fact};
use crate::iloc::{self, CourseMachine, Listing};
use crate::ir::{Datum, Op, Program};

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

/// Emits with no bundles and no waits. For a scheduler, it returns a fact for each operation too.
pub fn emit_in_sequence(
    program: &Program,
    source: &Listing,
    emitting: Emitting,
) -> Result<(Listing, Vec<Fact>), String> {
    let (repertoire, keeps_source) = (Repertoire::of(source), program.machine.keeps_source);
    let spelling = if keeps_source { Spelling::of(source) } else { Spelling::default() };
    let keeps_names = source.fragment.is_some() || keeps_source && !emitting.is_for_scheduler;
    let shaping =
        Shaping { program, repertoire: &repertoire, spelling: &spelling, emitting, keeps_names };
    let (listing, facts) = write_all(source, shaping)?;
    // Unless the source had too many registers already, they must fit the simulator.
    let room = repertoire.registers().max(source.registers.len() + 1);
    if keeps_names && source.fragment.is_none() && listing.registers.len() > room {
        return write_all(source, Shaping { keeps_names: false, ..shaping });
    }
    Ok((listing, facts))
}

fn write_all(source: &Listing, shaping: Shaping) -> Result<(Listing, Vec<Fact>), String> {
    let Shaping { program, repertoire, spelling, emitting, keeps_names } = shaping;
    let mut out = Output::like(source);
    if keeps_names {
        out.keep_names(source);
    }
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
    // A program that has no `cread` is stricter about its input, even if the source's never ran.
    let has = |ops: [Op; 2]| {
        program
            .live_functions()
            .any(|(_, f)| f.insts_in(&f.cfg().rpo).any(|it| ops.contains(&it.op)))
    };
    let has_lost_cread = source.reads_characters()
        && has([Op::Read(Datum::Int), Op::ReadInto(Datum::Int)])
        && !has([Op::Read(Datum::Char), Op::ReadInto(Datum::Char)]);
    let mut facts = Vec::new();
    for &id in &program.order {
        let shaped = Shaped::new(id, shaping)?;
        out.name_fresh(&shaped.numbering.fresh, repertoire);
        let setting = Setting {
            name: names[id],
            names: &names,
            is_entry: id == program.entry,
            repertoire,
            spelling,
            annotates: emitting.annotates,
            needs_idle_cread: has_lost_cread && id == program.entry,
        };
        facts = write(&shaped, setting, &mut out);
        out.listing.spill_words = shaped.spill_words;
    }
    Ok((out.listing, facts))
}
