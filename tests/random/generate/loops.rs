//! Loops: counted with every step and test, data-dependent, and irreducible.

use super::writer::{ARRAYS, Index, Reg, Writer};

impl Writer {
    pub fn counted_loop(&mut self) {
        let step = self.pick(&[1, 1, 1, 1, 1, -1, -1, 2, 3, -2, -3, 4]);
        let count = self.rng.i32(0..14);
        let trips = if self.one_in(4) { self.constant(count) } else { self.size() };
        let span = if step == 1 { trips } else { self.with_constant("mult", trips, step) };
        // Some counters start near the limits, where a careless count wraps.
        let (small, edge) = (self.rng.i32(-1..3), self.edge());
        let (start, origin) = match self.rng.u8(..10) {
            0 if self.scope.depth == 1 && self.scope.is_main => (self.read(edge), true),
            1 => (self.constant(edge), true),
            2 => {
                let any = self.variable();
                (self.op(&format!("i2i ${any}")), true)
            }
            3 => (self.size(), false),
            _ => (self.constant(small), false),
        };
        let relation = self.pick(if step > 0 {
            &["LT", "LT", "LE", "LE", "NE"]
        } else {
            &["GT", "GT", "GE", "GE", "NE"]
        });
        let is_loose = relation != "NE" && !origin && self.rng.bool();
        let bound = if is_loose { span } else { self.op(&format!("add ${start}, ${span}")) };
        let counter = self.op(&format!("i2i ${start}"));
        let (top, end, shape) = (self.new_label(), self.new_label(), self.rng.u8(..8));
        let (tests_at_top, spelling) = (shape < 2, self.rng.u8(..8));
        if tests_at_top {
            self.place(&top);
        }
        if shape < 7 || relation == "NE" {
            self.loop_test(spelling, (relation, counter, bound), false, &end);
        }
        if !tests_at_top {
            self.place(&top);
        }
        self.scope.indices.push(Index { counter, origin: origin.then_some(start) });
        self.loop_body(counter, &end);
        self.scope.indices.pop();
        self.step(counter, step);
        if tests_at_top {
            self.jump(&top)
        } else {
            self.loop_test(spelling, (relation, counter, bound), true, &top)
        }
        self.place(&end);
        if self.one_in(6) {
            let variable = self.variable();
            self.copy(counter, variable);
        }
    }

    /// Some loops compare unsigned, and some test how far there is still to go.
    fn loop_test(
        &mut self,
        spelling: u8,
        (relation, a, b): (&str, Reg, Reg),
        holds: bool,
        to: &str,
    ) {
        let (a, b) = match spelling {
            0 | 1 => (self.biased(a), self.biased(b)),
            2 => (self.constant(0), self.op(&format!("sub ${b}, ${a}"))),
            _ => (a, b),
        };
        self.jump_on(relation, a, b, holds, to);
    }

    /// The plainest counted loop, with a check of its index.
    pub fn checked_loop(&mut self) {
        let (counter, size, top) = (self.constant(0), self.size(), self.new_label());
        self.place(&top);
        self.scope.indices.push(Index { counter, origin: None });
        self.index_check();
        self.statements(1);
        self.scope.indices.pop();
        self.step(counter, 1);
        self.jump_on("LT", counter, size, true, &top);
    }

    /// Each trip stores what a later one loads, at addresses that are known to be valid.
    pub fn neighbour_loop(&mut self) {
        let (array, top) = (self.pick(&ARRAYS), self.new_label());
        let (counter, bound) = (self.constant(0), self.constant(40));
        let [read, written] = [(); 2].map(|()| array + 4 * self.rng.i32(-1..3));
        self.place(&top);
        let (address, value) = (self.with_constant("mult", counter, 4), self.leaf());
        let stored = self.op(&format!("add ${value}, ${counter}"));
        self.line(&format!("storeAI ${stored} => ${address}, {written}"));
        let loaded = self.op(&format!("loadAI ${address}, {read}"));
        self.observe(loaded);
        self.step(counter, 1);
        self.jump_on("LT", counter, bound, true, &top);
    }

    fn loop_body(&mut self, counter: Reg, end: &str) {
        let (variable, size) = (self.variable(), self.size());
        match self.rng.u8(..14) {
            0 => {
                let scaled = self.op(&format!("mult ${size}, ${size}"));
                self.line(&format!("add ${counter}, ${scaled} => ${variable}"));
            }
            1 => self.line(&format!("add ${variable}, ${size} => ${variable}")),
            2 => {
                self.statements(1);
                let (condition, sense) = (self.condition(), self.rng.bool());
                self.jump_if(condition, sense, end);
                self.statements(1);
            }
            3 | 4 => {
                let loaded = self.load();
                self.line(&format!("add ${variable}, ${loaded} => ${variable}"));
            }
            _ => self.few_statements(),
        }
    }

    fn step(&mut self, counter: Reg, by: i32) {
        let next = if self.one_in(4) {
            self.with_constant("sub", counter, -by)
        } else {
            self.with_constant("add", counter, by)
        };
        self.copy(next, counter);
    }

    /// A loop with two ways in, or one whose step is only known at run time.
    pub fn odd_loop(&mut self) {
        let (first, second, end) = (self.new_label(), self.new_label(), self.new_label());
        let (counter, size) = (self.constant(0), self.size());
        let stride = self.size();
        let stride =
            if self.rng.bool() { self.with_constant("add", stride, 1) } else { self.constant(1) };
        if self.rng.bool() {
            let condition = self.condition();
            self.jump_if(condition, true, &second);
        }
        self.scope.indices.push(Index { counter, origin: None });
        self.place(&first);
        self.statements(1);
        self.place(&second);
        self.statements(1);
        self.scope.indices.pop();
        self.line(&format!("add ${counter}, ${stride} => ${counter}"));
        let limit = self.with_constant("mult", size, 2);
        self.jump_on("LT", counter, limit, false, &end);
        if self.one_in(3) {
            let condition = self.condition();
            self.jump_if(condition, true, &second);
        }
        self.jump(&first);
        self.place(&end);
    }

    /// Runs `each` on the address of every word that programs often touch.
    fn sweep(&mut self, each: impl Fn(&mut Self, Reg)) {
        let (start, top) = (self.pick(&ARRAYS) - 40, self.new_label());
        let (address, end) =
            (self.constant(start), self.constant(start + if start < 2200 { 400 } else { 140 }));
        self.place(&top);
        each(self, address);
        self.step(address, 4);
        self.jump_on("LT", address, end, true, &top);
    }

    pub fn fill_memory(&mut self) {
        let seed = self.variable();
        self.sweep(|writer, address| {
            let mixed = writer.op(&format!("mult ${address}, ${address}"));
            let mixed = writer.op(&format!("add ${mixed}, ${seed}"));
            writer.line(&format!("store ${mixed} => ${address}"));
        });
    }

    pub fn print_memory(&mut self) {
        let hash = self.constant(0);
        self.sweep(|writer, address| {
            let (word, scaled) =
                (writer.op(&format!("load ${address}")), writer.with_constant("mult", hash, 31));
            writer.line(&format!("add ${scaled}, ${word} => ${hash}"));
        });
        self.print(hash);
    }
}
