//! What `check` says, and the ways of saving a file that change nothing.

use crate::*;

fn check(source: impl AsRef<[u8]>) -> String {
    let scratch = Scratch::new();
    scratch.write("p.iloc", source);
    let (status, _, error) = outcome(&mut scratch.ilocc("check p.iloc"), "");
    format!("{error}status {status}\n")
}

#[test]
fn every_bad_line_is_reported() {
    insta::assert_snapshot!(check(
        "loadA0 r1, r2 => r3\nadd r1 r2 => r3\nadd r1, 5 => r3\naddI r1, r2 => r3\n\
         loadI 5000000000 => r1\nloadI @size => r1\nstore r1, r2\nadd r1, r2 =>\n\
         br -> missing\n\x1b[32mnop\n[ nop ; nop\n"
    ));
}

#[test]
fn whole_file_checks_wait_for_a_file_that_parses() {
    insta::assert_snapshot!(check("loop: nop\nloop: br -> lop\n"));
}

#[test]
fn framed_programs() {
    insta::assert_snapshot!(
        [
            ".data\n.string s, \"open\n.global g, -4, 4\n.text\n.frame main, 0\npush %vr4\n",
            ".frame main, 0\ncall f, %vr4, %vr5\njumpI -> inside\n.frame f, 0, %vr4\ninside: ret\n",
            ".frame other, 0\nret\n",
            ".data\n.global huge, 2000000000, 4\n.text\n.frame main, 0\nret\n",
        ]
        .map(check)
        .concat()
    );
}

#[test]
fn other_kinds_of_iloc_are_refused_as_such() {
    let sources = ["loadAI [BP-8] => r1\n", "push [SP+4]\n"];
    insta::assert_snapshot!(sources.map(check).concat());
}

#[test]
fn warnings() {
    insta::assert_snapshot!(check("read => r1\nadd r1, r2 => r3\nhalt\nwrite r3\n"));
}

#[test]
fn the_examples_have_no_warnings() {
    for file in files("examples", "iloc") {
        assert_eq!(check(std::fs::read(&file).unwrap()), "status 0\n", "{file:?}");
    }
}

#[test]
fn a_file_in_an_unmarked_or_rare_encoding_is_told_how_to_be_saved() {
    let source = "// squares\nread => r1\nmult r1, r1 => r1\nwrite r1\n";
    let marked = || "\u{feff}".chars().chain(source.chars()).map(u32::from);
    let variants: [Vec<u8>; 4] = [
        source.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        source.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked().flat_map(u32::to_le_bytes).collect(),
        marked().flat_map(u32::to_be_bytes).collect(),
    ];
    for bytes in variants {
        let error =
            ilocc::Program::parse("p", &bytes, &Default::default()).unwrap_err().to_string();
        assert!(
            error.contains("save it as UTF-8") && error.matches("error:").count() == 1,
            "{error}"
        );
    }
}

#[test]
fn how_a_file_was_saved_changes_nothing() {
    for file in files("examples", "iloc") {
        let source = std::fs::read_to_string(&file).unwrap();
        let marked = format!("\u{feff}{source}");
        let variants: [Vec<u8>; 8] = [
            source.replace('\n', "\r\n").into(),
            source.replace('\n', "\r").into(),
            source.trim_end().into(),
            source.replace("=>", "⇒").replace('\t', "\u{a0}").into(),
            [source.as_bytes(), b"// caf\xe9\n"].concat(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            marked.into(),
        ];
        for (index, bytes) in variants.iter().enumerate() {
            let program = ilocc::Program::parse("p", bytes, &Default::default()).unwrap();
            assert_eq!(
                text(&program.to_text()),
                text(&parse(&source).to_text()),
                "{file:?} {index}"
            );
        }
    }
}
