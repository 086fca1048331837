//! The scoped hash table of value numbering. In SSA form a value's number is simply the first
//! register that holds it.

use rustc_hash::FxHashMap;

use crate::ir::{Block, Function, Inst, Op, Substitution, Value, Width};
use crate::opt::Context;

/// A full table starts afresh. A larger one misses the cache on every lookup, and only finds
/// values too far back to keep in a register.
const MAX_ENTRIES: usize = 25_000;

/// An expression, and for a load the state of memory that it reads.
type Key = (Op, [Value; 2], u32);

/// What is known at the end of a block, so that a later one can start from it.
#[derive(Clone, Copy, Default)]
pub struct Scope {
    entries: usize,
    memory: u32,
}

#[derive(Default)]
pub struct ValueTable {
    known: FxHashMap<Key, (Value, u32)>,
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

    /// Numbers a block, starting from a scope that is still open.
    pub fn number(
        &mut self,
        f: &mut Function,
        block: Block,
        mut scope: Scope,
        cx: &mut Context,
    ) -> Scope {
        self.added.drain(scope.entries..).for_each(|key| _ = self.known.remove(&key));
        f.insts_mut(block).retain_mut(|inst| {
            self.substitution.resolve_all(&mut inst.args);
            if inst.may_write_memory() {
                scope = self.forgetting_memory(scope);
            }
            if let Op::Store(width @ (Width::Word | Width::Cell | Width::Vector), offset) = inst.op
            {
                self.add(
                    (Op::Load(width, offset), [inst.args[0]; 2], scope.memory),
                    inst.args[1],
                    inst.line,
                );
            }
            !self.replace(inst, scope.memory, cx)
        });
        Scope { entries: self.added.len(), ..scope }
    }

    fn replace(&mut self, inst: &Inst, memory: u32, cx: &mut Context) -> bool {
        let Some(dst) = inst.dst.filter(|_| !inst.op.has_effect()) else { return false };
        let (op, args) = inst.expression();
        let key =
            (op, [args[0], args[args.len() - 1]], if op.is_arithmetic() { 0 } else { memory });
        let value = if let Some(value) = op.simplify(&args) {
            cx.applied(inst.line, format_args!("this `{op}` folds away"));
            value
        } else if args.len() > 2 {
            return false;
        } else if let Some(&(value, line)) = self.known.get(&key) {
            cx.applied(inst.line, format_args!("this `{op}` reuses the value from line {line}"));
            value
        } else {
            self.add(key, dst.into(), inst.line);
            return false;
        };
        self.substitution.replace(dst, value);
        true
    }

    fn add(&mut self, key: Key, value: Value, line: u32) {
        if self.known.len() == MAX_ENTRIES {
            self.known.clear();
        }
        self.known.insert(key, (value, line));
        self.added.push(key);
    }
}
