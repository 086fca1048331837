//! With no flag to ask for it, a result is right, or there is a message that says why there is none.

use crate::dialects::on_file;
use crate::*;

const LEVELS: [&str; 5] = ["-O0", "-O1", "-O2", "-O3", "-Os"];

fn emitted(source: &str, flags: &str) -> String {
    let (status, text, error) = on_file(source, &format!("p.iloc --emit iloc {flags}"));
    assert_eq!(status, 0, "{error}");
    text
}

/// It keeps four values live at once, and prints 99.
fn crowded(base: i32, output: &str) -> String {
    format!(
        "loadI {base} => r0 \n load r0 => r1 \n addI r1, 4 => r2 \n addI r1, 5 => r3
        addI r1, 7 => r4 \n addI r1, 9 => r5 \n mult r2, r3 => r6 \n mult r4, r5 => r7
        add r6, r7 => r6 \n add r6, r2 => r6 \n add r6, r3 => r6 \n add r6, r4 => r6
        store r6 => r0 \n {output}"
    )
}

#[test]
fn spills_go_to_the_top_of_the_simulators_memory() {
    for (source, flags, first_spill) in [
        (crowded(1024, "write r6"), "", 3_999_996),
        (crowded(1024, "write r6"), "--memory 8000", 7_996),
        (crowded(1024, "write r6"), "--machine comp412-lab2", 32_768),
        (crowded(1024, "write r6"), "--spill-base 32768", 32_768),
        (crowded(1024, "outputAI r0, 0"), "", 19_996),
        (crowded(1024, "output 1024"), "", 19_996),
        (crowded(1024, "output 1024"), "--machine comp506", 3_999_996),
        (crowded(50_000, "output 50000"), "", 3_999_996),
    ] {
        let text = emitted(&source, &format!("-O0 --registers 3 {flags}"));
        assert!(text.contains(&format!("loadI {first_spill} ")), "{flags}:\n{text}");
        assert_eq!(on_file(&text, "sim p.iloc").1, "99\n");
    }
}

#[test]
fn spills_keep_clear_of_an_array_at_the_top_of_memory() {
    let fills = |lowest: &str| {
        let fill = format!(
            "loadI 3999996 => r8 \n {lowest} => r9 \n L: store r9 => r8 \n subI r8, 4 => r8
            cmp_GT r8, r9 => r7 \n cbr r7 -> L, E \n E: mult r2"
        );
        crowded(1024, "write r6").replace("mult r2", &fill)
    };
    let text = emitted(&fills("loadI 3999000"), "-O0 --registers 3");
    assert_eq!(on_file(&text, "sim p.iloc").1, "99\n");
    let (status, _, error) = on_file(&fills("read"), "p.iloc --emit iloc --registers 3");
    assert!(status == 1 && error.contains("among the spills"), "{error}");
    let anywhere = crowded(1024, "load r6 => r6 \n cbr r6 => A, A \n A: output 1024");
    let error = on_file(&anywhere, "p.iloc --emit iloc --registers 3").2;
    assert!(error.contains("may use the spill area"), "{error}");
}

#[test]
fn a_program_that_reaches_its_own_spills_is_stopped() {
    let scratch = with_examples();
    let allocated = "sim primes.iloc --registers 5 -O2";
    assert_eq!(outcome(&mut scratch.ilocc(allocated), "100000").1, "9592\n99991\n");
    for flags in ["", "--stats", "--machine comp412-lab3 -s 1"] {
        let mut command = scratch.ilocc(&format!("{allocated} --spill-base 32768 {flags}"));
        let (status, output, error) = outcome(&mut command, "100000");
        assert!((status, &*output) == (1, "") && error.contains("`--spill-base`"), "{error}");
        assert_eq!(outcome(&mut command, "100").1, "25\n97\n");
    }
}

#[test]
fn an_address_is_tested_only_where_nothing_else_would_catch_it() {
    let tests = |source: &str, flags: &str| {
        let (_, ir, _) = on_file(source, &format!("p.iloc --emit ssa --target riscv64 {flags}"));
        assert!(ir.contains("load"), "{ir}");
        ir.contains("fault")
    };
    let walk =
        "top: load r2 => r3 \n write r3 \n addI r2, 4 => r2 \n cbr r3 -> top, end \n end: nop";
    assert!(!tests(&format!("read => r1 \n multI r1, 12 => r2 \n {walk}"), "-O0"));
    assert!(tests(&format!("read => r2 \n {walk}"), "-O2"));
    assert!(!tests(&format!("read => r2 \n {walk}"), "-O2 --dialect rutgers"));
    let framed = "iread %vr0 \n load %vr0 => %vr4 \n load %vr4 => %vr4 \n iwrite %vr4 \n ret";
    assert!(!tests(framed, "--checked"));
    assert!(tests(framed, "--checked --memory 100000"));
}

const POWER_OF_TWO: &str = "loadI 5 => r_n \n loadAI r_arp, 0 => r_p \n addI r_p, 1 => r_p
    again: loadI 0 => r_zero \n cmp_GT r_n, r_zero => r_more \n cbr r_more -> step, done
    step: multI r_p, 2 => r_p \n subI r_n, 1 => r_n \n jumpI -> again
    done: storeAI r_p => r_arp, 4";

#[test]
fn a_program_that_prints_nothing_keeps_its_memory_in_every_dialect() {
    let framed = ".frame main, 0 \n loadI 6 => %vr4 \n call put, %vr4 \n ret
        .frame put, 0, %vr4 \n loadI 4 => %vr5 \n addI %vr4, 26 => %vr4 \n store %vr4 => %vr5 \n ret";
    for level in LEVELS {
        for (dialect, show) in [
            ("book", "output 4"),
            ("rutgers", "output 4"),
            ("twente", "loadI 4 => x \n load x => x \n out \"\", x"),
        ] {
            let text = emitted(POWER_OF_TWO, &format!("{level} --dialect {dialect}"));
            let shown = format!("{}\nEnd: {show}", text.replace("halt", "br -> End"));
            assert_eq!(on_file(&shown, "sim p.iloc").1, "32\n", "{level}:\n{text}");
        }
        assert!(emitted(framed, level).contains("store"), "{level}");
    }
}

#[test]
fn a_silent_file_with_no_sign_gets_what_all_its_dialects_run() {
    for command in ["check", "sim", "run", "--emit iloc", "analyze live"] {
        let told = on_file(POWER_OF_TWO, &format!("{command} p.iloc")).2;
        assert!(told.contains("prints nothing") && told.contains("`ufrgs` or `twente`"), "{told}");
    }
    assert_eq!(on_file(POWER_OF_TWO, "check p.iloc --dialect twente").2, "");
    let unknown_trips = POWER_OF_TWO.replace("loadI 5", "loadAI r_arp, 8");
    for level in LEVELS {
        let text = emitted(&unknown_trips, level);
        assert!(
            text.contains("=> r0") && !text.contains("shift") && !text.contains("halt"),
            "{text}"
        );
        for dialect in ["book", "ufrgs", "twente"] {
            assert_eq!(
                on_file(&text, &format!("check p.iloc --dialect {dialect}")).2,
                "",
                "{text}"
            );
        }
        let text = emitted(POWER_OF_TWO, level);
        assert_eq!(on_file(&text, "sim p.iloc --dialect ufrgs").1, "00000004 32\n");
    }
}

#[test]
fn what_those_dialects_run_differently_is_not_optimized_on_a_guess() {
    for (code, dialect, show, expected) in [
        ("divI r1, 2 => r3", "ufrgs", "", "00000008 -4\n"),
        ("and r1, r2 => r3", "ufrgs", "", "00000008 8\n"),
        ("addI rsp, 1 => r3", "ufrgs", "", "00000008 1025\n"),
        ("cmp_LT r1, r2 => r3", "twente", "loadI 8 => x \n load x => x \n out \"\", x", "-1\n"),
    ] {
        let source = format!("loadI -7 => r1 \n loadI 8 => r2 \n {code} \n store r3 => r2");
        let (_, text, told) = on_file(&source, "p.iloc --emit iloc");
        assert!(told.contains("p.iloc:3:") && told.contains("as written"), "{told}");
        let run = format!("sim p.iloc --dialect {dialect}");
        assert_eq!(on_file(&format!("{text}{show}"), &run).1, expected);
    }
}

#[test]
fn a_file_whose_spelling_or_comments_may_count_is_emitted_as_written() {
    for source in [
        "loadI 1 => r1\nloadI 2 => R1\nstore r1 => r0\n",
        "loadI 1 => r1\nloadI 2 => r01\nstore r1 => r0\n",
        "loadI 3 => r1\n// one\njump -> r1\nstore r1 => r0\nnop\n",
    ] {
        assert_eq!(emitted(source, "-O2"), source);
    }
}

#[test]
fn ufrgs_takes_its_simulators_flags() {
    let source = "loadI 64 => rbss \n loadI 8 => rfp \n loadI 6 => r1 \n storeAI r1 => rbss, 4
        store r1 => rfp \n addI rfp, 4 => rfp \n store r1 => rfp \n storeAI r1 => rsp, 100";
    for (flags, cells) in [
        ("", [8, 12, 68, 1124]),
        ("--data 500 --stack 2000", [8, 12, 68, 2100]),
        ("-x --data 500 --stack 1024", [504, 1024, 1028, 1124]),
    ] {
        let expected: String = cells.map(|cell| format!("{cell:08} 6\n")).concat();
        for command in ["sim", "sim -O2", "run", "run --target riscv64"] {
            assert_eq!(on_file(source, &format!("{command} p.iloc {flags}")).1, expected);
        }
        for level in LEVELS {
            let text = emitted(source, level);
            assert_eq!(on_file(&text, &format!("sim p.iloc {flags}")).1, expected, "{text}");
        }
    }
    assert!(!emitted(source, "-x").contains("rfp"));
    assert_eq!(on_file("loadI 4 => r1 \n store r1 => r1", "sim p.iloc -x").1, "00000004 4\n");
    assert_eq!(on_file("write r1", "sim p.iloc --dialect book -x").0, 2);
}

#[test]
fn a_comment_that_names_the_dialect_is_never_ignored() {
    let body = "loadI 2 => r1 \n loadI 6 => r2 \n and r1, r2 => r3 \n write r3";
    for head in ["// Lab 2\n\n", "# by me\nsize <- 4\n", "start:\n", "dis 0 1\n"] {
        let source = format!("{head}  //Dialect: Rutgers\n{body}");
        assert_eq!(on_file(&source, "sim p.iloc").1, "2\n", "{head}");
    }
    for source in [
        format!("{body}\n// dialect: rutgers"),
        format!("// dialect: book\n// dialect: rutgers\n{body}"),
    ] {
        let (status, _, error) = on_file(&source, "sim p.iloc");
        assert!(status == 1 && error.contains("this names `rutgers`"), "{error}");
        assert_eq!(on_file(&source, "sim p.iloc --dialect book").1, "1\n");
    }
}

#[test]
fn twentes_logic_gets_a_warning_unless_it_is_on_truths() {
    let source = |operand: &str| {
        format!(
            "in \"\" => n \n loadI 1 => one \n loadI -1 => true \n cmp_GT n, one => big
            cbr big -> a, b \n a: cmp_EQ n, one => true \n b: or big, {operand} => r \n out \"\", r"
        )
    };
    for command in ["check p.iloc", "p.iloc --emit iloc"] {
        for operand in ["one", "n"] {
            assert!(on_file(&source(operand), command).2.contains("neither 0 nor -1"));
        }
        assert_eq!(on_file(&source("true"), command).2, "");
    }
}

#[test]
fn twentes_numbers_survive_printing_and_other_numbers_fault() {
    let source =
        std::fs::read_to_string(format!("{ROOT}/tests/cases/twente/numbered_comments.iloc"));
    let source = source.unwrap();
    let printed = text(&parse(&source).to_text());
    assert_eq!(on_file(&printed, "sim p.iloc").1, "here is 6\ncame to 8\n", "{printed}");
    let computed = source.replace("jump -> r_to", "subI r_to, 1 => r_to ; jump -> r_to");
    for command in ["sim p.iloc", "run p.iloc"] {
        let (status, _, error) = on_file(&computed.replace("r_to, 1", "r_to, 3"), command);
        assert!(status == 1 && error.contains("jump"), "{error}");
    }
}

#[test]
fn another_iloc_with_a_stack_is_not_taken_for_twentes() {
    let foreign = "main: push BP \n i2i SP => BP \n jump l0 \n l0: pop BP \n return";
    let (status, _, error) = on_file(foreign, "check p.iloc");
    assert!(status == 1 && error.contains("an ILOC that ilocc does not run"), "{error}");
    assert!(!error.contains("twente"), "{error}");
    assert_eq!(
        on_file("loadI 3 => BP \n push BP \n pop => SP \n out \"\", SP", "sim p.iloc").1,
        "3\n"
    );
}

#[test]
fn memory_grows_to_hold_the_heap_unless_it_is_given() {
    let source = ".frame main, 4 \n loadI 5000000 => %vr4 \n malloc %vr4 => %vr5
        storeAI %vr4 => %vr5, 4999996 \n loadAI %vr5, 4999996 => %vr4 \n iwrite %vr4 \n ret";
    for command in ["sim", "sim -O2", "run"] {
        assert_eq!(on_file(source, &format!("{command} p.iloc --heap 5000000")).1, "5000000\n");
    }
    for flags in ["--heap 5000000 --memory 4000000", "--heap 2000000000"] {
        let (status, _, error) = on_file(source, &format!("sim p.iloc {flags}"));
        assert!(status == 2 && error.contains("a heap of"), "{error}");
    }
}

#[cfg(target_arch = "x86_64")]
#[test]
fn a_system_call_that_fails_at_the_start_is_named() {
    let scratch = with_examples();
    succeed(&mut scratch.ilocc("primes.iloc -o p"));
    for (call, words) in [
        ("mmap:when=1", "error: cannot reserve address space for the program\n"),
        ("mmap:when=2", "error: cannot reserve address space for the program\n"),
        ("mmap:when=3+", "error: cannot reserve address space for the program\n"),
        ("arch_prctl", "segment register"),
        ("sigaltstack", "signal handler"),
        ("rt_sigaction", "signal handler"),
    ] {
        let script = format!("strace -o /dev/null -e inject={call}:error=ENOMEM ./p");
        refuses(&mut shell(&scratch, &script), 1, words);
    }
}

#[test]
fn equiv_and_validate_follow_the_simulators_setting_and_final_memory() {
    let scratch = Scratch::new();
    scratch
        .write("a", "loadI 8 => rfp \n loadI 6 => r1 \n storeAI r1 => rbss, 4 \n store r1 => rfp");
    scratch.write("silent", POWER_OF_TWO);
    let course = "-x --data 500 --stack 1024";
    succeed(&mut scratch.ilocc("a --emit iloc --validate=60 -o any"));
    succeed(&mut scratch.ilocc("a --emit iloc --stack 1024 -o usual"));
    succeed(&mut scratch.ilocc("silent --emit iloc --validate=60 -o quick"));
    for (arguments, verdict) in [
        ("a any".to_owned(), "proved"),
        (format!("a any {course}"), "proved"),
        ("a usual".to_owned(), "unknown"),
        ("a usual --stack 1024".to_owned(), "proved"),
        (format!("a usual {course}"), "different"),
        ("silent quick".to_owned(), "proved"),
    ] {
        let (_, output, error) = outcome(&mut scratch.ilocc(&format!("equiv {arguments}")), "");
        assert!(output.starts_with(verdict), "{arguments}: {output}{error}");
    }
}
