//! How a file shows which dialect it is in.

use super::lex::{Kind, Token};
use super::opcode::{Home, TABLE};
use super::{Diagnostic, Dialect, Position, Source};

/// The dialect that a first-line comment names.
pub fn declared(first_line: &[u8]) -> Result<Option<Dialect>, Diagnostic> {
    let line = String::from_utf8_lossy(first_line).to_lowercase();
    let comment = line.trim().strip_prefix("//").or(line.trim().strip_prefix('#'));
    let Some(rest) = comment.and_then(|comment| comment.trim().strip_prefix("dialect:")) else {
        return Ok(None);
    };
    let name = rest.split_whitespace().next().unwrap_or("");
    Dialect::ALL.into_iter().find(|dialect| dialect.name() == name).map(Some).ok_or_else(|| {
        Diagnostic::error(Position { line: 1, byte: 0 }, "unknown dialect")
            .help("the dialects are `book`, `rutgers`, `framed`, `ufrgs` and `twente`")
    })
}

impl Source {
    /// The dialect that its comment names, whatever it is read as.
    pub fn declared_dialect(&self) -> Result<Option<Dialect>, Diagnostic> {
        declared(self.line(1))
    }
}

pub fn guess(text: &[u8], tokens: &[Token]) -> Dialect {
    let (mut looks_twente, mut looks_rutgers) = (false, false);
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
            looks_rutgers |= may_be_opcode && next == Kind::Word && (is("outputAI") || is("br"));
            let opens_statement =
                matches!(previous, Kind::Newline | Kind::Colon | Kind::Open | Kind::Semicolon);
            // The tokens have a comment where `#L` stands.
            let between = &text[pair[0].end as usize..pair[1].start as usize];
            looks_twente |= opens_statement
                && is("loadI")
                && matches!(between.trim_ascii_start(), [b'#', letter, ..] if letter.is_ascii_alphabetic());
            looks_twente |= opens_statement
                && next != Kind::Bind
                && TABLE.named(word).any(|row| row.home == Home::TWENTE);
        }
        previous = pair[0].kind;
    }
    if looks_twente {
        Dialect::Twente
    } else if ["rfp", "rbss", "rpc"].iter().any(|name| names_register(text, tokens, name)) {
        Dialect::Ufrgs
    } else if looks_rutgers {
        Dialect::Rutgers
    } else {
        Dialect::Book
    }
}

/// Whether the word occurs, and is no label.
fn names_register(text: &[u8], tokens: &[Token], name: &str) -> bool {
    let is_it = |token: &&Token| {
        token.kind == Kind::Word && token.text(text).eq_ignore_ascii_case(name.as_bytes())
    };
    let Some(word) = tokens.iter().find(is_it) else { return false };
    !tokens.windows(2).any(|p| p[1].kind == Kind::Colon && p[0].text(text) == word.text(text))
}

/// The Rutgers simulator has `=>` as its only arrow, and no named constants.
pub fn has_book_punctuation(text: &[u8], tokens: &[Token]) -> bool {
    tokens.iter().any(|token| match token.kind {
        Kind::Arrow => token.text(text) != b"=>",
        Kind::Word => token.text(text).starts_with(b"@"),
        kind => kind == Kind::Bind,
    })
}

/// Refuses a file with addresses such as `[BP-8]`, whose other errors would only confuse.
pub fn refuse_foreign(text: &[u8], tokens: &[Token]) -> Result<(), Diagnostic> {
    let is = |token: &Token, name: &str| token.text(text).eq_ignore_ascii_case(name.as_bytes());
    let is_sign =
        |pair: &&[Token]| pair[0].kind == Kind::Open && (is(&pair[1], "BP") || is(&pair[1], "SP"));
    let Some(sign) = tokens.windows(2).find(is_sign) else { return Ok(()) };
    let before = &text[..sign[0].start as usize];
    let line = before.iter().filter(|&&byte| byte == b'\n').count() as u32 + 1;
    let byte = before.iter().rev().take_while(|&&byte| byte != b'\n').count() as u32;
    let message =
        "this file is in an ILOC that ilocc does not run: it uses addresses such as `[BP-8]`";
    Err(Diagnostic::error(Position { line, byte }, message)
        .help("if it is in one of ilocc's dialects after all, say so with `--dialect`"))
}
