//! `-i`, `-c` and `-d`: what a run starts with. They repeat, and their order matters.

use std::path::PathBuf;

use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, value_parser};

use crate::iloc::parse_constant;
use crate::interp::Preload;

pub struct RunArgs {
    pub preloads: Vec<Preload>,
    pub input: Option<PathBuf>,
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
        ];
        command.args(args.map(|arg| arg.help_heading("The run")))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for RunArgs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut found = Vec::new();
        for id in ["words", "chars"] {
            let mut positions = matches.indices_of(id).into_iter().flatten();
            for values in matches.get_occurrences::<String>(id).into_iter().flatten() {
                let values: Vec<&String> = values.collect();
                let preload = preload(id == "words", &values)
                    .map_err(|problem| clap::Error::raw(ErrorKind::ValueValidation, problem))?;
                found.push((positions.nth(values.len() - 1), preload));
            }
        }
        found.sort_by_key(|(position, _)| *position);
        Ok(Self {
            preloads: found.into_iter().map(|(_, preload)| preload).collect(),
            input: matches.get_one("input").cloned(),
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|parsed| *self = parsed)
    }
}

fn preload(are_words: bool, values: &[&String]) -> Result<Preload, String> {
    let number =
        |text: &&String| parse_constant(text).map_err(|problem| format!("`{text}` {problem}"));
    let character = |text: &&String| match text.as_bytes() {
        &[byte] => Ok(byte),
        _ => Err(format!("`{text}` is not one character")),
    };
    let (address, items) = (number(&values[0])?, values[1..].iter());
    Ok(match are_words {
        true => Preload::Words(address, items.map(number).collect::<Result<_, _>>()?),
        false => Preload::Bytes(address, items.map(character).collect::<Result<_, _>>()?),
    })
}
