//! Sequentializes a parallel move.
//!
//! `ir/ssa/destruct.rs` does the same for the IR's copies, but makes each right after the one that
//! frees its destination. Here that order took 0.2% more cycles on the real programs.

use crate::backend::riscv64::procedure::{Constant, Operation, Place};
use crate::backend::riscv64::registers::{Class, F31, T6};

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Place(Place),
    Constant(Constant),
}

#[derive(Clone, Copy)]
pub struct Move {
    pub to: Place,
    pub from: Source,
}

impl Move {
    pub fn operation(self) -> Operation {
        match self.from {
            Source::Place(from) => Operation::Move { to: self.to, from },
            Source::Constant(constant) => Operation::Make { to: self.to, constant },
        }
    }
}

/// No two moves may write the same place.
pub fn sequence(mut moves: Vec<Move>) -> Vec<Move> {
    moves.retain(|each| each.from != Source::Place(each.to));
    let mut ordered = Vec::with_capacity(moves.len());
    let (mut waiting, constants): (Vec<Move>, Vec<Move>) =
        moves.into_iter().partition(|each| matches!(each.from, Source::Place(_)));
    while !waiting.is_empty() {
        let before = waiting.len();
        let mut at = 0;
        while at < waiting.len() {
            let overwritten = Source::Place(waiting[at].to);
            if waiting.iter().any(|other| other.from == overwritten) {
                at += 1;
            } else {
                ordered.push(waiting.swap_remove(at));
            }
        }
        if waiting.len() == before {
            // Only cycles are left. One is broken with a scratch register, and unwinds before the
            // next.
            let is_integer =
                |place| matches!(place, Place::Reg(reg) if reg.class() == Class::Integer);
            // A move to or from a far slot needs `t6` itself.
            let scratch = if waiting.iter().all(|each| is_integer(each.to)) { T6 } else { F31 };
            ordered.push(Move { to: Place::Reg(scratch), from: waiting[0].from });
            waiting[0].from = Source::Place(Place::Reg(scratch));
        }
    }
    ordered.extend(constants);
    ordered
}
