//! Signals and closed pipes stop all of the work, and leave nothing behind.

use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::*;

const SIGNALS: [Signal; 4] = [Signal::SIGHUP, Signal::SIGINT, Signal::SIGTERM, Signal::SIGKILL];

/// Starts a command whose temporary folder is `tmp`. Whatever started the tests may have left
/// some signals ignored, so `env` resets them.
fn start(scratch: &Scratch, command: &str) -> Child {
    fs::create_dir_all(scratch.path("tmp")).unwrap();
    let script = format!("TMPDIR=$PWD/tmp PATH=$PWD:$PATH exec env --default-signal {command}");
    shell(scratch, &script).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap()
}

fn send(signal: Signal, child: &Child) {
    kill(Pid::from_raw(child.id() as i32), signal).unwrap();
}

/// Once the command prints `first_line`, this sends the signal to ilocc alone. Every process that
/// ilocc starts holds the pipe of that output open, so the pipe ends only when they all have.
fn assert_all_ends(scratch: &Scratch, command: &str, first_line: &str, signal: Signal) {
    let mut ilocc = start(scratch, &format!("ilocc {command} 9>&1"));
    // While this is open, a program waits for its input.
    let _input = ilocc.stdin.take();
    let mut lines = BufReader::new(ilocc.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.next().as_deref(), Some(first_line), "{command}");
    send(signal, &ilocc);
    assert_eq!(ilocc.wait().unwrap().signal(), Some(signal as i32), "{command}");
    assert_eq!(lines.next(), None, "{command}, after {signal}");
    assert_eq!(fs::read_dir(scratch.path("tmp")).unwrap().count(), 0);
}

#[test]
fn a_signal_ends_the_program_that_is_being_run() {
    let scratch = Scratch::new();
    scratch.write("p.iloc", "write r1 \n read => r1 \n write r1");
    for target in TARGETS {
        for signal in SIGNALS {
            let command = format!("run p.iloc --target {}", name_of(target));
            assert_all_ends(&scratch, &command, "0", signal);
        }
    }
}

#[test]
fn a_signal_ends_the_solver_and_the_emulator_and_all_that_they_started() {
    let scratch = with_examples();
    let reads = "// dialect: rutgers \n read => r1 \n read => r2";
    scratch.write("a", format!("{reads} \n xor r1, r2 => r3 \n write r3"));
    let same = "or r1, r2 => r3 \n and r1, r2 => r4 \n sub r3, r4 => r3";
    scratch.write("b", format!("{reads} \n {same} \n write r3"));
    scratch.write("block", "//SIM INPUT:\n//OUTPUT: 0\noutput 0");
    // Each tool starts a child of its own, which says so if it survives.
    let tool = "#!/bin/sh
        [ \"$1\" = --version ] || (echo started; sleep 100; echo survived) >&9
        exit";
    for name in ["z3", "qemu-riscv64"] {
        fs::set_permissions(scratch.write(name, tool), Permissions::from_mode(0o755)).unwrap();
    }
    for command in [
        "equiv a b --timeout 1000",
        "primes.iloc --validate=1000 -o out",
        "run block --header --target riscv64",
        "perf block",
        "perf block --hot --target riscv64",
        "tune block --objective size --target riscv64",
    ] {
        for signal in SIGNALS {
            assert_all_ends(&scratch, command, "started", signal);
        }
    }
}

#[test]
fn a_signal_that_was_ignored_stays_ignored() {
    let scratch = Scratch::new();
    scratch.write("p.iloc", "write r1 \n read => r1 \n write r1");
    for way in ["sim", "run"] {
        let mut ilocc = start(&scratch, &format!("--ignore-signal=HUP ilocc {way} p.iloc"));
        let mut lines = BufReader::new(ilocc.stdout.take().unwrap()).lines().map(Result::unwrap);
        assert_eq!(lines.next().unwrap(), "0");
        send(Signal::SIGHUP, &ilocc);
        ilocc.stdin.take().unwrap().write_all(b"5\n").unwrap();
        assert_eq!(lines.next().unwrap(), "5");
        assert!(ilocc.wait().unwrap().success());
    }
}

#[test]
fn a_signal_in_the_middle_of_a_write_leaves_no_draft() {
    let scratch = Scratch::new();
    scratch.write("p.iloc", "write r1");
    scratch.write("out", "precious");
    // The write that passes this limit raises the signal.
    let mut limited = shell(&scratch, "ulimit -c 0 -f 1; exec ilocc p.iloc -o out");
    assert_eq!(run(&mut limited, b"").status.signal(), Some(Signal::SIGXFSZ as i32));
    assert_eq!(scratch.read("out"), "precious");
    assert_eq!(fs::read_dir(scratch.path("")).unwrap().count(), 2);
}

#[test]
fn a_trace_that_cannot_be_written_stops_the_run() {
    let scratch = Scratch::new();
    scratch.write("endless", "top: br -> top \n write r1");
    scratch.write("short", "write r1");
    // The limit is a backstop, and reaching it gives status 1.
    let trace = "ilocc sim endless --trace --max-operations 10000000";
    for (streams, status) in [("2>&1", 0), ("2>&1 > /dev/null", 0), ("2>&1 > cut-short", 1)] {
        let piped = outcome(&mut shell(&scratch, &format!("{trace} {streams} | head -1")), "");
        assert_eq!((piped.0, piped.1.trim()), (status, "1  br -> top"), "{streams}");
    }
    assert_eq!(outcome(&mut shell(&scratch, "ilocc sim short --trace 2> /dev/full"), "").0, 1);
}

#[test]
fn a_closed_pipe_is_no_success_if_it_loses_a_profile_or_a_check() {
    let scratch = Scratch::new();
    let long = "top: write r1 \n addI r1, 1 => r1 \n rshiftI r1, 18 => r2 \n cbr r2 -> end, top";
    scratch.write("p", format!("//SIM INPUT:\n//OUTPUT: 0\n{long} \n end: halt"));
    for (flags, words) in [
        ("sim --profile-out counts", "no profile was written"),
        ("sim --header", "not checked"),
        ("run --header", "one too many"),
    ] {
        refuses(&mut shell(&scratch, &format!("ilocc {flags} p | head -1")), 1, words);
    }
    succeed(&mut shell(&scratch, "ilocc sim p --trace 2> trace | head -1"));
}

#[test]
fn a_compilation_goes_on_when_its_messages_have_no_reader() {
    let scratch = with_examples();
    let script = "ilocc mandelbrot.iloc -O3 --print-after all -o out 2>&1 | head -1; test -x out";
    assert!(succeed(&mut shell(&scratch, script)).starts_with("// after"));
}
