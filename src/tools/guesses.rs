//! `ilocc analyze guesses`: the static clues to each branch, against a profile.

use super::table::{heading, table};
use crate::analysis::{CLUES, Frequencies, Guesser, Loops};
use crate::ir::{EdgeId, Program};

/// A branch that ran less often than this says too little.
const MIN_RUNS: f64 = 10.0;

#[derive(Clone, Copy, Default)]
struct Tally {
    branches: usize,
    /// Those that the profile saw, and the sum of how often each went the clue's way.
    profiled: usize,
    taken: f64,
}

/// Each branch counts once, however often it ran, so that no one loop decides a figure.
pub fn scores(program: &Program) -> String {
    let mut tallies = [Tally::default(); CLUES.len()];
    let (mut runs, mut misses) = (0.0, 0.0);
    for (_, f) in program.live_functions() {
        let loops = Loops::new(f);
        let (guesser, frequencies) = (Guesser::new(f, &loops), Frequencies::new(f, &loops));
        for from in f.blocks().filter(|&block| f[block].exit.edges.len() == 2) {
            let count = f.entry_count.unwrap_or(0.0) * frequencies.block(from);
            let share = |index| frequencies.probability(EdgeId { from, index });
            for (at, edges) in guesser.clues(from) {
                tallies[at].branches += 1;
                if count >= MIN_RUNS {
                    tallies[at].profiled += 1;
                    tallies[at].taken += share(usize::from(edges[1]));
                }
            }
            if count >= MIN_RUNS {
                let weights = guesser.weights(from);
                let guessed = weights[0] / (weights[0] + weights[1]);
                runs += 1.0;
                misses += if guessed == 0.5 { 0.5 } else { share(usize::from(guessed > 0.5)) };
            }
        }
    }
    let percent =
        |share: f64| if share.is_nan() { "-".to_owned() } else { format!("{:.0}%", 100.0 * share) };
    let mut rows = heading(&["an edge that", "branches", "guessed", "profiled", "measured"]);
    for (clue, tally) in CLUES.iter().zip(tallies) {
        rows.push(vec![
            clue.name.to_owned(),
            tally.branches.to_string(),
            percent(clue.weight / (1.0 + clue.weight)),
            tally.profiled.to_string(),
            percent(tally.taken / tally.profiled as f64),
        ]);
    }
    let wrong = percent(misses / runs);
    format!("{}\nwrong, over {runs} profiled branches: {wrong}\n", table(&rows, true))
}
