//! A model of a course machine with no interlocks, which shares nothing with ilocc's interpreter.
//! It runs the operations that Rutgers does, in bundles, and refuses a bundle that is too full.

use std::collections::{BTreeMap, HashMap};

use super::rutgers::compute;

const MAX_CYCLES: usize = 10_000_000;

#[derive(Clone, Copy)]
pub struct Machine {
    pub memory_latency: usize,
    pub mult_latency: usize,
    pub has_bitwise_logic: bool,
}

#[derive(Default)]
pub struct Run {
    pub output: String,
    pub cycles: usize,
    pub memory: BTreeMap<i32, u8>,
    /// The names of the operations executed.
    pub operations: Vec<String>,
}

enum Place<'a> {
    Register(&'a str),
    Byte(i32),
}

/// For a program with no fault, given words in memory from `address` up.
pub fn run(text: &str, machine: Machine, address: i32, words: &[i32]) -> Result<Run, String> {
    let (mut bundles, mut labels) = (Vec::new(), HashMap::new());
    for line in text.lines() {
        let mut code = line.split("//").next().unwrap();
        if let Some((label, rest)) = code.split_once(':') {
            labels.insert(label.trim(), bundles.len());
            code = rest;
        }
        let is_word = |word: &&str| !["", "=>", "->", "[", "]"].contains(word);
        let members =
            code.split(';').map(|member| member.split([' ', ',']).filter(is_word).collect());
        let bundle: Vec<Vec<&str>> = members.filter(|words: &Vec<_>| !words.is_empty()).collect();
        check_units(&bundle)?;
        bundles.extend((!bundle.is_empty()).then_some(bundle));
    }
    let (mut run, mut registers) = (Run::default(), HashMap::new());
    run.memory.extend((address..).zip(words.iter().flat_map(|word| word.to_be_bytes())));
    let (mut next, mut pending) = (0, Vec::<(usize, Place, i32)>::new());
    while next < bundles.len() || !pending.is_empty() {
        next += 1;
        for words in bundles.get(next - 1).into_iter().flatten() {
            let (name, size) = (words[0], if words[0].starts_with('c') { 1 } else { 4 });
            let value =
                |word: &&str| word.parse().unwrap_or(registers.get(word).copied().unwrap_or(0));
            let values: Vec<i32> = words[1..].iter().map(value).collect();
            let sum =
                |parts: &[i32]| parts.iter().fold(0, |sum: i32, &part| sum.wrapping_add(part));
            let load = |at: i32| {
                let byte = |offset| run.memory.get(&at.wrapping_add(offset)).copied().unwrap_or(0);
                if size == 1 {
                    (byte(0) as i8).into()
                } else {
                    i32::from_be_bytes([0, 1, 2, 3].map(byte))
                }
            };
            let (result, operands) = (
                Place::Register(words[words.len() - 1]),
                &values[..values.len().saturating_sub(1)],
            );
            let after = |latency: usize| run.cycles + latency;
            match name {
                "nop" => {}
                "halt" => next = bundles.len(),
                "br" => next = labels[words[1]],
                "cbr" => next = labels[words[if values[0] == 0 { 3 } else { 2 }]],
                "write" => run.output += &format!("{}\n", values[0]),
                _ if name.contains("output") => run.output += &format!("{}\n", load(sum(&values))),
                _ if name.contains("store") => {
                    for (at, &byte) in
                        (sum(&values[1..])..).zip(&values[0].to_be_bytes()[4 - size..])
                    {
                        pending.push((after(machine.memory_latency), Place::Byte(at), byte.into()));
                    }
                }
                _ if name.contains("load") && name != "loadI" => {
                    pending.push((after(machine.memory_latency), result, load(sum(operands))));
                }
                _ => {
                    let is_logical = !machine.has_bitwise_logic
                        && ["and", "or"].contains(&name.trim_end_matches('I'));
                    let operands: Vec<i32> = operands
                        .iter()
                        .map(|&it| if is_logical { (it != 0).into() } else { it })
                        .collect();
                    let latency = if name == "mult" { machine.mult_latency } else { 1 };
                    pending.push((
                        after(latency),
                        result,
                        compute(name.trim_end_matches('I'), &operands)?,
                    ));
                }
            }
            run.operations.push(name.to_owned());
        }
        run.cycles += 1;
        for (_, place, value) in pending.extract_if(.., |write| write.0 == run.cycles) {
            match place {
                Place::Register(name) => _ = registers.insert(name, value),
                Place::Byte(at) => _ = run.memory.insert(at, value as u8),
            }
        }
        if run.cycles > MAX_CYCLES {
            return Err("it does not end".to_owned());
        }
    }
    Ok(run)
}

fn check_units(bundle: &[Vec<&str>]) -> Result<(), String> {
    let count = |is_it: fn(&str) -> bool| bundle.iter().filter(|words| is_it(words[0])).count();
    let users = [
        count(|name| name.contains("store") || name.contains("load") && name != "loadI"),
        count(|name| name == "mult"),
        count(|name| name.contains("output")),
    ];
    let fits = bundle.len() <= 2 && users.iter().all(|&users| users <= 1);
    fits.then_some(()).ok_or_else(|| format!("the machine cannot issue {bundle:?}"))
}
