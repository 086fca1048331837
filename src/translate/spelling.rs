//! Records which opcodes the source chose, where ILOC has several for one operation of the IR.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::lift_body::code_test;
use crate::iloc::{Listing, Mode, Opcode, Operation, Relation};
use crate::ir::{Block, Cond, ExitKind, Function, Op, Value};

/// The source's operation on each line. It is empty if the result need not look like the source.
#[derive(Default)]
pub struct Spelling<'a>(FxHashMap<u32, &'a Operation>);

/// The branches that are one operation as the source spelt them, and so need no selection.
pub type KeptBranches = SecondaryMap<Block, Option<Opcode>>;

impl<'a> Spelling<'a> {
    pub fn of(source: &'a Listing) -> Self {
        Self(source.operations().map(|operation| (operation.position.line, operation)).collect())
    }

    pub fn is_wanted(&self) -> bool {
        !self.0.is_empty()
    }

    fn opcode(&self, line: u32) -> Option<Opcode> {
        self.0.get(&line).map(|operation| operation.opcode)
    }

    /// Whether an access has an offset, even if that is 0.
    pub fn has_offset(&self, line: u32) -> bool {
        matches!(
            self.opcode(line),
            Some(Opcode::Load(_, Mode::Immediate) | Opcode::Store(_, Mode::Immediate))
        )
    }

    /// Whether the source's `halt` is what ends this block.
    pub fn halts(&self, f: &Function, block: Block) -> bool {
        self.opcode(f[block].exit.line) == Some(Opcode::Halt)
    }

    /// Returns the opcode of the source's jump, if that is what ends this block.
    pub fn jump(&self, f: &Function, block: Block) -> Option<Opcode> {
        let exit = &f[block].exit;
        let operation = self.0.get(&exit.line)?;
        let is_jump = matches!(operation.opcode, Opcode::Br | Opcode::BrNoArrow | Opcode::JumpI);
        let is_to_same_label = operation.names().next() == f[exit.edges[0].to].label;
        (is_jump && is_to_same_label).then_some(operation.opcode)
    }

    pub fn kept_branches(&self, f: &Function) -> KeptBranches {
        let mut kept = KeptBranches::new();
        for block in f.blocks() {
            let opcode = self.opcode(f[block].exit.line);
            kept[block] = opcode.filter(|&opcode| is_branch_of(opcode, f, block));
        }
        kept
    }
}

/// Whether an operation takes its first label exactly when the block takes its first edge.
fn is_branch_of(opcode: Opcode, f: &Function, block: Block) -> bool {
    let ExitKind::Branch(cond) = f[block].exit.kind else { return false };
    match (opcode, &f[block].exit.args[..]) {
        (Opcode::CbrCompare(relation), [Value::Reg(_), Value::Reg(_)]) => {
            cond == Cond::signed(relation)
        }
        (Opcode::CbrCode(relation), &[Value::Reg(code), Value::Const(constant)]) => {
            // These two refuse a value that `comp` never gives, where the IR's test accepts it.
            let needs_code = matches!(relation, Relation::Le | Relation::Ge);
            let def = f[block].insts.iter().rfind(|inst| inst.dst == Some(code));
            let is_code = def.is_some_and(|inst| matches!(inst.op, Op::Order | Op::FloatOrder));
            code_test(relation) == (cond, constant) && (is_code || !needs_code)
        }
        _ => false,
    }
}
