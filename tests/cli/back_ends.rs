//! What the generated code looks like, and the flags that show it.

use ilocc::{Level, Target};

use crate::*;

/// The instructions and labels of one procedure's RISC-V code.
pub fn riscv(source: &str, flags: &str, procedure: &str) -> Vec<String> {
    let arguments = format!("- --target riscv64 --verify-each -S --no-runtime -o - {flags}");
    let text = output_of(&arguments, source);
    let body = text.lines().skip_while(|line| *line != format!("{procedure}:")).skip(1);
    let code = body.take_while(|line| !line.starts_with("\t.size")).map(str::trim);
    let code: Vec<String> = code.filter(|line| !line.starts_with('#')).map(str::to_owned).collect();
    assert!(!code.is_empty(), "no `{procedure}` in {text}");
    code
}

pub fn count(code: &[String], pattern: &str) -> usize {
    code.iter().filter(|line| line.contains(pattern)).count()
}

pub const MAIN: &str = ".frame main, 4 \n iread %vr1 \n load %vr1 => %vr4 \n
    icall f, %vr4 => %vr5 \n iwrite %vr5 \n ret \n";
pub const LIGHT: &str = "--passes=sccp,peephole,dead,clean,place-blocks";

#[test]
fn a_value_sits_out_a_call_in_a_register_that_the_callee_leaves_alone() {
    let source = format!(
        "{MAIN} .frame f, 0, %vr4 \n icall g, %vr4 => %vr5 \n icall g, %vr5 => %vr6 \n
         add %vr4, %vr5 => %vr7 \n add %vr7, %vr6 => %vr7 \n iret %vr7 \n
         .frame g, 0, %vr4 \n mult %vr4, %vr4 => %vr5 \n iret %vr5"
    );
    let code = riscv(&source, LIGHT, "f");
    assert_eq!((count(&code, "jal g"), count(&code, "sp")), (2, 0), "{code:#?}");
}

#[test]
fn a_fast_path_opens_no_frame() {
    let source = format!(
        "{MAIN} .frame f, 0, %vr4 \n cbr %vr4 -> slow \n iret %vr4 \n
         slow: subI %vr4, 1 => %vr5 \n icall f, %vr5 => %vr5 \n mult %vr4, %vr5 => %vr5 \n iret %vr5"
    );
    let code = riscv(&source, "-O0", "f");
    let slow = code.iter().position(|line| line == "slow:").unwrap();
    assert_eq!(count(&code[..slow], "sp"), 0, "{code:#?}");
    assert_eq!((count(&code[..slow], "ret"), count(&code[slow..], "sd ra")), (1, 1), "{code:#?}");
}

/// Calls the `n`th of `targets` procedures through its label, as often as the input says.
fn indirect_calls(targets: usize, n: usize) -> String {
    let mut source =
        ".frame main, 4 \n iread %vr1 \n load %vr1 => %vr4 \n loadI 1000 => %vr8 \n".to_owned();
    for index in 0..targets {
        source += &format!("loadI p{index} => %vr5 \n storeAI %vr5 => %vr8, {} \n", 4 * index);
    }
    source += &format!(
        "again: add %vr8, %vr9 => %vr7 \n loadAI %vr7, {} => %vr5 \n ircall %vr5, %vr4 => %vr9 \n
         subI %vr4, 1 => %vr4 \n cbr %vr4 -> again \n ret \n",
        4 * n
    );
    for index in 0..targets {
        source += &format!(
            ".frame p{index}, 0, %vr4 \n storeAI %vr4 => %vr5, {} \n iret %vr5 \n",
            20_000 + 4 * index
        );
    }
    source
}

#[test]
fn an_indirect_call_costs_the_same_for_any_number_of_targets() {
    let options = on(Target::Riscv64, at_level(Level::O2));
    let cost = |targets, n| {
        let program = parse(&indirect_calls(targets, n));
        let [few, many] =
            ["1000", "2000"].map(|trips| count_instructions(&program, &options, trips).total);
        (many - few) / 1000
    };
    let trips = [cost(400, 0), cost(400, 399), cost(60, 31)];
    assert!(trips.iter().all(|&instructions| instructions <= 16), "{trips:?}");
    assert_eq!(count(&riscv(&indirect_calls(60, 0), "-O1", "main"), "jalr ra"), 1);
}

#[test]
fn an_indirect_call_of_anything_else_is_a_fault() {
    let scratch = Scratch::new();
    let source =
        indirect_calls(40, 0).replace("ircall %vr5", "add %vr5, %vr4 => %vr5 \n ircall %vr5");
    scratch.write("p.iloc", source);
    for distance in ["-1", "-8", "-9", "40", "1073741824", "-2147483648"] {
        for way in ["sim", "run --target riscv64", "run --target riscv64 -O0"] {
            let (status, _, error) =
                outcome(&mut scratch.ilocc(&format!("{way} p.iloc")), distance);
            assert!(status == 1 && error.contains("jump"), "{way} {distance}: {error}");
        }
    }
}

#[test]
fn pointers_are_held_only_when_optimizing() {
    let source =
        "read => r1 \n L: load r1 => r2 \n addI r1, 4 => r1 \n cbr r2 -> L, E \n E: write r2";
    let in_loop = |flags| {
        let code = riscv(source, flags, "main");
        let body =
            code.iter().skip_while(|line| *line != "L:").take_while(|line| !line.ends_with(" L"));
        count(&body.cloned().collect::<Vec<_>>(), "s0")
    };
    assert_eq!((in_loop("-O0"), in_loop(LIGHT)), (1, 0));
}

#[test]
fn assembly_keeps_labels_and_strings_and_can_leave_the_runtime_out() {
    let source = ".data \n .string hello, \"Hi, you\" \n .text \n .frame main, 4 \n iread %vr1 \n load %vr1 => %vr4 \n
        again: loadI hello => %vr5 \n swrite %vr5 \n subI %vr4, 1 => %vr4 \n cbr %vr4 -> again \n ret";
    for target in TARGETS.map(name_of) {
        let text = |flag| {
            outcome(
                &mut Scratch::new().ilocc(&format!("- --target {target} -S -o - {flag}")),
                source,
            )
            .1
        };
        let (whole, bare) = (text(""), text("--no-runtime"));
        assert!(bare.contains("\nagain:\n") && bare.contains(".ascii \"Hi, "), "{bare}");
        assert!(
            whole.contains("\n_start:") && !bare.contains("_start") && bare.lines().count() < 70,
            "{bare}"
        );
    }
    refuses(&mut with_examples().ilocc("primes.iloc --no-runtime"), 2, "-S");
}

#[test]
fn the_stages_can_be_printed() {
    let scratch = with_examples();
    let printed = |target: &str, stage: &str| {
        let arguments = format!("primes.iloc -O1 --target {target} --print-after {stage}");
        let (status, _, text) = outcome(&mut scratch.ilocc(&arguments), "");
        assert!(
            status == 0 && text.starts_with(&format!("// after {stage} (back end)\n")),
            "{text}"
        );
        text
    };
    let (selected, allocated) = (printed("riscv64", "select"), printed("riscv64", "allocate"));
    assert!(selected.contains("lw v") && selected.contains("\nouter("), "{selected}");
    assert!(!allocated.contains(" v1") && allocated.contains("\nlook:"), "{allocated}");
    let tidied = printed("x86_64", "tidy");
    assert!(
        tidied.contains("\nb1:\n") && tidied.contains("  call ilocc.write_integer\n"),
        "{tidied}"
    );
    assert!(
        printed("x86_64", "select").contains("iadd")
            && printed("x86_64", "allocate").contains("%r")
    );
}

#[test]
fn the_back_end_can_be_chosen() {
    let scratch = with_examples();
    for backend in ["own", "cranelift"] {
        let arguments = format!("run collatz.iloc --target riscv64 --backend {backend}");
        assert_eq!(succeed(&mut scratch.ilocc(&arguments)), "6171\n261\n");
    }
    refuses(&mut scratch.ilocc("collatz.iloc --target x86_64 --backend own"), 2, "RISC-V");
}

#[test]
fn x86_code_has_no_litter() {
    for file in files("bench/kernels", "iloc") {
        let mut compile = Scratch::new().ilocc("-O3 --target x86_64 -S --no-runtime -o -");
        let text = succeed(compile.current_dir(ROOT).arg(&file));
        let is_litter = |line: &&str| {
            line.contains("add $0, %r") && !line.ends_with('d')
                || line.contains("lea (%rax), %r")
                || line.contains("mov %rsp, %r")
        };
        assert_eq!(text.lines().find(is_litter), None, "{file:?}");
    }
    let source = "read => r1 \n storeAI r1 => r0, 64 \n output 68";
    let text = output_of("- -O1 --target x86_64 -S --no-runtime -o -", source);
    assert!(text.contains("%gs:64\n") && !text.contains("xor"), "{text}");
}

#[test]
fn x86_compares_a_byte_where_it_lies() {
    let source = format!(
        "{MAIN} .frame f, 0, %vr4 \n loadI 200 => %vr6 \n cload %vr4 => %vr5 \n
         cmp_NE %vr5, %vr6 => %vr7 \n cbr %vr7 -> out \n iwrite %vr4 \n out: iret %vr4"
    );
    let arguments = "- -O2 --target x86_64 -S --no-runtime -o -";
    let text = output_of(arguments, &source);
    assert!(text.contains("cmpb $-56, %gs:") && !text.contains("movzb"), "{text}");
}

#[test]
fn rare_blocks_share_their_tails() {
    let cases = (1..=3).map(|n| {
        format!(
            "loadI {n} => r2 \n cmp_EQ r1, r2 => r3 \n cbr r3 -> case{n}, next{n} \n
             case{n}: output {} \n write r1 \n output 1024 \n output 2048 \n halt \n next{n}: nop \n",
            4 * n
        )
    });
    let source = format!(
        "read => r1 \n loadI 0 => r2 \n cmp_LT r1, r2 => r3 \n cbr r3 -> out, on \n
         on: cbr r1 -> first, out \n first: nop \n {} out: halt",
        cases.collect::<String>()
    );
    let arguments = "- --passes sccp,clean,place-blocks --target x86_64 -S --no-runtime -o -";
    let text = output_of(arguments, &source);
    let calls = text.matches("call ilocc.write_integer").count();
    assert!((4..12).contains(&calls), "{text}");
}

#[test]
fn x86_frames_are_chained_only_for_a_debugger() {
    let scratch = with_examples();
    for (flags, is_chained) in [("-O0", true), ("-O2 -g", true), ("-O2", false)] {
        let arguments = format!("hanoi.iloc {flags} --target x86_64 -S --no-runtime -o -");
        let text = succeed(&mut scratch.ilocc(&arguments));
        for link in ["push %rbp\n\tmov %rsp, %rbp", "mov %rsp, %rbp", "mov %rbp, %rsp"] {
            assert_eq!(text.contains(link), is_chained, "{flags}: {text}");
        }
        assert_eq!(text.contains("mov %rbp, %rsp\n\tpop %rbp"), is_chained, "{flags}: {text}");
    }
}

#[test]
fn the_bytes_do_not_depend_on_the_threads_or_on_who_watches() {
    let scratch = Scratch::new();
    let mut writer = Command::new("python3");
    scratch.write(
        "p.iloc",
        succeed(writer.arg(format!("{ROOT}/bench/shapes.py")).args(["procedures", "20000"])),
    );
    for target in TARGETS.map(name_of) {
        let bytes = |threads: &str, flags: &str| {
            let mut compile = scratch.ilocc(&format!("p.iloc -O3 --target {target} -o - {flags}"));
            let output = run(compile.env("RAYON_NUM_THREADS", threads), b"");
            assert!(output.status.success());
            output.stdout
        };
        let alone = bytes("1", "");
        assert!(
            alone == bytes("2", "")
                && alone == bytes("7", "")
                && alone == bytes("3", "--time-passes")
        );
    }
}

/// The modules of one folder that a file imports.
fn imports(file: &std::path::Path, folder: &str) -> Vec<String> {
    let text = std::fs::read_to_string(file).unwrap();
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let absolute = format!("crate::{}::", folder.trim_start_matches("src/").replace('/', "::"));
    let mut found = Vec::new();
    for statement in code.split("\nuse ").skip(1).filter_map(|rest| rest.split(';').next()) {
        let is_sibling = file.parent().unwrap().ends_with(folder) && !file.ends_with("mod.rs");
        let path = statement
            .strip_prefix(&absolute)
            .or(statement.strip_prefix("super::").filter(|_| is_sibling));
        let heads = match path {
            Some(list) if list.starts_with('{') => {
                list.trim_matches(['{', '}']).split(',').collect()
            }
            Some(path) => vec![path],
            None => Vec::new(),
        };
        found.extend(
            heads.iter().filter_map(|head| head.trim().split("::").next()).map(str::to_owned),
        );
    }
    found
}

fn sources_under(path: &std::path::Path) -> Vec<std::path::PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources_under(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

#[test]
fn no_imports_run_in_a_circle() {
    let mut folders = vec!["src/backend".to_owned(), "src/interp".to_owned()];
    while let Some(folder) = folders.pop() {
        let mut graph = std::collections::BTreeMap::new();
        for entry in std::fs::read_dir(format!("{ROOT}/{folder}")).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
            folders.extend(path.is_dir().then(|| format!("{folder}/{name}")));
            let used: Vec<String> =
                sources_under(&path).iter().flat_map(|file| imports(file, &folder)).collect();
            graph.insert(
                name.clone(),
                used.into_iter()
                    .filter(|other| *other != name && !other.is_empty())
                    .collect::<Vec<_>>(),
            );
        }
        for (name, used) in &graph {
            assert!(
                used.iter().all(|other| graph.contains_key(other)),
                "{folder}/{name} imports from its parent"
            );
        }
        while let Some(leaf) =
            graph.iter().find(|(_, used)| used.iter().all(|other| !graph.contains_key(other)))
        {
            graph.remove(&leaf.0.clone());
        }
        assert!(graph.is_empty(), "a circle in {folder}: {graph:?}");
    }
}
