//! The sizes at which an algorithm takes another path: it backs off, gives up a fact, or splits
//! its work.
//!
//! Only a large program reaches such a path, and large programs make poor tests. So the random
//! tests shrink a different few of the thresholds for each compilation. Any value from 1 up must
//! give a right program.

use std::cell::Cell;
use std::hash::BuildHasher;
use std::panic::Location;

use rustc_hash::FxBuildHasher;

/// Were all shrunk at once, most passes would back off before the later paths had any work.
const ONE_SHRINKS_IN: u8 = 4;

thread_local! {
    /// It belongs to a compilation, but passing it down would add a parameter to every analysis.
    static SEED: Cell<Option<u64>> = const { Cell::new(None) };
}

#[derive(Clone, Copy)]
pub struct Threshold {
    value: usize,
    /// Where it is declared, which tells it from the others.
    place: &'static Location<'static>,
}

impl Threshold {
    #[track_caller]
    pub const fn new(value: usize) -> Self {
        Self { value, place: Location::caller() }
    }

    #[inline]
    pub fn get(self) -> usize {
        SEED.get().map_or(self.value, |seed| self.shrunk(seed))
    }

    /// Mostly a handful, and now and then up to a few hundred.
    #[cold]
    fn shrunk(self, seed: u64) -> usize {
        let key = (seed, self.place.file(), self.place.line());
        let mut rng = fastrand::Rng::with_seed(FxBuildHasher.hash_one(key));
        if rng.u8(..ONE_SHRINKS_IN) > 0 {
            return self.value;
        }
        let most = [2, 4, 16, 256][usize::from(rng.u8(..4))];
        usize::from(rng.u16(1..=most)).min(self.value)
    }
}

/// The seed of this thread's compilation, to hand on to another thread.
pub fn seed() -> Option<u64> {
    SEED.get()
}

/// Does some work with the thresholds that a seed gives, or with their real values.
pub fn with_seed<R>(seed: Option<u64>, work: impl FnOnce() -> R) -> R {
    /// It puts the old seed back even if the work panics.
    struct Restore(Option<u64>);
    impl Drop for Restore {
        fn drop(&mut self) {
            SEED.set(self.0);
        }
    }
    let _restore = Restore(SEED.replace(seed));
    work()
}
