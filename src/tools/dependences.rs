//! `ilocc analyze dependences`: for each nest, which references meet, and on which trips.

use itertools::Itertools;

use super::table::{heading, table};
use crate::analysis::{
    Condition, Dependence, Distance, Linear, Loop, Loops, Meeting, Nest, Reference, Values,
};
use crate::ir::{Block, Function, Machine};

/// `name` and `sum` give the text of a block and of a linear form.
pub fn tables(
    f: &Function,
    machine: &Machine,
    name: impl Fn(Block) -> String,
    sum: impl Fn(&Linear) -> String,
) -> String {
    let (loops, values) = (Loops::new(f), Values::new(f, machine));
    let (mut text, mut shown) = (String::new(), Vec::<Loop>::new());
    for header in f.blocks().filter(|&block| loops.is_header(block)) {
        let id = loops.innermost(header).expect("a header is in its loop");
        if loops.around(header).any(|around| shown.contains(&around)) {
            continue;
        }
        match Nest::new(f, &values, &loops, id) {
            Err(reason) => text += &format!("loop {} is no nest: {reason}\n", name(header)),
            Ok(nest) => {
                let headers: Vec<String> =
                    nest.levels.iter().map(|level| name(level.cycle.header)).collect();
                let mut rows = heading(&["from", "to", "kind", "distance", "provided that"]);
                rows.extend(nest.dependences().iter().filter_map(|it| row(it, &sum)));
                let body = if rows.len() > 1 {
                    table(&rows, false)
                } else {
                    "no dependences\n".to_owned()
                };
                text += &format!("nest of {}\n{body}\n", headers.join(", "));
                shown.push(id);
            }
        }
    }
    if text.is_empty() { "no loops\n".to_owned() } else { text }
}

fn row(dependence: &Dependence, sum: impl Fn(&Linear) -> String) -> Option<Vec<String>> {
    let (mut from, mut to) = (dependence.first, dependence.second);
    let is_zero = |distance: &&Distance| **distance == Distance::Exactly(0);
    let distance = match &dependence.meeting {
        Meeting::At(distances)
            if !std::ptr::eq(from, to) || !distances.iter().all(|it| is_zero(&it)) =>
        {
            // The source is whichever runs first.
            let leading = distances.iter().find(|it| !is_zero(it));
            let sign = if matches!(leading, Some(Distance::Exactly(..0))) { -1 } else { 1 };
            if sign < 0 {
                (from, to) = (to, from);
            }
            let text = |distance: &Distance| match distance {
                Distance::Exactly(trips) => (sign * trips).to_string(),
                Distance::Any => "*".to_owned(),
            };
            format!("({})", distances.iter().map(text).collect::<Vec<_>>().join(", "))
        }
        Meeting::Shifted { gap, step } => format!("({}) / {step}", sum(gap)),
        Meeting::Unknown => "unknown".to_owned(),
        _ if dependence.conditions.is_empty() => return None,
        _ => "none".to_owned(),
    };
    let kind = match (from.writes, to.writes) {
        (true, true) => "output",
        (true, false) => "flow",
        _ => "anti",
    };
    let provisos = dependence.conditions.iter().map(proviso).dedup().join("; ");
    let named = |reference: &Reference| format!("{}, line {}", reference.kind(), reference.line);
    Some(vec![named(from), named(to), kind.to_owned(), distance, provisos])
}

fn proviso(condition: &Condition) -> &'static str {
    match condition {
        Condition::FitsIn(..) => "no row runs into the next",
        _ => "their ranges are apart",
    }
}
