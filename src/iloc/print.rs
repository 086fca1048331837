//! A listing as text that parses to the same listing.

use std::fmt::Write;

use super::{Contents, Datum, Dialect, Listing, Opcode, Operand, Operation, Procedure};

const INDENT: usize = 8;

impl Listing {
    /// Bytes rather than a string, since `.string` data need not be UTF-8.
    pub fn to_text(&self) -> Vec<u8> {
        let mut text = Vec::new();
        if self.needs_dialect_comment() {
            text.extend(format!("// dialect: {}\n", self.dialect).bytes());
        }
        let framed = self.dialect == Dialect::Framed;
        if framed && !self.data.is_empty() {
            text.extend(b"        .data\n");
        }
        for datum in &self.data {
            self.print_datum(datum, &mut text);
        }
        let mut code = String::from(if framed { "        .text\n" } else { "" });
        for procedure in &self.procedures {
            self.print_procedure(procedure, &mut code);
        }
        text.extend(code.bytes());
        text
    }

    fn needs_dialect_comment(&self) -> bool {
        let looks_rutgers =
            |o: &Operation| matches!(o.opcode, Opcode::OutputAI | Opcode::BrNoArrow);
        let looks_foreign = |name: &String| {
            ["rfp", "rbss", "rpc"].iter().any(|foreign| name.eq_ignore_ascii_case(foreign))
        };
        self.dialect == Dialect::Rutgers
            || self.operations().any(looks_rutgers)
            || self.registers.values().any(looks_foreign)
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

    fn print_procedure(&self, procedure: &Procedure, text: &mut String) {
        if let Some(name) = procedure.name {
            _ = write!(
                text,
                "{:INDENT$}.frame {}, {}",
                "", self.symbols[name], procedure.frame_size
            );
            for &param in &procedure.params {
                _ = write!(text, ", {}", self.registers[param]);
            }
            text.push('\n');
        }
        let mut labels = procedure.labels.iter().peekable();
        let mut index = 0;
        for bundle in procedure.operations.chunk_by(|_, next| next.bundled) {
            let mut margin = String::new();
            while let Some(label) = labels.next_if(|label| label.at <= index) {
                if !margin.is_empty() {
                    _ = writeln!(text, "{margin}");
                }
                margin = format!("{}:", self.symbols[label.name]);
            }
            let members: Vec<String> = bundle.iter().map(|member| self.show(member)).collect();
            let (open, close) = if bundle.len() > 1 { ("[ ", " ]") } else { ("", "") };
            _ = writeln!(text, "{margin:<0$} {open}{1}{close}", INDENT - 1, members.join(" ; "));
            index += bundle.len();
        }
        for label in labels {
            _ = writeln!(text, "{}:", self.symbols[label.name]);
        }
    }

    pub fn show(&self, operation: &Operation) -> String {
        let row = operation.opcode.row();
        let shape = match operation.opcode {
            Opcode::Cbr if self.is_for_rutgers() => "r => l, l",
            _ => row.shape,
        };
        let mut text = row.name.clone() + if shape.is_empty() { "" } else { " " };
        let mut operands = operation.operands.iter().peekable();
        for part in shape.chars() {
            match part {
                '*' => {
                    while let Some(operand) = operands.next_if(|o| matches!(o, Operand::Use(_))) {
                        _ = write!(text, ", {}", self.show_operand(*operand));
                    }
                }
                'a'..='z' => text.extend(operands.next().map(|&o| self.show_operand(o))),
                punctuation => text.push(punctuation),
            }
        }
        text
    }

    pub fn show_operand(&self, operand: Operand) -> String {
        match operand {
            Operand::Use(register) | Operand::Def(register) => self.registers[register].clone(),
            Operand::Const(value) => value.to_string(),
            Operand::Name(name) => self.symbols[name].clone(),
        }
    }
}

/// With a point and no exponent, which is the form that the course simulator reads.
fn plain_float(value: f32) -> String {
    if value.fract() == 0.0 { format!("{value:.1}") } else { value.to_string() }
}
