//! Prepares a function for writing: each instruction becomes one operation, and each register gets
//! a number.

use super::constants::load_constants;
use super::frames::{FramePlan, plan_frame};
use super::negatives::compute_negatives;
use super::numbering::{Numbering, number_as_source, number_registers, number_tightly};
use super::repertoire::Repertoire;
use super::select::select;
use super::spelling::{KeptBranches, Spelling};
use super::unbound::{place_unbound_names, unbound_params};
use crate::analysis::{Frequencies, block_order};
use crate::course::{self, Allocated, Allocation, Facts, Roles};
use crate::iloc::{DATA_POINTER, FRAME_POINTER, Register, STACK_POINTER};
use crate::ir::{Form, FuncId, Function, Inst, Machine, Op, Program, Reg, Value, ssa};
use crate::threshold::Threshold;

/// A simulator keeps all of a procedure's registers for each activation. With no more than this
/// many, ours has room for a million of those.
const MAX_RECURSIVE_REGISTERS: Threshold = Threshold::new(260);

/// What the user has asked of emitted ILOC.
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

/// A function in the named form, in its final order.
pub struct Shaped {
    pub f: Function,
    pub plan: FramePlan,
    pub numbering: Numbering,
    /// These two are empty without allocation.
    pub roles: Roles,
    pub spill_words: Vec<i32>,
    /// This is present if the code is for a scheduler.
    pub facts: Option<Facts>,
    pub kept_branches: KeptBranches,
}

/// What shaping any function of a program needs.
#[derive(Clone, Copy)]
pub struct Shaping<'a> {
    pub program: &'a Program,
    pub repertoire: &'a Repertoire,
    pub spelling: &'a Spelling<'a>,
    pub emitting: Emitting,
    /// Whether registers have the source's names.
    pub keeps_names: bool,
}

impl Shaped {
    pub fn new(id: FuncId, shaping: Shaping) -> Result<Self, String> {
        let Shaping { program, repertoire, emitting, .. } = shaping;
        let mut shaped = Self::selected(id, shaping, true);
        if let Some(allocation) = emitting.allocation {
            let Allocated { numbers, roles, spill_words } =
                course::allocate(&mut shaped.f, &program.machine, allocation)?;
            // Nothing is live at a fault, so any register will do there.
            shaped.numbering = Numbering { numbers, ..Numbering::default() };
            (shaped.roles, shaped.spill_words) = (roles, spill_words);
        } else if shaping.keeps_names {
            let pointers = shaped.pointers();
            shaped.f.restore_names(|reg| pointers.contains(&Some(reg)));
            place_unbound_names(&mut shaped.f);
            let special = repertoire.dialect.rules().special_registers.len();
            shaped.numbering = number_as_source(&shaped.f, special);
            shaped.fix_pointers();
        } else if emitting.is_for_scheduler {
            course::rename_locals(&mut shaped.f);
            shaped.number(repertoire, &program.machine);
        } else {
            shaped.number(repertoire, &program.machine);
            if shaped.numbering.count > shaped.register_limit(repertoire) {
                shaped = Self::selected(id, shaping, false);
                shaped.number(repertoire, &program.machine);
            }
        }
        if emitting.is_for_scheduler {
            shaped.facts = Some(course::collect_facts(&shaped.f, &program.machine));
        }
        Ok(shaped)
    }

    fn selected(id: FuncId, shaping: Shaping, share_constants: bool) -> Self {
        let Shaping { program, repertoire, spelling, .. } = shaping;
        let (mut f, machine) = (program.functions[id].clone(), &program.machine);
        f.remove_unreachable();
        f.remove_listing_of_memory();
        let plan = plan_frame(&mut f, id, program);
        if f.form == Form::Ssa && f.boundary.is_some() {
            let unbound = unbound_params(&f);
            let is_unbound = |term: &Value| term.reg().is_some_and(|reg| unbound.contains(&reg));
            ssa::repeat_address_sums(&mut f, |_, terms| terms.iter().any(is_unbound));
        }
        let kept_branches = select(&mut f, repertoire, machine.truth, spelling);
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
        let (numbering, roles, spill_words, facts) = Default::default();
        Self { f, plan, numbering, roles, spill_words, facts, kept_branches }
    }

    fn register_limit(&self, repertoire: &Repertoire) -> usize {
        if self.f.frame.is_recursive {
            MAX_RECURSIVE_REGISTERS.get()
        } else {
            repertoire.registers()
        }
    }

    fn number(&mut self, repertoire: &Repertoire, machine: &Machine) {
        let pointers = self.pointers();
        let (first, limit) = (repertoire.first_register(), self.register_limit(repertoire));
        self.numbering =
            number_registers(&self.f, first, limit, |reg| pointers.contains(&Some(reg)));
        if self.numbering.count > limit
            && self.f.frame.is_recursive
            && let Some(tighter) = number_tightly(&self.f, machine, first, limit)
        {
            self.numbering = tighter;
        }
        self.fix_pointers();
    }

    /// Returns the registers that must be, or may be, the frame, stack and data pointers.
    fn pointers(&self) -> [Option<Reg>; 3] {
        let f = &self.f;
        [
            f.frame.has_pointer.then(|| f.params()[0]).or_else(|| lasting_copy(f, FRAME_POINTER)),
            self.plan.stack_pointer.or_else(|| lasting_copy(f, STACK_POINTER)),
            lasting_copy(f, DATA_POINTER),
        ]
    }

    fn fix_pointers(&mut self) {
        for (number, reg) in self.pointers().into_iter().enumerate() {
            if let Some(reg) = reg {
                self.numbering.numbers[reg] = number;
            }
        }
    }
}

/// A register that holds what the simulator's special register does for as long as it is live, and
/// so can be that very register.
fn lasting_copy(f: &Function, special: Register) -> Option<Reg> {
    let with_op = |op: Op| -> Vec<&Inst> { f.insts().filter(|inst| inst.op == op).collect() };
    let (reads, writes) = (with_op(Op::ReadSpecial(special)), with_op(Op::WriteSpecial(special)));
    let copy = match (&reads[..], &writes[..]) {
        (_, [only]) | ([only], []) => only.dst?,
        _ => return None,
    };
    (f.insts().filter(|inst| inst.dst == Some(copy)).count() == 1).then_some(copy)
}
