//! Finds inputs that meet some conditions, or shows that none do: from earlier answers, by
//! guessing, and only then with the solver.

use std::rc::Rc;
use std::time::{Duration, Instant};

use rustc_hash::{FxHashMap, FxHashSet};

use super::guess::guess;
use super::inputs::{Dice, Inputs};
use super::smt;
use super::solver::Solver;
use super::terms::{FALSE, Name, Term, Terms};

/// The time limit for a query whose answer is only a short cut.
pub const BRIEFLY: Duration = Duration::from_millis(400);

#[derive(Clone)]
pub enum Answer {
    Never,
    For(Rc<Inputs>),
    Unsure(String),
}

pub struct Oracle<'a> {
    pub solver: &'a mut Solver,
    pub deadline: Instant,
    /// Whether to do without the solver.
    pub only_guesses: bool,
    constants: Rc<[i32]>,
    rolls: u64,
    /// The earlier answers, each with the time that was allowed for it.
    answers: FxHashMap<Vec<Term>, (Answer, Duration)>,
}

impl<'a> Oracle<'a> {
    pub fn new(solver: &'a mut Solver, constants: Rc<[i32]>, deadline: Instant) -> Self {
        Self {
            solver,
            deadline,
            only_guesses: false,
            constants,
            rolls: 0,
            answers: FxHashMap::default(),
        }
    }

    pub fn for_other_terms(&mut self) -> Oracle<'_> {
        Oracle::new(self.solver, self.constants.clone(), self.deadline)
    }

    pub fn dice(&mut self) -> Dice {
        self.rolls += 1;
        Dice::new(self.rolls, &self.constants)
    }

    /// Finds inputs that meet the goal, and the facts that share unknowns with it, directly or not.
    /// The unknowns of the other facts are left unset.
    pub fn find_near(
        &mut self,
        terms: &mut Terms,
        facts: &[Term],
        goal: Term,
        time: Duration,
    ) -> Answer {
        if let Answer::Never = self.find_all(terms, vec![goal], time.min(BRIEFLY)) {
            return Answer::Never;
        }
        let mut names: FxHashSet<Name> = terms.names_in(goal).iter().copied().collect();
        let (mut chosen, mut rest) = (vec![goal], facts.to_vec());
        loop {
            let count = chosen.len();
            rest.retain(|&fact| {
                let its_names = terms.names_in(fact);
                let is_near = fact == FALSE || its_names.iter().any(|name| names.contains(name));
                if is_near {
                    names.extend(its_names.iter());
                    chosen.push(fact);
                }
                !is_near
            });
            if chosen.len() == count {
                return self.find_all(terms, chosen, time);
            }
        }
    }

    /// Finds inputs that meet the goal and all of the facts.
    pub fn find(
        &mut self,
        terms: &mut Terms,
        facts: &[Term],
        goal: Term,
        time: Duration,
    ) -> Answer {
        match self.find_near(terms, facts, goal, time) {
            Answer::For(_) => self.find_all(terms, [facts, &[goal]].concat(), time),
            other => other,
        }
    }

    pub fn find_all(
        &mut self,
        terms: &mut Terms,
        mut conditions: Vec<Term>,
        time: Duration,
    ) -> Answer {
        conditions.sort_unstable();
        conditions.dedup();
        let is_denied =
            |&it: &Term| it == FALSE || conditions.binary_search(&terms.not(it)).is_ok();
        if conditions.iter().any(is_denied) {
            return Answer::Never;
        }
        let time = if self.only_guesses { Duration::ZERO } else { time };
        let time = time.min(self.deadline.saturating_duration_since(Instant::now()));
        match self.answers.get(&conditions) {
            Some((Answer::Unsure(_), allowed)) if time > allowed.mul_f32(1.5) => {}
            Some((answer, _)) => return answer.clone(),
            None => {}
        }
        let answer = match guess(terms, &conditions, &mut || self.dice()) {
            Some(inputs) => Answer::For(inputs.into()),
            None => {
                match self.solver.solve(&smt::problem(terms, &conditions), Instant::now() + time) {
                    Ok(Some(values)) => Answer::For(smt::inputs(terms, &conditions, values).into()),
                    Ok(None) => Answer::Never,
                    Err(reason) => Answer::Unsure(reason),
                }
            }
        };
        self.answers.insert(conditions, (answer.clone(), time));
        answer
    }
}
