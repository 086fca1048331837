//! Checks an allocation against the procedure that selection made. It shares no code with the
//! allocator.
//!
//! It runs the allocated code on names instead of numbers: each register and slot has the set of
//! variables and constants that it is known to hold. Where paths join, only what holds on all of
//! them is kept. Every operand must then be found where the allocated code reads it.

use std::collections::{BTreeMap, BTreeSet};

use cranelift_entity::{EntityRef, SecondaryMap};
use smallvec::{SmallVec, smallvec};

use super::inst::Inst;
use super::procedure::{
    Block, Call, Constant, Convention, ENTRY, Entry, Exit, Operation, Place, Procedure,
};
use super::registers::{A0, ANCHORS, F30, F31, RA, Reg, RegSet, T6, ZERO};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Name {
    /// A variable, or a register that never changes.
    Reg(Reg),
    Constant(Constant),
}

type Contents = BTreeMap<Place, SmallVec<[Name; 2]>>;

struct Checker<'a> {
    selected: &'a Procedure,
    conventions: &'a [Convention],
    contents: Contents,
}

pub fn check(
    selected: &Procedure,
    allocated: &Procedure,
    conventions: &[Convention],
) -> Result<(), String> {
    let mut checker = Checker { selected, conventions, contents: Contents::new() };
    for reg in ANCHORS.into_iter().chain([ZERO]) {
        checker.contents.insert(Place::Reg(reg), smallvec![Name::Reg(reg)]);
    }
    checker.define(RA, selected.link)?;
    let arrivals = allocated.arrivals.as_ref().ok_or("the parameters have no places")?;
    if selected.arrivals.as_ref().is_some_and(|fixed| fixed != arrivals) {
        return Err("the parameters are not where callers put them".to_owned());
    }
    for (&param, reg) in selected.blocks[ENTRY].params.iter().zip(arrivals) {
        reg.map(|reg| checker.define(reg, param)).transpose()?;
    }

    // The sets only shrink, so a block that passes at the last visit passes for every path.
    let mut at_start: SecondaryMap<Block, Option<Contents>> = SecondaryMap::new();
    at_start[ENTRY] = Some(checker.contents.clone());
    let mut work = BTreeSet::from([ENTRY]);
    while let Some(block) = work.pop_first() {
        checker.contents = at_start[block].clone().expect("it has been reached");
        checker.run_block(block, allocated).map_err(|problem| format!("in {block}, {problem}"))?;
        let at_end = checker.contents.clone();
        let (expected, found) = (&selected.blocks[block].edges, &allocated.blocks[block].edges);
        if expected.len() != found.len() {
            return Err(format!("{block} has other edges"));
        }
        for (edge, actual) in expected.iter().zip(found) {
            checker.contents = at_end.clone();
            let mut to = actual.to;
            if to.index() >= selected.blocks.len() {
                for step in &allocated.blocks[to].steps {
                    checker.run_move(&step.operation)?;
                }
                to = allocated.blocks[to].edges[0].to;
            }
            if to != edge.to {
                return Err(format!("an edge from {block} leads astray"));
            }
            checker.pass_arguments(selected.blocks[block].arguments(), &selected.blocks[to].params);
            if meet(&mut at_start[to], &checker.contents) {
                work.insert(to);
            }
        }
    }
    Ok(())
}

/// Whether `known` changed.
fn meet(known: &mut Option<Contents>, arriving: &Contents) -> bool {
    let Some(known) = known else {
        *known = Some(arriving.clone());
        return true;
    };
    let mut changed = false;
    known.retain(|place, names| {
        let before = names.len();
        names.retain(|name| arriving.get(place).is_some_and(|others| others.contains(name)));
        changed |= names.len() != before;
        !names.is_empty()
    });
    changed
}

impl Checker<'_> {
    fn run_block(&mut self, block: Block, allocated: &Procedure) -> Result<(), String> {
        let (before, after) = (&self.selected.blocks[block], &allocated.blocks[block]);
        let operations = before.steps.iter().map(|step| &step.operation);
        let mut expected =
            operations.filter(|operation| !matches!(operation, Operation::Declare(_)));
        for step in &after.steps {
            if matches!(step.operation, Operation::Move { .. } | Operation::Make { .. }) {
                self.run_move(&step.operation)?;
                continue;
            }
            match (expected.next(), &step.operation) {
                (Some(Operation::Inst(old)), Operation::Inst(new)) => self.run_inst(old, new)?,
                (Some(Operation::Guard(old, fault)), Operation::Guard(new, same))
                    if fault == same =>
                {
                    self.run_inst(old, new)?
                }
                (Some(Operation::Call(old, result)), Operation::Call(new, _)) => {
                    self.check_arguments(old, new)?;
                    self.destroy(self.conventions[old.callee].clobbers | RA | T6 | F30 | F31);
                    if *result != ZERO {
                        self.define(A0, *result)?;
                    }
                }
                (old, new) => return Err(format!("{old:?} has become {new:?}")),
            }
        }
        if let Some(lost) = expected.next() {
            return Err(format!("{lost:?} is lost"));
        }
        if before.exit.returns() {
            self.expect(RA, self.selected.link)?;
        }
        match (&before.exit, &after.exit) {
            (Exit::Jump(_), Exit::Jump(_)) => Ok(()),
            (Exit::Branch(old), Exit::Branch(new)) => self.run_inst(old, new),
            (Exit::Table(old), Exit::Table(new)) => self.expect(*new, *old),
            (Exit::Return(Some(result)), Exit::Return(_)) => self.expect(A0, *result),
            (Exit::TailCall(old), Exit::TailCall(new)) => self.check_arguments(old, new),
            (old, new) if old == new => Ok(()),
            (old, new) => Err(format!("{old:?} has become {new:?}")),
        }
    }

    fn run_inst(&mut self, old: &Inst, new: &Inst) -> Result<(), String> {
        if (old.op, old.imm) != (new.op, new.imm) || !old.rd.is_variable() && old.rd != new.rd {
            return Err(format!("`{old}` has become `{new}`"));
        }
        self.expect(new.rs1, old.rs1)?;
        self.expect(new.rs2, old.rs2)?;
        if old.rd.is_variable() { self.define(new.rd, old.rd) } else { Ok(()) }
    }

    fn check_arguments(&self, old: &Call, new: &Call) -> Result<(), String> {
        let params = &self.conventions[old.callee].params;
        if old.callee != new.callee || old.args.len() != params.len() {
            return Err(format!("{old:?} does not fit its callee"));
        }
        for (&arg, reg) in old.args.iter().zip(params) {
            reg.map(|reg| self.expect(reg, arg)).transpose()?;
        }
        match (old.entry, new.entry) {
            (Some(Entry::Argument(index)), Some(Entry::In(reg))) => {
                self.expect(reg, old.args[index])
            }
            (None, None) => Ok(()),
            _ => Err(format!("{old:?} has become {new:?}")),
        }
    }

    fn run_move(&mut self, operation: &Operation) -> Result<(), String> {
        let (to, names) = match *operation {
            Operation::Move { to, from } => {
                (to, self.contents.get(&from).cloned().unwrap_or_default())
            }
            Operation::Make { to, constant } => (to, smallvec![Name::Constant(constant)]),
            _ => return Err(format!("an edge holds {operation:?}")),
        };
        if operation.touches_slot() || matches!(operation, Operation::Make { .. }) {
            self.destroy(RegSet::from(T6) | F30);
        }
        if matches!(to, Place::Reg(reg) if !(RegSet::ALLOCATABLE | T6 | F31).contains(reg)) {
            return Err(format!("{operation:?} writes a reserved register"));
        }
        self.contents.insert(to, names);
        Ok(())
    }

    /// Each parameter is now wherever its argument is, and nowhere else.
    fn pass_arguments(&mut self, args: &[Reg], params: &[Reg]) {
        let passed: Vec<(Name, Name)> = args
            .iter()
            .zip(params)
            .map(|(&arg, &param)| (self.name(arg), Name::Reg(param)))
            .collect();
        for names in self.contents.values_mut().filter(|_| !passed.is_empty()) {
            let gained = passed.iter().filter(|pair| names.contains(&pair.0)).map(|pair| pair.1);
            let gained: Vec<Name> = gained.collect();
            names.retain(|name| passed.iter().all(|pair| pair.1 != *name));
            names.extend(gained);
        }
        // Anything may change a register that the allocator does not own.
        self.destroy(RegSet::from(T6) | F30 | F31);
    }

    fn name(&self, operand: Reg) -> Name {
        self.selected.variables[operand].constant.map_or(Name::Reg(operand), Name::Constant)
    }

    fn expect(&self, reg: Reg, operand: Reg) -> Result<(), String> {
        let names = self.contents.get(&Place::Reg(reg)).map_or(&[][..], |names| names);
        if names.contains(&self.name(operand)) {
            return Ok(());
        }
        Err(format!("{reg} should hold {operand}, but holds {names:?}"))
    }

    /// An older value of the variable needs no forgetting. Some path comes here without one, so
    /// none survives the joins.
    fn define(&mut self, reg: Reg, variable: Reg) -> Result<(), String> {
        if !RegSet::of_class(self.selected.variables[variable].class).contains(reg) {
            return Err(format!("{variable} may not be in {reg}"));
        }
        self.contents.insert(Place::Reg(reg), smallvec![Name::Reg(variable)]);
        Ok(())
    }

    fn destroy(&mut self, regs: RegSet) {
        for reg in regs.iter() {
            self.contents.remove(&Place::Reg(reg));
        }
    }
}
