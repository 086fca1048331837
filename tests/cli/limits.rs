//! Extreme input: it works or is refused, and never overflows the stack.

use crate::*;

const MANY: usize = 100_000;

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(line).collect()
}

/// Compiles at the default level, and expects the interpreter's output for the input 3.
fn works(source: String) {
    let scratch = Scratch::new();
    scratch.write("p.iloc", source);
    let expected = outcome(&mut scratch.ilocc("sim p.iloc"), "3");
    assert_eq!((expected.0, &*expected.2), (0, ""));
    for target in TARGETS.map(name_of) {
        let native = outcome(&mut scratch.ilocc(&format!("run p.iloc --target {target}")), "3");
        assert_eq!(native, expected, "{target}");
    }
}

/// Each variable is live in every block, so most must leave their registers.
#[test]
fn a_dispatch_loop_with_a_variable_for_each_case() {
    const CASES: usize = 1500;
    let arms = lines(CASES, |i| {
        format!("loadI {i} => r2\ncmp_EQ r1, r2 => r3\ncbr r3 -> A{i}, B{i}\n")
            + &format!(
                "A{i}: add r{0}, r1 => r{0}\naddI r1, 7 => r1\nbr -> T\nB{i}: nop\n",
                100 + i
            )
    });
    let report = lines(CASES, |i| format!("write r{}\n", 100 + i));
    let source = format!("read => r1\nloadI 9 => r110\nT: nop\n{arms}{report}");
    let ir = outcome(&mut Scratch::new().ilocc("- --emit ssa --target riscv64"), &source).1;
    assert!(ir.contains("recall_") && ir.matches("phi").count() < 100);
    works(source);
}

#[test]
fn chained_blocks() {
    let chain = lines(MANY, |i| format!("L{i}: addI r1, {} => r1\nbr -> L{}\n", i % 7, i + 1));
    works(format!("read => r1\n{chain}L{MANY}: write r1"));
}

#[test]
fn nested_branches() {
    let depth = MANY / 2;
    let down = lines(depth, |i| format!("A{i}: addI r1, 1 => r1\ncbr r1 -> A{}, E{i}\n", i + 1));
    let up = lines(depth, |i| format!("E{}: addI r2, {} => r2\n", depth - 1 - i, i % 5));
    works(format!("read => r1\n{down}A{depth}: nop\n{up}write r2"));
}

#[test]
fn nested_loops() {
    let depth = MANY / 2;
    let down = lines(depth, |i| format!("A{i}: addI r2, 1 => r2\n"));
    let up = lines(depth, |i| {
        format!("cmp_LT r2, r1 => r3\ncbr r3 -> A{}, E{i}\nE{i}: ", depth - 1 - i)
    });
    works(format!("read => r1\n{down}{up}write r2"));
}

#[test]
fn a_line_of_ten_megabytes() {
    works(format!("read => r1 {} write r1", "addI r1, 1 => r1 ".repeat(600_000)));
    let scratch = Scratch::new();
    scratch.write("p.iloc", "x".repeat(10_000_000));
    let (status, _, error) = outcome(&mut scratch.ilocc("p.iloc"), "");
    assert!(status == 1 && error.len() < 1000);
}

#[test]
fn a_deep_chain_of_calls() {
    let chain = lines(10_000, |i| {
        format!(
            ".frame p{i}, 4, %vr4\nicall p{}, %vr4 => %vr5\nmult %vr4, %vr5 => %vr5\naddI %vr5, 1 => %vr5\niret %vr5\n",
            i + 1
        )
    });
    let main =
        ".frame main, 4\niread %vr1\nload %vr1 => %vr4\nicall p0, %vr4 => %vr4\niwrite %vr4\nret";
    works(format!("{main}\n{chain}.frame p10000, 0, %vr4\niret %vr4"));
}

#[test]
fn a_pass_that_would_go_quadratic_backs_off() {
    let scratch = Scratch::new();
    let blocks = lines(40_000, |i| {
        format!(
            "multI r1, {i} => r2\ncbr r2 -> A{i}, B{i}\nA{i}: write r2\nB{i}: multI r1, {i} => r3\n"
        )
    });
    scratch.write("p.iloc", format!("read => r1\n{blocks}halt"));
    let (status, _, remarks) =
        outcome(&mut scratch.ilocc("p.iloc --emit iloc --passes=lcm,gcse --remarks"), "");
    assert_eq!((status, remarks.matches("backed off").count()), (0, 2), "{remarks}");
}

#[test]
fn what_is_not_a_program_is_refused() {
    let scratch = Scratch::new();
    scratch.write("list.iloc", format!(".frame main, 0{}", ", %vr4".repeat(2000)));
    refuses(&mut scratch.ilocc(&format!("check {ILOCC}")), 1, "binary file");
    refuses(&mut scratch.ilocc("check ."), 1, "directory");
    refuses(&mut scratch.ilocc("check missing"), 1, "No such file");
    refuses(&mut scratch.ilocc("check /dev/zero"), 1, "limit");
    refuses(&mut scratch.ilocc("check list.iloc"), 1, "limit of 1000");
}
