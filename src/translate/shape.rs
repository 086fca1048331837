//! Brings a function to where each instruction is one operation, and each register has a number.

use super::constants::load_constants;
use super::emit::Emitting;
use super::frames::{FramePlan, plan_frame};
use super::negatives::compute_negatives;
use super::numbering::{Numbering, number_registers};
use super::repertoire::Repertoire;
use super::select::select;
use crate::analysis::{Frequencies, block_order};
use crate::course::{self, Facts, Roles};
use crate::ir::{FuncId, Function, Program, ssa};

/// A function in the named form, in its final order.
pub struct Shaped {
    pub f: Function,
    pub plan: FramePlan,
    pub numbering: Numbering,
    /// Empty without allocation.
    pub roles: Roles,
    /// Empty unless it is for a scheduler.
    pub facts: Facts,
}

impl Shaped {
    pub fn new(
        program: &Program,
        id: FuncId,
        repertoire: &Repertoire,
        emitting: Emitting,
    ) -> Result<Self, String> {
        let mut shaped = Self::selected(program, id, repertoire, true);
        if let Some(allocation) = emitting.allocation {
            let (numbers, roles) = course::allocate(&mut shaped.f, &program.machine, allocation)?;
            // Nothing is live at a fault, so any register will do there.
            (shaped.numbering, shaped.roles) = (Numbering { numbers, count: 0 }, roles);
        } else if emitting.is_for_scheduler {
            course::rename_locals(&mut shaped.f);
            shaped.number(repertoire);
        } else {
            shaped.number(repertoire);
            if shaped.numbering.count > repertoire.registers() {
                shaped = Self::selected(program, id, repertoire, false);
                shaped.number(repertoire);
            }
        }
        if emitting.is_for_scheduler {
            shaped.facts = course::survey(&shaped.f, &program.machine);
        }
        Ok(shaped)
    }

    fn selected(
        program: &Program,
        id: FuncId,
        repertoire: &Repertoire,
        share_constants: bool,
    ) -> Self {
        let (mut f, machine) = (program.functions[id].clone(), &program.machine);
        f.remove_unreachable();
        let plan = plan_frame(&mut f, id, program);
        select(&mut f, repertoire, machine.truth);
        compute_negatives(&mut f, repertoire, share_constants);
        let zero = machine.has_procedures.then(|| f.new_reg());
        load_constants(&mut f, repertoire, zero, share_constants);
        let frequencies = Frequencies::of(&f);
        ssa::destruct(&mut f, |edge| frequencies.edge(edge));
        if repertoire.refuses_unwritten_registers() {
            course::set_unwritten_registers(&mut f);
        }
        if f.placed {
            f.set_layout(&block_order(&f, machine));
        }
        Self { f, plan, numbering: Numbering::default(), roles: Roles::new(), facts: Facts::new() }
    }

    fn number(&mut self, repertoire: &Repertoire) {
        let frame_pointer = self.f.frame.has_pointer.then(|| self.f.params()[0]);
        let fixed = [frame_pointer, self.plan.stack_pointer];
        let (first, limit) = (repertoire.first_register(), repertoire.registers());
        self.numbering = number_registers(&self.f, first, limit, |reg| fixed.contains(&Some(reg)));
        for (number, reg) in fixed.into_iter().enumerate() {
            if let Some(reg) = reg {
                self.numbering.numbers[reg] = number;
            }
        }
    }
}
