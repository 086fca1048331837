//! The comment `// dialect: NAME`, which overrides the guess.

use std::ops::Range;

use super::lex::{self, Kind, Style, Token};
use super::{Diagnostic, Dialect, Position, Source};

const KEYWORD: &[u8] = b"dialect:";

pub struct Declaration {
    pub dialect: Dialect,
    /// Where the comment lies in the text.
    pub span: Range<usize>,
    /// Whether it comes too late to count: after the start of the first operation.
    pub is_late: bool,
}

impl Source {
    /// The dialect that its comment names, whatever it is read as.
    pub fn declared_dialect(&self) -> Result<Option<Dialect>, Diagnostic> {
        let found = declarations(&self.text, &lex::tokens(&self.text, Style::Common))?;
        Ok(declared(&found))
    }
}

pub fn declared(declarations: &[Declaration]) -> Option<Dialect> {
    declarations.first().filter(|first| !first.is_late).map(|first| first.dialect)
}

/// Among the operations, a comment that names no dialect is only a comment.
pub fn declarations(text: &[u8], tokens: &[Token]) -> Result<Vec<Declaration>, Diagnostic> {
    let code_starts = first_operation(text, tokens).map_or(text.len(), |it| it.start as usize);
    let mut found = Vec::new();
    for span in comments(text, tokens) {
        let words = text[span.clone()].trim_ascii();
        let words = words.strip_prefix(b"//").or(words.strip_prefix(b"#")).unwrap_or_default();
        let Some((keyword, rest)) = words.trim_ascii().split_at_checked(KEYWORD.len()) else {
            continue;
        };
        if !keyword.eq_ignore_ascii_case(KEYWORD) {
            continue;
        }
        let rest = String::from_utf8_lossy(rest).to_lowercase();
        let name = rest.split_whitespace().next().unwrap_or("");
        let is_late = span.start > code_starts;
        match Dialect::ALL.into_iter().find(|dialect| dialect.name() == name) {
            Some(dialect) => found.push(Declaration { dialect, span, is_late }),
            None if is_late => {}
            None => {
                let help = "the dialects are `book`, `rutgers`, `framed`, `ufrgs` and `twente`";
                let position = Position::of_offset(text, span.start);
                return Err(Diagnostic::error(position, "unknown dialect").help(help));
            }
        }
    }
    Ok(found)
}

/// A file that is read in one dialect may not name another, wherever it does so.
pub fn refuse_others(
    text: &[u8],
    declarations: &[Declaration],
    dialect: Dialect,
) -> Result<(), Diagnostic> {
    let Some(other) = declarations.iter().find(|it| it.dialect != dialect) else { return Ok(()) };
    let message = format!("this names `{}`, but the file is read as `{dialect}`", other.dialect);
    Err(Diagnostic::error(Position::of_offset(text, other.span.start), message)
        .help("only the first such comment counts, and it must come before the first operation"))
}

/// What lies between the last token of each line and its end, where that is anything.
pub fn comments<'a>(text: &'a [u8], tokens: &'a [Token]) -> impl Iterator<Item = Range<usize>> {
    let gap_starts = std::iter::once(0).chain(tokens.iter().map(|token| token.end));
    let gaps = gap_starts.zip(tokens).filter(|(_, token)| token.kind == Kind::Newline);
    gaps.filter_map(|(start, newline)| {
        let (start, end) = (start as usize, newline.start as usize);
        let mark = text[start..end].iter().position(|byte| b"/#".contains(byte))?;
        Some(start + mark..end)
    })
}

/// Labels, bindings and directives are no operations.
fn first_operation<'a>(text: &[u8], tokens: &'a [Token]) -> Option<&'a Token> {
    tokens.split(|token| token.kind == Kind::Newline).find_map(|mut line| {
        while let [_, Token { kind: Kind::Colon, .. }, rest @ ..] = line {
            line = rest;
        }
        let word = line.first()?.text(text).to_ascii_lowercase();
        let is_directive = word.starts_with(b".") || word == b"dis" || word == b"dcs";
        let is_binding = line.get(1).is_some_and(|token| token.kind == Kind::Bind);
        line.first().filter(|_| !is_directive && !is_binding)
    })
}
