//! Flags, files and statuses.

use crate::*;

#[test]
fn compiles_and_runs_with_nothing_on_the_path() {
    let scratch = with_examples();
    succeed(scratch.ilocc("collatz.iloc -o collatz").env_clear());
    assert_eq!(succeed(Command::new(scratch.path("collatz")).env_clear()), "6171\n261\n");
    assert_eq!(succeed(scratch.ilocc("run collatz.iloc").env_clear()), "6171\n261\n");
}

#[test]
fn outputs_have_the_usual_names() {
    let scratch = with_examples();
    for (flag, name) in [("", "a.out"), ("-S", "hanoi.s"), ("-c", "hanoi.o")] {
        succeed(&mut scratch.ilocc(&format!("hanoi.iloc {flag}")));
        assert!(scratch.path(name).exists(), "{name}");
    }
    assert!(scratch.read("hanoi.s").contains("# line 7: iread %vr1"));
}

#[test]
fn a_dash_is_standard_input_or_output() {
    let source = "loadI @six => r1 \n multI r1, 7 => r2 \n write r2";
    let listing = output_of("- -D six=6 --emit iloc -o -", source);
    assert_eq!(listing.split_whitespace().collect::<Vec<_>>().join(" "), "loadI 42 => r0 write r0");
}

#[test]
fn the_same_input_gives_the_same_bytes() {
    let scratch = with_examples();
    for format in ["exe", "obj", "asm", "iloc", "c", "ssa", "clif", "dot"] {
        for target in TARGETS.map(name_of) {
            let arguments =
                format!("mandelbrot.iloc -O3 -g --target {target} --emit {format} -o -");
            let [first, second] = [(); 2].map(|()| run(&mut scratch.ilocc(&arguments), b""));
            assert!(first.status.success() && !first.stdout.is_empty(), "{arguments}");
            assert!(first.stdout == second.stdout, "{arguments}");
        }
    }
}

#[test]
fn assembly_and_objects_run_however_they_are_linked() {
    let scratch = Scratch::new();
    scratch.write("p.iloc", "dis 8 7 \n output 8 \n read => r1 \n load r1 => r2 \n write r2");
    for (target, (flag, file)) in
        TARGETS.into_iter().flat_map(|t| [(t, ("-S", "p.s")), (t, ("-c", "p.o"))])
    {
        succeed(&mut scratch.ilocc(&format!("p.iloc {flag} --target {}", name_of(target))));
        for linking in ["-pie", "-no-pie", "-static-pie"] {
            let mut link = tool(target, "gcc");
            succeed(
                link.args(["-nostdlib", linking, file, "-o", "p"]).current_dir(scratch.path("")),
            );
            let mut command = command_for(target, &scratch.path("p"));
            command.env("QEMU_LD_PREFIX", format!("/usr/{}-linux-gnu", name_of(target)));
            let (status, output, error) = outcome(&mut command, "-4");
            assert!(
                (status, &*output) == (1, "7\n") && error.contains("address"),
                "{file} {linking}: {error}"
            );
        }
    }
}

#[test]
fn bad_usage_has_status_2() {
    let scratch = with_examples();
    for (arguments, words) in [
        ("", "Usage"),
        ("hanoi.iloc -O7", "invalid value"),
        ("hanoi.iloc --target sparc", "riscv64"),
        ("hanoi.iloc --target x86_64-pc-windows-msvc", "Linux"),
        ("hanoi.iloc --passes=dvm", "did you mean `dvn`"),
        ("hanoi.iloc --remarks=nope", "no pass"),
        ("hanoi.iloc --print-after nope", "no pass"),
        ("hanoi.iloc -S -c", "cannot be used"),
        ("hanoi.iloc -D x", "NAME=N"),
        ("primes.iloc --memory 4000000000", "memory"),
        ("sim primes.iloc -i 0 banana", "banana"),
    ] {
        refuses(&mut scratch.ilocc(arguments), 2, words);
    }
    succeed(&mut scratch.ilocc("hanoi.iloc --target riscv64gc-unknown-linux-gnu"));
}

#[test]
fn a_failure_leaves_every_file_alone() {
    let scratch = with_examples();
    let source = scratch.read("hanoi.iloc");
    scratch.write("bad.iloc", "frobnicate r1");
    scratch.write("out", "precious");
    refuses(&mut scratch.ilocc("bad.iloc -o out"), 1, "unknown operation");
    std::os::unix::fs::symlink("hanoi.iloc", scratch.path("link")).unwrap();
    std::fs::hard_link(scratch.path("hanoi.iloc"), scratch.path("twin")).unwrap();
    for output in ["hanoi.iloc", "./hanoi.iloc", "link", "twin"] {
        refuses(&mut scratch.ilocc(&format!("hanoi.iloc -o {output}")), 2, "input");
    }
    refuses(&mut scratch.ilocc("hanoi.iloc -o no/such/folder"), 1, "cannot write");
    refuses(&mut scratch.ilocc("hanoi.iloc -o /dev/full"), 1, "No space");
    // The file may grow to 1 KiB, as on a disk that is nearly full.
    refuses(
        &mut shell(&scratch, "trap '' XFSZ; ulimit -f 1; ilocc hanoi.iloc -o out"),
        1,
        "cannot write",
    );
    assert_eq!((scratch.read("out"), scratch.read("hanoi.iloc")), ("precious".to_owned(), source));
    assert_eq!(
        std::fs::read_dir(scratch.path("")).unwrap().count(),
        files("examples", "iloc").len() + 4
    );
}

#[test]
fn the_pipeline_can_be_watched_and_cut_short() {
    let scratch = with_examples();
    let told =
        |flags: &str| outcome(&mut scratch.ilocc(&format!("primes.iloc --emit iloc {flags}")), "");
    let remarks = told("--remarks=rotate").2;
    assert!(
        remarks.lines().all(|line| line.starts_with("primes.iloc:") && line.contains(" rotate: "))
    );
    assert_eq!(remarks.lines().count(), 2);
    assert_eq!(
        told("--passes=sccp,dead,sccp --print-after sccp").2.matches("procedure main").count(),
        2
    );
    assert_eq!(
        told("--passes=sccp,dead,sccp --print-after all").2.matches("procedure main").count(),
        3
    );
    assert!(told("--time-passes").2.contains("dvn"));
    let first_six = "-O2 --passes=mirror,unreachable,sccp,subroutines,sccp-memory,peephole";
    assert_eq!(told("--bisect-limit 6").1, told(first_six).1);
    assert_ne!(told("--bisect-limit 6").1, told("").1);
}

#[test]
fn help_version_and_completions() {
    let scratch = Scratch::new();
    let says = |arguments: &str| succeed(&mut scratch.ilocc(arguments));
    assert!(says("--help").contains("Examples:"));
    assert_eq!(says("--version"), format!("ilocc {}\n", env!("CARGO_PKG_VERSION")));
    for shell in ["bash", "zsh", "fish"] {
        assert!(says(&format!("completions {shell}")).contains("bisect-limit"));
    }
    let passes = says("passes");
    assert!(ilocc::pass_names().all(|pass| passes.contains(&format!("  {pass} "))));
    assert!(passes.contains("\n-O3: "));
}

#[test]
fn colour_is_only_for_a_terminal_that_wants_it() {
    let scratch = Scratch::new();
    scratch.write("bad.iloc", "frobnicate r1");
    let is_coloured = |script: &str| {
        let mut command = shell(&scratch, script);
        command.env("TERM", "xterm").env_remove("NO_COLOR").env_remove("CLICOLOR_FORCE");
        let (_, shown, _) = outcome(command.env_remove("CLICOLOR"), "");
        assert!(shown.contains("unknown operation"), "{shown}");
        shown.contains('\x1b')
    };
    assert!(is_coloured("script -qc 'ilocc check bad.iloc' /dev/null"));
    assert!(!is_coloured("NO_COLOR=1 script -qc 'ilocc check bad.iloc' /dev/null"));
    assert!(!is_coloured("ilocc check bad.iloc 2>&1"));
}

#[test]
fn gdb_steps_through_the_source() {
    let scratch = with_examples();
    scratch.write("in", "1");
    let commands = "-ex 'break hanoi.iloc:25' -ex 'run < in' -ex backtrace -ex next -ex next";
    for build in [
        "-o hanoi",
        "-S && cc -nostdlib -static hanoi.s -o hanoi",
        "-c && cc -nostdlib -static hanoi.o -o hanoi",
    ] {
        let script = format!("ilocc hanoi.iloc -O0 -g {build} && gdb -nx -batch {commands} hanoi");
        let transcript = succeed(&mut shell(&scratch, &script));
        for shown in ["25\t\tswrite %vr10", "main () at hanoi.iloc:12", "28\t\tadd ", "27\t\ticall"]
        {
            assert!(transcript.contains(shown), "{build}: {shown}\n{transcript}");
        }
    }
}

#[test]
fn text_from_the_program_stays_text() {
    let source = ".data \n .string int, \"*/ \\n %s ??/ </script> \\\" \n .text \n .frame main, 0
        loadI int => %vr4 # */ \"; \\ </script> ??/
        call exit, %vr4
        call _start, %vr4 # \\
        call ilocc.exit, %vr4
        ret
        .frame exit, 0, %vr4 \n swrite %vr4 \n ret
        .frame _start, 0, %vr4 \n node: swrite %vr4 \n ret
        .frame ilocc.exit, 0, %vr4 \n .L2: swrite %vr4 \n ret";
    let (program, scratch) = (parse(source), Scratch::new());
    let expected = "*/ \\n %s ??/ </script> \\\n".repeat(3);
    for target in TARGETS {
        for format in [ilocc::Format::Assembly, ilocc::Format::Object, ilocc::Format::C] {
            let mut command = scratch.build(&program, &on(target, with_passes("")), format);
            assert_eq!(succeed(&mut command), expected, "{format:?}");
        }
    }
    scratch.write("p.iloc", source);
    let picture = succeed(&mut shell(&scratch, "ilocc p.iloc -O0 --emit dot | dot -Tsvg"));
    assert!(picture.contains("procedure _start"), "{picture}");
}
