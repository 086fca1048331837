//! `--emit c`, under the compilers, flags and limits that it meets.

use crate::*;

const BUILDS: [&str; 3] = ["-O0", "-O2", "-std=c99 -DILOCC_PLAIN"];

/// A folder with the program compiled as `p`.
fn built(source: &str, flags: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("p.iloc", source);
    succeed(&mut shell(&scratch, &format!("ilocc p.iloc -O1 --emit c | cc {flags} -xc - -o p")));
    scratch
}

#[test]
fn the_c_output_also_works_as_plain_c99() {
    let scratch = with_examples();
    scratch.write("wild.iloc", "read => r1 \n load r1 => r2 \n write r2");
    let build = |name: &str| {
        let flags = "-std=c99 -pedantic-errors -DILOCC_PLAIN";
        shell(&scratch, &format!("ilocc {name} --emit c | cc {flags} -xc - -o p && ./p"))
    };
    for name in ["mandelbrot.iloc", "hanoi.iloc", "primes.iloc", "collatz.iloc"] {
        assert_eq!(
            outcome(&mut build(name), "5"),
            outcome(&mut scratch.ilocc(&format!("sim {name}")), "5")
        );
    }
    let (status, _, error) = outcome(&mut build("wild.iloc"), "-4");
    assert!(status == 1 && error.contains("address"), "{error}");
}

#[test]
fn a_closed_pipe_is_quiet_and_a_full_disk_is_not() {
    for flags in BUILDS {
        let scratch = built("top: write r1 \n br -> top", flags);
        let piped = outcome(&mut shell(&scratch, "./p | head -1"), "");
        assert_eq!(piped, (0, "0\n".to_owned(), String::new()), "{flags}");
        refuses(&mut shell(&scratch, "./p > /dev/full"), 1, "output");
        refuses(&mut shell(&built("write r1", flags), "./p > /dev/full"), 1, "output");
    }
}

#[test]
fn it_starts_under_a_limit_on_address_space_and_still_catches_wild_addresses() {
    for flags in BUILDS {
        let scratch = built("read => r1 \n load r1 => r2 \n write r2", flags);
        let limited = |input| outcome(&mut shell(&scratch, "ulimit -v 2000000; ./p"), input);
        assert_eq!(limited("8"), (0, "0\n".to_owned(), String::new()), "{flags}");
        for address in ["-4", "2000000000", "-2147483648"] {
            let (status, _, error) = limited(address);
            assert!(status == 1 && error.contains("address"), "{flags} {address}: {error}");
        }
    }
}

#[test]
fn a_million_calls_work_and_endless_recursion_is_a_fault() {
    let source = ".frame main, 4 \n iread %vr1 \n load %vr1 => %vr4 \n iwrite %vr4
        icall down, %vr4 => %vr4 \n iwrite %vr4 \n ret
        .frame down, 0, %vr4 \n cbrne %vr4 -> done \n subI %vr4, 1 => %vr5
        icall down, %vr5 => %vr5 \n rshiftI %vr5, 1 => %vr5 \n addI %vr5, 1 => %vr4 \n done: iret %vr4";
    for flags in BUILDS {
        let scratch = built(source, flags);
        assert_eq!(outcome(&mut shell(&scratch, "./p"), "1000000").1, "1000000\n1\n", "{flags}");
        for script in ["./p", "ulimit -s 1000; ./p"] {
            let (status, output, error) = outcome(&mut shell(&scratch, script), "-1");
            assert!(
                (status, &*output) == (1, "-1\n") && error.contains("stack overflow"),
                "{flags}"
            );
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[test]
fn floats_are_exact_with_x87_arithmetic_and_refused_with_fast_math() {
    // (2^24 + 1) - 2^24 is 0 in single precision, and a signalling NaN is only copied.
    let source = ".frame main, 8 \n fread %vr1 \n fload %vr1 => %vr4 \n loadI 1 => %vr5 \n i2f %vr5 => %vr5
        fadd %vr4, %vr5 => %vr6 \n fsub %vr6, %vr4 => %vr6 \n fwrite %vr6
        iread %vr1 \n fload %vr1 => %vr7 \n fcmp_LT %vr7, %vr5 => %vr8 \n iwrite %vr8 \n iwrite %vr7 \n ret";
    for flags in ["-mfpmath=387 -O0", "-mfpmath=387 -O2"] {
        let scratch = built(source, flags);
        let output = outcome(&mut shell(&scratch, "./p"), "16777216 2139095041").1;
        assert_eq!(output, "0.0\n0\n2139095041\n", "{flags}");
        let fast = "ilocc p.iloc --emit c | cc -ffast-math -xc - -o q";
        refuses(&mut shell(&scratch, fast), 1, "without -ffast-math");
    }
}
