//! Parses the lines that are not operations: sections, frames, data and `name <- 8`.

use super::lex::Kind;
use super::parse::{Parsed, Parser};
use super::{Contents, Datum, Diagnostic, Dialect, Procedure};

const FRAMED_DIRECTIVES: [&str; 6] = [".data", ".text", ".frame", ".string", ".float", ".global"];

impl Parser<'_> {
    /// Checks a binding. Its value was gathered before parsing began.
    pub(super) fn binding(&mut self) -> Parsed<()> {
        let word = self.peek().text(self.text);
        if !self.bound_so_far.insert(word.strip_prefix(b"@").unwrap_or(word)) {
            return Err(self.error("this constant is already bound"));
        }
        self.advance();
        self.advance();
        match self.peek().kind {
            Kind::Number => self.constant().map(drop),
            _ => Err(self.expected("a number")),
        }
    }

    /// Reads a directive, if one comes next.
    pub(super) fn directive(&mut self) -> Parsed<bool> {
        let (word, position) = (self.peek().text(self.text), self.position());
        let dialect = self.listing.dialect;
        let known: &[&str] = match dialect {
            Dialect::Framed => &FRAMED_DIRECTIVES,
            Dialect::Book | Dialect::Rutgers => &["dis", "dcs"],
            Dialect::Ufrgs | Dialect::Twente => &[],
        };
        let Some(&directive) = known.iter().find(|name| word.eq_ignore_ascii_case(name.as_bytes()))
        else {
            if word[0] != b'.' {
                return Ok(false);
            }
            let error = self.error(format!("the `{dialect}` dialect has no such directive"));
            return Err(error.suggest(&String::from_utf8_lossy(word), known.iter().copied()));
        };
        self.advance();
        let (name, contents) = match directive {
            ".data" | ".text" => return Ok(true),
            "dis" => (None, Contents::Words { address: self.constant()?, words: self.words()? }),
            "dcs" => (None, Contents::Chars { address: self.constant()?, chars: self.chars()? }),
            _ => {
                let name = Some(self.name()?);
                self.comma("`,`")?;
                match directive {
                    ".string" => (name, Contents::String(self.string()?)),
                    ".float" => (name, self.float()?),
                    ".global" => (name, self.global()?),
                    _ => {
                        let (frame_size, params) = (self.constant()?, self.more(Self::register)?);
                        let empty = Procedure::default();
                        let procedure = Procedure { name, frame_size, params, position, ..empty };
                        self.listing.procedures.push(procedure);
                        return Ok(true);
                    }
                }
            }
        };
        self.listing.data.push(Datum { name, contents, position });
        Ok(true)
    }

    fn words(&mut self) -> Parsed<Vec<i32>> {
        let mut words = vec![self.constant()?];
        while self.peek().kind != Kind::Newline {
            words.push(self.constant()?);
        }
        Ok(words)
    }

    fn chars(&mut self) -> Parsed<Vec<u8>> {
        let mut chars = Vec::new();
        while chars.is_empty() || self.peek().kind != Kind::Newline {
            match self.peek().text(self.text) {
                &[byte] if byte != b'\n' => chars.push(byte),
                _ => return Err(self.expected("one character")),
            }
            self.advance();
        }
        Ok(chars)
    }

    /// A float such as `-1.5e-3` is several tokens with no space between them.
    fn float(&mut self) -> Parsed<Contents> {
        let (start, position) = (self.peek().start, self.position());
        let mut end = start;
        while self.peek().start == end && self.peek().kind != Kind::Newline {
            end = self.advance().end;
        }
        let text = String::from_utf8_lossy(&self.text[start as usize..end as usize]);
        let value = text.replace('−', "-").parse();
        value.map(Contents::Float).map_err(|_| Diagnostic::error(position, "expected a float"))
    }

    fn global(&mut self) -> Parsed<Contents> {
        let size = self.constant()? as u32;
        self.comma("`,` and an alignment")?;
        Ok(Contents::Global { size, align: self.constant()? as u32 })
    }
}
