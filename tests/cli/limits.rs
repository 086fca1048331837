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
    // The load needs a test of alignment, for which the procedure goes into SSA form early.
    let start = "read => r1\nloadAI r1, 1 => r111\nloadI 9 => r110";
    let source = format!("{start}\nT: nop\n{arms}{report}");
    let ir = output_of("- --emit ssa --target riscv64", &source);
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

/// Each constant argument folds its callee away, but a copy still has all that went into it.
#[test]
fn inlining_does_not_double_at_each_level() {
    const LEVELS: usize = 40;
    let procedures = lines(LEVELS, |i| {
        let call = |argument| format!("loadI {argument} => %vr5\ncall f{}, %vr5\n", i + 1);
        format!(
            ".frame f{i}, 0, %vr4\nandI %vr4, 1 => %vr6\ncbrne %vr6 -> e{i}\niwrite %vr4\n{}{}e{i}: ret\n",
            call(0),
            call(2)
        )
    });
    let main = ".frame main, 4\niread %vr1\nload %vr1 => %vr4\ncall f0, %vr4\nret";
    works(format!("{main}\n{procedures}.frame f{LEVELS}, 0, %vr4\niwrite %vr4\nret"));
}

#[test]
fn threading_does_not_copy_a_switch_for_each_state() {
    const CASES: usize = 250;
    let test = |i: usize, tested: &str, arm: &str| {
        format!(
            "loadI {i} => r10\ncmp_EQ {tested}, r10 => r11\ncbr r11 -> {arm}{i}, n{arm}{i}\n{arm}{i}: "
        )
    };
    let setting = lines(CASES, |i| {
        test(i, "r1", "a") + &format!("write r1\nloadI {i} => r9\nbr -> j\nna{i}: ")
    });
    let testing = lines(CASES, |i| {
        test(i, "r2", "b")
            + &format!(
                "cmp_LT r9, r10 => r12\ncbr r12 -> c{i}, e\nc{i}: write r10\nbr -> e\nnb{i}: "
            )
    });
    let source = format!("read => r1\nread => r2\n{setting}nop\nj: nop\n{testing}nop\ne: halt");
    let size = |level| output_of(&format!("- --emit ssa --target riscv64 {level}"), &source).len();
    assert!(size("-O3") < 2 * size("-O2"));
}

/// The base case has thousands of values that outlive a call, but only a few at a time.
#[test]
fn a_frame_holds_only_what_is_live_at_once() {
    let round =
        lines(8, |i| format!("mult %vr2{i}, %vr2{} => %vr2{i}\n", (i + 1) % 8)) + "iwrite %vr20\n";
    let (starts, rounds) =
        (lines(8, |i| format!("addI %vr7, {i} => %vr2{i}\n")), round.repeat(300));
    works(format!(
        ".frame main, 4\n iread %vr1\n load %vr1 => %vr4\n multI %vr4, 333333 => %vr5
        icall f, %vr5, %vr4 => %vr5\n iwrite %vr5\n ret
        .frame f, 0, %vr4, %vr7\n cbrne %vr4 -> base\n subI %vr4, 1 => %vr5
        icall f, %vr5, %vr7 => %vr6\n multI %vr6, 3 => %vr6\n xor %vr6, %vr4 => %vr6\n iret %vr6
        base: {starts}{rounds}iret %vr4"
    ));
}

#[test]
fn a_deeply_inlined_recursion_overflows_only_a_few_calls_late() {
    const DEEPEST: i32 = 8126;
    let scratch = Scratch::new();
    scratch.write(
        "p.iloc",
        ".frame main, 4 \n iread %vr1 \n load %vr1 => %vr4 \n icall f, %vr4 => %vr8 \n iwrite %vr8 \n ret
        .frame f, 256, %vr4 \n loadI 1 => %vr5 \n cbr_LE %vr4, %vr9 -> out
        top: subI %vr4, 1 => %vr6 \n store %vr4 => %vr1 \n icall f, %vr6 => %vr7 \n load %vr1 => %vr8
        add %vr5, %vr7 => %vr5 \n cbr_LT %vr5, %vr8 -> top \n out: iret %vr5",
    );
    succeed(&mut scratch.ilocc("p.iloc -O3 --target x86_64 -o p"));
    let status = |depth: i32| {
        outcome(&mut command_for(ilocc::Target::X86_64, &scratch.path("p")), &depth.to_string()).0
    };
    let simulated = |depth: i32| outcome(&mut scratch.ilocc("sim p.iloc"), &depth.to_string()).0;
    assert_eq!((simulated(DEEPEST), simulated(DEEPEST + 1), status(DEEPEST)), (0, 1, 0));
    for depth in DEEPEST + 5..DEEPEST + 21 {
        assert_eq!(status(depth), 1, "{depth}");
    }
}

#[test]
fn emitted_iloc_overflows_on_time_if_it_is_checked() {
    let scratch = Scratch::new();
    scratch.write(
        "p.iloc",
        ".frame main, 4 \n iread %vr1 \n load %vr1 => %vr4 \n icall f, %vr4 => %vr5 \n iwrite %vr5 \n ret
        .frame f, 200, %vr4 \n cbr %vr4 -> more \n iret %vr4
        more: subI %vr4, 1 => %vr5 \n icall f, %vr5 => %vr6 \n iwrite %vr6 \n iret %vr4",
    );
    for level in ["-O0", "-O2", "-O3"] {
        let command = format!("sim p.iloc --memory 4096 --heap 3600 --checked {level}");
        let statuses = ["1", "2"].map(|depth| outcome(&mut scratch.ilocc(&command), depth).0);
        assert_eq!(statuses, [0, 1], "{level}");
    }
}
