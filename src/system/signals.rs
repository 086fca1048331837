//! Holds back the signals that end a process, for the moment in which a temporary file has a name.

#[cfg(unix)]
use nix::sys::signal::{SigSet, SigmaskHow, Signal};

#[cfg(unix)]
fn fatal_signals() -> SigSet {
    use Signal::*;
    SigSet::from_iter([SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGALRM, SIGXCPU, SIGXFSZ])
}

/// A signal that comes during `work` takes effect after it.
pub fn postponed<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(unix)]
    let before = fatal_signals().thread_swap_mask(SigmaskHow::SIG_BLOCK);
    let result = work();
    #[cfg(unix)]
    if let Ok(mask) = before {
        _ = mask.thread_set_mask();
    }
    result
}

/// A signal goes to any thread that will take it, so each lasting helper thread calls this first.
pub fn leave_to_main_thread() {
    #[cfg(unix)]
    let _ = fatal_signals().thread_block();
}
