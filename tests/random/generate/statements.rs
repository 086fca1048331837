//! Statements other than loops and calls.

use fastrand::Rng;

use super::writer::{ARRAYS, FLOATS, RELATIONS, Reg, Writer};

impl Writer {
    pub fn main_body(&mut self) {
        for _ in 0..2 {
            let size = self.pick(&[0, 1, 2, 3, 4, 5, 7, 8, 9, 12, 16, 17, 20]);
            let size = self.read(size);
            self.scope.sizes.push(size);
        }
        for _ in 0..self.rng.usize(2..5) {
            let value = self.number();
            let variable = if self.one_in(5) { self.constant(value) } else { self.read(value) };
            self.scope.variables.push(variable);
        }
        let address = self.pick(&ARRAYS) + 4 * self.rng.i32(-2..6);
        let pointer = self.read(address);
        self.scope.pointers.push(pointer);
        if self.rng.bool() {
            self.fill_memory();
        }
        let count = self.rng.usize(2..5);
        self.body(count);
        if !self.one_in(5) {
            self.print_memory();
        }
        self.print_variables();
        self.line(if self.framed() { "ret" } else { "halt" });
        self.error_exit();
    }

    /// Statements for a whole procedure, with one variable that nothing has written.
    pub fn body(&mut self, count: usize) {
        let unwritten = self.fresh();
        self.scope.variables.push(unwritten);
        if self.framed() && self.one_in(3) {
            let (bits, whole) = (self.variable(), self.leaf());
            self.scope.floats =
                vec![self.op(&format!("f2f ${bits}")), self.op(&format!("i2f ${whole}"))];
        }
        self.statements(count);
    }

    pub fn print_variables(&mut self) {
        for variable in self.scope.variables.clone() {
            if !self.one_in(6) {
                self.print(variable);
            }
        }
        self.scope
            .floats
            .clone()
            .into_iter()
            .for_each(|float| self.line(&format!("fwrite ${float}")));
    }

    pub fn error_exit(&mut self) {
        if let Some(label) = self.scope.error_exit.take() {
            self.place(&label);
            let code = self.constant(-1);
            self.print(code);
            self.line(if self.framed() { "exit" } else { "halt" });
        }
    }

    pub fn statements(&mut self, count: usize) {
        self.scope.depth += 1;
        (0..count).for_each(|_| self.statement());
        self.scope.depth -= 1;
    }

    pub fn few_statements(&mut self) {
        let count = self.pick(&[1, 1, 1, 2, 2, 3]);
        self.statements(count);
    }

    fn statement(&mut self) {
        let (depth, in_loop) = (self.scope.depth, !self.scope.indices.is_empty());
        match self.rng.u8(..40) {
            0..12 if depth == 1 && !self.one_in(4) => self.counted_loop(),
            0..3 if depth == 2 => self.counted_loop(),
            3..8 if in_loop => self.store(),
            8..10 if in_loop => self.index_check(),
            12..17 if depth < 4 => self.conditional(),
            17 if depth < 3 => self.odd_loop(),
            18 if depth < 3 => self.choice(),
            19 => self.tangle(),
            20..25 => self.store(),
            25 => {
                let value = self.expression(1);
                self.print(value);
            }
            26..30 if !self.callees.is_empty() => self.call(),
            30..33 if !self.scope.floats.is_empty() => self.float_statement(),
            33 if depth == 1 => self.repeated_run(),
            34 => self.rotate_variables(),
            35 if !self.framed() => {
                let address = self.pick(&ARRAYS);
                let name = if self.one_in(3) { "coutput" } else { "output" };
                self.line(&format!("{name} {address}"));
            }
            _ => self.assign(),
        }
    }

    pub fn assign(&mut self) {
        let depth = self.rng.u32(1..3);
        let (value, variable) = (self.expression(depth), self.variable());
        if self.one_in(3) {
            self.line(&format!("add ${variable}, ${value} => ${variable}"))
        } else {
            self.copy(value, variable)
        }
    }

    fn rotate_variables(&mut self) {
        let (a, b) = (self.variable(), self.variable());
        if !self.framed() && self.rng.bool() {
            return self.line(&format!("[ add ${a}, ${b} => ${b} ; i2i ${b} => ${a} ]"));
        }
        let saved = if self.rng.bool() {
            self.op(&format!("add ${a}, ${b}"))
        } else {
            self.op(&format!("i2i ${a}"))
        };
        self.copy(b, a);
        self.copy(saved, b);
    }

    fn test(&mut self) -> Reg {
        let relation = self.pick(&RELATIONS);
        if self.scope.floats.len() > 1 && self.one_in(3) {
            let (a, b) = (self.scope.floats[0], self.scope.floats[1]);
            let code = self.op(&format!("fcomp ${a}, ${b}"));
            let forms = [
                format!("fcmp_{relation} ${a}, ${b}"),
                format!("test{} ${code}", relation.to_lowercase()),
            ];
            let form = self.pick(&forms);
            return self.op(&form);
        }
        let depth = self.rng.u32(0..2);
        let a = if self.one_in(4) { self.size() } else { self.expression(depth) };
        let constant = self.rng.i32(0..4);
        let b = if self.rng.bool() { self.constant(constant) } else { self.leaf() };
        self.compare(relation, a, b)
    }

    pub fn condition(&mut self) -> Reg {
        match self.rng.u8(..10) {
            0 => self.expression(1),
            1 | 2 => {
                let (name, a, b) = (self.pick(&["and", "or"]), self.test(), self.test());
                self.op(&format!("{name} ${a}, ${b}"))
            }
            _ => self.test(),
        }
    }

    /// The arms may start alike, end alike, or set a flag that is tested straight after.
    fn conditional(&mut self) {
        let (otherwise, end, flag) =
            (self.new_label(), self.new_label(), self.one_in(5).then(|| self.fresh()));
        let (condition, sense) = (self.condition(), self.rng.bool());
        self.jump_if(condition, sense, &otherwise);
        let (head, tail) =
            (self.one_in(3).then(|| self.rng.fork()), self.one_in(3).then(|| self.rng.fork()));
        let recent = self.scope.recent.clone();
        for arm in 0..2 {
            self.replay(&head, &recent, Self::assign);
            if arm == 0 || self.rng.bool() {
                self.statements(1);
            }
            self.replay(&tail, &recent, Self::store);
            flag.into_iter().for_each(|flag| self.line(&format!("loadI {arm} => ${flag}")));
            if arm == 0 {
                self.jump(&end);
                self.place(&otherwise);
            }
        }
        self.place(&end);
        if let Some(flag) = flag {
            let skip = self.new_label();
            self.jump_if(flag, sense, &skip);
            self.assign();
            self.place(&skip);
        }
    }

    /// Writes the same statement each time that it is given the same `seed`.
    fn replay(&mut self, seed: &Option<Rng>, recent: &[String], write: fn(&mut Self)) {
        if let Some(seed) = seed {
            let rng = std::mem::replace(&mut self.rng, seed.clone());
            self.scope.recent = recent.to_vec();
            write(self);
            self.rng = rng;
        }
    }

    fn repeated_run(&mut self) {
        let steps: Vec<(&str, i32)> = (0..self.rng.usize(4..16))
            .map(|_| (self.pick(&["multI", "addI", "rshiftI", "xorI"]), self.rng.i32(1..9)))
            .collect();
        for _ in 0..self.rng.usize(2..5) {
            let variable = self.variable();
            let last = steps.iter().fold(variable, |value, (name, constant)| {
                self.op(&format!("{name} ${value}, {constant}"))
            });
            self.line(&format!("add ${variable}, ${last} => ${variable}"));
        }
    }

    fn index_check(&mut self) {
        let exit = self.scope.error_exit.clone().unwrap_or_else(|| self.new_label());
        self.scope.error_exit = Some(exit.clone());
        let (low, high) = (self.pick(&[0, 0, -8, -70]), self.pick(&[9, 21, 100, 500, i32::MAX]));
        let index = self.subscript();
        for (relation, limit) in [("LT", low), ("GE", high)] {
            let limit = self.constant(limit);
            self.jump_on(relation, index, limit, true, &exit);
        }
    }

    /// A chain of tests on one value, or a computed jump.
    fn choice(&mut self) {
        let (end, count) = (self.new_label(), self.pick(&[2, 5, 6, 7, 26]));
        if count == 2 {
            let (labels, target) = ([self.new_label(), self.new_label()], self.fresh());
            let (chosen, condition) = (self.new_label(), self.condition());
            self.line(&format!("loadI {} => ${target}", labels[0]));
            self.jump_if(condition, true, &chosen);
            self.line(&format!("loadI {} => ${target}", labels[1]));
            self.line(&format!("{chosen}: jump -> ${target}"));
            return labels.iter().for_each(|label| {
                self.place(label);
                self.assign();
            });
        }
        let (first, stride, subject) =
            (self.pick(&[0, 0, -2, 3, i32::MAX - 90]), self.pick(&[1, 1, 3]), self.subscript());
        let variable = self.variable();
        for case in 0..count {
            let (next, value) = (self.new_label(), self.constant(first + stride * case));
            self.jump_on("EQ", subject, value, false, &next);
            self.line(&format!("addI ${variable}, {case} => ${variable}"));
            self.jump(&end);
            self.place(&next);
        }
        self.place(&end);
    }

    /// Jumps to jumps, around code that nothing reaches.
    fn tangle(&mut self) {
        let (labels, condition) =
            ([self.new_label(), self.new_label(), self.new_label()], self.variable());
        self.jump_if(condition, true, &labels[0]);
        self.jump(&labels[1]);
        self.assign();
        self.place(&labels[0]);
        self.jump(&labels[2]);
        self.place(&labels[1]);
        self.jump(&labels[0]);
        self.place(&labels[2]);
    }

    fn float_statement(&mut self) {
        let floats = self.scope.floats.clone();
        let (to, from, name) =
            (self.pick(&floats), self.pick(&floats), self.pick(&["fadd", "fsub", "fmult", "fdiv"]));
        let (index, variable) = (self.subscript(), self.variable());
        let scaled = self.with_constant("mult", index, 4);
        let other = match self.rng.u8(..5) {
            0 => return self.line(&format!("f2i ${from} => ${variable}")),
            1 => return self.line(&format!("fstoreAI ${from} => ${scaled}, {FLOATS}")),
            2 => self.op(&format!("floadAI ${scaled}, {FLOATS}")),
            3 => self.op(&format!("i2f ${index}")),
            _ => {
                let value: f32 = self.pick(&[0.0, -0.0, 1.0, 0.1, -2.5, 1e30, f32::INFINITY]);
                self.constant(value.to_bits() as i32)
            }
        };
        self.line(&format!("{name} ${from}, ${other} => ${to}"));
    }

    /// Straight code in the subset of Rice's COMP 412.
    pub fn comp412_block(&mut self) {
        let mut values = vec![self.constant(3)];
        for _ in 0..self.rng.usize(10..60) {
            let (a, b, address) = (self.pick(&values), self.pick(&values), 4 * self.rng.i32(0..6));
            let (name, at, number) = (
                self.pick(&["add", "sub", "mult", "lshift", "rshift"]),
                self.constant(address),
                self.number(),
            );
            match self.rng.u8(..8) {
                0 => values.push(self.constant(number)),
                1 => values.push(self.op(&format!("load ${at}"))),
                2 | 3 => self.line(&format!("store ${a} => ${at}")),
                4 => self.line(&format!("output {address}")),
                5 => self.line(&format!("{name} ${a}, ${b} => ${a}")),
                _ => values.push(self.op(&format!("{name} ${a}, ${b}"))),
            }
        }
    }
}
