//! ilocc as a WebAssembly module. `web/src/module.ts` is the other side of these calls.
//!
//! Rust has no safe way to import or export a function, so those two are all the `unsafe` there is.

#![cfg(target_family = "wasm")]

use std::io::{self, Write};

#[repr(u32)]
enum Channel {
    Reply,
    Output,
    Progress,
    Panic,
}

#[link(wasm_import_module = "host")]
unsafe extern "C" {
    /// Copies the request to `to`, which must have room for it.
    fn receive(to: *mut u8);
    /// Only reads.
    safe fn send(channel: Channel, from: *const u8, length: usize);
}

/// Answers one request, of `length` bytes.
#[unsafe(no_mangle)]
extern "C" fn serve(length: usize) {
    // A panic cannot be caught here, so this is the last that the host hears.
    std::panic::set_hook(Box::new(|panic| tell(Channel::Panic, panic.to_string().as_bytes())));
    let mut request = vec![0; length];
    // SAFETY: the host has just said how long the request is.
    unsafe { receive(request.as_mut_ptr()) };
    let mut progress = |step: &str| tell(Channel::Progress, step.as_bytes());
    tell(Channel::Reply, ilocc::answer_playground(&request, &mut Output, &mut progress).as_bytes());
}

fn tell(channel: Channel, bytes: &[u8]) {
    send(channel, bytes.as_ptr(), bytes.len());
}

struct Output;

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        tell(Channel::Output, bytes);
        Ok(bytes.len())
    }

    /// A worker's timers do not fire during a run, so this is its chance to pass on what it holds.
    fn flush(&mut self) -> io::Result<()> {
        tell(Channel::Output, &[]);
        Ok(())
    }
}
