//! What the patterns for native code and RISC-V's scheduler look for.

use super::writer::{ARRAYS, Reg, Writer};

impl Writer {
    /// Several rotations of one word, as in a hash.
    pub fn rotations(&mut self) {
        let (address, first) = (self.pick(&ARRAYS), self.rng.i32(1..32));
        let is_address = self.one_in(3);
        let word = if is_address {
            self.hidden(address.rotate_left(first as u32))
        } else {
            self.expression(1)
        };
        let mut mixed = self.leaf();
        if is_address {
            let pointer = self.rotated(word, first, 32 - first);
            mixed = self.op(&format!("load ${pointer}"));
        }
        for _ in 0..self.rng.usize(1..4) {
            let count = self.rng.i32(1..32);
            let up = 32 - count - i32::from(self.one_in(10));
            let rotated = self.rotated(word, count, up);
            let name = self.pick(&["xor", "xor", "add", "and"]);
            mixed = self.op(&format!("{name} ${mixed}, ${rotated}"));
        }
        self.observe_or_test(mixed);
    }

    fn rotated(&mut self, word: Reg, down: i32, up: i32) -> Reg {
        let down = self.constant(down);
        let (lower, upper) =
            (self.shift_in_zeros(word, down), self.with_constant("lshift", word, up));
        self.op(&format!("or ${lower}, ${upper}"))
    }

    /// A loop that drops a word's bits one by one, and that now and then does more than count them.
    pub fn bit_loop(&mut self) {
        let (relation, kinds) = (self.pick(&["NE", "GT"]), if self.framed() { 4 } else { 2 });
        let (edge, kind) = (self.edge(), self.rng.u8(..kinds));
        // A shift that copies the sign, or a division that rounds down, would stay at -1.
        let may_stick = relation == "NE" && (kind == 0 || !self.framed());
        let word = self.hidden(if may_stick { edge & i32::MAX } else { edge });
        let (count, earlier, top) = (self.expression(1), self.constant(7), self.new_label());
        let (counter, step) = (self.with_constant("add", count, 0), self.pick(&[1, 1, -3]));
        self.place(&top);
        match self.rng.u8(..10) {
            0 => self.copy(word, earlier),
            1 => self.copy(counter, earlier),
            2 => self.line(&format!("add ${earlier}, ${word} => ${earlier}")),
            _ => {}
        }
        let (zero, one) = (self.constant(0), self.constant(1));
        let next = match kind {
            0 => self.with_constant("rshift", word, 1),
            1 => self.with_constant("div", word, 2),
            2 => self.shift_in_zeros(word, one),
            _ => {
                let less = self.with_constant("sub", word, 1);
                self.op(&format!("and ${word}, ${less}"))
            }
        };
        self.copy(next, word);
        self.line(&format!("addI ${counter}, {step} => ${counter}"));
        self.jump_on(relation, word, zero, true, &top);
        for result in [word, counter, earlier] {
            self.observe(result);
        }
    }

    /// A hash whose factor is next to a power of two.
    pub fn hash_loop(&mut self) {
        let (seed, factor) = (self.number(), self.pick(&[3, 7, 31, 33, 65537]));
        let hash = self.constant(seed);
        self.repeat(|writer| {
            let (product, term) = (writer.with_constant("mult", hash, factor), writer.load());
            writer.line(&format!("add ${product}, ${term} => ${hash}"));
        });
        self.observe(hash);
    }

    /// A quotient and a remainder of the same operands, of which either may be under a branch.
    pub fn quotient_and_remainder(&mut self) {
        let any = self.number() | 1;
        let divisor = self.pick(&[3, 7, 10, -10, 641, 1_000_000_007, i32::MIN, i32::MAX, any]);
        let divisor = if self.one_in(3) { self.hidden(divisor) } else { self.constant(divisor) };
        let edge = self.edge();
        let dividend = if self.rng.bool() { self.hidden(edge) } else { self.expression(1) };
        let mut names = ["div", "mod"];
        self.rng.shuffle(&mut names);
        for name in names {
            let skip = self.new_label();
            if self.one_in(3) {
                let condition = self.condition();
                self.jump_if(condition, true, &skip);
            }
            let result = self.op(&format!("{name} ${dividend}, ${divisor}"));
            self.observe(result);
            self.place(&skip);
        }
    }

    /// A walk over numbers of 16 bits, from an address that may be odd.
    pub fn halves(&mut self) {
        let start = self.pick(&ARRAYS) + self.rng.i32(0..4);
        let pointer = if self.one_in(3) { self.constant(start) } else { self.hidden(start) };
        let step = self.pick(&[2, 2, 4, -2, 3]);
        self.repeat(|writer| {
            let (stored, offset) = (writer.leaf(), writer.rng.i32(0..4));
            let upper = writer.with_constant("rshift", stored, 8);
            writer.line(&format!("cstoreAI ${stored} => ${pointer}, {offset}"));
            writer.line(&format!("cstoreAI ${upper} => ${pointer}, {}", offset + 1));
            let offset = writer.rng.i32(-2..4);
            let [lower, upper] =
                [0, 1].map(|place| writer.op(&format!("cloadAI ${pointer}, {}", offset + place)));
            let upper = writer.with_constant("lshift", upper, 8);
            let half = writer.op(&format!("or ${lower}, ${upper}"));
            let mask = writer.pick(&[-1, -1, 4, 0xF0, 0x180, 0x1000, 0x8000, 0xFF00]);
            let masked = writer.with_constant("and", half, mask);
            writer.observe_or_test(masked);
            writer.line(&format!("addI ${pointer}, {step} => ${pointer}"));
        });
    }

    /// A load from just below memory, beside a valid one, behind a test that keeps it from running.
    pub fn guarded_neighbour(&mut self) {
        let (address, skip) = (self.rng.i32(0..3), self.new_label());
        let pointer = if self.one_in(4) { self.constant(address) } else { self.hidden(address) };
        let (valid, never) = (self.op(&format!("cload ${pointer}")), self.hidden(0));
        let product = self.op(&format!("mult ${valid}, ${never}"));
        let limit = self.constant(0);
        self.jump_on("LE", product, limit, true, &skip);
        let invalid = self.op(&format!("loadAI ${pointer}, -4"));
        self.observe(invalid);
        self.few_statements();
        self.place(&skip);
    }

    fn observe_or_test(&mut self, value: Reg) {
        if self.rng.bool() {
            return self.observe(value);
        }
        let (skip, relation, zero) =
            (self.new_label(), self.pick(&["EQ", "NE", "LT"]), self.constant(0));
        self.jump_on(relation, value, zero, true, &skip);
        self.assign();
        self.place(&skip);
    }
}
