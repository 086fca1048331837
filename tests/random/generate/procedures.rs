//! Procedures and calls, for the `framed` dialect. Every procedure takes a small number, an
//! address, and then any values.

use super::mix::Feature;
use super::writer::{Callee, Reg, Scope, Writer};

/// The data that every program declares, and the default heap after it.
const HEAP_END: i32 = 6 + 40_000 + 16_384;

impl Writer {
    pub fn framed_program(&mut self) {
        self.line(".data\n.string greeting, \"hello\"\n.global area, 40000, 4\n.text");
        if self.mix.has(Feature::Faults) {
            self.bottomless_procedure();
        }
        if self.mix.has(Feature::AliasLoops) {
            self.accessors();
        }
        if self.uses(Feature::Calls, 4) {
            self.method_table();
        }
        if self.uses(Feature::Calls, 4) {
            self.procedure_with_fast_path();
        }
        let count = match (self.mix.has(Feature::Calls), self.mix.has(Feature::Crowds)) {
            (_, true) => 2,
            (true, _) => self.pick(&[1, 1, 2, 2, 3]),
            _ => 0,
        };
        for index in 0..count {
            let callee =
                Callee { name: format!("f{index}"), params: self.pick(&[3, 3, 3, 4, 4, 11]) };
            match self.rng.u8(..6) {
                _ if index > 0 && self.uses(Feature::Crowds, 2) => self.crowded_procedure(&callee),
                0..3 => self.plain_procedure(&callee),
                3 => {
                    let twin = Callee { name: format!("g{index}"), ..callee.clone() };
                    self.recursive_procedure(&callee, &twin);
                    self.recursive_procedure(&twin, &callee);
                }
                _ => self.recursive_procedure(&callee, &callee),
            }
            self.callees.push(callee);
        }
        self.open("main", 0);
        self.scope.is_main = true;
        self.main_body();
    }

    fn open(&mut self, name: &str, params: usize) {
        let frame = self.pick(&[0, 0, 8, 24]);
        self.scope = Scope { registers: 4 + params, frame, ..Scope::default() };
        let list: String = (4..4 + params).map(|param| format!(", ${param}")).collect();
        self.line(&format!(".frame {name}, {frame}{list}"));
        if params > 0 {
            (self.scope.sizes, self.scope.pointers, self.scope.variables) =
                (vec![4], vec![5], (6..4 + params).collect());
        }
    }

    /// A procedure that calls one of several others through a table of their labels. Their
    /// arguments may be floats, and may be too many for the registers.
    fn method_table(&mut self) {
        let (count, params) = (self.rng.i32(3..9), self.pick(&[3, 3, 4, 12, 13, 24]));
        let takes_float = self.rng.bool();
        for index in 0..count {
            self.open(&format!("method{index}"), params);
            let doubled = self.op(if takes_float { "fadd $6, $6" } else { "add $6, $6" });
            let mut sum = if takes_float { self.op(&format!("f2i ${doubled}")) } else { doubled };
            for param in 7..4 + params {
                sum = self.op(&format!("add ${sum}, ${param}"));
            }
            if self.one_in(3) {
                self.store();
            }
            let result = self.with_constant("xor", sum, index);
            self.line(&format!("iret ${result}"));
        }
        self.scope = Scope { registers: 7, ..Scope::default() };
        self.line(&format!(".frame send, {}, $4, $5, $6", 4 * count));
        for index in 0..count {
            let label = self.op(&format!("loadI method{index}"));
            self.line(&format!("storeAI ${label} => $1, {}", 4 * index));
        }
        let natural = self.with_constant("and", 6, 0xFFFF);
        let index = self.with_constant("mod", natural, count);
        let offset = self.with_constant("mult", index, 4);
        let label = self.op(&format!("loadAO $1, ${offset}"));
        let first = if takes_float { self.op("i2f $6") } else { 6 };
        let rest: Vec<Reg> =
            (3..params).map(|by| self.with_constant("add", 6, by as i32)).collect();
        let rest: String = rest.iter().map(|reg| format!(", ${reg}")).collect();
        let mut result = self.op(&format!("ircall ${label}, $4, $5, ${first}{rest}"));
        // A second call keeps the table out of line.
        if self.rng.bool() {
            let again = self.op(&format!("ircall ${label}, $4, $5, ${first}{rest}"));
            result = self.op(&format!("add ${result}, ${again}"));
        }
        self.line(&format!("iret ${result}"));
        self.callees.push(Callee { name: "send".to_owned(), params: 3 });
    }

    /// It usually returns at once, perhaps after a store, and it gives up on a rare argument.
    fn procedure_with_fast_path(&mut self) {
        self.line(".frame give_up, 0, $4\niwrite $4\nexit");
        self.open("reserve", 3);
        self.scope.depth = 2;
        let (slow, fine, level) = (self.new_label(), self.new_label(), self.op("load $5"));
        if self.one_in(4) {
            self.line("storeAI $4 => $5, 4");
        }
        let (sum, limit) = (self.op(&format!("add ${level}, $4")), self.constant(70));
        self.jump_on("GT", sum, limit, true, &slow);
        self.line(&format!("store ${sum} => $5\niret ${sum}"));
        self.place(&slow);
        let rare = self.constant(16);
        self.jump_on("NE", 4, rare, true, &fine);
        self.line("call give_up, $6");
        self.place(&fine);
        self.line("store $4 => $5");
        self.print(6);
        self.statements(2);
        self.finish();
        self.error_exit();
        self.callees.push(Callee { name: "reserve".to_owned(), params: 3 });
    }

    fn plain_procedure(&mut self, callee: &Callee) {
        self.open(&callee.name, callee.params);
        if self.rng.bool() {
            let (skip, limit) = (self.new_label(), self.constant(2));
            self.jump_on("LT", 4, limit, false, &skip);
            self.finish();
            self.place(&skip);
        }
        let count = self.rng.usize(1..3);
        self.scope.depth = self.rng.usize(0..3);
        self.body(count);
        self.finish();
        self.error_exit();
    }

    /// Its spills make its native frame large, and it ends in a tail call.
    fn crowded_procedure(&mut self, callee: &Callee) {
        self.open(&callee.name, callee.params);
        self.scope.depth = 2;
        let count = self.pick(&[30, 270, 330]);
        self.crowd_of(count);
        self.tail_call();
        self.error_exit();
    }

    fn tail_call(&mut self) {
        let callee = self.pick(&self.callees.clone());
        let arguments = self.arguments(&callee, 4, None);
        let result = self.op(&format!("icall {}{arguments}", callee.name));
        self.line(&format!("iret ${result}"));
    }

    fn finish(&mut self) {
        if !self.callees.is_empty() && self.one_in(5) {
            return self.tail_call();
        }
        if self.one_in(5) {
            return self.line("ret");
        }
        let result = self.expression(1);
        self.line(&format!("iret ${result}"));
    }

    /// Counts its first parameter down: by a tail call, with an accumulation, or as a tree.
    fn recursive_procedure(&mut self, callee: &Callee, next: &Callee) {
        self.open(&callee.name, callee.params);
        self.scope.depth = 2;
        if self.one_in(3) {
            self.statements(1);
        }
        let (deeper, zero) = (self.new_label(), self.constant(0));
        self.jump_on("GT", 4, zero, true, &deeper);
        self.finish();
        self.place(&deeper);
        let count = self.rng.usize(0..2);
        self.statements(count);
        let shape = self.rng.u8(..6);
        let first = self.recurse(next, if shape == 5 { "div" } else { "sub" });
        let (name, other) = (self.pick(&["add", "add", "mult", "xor", "sub"]), self.leaf());
        let result = match shape {
            0 | 1 => first,
            2 => {
                self.statements(count);
                self.finish();
                return self.error_exit();
            }
            3 | 4 => self.op(&format!("{name} ${other}, ${first}")),
            _ => {
                let second = self.recurse(next, "div");
                self.op(&format!("{name} ${first}, ${second}"))
            }
        };
        self.line(&format!("iret ${result}"));
        self.error_exit();
    }

    fn recurse(&mut self, callee: &Callee, reduce: &str) -> Reg {
        let smaller = self.with_constant(reduce, 4, 2);
        let arguments = self.arguments(callee, smaller, None);
        self.op(&format!("icall {}{arguments}", callee.name))
    }

    fn arguments(&mut self, callee: &Callee, size: Reg, pointer: Option<Reg>) -> String {
        let pointer = match self.rng.u8(..4) {
            _ if let Some(given) = pointer => given,
            0 if self.scope.frame > 0 && !self.scope.is_main => self.with_constant("sub", 0, 4),
            1 => self.constant(2304),
            _ => self.scope.pointers[0],
        };
        let given = callee.params - usize::from(self.one_in(8));
        let values: Vec<Reg> = (2..given).map(|_| self.leaf()).collect();
        [size, pointer].iter().chain(&values).map(|reg| format!(", ${reg}")).collect()
    }

    pub fn call_with_pointer(&mut self, callee: &Callee, pointer: Reg) {
        if self.uses(Feature::ReusedStack, 8) {
            return self.call_with_reused_stack();
        }
        let size = self.hidden(1);
        let arguments = self.arguments(callee, size, Some(pointer));
        let result = self.op(&format!("icall {}{arguments}", callee.name));
        self.observe(result);
    }

    /// Calls with `%vr1` holding some other number, so the callee's frame lies wherever that says.
    fn call_with_reused_stack(&mut self) {
        let callee = self.pick(&self.callees.clone());
        let (depth, low) =
            (self.pick(&[0, 0, 0, 0, 1, 5]), self.pick(&[1000, 1000, HEAP_END - 2, HEAP_END + 26]));
        let (size, saved) = (self.hidden(depth), self.op("i2i $1"));
        let arguments = self.arguments(&callee, size, None);
        let stack = if self.rng.bool() { self.constant(low) } else { self.hidden(low) };
        self.copy(stack, 1);
        let result = self.op(&format!("icall {}{arguments}", callee.name));
        self.copy(saved, 1);
        self.observe(result);
    }

    pub fn call(&mut self) {
        if self.uses(Feature::ReusedStack, 8) {
            return self.call_with_reused_stack();
        }
        let (callee, small) = (self.pick(&self.callees.clone()), self.rng.i32(0..6));
        let size = if self.one_in(3) { self.constant(small) } else { self.size() };
        let (arguments, variable) = (self.arguments(&callee, size, None), self.variable());
        match self.rng.u8(..16) {
            0 | 1 => self.line(&format!("call {}{arguments}", callee.name)),
            2 | 5 | 6 => {
                let (label, skip) = (self.op(&format!("loadI {}", callee.name)), self.new_label());
                let (other, condition) = (self.pick(&self.callees.clone()), self.condition());
                if other.params >= callee.params {
                    self.jump_if(condition, true, &skip);
                    self.line(&format!("loadI {} => ${label}", other.name));
                    self.place(&skip);
                }
                self.line(&format!("ircall ${label}{arguments} => ${variable}"));
            }
            3 => self.line(&format!(
                "subI $1, 12 => $1\nicall {}{arguments} => ${variable}\naddI $1, 12 => $1",
                callee.name
            )),
            4 => {
                let (text, block) =
                    (self.op("loadI greeting"), self.op(&format!("malloc ${size}")));
                self.line(&format!("swrite ${text}\niwrite ${block}"));
            }
            _ => self.line(&format!("icall {}{arguments} => ${variable}", callee.name)),
        }
    }
}
