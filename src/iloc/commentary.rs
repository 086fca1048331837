//! The comments that `-g` adds to emitted ILOC.

use cranelift_entity::PrimaryMap;
use itertools::Itertools;

use super::{Dialect, Listing, Note, Opcode, Operation, Register, Source};

/// How much of a source line a comment repeats, in bytes.
const MAX_QUOTE: usize = 60;
pub(super) const TABLE_HEADING: &str = "register  holds the source's";
/// After allocation, one register may have held thousands.
const MAX_NAMES: usize = 16;

#[derive(Clone, Debug, Default)]
pub struct Commentary {
    pub notes: PrimaryMap<Note, String>,
    pub holders: Vec<Holder>,
}

/// An emitted register, and the source's registers whose values it holds at some time.
#[derive(Clone, Debug)]
pub struct Holder {
    pub procedure: usize,
    pub register: Register,
    pub names: Vec<String>,
}

impl Listing {
    pub(super) fn comment_mark(&self) -> &'static str {
        if self.dialect == Dialect::Framed { "#" } else { "//" }
    }

    /// The comment lines that map registers to the source's names.
    pub(super) fn register_table(&self) -> String {
        let (mark, mut text) = (self.comment_mark(), String::new());
        for group in self.commentary.holders.chunk_by(|a, b| a.procedure == b.procedure) {
            let procedure = &self.procedures[group[0].procedure];
            let place = procedure.name.map(|name| format!(" of {}", self.symbols[name]));
            text += &format!("{mark} {TABLE_HEADING}{}\n", place.unwrap_or_default());
            for Holder { register, names, .. } in group {
                let mut list = names[..names.len().min(MAX_NAMES)].join(", ");
                if names.len() > MAX_NAMES {
                    list += &format!(" and {} more", names.len() - MAX_NAMES);
                }
                text += &format!("{mark} {:<9} {list}\n", self.registers[*register]);
            }
        }
        text
    }

    /// Where each operation of a bundle came from. A `nop` is explained only if it stands alone.
    pub(super) fn comment_on(&self, bundle: &[Operation], source: &Source) -> String {
        let mut parts = Vec::new();
        for operation in bundle.iter().filter(|operation| operation.opcode != Opcode::Nop) {
            let line = operation.position.line;
            parts.push(match operation.note.expand() {
                Some(note) => format!("line {line}: {}", self.commentary.notes[note]),
                None => format!("line {line}: {}", quote(source.line(line))),
            });
        }
        if parts.is_empty() {
            parts.push(format!("line {}", bundle[0].position.line));
        }
        parts.join(" | ")
    }
}

/// A line's code in plain ASCII, which every simulator can skip.
fn quote(line: &[u8]) -> String {
    let (mut end, mut is_in_string) = (0, false);
    while end < line.len().min(4 * MAX_QUOTE) {
        match &line[end..] {
            [b'"', ..] => is_in_string = !is_in_string,
            [b'/', b'/', ..] | [b'#', b' ' | b'\t' | b'#', ..] if !is_in_string => break,
            _ => {}
        }
        end += 1;
    }
    let code = String::from_utf8_lossy(&line[..end]);
    let code = code.replace('⇒', "=>").replace('→', "->").replace('−', "-");
    let plain = |c: char| if c == ' ' || c.is_ascii_graphic() { c } else { '?' };
    code.split_whitespace().join(" ").chars().map(plain).take(MAX_QUOTE).collect()
}
