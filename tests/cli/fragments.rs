//! Figures from the book, and output in which only the named passes' changes show.

use crate::*;

/// Each line, with single spaces.
fn lines(text: &str) -> Vec<String> {
    let words = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
    text.lines().map(words).filter(|line| !line.is_empty()).collect()
}

#[track_caller]
fn becomes(source: &str, flags: &str, expected: &str) {
    let scratch = Scratch::new();
    scratch.write("p.i", source);
    let found = succeed(&mut scratch.ilocc(&format!("p.i --verify-each {flags}")));
    assert_eq!(lines(&found), lines(expected), "{flags}\n{found}");
}

#[test]
fn unwritten_registers_are_unknown_and_keep_their_names() {
    let block = "add ra, rb => rc \n add rb, ra => rd \n mult rc, rd => re";
    let numbered = "add ra, rb => rc \n i2i rc => rd \n mult rc, rc => re";
    becomes(block, "--fragment --passes=lvn", numbered);
    becomes(
        block,
        "--fragment --passes=lvn --live-out=re",
        "add ra, rb => rc \n mult rc, rc => re",
    );
    becomes(block, "--fragment --passes=dead --live-out=rd", "add rb, ra => rd");
    becomes(block, "--fragment --live-out=", "nop");
}

#[test]
fn a_value_that_outlives_its_name_gets_another() {
    let block = "add rx, ry => ra \n write ra \n loadI 17 => ra \n add rx, ry => rc";
    let kept = "add rx, ry => ra_1 \n write ra_1 \n loadI 17 => ra \n i2i ra_1 => rc";
    becomes(block, "--fragment --passes=lvn", kept);
    let swap = "i2i ra => rt \n i2i rb => ra \n i2i rt => rb";
    becomes(
        swap,
        "--fragment --live-out=ra,rb",
        "i2i ra => ra_1 \n i2i rb => ra \n i2i ra_1 => rb",
    );
}

#[test]
fn unbound_names_are_unknown_constants_and_memory_matters_at_the_end() {
    let block = "loadAI rarp, @a => r1 \n loadI @b => r2 \n multI r1, @c => r3
        storeAI r3 => rarp, @a \n store r1 => r2 \n loadI @x => r4 \n output @a";
    becomes(block, "--fragment -O0", block);
    becomes(
        block,
        "--fragment -O3 --live-out=",
        &block
            .replace("loadI @x => r4", "")
            .replace("loadI @b => r2", "")
            .replace("store r1 => r2", "loadI @b => r5 \n store r1 => r5"),
    );
    // Two names may be one offset.
    let may_alias = "loadAI r0, @a => r1 \n storeAI r2 => r0, @b \n loadAI r0, @a => r3";
    becomes(may_alias, "--fragment -O3", may_alias);
    becomes(
        may_alias,
        "--fragment --passes=forward -D a=0 -D b=4",
        "loadAI r0, 0 => r1 \n storeAI r2 => r0, 4 \n i2i r1 => r3",
    );
}

#[test]
fn a_name_may_lack_its_at_sign() {
    let block = "loadI x => r2 \n add r1, r2 => r3";
    becomes(block, "--fragment --live-out=r3", "addI r1, @x => r3");
    becomes(block, "--fragment --live-out=r3 -D x=3", "addI r1, 3 => r3");
}

#[test]
fn a_rutgers_fragment_keeps_to_that_simulator_s_operations() {
    let block = "// dialect: rutgers\nloadAI r0, 4 => r2 \n outputAI r0, 4";
    becomes(block, "--fragment", block);
}

#[test]
fn many_versions_of_one_name_may_be_live_at_once() {
    let scratch = Scratch::new();
    let block: String = (0..40).map(|n| format!("addI r2, {n} => r1 \n write r1 \n")).collect();
    scratch.write("p.i", block.repeat(2));
    let optimized = succeed(&mut scratch.ilocc("p.i --fragment --passes=dvn"));
    let whole = |middle: &str| interpret(&parse(&format!("read => r2 \n {middle} write r1")), "7");
    let (before, after) = (whole(&block.repeat(2)), whole(&optimized));
    assert!(before.0 == after.0 && after.1.operations < before.1.operations, "{optimized}");
}

#[test]
fn every_analysis_takes_a_fragment() {
    let scratch = Scratch::new();
    let body = "top: loadAI rarp, @a => ra \n add ra, rs => rs \n addI ri, 1 => ri";
    scratch
        .write("p.i", format!("{body} \n cmp_LT ri, rn => rc \n cbr rc -> top, end \n end: nop"));
    let names = "dom live avail busy lcm jumps inequalities loops dependences guesses schedule";
    for name in names.split(' ') {
        refuses(
            &mut scratch.ilocc(&format!("analyze {name} p.i")),
            1,
            "`--fragment` leaves it unknown",
        );
        assert_ne!(succeed(&mut scratch.ilocc(&format!("analyze {name} p.i --fragment"))), "");
    }
    let last_row = |flags: &str| {
        let table = succeed(&mut scratch.ilocc(&format!("analyze live p.i --fragment {flags}")));
        lines(&table).pop().unwrap()
    };
    assert_eq!(last_row(""), "end {} {} {} {}");
    assert_eq!(last_row("--live-out=rs"), "end {} {} {rs} {rs}");
    assert_eq!(outcome(&mut scratch.ilocc("check p.i --fragment"), ""), (0, "".into(), "".into()));
}

#[test]
fn what_needs_a_whole_program_refuses_a_fragment() {
    let scratch = Scratch::new();
    scratch.write("p.i", "addI ra, @k => rb");
    for way in
        ["sim", "run", "perf", "tune", "equiv p.i", "-S", "--emit c", "--registers 4", "--validate"]
    {
        refuses(
            &mut scratch.ilocc(&format!("{way} p.i --fragment")),
            2,
            "a fragment has unknown values",
        );
    }
    refuses(&mut scratch.ilocc("p.i --live-out=rb"), 2, "--fragment");
    refuses(&mut scratch.ilocc("p.i --fragment --live-out=rc"), 1, "`rc`, which is no register");
    for text in ["addI ra, 1 => rb \n jump -> rc", "loadI L1 => r2 \n L1: nop"] {
        scratch.write("label.i", text);
        refuses(&mut scratch.ilocc("label.i --fragment"), 1, "cannot use a label as a value");
    }
    scratch.write("framed.i", ".frame main, 0 \n ret");
    refuses(&mut scratch.ilocc("framed.i --fragment"), 1, "a fragment is `book` or `rutgers`");
}

const LOOP: &str = "
        read => r_n
        loadI 0 => r_i
        jumpI -> row
row:    loadI 4 => r7
        mult r_i, r7 => r1
        mult r_i, r7 => r2
        loadAO r1, r2 => r3
        add r3, r1 => r4
        loadAI r4, 0 => r5
        loadI 99 => r_unused
        write r5
        addI r_i, 1 => r6
        i2i r6 => r_i
        comp r_i, r_n => cc1
        cbr_LE cc1 -> row, done
done:   halt";

#[test]
fn a_named_pass_makes_the_only_change_that_shows() {
    let without = |line: &str| LOOP.replace(line, "");
    let numbered = without("mult r_i, r7 => r2").replace("r1, r2", "r1, r1");
    for pass in ["lvn", "svn", "dvn"] {
        becomes(LOOP, &format!("--emit iloc --passes={pass}"), &numbered);
    }
    becomes(LOOP, "--emit iloc --passes=dead", &without("loadI 99 => r_unused"));
    let hoisted = without("loadI 99 => r_unused").replace("loadI 4 => r7\n", "");
    let hoisted = hoisted.replace("jumpI", "loadI 4 => r7 \n loadI 99 => r_unused \n jumpI");
    becomes(LOOP, "--emit iloc --passes=licm", &hoisted);
    for idle in ["", "sscp", "unswitch", "inline,hoist,tailcall"] {
        becomes(LOOP, &format!("--emit iloc --passes={idle}"), LOOP);
    }
}

#[test]
fn with_a_level_the_emitted_code_is_tidied_too() {
    let scratch = Scratch::new();
    scratch.write("p.i", LOOP);
    let tidied = succeed(&mut scratch.ilocc("p.i --emit iloc --passes=lvn -O2"));
    assert!(tidied.contains("multI") && !tidied.contains("i2i"), "{tidied}");
}

#[test]
fn the_book_s_level_has_only_the_texts_passes() {
    let texts = "dead clean unreachable jumps sscp sccp peephole checks lvn svn dvn gcse rename \
        reassociate lcm peel osr lftr unroll unswitch prefetch inline tailcall specialize clone \
        hoist sink outline place-blocks place-procs cold schedule";
    let listed = succeed(&mut Scratch::new().ilocc("passes"));
    let passes = listed.lines().find_map(|line| line.strip_prefix("-Obook: ")).unwrap();
    for pass in passes.split(',') {
        assert!(texts.split(' ').any(|name| name == pass), "{pass}");
    }
}
