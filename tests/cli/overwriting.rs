//! What an output may replace, and what it must leave alone.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};

use crate::*;

const ECHO: &str = "read => r1\nwrite r1\n";
/// Each way to write a file that is not ILOC. The file's name comes next.
const WRITERS: [&str; 11] = [
    "p.iloc -o",
    "p.iloc -c -o",
    "p.iloc -S --target x86_64 -o",
    "p.iloc -S --target x86_64 --no-runtime -g -o",
    "p.iloc -S --target riscv64 -o",
    "p.iloc --emit c -o",
    "p.iloc --emit ssa -o",
    "p.iloc --emit clif -o",
    "p.iloc --emit dot -o",
    "explain p.iloc -o",
    "sim p.iloc --profile-out",
];

/// A folder that holds `p.iloc`, which reads nothing, and `echo.iloc`.
fn with_programs() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("p.iloc", "loadI 7 => r1\nwrite r1\n");
    scratch.write("echo.iloc", ECHO);
    scratch
}

fn set_mode(scratch: &Scratch, name: &str, mode: u32) {
    fs::set_permissions(scratch.path(name), Permissions::from_mode(mode)).unwrap();
}

#[test]
fn a_descriptor_is_appended_to() {
    let scratch = with_programs();
    let code = succeed(&mut scratch.ilocc("p.iloc --emit iloc"));
    symlink("/dev/stdout", scratch.path("to-1")).unwrap();
    symlink("/dev/fd/5", scratch.path("to-5")).unwrap();
    symlink("/dev/fd", scratch.path("descriptors")).unwrap();
    for output in [
        "/dev/stdout >> log",
        "/dev/stderr 2>> log",
        "/dev/fd/1 >> log",
        "/dev/fd/5 5>> log",
        "/proc/self/fd/5 5>> log",
        "to-1 >> log",
        "to-5 5>> log",
        "descriptors/5 5>> log",
        "log >> log",
    ] {
        scratch.write("log", "earlier\n");
        succeed(&mut shell(&scratch, &format!("ilocc p.iloc --emit iloc -o {output}")));
        assert_eq!(scratch.read("log"), format!("earlier\n{code}"), "{output}");
    }
    for fd in [1, 2, 5, 15] {
        let compile = format!("ilocc p.iloc --emit iloc -o /dev/fd/{fd}");
        let between = format!("exec {fd}> log; echo before >&{fd}; {compile}; echo after >&{fd}");
        succeed(&mut shell(&scratch, &between));
        assert_eq!(scratch.read("log"), format!("before\n{code}after\n"), "{fd}");
    }

    succeed(&mut shell(&scratch, "ilocc sim p.iloc --profile-out log > log"));
    assert!(scratch.read("log").starts_with("7\nilocc profile"));
    refuses(&mut shell(&scratch, "ilocc p.iloc -o /dev/fd/5 5< log"), 1, "read-only");
}

#[test]
fn nothing_else_replaces_iloc() {
    let scratch = with_programs();
    let in_utf16: Vec<u8> = ECHO.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let sources: [(&str, &[u8]); 6] = [
        ("a.iloc", ECHO.as_bytes()),
        ("notes.I", b"// to do"),
        ("plain", ECHO.as_bytes()),
        ("no-arrow", b"output 1024"),
        ("mistaken", b"top: add r1 => r2\nfrobnicate"),
        ("from-windows", &in_utf16),
    ];
    for (name, source) in sources {
        scratch.write(name, source);
        for writer in WRITERS {
            refuses(&mut scratch.ilocc(&format!("{writer} {name}")), 2, "holds ILOC");
        }
        assert_eq!(fs::read(scratch.path(name)).unwrap(), source);
    }
    symlink("notes.I", scratch.path("a.out")).unwrap();
    refuses(&mut scratch.ilocc("p.iloc"), 2, "holds ILOC");
    scratch.write("found.args", ECHO);
    refuses(&mut scratch.ilocc("equiv p.iloc echo.iloc --counterexample found"), 2, "holds ILOC");
}

#[test]
fn emitted_iloc_replaces_only_emitted_iloc() {
    let scratch = with_programs();
    for source in [
        ECHO,
        "        nop\n\n        nop\n",
        "// Mine.\n        nop\n",
        "L: nop\n",
        "        nop // Mine.\n",
        "        # Mine.\n        nop\n",
        "        add r1,r2 => r3\n",
        "        loadI 1  => r3\n",
        "add r1 ⇒ r2\n",
        "// To do.\n",
    ] {
        scratch.write("a.iloc", source);
        refuses(&mut scratch.ilocc("p.iloc --emit iloc -o a.iloc"), 2, "ilocc did not write");
        assert_eq!(scratch.read("a.iloc"), source);
    }
    scratch.write(
        "framed",
        ".data\n.string s, \"a: #\"\n.text\n.frame main, 0\nloadI s => %vr4\nswrite %vr4\nret",
    );
    scratch.write(
        "twente",
        "// A number.\nloadI #end => a\nthe_top: // Another.\npush a\njump -> a\nend: nop",
    );
    scratch.write("loop", "a_long_label: read => r1\nwrite r1\ncbr r1 -> a_long_label, end\nend:");
    scratch.write("long", "read => r1\nwrite r1\n".repeat(5000));
    for command in [
        "p.iloc",
        "p.iloc -g --registers 3 --machine comp412-lab3",
        "p.iloc --dialect rutgers",
        "framed",
        "framed -g",
        "twente -O0",
        "loop -O0",
        "long -O0",
        "p.iloc -O0",
    ] {
        let command = format!("{command} --emit iloc");
        succeed(&mut scratch.ilocc(&format!("{command} -o fast.iloc")));
        assert_eq!(scratch.read("fast.iloc"), succeed(&mut scratch.ilocc(&command)));
    }
}

#[test]
fn an_earlier_output_is_replaced_whatever_its_name() {
    let scratch = with_programs();
    for writer in WRITERS {
        succeed(&mut scratch.ilocc(&format!("{writer} out.i")));
    }
    succeed(&mut scratch.ilocc("p.iloc -o out.i"));
    assert_eq!(succeed(&mut shell(&scratch, "./out.i")), "7\n");
}

#[test]
fn no_output_replaces_an_input() {
    let scratch = with_programs();
    for (name, script) in [
        ("in", "ilocc sim echo.iloc --profile-out in < in"),
        ("in", "ilocc sim echo.iloc --profile-out in -d in"),
        ("in", "ilocc sim echo.iloc --profile-out /dev/stdin < in"),
        ("in", "ilocc explain echo.iloc -o in < in"),
        ("echo.html", "ilocc explain echo.iloc < echo.html"),
        ("in", "ilocc p.iloc --profile in -o in"),
        ("p.o", "ilocc p.iloc --profile p.o -c"),
        ("x.in", "ilocc equiv p.iloc - --counterexample x < x.in"),
    ] {
        scratch.write(name, "5 apples");
        refuses(&mut shell(&scratch, script), 2, "overwrite the input");
        assert_eq!(scratch.read(name), "5 apples", "{script}");
    }
}

#[test]
fn files_that_the_command_does_not_read_are_spared_too() {
    let scratch = with_programs();
    for (name, contents, script, words) in [
        ("in", "5 -6\n", "cat in | ilocc sim echo.iloc --profile-out in", "a program's input"),
        ("words.in", "drawer", "ilocc p.iloc --emit iloc -o words.in", "a program's input"),
        ("main.c", "int main;", "ilocc p.iloc -o main.c", "holds text"),
        ("notes.txt", "procedure for grading:", "ilocc p.iloc -o notes.txt", "holds text"),
        ("draft", "cbr r1 -> L1, L2", "ilocc p.iloc --emit iloc -o draft", "ilocc did not write"),
        ("p.s", "\t.text\nmain: ret", "ilocc p.iloc -S", "ilocc did not write"),
        ("p.html", "<!doctype html>", "ilocc explain p.iloc", "ilocc did not write"),
        ("p.in", "5", "ilocc equiv p.iloc echo.iloc --counterexample p", "earlier counterexample"),
    ] {
        scratch.write(name, contents);
        refuses(&mut shell(&scratch, script), 2, words);
        assert_eq!(scratch.read(name), contents, "{script}");
    }
    scratch.write("other.iloc", "read => r1\nwrite r2");
    for command in ["p.iloc -S -o p.s", "p.iloc -S", "explain p.iloc -o p.html", "explain p.iloc"] {
        succeed(&mut scratch.ilocc(command));
    }
    for _ in 0..2 {
        let mut equiv = scratch.ilocc("equiv echo.iloc other.iloc --counterexample found");
        assert_eq!(outcome(&mut equiv, "").0, 1);
        assert!(!scratch.read("found.in").is_empty());
    }
}

#[test]
fn a_read_only_file_is_refused() {
    let scratch = with_programs();
    scratch.write("out", "precious");
    set_mode(&scratch, "out", 0o444);
    symlink("out", scratch.path("link")).unwrap();
    for writer in WRITERS.into_iter().chain(["p.iloc --emit iloc -o"]) {
        for name in ["out", "link"] {
            refuses(&mut scratch.ilocc(&format!("{writer} {name}")), 1, "read-only");
        }
    }
    assert_eq!(scratch.read("out"), "precious");
}

#[test]
fn a_file_keeps_its_mode() {
    let scratch = with_programs();
    for (flag, before, after) in [
        ("-S", 0o600, 0o600),
        ("-S", 0o666, 0o666),
        ("", 0o600, 0o700),
        ("", 0o640, 0o750),
        ("", 0o744, 0o744),
    ] {
        scratch.write("out", "old");
        set_mode(&scratch, "out", before);
        succeed(&mut shell(&scratch, &format!("umask 022; ilocc p.iloc {flag} -o out")));
        let mode = fs::metadata(scratch.path("out")).unwrap().permissions().mode() & 0o777;
        assert_eq!(mode, after, "{flag} over {before:o}");
    }
}

#[test]
fn a_symbolic_link_is_followed_and_a_hard_link_keeps_the_old_contents() {
    let scratch = with_programs();
    let code = succeed(&mut scratch.ilocc("p.iloc --emit c"));
    fs::create_dir(scratch.path("folder")).unwrap();
    symlink("../target", scratch.path("folder/link")).unwrap();
    succeed(&mut scratch.ilocc("p.iloc --emit c -o folder/link"));
    assert_eq!(scratch.read("target"), code);

    fs::hard_link(scratch.path("target"), scratch.path("twin")).unwrap();
    succeed(&mut scratch.ilocc("p.iloc --emit dot -o folder/link"));
    assert!(scratch.path("folder/link").is_symlink());
    assert!(scratch.read("target").starts_with("digraph"));
    assert_eq!(scratch.read("twin"), code);

    symlink("loop", scratch.path("loop")).unwrap();
    refuses(&mut scratch.ilocc("p.iloc -o loop"), 1, "too many symbolic links");
}
