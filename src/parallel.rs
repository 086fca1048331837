//! Work on many procedures at once. The results come back in order, so nothing depends on how many
//! threads there are.

use std::cmp::Reverse;
use std::sync::LazyLock;

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::system::signals;
use crate::threshold;

/// A program with fewer registers than this is done sooner on one thread.
const MIN_SIZE: usize = 2000;
/// The same as a main thread's.
const STACK_BYTES: usize = 8 << 20;

/// One thread for each core, or as many as `RAYON_NUM_THREADS` says. If the system refuses them,
/// the caller's thread does all the work.
static POOL: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
    let builder = ThreadPoolBuilder::new().stack_size(STACK_BYTES);
    let pool = builder.start_handler(|_| signals::leave_to_main_thread()).build().ok()?;
    (pool.current_num_threads() > 1).then_some(pool)
});

#[derive(Clone, Copy)]
pub struct Workers {
    are_worthwhile: bool,
}

impl Workers {
    pub fn for_size(size: usize) -> Self {
        Self { are_worthwhile: size >= MIN_SIZE }
    }

    /// The largest items start first, so that none is left to run alone at the end.
    pub fn map<T: Send, R: Send>(
        self,
        items: Vec<T>,
        size: impl Fn(&T) -> usize,
        work: impl Fn(T) -> R + Sync,
    ) -> Vec<R> {
        let Some(pool) = (self.are_worthwhile && items.len() > 1).then(|| POOL.as_ref()).flatten()
        else {
            return items.into_iter().map(work).collect();
        };
        let mut queue: Vec<(usize, T)> = items.into_iter().enumerate().collect();
        queue.sort_by_cached_key(|(_, item)| Reverse(size(item)));
        let seed = threshold::seed();
        let work = |item| threshold::with_seed(seed, || work(item));
        let numbered = queue.into_iter().par_bridge().map(|(index, item)| (index, work(item)));
        let mut results: Vec<(usize, R)> = pool.install(|| numbered.collect());
        results.sort_unstable_by_key(|(index, _)| *index);
        results.into_iter().map(|(_, result)| result).collect()
    }
}
