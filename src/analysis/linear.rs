//! Values as sums of multiples of other values. All of it is exact modulo 2^32, so it holds
//! however the program's arithmetic wraps.

use cranelift_entity::SecondaryMap;
use smallvec::{SmallVec, smallvec};

use crate::ir::{Function, Op, Reg, Value};
use crate::threshold::Threshold;

/// A sum with more terms than this stands for itself.
const MAX_TERMS: Threshold = Threshold::new(6);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Linear {
    /// Sorted by register, with no zero coefficient.
    pub terms: SmallVec<[(Reg, i32); 3]>,
    pub constant: i32,
}

impl From<Value> for Linear {
    fn from(value: Value) -> Self {
        match value {
            Value::Reg(reg) => Self { terms: smallvec![(reg, 1)], constant: 0 },
            Value::Const(constant) => Self { terms: SmallVec::new(), constant },
        }
    }
}

impl Linear {
    pub fn as_constant(&self) -> Option<i32> {
        self.terms.is_empty().then_some(self.constant)
    }

    pub fn regs(&self) -> impl Iterator<Item = Reg> {
        self.terms.iter().map(|&(reg, _)| reg)
    }

    pub fn coefficient(&self, reg: Reg) -> i32 {
        self.terms.iter().find(|&&(other, _)| other == reg).map_or(0, |&(_, k)| k)
    }

    pub fn offset(mut self, constant: i32) -> Self {
        self.constant = self.constant.wrapping_add(constant);
        self
    }

    pub fn add_term(&mut self, reg: Reg, coefficient: i32) {
        match self.terms.binary_search_by_key(&reg, |&(other, _)| other) {
            Ok(at) => {
                let (_, k) = &mut self.terms[at];
                *k = k.wrapping_add(coefficient);
                if *k == 0 {
                    self.terms.remove(at);
                }
            }
            Err(at) if coefficient != 0 => self.terms.insert(at, (reg, coefficient)),
            Err(_) => {}
        }
    }

    /// `self + factor * other`
    pub fn plus(mut self, factor: i32, other: &Self) -> Self {
        for &(reg, k) in &other.terms {
            self.add_term(reg, k.wrapping_mul(factor));
        }
        self.offset(other.constant.wrapping_mul(factor))
    }

    pub fn times(&self, factor: i32) -> Self {
        Self::default().plus(factor, self)
    }

    /// `self - other`, if that is a constant.
    pub fn distance_from(&self, other: &Self) -> Option<i32> {
        (self.terms == other.terms).then(|| self.constant.wrapping_sub(other.constant))
    }

    /// Replaces registers all at once. Those for which `meaning` gives nothing stay.
    pub fn substitute(&self, meaning: impl Fn(Reg) -> Option<Self>) -> Self {
        let mut sum = Self::from(Value::Const(self.constant));
        for &(reg, k) in &self.terms {
            match meaning(reg) {
                Some(meaning) => sum = sum.plus(k, &meaning),
                None => sum.add_term(reg, k),
            }
        }
        sum
    }

    /// How many low bits are zero in every term, leaving the constant aside.
    pub fn alignment(&self) -> u32 {
        self.terms.iter().map(|&(_, k)| k.trailing_zeros()).min().unwrap_or(i32::BITS)
    }
}

/// The linear form of every register of a function in SSA form. Wherever a register can be read,
/// its form holds of the current values of the terms.
pub struct Linears {
    indices: SecondaryMap<Reg, Option<u32>>,
    forms: Vec<Linear>,
}

impl Linears {
    pub fn new(f: &Function) -> Self {
        let mut forms = Self { indices: SecondaryMap::new(), forms: Vec::new() };
        forms.indices.resize(f.reg_bound());
        for inst in f.insts_in(&f.cfg().rpo) {
            let form = match (inst.op, &inst.args[..]) {
                (Op::Copy, &[a]) => forms.of(a),
                (Op::Add, &[a, b]) => forms.of(a).plus(1, &forms.of(b)),
                (Op::Sub, &[a, b]) => forms.of(a).plus(-1, &forms.of(b)),
                (Op::Mul, &[a, Value::Const(k)] | &[Value::Const(k), a]) => forms.of(a).times(k),
                (Op::Shl, &[a, Value::Const(count)]) => forms.of(a).times(1 << (count & 31)),
                _ => continue,
            };
            if let Some(dst) = inst.dst
                && form.terms.len() <= MAX_TERMS.get()
            {
                forms.indices[dst] = Some(forms.forms.len() as u32);
                forms.forms.push(form);
            }
        }
        forms
    }

    pub fn of(&self, value: Value) -> Linear {
        match value.reg().and_then(|reg| self.indices[reg]) {
            Some(index) => self.forms[index as usize].clone(),
            None => value.into(),
        }
    }
}
