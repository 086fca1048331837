//! Finds what each selected instruction accesses, and whether it can fault, by running the
//! optimizer's analyses on a copy in SSA form.

use std::ops::Range;

use cranelift_entity::SecondaryMap;

use crate::analysis::{Def, Interval, Linear, Location, Values, constants_through_memory};
use crate::ir::{Block, Function, Inst, Machine, Op, Program, Substitution, ssa};

/// What is known of one instruction. The default says nothing.
#[derive(Clone, Default)]
pub struct Fact {
    /// The location that it loads, stores or prints.
    pub cell: Option<Location>,
    /// A guess at where its array lies: the address on the first trip, with anything unknown as 0.
    pub origin: Option<i32>,
    pub is_faultless: bool,
}

impl Fact {
    pub const HARMLESS: Self = Self { cell: None, origin: None, is_faultless: true };

    pub fn address(&self) -> Option<i32> {
        self.cell.as_ref()?.address().as_constant()
    }
}

/// The fact for each instruction of each block.
pub type Facts = SecondaryMap<Block, Vec<Fact>>;

pub fn collect_facts(f: &Function, machine: &Machine) -> Facts {
    let mut copy = f.clone();
    for block in f.blocks() {
        spell_out_indexing(&mut copy, block);
    }
    ssa::enter(&mut copy);
    let mut substitution = Substitution::default();
    for (reg, constant) in constants_through_memory(&copy).unwrap_or_default() {
        substitution.replace(reg, constant.into());
    }
    substitution.apply(&mut copy);

    let (values, mut facts) = (Values::new(&copy, machine), Facts::new());
    for block in f.blocks() {
        let mut twins = copy[block].insts.iter().peekable();
        for original in &f[block].insts {
            let plain = without_index(original.op);
            if plain.is_some() {
                twins.next();
            }
            // SSA form keeps the order, but drops some copies and comparisons.
            let Some(inst) = twins.next_if(|twin| twin.op == plain.unwrap_or(original.op)) else {
                facts[block].push(Fact::default());
                continue;
            };
            let cell = inst.access().map(|access| values.location(access, block));
            let is_valid = cell.as_ref().is_some_and(|cell| cell.is_valid(machine));
            let origin = cell.as_ref().map(|cell| origin_of(cell.address(), &copy, &values));
            let is_faultless = is_valid || inst.is_speculable();
            facts[block].push(Fact { cell, origin, is_faultless });
        }
    }
    facts
}

/// The first line of a program without procedures that is known to use one of these addresses, or
/// whose array starts among them.
pub fn first_known_access(program: Program, area: Range<u32>) -> Option<u32> {
    let area = Interval::new(area.start, area.end - 1);
    let memory = Interval::new(0, program.machine.memory.size - 1);
    // A range that leaves memory says only that nothing is known.
    let uses_area = |extent: Interval| extent.within(memory) && extent.overlaps(area);
    first_access(program, |extent, origin| {
        uses_area(extent) || extent.overlaps(area) && uses_area(Interval::exactly(origin))
    })
}

/// The first line that may use one of these addresses.
pub fn first_possible_access(program: Program, area: Range<u32>) -> Option<u32> {
    first_access(program, |extent, _| extent.overlaps(Interval::new(area.start, area.end - 1)))
}

/// Finds the first line with an access that passes `test`, which is given the bytes that the access
/// may touch, and its [origin](Fact::origin).
fn first_access(mut program: Program, test: impl Fn(Interval, i32) -> bool) -> Option<u32> {
    let (f, machine) = (&mut program.functions[program.entry], &program.machine);
    f.remove_unreachable();
    let facts = collect_facts(f, machine);
    let insts = f.blocks().flat_map(|block| f[block].insts.iter().zip(&facts[block]));
    let accesses = insts.filter(|(_, fact)| match (&fact.cell, fact.origin) {
        (Some(cell), Some(origin)) => test(cell.extent(), origin),
        _ => false,
    });
    accesses.map(|(inst, _)| inst.line).min()
}

fn origin_of(address: &Linear, f: &Function, values: &Values) -> i32 {
    let start = |reg| match (values.defs.get(reg), f.cfg().preds(values.defs.block(reg)).first()) {
        (Def::Param(index), Some(&edge)) => Some(values.linear(f.edge(edge).args[index])),
        _ => None,
    };
    address.substitute(start).substitute(start).constant
}

/// Gives each indexed access its addition back, since the analyses know only plain ones.
fn spell_out_indexing(f: &mut Function, block: Block) {
    for mut inst in std::mem::take(f.insts_mut(block)) {
        if let Some(op) = without_index(inst.op) {
            let (sum, index) = (f.new_reg(), inst.args.pop().expect("the index comes last"));
            let addition = Inst::new(Op::Add, Some(sum), &[inst.args[0], index], inst.line);
            f.insts_mut(block).push(addition);
            (inst.op, inst.args[0]) = (op, sum.into());
        }
        f.insts_mut(block).push(inst);
    }
}

fn without_index(op: Op) -> Option<Op> {
    match op {
        Op::LoadIndexed(width) => Some(Op::Load(width, 0)),
        Op::StoreIndexed(width) => Some(Op::Store(width, 0)),
        _ => None,
    }
}
