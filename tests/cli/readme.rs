//! Every `console` block of the manual: a `$` line is run, and the lines below it are its output.
//! A line that is only `...` ends the comparison.

use crate::*;

#[test]
fn the_manual_s_commands_do_what_it_shows() {
    let mut commands = 0;
    for page in [files("", "md"), files("docs", "md")].concat() {
        let scratch = Scratch::new();
        std::os::unix::fs::symlink(format!("{ROOT}/examples"), scratch.path("examples")).unwrap();
        let page = std::fs::read_to_string(page).unwrap();
        let blocks = page.split("```console").skip(1).map(|rest| rest.split("```").next().unwrap());
        for transcript in blocks.flat_map(|block| block.split("\n$ ").skip(1)) {
            let (command, shown) = transcript.split_once('\n').unwrap_or((transcript, ""));
            let output = succeed(&mut shell(&scratch, &format!("({command}) 2>&1")));
            match shown.split_once("...") {
                Some((start, _)) => assert!(output.starts_with(start), "{command}\n{output}"),
                None => assert_eq!(output.trim_end(), shown.trim_end(), "{command}"),
            }
            commands += 1;
        }
    }
    assert!(commands >= 5);
}
