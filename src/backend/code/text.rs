//! An assembly as text for the GNU assembler.

use std::fmt::Write;

use rustc_hash::FxHashSet;

use super::assemble::{Label, Piece};
use super::{Assembly, Isa, PAGE};
use crate::backend::Settings;

/// How much of a source line a comment quotes.
const QUOTED: usize = 72;

impl<I: Isa> Assembly<I> {
    pub fn to_text(&self, settings: &Settings) -> String {
        let mut text = format!("{}\t.text\n\t.balign {PAGE}\n\t.globl _start\n", I::PREAMBLE);
        if settings.debug_directory.is_some() {
            let escaped: String =
                settings.source.name.bytes().map(|byte| format!("\\{byte:03o}")).collect();
            _ = writeln!(text, "\t.file 1 \"{escaped}\"");
        }
        let linked: FxHashSet<Label> = self.pieces.iter().flat_map(targets).copied().collect();
        let mut extents = self.extents.iter().peekable();
        let mut table = 0;
        for (piece, bounds) in self.pieces.iter().zip(self.offsets.windows(2)) {
            let lines = match piece {
                &Piece::Label(label) => {
                    table = label;
                    if let Some((routine, _)) = extents.next_if(|extent| extent.1 == label) {
                        _ = writeln!(text, "\t.size {0}, .-{0}", self.names[*routine]);
                    } else if let Some(name) = self.names.get(label) {
                        _ = writeln!(
                            text,
                            "\n\t.type {name}, @{}\n{name}:",
                            if extents.len() > 1 { "function" } else { "object" }
                        );
                    } else if linked.contains(&label) {
                        _ = writeln!(text, "{}:", self.label_name(label));
                    }
                    continue;
                }
                &Piece::Line(line) => {
                    let source = settings.source.line(line).trim_ascii();
                    let plain =
                        |&byte: &u8| if byte.is_ascii_graphic() { char::from(byte) } else { ' ' };
                    let quoted: String = source.iter().take(QUOTED).map(plain).collect();
                    let location =
                        settings.debug_directory.as_ref().map(|_| format!("\n.loc 1 {line}"));
                    format!("# line {line}: {quoted}{}", location.unwrap_or_default())
                }
                Piece::Inst(inst) => I::text(inst),
                Piece::Link { link, to, .. } => I::link_text(
                    link,
                    &self.label_name(*to),
                    self.labels[*to] as i64 - bounds[0] as i64,
                ),
                Piece::Table { targets, reach } => I::table_text(
                    &self.label_name(table),
                    &targets.iter().map(|&to| self.label_name(to)).collect::<Vec<_>>(),
                    *reach,
                ),
                Piece::Align(bytes) => format!(".balign {bytes}"),
                Piece::Fit(_) if bounds[0] == bounds[1] => continue,
                Piece::Fit(_) => I::pad_text(bounds[1] - bounds[0]),
                Piece::Data(bytes) => {
                    let row = |row: &[u8]| {
                        format!(
                            ".byte {}\n",
                            row.iter().map(u8::to_string).collect::<Vec<_>>().join(",")
                        )
                    };
                    bytes.chunks(24).map(row).collect()
                }
            };
            lines.lines().for_each(|line| _ = writeln!(text, "\t{line}"));
        }
        text + "\t.section .note.GNU-stack, \"\", @progbits\n"
    }

    fn label_name(&self, label: Label) -> String {
        self.names.get(label).cloned().unwrap_or_else(|| format!(".L{}", label - self.names.len()))
    }
}

fn targets<I: Isa>(piece: &Piece<I>) -> &[Label] {
    match piece {
        Piece::Link { to, .. } => std::slice::from_ref(to),
        Piece::Table { targets, .. } => targets,
        _ => &[],
    }
}
