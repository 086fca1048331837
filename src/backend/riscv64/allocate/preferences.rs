//! Finds the registers that would suit each variable. These are only hints.

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};

use super::next_use::{NextUses, is_barrier};
use crate::backend::riscv64::procedure::{
    Block, Call, Convention, Edge, Exit, Operation, Procedure,
};
use crate::backend::riscv64::registers::{A0, RA, Reg, RegSet, ZERO};
use crate::threshold::Threshold;

/// A call that is rarer than this, for each entry of the procedure, shapes no preference.
const RARE: f64 = 0.01;
/// Past this many live variables, few of them are in registers anyway.
const MAX_LIVE: Threshold = Threshold::new(128);

#[derive(Clone, Copy, Default)]
pub struct Preference {
    /// The register that it is most often passed in, and how often.
    pub hint: Option<Reg>,
    hint_frequency: f64,
    /// The registers that are destroyed by calls that it outlives, other than barriers.
    pub avoid: RegSet,
    /// A parameter that it is copied to.
    pub partner: Option<Reg>,
    /// The register that it was last given.
    pub home: Option<Reg>,
}

pub type Preferences = PrimaryMap<Reg, Preference>;

pub fn preferences(
    procedure: &Procedure,
    next_uses: &NextUses,
    conventions: &[Convention],
) -> Preferences {
    let mut found: Preferences =
        procedure.variables.keys().map(|_| Preference::default()).collect();
    hint(&mut found, procedure.link, RA, f64::INFINITY);
    let mut live = LiveSet { members: Vec::new(), places: vec![None; procedure.variables.len()] };
    for (block, data) in &procedure.blocks {
        for copy in &next_uses.copies[block] {
            found[copy.from].partner = Some(copy.to);
        }
        match &data.exit {
            Exit::Return(Some(result)) => hint(&mut found, *result, A0, data.frequency),
            Exit::TailCall(call) => hint_arguments(&mut found, call, conventions, data.frequency),
            _ => {}
        }
        if !data.steps.iter().any(|step| matches!(step.operation, Operation::Call(..))) {
            continue;
        }
        live.clear();
        let live_out =
            next_uses.successors[block].iter().flat_map(|edge| &next_uses.live_in[edge.to]);
        live.extend(live_out.copied());
        for copy in &next_uses.copies[block] {
            live.remove(copy.to);
        }
        live.extend(data.exit.uses(procedure.link));
        for step in data.steps.iter().rev() {
            if let Some(def) = step.operation.def() {
                live.remove(def);
            }
            if let Operation::Call(call, _) = &step.operation {
                hint_arguments(&mut found, call, conventions, data.frequency);
                let convention = &conventions[call.callee];
                if !is_barrier(convention) && data.frequency >= RARE {
                    for &variable in live.members.iter().take(MAX_LIVE.get()) {
                        found[variable].avoid |=
                            convention.clobbers | taken_by(call, convention, variable);
                    }
                }
            }
            live.extend(step.operation.uses());
        }
    }
    found
}

/// Returns, for each loop's header, the registers that calls in the loop's own blocks destroy more
/// often than the loop is entered. Barriers do not count.
pub fn destroyed_in_loops(
    procedure: &Procedure,
    predecessors: &PrimaryMap<Block, Vec<Edge>>,
    conventions: &[Convention],
) -> SecondaryMap<Block, RegSet> {
    let mut destroyed = SecondaryMap::new();
    for data in procedure.blocks.values() {
        // The preheader comes first.
        let Some(header) =
            data.header.filter(|&header| data.frequency > predecessors[header][0].frequency)
        else {
            continue;
        };
        for step in &data.steps {
            if let Operation::Call(call, _) = &step.operation
                && let convention = &conventions[call.callee]
                && !is_barrier(convention)
            {
                destroyed[header] |= convention.clobbers | taken_by(call, convention, ZERO);
            }
        }
    }
    destroyed
}

/// The registers in which a call passes something other than the variable.
fn taken_by(call: &Call, convention: &Convention, variable: Reg) -> RegSet {
    let others = call.args.iter().zip(&convention.params).filter(|(arg, _)| **arg != variable);
    others.filter_map(|(_, reg)| *reg).collect()
}

fn hint_arguments(
    found: &mut Preferences,
    call: &Call,
    conventions: &[Convention],
    frequency: f64,
) {
    for (&arg, &reg) in call.args.iter().zip(&conventions[call.callee].params) {
        if let Some(reg) = reg {
            hint(found, arg, reg, frequency);
        }
    }
}

fn hint(found: &mut Preferences, variable: Reg, reg: Reg, frequency: f64) {
    if frequency >= found[variable].hint_frequency {
        (found[variable].hint, found[variable].hint_frequency) = (Some(reg), frequency);
    }
}

/// A sparse set (Briggs and Torczon, 1993).
struct LiveSet {
    members: Vec<Reg>,
    places: Vec<Option<u32>>,
}

impl LiveSet {
    fn clear(&mut self) {
        for member in self.members.drain(..) {
            self.places[member.index()] = None;
        }
    }

    fn extend(&mut self, variables: impl Iterator<Item = Reg>) {
        for variable in variables {
            if self.places[variable.index()].is_none() {
                self.places[variable.index()] = Some(self.members.len() as u32);
                self.members.push(variable);
            }
        }
    }

    fn remove(&mut self, variable: Reg) {
        if let Some(place) = self.places[variable.index()].take() {
            self.members.swap_remove(place as usize);
            if let Some(moved) = self.members.get(place as usize) {
                self.places[moved.index()] = Some(place);
            }
        }
    }
}
