//! Every kind of counted loop at the ends of the integers, where random programs seldom land.

use ilocc::Target;

use crate::case::Case;
use crate::common::{on, with_passes};
use crate::compare::Subject;

const STARTS: [i32; 7] =
    [i32::MIN, i32::MIN + 1, i32::MIN + 20, 0, i32::MAX - 20, i32::MAX - 1, i32::MAX];
const DISTANCES: [i32; 7] = [-26, -20, -1, 0, 1, 20, 26];
const STEPS: [i32; 4] = [-3, -1, 1, 2];
const PASSES: [&str; 6] = [
    "exit-values",
    "lftr",
    "unroll",
    "version",
    "promote",
    "rotate,sccp,checks,exit-values,lftr,unroll",
];

/// The counter is r1, its bound r2. The rest gives each loop pass something to do.
fn counted_loop(start: &str, bound: &str, step: i32, relation: &str, tests_first: bool) -> String {
    let test = format!("cmp_{relation} r1, r2 => r3 \n cbr r3 -> body, done");
    let (top, bottom) = if tests_first { (&*test, "br -> top") } else { ("nop", &*test) };
    format!(
        "       {start} => r1
                {bound} => r2
        top:    {top}
        body:   addI r4, 4 => r4
                storeAI r4 => r4, 1024
                loadAI r0, 1100 => r5
                addI r5, 1 => r5
                storeAI r5 => r0, 1100
                addI r1, {step} => r1
                {bottom}
        done:   write r4
                output 1100"
    )
}

#[test]
fn counted_loops_keep_their_counts() {
    let mut checked = 0;
    let ends = STARTS.iter().flat_map(|&start| DISTANCES.map(|by| (start, start.wrapping_add(by))));
    for ((start, bound), step) in ends.flat_map(|ends| STEPS.map(|step| (ends, step))) {
        let relations = if step > 0 { ["LT", "LE", "NE"] } else { ["GT", "GE", "NE"] };
        for (relation, shape) in
            relations.into_iter().flat_map(|name| (0..6).map(move |n| (name, n)))
        {
            // Both ends are constants, or only the start is, or neither.
            let known = [start, bound].map(|end| format!("loadI {end}"));
            let (first, last, input) = match shape / 2 {
                0 => (&*known[0], &*known[1], String::new()),
                1 => (&*known[0], "read", bound.to_string()),
                _ => ("read", "read", format!("{start} {bound}")),
            };
            let source = counted_loop(first, last, step, relation, shape % 2 == 0);
            let case = Case::new(source.clone(), input.clone().into());
            // The others run for billions of trips.
            let Some(subject) = Subject::new(&case) else { continue };
            for passes in PASSES {
                let options = with_passes(&format!("sccp,{passes}"));
                let problem = subject.compare(&options).err();
                assert_eq!(problem, None, "{passes} on {input}\n{source}");
            }
            checked += 1;
        }
    }
    assert!(checked > 2000, "{checked}");
}

/// Only native code compares unsigned. These wrap at 0, and some cross the middle.
#[test]
fn unsigned_loops_keep_their_counts() {
    let mut checked = 0;
    for (step, relation) in STEPS.into_iter().flat_map(|step| {
        (if step > 0 { ["LT", "LE"] } else { ["GT", "GE"] }).map(|relation| (step, relation))
    }) {
        for (start, is_known) in
            [0, 1, 21, -21, -1, i32::MAX - 9].into_iter().flat_map(|s| [(s, true), (s, false)])
        {
            let mut loops = Vec::new();
            for (index, bound) in DISTANCES.map(|by| start.wrapping_add(by)).into_iter().enumerate()
            {
                // The first word of memory is 0, but only the run knows that.
                let [first, last] = [start, bound].map(|end| match is_known {
                    true => format!("loadI {end}"),
                    false => format!("load r0 => r9 \n addI r9, {end}"),
                });
                let source = counted_loop(&first, &last, step, relation, index % 2 == 0);
                let test = format!(
                    "xorI r1, {0} => r6 \n xorI r2, {0} => r7 \n cmp_{relation} r6, r7",
                    i32::MIN
                );
                let source = source.replace(&format!("cmp_{relation} r1, r2"), &test);
                let source = ["top", "body", "done"]
                    .iter()
                    .fold(source, |text, label| text.replace(label, &format!("{label}{index}")));
                let case = Case { max_operations: 1000, ..Case::new(source.clone(), Vec::new()) };
                loops.extend(Subject::new(&case).is_some().then_some(source));
            }
            let case = Case::new(loops.join("\n"), Vec::new());
            for passes in PASSES {
                let options = on(Target::X86_64, with_passes(&format!("sccp,peephole,{passes}")));
                let problem = Subject::new(&case).unwrap().compare(&options).err();
                assert_eq!(problem, None, "{passes}\n{}", case.text);
            }
            checked += loops.len();
        }
    }
    assert!(checked > 400, "{checked}");
}
