//! Output to read beside its source: each row, with the source line that it came from, or 0.

use crate::backend::Lines;
use crate::program::Program;

/// The text of an emitted program. A bundle goes by its first operation.
pub fn of_iloc(emitted: &Program) -> Lines {
    let plain = emitted.listing.to_text(None);
    let commented = emitted.listing.to_text(Some(&emitted.source));
    let (plain, commented) = (String::from_utf8_lossy(&plain), String::from_utf8_lossy(&commented));
    let mut lines = Lines::new();
    // From the end, since only the commented text starts with a table of registers.
    for (text, with_comment) in plain.lines().rev().zip(commented.lines().rev()) {
        let comment = with_comment.strip_prefix(text).unwrap_or_default();
        lines.push((text.to_owned(), line_named_in(comment).unwrap_or(0)));
    }
    lines.reverse();
    lines
}

/// The labels and instructions of assembly that was written without the runtime.
pub fn of_assembly(bytes: &[u8]) -> Lines {
    let text = String::from_utf8_lossy(bytes);
    let (mut lines, mut current) = (Lines::new(), 0);
    for row in text.lines().take_while(|&row| row != "ilocc.data:") {
        match row.strip_prefix('\t') {
            Some(comment) if comment.starts_with('#') => {
                current = line_named_in(comment).unwrap_or(current);
            }
            Some(directive) if directive.starts_with('.') => {}
            Some(instruction) => lines.push((format!("    {instruction}"), current)),
            None if row.is_empty() => {}
            None => lines.push((row.to_owned(), 0)),
        }
    }
    lines
}

fn line_named_in(comment: &str) -> Option<u32> {
    let (_, rest) = comment.split_once(" line ")?;
    rest.split(':').next()?.parse().ok()
}
