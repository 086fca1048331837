//! Checks an allocation against the procedure that selection made. It shares no code with the
//! allocator.
//!
//! It runs the allocated code on symbols instead of numbers, to learn which registers, slots,
//! variables and constants are sure to be equal. Where paths join, only what is equal on all of
//! them stays so. Every operand must then equal the register that the allocated code reads.

use std::collections::BTreeSet;

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};

use super::inst::Inst;
use super::procedure::{
    Block, Call, Constant, Convention, ENTRY, Entry, Exit, Operation, Place, Procedure,
};
use super::registers::{A0, F30, F31, RA, Reg, RegSet, T6, ZERO};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Name {
    Place(Place),
    Variable(Reg),
    Constant(Constant),
}

/// Names with the same symbol are equal. Nothing is known of one that has none.
#[derive(Clone, Default)]
struct Contents {
    symbols: FxHashMap<Name, usize>,
    next: usize,
}

impl Contents {
    /// Gives the name a symbol of its own, if it has none.
    fn symbol(&mut self, name: Name) -> usize {
        self.next += 1;
        *self.symbols.entry(name).or_insert(self.next)
    }

    fn copy(&mut self, to: Name, from: Name) {
        let symbol = self.symbol(from);
        self.symbols.insert(to, symbol);
    }

    /// Forgets the values that are in no place, to stay small.
    fn tidy(&mut self) {
        let places = self.symbols.iter().filter(|(name, _)| matches!(name, Name::Place(_)));
        let kept: FxHashSet<usize> = places.map(|(_, &symbol)| symbol).collect();
        self.symbols.retain(|_, symbol| kept.contains(symbol));
    }

    /// Keeps what is equal in both, and says whether that is less than before.
    fn meet(&mut self, other: &Self) -> bool {
        let count = self.symbols.len();
        let classes = self.symbols.values().collect::<FxHashSet<_>>().len();
        let mut pairs: FxHashMap<(usize, usize), usize> = FxHashMap::default();
        self.symbols.retain(|name, symbol| {
            let (Some(&theirs), next) = (other.symbols.get(name), pairs.len()) else {
                return false;
            };
            *symbol = *pairs.entry((*symbol, theirs)).or_insert(next);
            true
        });
        self.next = pairs.len();
        self.symbols.len() != count || pairs.len() != classes
    }
}

fn in_register(reg: Reg) -> Name {
    Name::Place(Place::Reg(reg))
}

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
    let mut checker = Checker { selected, conventions, contents: Contents::default() };
    checker.define(RA, selected.link)?;
    let arrivals = allocated.arrivals.as_ref().ok_or("the parameters have no places")?;
    if selected.arrivals.as_ref().is_some_and(|fixed| fixed != arrivals) {
        return Err("the parameters are not where callers put them".to_owned());
    }
    for (&param, reg) in selected.blocks[ENTRY].params.iter().zip(arrivals) {
        reg.map(|reg| checker.define(reg, param)).transpose()?;
    }

    // Knowledge only shrinks, so a block that passes at the last visit passes for every path.
    let mut at_start: SecondaryMap<Block, Option<Contents>> = SecondaryMap::new();
    at_start[ENTRY] = Some(checker.contents.clone());
    let mut work = BTreeSet::from([ENTRY]);
    let mut block = ENTRY;
    // The blocks are visited in whole sweeps, so that a loop's header meets all its back edges at
    // once.
    while let Some(&next) = work.range(block..).next().or(work.first()) {
        block = next;
        work.remove(&block);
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
            checker.contents.tidy();
            let is_news = match &mut at_start[to] {
                Some(known) => known.meet(&checker.contents),
                unknown => unknown.replace(checker.contents.clone()).is_none(),
            };
            if is_news {
                work.insert(to);
            }
        }
    }
    Ok(())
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
        let (to, from) = match *operation {
            Operation::Move { to, from } => (to, Name::Place(from)),
            Operation::Make { to, constant } => (to, Name::Constant(constant)),
            _ => return Err(format!("an edge holds {operation:?}")),
        };
        if matches!(to, Place::Reg(reg) if !(RegSet::ALLOCATABLE | T6 | F31).contains(reg)) {
            return Err(format!("{operation:?} writes a reserved register"));
        }
        self.contents.copy(Name::Place(to), from);
        if operation.touches_slot() || matches!(operation, Operation::Make { .. }) {
            self.destroy(RegSet::from(T6) | F30);
        }
        Ok(())
    }

    fn pass_arguments(&mut self, args: &[Reg], params: &[Reg]) {
        let symbols: Vec<usize> =
            args.iter().map(|&arg| self.contents.symbol(self.name(arg))).collect();
        self.contents
            .symbols
            .extend(params.iter().map(|&param| Name::Variable(param)).zip(symbols));
        // A far jump, or a frame that opens on the edge, may need the scratch registers.
        self.destroy(RegSet::from(T6) | F30 | F31);
    }

    fn name(&self, operand: Reg) -> Name {
        match self.selected.variables[operand].constant {
            Some(constant) => Name::Constant(constant),
            None if operand.is_variable() => Name::Variable(operand),
            None => in_register(operand),
        }
    }

    fn expect(&self, reg: Reg, operand: Reg) -> Result<(), String> {
        let [found, wanted] =
            [in_register(reg), self.name(operand)].map(|name| self.contents.symbols.get(&name));
        let is_there = reg == operand && !reg.is_variable() || found.is_some() && found == wanted;
        if is_there { Ok(()) } else { Err(format!("{reg} may not hold {operand}")) }
    }

    fn define(&mut self, reg: Reg, variable: Reg) -> Result<(), String> {
        if !RegSet::of_class(self.selected.variables[variable].class).contains(reg) {
            return Err(format!("{variable} may not be in {reg}"));
        }
        self.contents.symbols.remove(&Name::Variable(variable));
        self.contents.copy(in_register(reg), Name::Variable(variable));
        Ok(())
    }

    fn destroy(&mut self, regs: RegSet) {
        for reg in regs.iter() {
            self.contents.symbols.remove(&in_register(reg));
        }
    }
}

#[cfg(test)]
mod tests {
    use smallvec::smallvec;

    use super::*;
    use crate::backend::riscv64::allocate::allocate;
    use crate::backend::riscv64::inst::Opcode;
    use crate::backend::riscv64::procedure::{BlockData, Edge, Step, Variable};

    /// A loop that calls routine 0, and swaps two values on every trip.
    fn swapping_loop() -> Procedure {
        let mut procedure = Procedure::new();
        let [a, b, x, y, result] = [(); 5].map(|()| procedure.variables.push(Variable::default()));
        let call = Box::new(Call { callee: 0, args: smallvec![x], entry: None });
        let blocks = [
            (vec![a, b], None, Exit::Jump(vec![a, b]), vec![1]),
            (
                vec![x, y],
                Some(Operation::Call(call, result)),
                Exit::Branch(Inst::test(Opcode::Beq, result, y)),
                vec![3, 2],
            ),
            (vec![], None, Exit::Jump(vec![y, x]), vec![1]),
            (vec![], None, Exit::Return(Some(x)), vec![]),
        ];
        for (params, operation, exit, targets) in blocks {
            let steps = operation.into_iter().map(|operation| Step::new(operation, 0)).collect();
            let edges =
                targets.into_iter().map(|to| Edge { to: Block::new(to), frequency: 1.0 }).collect();
            let block = procedure.blocks.push(BlockData {
                params,
                steps,
                exit,
                edges,
                frequency: 1.0,
                ..BlockData::default()
            });
            procedure.layout.push(block);
        }
        procedure
    }

    fn destroying(clobbers: RegSet) -> [Convention; 1] {
        [Convention { params: vec![Some(A0)], clobbers }]
    }

    #[test]
    fn an_allocation_passes_and_fails_without_any_one_of_its_moves() {
        for conventions in [destroying(A0.into()), destroying(RegSet::ALLOCATABLE)] {
            let selected = swapping_loop();
            let allocated = allocate(selected.clone(), &conventions);
            assert_eq!(check(&selected, &allocated, &conventions), Ok(()));
            for (block, data) in &allocated.blocks {
                for index in 0..data.steps.len() {
                    let mut broken = allocated.clone();
                    let lost = broken.blocks[block].steps.remove(index).operation;
                    assert!(check(&selected, &broken, &conventions).is_err(), "{lost:?}");
                }
            }
        }
    }

    #[test]
    fn a_value_left_in_a_register_that_a_call_destroys_is_caught() {
        let allocated = allocate(swapping_loop(), &destroying(A0.into()));
        assert!(check(&swapping_loop(), &allocated, &destroying(RegSet::ALLOCATABLE)).is_err());
    }
}
