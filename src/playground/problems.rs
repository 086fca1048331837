//! The places that messages name, for the editor to mark.
//!
//! They are read from the text, as any editor reads a compiler's, so every message that names a
//! line is marked there, whichever stage it comes from.

use serde_json::{Value as Json, json};

use super::FILE;
use crate::error::Error;

pub fn of(error: &Error) -> Vec<Json> {
    named_in(&error.styled)
}

pub fn named_in(styled: &str) -> Vec<Json> {
    let mut problems: Vec<Json> = Vec::new();
    for row in anstream::adapter::strip_str(styled).to_string().lines() {
        if let Some(problem) = diagnostic(row).or_else(|| fault(row)) {
            problems.push(problem);
        } else if let Some(help) = row.trim_start().strip_prefix("= help: ")
            && let Some(latest) = problems.last_mut()
        {
            latest["help"] = help.into();
        }
    }
    problems
}

/// `FILE:LINE:COLUMN: SEVERITY: MESSAGE`
fn diagnostic(row: &str) -> Option<Json> {
    let mut parts = row.strip_prefix(FILE)?.strip_prefix(':')?.splitn(4, ':').map(str::trim);
    let (line, column): (u32, u32) = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
    let (severity, message) = (parts.next()?, parts.next()?);
    Some(json!({ "line": line, "column": column, "severity": severity, "message": message }))
}

/// `error: FILE:LINE: MESSAGE`
fn fault(row: &str) -> Option<Json> {
    let place = row.strip_prefix("error: ")?.strip_prefix(FILE)?.strip_prefix(':')?;
    let (line, message) = place.split_once(": ")?;
    Some(json!({ "line": line.parse::<u32>().ok()?, "severity": "error", "message": message }))
}
