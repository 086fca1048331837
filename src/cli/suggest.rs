//! What a user may have meant by a command line that cannot be parsed, or that will surprise them.

use std::ffi::OsStr;
use std::path::Path;

use clap::CommandFactory;

use super::args::Cli;
use crate::error::Error;

/// Words that other tools have for our commands.
#[rustfmt::skip]
const OTHER_NAMES: [(&str, &str); 7] = [
    ("interpret", "sim"), ("interp", "sim"), ("exec", "run"), ("execute", "run"),
    ("lint", "check"), ("bench", "perf"), ("compare", "equiv"),
];
const WORDS_FOR_COMPILING: [&str; 5] = ["compile", "build", "opt", "optimize", "optimise"];
const MAX_SLIPS: usize = 2;
pub const ILOC_EXTENSIONS: [&str; 3] = ["i", "il", "iloc"];

/// For a first argument that is neither a command nor a file.
pub fn unknown_command(first: &OsStr) -> Option<Error> {
    let word = first.to_str().filter(|word| word.chars().all(char::is_alphabetic))?;
    let grammar = Cli::command();
    let commands: Vec<&str> = grammar.get_subcommands().map(clap::Command::get_name).collect();
    if commands.contains(&word) || word == "help" || Path::new(word).is_file() {
        return None;
    }
    let typed = word.to_lowercase();
    let hint = if WORDS_FOR_COMPILING.contains(&typed.as_str()) {
        "to compile, name just the file: `ilocc FILE`, with `--emit iloc` for ILOC".to_owned()
    } else {
        format!("did you mean `{}`?", closest_command(&typed, &commands)?)
    };
    Some(Error::usage(format!("there is no command `{word}`; {hint}")))
}

fn closest_command<'a>(typed: &str, commands: &[&'a str]) -> Option<&'a str> {
    if let Some(&(_, ours)) = OTHER_NAMES.iter().find(|&&(theirs, _)| theirs == typed) {
        return Some(ours);
    }
    let slips = |command: &str| {
        let shares_start =
            typed.starts_with(command) || typed.len() > 1 && command.starts_with(typed);
        if shares_start { 0 } else { strsim::osa_distance(typed, command) }
    };
    let closest = commands.iter().copied().min_by_key(|command| slips(command))?;
    (slips(closest) <= MAX_SLIPS).then_some(closest)
}

/// For an executable whose name suggests another format.
pub fn misnamed_executable(output: &Path) -> Option<String> {
    let (format, flag) = match output.extension()?.to_str()?.to_lowercase().as_str() {
        extension if ILOC_EXTENSIONS.contains(&extension) => ("ILOC", "--emit iloc"),
        "s" | "asm" => ("assembly", "-S"),
        "o" => ("an object", "-c"),
        "c" => ("C", "--emit c"),
        "dot" => ("a graph", "--emit dot"),
        _ => return None,
    };
    let name = super::files::display_name(output);
    Some(format!("{name} is written as an executable; for {format}, add `{flag}`"))
}
