//! The three dialects, and how a file shows which one it is in.

use std::fmt;

use super::lex::{Kind, Token};
use super::{Diagnostic, Position};

/// A family of ILOC programs, named for the simulator that defines its meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// *Engineering a Compiler*, and Rice's COMP 412 and 506.
    Book,
    /// Rutgers courses: `book` with bitwise `and` and `or`, and words at any address.
    Rutgers,
    /// Western Michigan courses: procedures, frames and floats.
    Framed,
}

impl Dialect {
    pub(crate) const ALL: [Self; 3] = [Self::Book, Self::Rutgers, Self::Framed];

    /// Whether a word's address must be a multiple of 4.
    pub(crate) fn aligns_words(self) -> bool {
        self == Self::Book
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Book => "book",
            Self::Rutgers => "rutgers",
            Self::Framed => "framed",
        }
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.name())
    }
}

/// The dialect that a first-line comment names.
pub(super) fn declared(first_line: &[u8]) -> Result<Option<Dialect>, Diagnostic> {
    let line = String::from_utf8_lossy(first_line).to_lowercase();
    let comment = line.trim().strip_prefix("//").or(line.trim().strip_prefix('#'));
    let Some(rest) = comment.and_then(|comment| comment.trim().strip_prefix("dialect:")) else {
        return Ok(None);
    };
    let name = rest.split_whitespace().next().unwrap_or("");
    Dialect::ALL.into_iter().find(|dialect| dialect.name() == name).map(Some).ok_or_else(|| {
        Diagnostic::error(Position { line: 1, byte: 0 }, "unknown dialect")
            .help("the dialects are `book`, `rutgers` and `framed`")
    })
}

pub(super) fn guess(text: &[u8], tokens: &[Token]) -> Dialect {
    let mut dialect = Dialect::Book;
    let mut previous = Kind::Newline;
    for pair in tokens.windows(2) {
        let (word, next) = (pair[0].text(text), pair[1].kind);
        let is = |name: &str| word.eq_ignore_ascii_case(name.as_bytes());
        if pair[0].kind == Kind::Word && next != Kind::Colon {
            let may_be_opcode = !matches!(previous, Kind::Arrow | Kind::Comma);
            let framed_register = word.get(..3).is_some_and(|p| p.eq_ignore_ascii_case(b"%vr"));
            if framed_register || may_be_opcode && (is(".data") || is(".text") || is(".frame")) {
                return Dialect::Framed;
            }
            if may_be_opcode && next == Kind::Word && (is("outputAI") || is("br")) {
                dialect = Dialect::Rutgers;
            }
        }
        previous = pair[0].kind;
    }
    dialect
}

/// The Rutgers simulator has `=>` as its only arrow, and no named constants.
pub(super) fn has_book_punctuation(text: &[u8], tokens: &[Token]) -> bool {
    tokens.iter().any(|token| match token.kind {
        Kind::Arrow => token.text(text) != b"=>",
        Kind::Word => token.text(text).starts_with(b"@"),
        kind => kind == Kind::Bind,
    })
}

/// The first sign of an ILOC that ilocc does not run, as a token index and what it shows.
/// Such a file may well parse as `book`, and would then quietly mean something else.
pub(super) fn foreign(text: &[u8], tokens: &[Token]) -> Option<(usize, String)> {
    let is = |token: &Token, name: &str| token.text(text).eq_ignore_ascii_case(name.as_bytes());
    let labels_itself = |word: &Token| {
        tokens.windows(2).any(|p| p[1].kind == Kind::Colon && p[0].text(text) == word.text(text))
    };
    let first_use = |name: &str| {
        let at = tokens.iter().position(|token| token.kind == Kind::Word && is(token, name))?;
        (!labels_itself(&tokens[at])).then(|| (at, format!("the machine register `{name}`")))
    };
    let register = ["rfp", "rbss", "rpc"].into_iter().filter_map(first_use).min();
    let syntax = tokens.windows(2).enumerate().find_map(|(at, pair)| match pair[0].kind {
        Kind::Open if is(&pair[1], "BP") || is(&pair[1], "SP") => {
            Some((at, "addresses such as `[BP-8]`".to_owned()))
        }
        Kind::Word if pair[1].kind == Kind::String && is(&pair[0], "out") => {
            Some((at, "`out \"...\"`".to_owned()))
        }
        _ => None,
    });
    register.into_iter().chain(syntax).min()
}
