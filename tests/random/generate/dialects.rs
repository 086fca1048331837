//! What only `ufrgs` and `twente` programs have, and how they spell the rest.

use ilocc::Dialect;

use super::writer::{ARRAYS, RELATIONS, Reg, Writer};

/// Far from the generator's own numbers. The first is 0, though no pass can see that.
const HIDDEN_ZERO: Reg = 900_000;
const PRINT_AT: Reg = 900_001;
const SCRATCH: Reg = 900_002;
const PRINTED: i32 = 100_000;

impl Writer {
    pub fn is_spare_dialect(&self) -> bool {
        matches!(self.dialect, Dialect::Ufrgs | Dialect::Twente)
    }

    /// `ufrgs` has no input, so its unknowns come from the length of a Collatz sequence.
    pub fn open_spare_dialect(&mut self) {
        if self.dialect == Dialect::Twente {
            return self.line("loadI 60000 => sp");
        }
        self.line(&format!(
            "loadI 3 => $1 \n loadI -7 => ${HIDDEN_ZERO} \n loadI {PRINTED} => ${PRINT_AT}
            Step: addI ${HIDDEN_ZERO}, 1 => ${HIDDEN_ZERO}
            andI $1, 1 => $2 \n cbr $2 -> Odd, Even
            Odd: multI $1, 3 => $1 \n addI $1, 1 => $1 \n jumpI -> Step
            Even: divI $1, 2 => $1 \n subI $1, 1 => $2 \n cbr $2 -> Step, Start
            Start: nop"
        ));
    }

    pub fn hidden_constant(&mut self, value: i32) -> Reg {
        self.op(&format!("addI ${HIDDEN_ZERO}, {value}"))
    }

    /// One line as `rutgers` has it, or the nearest thing that this dialect has.
    pub fn respelt(&self, line: &str) -> String {
        let (label, code) = line.split_at(line.find(':').map_or(0, |colon| colon + 1));
        let (name, rest) = code.trim().split_once(' ').unwrap_or((code.trim(), ""));
        let is_ufrgs = self.dialect == Dialect::Ufrgs;
        let print = |value: &str| match is_ufrgs {
            true => format!("store {value} => ${PRINT_AT} \n addI ${PRINT_AT}, 1 => ${PRINT_AT}"),
            false => format!("out \"is \", {value}"),
        };
        let code = match name {
            "write" => print(rest),
            "read" => format!("in \"number? \" {rest}"),
            "output" | "coutput" => {
                format!("loadAI $0, {rest} => ${SCRATCH} \n {}", print(&format!("${SCRATCH}")))
            }
            "mod" => format!("div {rest}"),
            "not" => format!("cmp_EQ $0, {rest}"),
            "c2i" if is_ufrgs => format!("i2i {rest}"),
            _ if is_ufrgs && (name.starts_with("cload") || name.starts_with("cstore")) => {
                format!("{} {rest}", &name[1..])
            }
            "loadI" if !is_ufrgs && rest.starts_with('L') => format!("loadI #{rest}"),
            "halt" if !is_ufrgs => "jumpI -> End".to_owned(),
            "lshift" | "lshiftI" if !is_ufrgs => format!("mult{} {rest}", &name[6..]),
            "rshift" | "rshiftI" if !is_ufrgs => format!("sub{} {rest}", &name[6..]),
            _ => return line.to_owned(),
        };
        format!("{label} {code}")
    }

    /// Pushes and pops that need not match in size, and a look at the stack in between.
    pub fn use_stack(&mut self) {
        for _ in 0..self.rng.usize(1..4) {
            let (name, value) = (self.pick(&["push", "push", "cpush"]), self.leaf());
            self.line(&format!("{name} ${value}"));
        }
        match self.rng.u8(..5) {
            0 if self.scope.depth == 1 => {
                let text = self.pick(&["", "a", "two words", "\u{e9}t\u{e9} 123456789"]);
                self.add_input(text);
                self.line("cin \"text? \"");
                let first = self.op("cloadAI sp, 4");
                self.line(&format!("addI ${first}, 1 => ${first} \n cstoreAI ${first} => sp, 5"));
                self.line("cout \"got: \"");
            }
            1 => {
                let count = self.rng.i32(-1..3);
                let count = self.hidden(count);
                self.line(&format!("push ${count} \n cout \"\""));
            }
            2 => self.store(),
            _ => {
                let offset = self.rng.i32(-2..6);
                let seen = self.op(&format!("loadAI sp, {offset}"));
                self.observe(seen);
            }
        }
        for _ in 0..self.rng.usize(1..4) {
            let name = self.pick(&["pop", "pop", "cpop"]);
            let value = self.op(name);
            self.observe(value);
        }
    }

    /// A subroutine that is made of jumps and a frame in memory, and a few calls of it. It may be
    /// recursive, or spoil its own return address.
    pub fn subroutine(&mut self) {
        let (entry, after, depth) = (self.new_label(), self.new_label(), self.fresh());
        let (frame, is_recursive) =
            (if self.dialect == Dialect::Ufrgs { "rsp" } else { "sp" }, self.one_in(4));
        self.jump(&after);
        self.place(&entry);
        self.statements(1);
        if is_recursive {
            let bottom = self.new_label();
            self.line(&format!("subI ${depth}, 1 => ${depth}"));
            self.jump_on("GT", depth, 0, false, &bottom);
            self.call_subroutine(&entry, frame);
            self.place(&bottom);
        }
        let back = self.op(&format!("load {frame}"));
        if self.rng.bool() {
            self.line(&format!("loadAI {frame}, 4 => {frame}"));
        } else {
            self.line(&format!("addI {frame}, 8 => {frame}"));
        }
        self.line(&format!("jump -> ${back}"));
        self.place(&after);
        for _ in 0..self.rng.usize(1..4) {
            self.line(&format!("loadI 3 => ${depth}"));
            if self.rng.bool() {
                self.call_subroutine(&entry, frame);
            } else {
                let (counter, top) = (self.constant(3), self.new_label());
                self.place(&top);
                self.call_subroutine(&entry, frame);
                self.line(&format!("subI ${counter}, 1 => ${counter}"));
                self.jump_if(counter, true, &top);
            }
        }
    }

    fn call_subroutine(&mut self, entry: &str, frame: &str) {
        let (back, other) = (self.new_label(), self.new_label());
        self.line(&format!("storeAI {frame} => {frame}, -4 \n subI {frame}, 8 => {frame}"));
        // The address that is stored last, and so looks like the return address, is a decoy.
        let has_decoy = self.one_in(6);
        let address = match self.dialect {
            Dialect::Ufrgs => self.op(&format!("addI rpc, {}", if has_decoy { 5 } else { 3 })),
            _ => self.op(&format!("loadI {back}")),
        };
        self.line(&format!("store ${address} => {frame}"));
        if has_decoy {
            let decoy = self.op(&format!("loadI {other}"));
            self.line(&format!("storeAI ${decoy} => $0, 64"));
        }
        self.jump(entry);
        self.place(&back);
        self.place(&other);
    }

    /// Some of the writes are in loops, or behind branches, so which comes first is not plain.
    pub fn use_special_registers(&mut self) {
        const SPECIAL: [&str; 3] = ["rfp", "rsp", "rbss"];
        for step in 0..self.rng.i32(3..12) {
            let (from, to, label) = (self.pick(&SPECIAL), self.pick(&SPECIAL), self.new_label());
            let offset = 4 * self.rng.i32(0..4);
            let write = match self.rng.u8(..5) {
                0 => format!("loadI {} => {to}", self.pick(&[0, 500, 1024])),
                1 | 2 => format!("addI {from}, {offset} => {to}"),
                3 => format!("loadAI {from}, {offset} => $3"),
                _ => format!("addI $3, {step} => $3"),
            };
            let count = self.rng.i32(0..3);
            let count = self.hidden_constant(count);
            match self.rng.u8(..4) {
                0 => {
                    self.jump_if(count, false, &label);
                    self.line(&write);
                    self.place(&label);
                }
                1 => {
                    self.place(&label);
                    self.line(&format!("{write} \n subI ${count}, 1 => ${count}"));
                    self.jump_on("GT", count, 0, true, &label);
                }
                _ => self.line(&write),
            }
            self.line(&format!("storeAI $3 => {to}, {offset} \n add $3, {from} => $3"));
        }
    }

    /// A loop that may or may not ever store to a cell, and may store what is there already.
    pub fn rare_store(&mut self) {
        let (cell, top, skip) = (self.pick(&ARRAYS) + 1000, self.new_label(), self.new_label());
        let (counter, size, relation) = (self.constant(0), self.size(), self.pick(&RELATIONS));
        let (limit, step) = (self.pick(&[-1, 3, 50]), self.rng.i32(0..2));
        let limit = self.hidden(limit);
        self.place(&top);
        let old = self.op(&format!("loadAI $0, {cell}"));
        self.jump_on(relation, counter, limit, true, &skip);
        let new = self.with_constant("add", old, step);
        self.line(&format!("storeAI ${new} => $0, {cell}"));
        self.place(&skip);
        self.line(&format!("addI ${counter}, 1 => ${counter}"));
        self.jump_on("LT", counter, size, true, &top);
    }

    /// Arithmetic that stays within 32 bits as written, and would not if it were regrouped.
    pub fn near_overflow(&mut self) {
        let big = self.pick(&[2_000_000_000, -2_000_000_000, 1 << 30]);
        let result = if self.rng.bool() {
            let start = self.hidden(-big);
            let middle = self.with_constant("add", start, big);
            self.with_constant("add", middle, big)
        } else {
            let (start, factor) = (self.hidden(4296), self.pick(&[1_000_000, 3_000_000]));
            let (small, size) = (self.with_constant("sub", start, 4295), self.size());
            let product = self.with_constant("mult", small, factor);
            let sum = self.op(&format!("add ${product}, ${size}"));
            self.with_constant("sub", sum, factor)
        };
        self.print(result);
    }
}
