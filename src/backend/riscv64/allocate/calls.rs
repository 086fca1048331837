//! Allocation at a call: the arguments go where the callee takes them, and whatever must outlive
//! the call leaves the registers that it destroys.

use super::allocator::Allocator;
use super::moves::{Move, Source};
use super::next_use::is_barrier;
use crate::backend::riscv64::procedure::{Call, Entry, Operation, Place};
use crate::backend::riscv64::registers::{A0, RA, Reg, RegSet, ZERO};

/// A variable moves to a safe register only if that is likely to save this many loads and stores.
const WORTH_A_MOVE: f32 = 0.7;

impl Allocator<'_> {
    pub fn assign_call(&mut self, call: &Call, result: Reg) {
        let convention = &self.conventions[call.callee];
        let mut moves = self.argument_moves(call);
        let arguments = || call.args.iter().copied().filter(|arg| arg.is_variable());
        for arg in arguments() {
            self.next_uses.pass(arg);
        }
        for arg in arguments() {
            self.release_if_dead(arg);
        }
        self.now.barriers -= u32::from(is_barrier(convention));

        let mut destroyed = convention.clobbers | RA;
        if result != ZERO {
            destroyed |= A0;
        }
        let mut overwritten = RegSet::EMPTY;
        for each in moves.iter().filter(|each| each.from != Source::Place(each.to)) {
            if let Place::Reg(reg) = each.to {
                overwritten |= reg;
            }
        }
        let carrying: RegSet = convention.params.iter().flatten().copied().collect();
        let safe = RegSet::ALLOCATABLE - destroyed - carrying;
        self.save_across_call(destroyed | overwritten, safe, &mut moves);
        self.emit_moves(moves);
        self.emit(Operation::Call(self.allocated(call), if result == ZERO { ZERO } else { A0 }));

        // An argument's register still has it, if the callee only reads that.
        for (&arg, &reg) in call.args.iter().zip(&convention.params) {
            if let Some(reg) =
                reg.filter(|&reg| overwritten.contains(reg) && !destroyed.contains(reg))
                && arg.is_variable()
                && self.next_uses.is_live(arg)
                && self.registers.find(arg).is_none()
            {
                self.hold(reg, arg, false);
            }
        }
        if result != ZERO {
            self.next_uses.pass(result);
            self.hold(A0, result, true);
            self.release_if_dead(result);
        }
    }

    /// Empties the `lost` registers. The most urgent holders move to `safe` ones, along with the
    /// arguments, and the rest are stored before anything moves.
    fn save_across_call(&mut self, lost: RegSet, safe: RegSet, moves: &mut Vec<Move>) {
        let threatened = (self.registers.occupied & lost).iter();
        let mut threatened: Vec<(f32, Reg)> =
            threatened.map(|reg| (self.urgency(reg), reg)).collect();
        threatened.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut unclaimed = safe;
        for (urgency, reg) in threatened {
            let (variable, is_dirty) =
                (self.registers.holder(reg), self.registers.dirty.contains(reg));
            let safe_regs = unclaimed & self.class_of(variable);
            let estimate = self.next_uses.estimate(variable, self.now);
            let saving = estimate.need + if is_dirty { 1.0 - estimate.risk } else { 0.0 };
            let safe_reg =
                self.choose(variable, safe_regs - self.registers.occupied, &[]).or_else(|| {
                    self.least_urgent(safe_regs)
                        .filter(|&other| self.urgency(other) < 0.25 * urgency)
                });
            let is_constant = self.procedure.variables[variable].constant.is_some();
            match safe_reg.filter(|_| saving > WORTH_A_MOVE && !is_constant) {
                Some(safe_reg) => {
                    if self.registers.occupied.contains(safe_reg) {
                        self.evict(safe_reg);
                    }
                    moves.push(Move {
                        to: Place::Reg(safe_reg),
                        from: Source::Place(Place::Reg(reg)),
                    });
                    self.registers.release(reg);
                    self.hold(safe_reg, variable, is_dirty);
                    unclaimed = unclaimed - safe_reg;
                }
                None if safe.is_empty() => self.spill(reg),
                None => self.evict(reg),
            }
        }
    }

    pub fn argument_moves(&self, call: &Call) -> Vec<Move> {
        let places = call.args.iter().zip(&self.conventions[call.callee].params);
        let moves =
            places.map(|(&arg, &reg)| Some(Move { to: Place::Reg(reg?), from: self.source(arg) }));
        moves.flatten().collect()
    }

    pub fn allocated(&self, call: &Call) -> Box<Call> {
        let entry = call.entry.map(|entry| match entry {
            Entry::Argument(index) => {
                let reg = self.conventions[call.callee].params[index];
                Entry::In(reg.expect("a table's offset has a register"))
            }
            Entry::In(_) => unreachable!("selection names no registers"),
        });
        Box::new(Call { callee: call.callee, args: Default::default(), entry })
    }
}
