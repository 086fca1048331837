//! Loops over arrays, and nests of them, with every kind of dependence, overlap and remainder.
//!
//! The references of one nest mostly share a layout and start a few cells apart, so that they meet
//! on nearby trips. Some starts and row lengths are hidden, and a row may run into the next.

use std::ops::Range;

use ilocc::Dialect;

use super::writer::{RELATIONS, Reg, Writer};

/// Two arrays lie one after the other. Floats have such a pair of their own.
const INTEGERS: i32 = 12_000;
const FLOATS: i32 = 24_000;
const ARRAY: i32 = 720;
/// How far below an array a reference may reach.
const MARGIN: i32 = 240;

#[derive(Clone, Copy, PartialEq)]
pub enum Element {
    Word,
    Byte,
    Float,
}

/// What a counter is multiplied by, in a subscript.
#[derive(Clone, Copy, PartialEq)]
enum Stride {
    Cells(i32),
    Row,
}

#[derive(Clone)]
struct Nest {
    element: Element,
    /// From the outermost in, each with its usual stride.
    counters: Vec<(Reg, Stride)>,
    row: Reg,
    /// Registers with the address of each array.
    arrays: [Reg; 2],
    /// The values that statements may use besides.
    temporaries: Vec<Reg>,
    /// Whether all the work is in the innermost loop, with no test ahead of that.
    is_perfect: bool,
}

#[derive(Clone, Copy)]
struct Bounds {
    start: i32,
    step: i32,
    relation: &'static str,
    bound: Reg,
    tests_first: bool,
}

impl Writer {
    pub fn nest(&mut self) {
        let last = if self.framed() { Element::Float } else { Element::Word };
        let element =
            self.pick(&[Element::Word, Element::Word, Element::Byte, Element::Byte, last]);
        let start = if element == Element::Float { FLOATS } else { INTEGERS };
        let area = start - MARGIN..start + 2 * ARRAY;
        self.fill_arrays(element, area.clone());
        let near = start + element.bytes() * self.rng.i32(-5..18);
        let second = self.pick(&[start + ARRAY, start + ARRAY, near]);
        let (arrays, row) =
            ([start, second].map(|address| self.maybe_hidden(address)), self.pick(&[6, 19, 20]));
        let row = self.maybe_hidden(row);
        let is_perfect = self.rng.bool();
        let nest = Nest {
            element,
            counters: Vec::new(),
            row,
            arrays,
            temporaries: Vec::new(),
            is_perfect,
        };
        let unit = Stride::Cells(self.pick(&[1, 1, 1, -1]));
        let strides: &[Stride] = match self.rng.u8(..10) {
            0..4 => &[unit],
            4 | 5 => &[Stride::Row, unit],
            6..9 => &[unit, Stride::Row],
            _ => &[unit, Stride::Cells(1)],
        };
        // Loops with the same bounds, one after another, are for `fuse`.
        let bounds = self.nest_bounds(&nest, strides);
        for _ in 0..self.pick(&[1, 1, 2, 2, 3]) {
            self.nest_loop(&nest, strides, bounds);
        }
        // The next loop's addresses may depend on what this one has left.
        if self.one_in(3) {
            self.nest_level(&nest, &[unit]);
        }
        self.print_arrays(element, area);
    }

    pub fn maybe_hidden(&mut self, value: i32) -> Reg {
        if self.rng.bool() { self.hidden(value) } else { self.constant(value) }
    }

    fn each_word(&mut self, area: Range<i32>, each: impl Fn(&mut Self, Reg)) {
        let (address, end, top) =
            (self.constant(area.start), self.constant(area.end), self.new_label());
        self.place(&top);
        each(self, address);
        self.line(&format!("addI ${address}, 4 => ${address}"));
        self.jump_on("LT", address, end, true, &top);
    }

    pub fn fill_arrays(&mut self, element: Element, area: Range<i32>) {
        let (salt, shift) = (self.variable(), self.pick(&[0, 0, 22, 28]));
        let mixed = self.op(&format!("i2i ${salt}"));
        self.each_word(area, |writer, address| {
            let salted = writer.op(&format!("add ${mixed}, ${address}"));
            writer.line(&format!("multI ${salted}, -1640531535 => ${mixed}"));
            let mut value = writer.op(&format!("rshiftI ${mixed}, {shift}"));
            if element == Element::Float {
                value = writer.op(&format!("i2f ${value}"));
            }
            writer.line(&format!("store ${value} => ${address}"));
        });
    }

    pub fn print_arrays(&mut self, element: Element, area: Range<i32>) {
        let hash = self.constant(0);
        self.each_word(area, |writer, address| {
            let mut word = writer.op(&format!("load ${address}"));
            if element == Element::Float {
                word = writer.op(&format!("f2i ${word}"));
            }
            writer.line(&format!("multI ${hash}, 31 => ${hash}\nadd ${hash}, ${word} => ${hash}"));
        });
        self.print(hash);
    }

    /// A loop with the first of these strides, around loops with the others.
    fn nest_level(&mut self, nest: &Nest, strides: &[Stride]) {
        let bounds = self.nest_bounds(nest, strides);
        self.nest_loop(nest, strides, bounds);
    }

    fn nest_bounds(&mut self, nest: &Nest, strides: &[Stride]) -> Bounds {
        let most = match (strides[0], nest.counters.len() + strides.len()) {
            (Stride::Row, _) => 9,
            (_, 1) => 50,
            _ if nest.counters.iter().any(|counter| counter.1 != Stride::Row) => 6,
            _ => 22,
        };
        let (first, trips) = (self.rng.i32(0..2), self.rng.i32(1..most).max(self.rng.i32(1..most)));
        let is_down = self.one_in(5);
        let (start, end, step) =
            if is_down { (first + trips - 1, first - 1, -1) } else { (first, first + trips, 1) };
        let (relation, end) = match self.rng.u8(..4) {
            0 => ("NE", end),
            1 => (if is_down { "GE" } else { "LE" }, end - step),
            _ => (if is_down { "GT" } else { "LT" }, end),
        };
        let bound = if self.one_in(6) { self.constant(end) } else { self.hidden(end) };
        Bounds { start, step, relation, bound, tests_first: !nest.is_perfect && self.rng.bool() }
    }

    fn nest_loop(&mut self, nest: &Nest, strides: &[Stride], bounds: Bounds) {
        let Bounds { start, step, relation, bound, tests_first } = bounds;
        let (counter, top, done) = (self.constant(start), self.new_label(), self.new_label());
        if tests_first {
            self.jump_on(relation, counter, bound, false, &done);
        }
        self.place(&top);
        let mut nest = nest.clone();
        nest.counters.push((counter, strides[0]));
        if strides.len() > 1 {
            self.around_inner_loop(&mut nest, &strides[1..]);
        } else {
            (0..self.pick(&[1, 1, 2, 3])).for_each(|_| self.nest_statement(&nest));
        }
        self.line(&format!("addI ${counter}, {step} => ${counter}"));
        self.jump_on(relation, counter, bound, true, &top);
        self.place(&done);
    }

    fn around_inner_loop(&mut self, nest: &mut Nest, strides: &[Stride]) {
        if nest.is_perfect {
            return self.nest_level(nest, strides);
        }
        if self.one_in(4) {
            self.nest_statement(nest);
        }
        let total = self.rng.bool().then(|| self.constant(0));
        nest.temporaries.extend(total);
        self.nest_level(nest, strides);
        if let Some(total) = total {
            self.store_element(nest, total);
        }
        if self.one_in(4) {
            self.nest_statement(nest);
        }
    }

    fn nest_statement(&mut self, nest: &Nest) {
        let (value, variable, is_float) =
            (self.element_expression(nest, 2), self.variable(), nest.element == Element::Float);
        if let Some(total) = nest.temporaries.last().filter(|_| !self.one_in(4)) {
            let name = if is_float { "fadd" } else { "add" };
            return self.line(&format!("{name} ${total}, ${value} => ${total}"));
        }
        let kind = self.rng.u8(..14);
        let number = if is_float && kind >= 8 { self.op(&format!("f2i ${value}")) } else { value };
        let skip = self.new_label();
        match kind {
            0..6 => self.store_element(nest, value),
            6 | 7 => {
                self.skip_unless_test(nest, &skip);
                self.store_element(nest, value);
            }
            8 => {
                let name = self.pick(&["add", "sub", "xor", "and", "or"]);
                self.line(&format!("{name} ${variable}, ${number} => ${variable}"));
            }
            9 | 10 => {
                self.skip_unless_test(nest, &skip);
                let addend = if kind == 9 { number } else { self.constant(1) };
                self.line(&format!("add ${variable}, ${addend} => ${variable}"));
            }
            11 => {
                let relation = self.pick(&RELATIONS);
                self.jump_on(relation, number, variable, false, &skip);
                self.copy(number, variable);
            }
            12 => self.copy(number, variable),
            _ => self.line(&format!(
                "multI ${variable}, 3 => ${variable}\nadd ${variable}, ${number} => ${variable}"
            )),
        }
        self.place(&skip);
    }

    fn skip_unless_test(&mut self, nest: &Nest, skip: &str) {
        let (relation, a, b) = (
            self.pick(&RELATIONS),
            self.element_expression(nest, 1),
            self.element_expression(nest, 0),
        );
        let prefix = if nest.element == Element::Float { "f" } else { "" };
        let flag = self.op(&format!("{prefix}cmp_{relation} ${a}, ${b}"));
        let sense = self.rng.bool();
        self.jump_if(flag, sense, skip);
    }

    fn element_expression(&mut self, nest: &Nest, depth: u32) -> Reg {
        let Some(depth) = depth.checked_sub(1).filter(|_| !self.one_in(4)) else {
            return self.element_leaf(nest);
        };
        let (a, kind) = (self.element_expression(nest, depth), self.rng.u8(..12));
        if kind == 0 {
            let (result, skip) = (self.op(&format!("i2i ${a}")), self.new_label());
            self.skip_unless_test(nest, &skip);
            let other = self.element_expression(nest, depth);
            self.copy(other, result);
            self.place(&skip);
            return result;
        }
        let b = self.element_expression(nest, depth);
        let is_book = self.dialect == Dialect::Book;
        match kind {
            _ if nest.element == Element::Float => {
                let name = self.pick(&["fadd", "fadd", "fsub", "fmult", "fdiv"]);
                self.op(&format!("{name} ${a}, ${b}"))
            }
            1 | 2 => {
                let (zero, relation, skip) =
                    (self.constant(0), self.pick(&RELATIONS), self.new_label());
                let (result, negated) =
                    (self.op(&format!("i2i ${a}")), self.op(&format!("sub ${zero}, ${a}")));
                let (tested, other) = if kind == 1 { (b, b) } else { (zero, negated) };
                self.jump_on(relation, a, tested, false, &skip);
                self.copy(other, result);
                self.place(&skip);
                result
            }
            3 | 4 => {
                let name = self.pick(&["lshift", "rshift", "rshift", "mult", "div", "add"]);
                let constant = self.pick(&[1, 2, 3, 4, 7, 8, 9, 15, 16, 17, 31, 127, 255, 256]);
                self.with_constant(name, a, constant)
            }
            5 => {
                let relation = self.pick(&RELATIONS);
                if self.rng.bool() {
                    self.compare(relation, a, b)
                } else {
                    self.op(&format!("c2i ${a}"))
                }
            }
            _ => {
                let names = ["add", "add", "sub", "mult", "xor", "and", "or"];
                let name = self.pick(&names[..if is_book { 5 } else { 7 }]);
                self.op(&format!("{name} ${a}, ${b}"))
            }
        }
    }

    fn element_leaf(&mut self, nest: &Nest) -> Reg {
        let number = match self.rng.u8(..10) {
            0 => self.pick(&nest.counters).0,
            1 => self.size(),
            2 => {
                let constant =
                    self.pick(&[-129, -128, -1, 0, 1, 5, 100, 127, 128, 255, 32_767, 65_535]);
                self.constant(constant)
            }
            3 if nest.element != Element::Float && self.one_in(3) => {
                let (prefix, address) = self.element_address(nest, false);
                let (index, length) =
                    (self.op(&format!("{prefix}load ${address}")), self.constant(16));
                let index = self.remainder(index, length);
                let offset = self.with_constant("mult", index, 4);
                self.op(&format!("loadAI ${offset}, {INTEGERS}"))
            }
            _ => {
                let is_shared = nest.counters.len() > 1 && self.one_in(3);
                let (prefix, address) = self.element_address(nest, is_shared);
                return self.op(&format!("{prefix}load ${address}"));
            }
        };
        if nest.element == Element::Float { self.op(&format!("i2f ${number}")) } else { number }
    }

    fn store_element(&mut self, nest: &Nest, value: Reg) {
        let (prefix, address) = self.element_address(nest, false);
        self.line(&format!("{prefix}store ${value} => ${address}"));
    }

    /// One that `is_shared` is the same on every trip of the outermost loop.
    fn element_address(&mut self, nest: &Nest, is_shared: bool) -> (&'static str, Reg) {
        let is_mixed = nest.element == Element::Byte && self.one_in(5);
        let element = if is_mixed { Element::Word } else { nest.element };
        let (mut index, shift) =
            (self.constant(0), self.pick(&[0, 0, 0, 0, 1, -1, 2, -3, 4, -4, 16]));
        for &(counter, usual) in &nest.counters[usize::from(is_shared)..] {
            let odd = self.pick(&[0, 0, 1, -1, -1, 2]);
            let term = match if self.one_in(10) { Stride::Cells(odd) } else { usual } {
                Stride::Cells(cells) => self.with_constant("mult", counter, cells),
                Stride::Row => {
                    let rows = self.pick(&[0, 0, 0, 1, -1]);
                    let moved = self.with_constant("add", counter, rows);
                    self.op(&format!("mult ${moved}, ${}", nest.row))
                }
            };
            index = self.op(&format!("add ${index}, ${term}"));
        }
        let index = self.with_constant("add", index, shift);
        let (offset, array) =
            (self.with_constant("mult", index, element.bytes()), self.pick(&nest.arrays));
        let mut address = self.op(&format!("add ${array}, ${offset}"));
        // A word among bytes would be misaligned, which only `book` minds.
        if is_mixed && self.dialect == Dialect::Book {
            address = self.with_constant("add", offset, INTEGERS);
        }
        (if element == Element::Byte { "c" } else { "" }, address)
    }
}

impl Element {
    pub fn bytes(self) -> i32 {
        if self == Self::Byte { 1 } else { 4 }
    }
}
