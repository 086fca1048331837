//! Writes single operations and expressions, hiding how the dialects differ.

use std::fmt::Write;

use fastrand::Rng;
use ilocc::Dialect;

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
    pub text: String,
    pub input: String,
    pub scope: Scope,
    pub callees: Vec<Callee>,
    labels: usize,
}

impl Writer {
    pub fn new(rng: Rng, dialect: Dialect) -> Self {
        let (text, scope) = (
            format!("// dialect: {dialect}\n"),
            Scope { registers: 4, is_main: true, ..Scope::default() },
        );
        Self { rng, dialect, text, input: String::new(), scope, callees: Vec::new(), labels: 0 }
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
        _ = writeln!(self.text, "{}", text.replace('$', prefix));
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
        self.line(&format!("{} -> {label}", if self.framed() { "jumpI" } else { "br" }));
    }

    pub fn print(&mut self, value: Reg) {
        self.line(&format!("{}write ${value}", if self.framed() { "i" } else { "" }));
    }

    /// Only for code that runs once, since each use adds one number to the input.
    pub fn read(&mut self, value: i32) -> Reg {
        _ = writeln!(self.input, "{value}");
        if !self.framed() {
            return self.op("read");
        }
        let cell = self.constant(16);
        self.line(&format!("iread ${cell}"));
        self.op(&format!("load ${cell}"))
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
        if self.one_in(12) {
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
        let shift = self.pick(&[0, 0, 0, 1, -1, 2]);
        if shift == 0 { index } else { self.with_constant("add", index, shift) }
    }

    /// A base register and an offset, for an access of this many bytes.
    pub fn address(&mut self, width: i32) -> (Reg, i32) {
        let (offset, array) = (width * self.pick(&[0, 0, 0, 1, -1]), self.pick(&ARRAYS));
        let pointer = self.scope.pointers.first().copied();
        match self.rng.u8(..10) {
            0 | 1 => {
                (self.constant(array), offset + if self.framed() && self.one_in(8) { 2 } else { 0 })
            }
            2 if self.framed() => (0, 4 * self.rng.i32(-self.scope.frame / 4 - 1..=0)),
            3 if !self.scope.pointers.is_empty() => (self.scope.pointers[0], offset),
            _ => {
                let index = self.subscript();
                let scaled =
                    if width == 1 { index } else { self.with_constant("mult", index, width) };
                match pointer.filter(|_| self.one_in(3)) {
                    Some(base) => (self.op(&format!("add ${base}, ${scaled}")), offset),
                    None => (self.with_constant("add", scaled, array), offset),
                }
            }
        }
    }

    fn cell(&mut self) -> (&'static str, Reg, i32) {
        let (prefix, width) = if self.one_in(6) { ("c", 1) } else { ("", 4) };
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
