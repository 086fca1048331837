//! Prints a procedure as text, at any stage.

use super::procedure::{Block, Call, Constant, ENTRY, Entry, Exit, Operation, Place, Procedure};
use super::registers::{Reg, ZERO};
use crate::iloc::Lines;
use crate::ir::Function;

pub struct Printer<'a> {
    pub procedure: &'a Procedure,
    /// The function that it was selected from.
    pub f: &'a Function,
    /// The name of each symbol.
    pub names: &'a [String],
}

fn list(regs: &[Reg]) -> String {
    regs.iter().map(Reg::to_string).collect::<Vec<_>>().join(", ")
}

fn place(place: Place) -> String {
    match place {
        Place::Reg(reg) => reg.to_string(),
        Place::Slot(slot) => slot.to_string(),
    }
}

fn constant(to: String, constant: Constant) -> String {
    match constant {
        Constant::Integer(value) => format!("li {to}, {value}"),
        Constant::Wide(value) => format!("li {to}, {value}"),
        Constant::Float(bits) => format!("li.s {to}, {:?}", f32::from_bits(bits as u32)),
        Constant::Pointer(address) => format!("la {to}, memory{address:+}"),
    }
}

impl Printer<'_> {
    pub fn lines(&self) -> Lines {
        let params = match (&self.procedure.blocks[ENTRY].params[..], &self.procedure.arrivals) {
            ([], Some(arrivals)) => {
                let names =
                    arrivals.iter().map(|reg| reg.map_or("_".to_owned(), |reg| reg.to_string()));
                names.collect::<Vec<_>>().join(", ")
            }
            (params, _) => list(params),
        };
        let mut lines = vec![(format!("procedure {}({params})", self.f.name), self.f.line)];
        for &block in &self.procedure.layout {
            let data = &self.procedure.blocks[block];
            if block != ENTRY {
                lines.push((format!("{}:", self.target(block, &data.params)), 0));
            }
            for step in &data.steps {
                lines.push((format!("    {}", self.operation(&step.operation)), step.line));
            }
            lines.push((format!("    {}", self.exit(block)), data.exit_line));
        }
        lines
    }

    fn target(&self, block: Block, regs: &[Reg]) -> String {
        let label = self.procedure.blocks[block].label;
        let name = label.map_or(format!(".{block}"), |label| self.f.names.symbols[label].clone());
        if regs.is_empty() { name } else { format!("{name}({})", list(regs)) }
    }

    fn call(&self, call: &Call) -> String {
        let (name, args) = (&self.names[call.callee], list(&call.args));
        match call.entry {
            Some(Entry::In(offset)) => format!("{name} + {offset}"),
            _ if args.is_empty() => name.clone(),
            _ => format!("{name}({args})"),
        }
    }

    fn operation(&self, operation: &Operation) -> String {
        match *operation {
            Operation::Inst(inst) => inst.to_string(),
            Operation::Declare(reg) => constant(
                reg.to_string(),
                self.procedure.variables[reg].constant.expect("it is one"),
            ),
            Operation::Guard(test, fault) => test.branch_text(&self.names[fault]),
            Operation::Call(ref call, ZERO) => format!("call {}", self.call(call)),
            Operation::Call(ref call, result) => format!("call {} => {result}", self.call(call)),
            Operation::Move { to, from } => {
                let verb = match (to, from) {
                    (Place::Slot(_), _) => "spill",
                    (_, Place::Slot(_)) => "reload",
                    _ => "mv",
                };
                format!("{verb} {}, {}", place(to), place(from))
            }
            Operation::Make { to, constant: value } => constant(place(to), value),
        }
    }

    fn exit(&self, block: Block) -> String {
        let data = &self.procedure.blocks[block];
        let targets: Vec<String> =
            data.successors().map(|to| self.target(to, data.arguments())).collect();
        let targets = targets.join(", ");
        match &data.exit {
            Exit::Jump(_) => format!("j {targets}"),
            Exit::Branch(test) => test.branch_text(&targets),
            Exit::Table(offset) => format!("table {offset}, {targets}"),
            Exit::EntryTable => format!("table {targets}"),
            Exit::Return(Some(result)) => format!("ret {result}"),
            Exit::Return(None) => "ret".to_owned(),
            Exit::TailCall(call) => format!("tail {}", self.call(call)),
            Exit::Stop(routine) => format!("call {}", self.names[*routine]),
        }
    }
}
