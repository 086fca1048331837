//! Loops over pointers: ones that walk, and ones that may or may not name the same cell.

use super::mix::Feature;
use super::writer::{ARRAYS, RELATIONS, Reg, Writer};

/// A pointer, and the two addresses that it moves between.
#[derive(Clone, Copy)]
struct Roamer {
    pointer: Reg,
    cells: [i32; 2],
}

impl Writer {
    /// Runs `body` from 1 to 21 times, counting down.
    pub fn repeat(&mut self, body: impl FnOnce(&mut Self)) {
        let (size, top) = (self.size(), self.new_label());
        let left = self.op(&format!("i2i ${size}"));
        self.place(&top);
        body(self);
        self.line(&format!("subI ${left}, 1 => ${left}"));
        let zero = self.constant(0);
        self.jump_on("GE", left, zero, true, &top);
    }

    fn touch(&mut self, base: Reg, offset: i32, prefix: &str) {
        if self.one_in(3) {
            let value = self.leaf();
            return self.line(&format!("{prefix}storeAI ${value} => ${base}, {offset}"));
        }
        let loaded = self.op(&format!("{prefix}loadAI ${base}, {offset}"));
        self.observe(loaded);
    }

    /// A pointer that walks, and is also compared, switched on, printed or stepped in odd places.
    pub fn pointer_loop(&mut self) {
        if self.one_in(5) {
            return self.wrapping_pointer_loop();
        }
        let stride = self.pick(&[1, 1, 4, 4, -4, 8, -1]);
        let prefix = if stride % 4 == 0 { "" } else { "c" };
        let first = if stride == 1 && !self.one_in(3) { 0 } else { self.pick(&ARRAYS) };
        let pointer = if self.rng.bool() { self.constant(first) } else { self.hidden(first) };
        let (name, by) = if self.rng.bool() { ("add", stride) } else { ("sub", -stride) };
        let step = if self.rng.bool() { self.constant(by) } else { self.hidden(by) };
        let (next, end) = (self.fresh(), self.new_label());
        let stepping = format!("{name} ${pointer}, ${step} => ${next}");
        self.repeat(|writer| {
            let likely = if first == 0 { 4 } else { writer.rng.u8(2..8) };
            let mut parts = [0, 1, likely, writer.rng.u8(2..8)];
            writer.rng.shuffle(&mut parts);
            let mut latest = pointer;
            for part in parts {
                let either = writer.pick(&[pointer, latest]);
                match part {
                    0 | 2 => writer.touch(either, 0, prefix),
                    1 if writer.rng.bool() => writer.repeat(|inner| {
                        inner.line(&stepping);
                        inner.assign();
                    }),
                    1 => writer.line(&stepping),
                    3 => writer.observe(either),
                    4 if stride == 1 => writer.cases_on(either, first..first + 30),
                    5 => {
                        let limit = first + stride * writer.rng.i32(0..9);
                        let limit = if writer.one_in(4) { writer.edge() } else { limit };
                        let (relation, limit) = (writer.pick(&RELATIONS), writer.hidden(limit));
                        writer.jump_on(relation, either, limit, true, &end);
                    }
                    6 => {
                        let (condition, skip) = (writer.condition(), writer.new_label());
                        writer.jump_if(condition, true, &skip);
                        writer.touch(either, stride, prefix);
                        writer.place(&skip);
                    }
                    _ => writer.statements(1),
                }
                latest = if part == 1 { next } else { latest };
            }
            writer.copy(next, pointer);
        });
        self.place(&end);
        if self.one_in(3) {
            self.touch(pointer, 0, prefix);
        }
    }

    /// A pointer that starts far outside memory, and is valid only after a step that wraps.
    fn wrapping_pointer_loop(&mut self) {
        let (by, valid) = (self.edge() & !3, self.pick(&ARRAYS));
        let by = if self.rng.bool() { i32::MIN } else { by };
        let (pointer, step) = (self.hidden(valid.wrapping_sub(by)), self.hidden(by));
        let (leaves, next, end) = (self.hidden(1), self.fresh(), self.new_label());
        let is_used_after = self.rng.bool();
        self.repeat(|writer| {
            writer.line(&format!("add ${pointer}, ${step} => ${next}"));
            if !is_used_after {
                writer.touch(next, 0, "");
            }
            writer.jump_if(leaves, true, &end);
            writer.touch(pointer, 0, "");
            writer.copy(next, pointer);
        });
        self.place(&end);
        if is_used_after {
            self.touch(next, 0, "");
        }
    }

    /// Loads and stores of two cells: by name, through a pointer that changes from trip to trip,
    /// and under tests of that pointer, which hold for one trip only.
    pub fn alias_loop(&mut self) {
        let low = self.pick(&ARRAYS);
        let cells = [low, low + self.pick(&[4, 8, 256])];
        let start = self.pick(&cells);
        let roamer = Roamer { pointer: self.hidden(start), cells };
        let mut parts: Vec<u8> = (0..self.rng.usize(1..4)).map(|_| self.rng.u8(..6)).collect();
        // A loop that only calls leaves the cell free to move to a register.
        if self.framed() && self.one_in(3) {
            return self.repeat(|writer| writer.alias_step(roamer, 5));
        }
        parts.push(0);
        if !self.one_in(4) {
            parts.push(6);
        }
        self.rng.shuffle(&mut parts);
        self.repeat(|writer| {
            for part in parts {
                writer.alias_step(roamer, part);
            }
        });
        if self.one_in(3) {
            let part = self.rng.u8(..2);
            self.alias_step(roamer, part);
        }
    }

    /// Procedures that read or write through their argument, and others that only call them.
    /// One is recursive, so that no level inlines it.
    pub fn accessors(&mut self) {
        self.line(
            ".frame get, 0, $4 \n load $4 => $5 \n iret $5
            .frame bump, 0, $4 \n load $4 => $5 \n addI $5, 5 => $5 \n store $5 => $4 \n ret
            .frame get_next, 0, $4 \n addI $4, 4 => $4 \n icall get, $4 => $5 \n iret $5
            .frame bump_next, 0, $4 \n addI $4, 4 => $4 \n call bump, $4 \n ret
            .frame get_deep, 0, $4, $5 \n cbr $5 -> shallow \n loadI 1 => $5
            icall get_deep, $4, $5 => $6 \n multI $6, 3 => $6 \n sub $6, $5 => $6 \n iret $6
            shallow: load $4 => $6 \n iret $6",
        );
    }

    /// Touches a cell, and then has a call touch it or its neighbour.
    fn call_accessor(&mut self, roamer: Roamer, cell: i32) {
        let base = self.constant(cell);
        if self.rng.bool() {
            let value = self.leaf();
            self.line(&format!("store ${value} => ${base}"));
        } else {
            self.touch(base, 0, "");
        }
        let (name, before) = self.pick(&[
            ("get", 0),
            ("bump", 0),
            ("get_next", 4),
            ("bump_next", 4),
            ("get_deep", 0),
            ("get_deep", 0),
        ]);
        let address = if self.one_in(3) { roamer.pointer } else { base };
        let argument = self.with_constant("sub", address, before);
        let result = self.op(&format!("icall {name}, ${argument}"));
        self.observe(result);
    }

    fn alias_step(&mut self, roamer: Roamer, part: u8) {
        let Roamer { pointer, cells } = roamer;
        let (prefix, offset) =
            if self.uses(Feature::Bytes, 8) { ("c", self.rng.i32(-1..5)) } else { ("", 0) };
        let cell = self.pick(&cells);
        match part {
            0 => self.touch(pointer, offset, prefix),
            1 => {
                let base = self.constant(cell);
                self.touch(base, offset, prefix);
            }
            2..5 => {
                // Most of these tests show that the pointer is not at the cell, on this trip.
                let (relation, limit) = match self.rng.u8(..4) {
                    0 => (self.pick(&RELATIONS), self.pick(&cells)),
                    _ if cell == cells[0] => ("GT", cell + 3),
                    _ => ("LT", cell - 3),
                };
                let (limit, skip) = (self.constant(limit), self.new_label());
                self.jump_on(relation, pointer, limit, false, &skip);
                let base = if self.one_in(4) { pointer } else { self.constant(cell) };
                if self.one_in(4) {
                    self.touch(base, offset, prefix);
                } else {
                    let value = self.leaf();
                    self.line(&format!("{prefix}storeAI ${value} => ${base}, {offset}"));
                }
                self.place(&skip);
            }
            5 if !self.callees.is_empty() && self.one_in(3) => {
                let callee = self.pick(&self.callees.clone());
                self.call_with_pointer(&callee, pointer);
            }
            5 if self.framed() => self.call_accessor(roamer, cell),
            5 => self.store(),
            _ => {
                let sum = self.constant(cells[0] + cells[1]);
                self.line(&format!("sub ${sum}, ${pointer} => ${pointer}"));
            }
        }
    }
}
