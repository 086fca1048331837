//! `ilocc analyze schedule`: each block's dependence graph, and how short a schedule can be.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::table::{heading, table};
use crate::course::{Schedule, schedules};
use crate::error::{Error, ErrorKind};
use crate::iloc::{Listing, Unit};
use crate::ir;
use crate::options::Options;
use crate::program::Program;
use crate::translate::{Emitting, emit_in_sequence};

/// A branch follows everything, and a store may follow hundreds of loads.
const MAX_EDGES: usize = 8;

/// `lifted` is the program after its passes, for the ILOC goal.
pub fn tables(program: &Program, lifted: &ir::Program, options: &Options) -> Result<String, Error> {
    let timing =
        lifted.machine.timing.as_ref().ok_or_else(|| program.has_no_machine("analyze schedule"))?;
    let emitting = Emitting { is_for_scheduler: true, ..program.emitting(options)? };
    let (listing, facts) = emit_in_sequence(lifted, &program.listing, emitting)
        .map_err(|problem| Error::new(ErrorKind::Invalid, problem))?;
    let mut text = format!("machine {}\n", timing.machine);
    for schedule in schedules(&listing.procedures[0], &facts, timing) {
        text += &block(&listing, &schedule, timing.machine.width);
    }
    Ok(text)
}

fn block(listing: &Listing, schedule: &Schedule, width: usize) -> String {
    let Schedule { operations, graph, cycles } = schedule;
    let procedure = &listing.procedures[0];
    let label = procedure.labels.binary_search_by_key(&operations.start, |label| label.at).ok();
    let operations = &procedure.operations[operations.clone()];
    let name = match label {
        Some(label) => listing.symbols[procedure.labels[label].name].clone(),
        None => format!("at line {}", operations[0].position.line),
    };
    let titles =
        ["node", "line", "operation", "latency", "priority", "cycle", "follows (by cycles)"];
    let mut rows = heading(&titles);
    for (index, (operation, node)) in operations.iter().zip(&graph.nodes).enumerate() {
        let mut delays = BTreeMap::new();
        for edge in &node.before {
            let delay: &mut u32 = delays.entry(edge.node).or_default();
            *delay = edge.delay.max(*delay);
        }
        let latest = delays.iter().skip(delays.len().saturating_sub(MAX_EDGES));
        let mut edges = latest.map(|(from, delay)| format!("{} ({delay})", from + 1)).collect_vec();
        if delays.len() > MAX_EDGES {
            edges.insert(0, "...".to_owned());
        }
        rows.push(vec![
            (index + 1).to_string(),
            operation.position.line.to_string(),
            listing.show(operation),
            node.latency.to_string(),
            node.priority.to_string(),
            (cycles[index] + 1).to_string(),
            edges.join(", "),
        ]);
    }
    let path = graph.critical_path();
    let (length, bound) = (graph.nodes[path[0]].priority, graph.lower_bound(width));
    let busiest = Unit::ALL
        .into_iter()
        .find(|&unit| graph.queue_bound(|it| it.unit == Some(unit as usize), 1) == bound);
    let reason = match busiest {
        _ if bound == length => "the critical path".to_owned(),
        Some(unit) => format!("one {} a cycle", unit.user()),
        None => format!("{} a cycle", if width == 1 { "one operation" } else { "two operations" }),
    };
    let path: Vec<String> = path.iter().map(|index| (index + 1).to_string()).collect();
    format!(
        "\nblock {name}\n{}critical path: {length} cycles, through nodes {}\n\
         lower bound: {bound} cycles, from {reason}\nschedule: {} cycles\n",
        table(&rows, false),
        path.join(", "),
        graph.length_of(cycles)
    )
}
