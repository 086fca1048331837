//! A listing as text that parses to the same listing.

use std::io::Write;

use rustc_hash::FxHashMap;

use super::commentary::TABLE_HEADING;
use super::{
    Contents, Datum, Dialect, Listing, Opcode, Operand, Operation, Position, Procedure, Source,
};

const INDENT: usize = 8;
const COMMENT_COLUMN: usize = 40;

/// Text, with the source line that each line stands for, or 0.
pub type Lines = Vec<(String, u32)>;

/// Is told the offset of the row on which each bundle is printed.
type OnBundle<'a> = &'a mut dyn FnMut(usize, &[Operation]);

impl Listing {
    /// Bytes rather than a string, since strings in ILOC need not be UTF-8. Given the source that it
    /// was emitted from, it says where everything came from.
    pub fn to_text(&self, origin: Option<&Source>) -> Vec<u8> {
        self.print(origin, &mut |_, _| {})
    }

    /// The text, to read beside the source. A bundle goes by its first operation that is no `nop`.
    pub fn to_lines(&self) -> Lines {
        let mut origins = FxHashMap::default();
        let text = self.print(None, &mut |offset, bundle| {
            let first = bundle.iter().find(|it| it.opcode != Opcode::Nop).unwrap_or(&bundle[0]);
            origins.insert(offset, first.position.line);
        });
        let (mut lines, mut offset) = (Lines::new(), 0);
        for row in text.split_inclusive(|&byte| byte == b'\n') {
            let line = origins.get(&offset).copied().unwrap_or(0);
            lines.push((String::from_utf8_lossy(&row[..row.len() - 1]).into_owned(), line));
            offset += row.len();
        }
        lines
    }

    fn print(&self, origin: Option<&Source>, on_bundle: OnBundle) -> Vec<u8> {
        let mut text = Vec::new();
        if self.needs_dialect_comment() && self.numbered_comments.is_none() {
            text.extend(self.dialect_comment().bytes());
        }
        if origin.is_some() {
            text.extend(self.register_table().bytes());
        }
        let has_sections = self.rules().has_procedures;
        if has_sections && !self.data.is_empty() {
            text.extend(b"        .data\n");
        }
        for datum in &self.data {
            self.print_datum(datum, &mut text);
        }
        if has_sections {
            text.extend(b"        .text\n");
        }
        for procedure in &self.procedures {
            self.print_procedure(procedure, origin, on_bundle, &mut text);
        }
        text
    }

    fn dialect_comment(&self) -> String {
        format!("// dialect: {}\n", self.dialect)
    }

    fn needs_dialect_comment(&self) -> bool {
        let looks_rutgers =
            |o: &Operation| matches!(o.opcode, Opcode::OutputAI | Opcode::BrNoArrow);
        let looks_ufrgs = |name: &String| {
            ["rfp", "rbss", "rpc"].iter().any(|special| name.eq_ignore_ascii_case(special))
        };
        !matches!(self.dialect, Dialect::Book | Dialect::Framed)
            || self.operations().any(looks_rutgers)
            || self.registers.values().any(looks_ufrgs)
    }

    fn print_datum(&self, datum: &Datum, text: &mut Vec<u8>) {
        let name = datum.name.map_or("", |name| &self.symbols[name]);
        let line: Vec<u8> = match &datum.contents {
            Contents::String(bytes) => {
                [format!(".string {name}, \"").as_bytes(), bytes, b"\""].concat()
            }
            Contents::Float(value) => format!(".float {name}, {}", plain_float(*value)).into(),
            Contents::Global { size, align } => format!(".global {name}, {size}, {align}").into(),
            Contents::Words { address, words } => words
                .iter()
                .fold(format!("dis {address}"), |line, w| line + &format!(" {w}"))
                .into(),
            Contents::Chars { address, chars } => {
                let spaced = chars.iter().flat_map(|&byte| [b' ', byte]);
                format!("dcs {address}").bytes().chain(spaced).collect()
            }
        };
        text.extend([b' '; INDENT].iter().chain(&line).chain(b"\n"));
    }

    fn print_procedure(
        &self,
        procedure: &Procedure,
        origin: Option<&Source>,
        on_bundle: OnBundle,
        text: &mut Vec<u8>,
    ) {
        if let Some(name) = procedure.name {
            let (name, size) = (&self.symbols[name], procedure.frame_size);
            _ = write!(text, "{:INDENT$}.frame {name}, {size}", "");
            for &param in &procedure.params {
                _ = write!(text, ", {}", self.registers[param]);
            }
            text.push(b'\n');
        }
        let mut labels = procedure.labels.iter().peekable();
        // A comment that takes a number stays, so that the operations keep theirs.
        let mut comments = self.numbered_comments.iter().flatten().peekable();
        let mut keep_numbers = |before: Position, margin: &mut String, text: &mut Vec<u8>| {
            while comments.next_if(|&&line| line < before.line).is_some() {
                let comment = if text.is_empty() { self.dialect_comment() } else { "//\n".into() };
                _ = write!(text, "{}{comment}", std::mem::take(margin));
            }
        };
        let mut index = 0;
        for bundle in procedure.operations.chunk_by(|_, next| next.bundled) {
            let mut margin = String::new();
            while let Some(label) = labels.next_if(|label| label.at <= index) {
                keep_numbers(label.position, &mut margin, text);
                if !margin.is_empty() {
                    _ = writeln!(text, "{margin}");
                }
                margin = format!("{}:", self.symbols[label.name]);
            }
            keep_numbers(bundle[0].position, &mut margin, text);
            let start = text.len();
            on_bundle(start, bundle);
            _ = write!(text, "{margin:<0$} ", INDENT - 1);
            self.print_bundle(bundle, text);
            if let Some(source) = origin {
                let column = COMMENT_COLUMN + 20 * usize::from(bundle.len() > 1);
                text.resize(text.len().max(start + column - 1), b' ');
                _ = write!(text, " {} {}", self.comment_mark(), self.comment_on(bundle, source));
            }
            text.push(b'\n');
            index += bundle.len();
        }
        for label in labels {
            keep_numbers(label.position, &mut String::new(), text);
            _ = writeln!(text, "{}:", self.symbols[label.name]);
        }
    }

    fn print_bundle(&self, bundle: &[Operation], text: &mut Vec<u8>) {
        if let [only] = bundle {
            return self.print_operation(only, text);
        }
        for (index, member) in bundle.iter().enumerate() {
            text.extend(if index == 0 { "[ " } else { " ; " }.bytes());
            self.print_operation(member, text);
        }
        text.extend(b" ]");
    }

    fn print_operation(&self, operation: &Operation, text: &mut Vec<u8>) {
        let row = operation.opcode.row();
        let shape = match (operation.opcode, operation.operands.first()) {
            (Opcode::Cbr, _) if self.is_for_rutgers() => "r => l, l",
            (Opcode::LoadI, Some(Operand::Name(_))) if self.dialect == Dialect::Twente => "#k => d",
            _ => row.shape,
        };
        text.extend(row.name.bytes().chain((!shape.is_empty()).then_some(b' ')));
        let mut operands = operation.operands.iter().peekable();
        for part in shape.bytes() {
            match part {
                b'*' => {
                    while let Some(operand) = operands.next_if(|o| matches!(o, Operand::Use(_))) {
                        text.extend(b", ");
                        self.print_operand(*operand, text);
                    }
                }
                b'a'..=b'z' => {
                    if let Some(operand) = operands.next() {
                        self.print_operand(*operand, text);
                    }
                }
                punctuation => text.push(punctuation),
            }
        }
    }

    fn print_operand(&self, operand: Operand, text: &mut Vec<u8>) {
        match operand {
            Operand::Use(register) | Operand::Def(register) => {
                text.extend(self.registers[register].bytes())
            }
            Operand::Const(value) => _ = write!(text, "{value}"),
            Operand::Name(name) => text.extend(self.symbols[name].bytes()),
            Operand::Text(id) => text.extend([b"\"", &self.texts[id][..], b"\""].concat()),
        }
    }

    pub fn show(&self, operation: &Operation) -> String {
        let mut text = Vec::new();
        self.print_operation(operation, &mut text);
        String::from_utf8_lossy(&text).into_owned()
    }

    pub fn show_operand(&self, operand: Operand) -> String {
        let mut text = Vec::new();
        self.print_operand(operand, &mut text);
        String::from_utf8_lossy(&text).into_owned()
    }
}

/// Whether ILOC is laid out just as [`Listing::to_text`] lays it out. What people write has other
/// margins or spacing, or blank lines, or comments of its own.
pub fn looks_printed(text: &str) -> bool {
    let has_table = text.contains(TABLE_HEADING);
    text.lines().all(|line| {
        let label = line.split_inclusive(':').next().filter(|it| it.ends_with(':'));
        let label = label.filter(|it| !it.contains(char::is_whitespace)).unwrap_or("");
        let rest = &line[label.len()..];
        if rest.starts_with("//") || rest.starts_with('#') {
            return has_table || rest == "//" || rest.starts_with("// dialect: ");
        }
        match line.strip_prefix(&format!("{label:<0$} ", INDENT - 1)) {
            Some(operation) => is_bare_operation(operation) || names_its_line(operation),
            None => !label.is_empty() && rest.is_empty(),
        }
    })
}

/// Whether single spaces part its words, and it has no comment. A string may hold anything, and in
/// Twente's `loadI #name` the mark starts a label.
fn is_bare_operation(text: &str) -> bool {
    let code = text.split('"').next().unwrap_or(text).replacen("loadI #", "loadI ", 1);
    code.starts_with(|first: char| !first.is_whitespace())
        && ["  ", "\t", "//", "#"].iter().all(|mark| !code.contains(mark))
        && code.matches(',').count() == code.matches(", ").count()
}

/// Whether it has the comment that `-g` adds.
fn names_its_line(text: &str) -> bool {
    let comments = [" // line ", " # line "].map(|start| text.split_once(start));
    let mut texts = comments.iter().flatten();
    texts.any(|(_, rest)| rest.starts_with(|first: char| first.is_ascii_digit()))
}

/// With a point and no exponent, which is the form that the course simulator reads.
fn plain_float(value: f32) -> String {
    if value.fract() == 0.0 { format!("{value:.1}") } else { value.to_string() }
}
