//! Replaces registers by values that equal them, all in one sweep.

use cranelift_entity::SecondaryMap;

use super::{Function, Reg, Value};

#[derive(Clone, Default)]
pub struct Substitution {
    replacements: SecondaryMap<Reg, Option<Value>>,
    count: usize,
}

impl Substitution {
    /// `value` must not lead back to `reg`.
    pub fn replace(&mut self, reg: Reg, value: Value) {
        self.replacements[reg] = Some(value);
        self.count += 1;
    }

    pub fn replaces(&self, reg: Reg) -> bool {
        self.replacements[reg].is_some()
    }

    /// Follows replacements to their end, and shortens the way for next time.
    pub fn resolve(&mut self, mut value: Value) -> Value {
        let mut end = value;
        while let Some(next) = end.reg().and_then(|reg| self.replacements[reg]) {
            end = next;
        }
        while let Some(reg) = value.reg().filter(|_| value != end) {
            value = self.replacements[reg].replace(end).unwrap_or(end);
        }
        end
    }

    pub fn resolve_all<'a>(&mut self, values: impl IntoIterator<Item = &'a mut Value>) {
        for value in values {
            *value = self.resolve(*value);
        }
    }

    /// Takes on the replacements of a later substitution.
    fn adopt(&mut self, later: &Self) {
        for (reg, &value) in later.replacements.iter() {
            if let Some(value) = value.filter(|&value| self.resolve(value) != reg.into()) {
                self.replace(reg, value);
            }
        }
    }

    /// Also removes the instructions whose results are replaced.
    pub fn apply_and_remove(&mut self, f: &mut Function) {
        if self.count > 0 {
            for block in f.block_list() {
                f.insts_mut(block).retain(|inst| !inst.dst.is_some_and(|dst| self.replaces(dst)));
            }
        }
        self.apply(f);
    }

    /// Also removes the block parameters that are replaced, and the arguments for them.
    pub fn apply_and_remove_params(&mut self, f: &mut Function) {
        if self.count > 0 {
            f.retain_params(|param| !self.replaces(param));
        }
        self.apply(f);
    }

    /// Rewrites every operand in the function.
    pub fn apply(&mut self, f: &mut Function) {
        if self.count > 0 {
            for block in f.block_list() {
                self.resolve_all(f.contents_mut(block).values_mut());
            }
            if let Some(folded) = &mut f.folded {
                folded.replaced.adopt(self);
            }
        }
    }
}
