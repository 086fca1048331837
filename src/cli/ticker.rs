//! A line on a terminal that shows how long work is going, and is wiped at the end.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::system::signals;

/// Work that is done sooner shows nothing.
const INTERVAL: Duration = Duration::from_millis(500);

/// How much of the line is in use.
static WIDTH: Mutex<usize> = Mutex::new(0);

/// It has a thread of its own, so that its clock goes on while one step takes long.
pub struct Ticker {
    status: Arc<Mutex<String>>,
    /// Only on a terminal. Dropping the sender stops it.
    painter: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Ticker {
    pub fn new() -> Self {
        let status = Arc::new(Mutex::new("working".to_owned()));
        let mut painter = None;
        if io::stderr().is_terminal() {
            let (stop, stopped) = mpsc::channel();
            let shown = status.clone();
            let spawned = thread::Builder::new().spawn(move || paint(&shown, &stopped));
            painter = spawned.ok().map(|thread| (stop, thread));
        }
        Self { status, painter }
    }

    pub fn show(&self, text: impl Display) {
        if self.painter.is_some() {
            *lock(&self.status) = text.to_string();
        }
    }
}

impl Drop for Ticker {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.painter.take() {
            drop(stop);
            _ = thread.join();
            drop(wipe());
        }
    }
}

fn paint(status: &Mutex<String>, stopped: &Receiver<()>) {
    signals::leave_to_main_thread();
    let start = Instant::now();
    while stopped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
        let line = format!("{} s: {}", start.elapsed().as_secs(), lock(status));
        let mut width = lock(&WIDTH);
        *width = line.len().max(*width);
        _ = write!(io::stderr(), "\r{line:<0$}", *width);
    }
}

/// Makes way for a message. Nothing is painted until the result is dropped.
pub fn wipe() -> MutexGuard<'static, usize> {
    let mut width = lock(&WIDTH);
    if *width > 0 {
        _ = write!(io::stderr(), "\r{}\r", " ".repeat(*width));
        *width = 0;
    }
    width
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
