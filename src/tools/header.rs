//! `--header`: the `//SIM INPUT:` and `//OUTPUT:` lines that start a COMP 412 block.

use std::io::{self, Write};

use crate::error::{Error, ErrorKind};
use crate::iloc::Source;
use crate::interp::Preload;

const INPUT: &str = "SIM INPUT:";
const OUTPUT: &str = "OUTPUT:";

/// A comment that starts with a key.
struct Line {
    number: u32,
    words: Vec<String>,
}

fn find(source: &Source, key: &str) -> Option<Line> {
    for (line, number) in source.text.split(|&byte| byte == b'\n').zip(1..) {
        let comment = line.trim_ascii_start().strip_prefix(b"//").map(<[u8]>::trim_ascii_start);
        if let Some(rest) = comment.and_then(|comment| comment.strip_prefix(key.as_bytes())) {
            return Some(Line { number, words: words_of(rest) });
        }
    }
    None
}

fn words_of(bytes: &[u8]) -> Vec<String> {
    let text = String::from_utf8_lossy(bytes);
    text.split_whitespace().map(|word| word.replace(char::is_control, "?")).collect()
}

/// For a run that was given no input.
pub fn hint(source: &Source) -> Option<String> {
    let Line { number, .. } = find(source, INPUT).filter(|line| !line.words.is_empty())?;
    let name = &source.name;
    Some(format!(
        "{name}:{number} gives an input, which this run does not use; `--header` takes it"
    ))
}

pub fn preloads(source: &Source) -> Result<Vec<Preload>, Error> {
    let Some(Line { number, words }) = find(source, INPUT) else {
        if find(source, OUTPUT).is_some() {
            return Ok(Vec::new());
        }
        let message = format!("{} has no `//{INPUT}` or `//{OUTPUT}` line", source.name);
        return Err(Error::new(ErrorKind::Invalid, message));
    };
    Preload::parse_all(&words)
        .map_err(|problem| Error::at_line(ErrorKind::Invalid, &source.name, number, problem))
}

/// Compares what a run printed with the `//OUTPUT:` line, word by word.
pub fn check(source: &Source, printed: &[u8]) -> Result<(), Error> {
    let Some(Line { number: line, words: expected }) = find(source, OUTPUT) else { return Ok(()) };
    let printed = words_of(printed);
    let agreed = printed.iter().zip(&expected).take_while(|(ours, theirs)| ours == theirs).count();
    let number = agreed + 1;
    let problem = match (printed.get(agreed), expected.get(agreed)) {
        (None, None) => return Ok(()),
        (Some(found), Some(wanted)) => format!("value {number} is {found}, and should be {wanted}"),
        (None, Some(wanted)) => format!("value {number} is missing, and should be {wanted}"),
        (Some(found), None) => format!("value {number}, {found}, is one too many"),
    };
    let message = format!("the output differs from the `//{OUTPUT}` line: {problem}");
    Err(Error::at_line(ErrorKind::Invalid, &source.name, line, message))
}

/// Passes output on, and keeps the start of it to check.
pub struct Recorder<W> {
    pub sink: W,
    pub kept: Vec<u8>,
    /// How much more to keep.
    pub room: usize,
}

impl<W: Write> Write for Recorder<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.sink.write(bytes)?;
        let kept = written.min(self.room);
        self.kept.extend(&bytes[..kept]);
        self.room -= kept;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}
