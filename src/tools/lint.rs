//! `ilocc check`'s warnings: what is legal, but is seldom what a front end meant.

use std::collections::VecDeque;

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::analysis::CallGraph;
use crate::course::{SpillArea, first_known_access, first_possible_access};
use crate::error::Error;
use crate::iloc::{Contents, CourseMachine, Diagnostic, Listing, Position, Timing};
use crate::ir::{Block, FuncId, Function, Goal, Liveness, Program, Reg, Value};
use crate::options::Options;
use crate::program;

/// How much of the spill area is worth a warning, where its other end is not fixed.
const LIKELY_SPILL_BYTES: u32 = 1024;

/// The warnings about a program that the machine accepts.
pub fn check(program: &program::Program, options: &Options) -> Result<Vec<Diagnostic>, Error> {
    program.check_bundles(options)?;
    let mut found = warnings(program.lift(options, Goal::View)?, &program.listing);
    found.extend(spill_area(program, options)?);
    found.sort_by_key(|warning| warning.position);
    Ok(found)
}

fn warnings(program: Program, listing: &Listing) -> Vec<Diagnostic> {
    let calls = CallGraph::new(&program);
    let mut warnings = Vec::new();
    for (index, procedure) in listing.procedures.iter().enumerate() {
        let (id, f) = (FuncId::new(index), &program.functions[FuncId::new(index)]);
        if !calls.is_reachable(id) {
            let message = format!("unreachable code: nothing calls `{}`", f.name);
            warnings.push(Diagnostic::warning(procedure.position, message));
        }
        let positions: FxHashMap<u32, Position> =
            procedure.operations.iter().rev().map(|o| (o.position.line, o.position)).collect();
        let at = |line: u32| positions.get(&line).copied().unwrap_or(procedure.position);
        for (reg, line) in early_reads(f) {
            let message = format!("`{}` may be read before any write", f.show(reg));
            let warning = Diagnostic::warning(at(line), message);
            warnings.push(warning.help("a register that was never written holds 0"));
        }
        for line in unreachable_lines(f) {
            warnings.push(Diagnostic::warning(at(line), "unreachable code"));
        }
    }
    warnings.extend(guesses_and_hazards(listing, program.machine.timing.as_ref()));
    warnings
}

/// The warnings that the course's simulator may not run the program as ilocc does.
pub fn guesses_and_hazards(listing: &Listing, timing: Option<&Timing>) -> Vec<Diagnostic> {
    let mut warnings = listing.dialect_warnings();
    if let Some(timing) = timing.filter(|it| !it.machine.waits_to_overwrite) {
        warnings.extend(lost_writes(listing, timing));
    }
    warnings
}

/// The first place where the program is known to use the spill area, if it can be allocated at all.
pub fn spill_area(
    program: &program::Program,
    options: &Options,
) -> Result<Option<Diagnostic>, Error> {
    if program.timing(options)?.is_none() {
        return Ok(None);
    }
    let is_asked = options.registers.or(options.spill_base).is_some();
    let (area, place) = match program.spill_area(options)? {
        SpillArea::From(base) => {
            let end = if is_asked { u32::MAX } else { base + LIKELY_SPILL_BYTES };
            (base..end, format!("from address {base} up"))
        }
        SpillArea::Below(top) => {
            (top.saturating_sub(LIKELY_SPILL_BYTES)..top, format!("from address {top} down"))
        }
    };
    // If the file is not Rutgers' after all, its arrays may well run on past that simulator's end.
    let rests_on_guess = is_asked
        && program.listing.could_be_rutgers
        && options.memory.is_none()
        && area.end == CourseMachine::RUTGERS.memory_size;
    let find = if rests_on_guess { first_possible_access } else { first_known_access };
    let line = find(program.lift(options, Goal::View)?, area.clone());
    let access = program.listing.operations().find(|it| Some(it.position.line) == line);
    let overlaps = |address: i32, bytes: usize| {
        (address as u32) < area.end && (address as u32).saturating_add(bytes as u32) > area.start
    };
    let preset = program.listing.data.iter().find(|datum| match &datum.contents {
        Contents::Words { address, words } => overlaps(*address, 4 * words.len()),
        Contents::Chars { address, chars } => overlaps(*address, chars.len()),
        _ => false,
    });
    let position = access.map(|it| it.position).or(preset.map(|it| it.position));
    let uses = if rests_on_guess { "may use" } else { "uses" };
    let message = format!("this {uses} the spill area, which `--registers` takes {place}");
    Ok(position.map(|at| Diagnostic::warning(at, message).help("`--spill-base` moves that area")))
}

/// The first operation that names a register which a machine with `count` of them lacks.
pub fn excess_register(listing: &Listing, count: u32) -> Option<Diagnostic> {
    let is_there = |name: &str| {
        let number = name.strip_prefix('r').and_then(|digits| digits.parse::<u32>().ok());
        number.is_some_and(|number| number < count)
    };
    listing.operations().find_map(|operation| {
        let mut names = operation.uses().chain(operation.def()).map(|it| &listing.registers[it]);
        let name = names.find(|name| !is_there(name))?;
        let message = format!(
            "there is no register `{name}`: `-r {count}` allows only those below `r{count}`"
        );
        Some(Diagnostic::error(operation.position, message))
    })
}

fn lost_writes(listing: &Listing, timing: &Timing) -> Vec<Diagnostic> {
    let procedure = &listing.procedures[0];
    let mut warnings = Vec::new();
    for (index, overwrite) in procedure.overwrites(timing) {
        let (quick, slow) = (&procedure.operations[index], &procedure.operations[overwrite.slow]);
        let message = format!(
            "on the Rutgers simulator, the `{}` on line {} may land after this write and undo it",
            slow.opcode.name(),
            slow.position.line
        );
        let help = "ilocc runs the two in order; to be safe there too, write another register";
        warnings.push(Diagnostic::warning(quick.position, message).help(help));
    }
    warnings
}

/// For each register that is live at the entry, the nearest read that no write precedes.
fn early_reads(f: &Function) -> Vec<(Reg, u32)> {
    let liveness = Liveness::new(f);
    let mut exposed: FxHashMap<(Block, Reg), u32> = FxHashMap::default();
    let mut written: FxHashSet<(Block, Reg)> = FxHashSet::default();
    for block in f.blocks() {
        let exit = (f[block].exit.args.as_slice(), None, f[block].exit.line);
        let steps = f[block].insts.iter().map(|inst| (inst.args.as_slice(), inst.dst, inst.line));
        for (args, dst, line) in steps.chain([exit]) {
            let regs = args.iter().copied().filter_map(Value::reg);
            for reg in regs.filter(|&reg| !written.contains(&(block, reg))) {
                exposed.entry((block, reg)).or_insert(line);
            }
            written.extend(dst.map(|dst| (block, dst)));
        }
    }
    let mut seen: SecondaryMap<Block, Option<Reg>> = SecondaryMap::new();
    let first_read = |&reg: &Reg| {
        let mut queue = VecDeque::from([f.entry()]);
        while let Some(block) = queue.pop_front() {
            if let Some(&line) = exposed.get(&(block, reg)) {
                return Some((reg, line));
            }
            let writes = written.contains(&(block, reg));
            queue.extend(f[block].exit.targets().filter(|&to| {
                !writes && liveness.is_live_in(to, reg) && seen[to].replace(reg) != Some(reg)
            }));
        }
        None
    };
    let unwritten = liveness.live_in(f.entry()).iter().filter(|&&reg| f.is_source_reg(reg));
    unwritten.filter_map(first_read).collect()
}

/// Where each stretch of unreachable operations starts. A lone jump or return after a return is
/// what every simple front end leaves, and is passed over.
fn unreachable_lines(f: &Function) -> Vec<u32> {
    let cfg = f.cfg();
    let blocks = f.block_list();
    let stretches = blocks
        .chunk_by(|&a, &b| cfg.reaches(a) == cfg.reaches(b))
        .filter(|stretch| !cfg.reaches(stretch[0]));
    stretches.filter_map(|stretch| Some(f.insts_in(stretch).next()?.line)).collect()
}
