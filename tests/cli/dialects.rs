//! Files as each course writes them, and emitted ILOC as each course's tools need it.

use crate::*;

const AND_OF_2_AND_6: &str = "loadI 2 => r1 \n loadI 6 => r2 \n and r1, r2 => r3
    loadI 1024 => r0 \n store r3 => r0 \n output 1024";
const MISALIGNED: &str = "loadI 1024 => r0 \n loadI 1 => r1 \n storeAI r1 => r0, 2 \n output 1028";

pub fn on_file(source: &str, arguments: &str) -> (i32, String, String) {
    let scratch = Scratch::new();
    scratch.write("p.iloc", source);
    outcome(&mut scratch.ilocc(arguments), "")
}

#[test]
fn a_file_that_could_be_rutgers_gets_a_warning_where_that_matters() {
    for command in ["check p.iloc", "sim p.iloc", "run p.iloc", "p.iloc --emit iloc"] {
        for (source, words) in [(AND_OF_2_AND_6, "p.iloc:3:2"), (MISALIGNED, "misaligned")] {
            let told = on_file(source, command).2;
            assert!(told.contains(words) && told.contains("--dialect"), "{command}: {told}");
            let settled = on_file(source, &format!("{command} --dialect rutgers")).2;
            assert_eq!(settled, "", "{command}");
        }
    }
    assert_eq!(on_file(AND_OF_2_AND_6, "sim p.iloc").1, "1\n");
    assert_eq!(on_file(AND_OF_2_AND_6, "sim p.iloc --dialect rutgers").1, "2\n");
    let found_late = "loadI 0 => r0 \n load r0 => r1 \n load r1 => r2";
    assert!(on_file(found_late, "sim p.iloc -i 0 6").2.contains("--dialect rutgers"));
}

#[test]
fn there_is_no_warning_where_the_two_agree_or_the_file_is_plainly_book() {
    let of_tests = "loadI 4 => r0 \n load r0 => r1 \n cmp_LT r0, r1 => r2 \n cmp_NE r0, r1 => r3
        or r2, r3 => r4 \n store r4 => r0 \n output 4";
    let declared = format!("// dialect: book\n{AND_OF_2_AND_6}");
    for source in [of_tests, &declared, &format!("{AND_OF_2_AND_6} \n write r3")] {
        assert_eq!(on_file(source, "check p.iloc"), (0, String::new(), String::new()), "{source}");
    }
}

#[test]
fn an_ambiguous_and_is_left_for_the_simulator_to_settle() {
    let emitted = on_file(AND_OF_2_AND_6, "p.iloc -O3 --emit iloc").1;
    assert_eq!(rutgers::run(&emitted, 0, &[]).unwrap(), "2\n");
    assert_eq!(interpret(&parse(&emitted), "").0, "1\n");
}

#[test]
fn course_simulators_run_what_is_emitted_for_them() {
    for file in files("tests/cases/emitted", "iloc") {
        let read = |extension| std::fs::read_to_string(file.with_extension(extension));
        let (source, arguments) = (read("iloc").unwrap(), read("args").unwrap_or_default());
        let numbers: Vec<i32> = arguments.split_whitespace().flat_map(str::parse).collect();
        let (&address, words) = numbers.split_first().unwrap_or((&0, &[]));
        for level in LEVELS {
            let emitted =
                text(&parse(&source).optimize(&at_level(level)).unwrap().output.to_text());
            assert_eq!(rutgers::accepts(&source, &emitted), Ok(()), "{file:?}\n{emitted}");
            let output = rutgers::run(&emitted, address, words).unwrap();
            assert_eq!(output, read("out").unwrap(), "{file:?}\n{emitted}");
        }
    }
}

#[test]
fn a_long_block_that_could_be_rutgers_keeps_to_its_256_registers() {
    let block: String = (0..600)
        .map(|n| format!("loadI {} => r1 \n load r1 => r2 \n add r2, r3 => r3\n", 4 * n))
        .collect();
    let emitted =
        on_file(&format!("{block} store r3 => r1 \n output 2396"), "p.iloc --emit iloc").1;
    assert!(emitted.contains("r255") && !emitted.contains("r256"));
}

#[test]
fn check_warns_of_a_write_that_the_rutgers_machine_loses() {
    let source = |between: &str| {
        format!(
            "loadI 0 => r0 \n load r0 => r2 \n {between} loadI 7 => r2 \n store r2 => r0 \n outputAI r0, 0"
        )
    };
    assert_eq!(rutgers::run(&source("nop \n nop \n"), 0, &[5]).unwrap(), "5\n");
    let (_, output, told) = on_file(&source("nop \n nop \n"), "sim p.iloc -i 0 5");
    assert_eq!((&*output, &*told), ("7\n", ""));
    assert!(on_file(&source("nop \n nop \n"), "check p.iloc").2.contains("the `load` on line 2"));
    for safe in ["nop \n nop \n nop \n", "add r2, r2 => r3 \n"] {
        assert_eq!(rutgers::run(&source(safe), 0, &[5]).unwrap(), "7\n");
        assert_eq!(on_file(&source(safe), "check p.iloc").2, "");
    }
}

#[test]
fn a_rutgers_word_may_be_preset_at_any_address() {
    let source =
        "dis 1033 -2 \n loadI 1024 => r0 \n outputAI r0, 1 \n outputAI r0, 4 \n outputAI r0, 8";
    let scratch = Scratch::new();
    scratch.write("p.iloc", source);
    for command in [
        "ilocc sim p.iloc",
        "ilocc run p.iloc -O0 --checked",
        "ilocc run p.iloc --target riscv64",
        "ilocc p.iloc --emit c | cc -xc - -o p && ./p",
    ] {
        let output = succeed(&mut shell(&scratch, &format!("{command} -i 1025 258")));
        assert_eq!(output, "258\n33554432\n16777215\n", "{command}");
    }
}

#[test]
fn framed_commas_are_optional_but_operations_still_part() {
    let with = ".float x, -1.5 \n .frame main, 0 \n call f, %vr4, %vr5 \n cbr %vr4 -> a \n nop
        a: cbr %vr4 -> b, b \n b: storeAI %vr4 => %vr5, 4 \n jumpI -> c \n c: ret \n .frame f, 0, %vr4, %vr5";
    let without = ".float x -1.5 \n .frame main 0 \n call f %vr4 %vr5 cbr %vr4 -> a nop
        a: cbr %vr4 -> b b b: storeAI %vr4 => %vr5 4 \n jumpI c c: ret \n .frame f 0 %vr4 %vr5";
    assert_eq!(text(&parse(without).to_text()), text(&parse(with).to_text()));
}

#[test]
fn a_file_shows_its_dialect_and_an_old_one_keeps_it() {
    use ilocc::Dialect::*;
    for (source, dialect) in [
        ("storeAI r1 => rfp, 4", Ufrgs),
        ("start: push r_arp", Twente),
        ("i2i rfp => x \n out \"\", x", Twente),
        ("L: loadI #L => x; push x", Twente),
        ("#dialect: twente\nnop", Twente),
        ("rbss: br -> rbss", Book),
        ("i2i rsp => r_arp", Book),
        ("push: br -> push", Book),
        ("out <- 4 \n loadI @out => r1 #in", Book),
        ("// push r1, rfp \n nop", Book),
    ] {
        assert_eq!(parse(source).dialect(), dialect, "{source}");
    }
}

#[test]
fn the_spare_dialects_refuse_what_they_lack_by_name() {
    for (source, words) in [
        ("i2i rfp => r1 \n write r1", "the `ufrgs` dialect has no `write`"),
        ("i2i rfp => r1 \n wibble r1", "in the `ufrgs` dialect"),
        ("[ i2i rfp => r1 ; nop ]", "the `ufrgs` dialect has no bundles"),
        ("a: i2i rfp => r1 \n a: jumpI -> a", "already defined"),
        ("push x \n lshiftI x, 1 => x", "the `twente` dialect has no `lshiftI`"),
        ("out \"hello\"", "write it as `out \"text\", r4`"),
    ] {
        let (status, _, told) = on_file(source, "check p.iloc");
        assert!(status == 1 && told.contains(words), "{source}: {told}");
    }
    let (status, _, told) = on_file("store r1 => rfp", "sim p.iloc -i 0 1");
    assert!(status == 2 && told.contains("not for `ufrgs`"), "{told}");
}

#[test]
fn check_suggests_ufrgs_for_a_program_that_stores_and_cannot_print() {
    let source = "loadI 4 => r1 \n store r1 => r1";
    assert!(on_file(source, "check p.iloc").2.contains("`ufrgs`"));
    assert_eq!(on_file(source, "check p.iloc --dialect book").2, "");
    assert_eq!(on_file(source, "sim p.iloc --dialect ufrgs").1, "00000004 4\n");
}

#[test]
fn a_cell_far_outside_memory_never_wraps_back_into_it() {
    for address in [4_100_000, 536_870_917, -536_870_907, i32::MIN] {
        let source = format!("loadI {address} => r1 \n storeAI rfp => r1, 1");
        for command in ["sim p.iloc", "run p.iloc -O0", "run p.iloc -O3 --target riscv64"] {
            let (status, output, told) = on_file(&source, command);
            assert!(
                status == 1 && output.is_empty() && told.contains("address"),
                "{address} {command}"
            );
        }
    }
}

#[test]
fn a_prompt_keeps_its_bytes_in_every_form() {
    let scratch = Scratch::new();
    scratch.write("p.iloc", b"loadI 1 => x \n out \"caf\xe9 \x00\xff\", x");
    for script in [
        "ilocc sim p.iloc",
        "ilocc p.iloc -g --emit iloc -o q.iloc && ilocc sim q.iloc",
        "ilocc run p.iloc",
        "ilocc p.iloc --emit c | cc -xc - -o p && ./p",
    ] {
        assert_eq!(
            run(&mut shell(&scratch, script), b"").stdout,
            b"caf\xe9 \x00\xff1\n",
            "{script}"
        );
    }
}

#[test]
fn the_tools_take_the_spare_dialects() {
    let scratch = with_examples();
    for file in ["squares.iloc", "reverse.iloc"] {
        scratch.write("in", "stressed\n");
        for command in
            ["explain -d in", "perf -d in", "tune -d in --budget 5", "analyze live", "check"]
        {
            succeed(&mut scratch.ilocc(&format!("{command} {file}")));
        }
        refuses(
            &mut scratch.ilocc(&format!("sim {file} --machine comp506")),
            2,
            "is for `book` and",
        );
    }
}
