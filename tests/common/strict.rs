//! A model of the UFRGS and Twente simulators, which shares nothing with ilocc's interpreter. The
//! first has unbounded integers. The second stops at a register that was never written, and gets
//! logic wrong on anything but truths.

use std::collections::{BTreeMap, HashMap};

const MAX_OPERATIONS: usize = 3_000_000;
const SHARED: &str =
    "nop add sub mult div and or xor addI subI rsubI multI divI rdivI andI orI xorI
    cmp_LT cmp_LE cmp_EQ cmp_NE cmp_GE cmp_GT i2i loadI load loadAI loadAO store storeAI storeAO
    jumpI jump cbr";
const UFRGS: &str = "halt lshift rshift lshiftI rshiftI";
const TWENTE: &str = "cload cloadAI cloadAO cstore cstoreAI cstoreAO c2c c2i i2c tbl push pop cpush
    cpop in out cin cout";

/// The output of a source, as ilocc prints it, if it never overflows and keeps its logic to truths.
pub fn run_source(text: &str, input: &[u8], memory: Option<u32>) -> Option<Vec<u8>> {
    let mut machine = Machine::new(text, input, memory);
    machine.is_source = true;
    machine.run().ok().map(|()| machine.output)
}

/// The output of emitted ILOC, unless the simulator would refuse or misrun it.
pub fn run_emitted(text: &str, input: &[u8], memory: Option<u32>) -> Result<Vec<u8>, String> {
    let mut machine = Machine::new(text, input, memory);
    let own = if machine.is_ufrgs { UFRGS } else { TWENTE };
    for Operation { name, .. } in &machine.operations {
        if !SHARED.split_whitespace().chain(own.split_whitespace()).any(|known| known == *name) {
            return Err(format!("the simulator has no `{name}`"));
        }
    }
    let is_bad = |(label, &at): (&&str, &usize)| {
        at == machine.operations.len() || machine.is_ufrgs && !label.starts_with('L')
    };
    if machine.labels.iter().any(is_bad) {
        return Err("a label stands alone, or does not start with L".to_owned());
    }
    machine.run().map(|()| machine.output)
}

#[derive(Clone)]
struct Operation<'a> {
    name: &'a str,
    text: &'a str,
    operands: Vec<&'a str>,
}

#[derive(Default)]
struct Machine<'a> {
    is_ufrgs: bool,
    is_source: bool,
    operations: Vec<Operation<'a>>,
    labels: HashMap<&'a str, usize>,
    /// 128 bits stand in for unbounded integers.
    registers: HashMap<&'a str, i128>,
    memory: BTreeMap<i128, i128>,
    lines: Vec<&'a [u8]>,
    output: Vec<u8>,
}

impl<'a> Machine<'a> {
    fn new(text: &'a str, input: &'a [u8], memory: Option<u32>) -> Self {
        let mut machine =
            Self { is_ufrgs: text.starts_with("// dialect: ufrgs"), ..Self::default() };
        let top = memory.unwrap_or(10_000).into();
        let starts = if machine.is_ufrgs {
            [("rfp", 1024), ("rsp", 1024)]
        } else {
            [("r_arp", 0), ("sp", top)]
        };
        machine.registers.extend(starts);
        machine.lines = input.split(|&byte| byte == b'\n').rev().collect();
        for line in text.lines().filter(|line| !line.starts_with("//")) {
            let (mut code, rest) = line.split_once('"').unwrap_or((line, "\""));
            let (text, after) = rest.split_once('"').unwrap();
            if let Some((label, unlabelled)) = code.split_once(':') {
                machine.labels.insert(label, machine.operations.len());
                code = unlabelled;
            }
            for member in code.split(';').filter(|_| !code.starts_with("//")) {
                let words = member.split([' ', ',']).chain(after.split([' ', ',']));
                let mut words = words.filter(|word| !["", "=>", "->", "[", "]"].contains(word));
                if let Some(name) = words.next() {
                    machine.operations.push(Operation { name, text, operands: words.collect() });
                }
            }
        }
        machine
    }

    fn value(&self, word: &str, at: usize) -> Result<i128, String> {
        let label = || self.labels.get(word.trim_start_matches('#')).map(|&at| at as i128);
        let known = word.parse().ok().or(self.registers.get(word).copied()).or_else(label);
        match known {
            _ if word == "rpc" && self.is_ufrgs => Ok(at as i128),
            None if !self.is_ufrgs && !self.is_source => Err(format!("`{word}` was never written")),
            known => Ok(known.unwrap_or(0)),
        }
    }

    fn load(&self, address: i128, is_byte: bool) -> i128 {
        let cell = |offset| self.memory.get(&address.wrapping_add(offset)).copied().unwrap_or(0);
        match self.is_ufrgs || is_byte {
            true => cell(0),
            false => i32::from_be_bytes([0, 1, 2, 3].map(|offset| cell(offset) as u8)).into(),
        }
    }

    fn store(&mut self, address: i128, value: i128, is_byte: bool) {
        if self.is_ufrgs {
            self.memory.insert(address, value);
        } else {
            let bytes = (value as i32).to_be_bytes().map(i128::from);
            self.memory
                .extend((address..).zip(bytes[if is_byte { 3 } else { 0 }..].iter().copied()));
        }
    }

    fn push(&mut self, value: i128, is_byte: bool) {
        let top = self.registers["sp"] - if is_byte { 1 } else { 4 };
        self.registers.insert("sp", top);
        self.store(top, value, is_byte);
    }

    fn pop(&mut self, is_byte: bool) -> i128 {
        let top = self.registers["sp"];
        self.registers.insert("sp", top + if is_byte { 1 } else { 4 });
        self.load(top, is_byte)
    }

    fn sum(&self, parts: &[i128]) -> Result<i128, String> {
        self.exact(parts.iter().fold(0, |sum, &part| sum.wrapping_add(part)))
    }

    fn exact(&self, value: i128) -> Result<i128, String> {
        match i32::try_from(value) {
            Err(_) if !self.is_ufrgs => Ok((value as i32).into()),
            Err(_) if self.is_source => Err("it overflows".to_owned()),
            _ => Ok(value),
        }
    }

    fn run(&mut self) -> Result<(), String> {
        let (operations, mut next) = (self.operations.clone(), 0);
        for _ in 0..MAX_OPERATIONS {
            let Some(operation) = operations.get(next).filter(|it| it.name != "halt") else {
                for (address, value) in self.memory.iter().filter(|_| self.is_ufrgs) {
                    self.output.extend(format!("{address:08} {value}\n").bytes());
                }
                return Ok(());
            };
            next = self.step(operation, next)?;
        }
        Err("it does not end".to_owned())
    }

    /// Returns the next operation's index.
    fn step(&mut self, operation: &Operation<'a>, at: usize) -> Result<usize, String> {
        let Operation { name, text, ref operands } = *operation;
        let has_result = !["store", "jump", "push", "out", "cbr", "nop", "cin", "tbl"]
            .iter()
            .any(|it| name.contains(it));
        let read = operands[..operands.len() - usize::from(has_result)].iter();
        let values: Vec<i128> = read.map(|word| self.value(word, at)).collect::<Result<_, _>>()?;
        let is_byte = name.starts_with('c');
        self.output.extend(text.bytes());
        let mut result = 0;
        match name {
            "jumpI" => return Ok(self.labels[operands[0]]),
            "jump" => return usize::try_from(values[0]).map_err(|_| "a bad jump".to_owned()),
            "cbr" => return Ok(self.labels[operands[if values[0] == 0 { 2 } else { 1 }]]),
            "nop" | "tbl" => {}
            "push" | "cpush" => self.push(values[0], is_byte),
            "pop" | "cpop" => result = self.pop(is_byte),
            "out" => self.output.extend(format!("{}\n", values[0]).bytes()),
            "in" => {
                let line = String::from_utf8_lossy(self.lines.pop().unwrap_or_default());
                result = line.trim().parse().map_err(|_| "bad input")?;
            }
            "cin" => {
                let line = self.lines.pop().ok_or("no input")?;
                let line = line.strip_suffix(b"\r").unwrap_or(line);
                for &byte in line.iter().rev() {
                    self.push(byte.into(), true);
                }
                self.push(line.len() as i128, false);
            }
            "cout" => {
                for _ in 0..self.pop(false) {
                    let byte = self.pop(true);
                    self.output.push(byte as u8);
                }
                self.output.push(b'\n');
            }
            _ if name.contains("store") => self.store(self.sum(&values[1..])?, values[0], is_byte),
            _ if name.contains("load") && name != "loadI" => {
                result = self.load(self.sum(&values)?, is_byte)
            }
            _ => result = self.exact(self.compute(name.trim_end_matches('I'), &values)?)?,
        }
        if has_result {
            self.registers.insert(operands[operands.len() - 1], result);
        }
        Ok(at + 1)
    }

    fn compute(&self, name: &str, values: &[i128]) -> Result<i128, String> {
        let (a, b) = (values[0], values[values.len() - 1]);
        let truth = |holds: bool| i128::from(holds) * if self.is_ufrgs { 1 } else { -1 };
        let is_logic = ["and", "or", "xor"].contains(&name);
        if is_logic && !self.is_ufrgs && values.iter().any(|value| ![0, -1].contains(value)) {
            // The real one gives nonsense, which does no harm if nothing reads it.
            return if self.is_source {
                Err(format!("`{name}` on {values:?}"))
            } else {
                Ok(-a * b - 17)
            };
        }
        Ok(match name {
            "load" | "i2i" => a,
            "c2c" | "c2i" | "i2c" => (a as i8).into(),
            "add" => a.wrapping_add(b),
            "sub" => a.wrapping_sub(b),
            "rsub" => b.wrapping_sub(a),
            "mult" => a.wrapping_mul(b),
            "rdiv" => return self.compute("div", &[b, a]),
            "div" if b != 0 => {
                a / b - i128::from(self.is_ufrgs && a % b != 0 && (a < 0) != (b < 0))
            }
            "lshift" if (0..32).contains(&b) => a << b,
            "rshift" if (0..32).contains(&b) => a >> b,
            "and" => a & b,
            "or" => a | b,
            "xor" => a ^ b,
            "cmp_LT" => truth(a < b),
            "cmp_LE" => truth(a <= b),
            "cmp_EQ" => truth(a == b),
            "cmp_NE" => truth(a != b),
            "cmp_GE" => truth(a >= b),
            "cmp_GT" => truth(a > b),
            _ => return Err(format!("it cannot run `{name}` on {values:?}")),
        })
    }
}
