//! Refuses an output that would replace someone's work. Each command asks before it starts.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use same_file::Handle;

use super::destination::{Destination, identity, is_standard};
use super::files::{cannot_write, display_name};
use super::suggest::ILOC_EXTENSIONS;
use crate::error::{Error, attempt};
use crate::iloc::{self, Opcode, Source};
use crate::options::Format;

/// What a file holds is judged from this much of it.
const SAMPLE_BYTES: u64 = 64 << 10;
const INPUT_EXTENSIONS: [&str; 2] = ["in", "input"];
/// Machine code under one of these names is surely a slip.
const TEXT_EXTENSIONS: [&str; 9] = ["s", "asm", "c", "h", "txt", "md", "dat", "args", "html"];

/// How each of ilocc's outputs starts, and something that comes later in it. Emitted ILOC is
/// missing, because only its layout tells it from other ILOC.
const SIGNATURES: [(&str, &str); 8] = [
    ("\x7fELF", ""),
    ("\t.", "\n\n\t.type "),
    ("/* Made by ilocc.", ""),
    ("procedure ", ")\n"),
    ("; ", "\nfunction u0:"),
    ("digraph program {", ""),
    ("<!doctype html>", "<title>ilocc explain"),
    ("ilocc profile ", ""),
];

/// What is about to be written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Iloc,
    MachineCode,
    /// A part of a counterexample.
    ProgramInput,
    OtherText,
}

impl From<Format> for Content {
    fn from(format: Format) -> Self {
        match format {
            Format::Iloc => Self::Iloc,
            Format::Executable | Format::Object => Self::MachineCode,
            _ => Self::OtherText,
        }
    }
}

/// Refuses an output that is read-only, that is standard input or one of the `inputs` under any
/// name, or that holds work of another kind than `content`.
pub fn check<'a>(
    output: &Path,
    content: Content,
    inputs: impl IntoIterator<Item = &'a Path>,
) -> Result<(), Error> {
    if is_standard(output) {
        return Ok(());
    }
    if let Some(written) = identity(output) {
        for input in inputs.into_iter().chain([Path::new("-")]) {
            let read = if is_standard(input) { Handle::stdin().ok() } else { identity(input) };
            if read.as_ref() == Some(&written) {
                return Err(Error::usage(format!(
                    "the output would overwrite the input {}; choose another name",
                    display_name(input)
                )));
            }
        }
    }
    let Some(old) = Existing::at(output)? else { return Ok(()) };
    let is_iloc = old.has_extension(&ILOC_EXTENSIONS) || old.holds_iloc();
    if is_iloc && content != Content::Iloc {
        Err(refusal(output, "holds ILOC"))
    } else if is_iloc && !iloc::looks_printed(&old.text()) {
        Err(refusal(output, "holds ILOC that ilocc did not write"))
    } else if content != Content::ProgramInput && old.is_program_input() {
        Err(refusal(output, "looks like a program's input"))
    } else if content == Content::MachineCode && old.has_extension(&TEXT_EXTENSIONS) {
        Err(refusal(output, "holds text"))
    } else {
        Ok(())
    }
}

/// A name that ilocc has made up from the source's may replace only an earlier output.
pub fn check_default_name(output: &Path) -> Result<(), Error> {
    match Existing::at(output)? {
        Some(_) => Err(Error::usage(format!(
            "the output would overwrite {}, which ilocc did not write; name the output with `-o`",
            display_name(output)
        ))),
        None => Ok(()),
    }
}

/// A counterexample's files are written together, so one that stands alone is someone's own.
pub fn check_pair([first, second]: &[PathBuf; 2]) -> Result<(), Error> {
    for (file, other) in [(first, second), (second, first)] {
        if !other.exists() && Existing::at(file)?.is_some() {
            return Err(refusal(file, "is no part of an earlier counterexample"));
        }
    }
    Ok(())
}

/// `reason` completes "which ...".
fn refusal(output: &Path, reason: &str) -> Error {
    Error::usage(format!(
        "the output would overwrite {}, which {reason}; choose another name, or remove that file",
        display_name(output)
    ))
}

/// A file that an output would replace.
struct Existing {
    path: PathBuf,
    start: Source,
}

impl Existing {
    /// There is none if nothing would be replaced, or only an empty file or an earlier output.
    fn at(output: &Path) -> Result<Option<Self>, Error> {
        let failed = |error| cannot_write(output, &error);
        let Destination::File(path) = Destination::find(output).map_err(failed)? else {
            return Ok(None);
        };
        let mut bytes = Vec::new();
        if let Ok(file) = File::open(&path) {
            file.take(SAMPLE_BYTES).read_to_end(&mut bytes).map_err(failed)?;
        }
        // A sample ends with a whole line.
        if bytes.len() as u64 == SAMPLE_BYTES
            && let Some(last) = bytes.iter().rposition(|&byte| byte == b'\n')
        {
            bytes.truncate(last + 1);
        }
        let text = String::from_utf8_lossy(&bytes);
        let is_ours =
            SIGNATURES.iter().any(|(start, later)| text.starts_with(start) && text.contains(later));
        if bytes.is_empty() || is_ours {
            return Ok(None);
        }
        // ILOC in a wide encoding that ilocc cannot read is still someone's work.
        let mut start = Source::new("", &bytes);
        start.text.retain(|&byte| byte != 0);
        Ok(Some(Self { path, start }))
    }

    fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(&self.start.text)
    }

    fn has_extension(&self, extensions: &[&str]) -> bool {
        let Some(found) = self.path.extension() else { return false };
        extensions.iter().any(|extension| found.eq_ignore_ascii_case(extension))
    }

    /// A program with mistakes in it counts too.
    fn holds_iloc(&self) -> bool {
        let parse = || Ok(iloc::parse(&self.start, &iloc::Settings::default()));
        self.text().lines().any(is_operation_with_arrow)
            || matches!(
                attempt("the parser", "", parse),
                Ok(Ok(listing)) if listing.operations().next().is_some()
            )
    }

    /// Most programs read only numbers.
    fn is_program_input(&self) -> bool {
        let text = self.text();
        let is_number = |word: &str| word.parse::<f64>().is_ok();
        self.has_extension(&INPUT_EXTENSIONS)
            || !text.trim().is_empty() && text.split_whitespace().all(is_number)
    }
}

/// Whether the line is like `top: add r1, r2 => r3`.
fn is_operation_with_arrow(line: &str) -> bool {
    let mut words = line.split([' ', '\t', '[']).filter(|word| !word.is_empty());
    let Some(first) = words.find(|word| !word.ends_with(':')) else { return false };
    ["=>", "->", "⇒", "→"].iter().any(|arrow| line.contains(arrow)) && Opcode::is_named(first, true)
}
