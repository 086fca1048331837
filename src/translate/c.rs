//! Writes the IR as portable C: a function for each procedure, and a statement for each
//! instruction.

use std::fmt::Write;

use cranelift_entity::SecondaryMap;
use itertools::Itertools;

use crate::analysis::{CallGraph, Defs, floats};
use crate::ir::{
    ByteOrder, Cond, Datum, Domain, Edge, ExitKind, Fault, FuncId, Function, Inst, Op, Program,
    Prompted, Reg, Relation, Value, Width,
};

const PRELUDE: &str = include_str!("../../runtime/portable.c");

/// Every function must be in SSA form.
pub fn to_c(program: &Program) -> String {
    let (machine, memory) = (&program.machine, &program.machine.memory);
    let mut text = "/* Made by ilocc. Any C99 compiler will do. */\n".to_owned();
    let settings = [
        ("BIG_ENDIAN_MEMORY", (machine.byte_order == ByteOrder::Big).into()),
        ("SIGNED_BYTES", machine.loads_signed_bytes.into()),
        ("TAKES_PRELOADS", machine.takes_preloads.into()),
        ("READS_CHARACTERS", machine.reads_characters.into()),
        ("ALIGNS_WORDS", machine.aligns_words.into()),
        ("USES_FLOATS", program.live_functions().any(|(_, f)| uses_floats(f)).into()),
        ("MEMORY_BYTES", memory.size),
        ("HEAP_START", memory.heap_start),
        ("HEAP_END", memory.heap_end),
    ];
    settings.iter().for_each(|(name, value)| _ = writeln!(text, "#define {name} {value}"));
    text += PRELUDE;
    text.push('\n');
    let calls = CallGraph::new(program);
    let writers: Vec<Writer> = program.order.iter().map(|&id| Writer::new(program, id)).collect();
    writers.iter().for_each(|writer| _ = writeln!(text, "{};", writer.signature()));
    for writer in &writers {
        writer.body(calls.is_recursive(writer.id), &mut text);
    }
    text += "\nint main(int argc, char **argv) {\n  start(argc, argv);\n";
    for (address, bytes) in &memory.presets {
        for (start, chunk) in (*address..).step_by(16).zip(bytes.chunks(16)) {
            let octal: String = chunk.iter().map(|byte| format!("\\{byte:03o}")).collect();
            _ = writeln!(text, "  preset({start}, \"{octal}\", {});", chunk.len());
        }
    }
    text + &format!("  {}();\n  finish();\n}}\n", name(program, program.entry))
}

fn uses_floats(f: &Function) -> bool {
    let compares = |block| matches!(f[block].exit.kind, ExitKind::Branch(cond) if cond.is_float());
    f.insts().any(|inst| inst.op.takes_floats() || inst.op.gives_float())
        || f.blocks().any(compares)
}

fn name(program: &Program, id: FuncId) -> String {
    let name = program.functions[id].name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    format!("p{}_{name}", id.as_u32())
}

struct Writer<'a> {
    program: &'a Program,
    id: FuncId,
    f: &'a Function,
    is_float: SecondaryMap<Reg, bool>,
}

impl<'a> Writer<'a> {
    fn new(program: &'a Program, id: FuncId) -> Self {
        let (f, mut is_float) = (&program.functions[id], SecondaryMap::new());
        for reg in floats(f, &Defs::new(f)) {
            is_float[reg] = !f.params().contains(&reg);
        }
        Self { program, id, f, is_float }
    }

    fn signature(&self) -> String {
        let params: Vec<String> =
            self.f.params().iter().map(|param| format!("i32 {param}")).collect();
        let params = if params.is_empty() { "void".to_owned() } else { params.join(", ") };
        let result = if self.f.returns_value { "i32" } else { "void" };
        format!("static {result} {}({params})", name(self.program, self.id))
    }

    fn type_of(&self, reg: Reg) -> &'static str {
        if self.is_float[reg] { "real" } else { "i32" }
    }

    fn body(&self, is_recursive: bool, text: &mut String) {
        let f = self.f;
        _ = writeln!(text, "\n{} {{\n  USE_MEMORY;", self.signature());
        for reg in f.blocks().flat_map(|block| f[block].defs()).skip(f.params().len()) {
            _ = writeln!(text, "  {} {reg};", self.type_of(reg));
        }
        if is_recursive {
            *text += "  CHECK_DEPTH;\n";
        }
        for block in f.blocks() {
            if block != f.entry() {
                _ = writeln!(text, "{block}:");
            }
            f[block].insts.iter().for_each(|inst| {
                _ = writeln!(text, "  {}; /* line {} */", self.statement(inst), inst.line)
            });
            let exit = &f[block].exit;
            let ending = match &exit.kind {
                ExitKind::Jump => self.follow(&exit.edges[0]),
                ExitKind::Branch(cond) => {
                    let test = self.test(*cond, &exit.args);
                    let [yes, no] = [0, 1].map(|index| self.follow(&exit.edges[index]));
                    format!("if ({test}) {yes} else {no}")
                }
                ExitKind::Switch(cases) => {
                    let arms = cases.iter().zip(&exit.edges).map(|(&case, edge)| {
                        format!("  case {}: {}\n", self.int(case.into()), self.follow(edge))
                    });
                    let (arms, value): (String, _) = (arms.collect(), self.int(exit.args[0]));
                    let otherwise = self.follow(&exit.edges[cases.len()]);
                    format!("switch ({value}) {{\n{arms}  default: {otherwise}\n  }}")
                }
                ExitKind::Return => exit
                    .args
                    .first()
                    .map_or("return;".to_owned(), |&value| format!("return {};", self.int(value))),
                ExitKind::Halt => "finish();".to_owned(),
                ExitKind::Fault(Fault::Address) => "bad_address();".to_owned(),
                ExitKind::Fault(Fault::Stack) => "fail(\"stack overflow\", 1);".to_owned(),
                ExitKind::Fault(Fault::Jump) => {
                    "fail(\"jump to a value that is no label here\", 1);".to_owned()
                }
                ExitKind::Fault(Fault::RanOff) => {
                    "fail(\"ran off the end of a procedure\", 1);".to_owned()
                }
            };
            _ = writeln!(text, "  {ending}");
        }
        text.push_str("}\n");
    }

    /// Writes the jump along an edge. All its arguments are read before any parameter is written.
    fn follow(&self, edge: &Edge) -> String {
        let params = &self.f[edge.to].params;
        let read = |(&param, &arg): (&Reg, &Value)| {
            let value = self.value(arg, self.is_float[param]);
            format!("{} next_{param} = {value}; ", self.type_of(param))
        };
        let writes = params.iter().map(|param| format!("{param} = next_{param}; "));
        let copies: String = params.iter().zip(&edge.args).map(read).chain(writes).collect();
        format!("{{ {copies}goto {}; }}", edge.to)
    }

    fn value(&self, value: Value, as_float: bool) -> String {
        match value {
            Value::Reg(reg) => converted(reg.to_string(), self.is_float[reg], as_float),
            Value::Const(i32::MIN) => converted("INT32_MIN".to_owned(), false, as_float),
            Value::Const(constant) => converted(constant.to_string(), false, as_float),
        }
    }

    fn int(&self, value: Value) -> String {
        self.value(value, false)
    }

    fn test(&self, cond: Cond, args: &[Value]) -> String {
        if cond.is_float() && cond != Cond::float(cond.relation) {
            return format!("!({})", self.test(cond.negated(), args));
        }
        let sign = match cond.relation {
            Relation::Lt => "<",
            Relation::Le => "<=",
            Relation::Eq => "==",
            Relation::Ne => "!=",
            Relation::Ge => ">=",
            Relation::Gt => ">",
        };
        let [a, b] = [args[0], args[1]].map(|arg| self.value(arg, cond.is_float()));
        match cond.domain {
            Domain::Signed => format!("{a} {sign} {b}"),
            Domain::Unsigned => format!("(u32){a} {sign} (u32){b}"),
            _ => format!("FLOAT({a}) {sign} FLOAT({b})"),
        }
    }

    fn statement(&self, inst: &Inst) -> String {
        let arg = |at: usize| {
            inst.args.get(at).map_or(String::new(), |&arg| self.value(arg, inst.op.takes_floats()))
        };
        let (a, b) = (arg(0), arg(1));
        let is_float = |value: Option<Reg>| value.is_some_and(|reg| self.is_float[reg]);
        let address = |offset: i32| format!("ADD({a}, {})", self.int(offset.into()));
        let cell = |width, as_float| {
            if width == Width::Byte {
                "byte"
            } else if as_float {
                "float"
            } else {
                "word"
            }
        };
        let call = |function: &str| {
            format!("{function}({})", inst.args.iter().map(|&arg| self.int(arg)).join(", "))
        };
        let mut gives_float = inst.op.gives_float();
        let expression = match inst.op {
            Op::Copy => a,
            Op::Add | Op::Sub | Op::Mul | Op::Div | Op::Mod | Op::Shl | Op::Sar | Op::Shr => {
                call(&format!("{:?}", inst.op).to_uppercase())
            }
            Op::And => format!("{a} & {b}"),
            Op::Or => format!("{a} | {b}"),
            Op::Xor => format!("{a} ^ {b}"),
            Op::Both => format!("({a} != 0) & ({b} != 0)"),
            Op::Either => format!("({a} != 0) | ({b} != 0)"),
            Op::SignExtendByte => format!("(int8_t){a}"),
            Op::Compare(cond, truth) => {
                format!("{} ? {} : 0", self.test(cond, &inst.args), truth as i32)
            }
            Op::Order => format!("ORDER({a}, {b})"),
            Op::FloatOrder => format!("ORDER(FLOAT({a}), FLOAT({b}))"),
            Op::FloatAdd => format!("REAL(FLOAT({a}) + FLOAT({b}))"),
            Op::FloatSub => format!("REAL(FLOAT({a}) - FLOAT({b}))"),
            Op::FloatMul => format!("REAL(FLOAT({a}) * FLOAT({b}))"),
            Op::FloatDiv => format!("REAL(FLOAT({a}) / FLOAT({b}))"),
            Op::IntToFloat => format!("REAL((float){a})"),
            Op::FloatToInt => format!("truncated(FLOAT({a}))"),
            Op::Load(width, offset) => {
                gives_float = is_float(inst.dst);
                format!("load_{}(M, {})", cell(width, gives_float), address(offset))
            }
            Op::Store(width, offset) => {
                let as_float = width == Width::Word && is_float(inst.args[1].reg());
                let value = self.value(inst.args[1], as_float);
                format!("store_{}(M, {}, {value})", cell(width, as_float), address(offset))
            }
            Op::Output(width, offset) => {
                format!("write_integer(load_{}(M, {}))", cell(width, false), address(offset))
            }
            Op::Read(Datum::Char) => call("read_character"),
            Op::Read(_) => call("read_integer"),
            Op::ReadInto(Datum::Int) => format!("store_word(M, {a}, read_integer_line())"),
            Op::ReadInto(Datum::Float) => format!("store_float(M, {a}, REAL(read_float_line()))"),
            Op::ReadInto(Datum::Char) => format!("store_byte(M, {a}, read_first_of_line())"),
            Op::Write(Datum::Int) => call("write_integer"),
            Op::Write(Datum::Char) => call("write_character"),
            Op::Write(Datum::Float) => {
                format!("write_float(FLOAT({}))", self.value(inst.args[0], true))
            }
            Op::WriteString => call("write_string"),
            Op::Prompted(Prompted::Out, _) => call("write_integer"),
            Op::Prompted(Prompted::In, _) => call("read_lone_integer"),
            Op::Prompted(Prompted::Cout, _) => call("pop_line"),
            Op::Prompted(Prompted::Cin, _) => call("push_line"),
            Op::WritePiece => call("write_piece"),
            Op::ListMemory => call("list_memory"),
            Op::FloorDiv => unreachable!("it has been spelt out"),
            Op::Malloc => call("allocate"),
            Op::CheckStack => call("CHECK_STACK"),
            Op::Call(callee) => call(&name(self.program, callee)),
            Op::LoadIndexed(_) | Op::StoreIndexed(_) => unreachable!("only ILOC has `{}`", inst.op),
            Op::AmbiguousAnd | Op::AmbiguousOr | Op::ReadSpecial(_) | Op::WriteSpecial(_) => {
                unreachable!("only emitted ILOC leaves anything to the simulator")
            }
            Op::SignExtendHalf
            | Op::UnsignedDiv
            | Op::UnsignedMod
            | Op::HighMul
            | Op::RotateLeft
            | Op::ByteSwap
            | Op::CountOnes
            | Op::LeadingZeros
            | Op::Min
            | Op::Max
            | Op::Label
            | Op::Select(_)
            | Op::Prefetch(_)
            | Op::FillBlock
            | Op::CopyBlock
            | Op::Recall(_)
            | Op::Stash(_)
            | Op::Vector(..)
            | Op::Syscall
            | Op::Peek(_)
            | Op::Poke(_) => {
                unreachable!("only native code has `{}`", inst.op)
            }
        };
        match inst.dst {
            Some(dst) => {
                format!("{dst} = {}", converted(expression, gives_float, self.is_float[dst]))
            }
            None => expression,
        }
    }
}

fn converted(text: String, is_float: bool, as_float: bool) -> String {
    let cast = if as_float { "as_real" } else { "as_bits" };
    if is_float == as_float { text } else { format!("{cast}({text})") }
}
