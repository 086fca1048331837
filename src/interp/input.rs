//! The interpreted program's standard input. `runtime/input.iloc` follows the same rules.

use std::io::{BufRead, BufReader, ErrorKind, Read};

use super::output::Output;
use super::stop::{Trouble, fault};
use crate::iloc::parse_constant;

#[derive(Clone, Copy, PartialEq)]
enum Encoding {
    Undecided,
    Bytes,
    Utf16 { big_endian: bool },
}

/// Every method takes the output, to flush it before a read that may block.
pub struct Input<'a> {
    source: BufReader<&'a mut dyn Read>,
    encoding: Encoding,
    after_return: bool,
    /// Whether anything may follow an integer, since the program could read that by itself.
    reads_characters: bool,
    /// Characters looked at but not taken; the last comes next.
    pushed_back: Vec<u8>,
}

impl<'a> Input<'a> {
    pub fn new(source: &'a mut dyn Read, reads_characters: bool) -> Self {
        Self {
            source: BufReader::new(source),
            encoding: Encoding::Undecided,
            after_return: false,
            reads_characters,
            pushed_back: Vec::new(),
        }
    }

    pub fn integer(&mut self, output: &mut Output) -> Result<i32, Trouble> {
        let mut text = self.sign(output)?;
        self.take_while(output, &mut text, |byte| byte.is_ascii_digit())?;
        self.refuse_nul()?;
        if !text.ends_with(|c: char| c.is_ascii_digit()) {
            return Err(fault("bad input: expected an integer"));
        }
        let value = parse_constant(&text)
            .map_err(|problem| fault(format!("bad input: a number {problem}")))?;
        if !self.reads_characters && self.pushed_back.last().is_some_and(|&next| next > b' ') {
            return Err(fault("bad input: an integer must end at white space"));
        }
        Ok(value)
    }

    pub fn float(&mut self, output: &mut Output) -> Result<f32, Trouble> {
        let mut text = self.sign(output)?;
        self.take_while(output, &mut text, |byte| byte > b' ')?;
        self.refuse_nul()?;
        text.parse().map_err(|_| fault("bad input: expected a float"))
    }

    /// A line with one integer on it, and perhaps blanks.
    pub fn lone_integer(&mut self, output: &mut Output) -> Result<i32, Trouble> {
        let line = self.line(output)?;
        let text = String::from_utf8_lossy(&line);
        let number = Some(text.trim_matches([' ', '\t'])).filter(|number| number.is_ascii());
        number
            .and_then(|number| parse_constant(number).ok())
            .ok_or_else(|| fault("bad input: expected a line with one integer"))
    }

    /// Without its end.
    pub fn line(&mut self, output: &mut Output) -> Result<Vec<u8>, Trouble> {
        let (mut line, mut next) = (Vec::new(), Some(self.required(output)?));
        while let Some(byte) = next.filter(|&byte| byte != b'\n') {
            line.push(byte);
            next = self.next(output)?;
        }
        Ok(line)
    }

    /// `cread` in `book`.
    pub fn character(&mut self, output: &mut Output) -> Result<u8, Trouble> {
        match self.required(output)? {
            b'\n' => self.required(output),
            byte => Ok(byte),
        }
    }

    /// `cread` in `framed`.
    pub fn first_of_line(&mut self, output: &mut Output) -> Result<u8, Trouble> {
        let first = self.required(output)?;
        let mut last = Some(first);
        while last.is_some_and(|byte| byte != b'\n') {
            last = self.next(output)?;
        }
        Ok(first)
    }

    pub fn drop_blank_rest(&mut self, output: &mut Output) -> Result<(), Trouble> {
        let mut first_blank = None;
        loop {
            match self.next(output)? {
                None | Some(b'\n') => return Ok(()),
                Some(blank @ (b' ' | b'\t')) => first_blank = first_blank.or(Some(blank)),
                // No later read can tell one blank from several.
                Some(other) => {
                    self.pushed_back.extend(std::iter::once(other).chain(first_blank));
                    return Ok(());
                }
            }
        }
    }

    /// Skips white space, and takes a sign if one follows.
    fn sign(&mut self, output: &mut Output) -> Result<String, Trouble> {
        loop {
            match self.required(output)? {
                1..=b' ' => {}
                sign @ (b'+' | b'-') => return Ok(char::from(sign).to_string()),
                other => {
                    self.pushed_back.push(other);
                    return Ok(String::new());
                }
            }
        }
    }

    fn take_while(
        &mut self,
        output: &mut Output,
        text: &mut String,
        wanted: fn(u8) -> bool,
    ) -> Result<(), Trouble> {
        while let Some(byte) = self.next(output)? {
            if !wanted(byte) {
                self.pushed_back.push(byte);
                break;
            }
            text.push(byte.into());
        }
        Ok(())
    }

    /// In UTF-16 with no byte-order mark, the first digit would pass for the whole number.
    fn refuse_nul(&self) -> Result<(), Trouble> {
        match self.pushed_back.last() {
            Some(0) => Err(fault("bad input: a NUL byte; is this UTF-16 with no byte-order mark?")),
            _ => Ok(()),
        }
    }

    fn required(&mut self, output: &mut Output) -> Result<u8, Trouble> {
        self.next(output)?.ok_or_else(|| fault("the input has run out"))
    }

    /// The next character, with every kind of line end as `\n`.
    fn next(&mut self, output: &mut Output) -> Result<Option<u8>, Trouble> {
        if let Some(byte) = self.pushed_back.pop() {
            return Ok(Some(byte));
        }
        let mut byte = self.unit(output)?;
        if self.after_return && byte == Some(b'\n') {
            byte = self.unit(output)?;
        }
        self.after_return = byte == Some(b'\r');
        Ok(if self.after_return { Some(b'\n') } else { byte })
    }

    fn unit(&mut self, output: &mut Output) -> Result<Option<u8>, Trouble> {
        if self.encoding == Encoding::Undecided {
            let (mark, encoding) = match self.buffered(output)? {
                [0xEF, 0xBB, 0xBF, ..] => (3, Encoding::Bytes),
                [0xFF, 0xFE, ..] => (2, Encoding::Utf16 { big_endian: false }),
                [0xFE, 0xFF, ..] => (2, Encoding::Utf16 { big_endian: true }),
                _ => (0, Encoding::Bytes),
            };
            self.source.consume(mark);
            self.encoding = encoding;
        }
        let first = self.byte(output)?;
        let Encoding::Utf16 { big_endian } = self.encoding else { return Ok(first) };
        let second = self.byte(output)?;
        let (high, low) = if big_endian { (first, second) } else { (second, first) };
        Ok(high.zip(low).map(|(high, low)| if high == 0 { low } else { b'?' }))
    }

    fn byte(&mut self, output: &mut Output) -> Result<Option<u8>, Trouble> {
        let byte = self.buffered(output)?.first().copied();
        self.source.consume(usize::from(byte.is_some()));
        Ok(byte)
    }

    fn buffered(&mut self, output: &mut Output) -> Result<&[u8], Trouble> {
        if self.source.buffer().is_empty() {
            output.flush()?;
            while let Err(error) = self.source.fill_buf() {
                if error.kind() != ErrorKind::Interrupted {
                    return Err(fault(format!("cannot read the input: {error}")));
                }
            }
        }
        Ok(self.source.buffer())
    }
}
