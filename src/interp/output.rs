//! The interpreted program's standard output.

use std::io::{BufWriter, Write};

use super::stop::{Stop, Trouble};

pub struct Output<'a>(BufWriter<&'a mut dyn Write>);

impl<'a> Output<'a> {
    pub fn new(sink: &'a mut dyn Write, is_buffered: bool) -> Self {
        Self(if is_buffered { BufWriter::new(sink) } else { BufWriter::with_capacity(0, sink) })
    }

    pub fn text(&mut self, text: &[u8]) -> Result<(), Trouble> {
        self.0.write_all(text).map_err(failed)
    }

    pub fn line(&mut self, text: &[u8]) -> Result<(), Trouble> {
        self.0.write_all(text).and_then(|()| self.0.write_all(b"\n")).map_err(failed)
    }

    pub fn integer(&mut self, value: i32) -> Result<(), Trouble> {
        writeln!(self.0, "{value}").map_err(failed)
    }

    pub fn float(&mut self, value: f32) -> Result<(), Trouble> {
        self.line(format_float(value).as_bytes())
    }

    pub fn flush(&mut self) -> Result<(), Trouble> {
        self.0.flush().map_err(failed)
    }
}

fn failed(error: std::io::Error) -> Trouble {
    Box::new(Stop::Output { line: 0, error })
}

/// The closest of the shortest decimals, of two digits or more, that read back as `value`.
pub fn format_float(value: f32) -> String {
    let (sign, magnitude) = (if value.is_sign_negative() { "-" } else { "" }, value.abs());
    if value.is_nan() {
        return "NaN".to_owned();
    } else if value.is_infinite() {
        return format!("{sign}Infinity");
    }
    let shortest = format!("{magnitude:e}");
    let decimals = shortest.find('e').map_or(1, |end| end.saturating_sub(2).max(1));
    // Rounding to that length breaks a tie toward the even digit, which the shortest form does not.
    let rounded = format!("{magnitude:.decimals$e}");
    let chosen = if rounded.parse() == Ok(magnitude) { rounded } else { shortest };
    if magnitude != 0.0 && !(1e-3..1e7).contains(&magnitude) {
        return format!("{sign}{}", chosen.replace('e', "E"));
    }
    // A double keeps these few digits exactly, and prints them with no exponent.
    format!("{sign}{:?}", chosen.parse::<f64>().unwrap_or_default())
}
