//! Pieces cut from random programs, optimized alone and then put back.

use fastrand::Rng;
use ilocc::{Dialect, Level, Options, Program};

use crate::case::Case;
use crate::{common, generate, setting};

/// A program in three parts, of which the middle is a fragment.
struct Cut {
    lines: Vec<String>,
    start: usize,
    end: usize,
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

fn is_register(word: &str) -> bool {
    word.strip_prefix('r')
        .or(word.strip_prefix("cc"))
        .is_some_and(|rest| rest.parse::<u32>().is_ok())
}

impl Cut {
    /// No jump may cross either end, so it cuts only where no label is named on both sides.
    fn new(program: &Program, rng: &mut Rng) -> Option<Self> {
        let text = common::text(&program.to_text());
        let lines: Vec<String> = text.lines().map(str::to_owned).collect();
        let mut is_crossed = vec![false; lines.len() + 1];
        for (label, _) in lines.iter().filter_map(|line| line.split_once(':')) {
            let names_it = |line: &String| words(line).any(|word| word == label);
            let (first, last) =
                (lines.iter().position(names_it)?, lines.iter().rposition(names_it)?);
            is_crossed[first + 1..=last].fill(true);
        }
        let is_code =
            |line: &String| !matches!(words(line).next(), Some("dialect" | "dis" | "dcs"));
        let first = lines.iter().position(is_code)?;
        let places: Vec<usize> = (first..=lines.len()).filter(|&at| !is_crossed[at]).collect();
        let (a, b) = (rng.choice(&places)?, rng.choice(&places)?);
        let cut = Self { lines, start: *a.min(b), end: *a.max(b) };
        let leaves_early = words(&cut.middle()).any(|word| word == "halt");
        (a != b && !leaves_early && !text.contains("jump ")).then_some(cut)
    }

    fn middle(&self) -> String {
        self.lines[self.start..self.end].join("\n")
    }

    /// The registers that the fragment writes, and the program mentions after it.
    fn live_out(&self) -> Vec<String> {
        let (middle, after) = (self.middle(), self.lines[self.end..].join("\n"));
        let after: Vec<&str> = words(&after).collect();
        let written = middle.split("=>").skip(1).filter_map(|targets| words(targets).next());
        let shared = written.filter(|word| is_register(word) && after.contains(word));
        shared.map(str::to_owned).collect()
    }

    /// The whole program with another middle, whose new names must not meet those around it.
    fn with_middle(&self, optimized: &str) -> String {
        let original = self.middle();
        let known: Vec<&str> = words(&original).collect();
        let labels: Vec<&str> =
            optimized.lines().filter_map(|line| Some(line.split_once(':')?.0)).collect();
        let mut middle = String::new();
        for line in optimized.lines().filter(|line| !line.starts_with("//")) {
            for piece in line.split_inclusive([' ', ',', ':']) {
                let word = piece.trim_end_matches([' ', ',', ':']);
                let is_label = labels.contains(&word);
                middle += &match word {
                    "halt" => "br -> resume".to_owned(),
                    _ if is_label || is_register(word) && !known.contains(&word) => {
                        piece.replace(word, &format!("{word}_own"))
                    }
                    _ => piece.to_owned(),
                };
            }
            middle.push('\n');
        }
        let (before, after) =
            (self.lines[..self.start].join("\n"), self.lines[self.end..].join("\n"));
        format!("{before}\n{middle}resume: nop\n{after}\n")
    }
}

/// Makes some constants into names with no value, and gives the lines that would bind them.
fn unbind(text: &str, rng: &mut Rng) -> (String, String) {
    let (mut unbound, mut bindings) = (String::new(), String::new());
    for piece in text.split_inclusive([' ', '\n']) {
        let word = piece.trim_end();
        if word.parse::<i32>().is_ok() && !unbound.ends_with("coutput ") && rng.u8(..4) == 0 {
            let name = format!("k{}", word.replace('-', "m"));
            unbound += &piece.replace(word, &format!("@{name}"));
            if !bindings.contains(&format!("{name} <-")) {
                bindings += &format!("{name} <- {word}\n");
            }
        } else {
            unbound += piece;
        }
    }
    (unbound, bindings)
}

fn ways(rng: &mut Rng) -> Vec<Options> {
    let names: Vec<&str> = ilocc::pass_names().collect();
    let mut ways = Vec::from([Level::O0, Level::O2, Level::O3, Level::Book].map(common::at_level));
    for level in [Level::O0, Level::O0, Level::O0, Level::O3] {
        let picks: Vec<&str> =
            (0..rng.usize(1..12)).map(|_| names[rng.usize(..names.len())]).collect();
        let mut options = common::with_passes(&picks.join(","));
        options.level = level;
        ways.push(options);
    }
    ways
}

/// Whether the case could be cut.
fn check(seed: u64) -> bool {
    let (mut rng, case) = (Rng::with_seed(seed), generate::case(seed));
    let program = case.parse();
    let dialect = program.dialect();
    let expected = case.reference(&program).expect("every case ends");
    if !matches!(dialect, Dialect::Book | Dialect::Rutgers) || expected.fault.is_some() {
        return false;
    }
    let Some(cut) = (0..10).find_map(|_| Cut::new(&program, &mut rng)) else { return false };
    let (fragment, bindings) = unbind(&cut.middle(), &mut rng);
    for mut options in ways(&mut rng) {
        (options.fragment, options.dialect, options.memory) = (true, Some(dialect), case.memory);
        options.live_out = rng.bool().then(|| cut.live_out());
        let describe = format!(
            "seed {seed}, {:?} {:?}, live out {:?}\n{fragment}",
            options.level, options.passes, options.live_out
        );
        let optimized = Program::parse("fragment", fragment.as_bytes(), &options)
            .and_then(|fragment| fragment.optimize(&options))
            .unwrap_or_else(|error| panic!("{error}\n{describe}"));
        let optimized = common::text(&optimized.output.to_text());
        let whole = format!("// dialect: {dialect}\n{bindings}{}", cut.with_middle(&optimized));
        let whole = Case { text: whole, ..case.clone() };
        let (found, _) = whole.interpret(&whole.parse(), 10 * case.max_operations);
        assert!(found == expected, "{describe}\nbecame\n{optimized}");
    }
    true
}

#[test]
fn an_optimized_fragment_does_its_part_of_the_program() {
    let (first, count) = (setting("FIRST_SEED", 0), setting("FRAGMENTS", 600));
    let checked = (first..first + count).filter(|&seed| check(seed)).count() as u64;
    assert!(checked >= count / 5, "only {checked} programs could be cut");
}
