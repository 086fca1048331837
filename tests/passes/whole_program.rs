//! What the passes over calls, size, layout and latency promise of the machine code.

use crate::common::*;
use ilocc::{Level, Profile, Target};

const READ_N: &str = ".frame main, 4 \n iread %vr1 \n load %vr1 => %vr4 \n";

#[test]
fn tail_calls_run_a_hundred_million_deep() {
    let step = |name: &str, next: &str, factor: u32| {
        format!(
            ".frame {name}, 0, %vr4, %vr5
                cbr %vr4 -> more_{name}
                iret %vr5
            more_{name}:
                multI %vr5, {factor} => %vr5
                add %vr5, %vr4 => %vr5
                subI %vr4, 1 => %vr4
                icall {next}, %vr4, %vr5 => %vr6
                iret %vr6
            "
        )
    };
    let main = format!("{READ_N} icall ping, %vr4, %vr4 => %vr5 \n iwrite %vr5 \n ret \n");
    let by_itself = (main.clone() + &step("ping", "ping", 3), [3, 3]);
    let mutual = (main + &step("ping", "pong", 3) + &step("pong", "ping", 5), [3, 5]);
    const DEPTH: i32 = 100_000_000;
    for (source, factors) in [by_itself, mutual] {
        let fold = |hash: i32, n: i32| hash.wrapping_mul(factors[n as usize % 2]).wrapping_add(n);
        let expected = format!("{}\n", (1..=DEPTH).rev().fold(DEPTH, fold));
        for target in TARGETS {
            // Without `inline`, the mutual calls stay calls, and must become jumps.
            for options in [at_level(Level::O2), with_passes("tailcall")] {
                let output = run_native(&parse(&source), &on(target, options), &DEPTH.to_string());
                assert_eq!(text(&output.stdout), expected, "{}", text(&output.stderr));
            }
        }
    }
}

#[test]
fn a_frame_that_has_passed_its_check_is_not_checked_again() {
    let source = format!(
        "{READ_N} call walk, %vr4 \n ret
        .frame walk, 4, %vr4
            call show, %vr4 \n call show, %vr4 \n cbr %vr4 -> more \n ret
        more: subI %vr4, 1 => %vr4 \n call walk, %vr4 \n iwrite %vr4 \n ret
        .frame show, 4000, %vr4
            store %vr4 => %vr1 \n iwrite %vr4 \n ret"
    );
    let checks_in_walk = |passes| {
        let options = on(Target::Riscv64, with_passes(passes));
        let code = text(&parse(&source).compile(&options, ilocc::Format::Ssa).unwrap().output);
        let walk = code.split("procedure ").find(|it| it.starts_with("walk")).unwrap();
        walk.matches("checkstack").count()
    };
    // `walk` also goes into itself, so it has the two calls of `show` twice.
    assert_eq!(checks_in_walk("inline,dvn"), checks_in_walk("inline") - 2);
}

#[test]
fn a_constant_exponent_leaves_no_test_and_no_recursion() {
    let program = parse(&format!(
        "{READ_N}
            loadI 5 => %vr5
            icall power, %vr4, %vr5 => %vr6
            iwrite %vr6
            ret
        .frame power, 0, %vr4, %vr5
            cbr %vr5 -> some
            loadI 1 => %vr6
            iret %vr6
        some:
            mult %vr4, %vr4 => %vr6
            rshiftI %vr5, 1 => %vr7
            icall power, %vr6, %vr7 => %vr8
            andI %vr5, 1 => %vr9
            cbrne %vr9 -> even
            mult %vr8, %vr4 => %vr8
        even:
            iret %vr8"
    ));
    let specialized = optimize(&program, "specialize,unreachable");
    assert_eq!(interpret(&specialized, "3").0, "243\n");
    let listing = text(&specialized.to_text());
    assert!(!listing.contains("cbr") && !listing.contains("power,"), "{listing}");
    let listing = text(&program.optimize(&at_level(Level::O3)).unwrap().output.to_text());
    assert!(!listing.contains("cbr") && !listing.contains("call"), "{listing}");
}

#[test]
fn outlining_alone_shrinks_native_code_for_a_dialect_with_no_calls() {
    let run = "multI r1, 12345 => r2 \n addI r2, 7 => r2 \n mult r2, r1 => r2 \n
               rshiftI r2, 3 => r2 \n multI r2, 1717 => r1 \n write r1 \n";
    let program = parse(&format!("read => r1 \n {}", run.repeat(8)));
    for target in TARGETS {
        let bytes = |passes| code_bytes(&program, &on(target, with_passes(passes)));
        assert!(bytes("outline") < bytes(""), "{target:?}: {} bytes", bytes("outline"));
        let output = run_native(&program, &on(target, with_passes("outline")), "5");
        assert_eq!(text(&output.stdout), interpret(&program, "5").0);
    }
}

/// Only a profile shows that the arm which is written last is the usual one.
#[test]
fn a_profile_lays_out_the_machine_code() {
    let source = ".frame main, 4
                iread %vr1
                load %vr1 => %vr4
        top:    loadI 1000 => %vr5
                cbr_LT %vr4, %vr5 -> usual
                call rare, %vr4
                jumpI -> next
        usual:  call hot, %vr4
        next:   subI %vr4, 1 => %vr4
                cbr %vr4 -> top
                ret
        .frame rare, 0, %vr4
                cwrite %vr4
                ret
        .frame hot, 0, %vr4
                iwrite %vr4
                ret";
    let scratch = Scratch::new();
    scratch.write("p.iloc", source);
    scratch.write("in", "50");
    succeed(&mut scratch.ilocc("sim p.iloc -d in --profile-out p.profile"));
    for target in TARGETS {
        let mut options = on(target, with_passes("cold,place-blocks,place-procs"));
        options.profile = Some(Profile::parse("p", scratch.read("p.profile").as_bytes()).unwrap());
        let code = disassemble(&parse(source), &options);
        let at = |needle: &str| code.find(needle).unwrap_or_else(|| panic!("{needle}\n{code}"));
        // The hot call, the way out, the cold call; then the hot callee, then the cold one.
        let order = ["<main>:", "<hot>\n", "<ilocc.exit>\n", "<rare>\n", "<hot>:", "<rare>:"];
        assert!(order.map(at).is_sorted(), "{code}");
        let after_hot_call = code[at("<hot>\n")..].lines().nth(1).unwrap();
        assert!(!after_hot_call.contains("\tj"), "the hot path falls through:\n{code}");
    }
}

#[test]
fn prefetch_emits_real_instructions() {
    let program = parse(
        "read => r1 \n top: load r2 => r3 \n add r4, r3 => r4 \n addI r2, 320 => r2
        cmp_LT r2, r1 => r5 \n cbr r5 -> top, done \n done: write r4",
    );
    for (target, mnemonic) in [(Target::X86_64, "prefetcht0"), (Target::Riscv64, "prefetch.r")] {
        assert!(disassemble(&program, &on(target, with_passes("prefetch"))).contains(mnemonic));
        assert!(!disassemble(&program, &on(target, with_passes(""))).contains(mnemonic));
    }
}

#[test]
fn an_inner_loop_keeps_its_counter_when_the_outer_header_is_empty() {
    let program = parse(
        "read => r1 \n outer: loadI 0 => r2
        inner: store r2 => r2 \n addI r2, 4 => r2 \n cmp_LT r2, r1 => r3 \n cbr r3 -> inner, next
        next: read => r4 \n cbr r4 -> outer, done \n done: output 8",
    );
    let mut options = with_passes("sccp,dead,clean,unroll");
    options.remarks = true;
    let remarks = program.optimize(&options).unwrap().remarks;
    assert!(remarks.iter().any(|it| it.pass == "unroll" && it.applied), "{remarks:?}");
}
