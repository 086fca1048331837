//! The scoped hash table of value numbering. In SSA form a value's number is simply the first
//! register that holds it.
//!
//! Memory gets a number too, which is new after anything that may write it. That number is part of
//! a load's key, so two loads match only if they read the same address in the same state.
//!
//! A stack check has no result, but it is in the table too. Its limit never moves, so once a
//! pointer has passed, another check of that pointer cannot fail.

use rustc_hash::FxHashMap;

use crate::ir::{Block, Function, Inst, Op, Substitution, Value, Width};
use crate::opt::Context;
use crate::threshold::Threshold;

/// A full table starts afresh. A larger one misses the cache on every lookup, and only finds
/// values too far back to keep in a register.
const MAX_ENTRIES: Threshold = Threshold::new(25_000);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key {
    op: Op,
    /// A unary operation has its operand twice.
    operands: [Value; 2],
    /// For a load, the state of memory that it reads. Otherwise 0.
    memory: u32,
}

/// What holds an expression's value, and the line that put it there.
#[derive(Clone, Copy)]
struct Holder {
    value: Value,
    line: u32,
}

/// What is known at the end of a block, so that a later one can start from it.
#[derive(Clone, Copy, Default)]
pub struct Scope {
    /// How many of the keys that were added belong to it.
    entries: usize,
    memory: u32,
}

#[derive(Default)]
pub struct ValueTable {
    known: FxHashMap<Key, Holder>,
    /// The keys in the order of their coming, so that a scope can be closed.
    added: Vec<Key>,
    memory_states: u32,
    pub substitution: Substitution,
}

impl ValueTable {
    /// `scope`, for a block that may be reached through stores that it has not seen.
    pub fn forgetting_memory(&mut self, scope: Scope) -> Scope {
        self.memory_states += 1;
        Scope { memory: self.memory_states, ..scope }
    }

    /// Numbers a block, starting from a scope that is still open. Any later scopes close.
    pub fn number(
        &mut self,
        f: &mut Function,
        block: Block,
        mut scope: Scope,
        cx: &mut Context,
    ) -> Scope {
        for key in self.added.drain(scope.entries..) {
            self.known.remove(&key);
        }
        f.insts_mut(block).retain_mut(|inst| {
            self.substitution.resolve_all(&mut inst.args);
            if inst.may_write_memory() {
                scope = self.forgetting_memory(scope);
                self.remember_store(inst, scope.memory);
            }
            let is_redundant = self.number_inst(inst, scope.memory, cx);
            !is_redundant
        });
        Scope { entries: self.added.len(), ..scope }
    }

    /// A load gives back what was just stored, unless the store kept only some of its bits.
    fn remember_store(&mut self, inst: &Inst, memory: u32) {
        if let Op::Store(width @ (Width::Word | Width::Cell | Width::Vector), offset) = inst.op {
            let load = Key { op: Op::Load(width, offset), operands: [inst.args[0]; 2], memory };
            self.add(load, Holder { value: inst.args[1], line: inst.line });
        }
    }

    /// Whether something else already holds the instruction's result, and now stands for it.
    fn number_inst(&mut self, inst: &Inst, memory: u32, cx: &mut Context) -> bool {
        if inst.op == Op::CheckStack {
            return self.repeats_check(inst, cx);
        }
        let Some(dst) = inst.dst else { return false };
        if inst.op.has_effect() {
            return false;
        }
        let (op, args) = inst.expression();
        if let Some(value) = op.simplify(&args) {
            cx.applied(inst.line, format_args!("this `{op}` folds away"));
            self.substitution.replace(dst, value);
            return true;
        }
        let operands = match args[..] {
            [a] => [a, a],
            [a, b] => [a, b],
            _ => return false,
        };
        let key = Key { op, operands, memory: if op.is_arithmetic() { 0 } else { memory } };
        if let Some(&Holder { value, line }) = self.known.get(&key) {
            cx.applied(inst.line, format_args!("this `{op}` reuses the value from line {line}"));
            self.substitution.replace(dst, value);
            return true;
        }
        self.add(key, Holder { value: dst.into(), line: inst.line });
        false
    }

    fn repeats_check(&mut self, inst: &Inst, cx: &mut Context) -> bool {
        let pointer = inst.args[0];
        let key = Key { op: inst.op, operands: [pointer; 2], memory: 0 };
        if let Some(&Holder { line, .. }) = self.known.get(&key) {
            cx.applied(inst.line, format_args!("this stack check repeats the one on line {line}"));
            return true;
        }
        self.add(key, Holder { value: pointer, line: inst.line });
        false
    }

    fn add(&mut self, key: Key, holder: Holder) {
        if self.known.len() == MAX_ENTRIES.get() {
            self.known.clear();
        }
        self.known.insert(key, holder);
        self.added.push(key);
    }
}
