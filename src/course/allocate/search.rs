//! Looks for the choice of gaps that takes the fewest cycles. Exact local allocation is NP-hard
//! once stores cost anything, so it tries a few heuristics, and then varies the best at random.

use fastrand::Rng;

use super::choose::{Heuristic, Weights, choose};
use super::model::Model;
use super::order::order;
use super::steps::{Step, steps};

/// The heuristics to try. The first is used alone where there is time for only one.
const RULES: [Weights; 5] = [
    Weights { constant: 5.0, clean: 1.0, dirty: 0.5 },
    Weights { constant: 1.0, clean: 1.0, dirty: 1.0 },
    Weights { constant: 1e6, clean: 1e3, dirty: 1.0 },
    Weights { constant: 2.0, clean: 1.0, dirty: 0.7 },
    Weights { constant: 20.0, clean: 1.0, dirty: 0.25 },
];
const BIASES: [f32; 8] = [0.01, 0.25, 0.5, 1.0, 2.0, 4.0, 100.0, f32::INFINITY];
/// More tries than this find little improvement.
const TRIES_PER_GAP: usize = 24;

pub struct Code {
    pub steps: Vec<Step>,
    /// The indices of the steps, as they are to run.
    pub order: Vec<usize>,
    cycles: u32,
    gives_up_gaps: bool,
}

impl Code {
    fn new(model: &Model, heuristic: &Heuristic) -> Self {
        let choice = choose(model, heuristic);
        let steps = steps(model, &choice);
        let (order, cycles) = order(model, &steps);
        Self { steps, order, cycles, gives_up_gaps: choice.is_kept.contains(&false) }
    }

    fn cost(&self) -> (u32, usize) {
        (self.cycles, self.steps.len())
    }
}

/// Returns the best code found. The same model always gives the same code.
pub fn search(model: &Model, tries: usize) -> Code {
    let mut heuristic = Heuristic { weights: RULES[0], biases: vec![1.0; model.gaps.len()] };
    let (mut best, mut rng) = (Code::new(model, &heuristic), Rng::with_seed(0));
    if !best.gives_up_gaps {
        return best;
    }
    // `Rng::usize` would give other numbers on a 32-bit host.
    let mut below = |bound: usize| rng.u64(..bound as u64) as usize;
    for attempt in 1..tries.min(TRIES_PER_GAP * model.gaps.len()) {
        let mut varied = heuristic.clone();
        match RULES.get(attempt) {
            Some(&weights) => varied.weights = weights,
            None => {
                // Gaps that end near each other compete, so they change together.
                let first = below(model.gaps.len());
                for _ in 0..=below(3) {
                    let gap = (first + below(8)) % model.gaps.len();
                    varied.biases[gap] = BIASES[below(BIASES.len())];
                }
            }
        }
        let code = Code::new(model, &varied);
        if code.cost() <= best.cost() {
            (best, heuristic) = (code, varied);
        }
    }
    best
}
