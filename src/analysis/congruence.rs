//! Optimistic value numbering (§10.3.4; Alpern, Wegman and Zadeck, 1988; Simpson, 1996).
//!
//! Two registers are *congruent* if they have the same operation and congruent operands, or are
//! phis of one block with congruent arguments. A hash table alone cannot find congruences that
//! depend on each other round a loop. So the first sweep assumes that all back edges agree, and
//! each later one corrects that. Once a sweep changes nothing, induction over the trips shows that
//! congruent registers are equal wherever both can be read.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::ir::{Args, Block, Function, Op, Reg, Value};

const MAX_SWEEPS: usize = 8;

/// Of a phi's arguments. One that has not been reached yet has none.
type Numbers = SmallVec<[Option<Value>; 2]>;

/// The first member of each register's class. `None` if the sweeps run out.
pub fn congruence_classes(f: &Function) -> Option<SecondaryMap<Reg, Option<Reg>>> {
    let (cfg, mut leaders) = (f.cfg(), SecondaryMap::<Reg, Option<Reg>>::new());
    leaders.resize(f.reg_bound());
    let mut expressions: FxHashMap<(Op, Args), Reg> = FxHashMap::default();
    expressions.reserve(f.size());
    let mut phis: FxHashMap<(Block, Numbers), Reg> = FxHashMap::default();
    for _ in 0..MAX_SWEEPS {
        let mut changed = false;
        for &block in &cfg.rpo {
            // A block's parameters are all numbered at once, since they may feed each other.
            let number_param = |(index, &param): (usize, &Reg)| {
                let edges = cfg.preds(block).iter();
                let args = edges.map(|&edge| number(f.edge(edge).args[index], &leaders)).collect();
                if block == f.entry() { param } else { *phis.entry((block, args)).or_insert(param) }
            };
            let found: Vec<Reg> = f[block].params.iter().enumerate().map(number_param).collect();
            for (&param, leader) in f[block].params.iter().zip(found) {
                changed |= leaders[param].replace(leader) != Some(leader);
            }
            for inst in &f[block].insts {
                let Some(dst) = inst.dst else { continue };
                let mut leader = dst;
                if inst.op.is_arithmetic() {
                    let mut numbered = inst.clone();
                    for arg in &mut numbered.args {
                        *arg = number(*arg, &leaders).expect("its definition came first");
                    }
                    leader = *expressions.entry(numbered.expression()).or_insert(dst);
                }
                changed |= leaders[dst].replace(leader) != Some(leader);
            }
        }
        if !changed {
            return Some(leaders);
        }
        expressions.clear();
        phis.clear();
    }
    None
}

fn number(value: Value, leaders: &SecondaryMap<Reg, Option<Reg>>) -> Option<Value> {
    match value {
        Value::Reg(reg) => leaders[reg].map(Value::Reg),
        Value::Const(_) => Some(value),
    }
}
