//! Optimistic value numbering (§10.3.4; Alpern, Wegman and Zadeck, 1988; Simpson, 1996).
//!
//! Two registers are *congruent* if they have the same operation and congruent operands, or are
//! phis of one block with congruent arguments. A hash table alone cannot find congruences that
//! depend on each other round a loop. So the first sweep assumes that all back edges agree, and
//! each later one corrects that.
//!
//! **Why it is sound.** Only a sweep that changes nothing is believed. Its classes then meet the
//! definition with no assumption left, and induction over the trips shows that congruent registers
//! are equal wherever both can be read. Loads and effects are congruent to nothing else.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::ir::{Args, Block, Function, Inst, Op, Reg, Value};
use crate::threshold::Threshold;

const MAX_SWEEPS: Threshold = Threshold::new(8);

/// The value numbers of a phi's arguments. One that has not been reached yet has none.
type Numbers = SmallVec<[Option<Value>; 2]>;

/// The first member of each register's class. `None` if the sweeps run out.
pub fn congruence_classes(f: &Function) -> Option<SecondaryMap<Reg, Option<Reg>>> {
    let mut numbering = Numbering::default();
    numbering.leaders.resize(f.reg_bound());
    numbering.expressions.reserve(f.size());
    for _ in 0..MAX_SWEEPS.get() {
        numbering.sweep(f);
        if !numbering.changed {
            return Some(numbering.leaders);
        }
    }
    None
}

#[derive(Default)]
struct Numbering {
    /// These last from sweep to sweep, and the rest does not.
    leaders: SecondaryMap<Reg, Option<Reg>>,
    expressions: FxHashMap<(Op, Args), Reg>,
    phis: FxHashMap<(Block, Numbers), Reg>,
    changed: bool,
}

impl Numbering {
    fn sweep(&mut self, f: &Function) {
        self.expressions.clear();
        self.phis.clear();
        self.changed = false;
        for &block in &f.cfg().rpo {
            // A block's parameters are all numbered at once, since they may feed each other.
            let params = &f[block].params;
            let leaders: Vec<Reg> =
                (0..params.len()).map(|index| self.leader_of_param(f, block, index)).collect();
            for (&param, leader) in params.iter().zip(leaders) {
                self.set_leader(param, leader);
            }
            for inst in &f[block].insts {
                if let Some(dst) = inst.dst {
                    let leader = self.leader_of_result(inst, dst);
                    self.set_leader(dst, leader);
                }
            }
        }
    }

    fn leader_of_param(&mut self, f: &Function, block: Block, index: usize) -> Reg {
        let param = f[block].params[index];
        if block == f.entry() {
            return param;
        }
        let numbers = f.cfg().arguments(f, block, index).map(|arg| self.number(arg)).collect();
        *self.phis.entry((block, numbers)).or_insert(param)
    }

    fn leader_of_result(&mut self, inst: &Inst, dst: Reg) -> Reg {
        if !inst.op.is_arithmetic() {
            return dst;
        }
        let mut numbered = inst.clone();
        for arg in &mut numbered.args {
            *arg = self.number(*arg).expect("its definition came first");
        }
        *self.expressions.entry(numbered.expression()).or_insert(dst)
    }

    fn set_leader(&mut self, reg: Reg, leader: Reg) {
        self.changed |= self.leaders[reg] != Some(leader);
        self.leaders[reg] = Some(leader);
    }

    fn number(&self, value: Value) -> Option<Value> {
        match value {
            Value::Reg(reg) => self.leaders[reg].map(Value::Reg),
            Value::Const(_) => Some(value),
        }
    }
}
