//! A model of the Rutgers simulator, which shares nothing with ilocc's interpreter. It waits for a
//! register before reading it, but not before writing it, and it refuses what the real one does.

use std::collections::HashMap;

/// What it always runs. Anything else must have been in the source.
const OPERATIONS: &str =
    "nop add sub mult div lshift rshift and or xor addI subI multI divI lshiftI
    rshiftI loadI load loadAI loadAO cload cloadAI cloadAO store storeAI storeAO cstore cstoreAI
    cstoreAO i2i c2c c2i i2c cmp_LT cmp_LE cmp_EQ cmp_NE cmp_GE cmp_GT br cbr output coutput";
/// Of those, what COMP 506's simulator refuses, or spells another way.
const NOT_AT_RICE: [&str; 4] = ["xor", "storeAO", "cstoreAO", "br"];
const COMP_412: [&str; 10] =
    ["nop", "add", "sub", "mult", "lshift", "rshift", "load", "loadI", "store", "output"];
const MAX_OPERATIONS: usize = 1_000_000;

struct Listing<'a> {
    /// Each is its name, then its operands.
    operations: Vec<Vec<&'a str>>,
    labels: HashMap<&'a str, usize>,
}

fn parse(text: &str) -> Listing<'_> {
    let mut listing = Listing { operations: Vec::new(), labels: HashMap::new() };
    for line in text.lines() {
        let mut code = line.split("//").next().unwrap();
        if let Some((label, rest)) = code.split_once(':') {
            listing.labels.insert(label.trim(), listing.operations.len());
            code = rest;
        }
        let words = code.split([' ', '\t', ',']).filter(|word| !["", "=>"].contains(word));
        listing
            .operations
            .extend(Some(words.collect::<Vec<_>>()).filter(|words| !words.is_empty()));
    }
    listing
}

/// Whether every course simulator that reads `source` also reads what was emitted for it.
pub fn accepts(source: &str, emitted: &str) -> Result<(), String> {
    let is_rutgers = source.contains("dialect: rutgers") || source.contains("outputAI");
    let (source, listing) = (parse(source), parse(emitted));
    let in_source = |word: &str| source.operations.iter().flatten().any(|&other| other == word);
    let is_comp412 =
        !is_rutgers && source.operations.iter().all(|words| COMP_412.contains(&words[0]));
    if listing.operations.is_empty() || emitted.contains("->") {
        return Err("an empty program, or the wrong arrow".to_owned());
    }
    for words in &listing.operations {
        let name = words[0];
        let is_known = match is_comp412 {
            true => {
                COMP_412.contains(&name)
                    && (!words[1..].concat().contains('-') || in_source(words[1]))
            }
            false => {
                OPERATIONS.split_whitespace().any(|known| known == name)
                    && (is_rutgers || !NOT_AT_RICE.contains(&name))
                    || in_source(name)
            }
        };
        if !is_known {
            return Err(format!("a course simulator refuses `{}`", words.join(" ")));
        }
    }
    Ok(())
}

#[derive(Default)]
struct Machine<'a> {
    registers: HashMap<&'a str, i32>,
    memory: HashMap<i32, u8>,
    /// Results in flight, in the order of issue: when each lands, where, and its value.
    pending: Vec<(usize, &'a str, i32)>,
    cycle: usize,
}

impl<'a> Machine<'a> {
    fn tick(&mut self) {
        self.cycle += 1;
        for (_, register, value) in self.pending.extract_if(.., |write| write.0 == self.cycle) {
            self.registers.insert(register, value);
        }
    }

    fn read(&mut self, word: &str) -> i32 {
        while self.pending.iter().any(|write| write.1 == word) {
            self.tick();
        }
        word.parse().unwrap_or_else(|_| self.registers.get(word).copied().unwrap_or(0))
    }

    fn load(&self, address: i32, is_byte: bool) -> i32 {
        let byte = |at: i32| self.memory.get(&address.wrapping_add(at)).copied().unwrap_or(0);
        if is_byte { (byte(0) as i8).into() } else { i32::from_be_bytes([0, 1, 2, 3].map(byte)) }
    }

    /// Memory interlocks only add stalls, so leaving them out is the harsher test.
    fn store(&mut self, address: i32, value: i32, is_byte: bool) {
        let bytes = &value.to_be_bytes()[if is_byte { 3 } else { 0 }..];
        self.memory.extend((address..).zip(bytes.iter().copied()));
    }
}

/// The output of a program with no fault, given words in memory from `address` up.
pub fn run(text: &str, address: i32, words: &[i32]) -> Result<String, String> {
    let (listing, mut machine) = (parse(text), Machine::default());
    for (at, &word) in (address..).step_by(4).zip(words) {
        machine.store(at, word, false);
    }
    let (mut output, mut next) = (String::new(), 0);
    for _ in 0..MAX_OPERATIONS {
        let Some(words) = listing.operations.get(next) else { return Ok(output) };
        let (name, is_byte) = (words[0], words[0].starts_with('c'));
        let has_result = !["store", "output", "br", "nop"].iter().any(|kind| name.contains(kind));
        let read = &words[1..words.len() - usize::from(has_result)];
        let values: Vec<i32> = read.iter().map(|word| machine.read(word)).collect();
        let sum = |parts: &[i32]| parts.iter().fold(0, |sum: i32, &part| sum.wrapping_add(part));
        next += 1;
        if name == "br" || name == "cbr" {
            let label =
                if name == "br" { words[1] } else { words[2 + usize::from(values[0] == 0)] };
            next = listing.labels[label];
        } else if name.contains("store") {
            machine.store(sum(&values[1..]), values[0], is_byte);
        } else if name.contains("output") {
            output += &format!("{}\n", machine.load(sum(&values), is_byte));
        } else if has_result {
            let (latency, value) = match name {
                "mult" | "div" => (3, compute(name, &values)?),
                _ if name.contains("load") && name != "loadI" => {
                    (5, machine.load(sum(&values), is_byte))
                }
                _ => (1, compute(name.trim_end_matches('I'), &values)?),
            };
            machine.pending.push((machine.cycle + latency, words[words.len() - 1], value));
        }
        machine.tick();
    }
    Err("it does not end".to_owned())
}

pub fn compute(name: &str, values: &[i32]) -> Result<i32, String> {
    Ok(match (name, values) {
        ("load" | "i2i", &[a]) => a,
        ("c2c" | "c2i" | "i2c", &[a]) => (a as i8).into(),
        ("not", &[a]) => (a == 0).into(),
        ("add", &[a, b]) => a.wrapping_add(b),
        ("sub", &[a, b]) => a.wrapping_sub(b),
        ("mult", &[a, b]) => a.wrapping_mul(b),
        ("div", &[a, b]) if b != 0 => a.wrapping_div(b),
        ("lshift", &[a, b]) => a.wrapping_shl(b as u32),
        ("rshift", &[a, b]) => a.wrapping_shr(b as u32),
        ("and", &[a, b]) => a & b,
        ("or", &[a, b]) => a | b,
        ("xor", &[a, b]) => a ^ b,
        ("cmp_LT", &[a, b]) => (a < b).into(),
        ("cmp_LE", &[a, b]) => (a <= b).into(),
        ("cmp_EQ", &[a, b]) => (a == b).into(),
        ("cmp_NE", &[a, b]) => (a != b).into(),
        ("cmp_GE", &[a, b]) => (a >= b).into(),
        ("cmp_GT", &[a, b]) => (a > b).into(),
        _ => return Err(format!("it cannot run `{name}` on {values:?}")),
    })
}
