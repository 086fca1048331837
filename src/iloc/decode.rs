//! Turns a file into bytes with `\n` line ends. A byte-order mark is honoured, and any other bytes
//! pass through.

use std::io::Read;
use std::sync::OnceLock;

use encoding_rs_io::DecodeReaderBytesBuilder;

/// A decoded source file. It need not be UTF-8: comments and strings may hold any bytes.
#[derive(Clone, Debug)]
pub struct Source {
    pub name: String,
    pub text: Vec<u8>,
    line_starts: OnceLock<Vec<usize>>,
}

impl Source {
    pub fn new(name: &str, bytes: &[u8]) -> Self {
        let text = unix_line_ends(&Self::decode(bytes));
        Self { name: name.to_owned(), text, line_starts: OnceLock::new() }
    }

    /// The text of a file, with its line ends as they are.
    pub(crate) fn decode(bytes: &[u8]) -> Vec<u8> {
        let mut decoder = DecodeReaderBytesBuilder::new();
        let mut text = Vec::with_capacity(bytes.len());
        let read = decoder.utf8_passthru(true).strip_bom(true).build(bytes).read_to_end(&mut text);
        read.expect("bytes in memory can be read");
        text
    }

    /// The line with this number, without its end. Empty if there is none.
    pub fn line(&self, number: u32) -> &[u8] {
        let starts = self.line_starts();
        match (number as usize).checked_sub(1).and_then(|index| starts.get(index..index + 2)) {
            Some(&[start, next]) => &self.text[start..next - 1],
            _ => &[],
        }
    }

    pub fn line_count(&self) -> u32 {
        self.line_starts().len() as u32 - 1
    }

    fn line_starts(&self) -> &[usize] {
        self.line_starts.get_or_init(|| {
            let ends = self.text.iter().enumerate().filter(|&(_, &byte)| byte == b'\n');
            std::iter::once(0).chain(ends.map(|(at, _)| at + 1)).collect()
        })
    }
}

fn unix_line_ends(bytes: &[u8]) -> Vec<u8> {
    // DOS editors close a file with Ctrl-Z.
    let bytes = bytes.strip_suffix(&[0x1A]).unwrap_or(bytes);
    let mut text = Vec::with_capacity(bytes.len() + 1);
    for (index, piece) in bytes.split(|&byte| byte == b'\r').enumerate() {
        if index > 0 && !piece.starts_with(b"\n") {
            text.push(b'\n');
        }
        text.extend_from_slice(piece);
    }
    if !text.ends_with(b"\n") {
        text.push(b'\n');
    }
    text
}
