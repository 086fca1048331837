//! Writes single operations and expressions, hiding how the dialects differ.

use std::fmt::Write;

use fastrand::Rng;
use ilocc::Dialect;

use super::mix::{Feature, Mix};
use crate::case::{Case, PRELOADED};

pub type Reg = usize;

/// Integer data lies around these addresses. Floats have a place apart, since the bits of a
/// computed NaN are unspecified and must not be read as an integer.
pub const ARRAYS: [i32; 3] = [2048, 2304, 8192];
pub const FLOATS: i32 = 20_000;
pub const RELATIONS: [&str; 6] = ["LT", "LE", "EQ", "NE", "GE", "GT"];
const EDGES: [i32; 12] = [
    i32::MIN,
    i32::MIN + 1,
    i32::MIN + 5,
    i32::MAX,
    i32::MAX - 1,
    i32::MAX - 6,
    1 << 30,
    -(1 << 30),
    65_536,
    255,
    2048,
    -2049,
];

/// The arrays do not fit in the usual 10,000 bytes.
pub const TWENTE_MEMORY: u32 = 65_536;
/// Where a program with no `write` puts what it prints.
const PRINTED: i32 = 128;

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Full,
    /// Only what the Rutgers simulator runs. As `book`, nothing says which of the two it is.
    Course,
}

/// A register that is known to stay small: a loop counter less its start.
#[derive(Clone, Copy)]
pub struct Index {
    pub counter: Reg,
    pub origin: Option<Reg>,
}

#[derive(Clone)]
pub struct Callee {
    pub name: String,
    pub params: usize,
}

/// The state of the procedure being written.
#[derive(Default)]
pub struct Scope {
    pub variables: Vec<Reg>,
    pub floats: Vec<Reg>,
    /// Registers that are never written again, and hold 0 to 20.
    pub sizes: Vec<Reg>,
    /// Registers that are never written again, with the values that only the generator knows.
    pub secrets: Vec<(Reg, i32)>,
    /// Registers that hold a valid address.
    pub pointers: Vec<Reg>,
    pub indices: Vec<Index>,
    pub frame: i32,
    pub is_main: bool,
    /// Operations worth computing again.
    pub recent: Vec<String>,
    pub error_exit: Option<String>,
    pub depth: usize,
    pub registers: Reg,
}

pub struct Writer {
    pub rng: Rng,
    pub dialect: Dialect,
    pub style: Style,
    pub mix: Mix,
    pub text: String,
    input: String,
    preloads: Vec<i32>,
    pub scope: Scope,
    pub callees: Vec<Callee>,
    labels: usize,
}

impl Writer {
    pub fn new(mut rng: Rng, dialect: Dialect, style: Style) -> Self {
        let is_left_to_guess = (dialect, style) == (Dialect::Book, Style::Course);
        let mut writer = Self {
            mix: Mix::new(&mut rng),
            rng,
            dialect,
            style,
            text: if is_left_to_guess { String::new() } else { format!("// dialect: {dialect}\n") },
            input: String::new(),
            preloads: Vec::new(),
            scope: Scope { registers: 4, is_main: true, ..Scope::default() },
            callees: Vec::new(),
            labels: 0,
        };
        if writer.is_spare_dialect() {
            writer.open_spare_dialect();
        }
        writer
    }

    pub fn into_case(mut self) -> Case {
        if self.dialect == Dialect::Twente {
            self.place("End");
        }
        let memory = (self.dialect == Dialect::Twente).then_some(TWENTE_MEMORY);
        let is_for_rutgers = self.style == Style::Course;
        Case {
            preloads: self.preloads,
            is_for_rutgers,
            memory,
            ..Case::new(self.text, self.input.into())
        }
    }

    pub fn framed(&self) -> bool {
        self.dialect == Dialect::Framed
    }

    pub fn one_in(&mut self, count: u32) -> bool {
        self.rng.u32(..count) == 0
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    /// `$5` stands for register 5.
    pub fn line(&mut self, text: &str) {
        let prefix = if self.framed() { "%vr" } else { "r" };
        let arrow = if self.style == Style::Course { "=>" } else { "->" };
        let mut text = text.to_owned();
        if self.is_spare_dialect() {
            text = text.lines().map(|line| self.respelt(line)).collect::<Vec<_>>().join("\n");
        }
        _ = writeln!(self.text, "{}", text.replace('$', prefix).replace("->", arrow));
    }

    pub fn fresh(&mut self) -> Reg {
        self.scope.registers += 1;
        self.scope.registers - 1
    }

    /// Writes an operation with a new register as its result.
    pub fn op(&mut self, text: &str) -> Reg {
        let result = self.fresh();
        self.line(&format!("{text} => ${result}"));
        result
    }

    pub fn with_constant(&mut self, name: &str, a: Reg, constant: i32) -> Reg {
        if name == "mod" || self.rng.bool() {
            let b = self.constant(constant);
            return self.op(&format!("{name} ${a}, ${b}"));
        }
        self.op(&format!("{name}I ${a}, {constant}"))
    }

    pub fn constant(&mut self, value: i32) -> Reg {
        self.op(&format!("loadI {value}"))
    }

    pub fn copy(&mut self, from: Reg, to: Reg) {
        self.line(&format!("i2i ${from} => ${to}"));
    }

    pub fn new_label(&mut self) -> String {
        self.labels += 1;
        format!("L{}", self.labels)
    }

    pub fn place(&mut self, label: &str) {
        self.line(&format!("{label}: nop"));
    }

    pub fn jump(&mut self, label: &str) {
        self.line(&match (self.dialect, self.style) {
            (Dialect::Framed | Dialect::Ufrgs | Dialect::Twente, _) => format!("jumpI -> {label}"),
            (Dialect::Rutgers, _) => format!("br {label}"),
            (_, Style::Course) => format!("cbr $0 -> {label}, {label}"),
            _ => format!("br -> {label}"),
        });
    }

    pub fn print(&mut self, value: Reg) {
        if self.style == Style::Course {
            let cell = self.constant(PRINTED);
            self.line(&format!("store ${value} => ${cell}"));
            return match self.dialect {
                Dialect::Rutgers if self.mix.has(Feature::Prints) => {
                    self.line(&format!("outputAI ${cell}, 0"))
                }
                _ => self.line(&format!("output {PRINTED}")),
            };
        }
        self.line(&format!("{}write ${value}", if self.framed() { "i" } else { "" }));
    }

    /// Only for code that runs once, since each use adds one number to the input.
    pub fn read(&mut self, value: i32) -> Reg {
        if self.style == Style::Course {
            let cell = self.constant(PRELOADED + 4 * self.preloads.len() as i32);
            self.preloads.push(value);
            return self.op(&format!("load ${cell}"));
        }
        if self.dialect == Dialect::Ufrgs {
            return self.hidden_constant(value);
        }
        self.add_input(&value.to_string());
        if !self.framed() {
            return self.op("read");
        }
        let cell = self.constant(16);
        self.line(&format!("iread ${cell}"));
        self.op(&format!("load ${cell}"))
    }

    pub fn add_input(&mut self, line: &str) {
        _ = writeln!(self.input, "{line}");
    }

    /// A value that the optimizer cannot know, anywhere in the program.
    pub fn hidden(&mut self, value: i32) -> Reg {
        let size = self.size();
        let zero = self.with_constant("div", size, 64);
        self.with_constant("add", zero, value)
    }

    /// Whether a feature is in the mix, and comes up this time.
    pub fn uses(&mut self, feature: Feature, one_in: u32) -> bool {
        self.rng.u32(..one_in) < self.mix.weight(feature).min(4)
    }

    /// Lets a value show in the output: at once, or through a variable.
    pub fn observe(&mut self, value: Reg) {
        if self.one_in(3) {
            return self.print(value);
        }
        let variable = self.variable();
        let scaled = self.with_constant("mult", variable, 3);
        self.line(&format!("add ${scaled}, ${value} => ${variable}"));
    }

    pub fn number(&mut self) -> i32 {
        match self.rng.u8(..10) {
            0 => self.pick(&EDGES),
            1 => self.rng.i32(..),
            2 => 1 << self.rng.u32(..8),
            _ => self.rng.i32(-3..9),
        }
    }

    pub fn edge(&mut self) -> i32 {
        self.pick(&EDGES).wrapping_add(self.rng.i32(-20..=20) * i32::from(self.one_in(2)))
    }

    pub fn variable(&mut self) -> Reg {
        self.scope.variables[self.rng.usize(..self.scope.variables.len())]
    }

    pub fn size(&mut self) -> Reg {
        self.scope.sizes[self.rng.usize(..self.scope.sizes.len())]
    }

    pub fn leaf(&mut self) -> Reg {
        match (self.rng.u8(..12), self.scope.indices.len()) {
            (0, _) => {
                let value = self.number();
                self.constant(value)
            }
            (1 | 2, _) => self.size(),
            (3 | 4, count @ 1..) => self.scope.indices[self.rng.usize(..count)].counter,
            _ => self.variable(),
        }
    }

    pub fn expression(&mut self, depth: u32) -> Reg {
        let Some(depth) = depth.checked_sub(1) else { return self.leaf() };
        match self.rng.u8(..20) {
            0..3 => self.load(),
            3 | 4 if !self.scope.recent.is_empty() => {
                let again = self.pick(&self.scope.recent.clone());
                self.op(&again)
            }
            5 => self.division(depth),
            6 => {
                let (relation, a, b) = (self.pick(&RELATIONS), self.expression(depth), self.leaf());
                self.compare(relation, a, b)
            }
            7 => {
                let (name, a) = (self.pick(&["not", "c2i", "i2i"]), self.expression(depth));
                self.op(&format!("{name} ${a}"))
            }
            8..13 => {
                let name = self.pick(&[
                    "add", "add", "sub", "mult", "mult", "lshift", "rshift", "and", "or", "xor",
                ]);
                let (a, constant) = (
                    self.expression(depth),
                    if name == "and" && self.rng.bool() { 255 } else { self.number() },
                );
                self.with_constant(name, a, constant)
            }
            _ => {
                let name = self.pick(&[
                    "add", "add", "add", "sub", "sub", "mult", "mult", "and", "or", "xor",
                    "lshift", "rshift",
                ]);
                let (a, b) = (self.expression(depth), self.leaf());
                let text = if self.rng.bool() {
                    format!("{name} ${a}, ${b}")
                } else {
                    format!("{name} ${b}, ${a}")
                };
                self.scope.recent.extend((depth == 0).then(|| text.clone()));
                self.op(&text)
            }
        }
    }

    fn division(&mut self, depth: u32) -> Reg {
        let a = self.expression(depth);
        let b = match self.rng.u8(..12) {
            0 => self.leaf(),
            1..4 => {
                let any = self.leaf();
                let even = self.with_constant("mult", any, 2);
                self.with_constant("sub", even, 1)
            }
            _ => {
                let divisor = self.number();
                self.constant(if divisor == 0 { 7 } else { divisor })
            }
        };
        if self.rng.bool() { self.op(&format!("div ${a}, ${b}")) } else { self.remainder(a, b) }
    }

    pub fn remainder(&mut self, a: Reg, b: Reg) -> Reg {
        if self.framed() {
            return self.op(&format!("mod ${a}, ${b}"));
        }
        let quotient = self.op(&format!("div ${a}, ${b}"));
        let product = self.op(&format!("mult ${quotient}, ${b}"));
        self.op(&format!("sub ${a}, ${product}"))
    }

    pub fn compare(&mut self, relation: &str, a: Reg, b: Reg) -> Reg {
        if self.framed() && self.rng.bool() {
            let code = self.op(&format!("comp ${a}, ${b}"));
            return self.op(&format!("test{} ${code}", relation.to_lowercase()));
        }
        self.op(&format!("cmp_{relation} ${a}, ${b}"))
    }

    /// Goes to `label` if `flag` is nonzero, or if it is zero; otherwise goes on.
    pub fn jump_if(&mut self, flag: Reg, nonzero: bool, label: &str) {
        if self.framed() {
            return self
                .line(&format!("{} ${flag} -> {label}", if nonzero { "cbr" } else { "cbrne" }));
        }
        let next = self.new_label();
        let (yes, no) = if nonzero { (label, &*next) } else { (&*next, label) };
        self.line(&format!("cbr ${flag} -> {yes}, {no}"));
        self.place(&next);
    }

    pub fn jump_on(&mut self, relation: &str, a: Reg, b: Reg, holds: bool, label: &str) {
        if self.style == Style::Full && !self.is_spare_dialect() && self.one_in(12) {
            let (code, next) = (self.op(&format!("comp ${a}, ${b}")), self.new_label());
            let (yes, no) = if holds { (label, &*next) } else { (&*next, label) };
            self.line(&format!("cbr_{relation} ${code} -> {yes}, {no}"));
            return self.place(&next);
        }
        let flag = self.compare(relation, a, b);
        self.jump_if(flag, holds, label);
    }

    /// A small subscript: affine in the loop counters, or wild.
    pub fn subscript(&mut self) -> Reg {
        let count = self.scope.indices.len();
        if count == 0 || self.one_in(7) {
            let (any, limit) = (self.leaf(), self.constant(8));
            return if self.one_in(3) { self.size() } else { self.remainder(any, limit) };
        }
        let Index { counter, origin } =
            self.scope.indices[if self.rng.u8(..4) == 0 { 0 } else { count - 1 }];
        let mut index =
            origin.map_or(counter, |origin| self.op(&format!("sub ${counter}, ${origin}")));
        let (other, size) = (self.scope.indices[0], self.size());
        index = match self.rng.u8(..12) {
            0 => self.op(&format!("sub ${size}, ${index}")),
            1 => self.op(&format!("mult ${index}, ${size}")),
            2 if other.origin.is_none() => {
                let row = self.with_constant("mult", other.counter, 5);
                self.op(&format!("add ${row}, ${index}"))
            }
            _ => index,
        };
        if self.uses(Feature::NonlinearSubscripts, 8) {
            index = self.bend(index);
        }
        let shift = self.pick(&[0, 0, 0, 1, -1, 2]);
        if shift == 0 { index } else { self.with_constant("add", index, shift) }
    }

    /// A function of a small number that is small too, but not linear.
    pub fn bend(&mut self, value: Reg) -> Reg {
        match self.rng.u8(..5) {
            0 => self.with_constant("div", value, 2),
            1 => self.with_constant("rshift", value, 1),
            2 => self.op(&format!("mult ${value}, ${value}")),
            3 if self.dialect != Dialect::Book => self.with_constant("or", value, 1),
            _ => self.with_constant("div", value, 3),
        }
    }

    /// A base register and an offset, for an access of this many bytes.
    pub fn address(&mut self, width: i32) -> (Reg, i32) {
        let (offset, array) = (width * self.pick(&[0, 0, 0, 1, -1]), self.pick(&ARRAYS));
        let is_misaligned = self.dialect != Dialect::Book && self.uses(Feature::Misalignment, 3);
        let offset = if is_misaligned { offset + self.rng.i32(1..4) } else { offset };
        let pointer = self.scope.pointers.first().copied();
        match self.rng.u8(..10) {
            0 | 1 => (self.constant(array), offset),
            2 if self.framed() => (0, 4 * self.rng.i32(-self.scope.frame / 4 - 1..=0)),
            3 if !self.scope.pointers.is_empty() => (self.scope.pointers[0], offset),
            _ => {
                let index = self.subscript();
                let scaled =
                    if width == 1 { index } else { self.with_constant("mult", index, width) };
                // Two parts that are each far outside memory, and whose sum may wrap.
                if self.uses(Feature::FarAddresses, 8) {
                    let far = self.edge() & !3;
                    let (base, rest) = (self.hidden(far), array.wrapping_sub(far));
                    if self.rng.bool() {
                        return (
                            self.op(&format!("add ${base}, ${scaled}")),
                            rest.wrapping_add(offset),
                        );
                    }
                    let moved = self.with_constant("add", scaled, rest);
                    return (self.op(&format!("add ${base}, ${moved}")), offset);
                }
                match pointer.filter(|_| self.one_in(3)) {
                    Some(base) => (self.op(&format!("add ${base}, ${scaled}")), offset),
                    None => (self.with_constant("add", scaled, array), offset),
                }
            }
        }
    }

    fn cell(&mut self) -> (&'static str, Reg, i32) {
        let (prefix, width) = if self.uses(Feature::Bytes, 6) { ("c", 1) } else { ("", 4) };
        let (base, offset) = self.address(width);
        (prefix, base, offset)
    }

    pub fn load(&mut self) -> Reg {
        let (prefix, base, offset) = self.cell();
        if self.one_in(6) {
            let offset = self.constant(offset);
            return self.op(&format!("{prefix}loadAO ${base}, ${offset}"));
        }
        self.op(&format!("{prefix}loadAI ${base}, {offset}"))
    }

    /// Stores a new value, or one that is added to the old.
    pub fn store(&mut self) {
        let (mut value, (prefix, base, offset)) = (self.expression(1), self.cell());
        if self.rng.bool() {
            let old = self.op(&format!("{prefix}loadAI ${base}, {offset}"));
            value = self.op(&format!("add ${old}, ${value}"));
        }
        self.line(&format!("{prefix}storeAI ${value} => ${base}, {offset}"));
    }
}
