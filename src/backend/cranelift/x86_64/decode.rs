//! Reads one instruction of Cranelift's output, and applies the patch that it is marked for.

use cranelift_codegen::Context;
use cranelift_codegen::ir::TrapCode;
use iced_x86::{FlowControl, Instruction, Mnemonic};
use rustc_hash::FxHashMap;

use super::patches;
use crate::backend::cranelift::compile::callee;
use crate::backend::cranelift::lower::{AT_CONSTANT, IN_MEMORY, Lowered, Mark, PREFETCH, Site};
use crate::backend::image::{Action, Link, Symbol, Target};
use crate::backend::x86_64::{X86_64, format, read};

/// A compiled function, and what Cranelift and the lowering say about each offset in it.
pub struct Compiled<'a> {
    pub bytes: &'a [u8],
    pub function: &'a Lowered,
    callees: FxHashMap<usize, Symbol>,
    traps: FxHashMap<usize, TrapCode>,
    /// The start, the end and the site of each range of bytes, in rising order.
    sites: Vec<(usize, usize, Site)>,
}

pub enum Decoded {
    Step(Action<X86_64>),
    /// It does nothing, or only what we do without.
    Nothing,
    /// A return, or a jump to another routine.
    Last(Action<X86_64>),
    Trap,
    Jump(usize),
    Branch(u8, usize),
    Table(Action<X86_64>, Vec<usize>),
}

impl<'a> Compiled<'a> {
    pub fn new(context: &'a Context, function: &'a Lowered) -> Self {
        let buffer = &context.compiled_code().expect("it was just compiled").buffer;
        let callees =
            buffer.relocs().iter().map(|call| (call.offset as usize, callee(context, call)));
        let located = buffer.get_srclocs_sorted().iter().filter(|range| !range.loc.is_default());
        let sites = located.map(|range| {
            (range.start as usize, range.end as usize, function.sites[range.loc.bits() as usize])
        });
        Self {
            bytes: buffer.data(),
            function,
            callees: callees.collect(),
            traps: buffer.traps().iter().map(|trap| (trap.offset as usize, trap.code)).collect(),
            sites: sites.collect(),
        }
    }

    pub fn trap(&self, offset: usize) -> Option<TrapCode> {
        self.traps.get(&offset).copied()
    }

    pub fn site(&self, offset: usize) -> Option<Site> {
        let &(start, _, site) =
            self.sites.get(self.sites.partition_point(|range| range.1 <= offset))?;
        (start <= offset).then_some(site)
    }

    /// The instruction at `offset`, and where the next one starts.
    pub fn decode(&self, offset: usize) -> (Decoded, usize) {
        let (inst, _) = read(&self.bytes[offset..], offset);
        assert!(!inst.is_invalid(), "the decoder does not know the bytes at offset {offset}");
        let (next, target) = (offset + inst.len(), inst.near_branch_target() as usize);
        let itself = || Action::Plain(self.bytes[offset..next].into());
        let callee = self.callees.get(&(offset + 1)).map(|&symbol| Target::Routine(symbol));
        let mark = self.site(offset).and_then(|site| site.mark);
        let decoded = match (inst.flow_control(), callee, mark) {
            (FlowControl::Exception, ..) => Decoded::Trap,
            (FlowControl::Return, ..) => Decoded::Last(itself()),
            (FlowControl::Call, Some(callee), _) => {
                Decoded::Step(Action::Linked(Link::Call, callee))
            }
            (FlowControl::UnconditionalBranch, Some(callee), _) => {
                Decoded::Last(Action::Linked(Link::Jump, callee))
            }
            (FlowControl::UnconditionalBranch, ..) => Decoded::Jump(target),
            (FlowControl::ConditionalBranch, ..) => {
                Decoded::Branch(self.bytes[offset + usize::from(inst.len() > 2)] & 15, target)
            }
            // The table follows the jump, with the default as its last entry.
            (FlowControl::IndirectBranch, _, Some(Mark::Table(cases))) => {
                let entries = self.bytes[next..].as_chunks().0[..=cases].iter();
                let target = |&entry| next.wrapping_add_signed(i32::from_le_bytes(entry) as isize);
                Decoded::Table(itself(), entries.map(target).collect())
            }
            (FlowControl::Next, _, Some(Mark::UnusedBase)) if is_zeroing(&inst) => Decoded::Nothing,
            (FlowControl::Next, ..) if self.is_needless_chaining(offset, &inst) => Decoded::Nothing,
            (FlowControl::Next, None, _) => self.plain(offset, &inst),
            _ => panic!("the lowering gives no cause for `{}`", format(&inst)),
        };
        (decoded, next)
    }

    fn is_needless_chaining(&self, offset: usize, inst: &Instruction) -> bool {
        !self.function.chains_frames && patches::chains_frames(self.bytes, offset, inst)
    }

    fn plain(&self, offset: usize, inst: &Instruction) -> Decoded {
        let bytes = &self.bytes[offset..offset + inst.len()];
        Decoded::Step(Action::Plain(match self.trap(offset) {
            _ if inst.mnemonic() == Mnemonic::Nop => return Decoded::Nothing,
            Some(PREFETCH) => patches::as_prefetch(bytes),
            Some(IN_MEMORY) => patches::in_memory(bytes),
            Some(AT_CONSTANT) => patches::at_constant(bytes),
            _ if inst.is_ip_rel_memory_operand() => {
                let link = Link::Operand(bytes.into());
                return Decoded::Step(Action::Linked(link, self.operand(offset, inst)));
            }
            _ => bytes.into(),
        }))
    }

    /// What lies among the code is a jump table, whose address is taken, or a constant.
    fn operand(&self, offset: usize, inst: &Instruction) -> Target {
        if inst.mnemonic() == Mnemonic::Lea {
            let mark = self.site(offset).and_then(|site| site.mark);
            let is_table = matches!(mark, Some(Mark::Table(_)));
            assert!(is_table, "`{}` takes the address of what is no jump table", format(inst));
            return Target::Table;
        }
        let (mut constant, at) = ([0; 16], inst.ip_rel_memory_address() as usize);
        let length = constant.len().min(self.bytes.len() - at);
        constant[..length].copy_from_slice(&self.bytes[at..at + length]);
        Target::Constant(constant)
    }
}

fn is_zeroing(inst: &Instruction) -> bool {
    inst.mnemonic() == Mnemonic::Xor && inst.op0_register() == inst.op1_register()
}
