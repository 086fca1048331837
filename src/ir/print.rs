//! The IR as text. It reads like ILOC, with constants as operands and branches that compare.

use std::fmt::{self, Display, Write};

use super::{
    Block, Cond, Datum, Domain, ExitKind, Fault, Function, Inst, Op, Program, Reg, Value, Width,
};

impl Cond {
    pub(super) fn suffix(self) -> String {
        let kind = match self.domain {
            Domain::Signed => "",
            Domain::Unsigned => "U",
            Domain::Ordered => "F",
            Domain::Unordered => "FU",
        };
        format!("{kind}{:?}", self.relation).to_uppercase()
    }
}

impl Display for Op {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let cell = |width: Width| match width {
            Width::Byte => "c",
            Width::Half => "h",
            Width::Word | Width::Cell => "",
            Width::Vector => "v",
        };
        let kind = |datum: Datum| match datum {
            Datum::Int => "",
            Datum::Char => "c",
            Datum::Float => "f",
        };
        let name = self.row().name;
        match *self {
            Self::Compare(cond, _) | Self::Select(cond) => write!(out, "{name}_{}", cond.suffix()),
            Self::Vector(op, lanes) => write!(out, "{name}{}_{op}", 8 * lanes.bytes()),
            Self::Load(width, _) | Self::Store(width, _) | Self::Output(width, _) => {
                write!(out, "{}{name}", cell(width))
            }
            Self::LoadIndexed(width) | Self::StoreIndexed(width) => {
                write!(out, "{}{name}", cell(width))
            }
            Self::Read(datum) | Self::ReadInto(datum) | Self::Write(datum) => {
                write!(out, "{}{name}", kind(datum))
            }
            Self::Recall(at) | Self::Stash(at) => {
                write!(out, "{name}_{at}")
            }
            _ => out.write_str(name),
        }
    }
}

impl Function {
    /// A source register keeps its name, and its later versions add a number to it.
    pub fn reg_name(&self, reg: Reg) -> String {
        match self.origins[reg] {
            Some((register, true)) => self.names.registers[register].clone(),
            Some((register, false)) => {
                format!("{}.{}", self.names.registers[register], reg.as_u32())
            }
            None => reg.to_string(),
        }
    }

    /// The name in the source of the register that it is a version of.
    pub fn source_name(&self, reg: Reg) -> Option<&str> {
        self.origins[reg].map(|(register, _)| self.names.registers[register].as_str())
    }

    pub fn is_source_reg(&self, reg: Reg) -> bool {
        self.origins[reg].is_some()
    }

    pub fn block_name(&self, block: Block) -> String {
        match self[block].label {
            Some(label) => self.names.symbols[label].clone(),
            None if block == self.entry() => "(entry)".to_owned(),
            None => format!("({})", block.as_u32()),
        }
    }

    pub fn value_name(&self, value: Value) -> String {
        match value {
            Value::Reg(reg) => self.reg_name(reg),
            Value::Const(constant) => constant.to_string(),
        }
    }

    /// A value as a remark names it: by its source register. The text is made only if it is shown.
    pub fn show(&self, value: impl Into<Value>) -> impl Display {
        let value = value.into();
        fmt::from_fn(move |out| match value.reg().and_then(|reg| self.origins[reg]) {
            Some((register, _)) => out.write_str(&self.names.registers[register]),
            None => out.write_str(&self.value_name(value)),
        })
    }

    fn value_list(&self, values: impl IntoIterator<Item = Value>) -> String {
        values.into_iter().map(|value| self.value_name(value)).collect::<Vec<_>>().join(", ")
    }

    /// An instruction other than a call, without its result.
    pub fn expression_text(&self, mut op: Op, args: &[Value]) -> String {
        let mut operands: Vec<String> = args.iter().map(|&arg| self.value_name(arg)).collect();
        if let Some(offset) = op.offset_mut().filter(|offset| **offset != 0) {
            _ = write!(operands[0], "{offset:+}");
        }
        if let Op::Prompted(_, text) = op {
            operands.insert(0, format!("\"{}\"", self.names.texts[text].escape_ascii()));
        }
        match (op, args) {
            (Op::Copy, [Value::Const(constant)]) => format!("loadI {constant}"),
            (Op::Store(..), _) => format!("{op} {} => {}", operands[1], operands[0]),
            _ => format!("{op} {}", operands.join(", ")).trim_end().to_owned(),
        }
    }
}

/// One line of the text, and the source line that it stands for, or 0.
pub type Line = (String, u32);

pub struct Printer<'a> {
    pub program: &'a Program,
    pub f: &'a Function,
}

impl Printer<'_> {
    pub fn heading(&self) -> String {
        let params = self.f.value_list(self.f.params().iter().map(|&param| param.into()));
        format!("procedure {}({params})", self.f.name)
    }

    /// The phis, instructions and exit of a block. A phi names the source of each operand.
    pub fn block_lines(&self, block: Block) -> Vec<Line> {
        let (f, cfg) = (self.f, self.f.cfg());
        let data = &f[block];
        let params = data.params.iter().enumerate().filter(|_| block != f.entry());
        let phis = params.map(|(index, &param)| {
            let operands = cfg.preds(block).iter().map(|&edge| {
                format!("{}: {}", f.block_name(edge.from), f.value_name(f.edge(edge).args[index]))
            });
            (format!("phi {} => {}", operands.collect::<Vec<_>>().join(", "), f.reg_name(param)), 0)
        });
        let insts = data.insts.iter().map(|inst| (self.inst(inst), inst.line));
        phis.chain(insts).chain([(self.exit(block), data.exit.line)]).collect()
    }

    pub fn inst(&self, inst: &Inst) -> String {
        let text = match inst.op {
            Op::Call(callee) => {
                let args = self.f.value_list(inst.args.iter().copied());
                format!("call {}({args})", self.program.functions[callee].name)
            }
            op => self.f.expression_text(op, &inst.args),
        };
        inst.dst.into_iter().fold(text, |text, dst| format!("{text} => {}", self.f.reg_name(dst)))
    }

    pub fn exit(&self, block: Block) -> String {
        let exit = &self.f[block].exit;
        let args = self.f.value_list(exit.args.iter().copied());
        let targets: Vec<String> = exit.targets().map(|to| self.f.block_name(to)).collect();
        match &exit.kind {
            ExitKind::Jump => format!("br -> {}", targets[0]),
            ExitKind::Branch(cond) => {
                format!("cbr_{} {args} -> {}", cond.suffix(), targets.join(", "))
            }
            ExitKind::Switch(cases) => {
                let arms = cases.iter().zip(&targets).map(|(case, to)| format!("{case}: {to}, "));
                let arms: String = arms.collect();
                format!("switch {args} -> {arms}else: {}", targets[cases.len()])
            }
            ExitKind::Return => format!("ret {args}").trim_end().to_owned(),
            ExitKind::Halt => format!("halt {args}").trim_end().to_owned(),
            ExitKind::Fault(Fault::Address) => "fault address".to_owned(),
            ExitKind::Fault(Fault::Jump) => "fault jump".to_owned(),
            ExitKind::Fault(Fault::RanOff) => "fault ran off the end".to_owned(),
            ExitKind::Fault(Fault::Stack) => "fault stack overflow".to_owned(),
        }
    }

    pub fn lines(&self) -> Vec<Line> {
        let mut lines = vec![(self.heading(), self.f.line)];
        for block in self.f.blocks() {
            let note = if self.f[block].cold { " // cold" } else { "" };
            lines.push((format!("{}:{note}", self.f.block_name(block)), 0));
            for (text, line) in self.block_lines(block) {
                lines.push((format!("    {text}"), line));
            }
        }
        lines
    }
}

impl Program {
    pub fn to_text(&self) -> String {
        let procedures = self.live_functions().map(|(_, f)| {
            let lines = Printer { program: self, f }.lines();
            lines.into_iter().map(|(text, _)| text + "\n").collect::<String>()
        });
        procedures.collect::<Vec<_>>().join("\n")
    }
}
