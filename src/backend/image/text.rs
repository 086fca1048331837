//! Writes an assembly as text for the GNU assembler.

use std::fmt::Write;

use rustc_hash::FxHashMap;

use super::assemble::{Assembly, Datum, Label, PAGE, Piece, Presentation};
use super::names::Namer;
use super::routine::{Action, Block, End, Isa, Link, Target};
use crate::iloc::Lines;

/// How much of a source line a comment quotes.
const QUOTED: usize = 72;

impl<I: Isa> Assembly<I> {
    /// Also returns the labels and instructions of the program's own code, to read beside its source.
    pub fn to_text(&self, presentation: &Presentation) -> (String, Lines) {
        let mut text = format!("{}\t.text\n", I::preamble(presentation.extensions));
        if presentation.shows_runtime {
            _ = writeln!(text, "\t.balign {PAGE}\n\t.globl _start");
        }
        if presentation.debug_directory.is_some() {
            _ = writeln!(text, "\t.file 1 \"{}\"", escaped(presentation.source.name.as_bytes()));
        }
        let (labels, mut listing, mut line) = (self.label_names(), Lines::new(), 0);
        for extent in self.extents.iter().filter(|it| it.is_own || presentation.shows_runtime) {
            let (name, mut table) = (&self.names[extent.symbol], extent.symbol);
            let is_listed = extent.is_own && extent.is_code;
            for index in extent.pieces.clone() {
                if let Piece::Label(label) = self.pieces[index] {
                    if label == extent.symbol {
                        let kind = if extent.is_code { "function" } else { "object" };
                        _ = writeln!(text, "\n\t.type {name}, @{kind}");
                    }
                    if let Some(name) = labels.get(&label) {
                        _ = writeln!(text, "{name}:");
                        listing.extend(is_listed.then(|| (format!("{name}:"), 0)));
                    }
                    table = label;
                } else if let Piece::Line(number) = self.pieces[index] {
                    line = number;
                }
                for row in self.piece_text(index, table, &labels, presentation).lines() {
                    _ = writeln!(text, "\t{row}");
                    if is_listed && !row.starts_with(['.', '#']) {
                        listing.push((format!("    {row}"), line));
                    }
                }
            }
            _ = writeln!(text, "\t.size {name}, .-{name}");
        }
        (text + "\t.section .note.GNU-stack, \"\", @progbits\n", listing)
    }

    /// Names the symbols, the source's labels, and whatever else is jumped to.
    fn label_names(&self) -> FxHashMap<Label, String> {
        let mut namer = Namer::new(&self.names);
        let mut names: FxHashMap<Label, String> = self.names.iter().cloned().enumerate().collect();
        for (label, wanted) in &self.source_labels {
            names.insert(*label, namer.for_label(wanted));
        }
        let mut targets: Vec<Label> = self.pieces.iter().flat_map(targets).copied().collect();
        targets.sort_unstable();
        targets.dedup();
        targets.retain(|label| !names.contains_key(label));
        for (number, label) in targets.into_iter().enumerate() {
            names.insert(label, namer.for_label(&format!(".L{number}")));
        }
        names
    }

    /// `table` is the latest label.
    fn piece_text(
        &self,
        index: usize,
        table: Label,
        labels: &FxHashMap<Label, String>,
        presentation: &Presentation,
    ) -> String {
        let (start, end) = (self.offsets[index], self.offsets[index + 1]);
        match &self.pieces[index] {
            &Piece::Line(line) => {
                let source = presentation.source.line(line).trim_ascii();
                let plain =
                    |&byte: &u8| if byte.is_ascii_graphic() { char::from(byte) } else { ' ' };
                let quoted: String = source.iter().take(QUOTED).map(plain).collect();
                let location = presentation.debug_directory.map(|_| format!("\n.loc 1 {line}"));
                format!("# line {line}: {quoted}{}", location.unwrap_or_default())
            }
            Piece::Inst(inst) => I::text(inst),
            Piece::Link { link, to, .. } => {
                I::link_text(link, &labels[to], self.labels[*to] as i64 - start as i64)
            }
            Piece::Table { targets, reach } => {
                let targets: Vec<String> = targets.iter().map(|to| labels[to].clone()).collect();
                I::table_text(labels.get(&table).map_or("", String::as_str), &targets, *reach)
            }
            Piece::Align(bytes) if *bytes > I::ALIGNMENT.min(2) => format!(".balign {bytes}"),
            Piece::Fit(_) if start != end => I::pad_text(end - start),
            Piece::Data(Datum::Words(words)) => format!(".long {}", list(words)),
            Piece::Data(Datum::Bytes(bytes)) => bytes_text(bytes),
            Piece::Label(_) | Piece::Align(_) | Piece::Fit(_) => String::new(),
        }
    }
}

/// Lists blocks that have yet to be arranged. `names` has the name of each symbol.
pub fn list_blocks<I: Isa>(blocks: &[Block<I>], names: &[String]) -> String {
    let mut text = String::new();
    for (index, block) in blocks.iter().enumerate() {
        let mut lines: Vec<String> = Vec::new();
        lines.extend(block.steps.iter().map(|step| match &step.action {
            Action::Plain(inst) => I::text(inst),
            Action::Linked(link, Target::Routine(symbol)) => I::link_text(link, &names[*symbol], 0),
            Action::Linked(link, Target::Table) => I::link_text(link, "table", 0),
            Action::Linked(link, Target::Constant(_)) => I::link_text(link, "constant", 0),
            Action::Bytes(bytes) => format!(".byte {}", list(bytes)),
        }));
        let targets: Vec<String> =
            block.successors.iter().map(|(to, _)| format!("b{to}")).collect();
        match block.end {
            End::Goto => lines.push(I::link_text(&Link::Jump, &targets[0], 0)),
            End::Branch(test) => lines.extend([
                I::link_text(&Link::Branch(test), &targets[0], 0),
                I::link_text(&Link::Jump, &targets[1], 0),
            ]),
            End::Table => lines.push(format!("table: {}", targets.join(", "))),
            End::Stop => {}
        }
        _ = writeln!(text, "b{index}:\n  {}", lines.join("\n  "));
    }
    text
}

fn targets<I: Isa>(piece: &Piece<I>) -> &[Label] {
    match piece {
        Piece::Link { to, .. } => std::slice::from_ref(to),
        Piece::Table { targets, .. } => targets,
        _ => &[],
    }
}

fn list(numbers: &[impl ToString]) -> String {
    numbers.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}

/// Text is written as a string, if that is all that there is or it is long enough to be no
/// accident.
fn bytes_text(bytes: &[u8]) -> String {
    const MIN_TEXT: usize = 6;
    const ROW: usize = 16;
    let is_text = |byte: &u8| byte.is_ascii_graphic() || b" \n\t".contains(byte);
    let used = bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    let least = if bytes[..used].iter().all(is_text) { 1 } else { MIN_TEXT };
    let (mut text, mut numbers) = (String::new(), Vec::new());
    let flush = |numbers: &mut Vec<u8>, text: &mut String| {
        for row in std::mem::take(numbers).chunks(ROW) {
            _ = writeln!(text, ".byte {}", list(row));
        }
    };
    for run in bytes.chunk_by(|a, b| is_text(a) == is_text(b)) {
        if is_text(&run[0]) && run.len() >= least {
            flush(&mut numbers, &mut text);
            _ = writeln!(text, ".ascii \"{}\"", escaped(run));
        } else {
            numbers.extend(run);
        }
    }
    flush(&mut numbers, &mut text);
    text
}

fn escaped(bytes: &[u8]) -> String {
    let escape = |&byte: &u8| match byte {
        b'"' | b'\\' => format!("\\{}", char::from(byte)),
        b'\n' => "\\n".to_owned(),
        b'\t' => "\\t".to_owned(),
        b' '..=b'~' => char::from(byte).to_string(),
        _ => format!("\\{byte:03o}"),
    };
    bytes.iter().map(escape).collect()
}
