//! Each pass, where it must fire and where it must not.
//!
//! `cases/PASS.txt` holds programs with a blank line between them. Each starts with comments:
//! `fires:` or `declines:` and why, and perhaps `input:`, `memory:`, `target:` for a pass that acts only on
//! native code, and `then:` for passes that tidy up after it.

#[path = "../common/mod.rs"]
mod common;
mod textbook;
mod whole_program;

use common::*;
use ilocc::{Counts, Format, Options, Program, Remark, Target};

struct Case<'a>(&'a str);

impl Case<'_> {
    fn setting(&self, name: &str) -> Option<&str> {
        self.0.lines().find_map(|line| line.strip_prefix(&format!("// {name}: ")))
    }

    /// Checks the case, and describes the result.
    fn check(&self, pass: &str) -> String {
        let (program, input) = (parse(self.0), self.setting("input").unwrap_or(""));
        let mut options = with_passes(&format!("{pass},{}", self.setting("then").unwrap_or("")));
        options.remarks = true;
        options.memory = self.setting("memory").map(|bytes| bytes.parse().unwrap());
        let (remarks, counts, code) = match self.setting("target") {
            Some(target) => natively(&program, on(target.parse().unwrap(), options), input),
            None => as_iloc(&program, &options, input),
        };
        let remarks: Vec<&Remark> = remarks.iter().filter(|remark| remark.pass == pass).collect();
        let (title, fired) = (self.0.lines().next().unwrap(), remarks.iter().any(|r| r.applied));
        assert_eq!(fired, self.setting("fires").is_some(), "{pass} {title}\n{remarks:?}\n{code}");
        let remarks: String = remarks.iter().map(|remark| format!("// {remark}\n")).collect();
        format!("{title}\n// {counts}\n{remarks}{code}")
    }
}

fn as_iloc(program: &Program, options: &Options, input: &str) -> (Vec<Remark>, String, String) {
    let optimized = program.optimize(options).unwrap();
    let code = text(&optimized.output.to_text());
    let ((expected, before), (output, after)) =
        (interpret(program, input), interpret(&parse(&code), input));
    assert_eq!(output, expected, "{code}");
    let show = |counts: Counts| {
        let cycles = counts.cycles.map_or(String::new(), |cycles| format!(" in {cycles} cycles"));
        format!("{} operations{cycles}", counts.operations)
    };
    (optimized.remarks, format!("executed {}, then {}", show(before), show(after)), code)
}

fn natively(program: &Program, options: Options, input: &str) -> (Vec<Remark>, String, String) {
    assert_eq!(text(&run_native(program, &options, input).stdout), interpret(program, input).0);
    let target: Target = options.target.unwrap();
    let count = |options: &Options| count_instructions(program, options, input).own;
    let change = count(&options) - count(&on(target, with_passes("")));
    let compiled = program.compile(&options, Format::Ssa).unwrap();
    (compiled.remarks, format!("executed {change:+} instructions"), text(&compiled.output))
}

#[test]
fn every_pass_fires_where_it_should_and_nowhere_else() {
    let check = |pass: &str| {
        let file =
            std::fs::read_to_string(format!("{ROOT}/tests/passes/cases/{pass}.txt")).unwrap();
        assert!(
            file.contains("// fires: ") && file.contains("// declines: "),
            "`{pass}` needs a `// fires:` and a `// declines:` case"
        );
        let results: Vec<String> = file.split("\n\n").map(|case| Case(case).check(pass)).collect();
        insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
            insta::assert_snapshot!(pass, results.join("\n"));
        });
    };
    // One failing pass should not hide the others.
    let failed: Vec<&str> = ilocc::pass_names()
        .filter(|pass| std::panic::catch_unwind(|| check(pass)).is_err())
        .collect();
    assert_eq!(failed, [""; 0]);
}

#[test]
fn every_pass_has_an_entry_in_the_manual() {
    let manual = include_str!("../../docs/passes.md");
    for pass in ilocc::pass_names() {
        let entry = manual.split("\n### ").find(|entry| entry.starts_with(&format!("`{pass}`\n")));
        assert!(
            entry.is_some_and(|entry| entry.contains("Limits:")),
            "`{pass}` needs an entry with `Limits:`"
        );
    }
}
