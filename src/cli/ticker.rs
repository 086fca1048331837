//! A line on a terminal that shows how long work is going, and is wiped at the end.

use std::fmt::Display;
use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};

use crate::system::signals;

/// Standard error, which shows nothing unless it is a terminal.
static TERMINAL: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

pub struct Ticker(ProgressBar);

impl Ticker {
    pub fn new() -> Self {
        let bar = TERMINAL.add(ProgressBar::no_length()).with_finish(ProgressFinish::AndClear);
        if !bar.is_hidden() {
            let style = ProgressStyle::with_template("{elapsed}: {wide_msg}");
            bar.set_style(style.expect("the template is valid"));
            bar.set_message("working");
            // The thread that keeps the clock going inherits the mask, and so takes no signal.
            signals::postponed(|| bar.enable_steady_tick(Duration::from_millis(500)));
        }
        Self(bar)
    }

    pub fn show(&self, text: impl Display) {
        if !self.0.is_hidden() {
            self.0.set_message(text.to_string());
        }
    }
}

/// Wipes the line while a message is written.
pub fn make_way(write: impl FnOnce()) {
    TERMINAL.suspend(write);
}
