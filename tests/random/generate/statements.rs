//! Statements other than loops and calls.

use fastrand::Rng;
use ilocc::Dialect;

use super::mix::Feature;
use super::writer::{ARRAYS, FLOATS, RELATIONS, Reg, Style, Writer};

/// Where a program with no `halt` goes to stop.
const END: &str = "End";

/// A kind of statement, and its weight where it now stands.
type Row = (Feature, u32, fn(&mut Writer));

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
        for _ in 0..2 * u32::from(self.mix.has(Feature::Guards) || self.mix.has(Feature::Probes)) {
            let value = if self.rng.bool() { self.edge() } else { self.number() };
            let secret = self.read(value);
            self.scope.secrets.push((secret, value));
        }
        let address = self.pick(&ARRAYS) + 4 * self.rng.i32(-2..6);
        let pointer = self.read(address);
        self.scope.pointers.push(pointer);
        if self.one_in(3) {
            self.fill_memory();
        }
        let count = self.rng.usize(1..5);
        self.body(count);
        for callee in self.callees.clone() {
            if self.rng.bool() {
                self.call_with_pointer(&callee, pointer);
            }
        }
        match self.rng.u8(..6) {
            0 => self.print_memory(),
            1..4 => {
                let word = self.load();
                self.print(word);
            }
            _ => {}
        }
        self.print_variables();
        self.stop("ret");
        self.error_exit();
        if self.style == Style::Course {
            self.place(END);
        }
    }

    fn stop(&mut self, if_framed: &str) {
        match self.style {
            Style::Course => self.jump(END),
            Style::Full => self.line(if self.framed() { if_framed } else { "halt" }),
        }
    }

    /// Statements for a whole procedure, with one variable that nothing has written.
    pub fn body(&mut self, count: usize) {
        let unwritten = self.fresh();
        self.scope.variables.push(unwritten);
        if self.framed() && self.mix.has(Feature::Floats) {
            let (bits, whole) = (self.variable(), self.leaf());
            self.scope.floats =
                vec![self.op(&format!("f2f ${bits}")), self.op(&format!("i2f ${whole}"))];
        }
        self.statements(count);
    }

    pub fn print_variables(&mut self) {
        for variable in self.scope.variables.clone() {
            if !self.one_in(4) {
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
            self.stop("exit");
        }
    }

    pub fn statements(&mut self, count: usize) {
        self.scope.depth += 1;
        (0..count).for_each(|_| self.statement());
        self.scope.depth -= 1;
    }

    /// Changes every variable on one side of a branch, so that each has a phi after it.
    pub fn join_variables(&mut self) {
        let (condition, join) = (self.variable(), self.new_label());
        self.jump_if(condition, false, &join);
        self.print(condition);
        for variable in self.scope.variables.clone() {
            self.line(&format!("addI ${variable}, 1 => ${variable}"));
        }
        self.place(&join);
    }

    pub fn few_statements(&mut self) {
        let count = self.pick(&[1, 1, 1, 2, 2, 3]);
        self.statements(count);
    }

    fn statement(&mut self) {
        use Feature::*;
        let (depth, in_loop) = (self.scope.depth, !self.scope.indices.is_empty());
        let when = |holds: bool, weight: u32| if holds { weight } else { 0 };
        let loop_weight = [0, 4, 1].get(depth).copied().unwrap_or(0);
        let rows: [Row; 53] = [
            (Assignments, 4, Self::assign),
            (Assignments, 1, Self::rotate_variables),
            (Assignments, loop_weight, Self::counted_loop),
            (Assignments, loop_weight / 2, Self::shuffling_loop),
            (CountedLoops, 2 * loop_weight, Self::counted_loop),
            (OddLoops, when(depth < 3, 1), Self::odd_loop),
            (PointerLoops, loop_weight, Self::pointer_loop),
            (Blocks, when(depth == 1, 8), Self::gather_loop),
            (PointerLoops, when(depth == 1, 5), Self::gather_loop),
            (AliasLoops, loop_weight, Self::alias_loop),
            (AliasLoops, loop_weight / 2, Self::neighbour_loop),
            (IndexChecks, loop_weight, Self::checked_loop),
            (Probes, 1, Self::bounds_test),
            (Probes, 1, Self::constant_bounds_test),
            (Stores, if in_loop { 8 } else { 4 }, Self::store),
            (Conditionals, when(depth < 4, 4), Self::conditional),
            (Conditionals, 1, Self::overridden_default),
            (Choices, when(depth < 3, 1), Self::choice),
            (Choices, when(depth < 2, 2), Self::bytecode_loop),
            (Tangles, 1, Self::tangle),
            (IndexChecks, when(in_loop, 4), Self::index_check),
            (Guards, if in_loop { 6 } else { 1 }, Self::guarded),
            (Probes, 2, Self::range_probe),
            (Probes, 2, Self::related_tests),
            (Prints, 1, Self::print_something),
            (Prints, when(!self.framed(), 1), Self::output),
            (Calls, when(!self.callees.is_empty(), 6), Self::call),
            (Floats, when(!self.scope.floats.is_empty(), 3), Self::float_statement),
            (Repeats, when(depth == 1, 1), Self::repeated_run),
            (Crowds, when(depth == 1, 2), Self::crowd),
            (Faults, if in_loop { 3 } else { 1 }, Self::risk_a_fault),
            (Idioms, 4, Self::idiom),
            (Idioms, 4, Self::bit_fields),
            (Fields, when(self.framed(), 8), Self::byte_fields),
            (Idioms, when(self.framed(), 2), Self::rotations),
            (Idioms, 4, Self::bit_loop),
            (Idioms, loop_weight, Self::hash_loop),
            (Idioms, when(self.framed(), 2), Self::quotient_and_remainder),
            (Fields, when(self.framed(), 2 * loop_weight), Self::halves),
            (Guards, when(self.framed() && depth < 3, 1), Self::guarded_neighbour),
            (Fields, when(depth < 3, 3), Self::variable_in_memory),
            (Fields, 1, Self::either_store),
            (States, loop_weight, Self::state_machine),
            (States, 2, Self::distant_flag),
            (Choices, loop_weight, Self::classes),
            (Repeats, loop_weight, Self::twins),
            (Nests, when(depth == 1, 14), Self::nest),
            (Blocks, when(depth == 1, 8), Self::block_loop),
            (Blocks, when(depth == 1, 10), Self::transposition),
            (Assignments, when(self.dialect == Dialect::Twente, 8), Self::use_stack),
            (Assignments, when(self.is_spare_dialect() && depth == 1, 25), Self::subroutine),
            (Assignments, when(self.dialect == Dialect::Ufrgs, 5), Self::rare_store),
            (Assignments, when(self.dialect == Dialect::Ufrgs, 5), Self::near_overflow),
        ];
        let weights = rows.map(|(feature, weight, _)| weight * self.mix.weight(feature));
        let mut choice = self.rng.u32(..weights.iter().sum::<u32>());
        for (row, weight) in rows.into_iter().zip(weights) {
            if choice < weight {
                return row.2(self);
            }
            choice -= weight;
        }
    }

    fn print_something(&mut self) {
        let value = self.expression(1);
        self.print(value);
    }

    fn output(&mut self) {
        let address = self.pick(&ARRAYS);
        let name = if self.one_in(3) { "coutput" } else { "output" };
        self.line(&format!("{name} {address}"));
    }

    /// A slow result that one path replaces straight away, without reading it.
    fn overridden_default(&mut self) {
        let (condition, other, skip) = (self.condition(), self.leaf(), self.new_label());
        let value = if self.rng.bool() {
            self.load()
        } else {
            self.op(&format!("mult ${other}, ${other}"))
        };
        self.jump_if(condition, true, &skip);
        self.line(&format!("addI ${other}, 7 => ${value}"));
        self.place(&skip);
        self.observe(value);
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
        let has_bundles = !self.framed() && self.dialect != Dialect::Ufrgs;
        if has_bundles && self.style == Style::Full && self.rng.bool() {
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
            // Both sides are nonzero, yet bitwise they have nothing in common.
            3 | 4 if self.dialect == Dialect::Rutgers => {
                let (flag, even) = (self.test(), self.hidden(2));
                self.op(&format!("and ${flag}, ${even}"))
            }
            1 | 2 => {
                let (name, a) = (self.pick(&["and", "or"]), self.test());
                let b = if self.one_in(3) { self.leaf() } else { self.test() };
                let (a, b) = if self.rng.bool() { (a, b) } else { (b, a) };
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

    pub fn index_check(&mut self) {
        let exit = self.scope.error_exit.clone().unwrap_or_else(|| self.new_label());
        self.scope.error_exit = Some(exit.clone());
        let (low, high) = (self.pick(&[0, 0, -8, -70]), self.pick(&[9, 21, 100, 500, i32::MAX]));
        let index = self.subscript();
        // An index that fails its check on the way to wrapping round, and then passes it again.
        if self.one_in(3) {
            let room = self.rng.i32(4..12);
            let start = self.constant(i32::MAX - room);
            let (moved, limit) =
                (self.op(&format!("add ${index}, ${start}")), self.constant(i32::MAX - 3));
            return self.jump_on("GE", moved, limit, true, &exit);
        }
        for (relation, limit) in [("LT", low), ("GE", high)] {
            let limit = self.constant(limit);
            self.jump_on(relation, index, limit, true, &exit);
        }
    }

    /// A chain of tests on one value, or a computed jump.
    fn choice(&mut self) {
        let count = self.pick(&[2, 5, 6, 7, 26]);
        if count == 2 && self.style == Style::Full {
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
        self.cases_on(subject, (0..count).map(|case| first + stride * case));
    }

    pub fn cases_on(&mut self, subject: Reg, values: impl Iterator<Item = i32>) {
        let (variable, end) = (self.variable(), self.new_label());
        for (case, value) in values.enumerate() {
            let (next, value) = (self.new_label(), self.constant(value));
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

    /// A COMP 412 block with many values live, and with addresses that come from its input.
    pub fn crowded_block(&mut self) {
        let mut addresses: Vec<Reg> = (0..6).map(|word| self.constant(4 * word)).collect();
        for _ in 0..self.rng.usize(..3) {
            let (word, four) = (self.rng.i32(0..6), self.constant(4));
            let pointer = self.read(4 * word);
            addresses.extend([pointer, self.op(&format!("add ${pointer}, ${four}"))]);
        }
        let mut values = vec![self.read(5), self.read(-3), self.fresh()];
        for _ in 0..self.pick(&[5, 20, 40, 80, 500]) {
            let (a, b, at) = (self.pick(&values), self.pick(&values), self.pick(&addresses));
            let (name, word) = (self.pick(&["add", "sub", "mult", "lshift"]), self.rng.i32(0..7));
            match self.rng.u8(..12) {
                0 => values.push(self.constant(word)),
                1..3 => values.push(self.op(&format!("load ${at}"))),
                3..6 => self.line(&format!("store ${a} => ${at}")),
                6 => self.line(&format!("output {}", 4 * word)),
                7 => self.line(&format!("{name} ${a}, ${b} => ${a}")),
                _ => values.push(self.op(&format!("{name} ${a}, ${b}"))),
            }
        }
        for word in 0..7 {
            self.line(&format!("output {}", 4 * word));
        }
    }

    /// Straight code in the subset of Rice's COMP 412.
    pub fn comp412_block(&mut self) {
        let mut values = vec![self.constant(3)];
        for _ in 0..self.pick(&[1, 10, 25, 40, 60]) {
            let (a, b, address) = (self.pick(&values), self.pick(&values), 4 * self.rng.i32(0..6));
            let (name, at, number) = (
                self.pick(&["add", "sub", "mult", "lshift", "rshift"]),
                self.constant(address),
                self.number(),
            );
            match self.rng.u8(..8) {
                0 => values.push(self.constant(number & i32::MAX)),
                1 => values.push(self.op(&format!("load ${at}"))),
                2 | 3 => self.line(&format!("store ${a} => ${at}")),
                4 => self.line(&format!("output {address}")),
                5 => self.line(&format!("{name} ${a}, ${b} => ${a}")),
                _ => values.push(self.op(&format!("{name} ${a}, ${b}"))),
            }
        }
    }
}
