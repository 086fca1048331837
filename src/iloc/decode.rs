//! Turns a file, however it was saved, into bytes with UTF-8 punctuation and `\n` line ends.

use std::sync::OnceLock;

/// A decoded source file. It need not be UTF-8: comments and strings may hold any bytes.
#[derive(Clone, Debug)]
pub struct Source {
    pub name: String,
    pub text: Vec<u8>,
    line_starts: OnceLock<Vec<usize>>,
}

impl Source {
    pub fn new(name: &str, bytes: &[u8]) -> Self {
        let text = match bytes {
            [0xEF, 0xBB, 0xBF, rest @ ..] => unix_line_ends(rest),
            [0xFF, 0xFE, 0, 0, rest @ ..] => from_utf32(rest, u32::from_le_bytes),
            [0, 0, 0xFE, 0xFF, rest @ ..] => from_utf32(rest, u32::from_be_bytes),
            [0xFF, 0xFE, rest @ ..] => from_utf16(rest, u16::from_le_bytes),
            [0xFE, 0xFF, rest @ ..] => from_utf16(rest, u16::from_be_bytes),
            [1..=127, 0, 1..=127, 0, ..] => from_utf16(bytes, u16::from_le_bytes),
            [0, 1..=127, 0, 1..=127, ..] => from_utf16(bytes, u16::from_be_bytes),
            _ => unix_line_ends(bytes),
        };
        Self { name: name.to_owned(), text, line_starts: OnceLock::new() }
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

// In both wide encodings, a unit cut short by the end of the file becomes U+FFFD and is reported.
fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Vec<u8> {
    let units: Vec<u16> =
        bytes.chunks(2).map(|pair| pair.try_into().map_or(0xFFFD, unit)).collect();
    unix_line_ends(String::from_utf16_lossy(&units).as_bytes())
}

fn from_utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Vec<u8> {
    let decode = |quad: &[u8]| char::from_u32(unit(quad.try_into().ok()?));
    let text: String = bytes.chunks(4).map(|quad| decode(quad).unwrap_or('\u{FFFD}')).collect();
    unix_line_ends(text.as_bytes())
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
