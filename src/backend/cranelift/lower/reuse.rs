//! The constants, conversions and quotients that have been made, and may serve again.

use cranelift_codegen::ir as clif;
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::shapes::Shape;
use crate::ir::{Block, Function, Op, Value};
use crate::threshold::Threshold;

/// A value is reused for this many instructions at most, to keep its register free after.
const REGION_LENGTH: Threshold = Threshold::new(64);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Want {
    Shape(Shape),
    /// A constant that is not negative, but may pass 31 bits.
    Unsigned,
}

/// What has been made already. A region is a stretch of code with one way in and no call.
#[derive(Default)]
pub struct Cache {
    pub nearby: FxHashMap<(Value, Want), (u32, Block, clif::Value)>,
    pub hoisted: FxHashMap<(Value, Want, Block), clif::Value>,
    pub region: (u32, u32),
    regions: u32,
    at_end: SecondaryMap<Block, (u32, u32)>,
}

impl Cache {
    pub fn enter(&mut self, only_pred: Option<Block>) {
        match only_pred {
            Some(pred) => self.region = self.at_end[pred],
            None => self.pass(true),
        }
    }

    pub fn pass(&mut self, calls: bool) {
        self.region.1 += 1;
        if calls || self.region.1 > REGION_LENGTH.get() as u32 {
            self.regions += 1;
            self.region = (self.regions, 0);
        }
    }

    pub fn leave(&mut self, block: Block) {
        self.at_end[block] = self.region;
    }
}

/// For each division in a block: its result, once that is made.
pub type Quotients = FxHashMap<(Block, Value, Value), Option<clif::Value>>;

pub fn wanted_quotients(f: &Function) -> Quotients {
    let mut wanted = Quotients::default();
    for block in f.blocks() {
        for inst in f[block].insts.iter().filter(|inst| inst.op == Op::Div) {
            wanted.insert((block, inst.args[0], inst.args[1]), None);
        }
    }
    wanted
}
