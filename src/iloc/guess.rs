//! How a file shows which dialect it is in.

use super::lex::{Kind, Token};
use super::opcode::{Home, TABLE};
use super::{Diagnostic, Dialect, Position};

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

/// For a file that does not parse: one error in place of many that would only confuse, if it is in
/// the ILOC whose registers are `BP`, `SP` and `RET`. Those names alone are legal in one dialect.
pub fn foreign_error(text: &[u8], tokens: &[Token]) -> Option<Diagnostic> {
    let is = |token: &Token, name: &str| token.text(text).eq_ignore_ascii_case(name.as_bytes());
    let has_foreign_name = tokens.iter().any(|it| matches!(it.text(text), b"BP" | b"SP" | b"RET"));
    let sign = |pair: &[Token]| match pair[0].kind {
        Kind::Open if is(&pair[1], "BP") || is(&pair[1], "SP") => {
            Some("addresses such as `[BP-8]`")
        }
        Kind::Word if has_foreign_name && pair[1].kind != Kind::Colon => {
            let is_foreign = ["return", "call", "print"].iter().any(|name| is(&pair[0], name))
                || is(&pair[0], "jump") && pair[1].kind == Kind::Word;
            is_foreign.then_some("`BP`, `SP` and `RET`, with calls and jumps of its own")
        }
        _ => None,
    };
    let (token, sign) = tokens.windows(2).find_map(|pair| Some((pair[0], sign(pair)?)))?;
    let message = format!("this file is in an ILOC that ilocc does not run: it uses {sign}");
    let error = Diagnostic::error(Position::of_offset(text, token.start as usize), message);
    Some(error.help("if it is in one of ilocc's dialects after all, say so with `--dialect`"))
}
