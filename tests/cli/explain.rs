//! The `explain` page, in headless Chromium.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::*;

/// Loads the page, runs `probe` in it as a user's clicks would, and gives what that returns.
fn browse(scratch: &Scratch, probe: &str) -> serde_json::Value {
    let script = format!(
        "<script>
            const all = (selector) => [...document.querySelectorAll(selector)];
            const click = (found) => found.dispatchEvent(new MouseEvent('click', {{ bubbles: true }}));
            document.body.textContent = `@@${{JSON.stringify((() => {{ {probe} }})())}}@@`;
        </script></body>"
    );
    let page = scratch.read("page.html");
    let (before, after) = page.rsplit_once("</body>").unwrap();
    let page = scratch.write("probed.html", [before, &script, after].concat());
    let flags = "--headless --no-sandbox --disable-gpu --no-first-run --disable-background-networking \
        --disable-component-update --no-proxy-server --dump-dom";
    let mut chromium = Command::new("chromium");
    chromium.args(flags.split_whitespace()).arg("--host-resolver-rules=MAP * ~NOTFOUND");
    let dom = succeed(
        chromium.arg(format!("--user-data-dir={}", scratch.path("browser").display())).arg(page),
    );
    let escaped = dom.split("@@").nth(1).unwrap();
    let json = escaped.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&");
    serde_json::from_str(&json).expect("the page's script failed")
}

#[test]
fn the_page_shows_each_pass_and_follows_clicks() {
    let scratch = with_examples();
    scratch.write("in", "1000");
    succeed(&mut scratch.ilocc("explain primes.iloc -d in --target riscv64 -o page.html"));
    let seen = browse(
        &scratch,
        "click(all('#pipeline button').find((button) => button.textContent.startsWith('rotate')));
        const seen = {
            remarks: all('#remarks')[0].textContent.includes('to the bottom of its loop'),
            folds: all('#pipeline details:not([open])').length > 0,
            graph: all('#procedures svg path').length > 5,
            diff: all('#procedures .added').length > 0 && all('#procedures .removed').length > 0,
            chart: all('#chart .bars button').length > 3,
            heat: all('#source [style*=background]').length > 0,
        };
        click(all('#source [data-name=r_j]')[0]);
        seen.register = all('#source .marked').length > 0 && all('#procedures .marked').length > 0;
        click(all('#source [data-name=strike]')[0]);
        seen.label = all('#procedures svg .marked').length > 0;
        click(all('#source [data-line=\"13\"]')[0]);
        click(all('#show-assembly')[0]);
        seen.line = all('#beside:not([hidden]) #assembly .marked').length > 0;
        const [menu, code] = [all('#machine-stage')[0], all('#assembly')[0]];
        seen.stages = [[0, 'lw v'], [1, 'procedure main'], [2, 'jal ']].every(([index, text]) => {
            menu.selectedIndex = index;
            menu.dispatchEvent(new Event('change'));
            return code.textContent.includes(text);
        });
        seen.offline = performance.getEntriesByType('resource').length === 0;
        return seen;",
    );
    assert!(seen.as_object().unwrap().values().all(|seen| seen == true), "{seen}");
}

#[test]
fn text_from_the_program_stays_text() {
    let scratch = Scratch::new();
    let markup = "</script><img id=injected src=x><!-- /*DATA*/ /*SCRIPT*/";
    let source = format!(
        ".data\n.string s, \"{markup}\"\n.text\n.frame main, 0\nloadI s => %vr4 # {markup}\nswrite %vr4\nret"
    );
    scratch.write("<b>.iloc", source);
    succeed(&mut scratch.ilocc("explain <b>.iloc -o page.html"));
    let probe = "click(all('#show-assembly')[0]);
        return [all('img, h1 b').length, all('#source')[0].textContent.split('id=injected').length - 1];";
    assert_eq!(browse(&scratch, probe), serde_json::json!([0, 2]));
}

#[test]
fn a_long_program_shows_only_one_pass_at_a_time() {
    let scratch = Scratch::new();
    let step = |i| {
        format!(
            "loadI 0 => r2\nL{i}: multI r2, 4 => r3\naddI r3, {} => r3\nload r3 => r4\nadd r4, r5 => r5\nstore r5 => r3\naddI r2, 1 => r2\ncmp_LT r2, r1 => r6\ncbr r6 -> L{i}, E{i}\nE{i}: write r5\n",
            4 * i
        )
    };
    scratch.write("p.iloc", format!("read => r1\n{}", (0..200).map(step).collect::<String>()));
    succeed(&mut scratch.ilocc("explain p.iloc -o page.html"));
    let probe = "return Math.max(...all('#pipeline button').map((button) => (click(button), all('*').length)));";
    assert!(browse(&scratch, probe).as_u64().unwrap() < 150_000);
    assert!(scratch.read("page.html").len() < 10_000_000);
}

/// Defines `rows(selector)`, the text of the rows there, and `choose(menu, words)`.
const READING: &str = "
    const rows = (selector) => all(`${selector} > code`).map((code) => code.textContent);
    const choose = (id, words) => {
        const menu = all(id)[0];
        menu.selectedIndex = [...menu.options].findIndex((option) => option.text.includes(words));
        menu.dispatchEvent(new Event('change'));
    };";

fn without_spaces(rows: &serde_json::Value) -> Vec<String> {
    let rows = rows.as_array().unwrap().iter();
    rows.map(|row| row.as_str().unwrap().split_whitespace().collect()).collect()
}

fn rows_of(text: &str) -> Vec<String> {
    without_spaces(&text.lines().collect())
}

#[test]
fn the_stages_run_from_the_real_source_to_the_emitted_iloc() {
    let scratch = with_examples();
    let lab = "block.iloc --machine comp412-lab3 --registers 4";
    for (file, input) in [("hanoi.iloc -O3", "5"), (lab, ""), ("reverse.iloc", "abc")] {
        scratch.write("in", input);
        succeed(&mut scratch.ilocc(&format!("explain {file} -d in -o page.html")));
        let probe = "const stages = all('#pipeline button').map((button) => {
                click(button);
                return { title: all('#stage-title')[0].textContent, rows: rows('#procedures .row') };
            });
            return {
                asWritten: stages.filter((stage) => stage.title.includes('as written')),
                last: stages.at(-1),
                count: all('#pipeline button').at(-1).lastChild.textContent,
                lines: all('#procedures .row').map((row) => Number(row.dataset.line ?? 0)),
            };";
        let seen = browse(&scratch, &[READING, probe].concat());
        let source = scratch.read(file.split(' ').next().unwrap());
        assert_eq!(seen["asWritten"].as_array().unwrap().len(), 1);
        assert_eq!(without_spaces(&seen["asWritten"][0]["rows"]), rows_of(&source));

        let emitted = succeed(&mut scratch.ilocc(&format!("{file} --emit iloc")));
        assert!(seen["last"]["title"].as_str().unwrap().starts_with("final ILOC"));
        assert_eq!(without_spaces(&seen["last"]["rows"]), rows_of(&emitted));

        let commented = succeed(&mut scratch.ilocc(&format!("{file} --emit iloc -g")));
        let line_of = |row: &str| row.split(" line ").nth(1)?.split(':').next()?.parse().ok();
        let lines: Vec<u64> = commented.lines().filter_map(line_of).collect();
        let shown = seen["lines"].as_array().unwrap().iter().filter_map(|line| line.as_u64());
        assert_eq!(shown.filter(|&line| line > 0).collect::<Vec<_>>(), lines);

        scratch.write("final.iloc", emitted);
        let (_, _, stats) = outcome(&mut scratch.ilocc("sim final.iloc -d in --stats"), "");
        assert!(stats.contains(&format!(" {} ", seen["count"].as_str().unwrap())), "{stats}");
    }
}

#[test]
fn any_two_passes_go_side_by_side() {
    let scratch = with_examples();
    let flags = "primes.iloc --passes=sccp,peephole,rotate,dvn,dead,clean";
    succeed(&mut scratch.ilocc(&format!("explain {flags} -o page.html")));
    let probe = "const stage = (name) => all('#pipeline button').find((it) => it.textContent === name);
        const sides = () => {
            all('#comparison .gap').forEach(click);
            return ['odd', 'even'].map((side) => rows(`#comparison .pair > :nth-child(${side})`));
        };
        click(stage('sccp'));
        stage('clean').dispatchEvent(new MouseEvent('click', { shiftKey: true }));
        const seen = { isShown: !all('#compare')[0].hidden, address: location.hash, passes: sides() };
        const same = all('#comparison .pair > .row:nth-child(odd):not(.removed)');
        seen.isLevel = same.length > 3 && same.every((left) =>
            left.nextSibling.textContent === left.textContent && left.nextSibling.offsetTop === left.offsetTop);
        choose('#left', 'final ILOC');
        choose('#right', 'source');
        seen.files = sides();
        click(all('#as-graphs')[0]);
        seen.graphs = all('#comparison svg').length;
        return seen;";
    let seen = browse(&scratch, &[READING, probe].concat());
    assert!(seen["isShown"] == true && seen["isLevel"] == true, "{seen}");
    assert!(seen["address"] == "#2-7" && seen["graphs"] == 2, "{seen}");
    for (side, pass) in ["sccp", "clean"].into_iter().enumerate() {
        let command = format!("{flags} --emit iloc --print-after {pass}");
        let (_, _, printed) = outcome(&mut scratch.ilocc(&command), "");
        assert_eq!(without_spaces(&seen["passes"][side]), rows_of(printed.trim_end())[1..]);
    }
    let emitted = succeed(&mut scratch.ilocc(&format!("{flags} --emit iloc")));
    assert_eq!(without_spaces(&seen["files"][0]), rows_of(&emitted));
    assert_eq!(without_spaces(&seen["files"][1]), rows_of(&scratch.read("primes.iloc")));
}

#[test]
fn the_diff_keeps_the_most_that_it_can_in_order() {
    let scratch = with_examples();
    succeed(&mut scratch.ilocc("explain block.iloc -o page.html"));
    let probe = "return [['', 'ab'], ['abc', 'abc'], ['abcd', 'bcda'], ['xaabby', 'zbbaabw'], ['pabq', 'rbs']]
        .map(([left, right]) => align([...left], [...right]).map(([i, j]) => `${left[i]}${i}${j}`).join(' '));";
    let expected = ["", "a00 b11 c22", "b10 c21 d32", "a13 a24 b45", "b21"];
    assert_eq!(browse(&scratch, probe), serde_json::json!(expected));
}

#[test]
fn labels_and_comments_are_whole_and_large_enough_to_read() {
    let scratch = with_examples();
    let label = "the_next_row_of_the_whole_picture";
    let comment = format!("# {}", "a long remark, ".repeat(40));
    let source = scratch.read("mandelbrot.iloc").replace("next_row", label);
    scratch.write("p.iloc", source.replace("# rows to go", &comment));
    succeed(&mut scratch.ilocc("explain p.iloc -O3 -o page.html"));
    let probe = "const seen = { smallest: 100, isBoxed: true, labels: [] };
        const within = (inner, outer) => {
            const [a, b] = [inner.getBoundingClientRect(), outer.getBoundingClientRect()];
            return a.left >= b.left && a.right <= b.right;
        };
        for (const button of all('#pipeline > li > button')) {
            click(button);
            for (const span of all('#procedures tspan').filter((it) => it.textContent)) {
                const size = parseFloat(getComputedStyle(span).fontSize) * span.getScreenCTM().a;
                seen.smallest = Math.min(seen.smallest, size);
                seen.isBoxed &&= within(span, span.parentNode.previousElementSibling);
                seen.labels.push(span.textContent);
            }
        }
        click(all('#show-assembly')[0]);
        const comments = all('#source-again .comment');
        seen.comments = comments.map((comment) => comment.textContent);
        seen.areInView = comments.every((comment) => within(comment, comment.closest('section')));
        return seen;";
    let seen = browse(&scratch, probe);
    assert!(seen["smallest"].as_f64().unwrap() > 11.5, "{}", seen["smallest"]);
    assert!(seen["isBoxed"] == true && seen["areInView"] == true);
    let has = |list: &str, text: &str| seen[list].as_array().unwrap().contains(&text.into());
    assert!(has("labels", label) && has("labels", "line 47"));
    assert!(has("comments", comment.trim_end()) && !has("comments", "#@\""));
}

#[test]
fn a_terminal_is_shown_progress_while_the_program_runs() {
    let scratch = Scratch::new();
    scratch.write("endless.iloc", "L: br -> L");
    let mut command = shell(&scratch, "exec script -qec 'ilocc explain endless.iloc' /dev/null");
    let mut terminal = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(terminal.stdout.take().unwrap()).split(b'\r');
    let is_shown = lines.any(|line| text(&line.unwrap()).contains("s: running the program"));
    // Ctrl-C, since the run has far to go.
    _ = terminal.stdin.as_mut().unwrap().write_all(b"\x03");
    terminal.wait().unwrap();
    assert!(is_shown);
}

#[test]
fn a_fragment_has_its_passes_but_no_counts_or_assembly() {
    let scratch = Scratch::new();
    scratch.write("p.iloc", "add ra, rb => rx\nadd rb, ra => ry\nmult rx, ry => rz");
    let flags = "p.iloc --fragment --live-out=rz --passes=lvn";
    succeed(&mut scratch.ilocc(&format!("explain {flags} -o page.html")));
    let probe = "click(all('#pipeline button').at(-1));
        return [rows('#procedures .row'), all('#chart')[0].textContent, all('#show-assembly')[0].hidden];";
    let seen = browse(&scratch, &[READING, probe].concat());
    assert_eq!(without_spaces(&seen[0]), rows_of(&succeed(&mut scratch.ilocc(flags))));
    assert!(seen[1].as_str().unwrap().contains("cannot be run") && seen[2] == true, "{seen}");
}
