//! What strains a back end: more live values than registers, large frames, and long distances.

use super::writer::{ARRAYS, Reg, Scope, Writer};

impl Writer {
    /// Many values that stay live across a statement or two.
    pub fn crowd(&mut self) {
        let count = self.pick(&[14, 26, 26, 40, 40, 300]);
        self.crowd_of(count);
    }

    pub fn crowd_of(&mut self, count: i32) {
        let (array, salt) = (self.pick(&ARRAYS), self.leaf());
        let base = self.hidden(array);
        let mut values: Vec<Reg> = Vec::new();
        for index in 0..count {
            let word = self.op(&format!("loadAI ${base}, {}", 4 * index));
            let salted = self.op(&format!("addI ${salt}, {index}"));
            values.push(self.op(&format!("xor ${word}, ${salted}")));
        }
        self.print(salt);
        self.few_statements();
        self.rng.shuffle(&mut values);
        let total = self.constant(1);
        for value in values {
            self.line(&format!(
                "multI ${total}, 3 => ${total}\nadd ${total}, ${value} => ${total}"
            ));
        }
        self.observe(total);
    }

    /// A procedure that starts with a load from a constant address, and uses the result only after
    /// it has run out of registers. Cranelift then spills a base register that nothing has set.
    pub fn late_use_of_early_load(&mut self) {
        self.line(".data\n.global words, 256, 4\n.text\n.frame main, 0");
        let (mut value, words) = (self.read(1234567), self.op("loadI words"));
        for at in 0..20 {
            let word = self.op(&format!("multI ${value}, {}", 2 * at + 1));
            self.line(&format!("storeAI ${word} => ${words}, {}", 4 * at));
        }
        for _ in 0..3 {
            value = self.op(&format!("icall crowded, ${value}"));
            self.print(value);
        }
        let mut values = vec![self.fresh()];
        self.line(&format!("ret\n.frame crowded, 0, ${}", values[0]));
        let words = self.op("loadI words");
        for at in 0..self.rng.i32(2..14) {
            values.push(self.op(&format!("loadAI ${words}, {}", 4 * at)));
        }
        let early = self.op(&format!("loadAI ${words}, 76"));
        for factor in 5..self.rng.i32(8..22) {
            let (other, last) = (self.pick(&values[..values.len() - 1]), values[values.len() - 1]);
            let mixed = self.op(&format!("xor ${other}, ${last}"));
            values.push(self.op(&format!("multI ${mixed}, {}", 2 * factor + 1)));
        }
        for (&a, &b) in values.iter().zip(values.iter().cycle().skip(1)) {
            self.line(&format!("sub ${a}, ${b} => ${a}"));
        }
        let total = self.op(&format!("xor ${}, ${early}", values[values.len() - 1]));
        self.line(&format!("storeAI ${total} => ${words}, 72"));
        self.copy(values[0], total);
        // A second crowd takes over the slots of the first.
        for _ in 0..2 {
            for value in std::mem::take(&mut values) {
                self.line(&format!("multI ${total}, 77 => ${total}"));
                self.line(&format!("xor ${total}, ${value} => ${total}"));
            }
            for _ in 0..30 {
                self.line(&format!("multI ${total}, 1237 => ${total}"));
                values.push(self.op(&format!("xorI ${total}, 5")));
                self.copy(values[values.len() - 1], total);
            }
        }
        self.line(&format!("iret ${total}"));
    }

    /// An interpreter: a loop around a jump table, whose cases each change a few of many values.
    pub fn bytecode_loop(&mut self) {
        let registers: Vec<Reg> = (0..self.pick(&[8, 12, 20])).map(|at| self.hidden(at)).collect();
        let (counter, end) = (self.constant(0), self.hidden(30));
        let cases: Vec<String> = (0..self.pick(&[8, 16, 32])).map(|_| self.new_label()).collect();
        let (top, next, count) = (self.new_label(), self.new_label(), cases.len() as i32);
        self.place(&top);
        let (spread, count) = (self.with_constant("mult", counter, 5), self.constant(count));
        let opcode = self.remainder(spread, count);
        for (value, label) in (0..).zip(&cases) {
            let value = self.constant(value);
            self.jump_on("EQ", opcode, value, true, label);
        }
        for label in &cases {
            self.place(label);
            for _ in 0..self.rng.u8(1..4) {
                let (a, b) = (self.pick(&registers), self.pick(&registers));
                match self.rng.u8(..12) {
                    0 => self.print(a),
                    1..3 => self.copy(a, b),
                    3..7 => self.line(&format!("addI ${a}, 3 => ${a}")),
                    _ => self.line(&format!("sub ${a}, ${b} => ${a}")),
                }
            }
            self.jump(&next);
        }
        self.place(&next);
        self.line(&format!("addI ${counter}, 1 => ${counter}"));
        self.jump_on("LT", counter, end, true, &top);
        registers.into_iter().for_each(|register| self.observe(register));
    }

    /// Values that pass from one variable to another around calls, which leaves many copies.
    pub fn shuffling_loop(&mut self) {
        let (size, top) = (self.size(), self.new_label());
        let trips = self.with_constant("add", size, 2);
        self.shuffle_variables();
        self.place(&top);
        self.shuffle_variables();
        self.line(&format!("subI ${trips}, 1 => ${trips}"));
        self.jump_if(trips, true, &top);
    }

    fn shuffle_variables(&mut self) {
        for _ in 0..self.rng.u8(2..7) {
            let [a, b, result] = [(); 3].map(|()| self.variable());
            match self.rng.u8(..5) {
                0 => self.copy(a, result),
                1 => self.line(&format!("addI ${a}, 1 => ${result}")),
                2 => self.line(&format!("mult ${a}, ${b} => ${result}")),
                _ => self.print(a),
            }
        }
    }

    /// A loop around a switch whose arms are padded with calls of many arguments.
    pub fn far_jumps(&mut self, bytes: usize) {
        const ARGUMENTS: usize = 200;
        const BYTES_A_CALL: usize = 4 * ARGUMENTS;
        const CASES: i32 = 30;
        let params: String = (4..4 + ARGUMENTS).map(|param| format!(", ${param}")).collect();
        self.line(&format!(".frame wide, 0{params}\nret\n.frame main, 0"));
        self.scope = Scope { registers: 4, ..Scope::default() };
        let (subject, never) = (self.read(-1), self.read(0));
        let (total, mut far_arms) = (self.read(0), Vec::new());
        for choice in [3, 4, 5, 6] {
            let (choice, join) = (self.read(choice), self.new_label());
            for arm in 1..=6 {
                let (label, case) = (self.new_label(), self.constant(arm));
                let is_chosen = self.op(&format!("cmp_EQ ${choice}, ${case}"));
                self.line(&format!("cbr ${is_chosen} -> {label}"));
                far_arms.push((arm, label, join.clone()));
            }
            self.float_arm(7, total, &join);
            self.place(&join);
            self.line(&format!("fwrite ${total}"));
        }
        // This lies between those joins and their arms.
        let call = format!("call wide{}", format!(", ${subject}").repeat(ARGUMENTS));
        for _ in 0..bytes.div_ceil(BYTES_A_CALL) {
            self.line(&call);
        }
        let (top, next) = (self.new_label(), self.new_label());
        self.place(&top);
        let mut cases: Vec<(i32, String)> =
            (0..CASES).map(|case| (case, self.new_label())).collect();
        for (case, label) in &cases {
            let case = self.constant(*case);
            self.jump_on("EQ", subject, case, true, label);
        }
        self.jump(&next);
        self.rng.shuffle(&mut cases);
        for (case, label) in cases {
            self.place(&label);
            let number = self.constant(case);
            self.print(number);
            self.jump_if(never, false, &next);
            for _ in 0..bytes.div_ceil(BYTES_A_CALL * CASES as usize) {
                self.line(&call);
            }
            // Otherwise the arms would share one copy of their padding.
            let number = self.constant(case);
            self.print(number);
            self.jump(&next);
        }
        self.place(&next);
        self.line(&format!("addI ${subject}, 1 => ${subject}"));
        let last = self.constant(CASES);
        self.jump_on("LE", subject, last, true, &top);
        self.line("ret");
        for (arm, label, join) in far_arms {
            self.place(&label);
            self.float_arm(arm, total, &join);
        }
    }

    /// Such arms differ only in a constant, so a tail that they share could start halfway through
    /// the making of it.
    fn float_arm(&mut self, arm: i32, total: Reg, join: &str) {
        let term = self.constant((10.0 * arm as f32).to_bits() as i32);
        self.line(&format!("fadd ${total}, ${term} => ${total}"));
        self.line(&format!("fadd ${total}, ${total} => ${total}"));
        self.jump(join);
    }
}
