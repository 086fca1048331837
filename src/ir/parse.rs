//! Reads the text that [`print`](super::print) writes, so that a test can state its IR.
//!
//! ```text
//! procedure main(n)
//! start:
//!     br -> top
//! top:
//!     phi start: 0, top: next => i
//!     add i, 1 => next
//!     cbr_LT next, n -> top, done
//! done:
//!     halt
//! ```
//!
//! The first procedure is the entry. A mistake panics, and so does an operation with a prompt.

use std::sync::Arc;

use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;

use super::{
    Block, BlockData, Cond, Datum, Edge, Exit, ExitKind, Fault, Form, FuncId, Function, Inst,
    Machine, Names, Op, Program, Reg, Sign, Value, VectorOp, Width, verify,
};
use crate::proofs;

pub fn parse(text: &str, form: Form, machine: Machine) -> Program {
    let mut procedures: Vec<Vec<Line>> = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let code = line.split("//").next().unwrap_or_default().trim();
        if code.starts_with("procedure ") {
            procedures.push(Vec::new());
        }
        if !code.is_empty() {
            let line = Line { number, code, is_cold: line.ends_with("// cold") };
            procedures.last_mut().expect("a heading comes first").push(line);
        }
    }
    let callees: Vec<&str> = procedures.iter().map(|lines| words(lines[0].code)[1]).collect();
    let operations = operations(&machine);
    let mut program = Program {
        functions: Default::default(),
        order: Vec::new(),
        entry: FuncId::new(0),
        machine,
    };
    for (lines, name) in procedures.iter().zip(&callees) {
        let mut f = Function::new(name.to_string(), lines[0].number, Arc::default());
        (f.form, f.starts_program) = (form, program.order.is_empty());
        let (names, regs, blocks) = Default::default();
        let reader = Reader { f, names, regs, blocks, callees: &callees, operations: &operations };
        program.add(reader.read(lines));
    }
    for (_, f) in program.live_functions() {
        verify(&program, f).unwrap_or_else(|problem| panic!("{}: {problem}", f.name));
    }
    program
}

struct Line<'a> {
    number: u32,
    code: &'a str,
    is_cold: bool,
}

/// A block with no label is printed in parentheses, so only a call's part words.
fn words(code: &str) -> Vec<&str> {
    let has_call = code.starts_with("call ") || code.starts_with("procedure ");
    let is_gap = |c: char| c == ' ' || c == ',' || has_call && (c == '(' || c == ')');
    let words = code.split(is_gap).filter(|word| !word.is_empty());
    words.map(|word| word.trim_end_matches(':')).collect()
}

/// Every operation but a call, by its text.
fn operations(machine: &Machine) -> FxHashMap<String, Op> {
    use Op::*;
    let mut all = proofs::operations();
    all.retain(|op| !matches!(op, Compare(_, truth) if *truth != machine.truth));
    all.extend([Label, FloatAdd, FloatSub, FloatMul, FloatDiv, IntToFloat, FloatToInt]);
    all.extend([Prefetch(0), FillBlock, CopyBlock, WriteString, WritePiece, Malloc, CheckStack]);
    all.extend(proofs::conditions().into_iter().map(Select));
    for datum in [Datum::Int, Datum::Char, Datum::Float] {
        all.extend([Read(datum), Write(datum)]);
    }
    for width in [Width::Byte, Width::Half, Width::Word, Width::Vector] {
        all.extend([Load(width, 0), Store(width, 0), Output(width, 0)]);
        all.extend(vector_operations().into_iter().map(|op| Vector(op, width)));
    }
    all.into_iter().map(|op| (op.to_string(), op)).collect()
}

fn vector_operations() -> Vec<VectorOp> {
    use VectorOp::*;
    let mut all = vec![Splat, Ramp, First, Add, Sub, Mul, And, Or, Xor, Abs, Shl, Blend, Reverse];
    all.extend([FloatAdd, FloatSub, FloatMul, FloatDiv, IntToFloat, FloatToInt]);
    all.extend(proofs::conditions().into_iter().map(Compare));
    all.extend((0..16).flat_map(|lane| [Insert(lane), Rotate(lane)]));
    for sign in [Sign::Signed, Sign::Unsigned] {
        all.extend([ShiftRight, Min, Max, WidenLow, WidenHigh, Narrow].map(|op| op(sign)));
    }
    all
}

struct Reader<'a> {
    f: Function,
    names: Names,
    regs: FxHashMap<&'a str, Reg>,
    blocks: FxHashMap<&'a str, Block>,
    callees: &'a [&'a str],
    operations: &'a FxHashMap<String, Op>,
}

impl<'a> Reader<'a> {
    fn read(mut self, lines: &[Line<'a>]) -> Function {
        self.declare_blocks(lines);
        self.declare_vectors(lines);
        let mut block = self.f.entry();
        self.f[block].params =
            words(lines[0].code)[2..].iter().map(|name| self.reg(name)).collect();
        let mut phis = Vec::new();
        for line in &lines[1..] {
            match words(line.code)[..] {
                [label] if line.code.ends_with(':') => block = self.blocks[label],
                ["phi", ..] => phis.push((block, words(line.code))),
                ref words => match self.exit(words, line.number) {
                    Some(exit) => self.f[block].exit = exit,
                    None => {
                        let inst = self.inst(words, line.number);
                        self.f[block].insts.push(inst);
                    }
                },
            }
        }
        for (block, words) in phis {
            self.add_phi(block, &words);
        }
        self.f.names = Arc::new(self.names);
        self.f
    }

    fn declare_blocks(&mut self, lines: &[Line<'a>]) {
        let mut block = self.f.entry();
        for line in lines.iter().filter(|line| line.code.ends_with(':')) {
            if !self.blocks.is_empty() {
                let unfinished = Exit::leaving(ExitKind::Fault(Fault::RanOff), &[], line.number);
                block = self.f.add_block_after(block, BlockData::new(unfinished));
            }
            let label = words(line.code)[0];
            self.f[block].label = Some(self.names.symbols.push(label.to_owned()));
            self.f[block].cold = line.is_cold;
            self.blocks.insert(label, block);
        }
    }

    /// The text does not say which registers hold vectors, but their definitions do.
    fn declare_vectors(&mut self, lines: &[Line<'a>]) {
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            for line in lines {
                let [name, ref operands @ .., "=>", result] = words(line.code)[..] else {
                    continue;
                };
                let is_vector = match name {
                    "phi" => operands.iter().any(|operand| self.regs.contains_key(operand)),
                    _ => self.operations.get(name).is_some_and(|op| op.gives_vector()),
                };
                if is_vector && !self.regs.contains_key(result) {
                    self.declare(result, true);
                    has_grown = true;
                }
            }
        }
    }

    fn declare(&mut self, name: &'a str, is_vector: bool) -> Reg {
        let origin = Some((self.names.registers.push(name.to_owned()), true));
        let reg = self.f.add_reg(origin, is_vector);
        self.regs.insert(name, reg);
        reg
    }

    fn reg(&mut self, name: &'a str) -> Reg {
        self.regs.get(name).copied().unwrap_or_else(|| self.declare(name, false))
    }

    fn values(&mut self, words: &[&'a str]) -> Vec<Value> {
        let value =
            |word: &&'a str| word.parse().map_or_else(|_| self.reg(word).into(), Value::Const);
        words.iter().map(value).collect()
    }

    /// `phi BLOCK: VALUE, ... => REGISTER`
    fn add_phi(&mut self, block: Block, words: &[&'a str]) {
        let [_, ref operands @ .., "=>", result] = words[..] else {
            panic!("{words:?} has no result")
        };
        let (earlier, param) = (self.f[block].params.len(), self.reg(result));
        self.f[block].params.push(param);
        for pair in operands.chunks(2) {
            let (from, value) = (self.blocks[pair[0]], self.values(&pair[1..])[0]);
            let mut edges = self.f[from].exit.edges.iter_mut();
            let edge = edges.find(|edge| edge.to == block && edge.args.len() == earlier);
            edge.unwrap_or_else(|| panic!("no edge comes from {}", pair[0])).args.push(value);
        }
    }

    fn exit(&mut self, words: &[&'a str], line: u32) -> Option<Exit> {
        let arrow = words.iter().position(|&word| word == "->").unwrap_or(words.len());
        let (mut operands, mut targets) =
            (&words[1..arrow], words[arrow..].iter().skip(1).copied().collect::<Vec<_>>());
        let kind = match words[0] {
            "br" => ExitKind::Jump,
            "ret" => ExitKind::Return,
            "halt" => ExitKind::Halt,
            "fault" => ExitKind::Fault(match std::mem::take(&mut operands)[0] {
                "address" => Fault::Address,
                "jump" => Fault::Jump,
                "stack" => Fault::Stack,
                _ => Fault::RanOff,
            }),
            "switch" => {
                let cases =
                    targets.iter().step_by(2).filter_map(|case| case.parse().ok()).collect();
                targets = targets.into_iter().skip(1).step_by(2).collect();
                ExitKind::Switch(cases)
            }
            name => {
                let suffix = name.strip_prefix("cbr_")?;
                let is_named = |cond: &Cond| cond.suffix() == suffix;
                ExitKind::Branch(proofs::conditions().into_iter().find(is_named)?)
            }
        };
        self.f.returns_value |= kind == ExitKind::Return && !operands.is_empty();
        let edges = targets.iter().map(|label| Edge::new(self.blocks[label], &[])).collect();
        Some(Exit { kind, args: self.values(operands).into(), edges, line })
    }

    fn inst(&mut self, words: &[&'a str], line: u32) -> Inst {
        let (mut operands, mut result) = match words[1..] {
            [ref operands @ .., "=>", result] => (operands.to_vec(), Some(result)),
            ref operands => (operands.to_vec(), None),
        };
        let mut op = match words[0] {
            "loadI" => Op::Copy,
            "call" => {
                let callee = operands.remove(0);
                let index = self.callees.iter().position(|&name| name == callee);
                Op::Call(FuncId::new(index.unwrap_or_else(|| panic!("there is no `{callee}`"))))
            }
            name => *self.operations.get(name).unwrap_or_else(|| panic!("there is no `{name}`")),
        };
        match op {
            Op::Store(..) => operands.insert(0, result.take().expect("a store has an address")),
            Op::Read(datum) if result.is_none() => op = Op::ReadInto(datum),
            _ => {}
        }
        // The sign of an offset comes after the first character of its base.
        if let Some(offset) = op.offset_mut()
            && let Some(sign) = operands[0].rfind(['+', '-']).filter(|&at| at > 0)
        {
            *offset = operands[0][sign..].parse().expect("an offset is a number");
            operands[0] = &operands[0][..sign];
        }
        let (args, dst) = (self.values(&operands), result.map(|name| self.reg(name)));
        Inst::new(op, dst, &args, line)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{Goal, ssa};
    use crate::{Level, Options};

    #[test]
    fn printed_ir_reads_back_as_the_same_text() {
        let options = Options { level: Level::O3, ..Options::default() };
        for name in ["ackermann", "fir", "lcs", "stackvm", "stencil"] {
            let path = format!("{}/bench/kernels/{name}.iloc", env!("CARGO_MANIFEST_DIR"));
            let source = crate::Program::parse(name, &std::fs::read(path).unwrap(), &options);
            let mut program =
                source.unwrap().run_passes(&options, Goal::X86_64, &mut |_, _| {}).unwrap();
            program.order.sort_by_key(|&id| id != program.entry);
            for f in program.functions.values_mut() {
                f.remove_unreachable();
                ssa::enter(f);
            }
            let text = program.to_text();
            assert_eq!(parse(&text, Form::Ssa, program.machine).to_text(), text, "{name}");
        }
    }
}
