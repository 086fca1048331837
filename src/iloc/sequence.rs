//! Spells out bundles and phis, which act "at once", and reads of `rpc`, as steps that run in order.

use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;

use super::{
    Diagnostic, Listing, Meaning, Opcode, Operand, Operation, PROGRAM_COUNTER, Position, Procedure,
    Register,
};

#[derive(Clone, Debug)]
pub struct Step {
    pub operation: Operation,
    /// Which of the procedure's operations this is. A helper has none, and is not counted.
    pub index: Option<usize>,
}

/// A procedure with no bundles and no phis. Its helper registers follow the listing's own.
pub struct Sequence {
    pub steps: Vec<Step>,
    /// For each operation that starts a bundle, and for the end, its first step.
    pub step_at: Vec<usize>,
}

impl Sequence {
    pub fn new(listing: &Listing, procedure: &Procedure) -> Self {
        let operations = &procedure.operations;
        let mut copies = phi_copies(listing, procedure).expect("resolving checked the phis");
        // Helper `i` carries the operand of the phi at index `i`; the later ones serve bundles.
        let helper = |index: usize| Register::new(listing.registers.len() + index);
        let mut helpers = (operations.len()..).map(helper);
        let mut feed_phis = |steps: &mut Vec<Step>, edge_from: usize| {
            for (phi, source) in copies.remove(&edge_from).unwrap_or_default() {
                steps.push(copy(source, helper(phi), operations[phi].position));
            }
        };

        let mut steps = Vec::with_capacity(operations.len());
        let mut step_at = Vec::with_capacity(operations.len() + 1);
        feed_phis(&mut steps, 0);
        let at_once = listing.rules().bundles_act_at_once;
        for bundle in operations.chunk_by(|_, next| at_once && next.bundled) {
            let (first_index, first_step) = (step_at.len(), steps.len());
            step_at.resize(first_index + bundle.len(), first_step);
            for (index, operation) in (first_index..).zip(bundle) {
                let mut operation = operation.clone();
                if let (Opcode::Phi, Some(def)) = (operation.opcode, operation.def()) {
                    operation = copy(helper(index), def, operation.position).operation;
                }
                if listing.rules().numbers_operations
                    && operation.uses().any(|used| used == PROGRAM_COUNTER)
                {
                    let operands = [Operand::Const(index as i32), Operand::Def(PROGRAM_COUNTER)];
                    let operation = Operation::new(Opcode::LoadI, &operands, operation.position);
                    steps.push(Step { operation, index: None });
                }
                steps.push(Step { operation, index: Some(index) });
            }
            if bundle.len() > 1 {
                let members = steps.split_off(first_step);
                spell_out_bundle(members, &mut helpers, &mut steps);
            }
            let branch = steps.pop_if(|step| step.operation.opcode.ends_block());
            feed_phis(&mut steps, step_at.len());
            steps.extend(branch);
        }
        step_at.push(steps.len());
        Self { steps, step_at }
    }
}

fn copy(from: Register, to: Register, position: Position) -> Step {
    let operands = [Operand::Use(from), Operand::Def(to)];
    Step { operation: Operation::new(Opcode::I2i, &operands, position), index: None }
}

/// Stores go after loads and the branch goes last. A register is saved if a read follows its write.
fn spell_out_bundle(
    mut members: Vec<Step>,
    helpers: &mut impl Iterator<Item = Register>,
    steps: &mut Vec<Step>,
) {
    members.sort_by_key(|step| {
        let opcode = step.operation.opcode;
        (opcode.ends_block(), matches!(opcode, Opcode::Store(..)))
    });
    let mut written: FxHashMap<Register, Option<Register>> = FxHashMap::default();
    for Step { operation, .. } in &mut members {
        for operand in &mut operation.operands {
            match *operand {
                Operand::Use(register) if written.contains_key(&register) => {
                    let saved = written.entry(register).or_default().get_or_insert_with(|| {
                        let saved = helpers.next().expect("helpers do not run out");
                        steps.push(copy(register, saved, operation.position));
                        saved
                    });
                    *operand = Operand::Use(*saved);
                }
                Operand::Def(register) => _ = written.entry(register).or_default(),
                _ => {}
            }
        }
    }
    steps.append(&mut members);
}

/// Keyed by the index where a predecessor ends (0 for the start of the program): the phis that it
/// feeds, each with its operand.
type PhiCopies = FxHashMap<usize, Vec<(usize, Register)>>;

pub(super) fn phi_copies(
    listing: &Listing,
    procedure: &Procedure,
) -> Result<PhiCopies, Vec<Diagnostic>> {
    let operations = &procedure.operations;
    let mut copies = PhiCopies::default();
    if operations.iter().all(|operation| operation.opcode != Opcode::Phi) {
        return Ok(copies);
    }
    let predecessors = predecessors(listing, procedure);
    let mut errors = Vec::new();
    let mut block: Option<&Vec<usize>> = None;
    for (index, operation) in operations.iter().enumerate() {
        block = predecessors.get(&index).or(block);
        match (operation.opcode, block) {
            (Opcode::Nop, _) => {}
            (Opcode::Phi, Some(ends)) if ends.len() == operation.uses().count() => {
                for (&end, source) in ends.iter().zip(operation.uses()) {
                    copies.entry(end).or_default().push((index, source));
                }
            }
            (Opcode::Phi, Some(ends)) => errors.push(Diagnostic::error(
                operation.position,
                format!("this phi needs one operand for each of {} predecessors", ends.len()),
            )),
            (Opcode::Phi, None) => errors
                .push(Diagnostic::error(operation.position, "a phi must open a labelled block")),
            _ => block = None,
        }
    }
    if errors.is_empty() { Ok(copies) } else { Err(errors) }
}

/// For each labelled operation, where its predecessors end, in file order.
fn predecessors(listing: &Listing, procedure: &Procedure) -> FxHashMap<usize, Vec<usize>> {
    let mut found: FxHashMap<usize, Vec<usize>> =
        procedure.labels.iter().map(|label| (label.at, Vec::new())).collect();
    let mut link = |end: usize, to: usize| {
        if let Some(ends) = found.get_mut(&to).filter(|ends| ends.last() != Some(&end)) {
            ends.push(end);
        }
    };
    link(0, 0);
    let jump_targets = listing.jump_targets(procedure);
    let mut end = 0;
    for bundle in procedure.operations.chunk_by(|_, next| next.bundled) {
        end += bundle.len();
        match bundle.iter().find(|operation| operation.opcode.ends_block()) {
            None => link(end, end),
            Some(jump) if jump.opcode == Opcode::Jump => {
                jump_targets.iter().for_each(|&(_, at)| link(end, at));
            }
            Some(branch) => {
                for name in branch.names() {
                    if let Meaning::Label { at, .. } = listing.definitions[name].meaning {
                        link(end, at);
                    }
                }
            }
        }
    }
    found
}
