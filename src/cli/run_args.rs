//! The program to run, and what it starts with. `-i` and `-c` repeat, their order matters, and
//! the file may come after the last one's values, as the course simulators have it.

use std::path::PathBuf;

use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, ValueHint, value_parser};

use super::files;
use crate::interp::Preload;

pub struct RunArgs {
    pub file: PathBuf,
    pub preloads: Vec<Preload>,
    pub input: Option<PathBuf>,
    pub uses_header: bool,
}

/// One `-i` or `-c`.
struct List<'a> {
    /// Where it ends on the command line.
    position: Option<usize>,
    are_words: bool,
    values: Vec<&'a String>,
}

impl Args for RunArgs {
    fn augment_args(command: Command) -> Command {
        let list = |id, short, item| {
            Arg::new(id)
                .short(short)
                .value_names(["ADDRESS", item])
                .num_args(2..)
                .allow_negative_numbers(true)
                .action(ArgAction::Append)
        };
        let input =
            Arg::new("input").short('d').value_name("FILE").value_parser(value_parser!(PathBuf));
        let args = [
            list("words", 'i', "WORD").help("Set words in memory"),
            list("chars", 'c', "CHAR").help("Set characters in memory"),
            input.help("Read the program's input from a file"),
            Arg::new("header").long("header").action(ArgAction::SetTrue).help(
                "Set memory as the file's //SIM INPUT: line says, and check its //OUTPUT: line",
            ),
        ];
        let file = Arg::new("file").value_name("FILE").value_parser(value_parser!(PathBuf));
        let command = command.arg(file.value_hint(ValueHint::FilePath).help("The ILOC program"));
        command.args(args.map(|arg| arg.help_heading("The run")))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for RunArgs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut lists = lists(matches);
        // Only `sim` has a default, which is standard input.
        let file = match matches.value_source("file") {
            Some(ValueSource::CommandLine) => matches.get_one("file").cloned(),
            _ => lists.iter_mut().rev().find_map(List::take_file).or_else(|| {
                matches.get_one("file").filter(|_| files::is_redirected_input()).cloned()
            }),
        };
        let missing =
            || clap::Error::raw(ErrorKind::MissingRequiredArgument, "name the ILOC <FILE>");
        let preloads = lists.iter().map(|list| Preload::parse(list.are_words, &list.values));
        Ok(Self {
            file: file.ok_or_else(missing)?,
            preloads: preloads
                .collect::<Result<_, _>>()
                .map_err(|problem| clap::Error::raw(ErrorKind::ValueValidation, problem))?,
            input: matches.get_one("input").cloned(),
            uses_header: matches.get_flag("header"),
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|parsed| *self = parsed)
    }
}

fn lists(matches: &ArgMatches) -> Vec<List<'_>> {
    let mut lists = Vec::new();
    for id in ["words", "chars"] {
        let mut positions = matches.indices_of(id).into_iter().flatten();
        for values in matches.get_occurrences::<String>(id).into_iter().flatten() {
            let values: Vec<&String> = values.collect();
            let position = positions.nth(values.len() - 1);
            lists.push(List { position, are_words: id == "words", values });
        }
    }
    lists.sort_by_key(|list| list.position);
    lists
}

impl List<'_> {
    /// Takes off a last value that can be no word or character, and so must be the program.
    fn take_file(&mut self) -> Option<PathBuf> {
        let [address, _, .., last] = self.values[..] else { return None };
        let is_value = Preload::parse(self.are_words, &[address, last]).is_ok();
        if is_value { None } else { self.values.pop().map(PathBuf::from) }
    }
}
