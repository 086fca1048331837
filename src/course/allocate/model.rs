//! One block as the allocator sees it: operations, the values that they pass on, and for each gap
//! in a value's life, where it could be fetched from.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::variables::Variables;
use crate::analysis::Linear;
use crate::course::Fact;
use crate::ir::{Block, Function, Inst, Machine, Op, Reg, Value, Width};

/// The value of a register that is not pinned.
pub struct Local {
    pub reg: Reg,
    /// The operation that computes it. A constant has none, nor has a variable that is live on
    /// entry.
    pub writer: Option<usize>,
    /// Whether it belongs to a variable, and so must be stored if it was computed here.
    pub is_variable: bool,
    /// The source line that defines it.
    pub line: u32,
}

/// Where a value can be found when it is in no register.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Constant(i32),
    /// A *clean* value: the program's own memory has held it since that operation.
    Cell {
        address: i32,
        since: usize,
    },
    /// The spill area, once it has been stored there.
    Slot,
}

pub struct Read {
    pub local: usize,
    pub source: Source,
    /// The gaps that end and start here.
    pub gap_before: Option<usize>,
    pub gap_after: Option<usize>,
}

#[derive(Default)]
pub struct Operation {
    /// The instruction's index in the block, or `None` for the exit.
    pub inst: Option<usize>,
    pub reads: SmallVec<[Read; 2]>,
    pub writes: Option<usize>,
    pub result_gap: Option<usize>,
    pub latency: u32,
    pub is_store: bool,
    /// The earlier operations whose results it waits for, in memory or in pinned variables.
    pub waits_for: SmallVec<[usize; 2]>,
    /// How many pinned variables are live before and after it.
    pub pinned_before: usize,
    pub pinned_after: usize,
}

/// The stretch between two operations that mention a value, with none in between that does.
pub struct Gap {
    pub local: usize,
    pub from: usize,
    pub to: usize,
    pub source: Source,
}

pub struct Model {
    pub registers: usize,
    pub locals: Vec<Local>,
    /// The operations in order, of which the last is the block's exit.
    pub operations: Vec<Operation>,
    pub gaps: Vec<Gap>,
    pub writes_pinned: bool,
    /// The latencies of `loadI`, `load` and `store`.
    pub constant_latency: u32,
    pub load_latency: u32,
    pub store_latency: u32,
}

impl Model {
    pub fn new(
        f: &Function,
        block: Block,
        facts: &[Fact],
        variables: &Variables,
        machine: &Machine,
    ) -> Self {
        let latency = |op: Op| machine.latency(&Inst::new(op, None, &[Value::ZERO; 2], 0));
        let model = Self {
            registers: variables.registers,
            locals: Vec::new(),
            operations: Vec::new(),
            gaps: Vec::new(),
            writes_pinned: f[block].defs().any(|reg| variables.is_pinned(reg)),
            constant_latency: latency(Op::Copy),
            load_latency: latency(Op::Load(Width::Word, 0)),
            store_latency: latency(Op::Store(Width::Word, 0)),
        };
        let mut builder = Builder { model, variables, state: State::default() };
        for (index, inst) in f[block].insts.iter().enumerate() {
            builder.inst(index, inst, &facts[index], machine);
        }
        let exit = builder.reading(&f[block].exit.args, f[block].exit.line);
        builder.model.operations.push(exit);
        builder.model.count_pinned(f, block, variables);
        builder.model
    }

    fn count_pinned(&mut self, f: &Function, block: Block, variables: &Variables) {
        let mut held = variables.pinned_at_end(f, block);
        for operation in self.operations.iter_mut().rev() {
            operation.pinned_after = held.len();
            let inst = operation.inst.map(|index| &f[block].insts[index]);
            if let Some(dst) = inst.and_then(|inst| inst.dst) {
                held.remove(&dst);
            }
            let args = inst.map_or(&f[block].exit.args, |inst| &inst.args);
            held.extend(
                args.iter().filter_map(|arg| arg.reg()).filter(|&reg| variables.is_pinned(reg)),
            );
            operation.pinned_before = held.len();
        }
    }
}

struct Builder<'a> {
    model: Model,
    variables: &'a Variables,
    state: State,
}

/// What the builder knows after the operations so far.
#[derive(Default)]
struct State {
    current: FxHashMap<Reg, usize>,
    /// The history of each local.
    histories: Vec<History>,
    /// For each constant address that holds a local: that local, and the operation since which it
    /// has.
    words: FxHashMap<i32, (usize, usize)>,
    last_stores: FxHashMap<Linear, usize>,
    pinned_writers: FxHashMap<Reg, usize>,
}

#[derive(Default)]
struct History {
    last_mention: Option<usize>,
    constant: Option<i32>,
    /// The last few words that it was loaded from or stored to. They may have changed since.
    addresses: SmallVec<[i32; MAX_ADDRESSES]>,
}

const MAX_ADDRESSES: usize = 4;

impl Builder<'_> {
    fn inst(&mut self, index: usize, inst: &Inst, fact: &Fact, machine: &Machine) {
        if let (true, Some(dst)) = (self.variables.is_deferred(inst), inst.dst) {
            self.new_local(dst, None, inst.line);
            return;
        }
        let at = self.model.operations.len();
        let mut operation = self.reading(&inst.args, inst.line);
        (operation.inst, operation.latency) = (Some(index), machine.latency(inst));
        operation.is_store = inst.may_write_memory();
        if let Some(cell) = &fact.cell {
            if operation.is_store {
                self.state.last_stores.insert(cell.address().clone(), at);
            } else {
                operation.waits_for.extend(self.state.last_stores.get(cell.address()).copied());
            }
        }
        match inst.dst {
            Some(dst) if self.variables.is_pinned(dst) => {
                _ = self.state.pinned_writers.insert(dst, at)
            }
            Some(dst) => {
                let local = self.new_local(dst, Some(at), inst.line);
                let loaded = (inst.op == Op::Copy).then(|| inst.args[0].constant());
                self.state.histories[local].constant = loaded.flatten();
                operation.writes = Some(local);
            }
            None => {}
        }
        self.follow_memory(inst, fact.address(), at);
        self.model.operations.push(operation);
    }

    fn new_local(&mut self, reg: Reg, writer: Option<usize>, line: u32) -> usize {
        let (local, is_variable) = (self.model.locals.len(), self.variables.is_variable(reg));
        self.model.locals.push(Local { reg, writer, is_variable, line });
        let constant = self.variables.constant(reg);
        self.state.histories.push(History { last_mention: writer, constant, ..History::default() });
        self.state.current.insert(reg, local);
        local
    }

    /// Starts the next operation, with only its operands filled in.
    fn reading(&mut self, args: &[Value], line: u32) -> Operation {
        let mut operation = Operation::default();
        for reg in args.iter().filter_map(|arg| arg.reg()) {
            if self.variables.is_pinned(reg) {
                operation.waits_for.extend(self.state.pinned_writers.get(&reg).copied());
                continue;
            }
            let known = self.state.current.get(&reg).copied();
            let local = known.unwrap_or_else(|| self.new_local(reg, None, line));
            if operation.reads.iter().all(|read| read.local != local) {
                let source = self.source_of(local);
                let gap_before = self.close_gap(local, source);
                operation.reads.push(Read { local, source, gap_before, gap_after: None });
            }
        }
        operation
    }

    fn close_gap(&mut self, local: usize, source: Source) -> Option<usize> {
        let (to, gap) = (self.model.operations.len(), self.model.gaps.len());
        let from = self.state.histories[local].last_mention.replace(to)?;
        self.model.gaps.push(Gap { local, from, to, source });
        let earlier = &mut self.model.operations[from];
        match earlier.reads.iter_mut().find(|read| read.local == local) {
            Some(read) => read.gap_after = Some(gap),
            None => earlier.result_gap = Some(gap),
        }
        Some(gap)
    }

    fn source_of(&self, local: usize) -> Source {
        let history = &self.state.histories[local];
        let clean = history.addresses.iter().find_map(|&address| {
            let &(holder, since) = self.state.words.get(&address)?;
            (holder == local).then_some(Source::Cell { address, since })
        });
        history.constant.map(Source::Constant).or(clean).unwrap_or(Source::Slot)
    }

    /// Keeps track of the words that hold locals. A store to an unknown address may change any.
    fn follow_memory(&mut self, inst: &Inst, address: Option<i32>, at: usize) {
        let stored = match inst.op {
            Op::StoreIndexed(width) => Some(width),
            _ => inst.access().filter(|access| access.writes).map(|access| access.width),
        };
        match (stored, address) {
            (Some(width), Some(address)) => {
                for distance in 1 - Width::Word.bytes()..width.bytes() {
                    self.state.words.remove(&address.wrapping_add(distance));
                }
            }
            _ if inst.may_write_memory() => self.state.words = FxHashMap::default(),
            _ => {}
        }
        let moved = match inst.op {
            Op::Load(Width::Word, _) | Op::LoadIndexed(Width::Word) => inst.dst,
            Op::Store(Width::Word, _) | Op::StoreIndexed(Width::Word) => inst.args[1].reg(),
            _ => None,
        };
        if let Some(&local) = moved.and_then(|reg| self.state.current.get(&reg))
            && let Some(address @ 0..) = address
        {
            self.state.words.insert(address, (local, at));
            let addresses = &mut self.state.histories[local].addresses;
            addresses.truncate(MAX_ADDRESSES - 1);
            addresses.insert(0, address);
        }
    }
}
