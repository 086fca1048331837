//! What a run is given.

use std::io::{Read, Write};

use crate::iloc::{MemoryMap, Timing, parse_constant};

/// Memory that a run sets before it starts: the `-i` and `-c` arguments.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preload {
    /// Words, from this address up.
    Words(i32, Vec<i32>),
    /// Bytes, from this address up.
    Bytes(i32, Vec<u8>),
}

impl Preload {
    /// One `-i` or `-c`: an address, and what goes there.
    pub(crate) fn parse(are_words: bool, values: &[&String]) -> Result<Self, String> {
        let number =
            |text: &&String| parse_constant(text).map_err(|problem| format!("`{text}` {problem}"));
        let character = |text: &&String| match text.as_bytes() {
            &[byte] => Ok(byte),
            _ => Err(format!("`{text}` is not one character")),
        };
        let (address, items) = (number(&values[0])?, values[1..].iter());
        Ok(match are_words {
            true => Self::Words(address, items.map(number).collect::<Result<_, _>>()?),
            false => Self::Bytes(address, items.map(character).collect::<Result<_, _>>()?),
        })
    }

    /// Any number of them, each after its flag.
    pub(crate) fn parse_all(words: &[String]) -> Result<Vec<Self>, String> {
        let mut preloads = Vec::new();
        for list in words.chunk_by(|_, next| next != "-i" && next != "-c") {
            let (flag, values) = (list[0].as_str(), Vec::from_iter(&list[1..]));
            if !["-i", "-c"].contains(&flag) || values.len() < 2 {
                return Err("expected `-i ADDRESS WORD...` or `-c ADDRESS CHAR...`".to_owned());
            }
            preloads.push(Self::parse(flag == "-i", &values)?);
        }
        Ok(preloads)
    }
}

pub struct Run<'a> {
    pub memory: &'a MemoryMap,
    /// Absent if the dialect has no cycles.
    pub timing: Option<&'a Timing>,
    pub preloads: &'a [Preload],
    /// The run stops soon after this many operations.
    pub fuel: u64,
    pub input: &'a mut dyn Read,
    pub output: &'a mut dyn Write,
    /// If not, a write that fails does so at the operation that made it.
    pub is_buffered: bool,
}
