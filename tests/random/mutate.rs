//! Small edits of the project's own cases and kernels. Each of those sits just on the safe side of
//! some rule, so its neighbours probe the rule from both sides.

use std::sync::LazyLock;

use fastrand::Rng;
use ilocc::{Options, Program};

use crate::case::Case;
use crate::common::files;

const MAX_BYTES: usize = 20_000;
/// Enough for the kernels' small inputs.
const MAX_OPERATIONS: u64 = 1_500_000;
/// The bits of a computed NaN are unspecified, and an edit could print them.
const FLOAT_ARITHMETIC: [&str; 4] = ["fadd", "fsub", "fmult", "fdiv"];
const SIBLINGS: [&[&str]; 8] = [
    &["add", "sub", "mult", "div", "lshift", "rshift", "and", "or"],
    &["addI", "subI", "multI", "divI", "lshiftI", "rshiftI", "loadAI"],
    &["cmp_LT", "cmp_LE", "cmp_EQ", "cmp_NE", "cmp_GE", "cmp_GT"],
    &["testlt", "testle", "testeq", "testne", "testge", "testgt"],
    &["load", "cload", "i2i"],
    &["store", "cstore"],
    &["storeAI", "cstoreAI"],
    &["cbr", "cbrne"],
];

static ORIGINALS: LazyLock<Vec<Case>> = LazyLock::new(|| {
    let mut cases = Vec::new();
    for folder in [
        "tests/cases/hazards",
        "tests/cases/regressions",
        "tests/cases/faults",
        "tests/cases/ufrgs",
        "tests/cases/twente",
        "bench/kernels",
        "bench/nests",
    ] {
        let inputs = if folder.ends_with("ufrgs") { Vec::new() } else { files(folder, "in") };
        for file in files(folder, "iloc") {
            let Ok(text) = std::fs::read_to_string(&file) else { continue };
            if text.len() > MAX_BYTES || FLOAT_ARITHMETIC.iter().any(|name| text.contains(name)) {
                continue;
            }
            // A kernel's small input sorts last.
            let input = inputs.iter().rfind(|input| input.file_prefix() == file.file_prefix());
            let input = input.map(|path| std::fs::read(path).unwrap()).unwrap_or_default();
            let case = Case { max_operations: MAX_OPERATIONS, ..Case::new(text, input) };
            if case.reference(&case.parse()).is_some() {
                cases.push(case);
            }
        }
    }
    assert!(cases.len() > 50, "only {} programs to mutate", cases.len());
    cases
});

/// An edit that does not parse, or does not end, is made again. So are most that fault.
pub fn case(seed: u64) -> Case {
    let mut rng = Rng::with_seed(seed);
    let original = &ORIGINALS[rng.usize(..ORIGINALS.len())];
    loop {
        let mut case = original.clone();
        for _ in 0..rng.usize(1..4) {
            if rng.u8(..5) == 0 {
                case.input = edit_word(&String::from_utf8_lossy(&case.input), &mut rng).into();
            } else {
                case.text = edit(&case.text, &mut rng);
            }
        }
        if let Ok(program) =
            Program::parse("mutant.iloc", case.text.as_bytes(), &Options::default())
            && let Some(expected) = case.reference(&program)
            && (expected.fault.is_none() || rng.u8(..4) == 0)
        {
            return case;
        }
    }
}

fn edit(text: &str, rng: &mut Rng) -> String {
    let mut lines: Vec<&str> = text.lines().collect();
    let [a, b] = [(); 2].map(|()| rng.usize(..lines.len()));
    match rng.u8(..8) {
        0 if lines.len() > 1 => _ = lines.remove(a),
        1 => lines.insert(b, lines[a]),
        2 if a > 0 => lines.swap(a - 1, a),
        _ => return edit_word(text, rng),
    }
    lines.join("\n") + "\n"
}

/// Changes a number, a register or an operation for another of its kind.
fn edit_word(text: &str, rng: &mut Rng) -> String {
    let is_gap = |c: char| c.is_whitespace() || c == ',';
    let mut pieces: Vec<String> = text.split_inclusive(is_gap).map(str::to_owned).collect();
    let is_register = |word: &str| {
        word.strip_prefix("%vr")
            .or(word.strip_prefix('r'))
            .is_some_and(|rest| rest.parse::<u32>().is_ok())
    };
    let registers: Vec<&str> = text.split(is_gap).filter(|word| is_register(word)).collect();
    let mut order: Vec<usize> = (0..pieces.len()).collect();
    rng.shuffle(&mut order);
    for at in order {
        let word = pieces[at].trim_end_matches(is_gap);
        let other = if let Ok(number) = word.parse::<i32>() {
            let [less, more] =
                [-1, 1].map(|sign| number.wrapping_add(sign * [1, 4][rng.usize(..2)]));
            let choices = [less, more, less, more, 0, number.wrapping_neg(), i32::MIN, i32::MAX];
            choices[rng.usize(..choices.len())].to_string()
        } else if is_register(word) {
            registers[rng.usize(..registers.len())].to_owned()
        } else if let Some(family) = SIBLINGS.iter().find(|family| family.contains(&word)) {
            family[rng.usize(..family.len())].to_owned()
        } else {
            continue;
        };
        pieces[at] = pieces[at].replacen(word, &other, 1);
        break;
    }
    pieces.concat()
}
