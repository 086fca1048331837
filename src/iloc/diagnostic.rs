//! Errors and warnings about a place in the source.

use std::fmt::Write;

use anstyle::{AnsiColor, Style};

use super::{Position, Source};
use crate::error::Mark;

/// How much of a long line is shown on each side of the caret, in bytes.
const CONTEXT: usize = 100;

#[derive(Clone, Debug)]
pub struct Diagnostic {
    pub position: Position,
    pub message: String,
    pub help: Option<String>,
    is_warning: bool,
}

impl Diagnostic {
    pub fn error(position: Position, message: impl Into<String>) -> Self {
        Self { position, message: message.into(), help: None, is_warning: false }
    }

    pub fn warning(position: Position, message: impl Into<String>) -> Self {
        Self { is_warning: true, ..Self::error(position, message) }
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Suggests the closest of `known` to a misspelt word, if one is close.
    pub fn suggest<'a>(self, word: &str, known: impl Iterator<Item = &'a str>) -> Self {
        const LONGEST_WORD: usize = 64;
        if word.len() > LONGEST_WORD {
            return self;
        }
        // A digit typed for the letter that it resembles costs nothing.
        let fold = |text: &str| text.to_lowercase().replace('0', "o").replace(['1', 'l'], "i");
        let typed = fold(word);
        let closest = known
            .filter(|name| name.len().abs_diff(word.len()) <= 2)
            .map(|name| (strsim::osa_distance(&typed, &fold(name)), name))
            .min_by_key(|&(distance, _)| distance);
        match closest {
            Some((distance, name)) if distance <= word.len().div_ceil(4).min(2) => {
                self.help(format!("did you mean `{name}`?"))
            }
            _ => self,
        }
    }

    pub fn mark(&self, source: &Source) -> Mark {
        Mark {
            line: self.position.line,
            column: Some(self.column(source)),
            is_warning: self.is_warning,
            message: printable(self.message.as_bytes()),
            help: self.help.clone(),
        }
    }

    fn column(&self, source: &Source) -> usize {
        let line = source.line(self.position.line);
        let before = &line[..line.len().min(self.position.byte as usize)];
        String::from_utf8_lossy(before).chars().count() + 1
    }

    /// `FILE:LINE:COL`, the message, the source line and a caret, with terminal colours.
    pub fn render(&self, source: &Source) -> String {
        let line = source.line(self.position.line);
        let at = (self.position.byte as usize).min(line.len());
        let column = self.column(source);
        let before = printable(&line[at.saturating_sub(CONTEXT)..at]);
        let after = printable(&line[at..line.len().min(at + CONTEXT)]);
        let indent: String = before.chars().map(|c| if c == '\t' { c } else { ' ' }).collect();
        let (kind, colour) = match self.is_warning {
            true => ("warning", AnsiColor::Yellow.on_default().bold()),
            false => ("error", AnsiColor::Red.on_default().bold()),
        };
        let (bold, number) = (Style::new().bold(), self.position.line);
        let message = printable(self.message.as_bytes());
        let mut text = format!(
            "{bold}{}:{number}:{column}:{bold:#} {colour}{kind}:{colour:#} {message}\n\
             {number:>5} | {before}{after}\n",
            source.name
        );
        let gutter = " ".repeat(number.to_string().len().max(5));
        _ = writeln!(text, "{gutter} | {indent}{colour}^{colour:#}");
        if let Some(help) = &self.help {
            _ = writeln!(text, "{gutter} = {bold}help:{bold:#} {help}");
        }
        text
    }
}

/// Text that cannot steer a terminal.
fn printable(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).replace(|c: char| c.is_control() && c != '\t', "\u{FFFD}")
}
