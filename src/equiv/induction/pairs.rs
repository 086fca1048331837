//! Pairs routines of the same name in the two programs, and builds the start states of each proof.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::equiv::Question;
use crate::equiv::execute::{Pairing, State};
use crate::equiv::inputs::{Spelling, World};
use crate::equiv::memory::Memory;
use crate::equiv::model::{Exit, Model};
use crate::equiv::terms::{Kind, Name, Term};

pub struct Pairs {
    /// The pairing of each routine, in each program.
    pub pairings: [Vec<Option<Pairing>>; 2],
    routines: Vec<[usize; 2]>,
}

impl Pairs {
    /// Returns `None` if a recursive routine has no partner, since following its calls would not
    /// end.
    pub fn new(models: [&Model; 2], pairs_all: bool) -> Option<Self> {
        let pairings = models.map(|model| vec![None; model.routines.len()]);
        let mut pairs = Self { pairings, routines: Vec::new() };
        let [recursive, other_recursive] = models.map(Model::recursive_routines);
        let [called, other_called] = models.map(Model::called_routines);
        let mut unpaired = FxHashMap::default();
        for ours in called {
            let routine = &models[0].routines[ours];
            unpaired.entry((&routine.name, routine.params.len())).or_insert(ours);
        }
        let used = routines_with_used_results(models[1]);
        for theirs in other_called {
            let routine = &models[1].routines[theirs];
            match unpaired.remove(&(&routine.name, routine.params.len())) {
                Some(ours) if other_recursive[theirs] || pairs_all && !recursive[ours] => {
                    let result_matters = used.contains(&theirs);
                    let pairing = Some(Pairing { number: pairs.routines.len(), result_matters });
                    (pairs.pairings[0][ours], pairs.pairings[1][theirs]) = (pairing, pairing);
                    pairs.routines.push([ours, theirs]);
                }
                _ if other_recursive[theirs] => return None,
                _ => {}
            }
        }
        (models[0].globals.len() == models[1].globals.len()).then_some(pairs)
    }

    /// Returns the start states of the programs, and then of each pair. A pair starts with unknown
    /// arguments, globals and memory, which are the same on both sides.
    pub fn starts(&self, question: &Question, world: &mut World) -> Vec<[State; 2]> {
        let mut starts = vec![[0, 1].map(|side| question.start(side))];
        for routines in &self.routines {
            starts.push([0, 1].map(|side| {
                let (model, first) = (&question.subjects[side].model, &question.starts[side]);
                let count = model.globals.len() + model.routines[routines[side]].params.len();
                let unknown = |index| {
                    world
                        .unknown(Name { scope: 0, kind: Kind::Parameter, index }, Spelling::Integer)
                };
                let mut globals: Vec<Term> = (0..count as u32).map(unknown).collect();
                let args = globals.split_off(model.globals.len());
                let name = Name { scope: 0, kind: Kind::Memory, index: 1 };
                let memory = Memory::unknown(first.memory.layout(), name);
                let mut state = State { stack: Vec::new(), slots: Vec::new(), globals, memory };
                state.enter(model, routines[side], &args);
                state
            }));
        }
        starts
    }
}

fn routines_with_used_results(model: &Model) -> FxHashSet<usize> {
    let mut used = FxHashSet::default();
    for block in model.routines.iter().flat_map(|routine| &routine.blocks) {
        if let Exit::Call { callee, result: Some(_), .. } = block.exit {
            used.insert(callee);
        }
    }
    used
}
