//! Code that is safe, or has a known outcome, only because of the branches above it.

use ilocc::Dialect;

use super::writer::{ARRAYS, RELATIONS, Reg, Style, Writer};

impl Writer {
    /// A register and its value, which is often far from any valid subscript.
    fn secret(&mut self) -> (Reg, i32) {
        if self.scope.secrets.is_empty() || self.one_in(6) {
            let value = if self.rng.bool() { self.edge() } else { self.number() };
            return (self.hidden(value), value);
        }
        self.pick(&self.scope.secrets.clone())
    }

    /// Goes to `skip` unless the value lies from `low` to `high`.
    fn require_within(&mut self, value: Reg, low: i32, high: i32, skip: &str) {
        let mut tests = [("LT", low), ("GT", high)];
        if let Some(beyond) = high.checked_add(1).filter(|_| self.rng.bool()) {
            tests[1] = ("GE", beyond);
        }
        self.rng.shuffle(&mut tests);
        for (relation, limit) in tests {
            let limit = self.constant(limit);
            self.jump_on(relation, value, limit, true, skip);
        }
    }

    /// An access or a division that would fault but for its guard.
    pub fn guarded(&mut self) {
        let write = if self.one_in(4) { Self::guarded_alignment } else { Self::guarded_range };
        if self.scope.indices.is_empty() { self.repeat(write) } else { write(self) }
    }

    /// A word well inside memory, which is loaded only if its address is a multiple of 4.
    fn guarded_alignment(&mut self) {
        let (size, limit, skip) = (self.size(), self.constant(8), self.new_label());
        let offset = match self.style {
            Style::Full => self.op(&format!("mod ${size}, ${limit}")),
            Style::Course => self.remainder(size, limit),
        };
        let aligned = self.hidden(4);
        self.jump_on("EQ", offset, aligned, false, &skip);
        let word = self.op(&format!("loadAI ${offset}, {}", ARRAYS[0]));
        self.observe(word);
        self.place(&skip);
    }

    fn guarded_range(&mut self) {
        let value = if self.one_in(4) { self.leaf() } else { self.secret().0 };
        let ((low, high), skip) = (self.pick(&[(0, 99), (1, 8), (-4, 20)]), self.new_label());
        self.require_within(value, low, high, &skip);
        if self.one_in(5) {
            let (dividend, divisor) = (self.size(), self.with_constant("sub", value, low - 1));
            let quotient = self.op(&format!("div ${dividend}, ${divisor}"));
            self.observe(quotient);
            return self.place(&skip);
        }
        let index = if self.one_in(4) { value } else { self.bend(value) };
        let (scaled, array) = (self.with_constant("mult", index, 4), self.pick(&ARRAYS));
        let word = self.op(&format!("loadAI ${scaled}, {array}"));
        if self.one_in(3) {
            let next = self.with_constant("add", word, 1);
            self.line(&format!("storeAI ${next} => ${scaled}, {array}"));
        }
        self.observe(word);
        self.place(&skip);
    }

    /// Pins a value between close bounds, computes with it, and tests the result against what it
    /// really is, give or take one. A range that is too narrow by one then shows.
    pub fn range_probe(&mut self) {
        let ((mut register, mut value), skip) = (self.secret(), self.new_label());
        let [below, above] = [(); 2].map(|()| self.pick(&[0, 0, 1, 7, 300, i32::MAX]));
        self.require_within(
            register,
            value.saturating_sub(below),
            value.saturating_add(above),
            &skip,
        );
        for _ in 0..self.rng.usize(1..3) {
            let constant = self.number();
            let is_bitwise = self.dialect != Dialect::Book;
            let (name, result) = match self.rng.u8(..10) {
                0 => ("sub", value.wrapping_sub(constant)),
                1 => ("mult", value.wrapping_mul(constant)),
                2 if constant != 0 => ("div", value.wrapping_div(constant)),
                3 if constant != 0 && self.framed() => ("mod", value.wrapping_rem(constant)),
                4 => ("lshift", value.wrapping_shl(constant as u32)),
                5 => ("rshift", value.wrapping_shr(constant as u32)),
                6 if is_bitwise => ("and", value & constant),
                7 if is_bitwise => ("or", value | constant),
                8 if is_bitwise => ("xor", value ^ constant),
                _ => ("add", value.wrapping_add(constant)),
            };
            (register, value) = (self.with_constant(name, register, constant), result);
        }
        let near = value.wrapping_add(self.rng.i32(-1..=1));
        let (relation, near) = (self.pick(&RELATIONS), self.constant(near));
        let outcome = self.compare(relation, register, near);
        self.observe(outcome);
        if self.rng.bool() {
            self.observe(register);
        }
        self.place(&skip);
    }

    /// `0 <= value < limit`, where the limit may be negative.
    pub fn bounds_test(&mut self) {
        let [value, limit] = [(); 2].map(|()| {
            let number = self.rng.i32(-3..4);
            self.hidden(number)
        });
        let (zero, beyond, skip) = (self.constant(0), self.pick(&["GE", "GT"]), self.new_label());
        self.jump_on("LT", value, zero, true, &skip);
        self.jump_on(beyond, value, limit, true, &skip);
        self.observe(limit);
        self.place(&skip);
    }

    /// Two tests that put a value between constants, at or just past one end.
    pub fn constant_bounds_test(&mut self) {
        let ((value, known), skip) = (self.secret(), self.new_label());
        let [low, high] =
            [(); 2].map(|()| known.saturating_add(self.pick(&[-30, -1, 0, 0, 1, i32::MAX])));
        self.require_within(value, low, high, &skip);
        self.observe(value);
        self.place(&skip);
    }

    /// A test that would follow from an earlier one, or nearly, if nothing wrapped.
    pub fn related_tests(&mut self) {
        let ((a, value), skip) = (self.secret(), self.new_label());
        let b = match self.rng.u8(..4) {
            0 => self.leaf(),
            1 => self.secret().0,
            _ => {
                let near = value.wrapping_add(self.rng.i32(-2..=2));
                self.hidden(near)
            }
        };
        let [first, second] = [(); 2].map(|()| self.pick(&RELATIONS));
        self.jump_on(first, a, b, false, &skip);
        let [a, b] = [a, b].map(|value| {
            let by = self.pick(&[0, 0, 1, -1, 2, -30, 30]);
            self.with_constant("add", value, by)
        });
        self.jump_on(second, a, b, false, &skip);
        self.observe(a);
        self.place(&skip);
    }
}
