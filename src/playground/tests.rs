//! The requests, without a browser.

use serde_json::{Value as Json, json};

use super::answer;

const DOUBLE: &str = "read => r1\nloadI 2 => r2\nmult r1, r2 => r3\nwrite r3";

/// The reply, and the program's output.
fn ask(request: Json) -> (Json, String) {
    let mut output = Vec::new();
    let reply = answer(request.to_string().as_bytes(), &mut output, &mut |_| {});
    (serde_json::from_str(&reply).unwrap(), String::from_utf8(output).unwrap())
}

#[test]
fn all_that_the_catalog_offers_can_be_chosen() {
    let catalog = ask(json!({ "action": "catalog" })).0["result"].take();
    let fields = [
        ("levels", "level"),
        ("passes", "passes"),
        ("machines", "machine"),
        ("dialects", "dialect"),
        ("analyses", "analysis"),
    ];
    for (list, field) in fields {
        let entries = catalog[list].as_array().unwrap();
        assert!(entries.len() >= 5, "{list}");
        for entry in entries {
            let mut request = json!({ "action": "analyze", "analysis": "dom", "optimized": true, "source": "nop" });
            request[field] = entry.get("name").unwrap_or(entry).clone();
            if request["dialect"] == "framed" {
                request["source"] = ".text\n.frame main, 0\nret".into();
            }
            let (reply, _) = ask(request);
            assert!(reply["result"].is_string(), "{entry}: {reply}");
        }
    }
}

#[test]
fn errors_warnings_and_faults_have_their_places() {
    let problems = |action, source| {
        let (mut reply, _) = ask(json!({ "action": action, "source": source }));
        reply.get_mut("problems").map(Json::take).unwrap_or(reply["result"]["problems"].take())
    };
    let found = problems("check", "nop\n  loadA0 r1, r2 => r3");
    assert_eq!([&found[0]["line"], &found[0]["column"]], [2, 3]);
    assert_eq!([&found[0]["severity"], &found[0]["help"]], ["error", "did you mean `loadAO`?"]);
    assert_eq!(problems("check", "write r1")[0]["severity"], "warning");
    assert_eq!(problems("check", DOUBLE), json!([]));
    assert_eq!(problems("run", "loadI 0 => r1\n\ndiv r1, r1 => r2")[0]["line"], 3);
}

#[test]
fn a_run_gives_counts_and_a_digest_of_its_output() {
    let run = |input, optimized| {
        ask(json!({ "action": "run", "source": DOUBLE, "input": input, "optimized": optimized }))
    };
    let ((plain, output), (optimized, _)) = (run("21", false), run("21", true));
    assert_eq!(output, "42\n");
    assert_eq!([&plain["result"]["operations"], &optimized["result"]["operations"]], [4, 3]);
    assert_eq!(plain["result"]["digest"], optimized["result"]["digest"]);
    assert_ne!(plain["result"]["digest"], run("22", false).0["result"]["digest"]);
}

#[test]
fn memory_is_set_as_the_request_says_or_else_as_the_file_does() {
    let source = "//SIM INPUT: -i 1024 1 2\noutput 1024\noutput 1028";
    let run = |preloads| ask(json!({ "action": "run", "source": source, "preloads": preloads })).1;
    assert_eq!(run("-i 1024 7 -1 -c 1027 A"), "65\n-1\n");
    assert_eq!(run(" "), "1\n2\n");
}

#[test]
fn each_row_of_code_has_its_source_line() {
    for (action, target) in [("iloc", ""), ("assembly", "riscv64"), ("assembly", "x86_64")] {
        let (reply, _) = ask(json!({ "action": action, "target": target, "source": DOUBLE }));
        let rows = reply["result"]["rows"].as_array().unwrap();
        let line_of = |word| &rows.iter().find(|row| row[0].to_string().contains(word)).unwrap()[1];
        assert_eq!([line_of("read"), line_of("write")], [1, 4], "{reply}");
    }
}

#[test]
fn a_bad_setting_is_named() {
    let cases = [
        ("action", "fly", "there is no action `fly`"),
        ("level", "9", "there is no level `9`"),
        ("passes", "dvn, sccpp", "did you mean `sccp`?"),
        ("machine", "vax", "there is no machine `vax`"),
        ("registers", "many", "`many` is not a number of registers"),
        ("registers", "2", "at least 3"),
        ("preloads", "1024 5", "-i ADDRESS WORD"),
        ("preloads", "-i 1024", "-i ADDRESS WORD"),
        ("preloads", "-i 1024 x", "`x`"),
    ];
    for (field, value, words) in cases {
        let mut request = json!({ "action": "check", "source": DOUBLE });
        request[field] = value.into();
        let (reply, _) = ask(request);
        assert!(reply["error"].as_str().is_some_and(|error| error.contains(words)), "{reply}");
    }
}

#[test]
fn a_fragment_keeps_what_is_live_out() {
    let kept = |live_out| {
        let source = "add ra, rb => rx\nsub ra, rb => ry";
        let request = json!({
            "action": "iloc", "source": source, "passes": "dead", "fragment": "on", "liveOut": live_out,
        });
        let text = ask(request).0["result"]["text"].take();
        ["rx", "ry"].map(|name| text.as_str().unwrap().contains(name))
    };
    assert_eq!([kept(""), kept("ry"), kept("none")], [[true, true], [false, true], [false, false]]);
}
