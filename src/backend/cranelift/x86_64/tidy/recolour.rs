//! Moves a web to another register, where that leaves a copy with nothing to do, takes a value out
//! of the frame, or makes its instructions shorter.
//!
//! It is sound because at every point of the web the register is free, and either every
//! instruction that names the web is rewritten or none is. A register that the routine has not
//! saved is live from the entry to each return, so it is never free.

use iced_x86::{Instruction, OpKind, Register};

use super::code::{Code, Inst};
use super::copies::with_register_for_memory;
use super::liveness::sweep;
use super::places::{Place, Places};
use super::webs::{Mention, Web, Webs};
use crate::ir::Block;
use crate::threshold::Threshold;

/// What an instruction costs for its size alone, in executions, and what one byte costs.
const BULK: f64 = 0.03;
const BYTE: f64 = BULK / 3.0;
/// Past this many pairs of a block and a place that is live into it, the webs take too much room.
const MAX_LIVE_PAIRS: Threshold = Threshold::new(1_000_000);

#[derive(Clone, Copy, PartialEq)]
enum Aim {
    FewerMoves,
    /// This comes last, so that it takes no register that would have saved a move.
    FewerBytes,
}

/// Sweeps away dead instructions first. Returns whether it changed anything after that.
pub fn recolour(code: &mut Code) -> bool {
    let liveness = sweep(code);
    if liveness.at_start.values().map(|live| live.len()).sum::<usize>() > MAX_LIVE_PAIRS.get() {
        return false;
    }
    let mut webs = Webs::new(code, &liveness);
    let mut movable: Vec<(f64, usize)> = Vec::new();
    for (index, web) in webs.all.iter().enumerate().filter(|(_, web)| !web.is_pinned) {
        movable.push((weight(code, web), index));
    }
    movable.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut has_changed = false;
    // One web's move may vacate a register for another that was tried before it.
    for aim in [Aim::FewerMoves, Aim::FewerMoves, Aim::FewerBytes] {
        for &(_, index) in &movable {
            if let Some(register) = best_register(code, &webs, &webs.all[index], aim)
                && relocate(code, &mut webs, index, register)
            {
                code.count(match aim {
                    Aim::FewerMoves => "recoloured to save moves",
                    Aim::FewerBytes => "recoloured to save bytes",
                });
                has_changed = true;
            }
        }
    }
    has_changed
}

fn cost_in(code: &Code, block: Block) -> f64 {
    code.block(block).frequency + BULK
}

fn weight(code: &Code, web: &Web) -> f64 {
    web.mentions.iter().map(|mention| cost_in(code, mention.block)).sum()
}

fn best_register(code: &Code, webs: &Webs, web: &Web, aim: Aim) -> Option<Place> {
    let cost = |place: Place| {
        let mut total = match (place.is_register(), aim) {
            (false, _) => weight(code, web),
            (true, Aim::FewerBytes) if place.needs_prefix() => BYTE * web.mentions.len() as f64,
            _ => 0.0,
        };
        for &(partner, block) in &web.partners {
            if webs.all[partner].place != place {
                total += cost_in(code, block);
            }
        }
        total
    };
    let (mut best, mut least) = (None, cost(web.place));
    if least == 0.0 {
        return None;
    }
    let mut taken = Places::STACK_POINTER;
    if code.reader.setting.chains_frames {
        taken |= Place::FRAME_POINTER.into();
    }
    for points in &web.points {
        webs.occupied[points.clone()].iter().for_each(|&places| taken |= places);
    }
    for register in (Places::REGISTERS - taken).members() {
        if cost(register) < least {
            (best, least) = (Some(register), cost(register));
        }
    }
    best
}

/// Does nothing if one of the instructions has no form with that register.
fn relocate(code: &mut Code, webs: &mut Webs, index: usize, to: Place) -> bool {
    let web = &mut webs.all[index];
    let mut changes: Vec<(Mention, Inst)> = Vec::new();
    for mentions in web.mentions.chunk_by(|a, b| (a.block, a.at) == (b.block, b.at)) {
        let inst = &code.insts[mentions[0].block][mentions[0].at];
        let mut wanted = inst.decoded;
        for mention in mentions {
            rename(&mut wanted, inst, mention.is_result, web.place, to);
        }
        let Some(made) = code.reader.remake(inst, &wanted) else { return false };
        changes.push((mentions[0], made));
    }
    for (mention, made) in changes {
        code.insts[mention.block][mention.at] = made;
    }
    for points in &web.points {
        for places in &mut webs.occupied[points.clone()] {
            *places = (*places - web.place.into()) | to.into();
        }
    }
    web.place = to;
    true
}

/// Renames the result of `original`, or else all its other uses of a place.
fn rename(wanted: &mut Instruction, original: &Inst, is_result: bool, from: Place, to: Place) {
    if !from.is_register() {
        *wanted = with_register_for_memory(wanted, to);
        return;
    }
    let renamed = |register: Register| match Place::of(register) == Some(from) {
        true => to.sized(register.size()),
        false => register,
    };
    // `xor %eax, %eax` names its result twice, and reads nothing.
    let reads_it = original.effect.reads.has(from);
    for operand in 0..wanted.op_count() {
        let is_of_result = operand == 0 && original.result().is_some() || !reads_it;
        if wanted.op_kind(operand) == OpKind::Register && is_of_result == is_result {
            wanted.set_op_register(operand, renamed(wanted.op_register(operand)));
        }
    }
    if !is_result {
        wanted.set_memory_base(renamed(wanted.memory_base()));
        wanted.set_memory_index(renamed(wanted.memory_index()));
    }
}
