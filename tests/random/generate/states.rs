//! Decisions by state variables and by classes of values, and memory that holds variables.

use super::writer::{ARRAYS, Reg, Writer};

impl Writer {
    /// A loop whose cases each choose the next, or a flag that ends it.
    pub fn state_machine(&mut self) {
        let (state, count) = (self.constant(0), self.pick(&[2, 5, 6]));
        let end = self.new_label();
        self.repeat(|writer| {
            let (last, next) = (writer.constant(count), writer.new_label());
            writer.jump_on("EQ", state, last, true, &end);
            let cases: Vec<String> = (0..count).map(|_| writer.new_label()).collect();
            for (value, label) in (0..).zip(&cases) {
                let value = writer.constant(value);
                writer.jump_on("EQ", state, value, true, label);
            }
            for label in &cases {
                writer.place(label);
                writer.assign();
                let [first, second] = [(); 2].map(|()| writer.rng.i32(0..=count));
                writer.line(&format!("loadI {first} => ${state}"));
                if writer.one_in(3) {
                    let condition = writer.condition();
                    writer.jump_if(condition, true, &next);
                    writer.line(&format!("loadI {second} => ${state}"));
                }
                writer.jump(&next);
            }
            writer.place(&next);
        });
        self.place(&end);
        self.observe(state);
    }

    /// A flag that is set on some paths, and tested two joins later.
    pub fn distant_flag(&mut self) {
        let (flag, joins) =
            (self.constant(0), [self.new_label(), self.new_label(), self.new_label()]);
        for (value, join) in (1..).zip(&joins) {
            let condition = if value == 3 { flag } else { self.condition() };
            self.jump_if(condition, true, join);
            self.assign();
            self.line(&format!("loadI {value} => ${flag}"));
            self.place(join);
        }
    }

    /// Many values that lead to a few places, tried on each value round about them and on some
    /// that equal those modulo 32.
    pub fn classes(&mut self) {
        let first = self.pick(&[0, 0, 3, 28, 97, -5, i32::MAX - 40, i32::MIN]);
        let (subject, labels) =
            (self.hidden(first.wrapping_sub(2)), [(); 3].map(|()| self.new_label()));
        let (spread, step) = (self.pick(&[6, 12, 31, 40]), self.pick(&[1, 1, 2, 16, 31]));
        let (variable, end) = (self.variable(), self.new_label());
        self.repeat(|writer| {
            for _ in 0..writer.pick(&[3, 4, 6, 12, 24]) {
                let case = first + writer.rng.i32(0..spread);
                let (case, class) = (writer.constant(case), writer.pick(&[0, 0, 0, 1, 2]));
                writer.jump_on("EQ", subject, case, true, &labels[class]);
            }
            for (class, label) in (1..).zip(&labels) {
                writer.line(&format!(
                    "multI ${variable}, 5 => ${variable}\naddI ${variable}, {class} => ${variable}"
                ));
                writer.jump(&end);
                writer.place(label);
            }
            writer.place(&end);
            writer.line(&format!("addI ${subject}, {step} => ${subject}"));
        });
    }

    /// Two variables that start alike and change alike, or very nearly.
    pub fn twins(&mut self) {
        let (start, size) = (self.leaf(), self.size());
        let pair = [(); 2].map(|()| self.op(&format!("i2i ${start}")));
        let steps = [3, self.pick(&[3, 3, 3, 2])];
        self.repeat(|writer| {
            for (twin, step) in pair.into_iter().zip(steps) {
                let other = if writer.one_in(6) { writer.pick(&pair) } else { size };
                writer.line(&format!(
                    "multI ${twin}, {step} => ${twin}\nsub ${twin}, ${other} => ${twin}"
                ));
            }
        });
        pair.into_iter().for_each(|twin| self.observe(twin));
    }

    /// Both arms of a short branch store, usually to the same place.
    pub fn either_store(&mut self) {
        let (condition, (base, offset)) = (self.condition(), self.address(4));
        let (values, other, end) = ([self.leaf(), self.leaf()], self.new_label(), self.new_label());
        let second = offset.wrapping_add(self.pick(&[0, 0, 0, 4]));
        self.jump_if(condition, true, &other);
        self.line(&format!("storeAI ${} => ${base}, {offset}", values[0]));
        self.jump(&end);
        self.place(&other);
        self.line(&format!("storeAI ${} => ${base}, {second}", values[1]));
        self.place(&end);
        let stored = self.op(&format!("loadAI ${base}, {offset}"));
        self.observe(stored);
    }

    /// A variable in a frame slot or a global, with other code between its uses.
    pub fn variable_in_memory(&mut self) {
        let (base, offset): (Reg, i32) = match self.framed() && self.scope.frame > 0 {
            true => (0, -4),
            false => {
                let address = self.pick(&ARRAYS);
                (self.constant(address), 0)
            }
        };
        for _ in 0..self.rng.usize(2..5) {
            let (prefix, value) = (if self.one_in(6) { "c" } else { "" }, self.leaf());
            if self.rng.bool() {
                self.line(&format!("{prefix}storeAI ${value} => ${base}, {offset}"));
            } else {
                let loaded = self.op(&format!("{prefix}loadAI ${base}, {offset}"));
                self.observe(loaded);
            }
            if self.rng.bool() {
                self.statements(1);
            }
        }
    }
}
