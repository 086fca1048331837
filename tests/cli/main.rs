//! The `ilocc` command and the programs that it writes, as users meet them.

mod back_ends;
#[path = "../common/mod.rs"]
mod common;
mod compiling;
mod cores;
mod course;
mod defaults;
mod diagnostics;
mod dialects;
mod equiv;
mod explain;
mod extensions;
mod fragments;
mod habits;
mod limits;
mod overwriting;
mod portable_c;
mod readme;
mod running;
mod stopping;
mod tools;

use std::process::Command;

use common::*;

/// A folder that holds the examples.
fn with_examples() -> Scratch {
    let scratch = Scratch::new();
    for file in files("examples", "iloc") {
        scratch.write(file.file_name().unwrap().to_str().unwrap(), std::fs::read(&file).unwrap());
    }
    scratch
}

/// The status, standard output and standard error.
fn outcome(command: &mut Command, input: &str) -> (i32, String, String) {
    let output = run(command, input.as_bytes());
    (output.status.code().unwrap_or(-1), text(&output.stdout), text(&output.stderr))
}

#[track_caller]
fn refuses(command: &mut Command, status: i32, words: &str) {
    let (found, _, error) = outcome(command, "");
    assert!(found == status && error.contains(words), "{command:?} gave {found}: {error}");
}

/// A shell in the folder, with `ilocc` on its path.
fn shell(scratch: &Scratch, script: &str) -> Command {
    let folder = std::path::Path::new(ILOCC).parent().unwrap().display();
    let mut command = Command::new("bash");
    command.args(["-o", "pipefail", "-c", script]).current_dir(scratch.path(""));
    // A dumb terminal is shown no progress.
    command.env("TERM", "xterm");
    command.env("PATH", format!("{folder}:{}", std::env::var("PATH").unwrap()));
    command
}

/// What ilocc prints for a source on its standard input. It must succeed, and say nothing else.
fn output_of(arguments: &str, source: &str) -> String {
    let (status, output, error) = outcome(&mut Scratch::new().ilocc(arguments), source);
    assert_eq!((status, &*error), (0, ""), "{arguments}");
    output
}
