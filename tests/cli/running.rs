//! Input, output and faults: the interpreter and each runtime must agree.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::*;

const WAYS: [&str; 3] = ["sim", "run --target x86_64", "run --target riscv64"];

/// Runs the program in each way and as C, and gives the one status and output that they share.
#[track_caller]
fn agreed(source: &str, arguments: &str, input: impl AsRef<[u8]>) -> (i32, String) {
    let scratch = Scratch::new();
    scratch.write("p.iloc", source);
    scratch.write("in", input);
    let mut commands =
        Vec::from(WAYS.map(|way| scratch.ilocc(&format!("{way} p.iloc -d in {arguments}"))));
    commands.push(shell(
        &scratch,
        &format!("ilocc p.iloc --emit c | cc -xc - -o p && ./p -d in {arguments}"),
    ));
    let mut results =
        commands.iter_mut().map(|command| (outcome(command, ""), format!("{command:?}")));
    let ((status, output, _), _) = results.next().unwrap();
    for ((other_status, other, error), command) in results {
        let difference = output.lines().zip(other.lines()).find(|(a, b)| a != b);
        assert!((other_status, &other) == (status, &output), "{command}: {difference:?} {error}");
    }
    (status, output)
}

const ECHO_FLOATS: &str = ".frame main, 4
    top: fread %vr1 \n load %vr1 => %vr4 \n fwrite %vr4 \n iwrite %vr4 \n jumpI -> top";

#[test]
fn floats_print_as_the_specification_says() {
    let (_, output) =
        agreed(ECHO_FLOATS, "", "1 123456.789 1e7 0.0009999 0.001 -0 NaN -Infinity 1e39");
    let printed: Vec<&str> = output.lines().step_by(2).collect();
    assert_eq!(
        printed,
        ["1.0", "123456.79", "1.0E7", "9.999E-4", "0.001", "-0.0", "NaN", "-Infinity", "Infinity"]
    );
}

#[test]
fn floats_are_read_and_printed_exactly() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut words: Vec<String> = Vec::new();
    for exponent in 0..255u32 {
        let mantissas = [0, 1, 0x7f_ffff].into_iter().chain((0..12).map(|_| random.u32(..1 << 23)));
        for bits in mantissas.map(|mantissa| exponent << 23 | mantissa) {
            let (value, next) = (f32::from_bits(bits), f32::from_bits(bits + 1).min(f32::MAX));
            // Halfway between two floats is the hardest place to round.
            let halfway = (f64::from(value) + f64::from(next)) / 2.0;
            words.extend([
                format!("{value:e}"),
                format!("-{halfway:.120e}"),
                format!("{halfway:.12e}"),
            ]);
        }
    }
    let (_, output) = agreed(ECHO_FLOATS, "", words.join("\n"));
    let lines: Vec<&str> = output.lines().collect();
    assert_eq!(lines.len(), 2 * words.len());
    for (word, shown) in words.iter().zip(lines.chunks(2)) {
        let bits = word.parse::<f32>().unwrap().to_bits();
        assert_eq!(
            (shown[0].parse::<f32>().unwrap().to_bits(), shown[1]),
            (bits, &*(bits as i32).to_string()),
            "{word}"
        );
    }
}

#[test]
fn input_may_be_saved_in_any_usual_way() {
    let source = "read => r1 \n write r1 \n read => r1 \n write r1 \n cread => r1 \n cwrite r1";
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let saved = ["-7\n+8\nx\n", "  -7\t8\nx", "\u{feff}-7\r\n8\r\nx\r\n"].map(Vec::from);
    for input in saved.into_iter().chain([utf16("\u{feff}-7\r\n8\r\nx\r\n")]) {
        assert_eq!(agreed(source, "", input), (0, "-7\n8\nx\n".to_owned()));
    }
    let three_bytes =
        "cread => r1 \n write r1 \n cread => r1 \n write r1 \n cread => r1 \n write r1";
    assert_eq!(agreed(three_bytes, "", b"\xEFab").1, "-17\n97\n98\n");
    assert_eq!(agreed(three_bytes, "", b"\xEF\xBBa").1, "-17\n-69\n97\n");
    for input in ["5", "5 six", "5 99999999999"] {
        assert_eq!(agreed(source, "", input), (1, "5\n".to_owned()), "{input}");
    }
}

#[test]
fn arguments_set_memory_before_the_data_lines_do() {
    let source =
        "output 1024 \n output 1028 \n output 1032 \n output 2048 \n coutput 1027 \n dis 1032 9";
    let (_, output) = agreed(source, "-i 1024 7 -8 1 -c 2050 a b", "");
    assert_eq!(output, "7\n-8\n9\n24930\n7\n");
}

#[test]
fn checked_code_catches_what_guard_pages_cannot() {
    let scratch = Scratch::new();
    scratch.write("p.iloc", "read => r1 \n write r1 \n load r1 => r2 \n write r2");
    for way in WAYS {
        let mut command = scratch.ilocc(&format!("{way} p.iloc --checked"));
        for address in ["2", "4000000", "-4"] {
            let (status, output, error) = outcome(&mut command, address);
            assert!(
                status == 1 && output.trim() == address && error.contains("address"),
                "{way} {address}"
            );
        }
        assert_eq!(outcome(&mut command, "3999996").0, 0);
        let mut larger = scratch.ilocc(&format!("{way} p.iloc --checked --memory 8000000"));
        assert_eq!(outcome(&mut larger, "7999996").0, 0);
    }
}

#[test]
fn a_frame_below_the_heap_overflows_only_in_a_procedure_that_is_already_active() {
    let source = |stack: i32| {
        format!(
            ".frame main, 4 \n iread %vr1 \n load %vr1 => %vr4 \n loadI {stack} => %vr1 \n call even, %vr4 \n ret
            .frame even, 8, %vr4 \n iwrite %vr4 \n cbrne %vr4 -> a \n subI %vr4, 1 => %vr4 \n call odd, %vr4 \n a: ret
            .frame odd, 8, %vr4 \n iwrite %vr4 \n cbrne %vr4 -> b \n subI %vr4, 1 => %vr4 \n call even, %vr4 \n b: ret"
        )
    };
    assert_eq!(agreed(&source(1000), "", "1"), (0, "1\n0\n".to_owned()));
    assert_eq!(agreed(&source(1000), "", "2"), (1, "2\n1\n".to_owned()));
    assert_eq!(agreed(&source(16_384 + 12), "", "1"), (1, "1\n".to_owned()));
}

#[test]
fn a_closed_pipe_is_quiet_and_a_full_disk_is_not() {
    let scratch = Scratch::new();
    scratch.write("forever.iloc", "top: write r1 \n br -> top");
    scratch.write("once.iloc", "write r1");
    for way in WAYS {
        let piped =
            outcome(&mut shell(&scratch, &format!("ilocc {way} forever.iloc | head -1")), "");
        assert_eq!(piped, (0, "0\n".to_owned(), String::new()), "{way}");
        refuses(&mut shell(&scratch, &format!("ilocc {way} once.iloc > /dev/full")), 1, "output");
    }
}

#[test]
fn output_is_flushed_before_a_read_waits() {
    let scratch = Scratch::new();
    scratch.write("p.iloc", "write r1 \n read => r1 \n write r1");
    for way in WAYS {
        let mut command = scratch.ilocc(&format!("{way} p.iloc"));
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        assert_eq!(lines.next().unwrap(), "0");
        child.stdin.take().unwrap().write_all(b"5\n").unwrap();
        assert_eq!(lines.next().unwrap(), "5");
        assert!(child.wait().unwrap().success());
    }
}

#[test]
fn the_interpreter_shows_the_output_of_an_endless_loop() {
    let scratch = Scratch::new();
    scratch.write("p.iloc", "write r1 \n L: br -> L");
    let mut child = scratch.ilocc("sim p.iloc").stdout(Stdio::piped()).spawn().unwrap();
    let first = BufReader::new(child.stdout.take().unwrap()).lines().next();
    child.kill().and_then(|()| child.wait()).unwrap();
    assert_eq!(first.unwrap().unwrap(), "0");
}

#[test]
fn the_interpreter_counts_traces_and_names_the_line() {
    let scratch = Scratch::new();
    scratch.write("book", "loadI 8 => r1\nload r1 => r2\nmult r2, r1 => r3\nhalt");
    scratch.write("framed", "loadI 8 => %vr4\nret");
    scratch.write("faulty", "write r1\ndiv r1, r1 => r2");
    let told = |arguments| outcome(&mut scratch.ilocc(arguments), "").2;
    assert_eq!(told("sim book --stats --dialect book"), "Executed 4 operations in 9 cycles.\n");
    assert_eq!(told("sim framed --stats"), "Executed 2 operations.\n");
    assert_eq!(told("sim faulty"), "error: faulty:2: division by zero\n");
    insta::assert_snapshot!(told("sim book --trace --dialect book"));
}
