//! `--march`: the names, the instructions that each brings, and where they are recorded.

use ilocc::Target;

use crate::*;

/// Each paragraph prints what one extension can compute in fewer instructions.
const SOURCE: &str = ".frame main, 8
    iread %vr1 \n load %vr1 => %vr4 \n iread %vr1 \n load %vr1 => %vr5

    multI %vr4, 4 => %vr6 \n add %vr5, %vr6 => %vr6 \n store %vr4 => %vr6
    andI %vr5, 255 => %vr6 \n multI %vr6, 4 => %vr6 \n loadAI %vr6, 1024 => %vr6 \n iwrite %vr6

    i2i %vr4 => %vr6 \n cmp_LT %vr4, %vr5 => %vr7 \n cbr %vr7 -> least \n i2i %vr5 => %vr6
    least: iwrite %vr6
    lshiftI %vr4, 8 => %vr6 \n rshiftI %vr4, 24 => %vr7 \n andI %vr7, 255 => %vr7
    or %vr6, %vr7 => %vr6 \n iwrite %vr6
    cloadAI %vr5, 0 => %vr6 \n lshiftI %vr6, 24 => %vr8
    cloadAI %vr5, 1 => %vr6 \n lshiftI %vr6, 16 => %vr6 \n or %vr8, %vr6 => %vr8
    cloadAI %vr5, 2 => %vr6 \n lshiftI %vr6, 8 => %vr6 \n or %vr8, %vr6 => %vr8
    cloadAI %vr5, 3 => %vr6 \n or %vr8, %vr6 => %vr8 \n iwrite %vr8
    i2i %vr4 => %vr6 \n loadI 0 => %vr8
    ones: subI %vr6, 1 => %vr7 \n and %vr6, %vr7 => %vr6 \n addI %vr8, 1 => %vr8 \n cbr %vr6 -> ones
    i2i %vr5 => %vr6
    length: rshiftI %vr6, 1 => %vr6 \n addI %vr8, 1 => %vr8 \n cbr %vr6 -> length \n iwrite %vr8

    orI %vr4, 65536 => %vr6 \n iwrite %vr6

    lshift %vr4, %vr5 => %vr6 \n iwrite %vr6
    i2f %vr4 => %vr6 \n fadd %vr6, %vr6 => %vr6 \n fwrite %vr6
    ret";
/// Four times the first wraps to 0.
const INPUT: &str = "-1073741824\n1024\n";

fn with_source() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("p.iloc", SOURCE);
    scratch
}

#[test]
fn each_name_brings_its_own_instructions_and_no_others() {
    let scratch = with_source();
    let expected = outcome(&mut scratch.ilocc("sim p.iloc"), INPUT);
    let brought: [(&str, &[&str]); 6] = [
        ("rv64gc", &[]),
        ("rv64gc_zba", &["sh2add", "add.uw"]),
        ("rv64gc_zbb", &["min", "roriw", "rev8", "cpopw", "clzw"]),
        ("rv64gc_zbs", &["bseti"]),
        ("x86-64-v2", &[]),
        ("x86-64-v3", &["shlx", "rorx", "vaddss", "lzcnt"]),
    ];
    for (march, own) in brought {
        let listing = format!("p.iloc --march {march} --no-strict-align -S -o -");
        let code = succeed(&mut scratch.ilocc(&listing));
        for name in brought.iter().flat_map(|(_, names)| *names) {
            assert_eq!(code.contains(&format!("\t{name} ")), own.contains(name), "{march} {name}");
        }
        assert_eq!(
            outcome(&mut scratch.ilocc(&format!("run p.iloc -march={march}")), INPUT),
            expected
        );
    }
}

#[test]
fn every_kind_of_file_records_the_extensions() {
    let scratch = with_source();
    for flags in ["-o p", "-c -o p.o", "-S -o p.s"] {
        succeed(&mut scratch.ilocc(&format!("p.iloc --march rv64gc_zbb_zba {flags}")));
    }
    succeed(
        tool(Target::Riscv64, "as").arg(scratch.path("p.s")).arg("-o").arg(scratch.path("s.o")),
    );
    for file in ["p", "p.o", "s.o"] {
        let attributes =
            succeed(tool(Target::Riscv64, "readelf").arg("-A").arg(scratch.path(file)));
        assert!(
            attributes.contains("_zba1p0_zbb1p0") && !attributes.contains("zbs"),
            "{attributes}"
        );
    }
}

#[test]
fn a_wrong_name_lists_the_right_ones() {
    let scratch = with_source();
    for name in ["rv64gcv", "rv64gc_zicond", "x86-64-v3_zba", "native"] {
        refuses(&mut scratch.ilocc(&format!("p.iloc --march {name}")), 2, "`_zbb` and `_zbs`");
    }
    refuses(&mut scratch.ilocc("p.iloc --march rv64gc --target x86_64"), 2, "is for riscv64");
}

#[test]
fn perf_takes_a_name_for_either_target() {
    for march in ["rv64gc_zba", "x86-64-v3"] {
        let scratch = with_source();
        let (status, _, error) =
            outcome(&mut scratch.ilocc(&format!("perf p.iloc --march {march}")), INPUT);
        assert_eq!(status, 0, "{error}");
    }
}
