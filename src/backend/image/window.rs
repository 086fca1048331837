//! Aligns hot code so that it is fetched in the fewest steps. Only padding depends on this.

/// Measured on AMD's Zen: going back to a window for more of its branches takes as long as fetching
/// two others.
const REVISIT_COST: usize = 2;

/// An aligned stretch of addresses. A hot loop runs faster the fewer it spans.
pub struct Window {
    pub bytes: usize,
    /// The most bytes of code that are fitted. Longer code gets no padding.
    pub max_fitted: usize,
    /// Room for branches that may yet grow.
    pub slack: usize,
    /// Whether whole routines are fitted too.
    pub fits_routines: bool,
    /// How many of a window's branches are predicted in one step, if that is limited.
    pub branches: Option<usize>,
}

/// A stretch of code to be placed.
pub struct HotCode {
    pub length: usize,
    /// The offset of the last byte of each branch that is likely to be taken at some time.
    pub branches: Vec<usize>,
}

impl Window {
    /// The nearest of the best places for the code, from `earliest` on.
    pub fn start_for(&self, code: &HotCode, earliest: usize) -> usize {
        // The cost falls only where the first byte, or a branch, moves on to the next window.
        let mut starts = vec![earliest, earliest.next_multiple_of(self.bytes)];
        for &branch in &code.branches {
            starts.push((earliest + branch).next_multiple_of(self.bytes) - branch);
        }
        starts.into_iter().min_by_key(|&start| (self.cost(code, start), start)).unwrap_or(earliest)
    }

    fn cost(&self, code: &HotCode, start: usize) -> usize {
        let mut cost = 0;
        for window in start / self.bytes..(start + code.length).div_ceil(self.bytes) {
            let is_inside = |branch: &&usize| (start + **branch) / self.bytes == window;
            let branches = code.branches.iter().filter(is_inside).count();
            let revisits = self.branches.map_or(0, |most| branches.saturating_sub(1) / most);
            cost += 1 + REVISIT_COST * revisits;
        }
        cost
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINE: Window =
        Window { bytes: 64, max_fitted: 128, slack: 0, fits_routines: false, branches: Some(2) };

    fn code(length: usize, branches: &[usize]) -> HotCode {
        HotCode { length, branches: branches.to_vec() }
    }

    #[test]
    fn code_moves_only_to_span_fewer_windows() {
        assert_eq!(LINE.start_for(&code(42, &[13, 41]), 22), 22);
        assert_eq!(LINE.start_for(&code(42, &[13, 41]), 23), 64);
        assert_eq!(LINE.start_for(&code(100, &[99]), 28), 28);
        assert_eq!(LINE.start_for(&code(100, &[99]), 29), 64);
    }

    #[test]
    fn a_third_branch_goes_to_another_window() {
        let crowded = code(42, &[13, 28, 41]);
        assert_eq!(LINE.start_for(&crowded, 0), 23);
        assert_eq!(LINE.start_for(&crowded, 34), 34);
        assert_eq!(LINE.start_for(&crowded, 56), 64 + 23);
        assert_eq!(Window { branches: None, ..LINE }.start_for(&crowded, 34), 64);
    }

    #[test]
    fn no_start_is_better_than_the_chosen_one() {
        for hot in [code(42, &[13, 28, 41]), code(90, &[5, 9, 30, 70, 89]), code(8, &[1, 3, 7])] {
            for earliest in 0..64 {
                let best = (earliest..earliest + 64).min_by_key(|&start| LINE.cost(&hot, start));
                assert_eq!(Some(LINE.start_for(&hot, earliest)), best);
            }
        }
    }
}
