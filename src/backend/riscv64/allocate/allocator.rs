//! The state of allocation: what each register holds, and how one is chosen or freed.

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};

use super::moves::{Move, Source, sequence};
use super::next_use::{NextUses, Position};
use super::preferences::{Preferences, destroyed_in_loops, preferences};
use super::slots::Slots;
use crate::backend::riscv64::procedure::{
    Block, BlockData, Convention, ENTRY, Edge, Operation, Place, Procedure, Step,
};
use crate::backend::riscv64::registers::{REAL_REGISTERS, Reg, RegSet, ZERO};

/// The weight of a store against a load. A store is paid once, but a load may be paid many times.
const STORE_WEIGHT: f32 = 0.25;
/// About how many instructions the scheduler may move a load or a constant up.
const RECENT: usize = 6;

/// A live variable is in at most one register. If it is in none, or is not *dirty*, then its slot
/// has its value, or it is a constant.
#[derive(Clone)]
pub struct Registers {
    /// The variable in each register, or `zero` for a free one.
    holders: [Reg; REAL_REGISTERS],
    pub occupied: RegSet,
    pub dirty: RegSet,
}

impl Registers {
    pub const EMPTY: Self =
        Self { holders: [ZERO; REAL_REGISTERS], occupied: RegSet::EMPTY, dirty: RegSet::EMPTY };

    pub fn holder(&self, reg: Reg) -> Reg {
        self.holders[reg.index()]
    }

    pub fn find(&self, variable: Reg) -> Option<Reg> {
        self.occupied.iter().find(|&reg| self.holder(reg) == variable)
    }

    pub fn hold(&mut self, reg: Reg, variable: Reg, is_dirty: bool) {
        debug_assert!(!self.occupied.contains(reg), "{reg} is taken");
        self.holders[reg.index()] = variable;
        self.occupied |= reg;
        if is_dirty {
            self.dirty |= reg;
        }
    }

    pub fn release(&mut self, reg: Reg) {
        self.holders[reg.index()] = ZERO;
        (self.occupied, self.dirty) = (self.occupied - reg, self.dirty - reg);
    }
}

pub struct Allocator<'a> {
    pub procedure: &'a Procedure,
    pub predecessors: &'a PrimaryMap<Block, Vec<Edge>>,
    pub conventions: &'a [Convention],
    pub next_uses: NextUses,
    pub preferences: Preferences,
    pub destroyed_in_loop: SecondaryMap<Block, RegSet>,
    pub slots: Slots,
    pub out: Procedure,
    /// The registers at each block's start and end. A block not yet walked has those of the dry
    /// run.
    pub at_start: SecondaryMap<Block, Option<Registers>>,
    pub at_end: SecondaryMap<Block, Option<Registers>>,
    /// How often the dry run evicted each variable, other than at barriers.
    pub evictions: SecondaryMap<Reg, f64>,
    pub is_dry_run: bool,
    /// These four fields describe the current point of the walk.
    pub block: Block,
    pub now: Position,
    pub line: u32,
    pub registers: Registers,
    /// The registers that the block's next call takes its arguments in.
    pub soon_wanted: RegSet,
    /// The registers in the block's last few instructions, the latest first.
    pub recent: [RegSet; RECENT],
}

impl<'a> Allocator<'a> {
    pub fn new(
        procedure: &'a Procedure,
        predecessors: &'a PrimaryMap<Block, Vec<Edge>>,
        next_uses: NextUses,
        conventions: &'a [Convention],
    ) -> Self {
        let emptied = procedure.blocks.values().map(|data| BlockData {
            params: Vec::new(),
            steps: Vec::new(),
            exit: Default::default(),
            edges: data.edges.clone(),
            ..*data
        });
        Self {
            procedure,
            predecessors,
            conventions,
            preferences: preferences(procedure, &next_uses, conventions),
            destroyed_in_loop: destroyed_in_loops(procedure, predecessors, conventions),
            is_dry_run: next_uses.has_cycle,
            next_uses,
            slots: Slots::default(),
            out: Procedure {
                blocks: emptied.collect(),
                layout: procedure.layout.clone(),
                cells: procedure.cells.clone(),
                ..Procedure::new()
            },
            at_start: SecondaryMap::new(),
            at_end: SecondaryMap::new(),
            evictions: SecondaryMap::new(),
            block: ENTRY,
            now: Position::default(),
            line: 0,
            registers: Registers::EMPTY,
            soon_wanted: RegSet::EMPTY,
            recent: [RegSet::EMPTY; RECENT],
        }
    }

    pub fn end_dry_run(&mut self) {
        self.is_dry_run = false;
    }

    pub fn emit(&mut self, operation: Operation) {
        self.emit_step(Step::new(operation, self.line));
    }

    pub fn emit_step(&mut self, step: Step) {
        if !self.is_dry_run {
            self.out.blocks[self.block].steps.push(step);
        }
    }

    pub fn emit_move(&mut self, each: Move) {
        if !self.is_dry_run {
            self.note_traffic(each, self.procedure.blocks[self.block].frequency);
            self.emit(each.operation());
        }
    }

    /// Emits a parallel move.
    pub fn emit_moves(&mut self, moves: Vec<Move>) {
        if !self.is_dry_run {
            for each in sequence(moves) {
                self.emit_move(each);
            }
        }
    }

    pub fn note_traffic(&mut self, each: Move, frequency: f64) {
        self.slots.touch(each.to, self.block, frequency);
        if let Source::Place(from) = each.from {
            self.slots.touch(from, self.block, frequency);
        }
    }

    /// Where an operand's value is now. A real register stands for itself.
    pub fn source(&self, operand: Reg) -> Source {
        let reg = if operand.is_variable() { self.registers.find(operand) } else { Some(operand) };
        match (reg, self.procedure.variables[operand].constant) {
            (Some(reg), _) => Source::Place(Place::Reg(reg)),
            (None, Some(constant)) => Source::Constant(constant),
            (None, None) => Source::Place(Slots::of(operand)),
        }
    }

    /// The registers of the variable's class.
    pub fn class_of(&self, variable: Reg) -> RegSet {
        RegSet::of_class(self.procedure.variables[variable].class)
    }

    pub fn hold(&mut self, reg: Reg, variable: Reg, is_dirty: bool) {
        self.registers.hold(reg, variable, is_dirty);
        self.preferences[variable].home = Some(reg);
    }

    /// Chooses the best of some free registers for a variable. Other things being equal, it is in
    /// none of the sets of `busy`, or at least in none of the first few.
    pub fn choose(&self, variable: Reg, free: RegSet, busy: &[RegSet]) -> Option<Reg> {
        let preference = &self.preferences[variable];
        // Whatever a loop starts with must be in place again at its back edge.
        let header = self.procedure.blocks[self.block].header;
        let on_entry = header.and_then(|header| self.at_start[header].as_ref());
        let in_loop = |variable| on_entry?.find(variable);
        let expected = in_loop(variable).or(preference.partner.and_then(in_loop));
        if let Some(reg) = expected.filter(|&reg| free.contains(reg)) {
            return Some(reg);
        }
        let narrow = |set: RegSet, unwanted: RegSet| {
            if (set - unwanted).is_empty() { set } else { set - unwanted }
        };
        let safe = narrow(free, preference.avoid);
        let partners = preference.partner.map(|partner| &self.preferences[partner]);
        let hints = [preference.hint, partners.and_then(|partner| partner.home.or(partner.hint))];
        if let Some(reg) = hints.into_iter().flatten().find(|&reg| safe.contains(reg)) {
            return Some(reg);
        }
        let unreserved = narrow(safe, on_entry.map_or(RegSet::EMPTY, |start| start.occupied));
        let home = preference.home.filter(|&reg| unreserved.contains(reg));
        let best = busy.iter().copied().fold(narrow(unreserved, self.soon_wanted), narrow);
        home.or(best.first())
    }

    /// Returns a register for the variable, other than those `locked`. It frees one if it must.
    pub fn take_register(&mut self, variable: Reg, locked: RegSet, busy: &[RegSet]) -> Reg {
        let usable = self.class_of(variable) - locked;
        self.choose(variable, usable - self.registers.occupied, busy).unwrap_or_else(|| {
            let victim = self.least_urgent(usable).expect("an instruction locks few registers");
            self.evict(victim);
            victim
        })
    }

    /// What it is likely to cost to take a register from its holder.
    pub fn urgency(&self, reg: Reg) -> f32 {
        let estimate = self.next_uses.estimate(self.registers.holder(reg), self.now);
        let store = if self.registers.dirty.contains(reg) { 1.0 - estimate.risk } else { 0.0 };
        estimate.need + STORE_WEIGHT * store
    }

    pub fn least_urgent(&self, among: RegSet) -> Option<Reg> {
        let urgencies = among.iter().map(|reg| (self.urgency(reg), reg));
        urgencies.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, reg)| reg)
    }

    pub fn evict(&mut self, reg: Reg) {
        if self.is_dry_run {
            self.evictions[self.registers.holder(reg)] +=
                self.procedure.blocks[self.block].frequency;
        }
        self.spill(reg);
    }

    /// Frees a register, and stores its holder unless the slot has the value already.
    pub fn spill(&mut self, reg: Reg) {
        if self.registers.dirty.contains(reg) {
            let to = Slots::of(self.registers.holder(reg));
            self.emit_move(Move { to, from: Source::Place(Place::Reg(reg)) });
        }
        self.registers.release(reg);
    }

    pub fn release_if_dead(&mut self, variable: Reg) {
        if !self.next_uses.is_live(variable)
            && let Some(reg) = self.registers.find(variable)
        {
            self.registers.release(reg);
        }
    }
}
