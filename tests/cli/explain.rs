//! The `explain` page, in headless Chromium.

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
    serde_json::from_str(dom.split("@@").nth(1).unwrap()).expect("the page's script failed")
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
