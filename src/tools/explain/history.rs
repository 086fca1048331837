//! The program at every stage, from its source to the final ILOC.
//!
//! A stage is whole, so that the page can compare any two. Most of one is the same as the last,
//! so rows, pieces and graphs are each kept once, and go by their numbers.

use std::collections::BTreeMap;
use std::hash::Hash;

use rustc_hash::FxHashMap;
use serde_json::{Value as Json, json};

use super::graph::Shape;
use crate::iloc::Lines;
use crate::ir::{self, Function, Printer};
use crate::pipeline::Remark;
use crate::program::Program;

/// How much of a source line is shown, in characters.
const MAX_WIDTH: usize = 2000;

/// What made a stage.
pub struct Step<'a> {
    pub name: &'a str,
    pub summary: &'a str,
    pub remarks: &'a [Remark],
}

pub struct History<'a> {
    /// How often each source line ran.
    heat: &'a BTreeMap<u32, u64>,
    rows: Table<(String, u32)>,
    pieces: Table<Piece>,
    graphs: Table<Shape>,
    /// One for each graph, unless it is too large to draw.
    pictures: Vec<Option<String>>,
    stages: Vec<Json>,
    /// The pieces of the latest stage, and its count.
    latest: Vec<usize>,
    count: Option<u64>,
}

/// A procedure of the IR, or a whole file of ILOC, which has no name.
#[derive(PartialEq, Eq, Hash)]
struct Piece {
    name: String,
    rows: Vec<usize>,
    /// Each with its procedure's name.
    graphs: Vec<(String, usize)>,
}

impl<'a> History<'a> {
    pub fn new(heat: &'a BTreeMap<u32, u64>) -> Self {
        Self {
            heat,
            rows: Table::default(),
            pieces: Table::default(),
            graphs: Table::default(),
            pictures: Vec::new(),
            stages: Vec::new(),
            latest: Vec::new(),
            count: None,
        }
    }

    /// `lifted` gives the graphs.
    pub fn add_source(&mut self, program: &Program, lifted: ir::Program, count: Option<u64>) {
        let mut lines = Lines::new();
        for number in 1..=program.source.line_count() {
            let text = String::from_utf8_lossy(program.source.line(number));
            lines.push((text.chars().take(MAX_WIDTH).collect(), number));
        }
        self.count = count;
        let step = Step { name: "source", summary: "the program as written", remarks: &[] };
        self.add_file(step, lines, Some(lifted));
    }

    /// `count` runs the program, which is worth doing only if it has changed.
    pub fn add_ir(
        &mut self,
        step: Step,
        program: &ir::Program,
        count: impl FnOnce(&ir::Program) -> Option<u64>,
    ) {
        let mut pieces = Vec::new();
        for (_, f) in program.live_functions() {
            pieces.push(self.piece(&f.name, Printer { program, f }.lines(), &[f]));
        }
        if pieces != self.latest {
            self.count = count(program);
        }
        self.push(step, pieces);
    }

    /// It has the last pass's count, since that was taken from this very code.
    pub fn add_final(&mut self, lines: Lines, lifted: Option<ir::Program>) {
        let step = Step { name: "final ILOC", summary: "what --emit iloc writes", remarks: &[] };
        self.add_file(step, lines, lifted);
    }

    fn add_file(&mut self, step: Step, lines: Lines, lifted: Option<ir::Program>) {
        let functions: Vec<&Function> =
            lifted.iter().flat_map(|program| program.live_functions()).map(|(_, f)| f).collect();
        let piece = self.piece("", lines, &functions);
        self.push(step, vec![piece]);
    }

    fn piece(&mut self, name: &str, lines: Lines, functions: &[&Function]) -> usize {
        let rows = lines.into_iter().map(|row| self.rows.number(row)).collect();
        let mut graphs = Vec::new();
        for f in functions {
            let shape = Shape::of(f, self.heat);
            if !self.graphs.0.contains_key(&shape) {
                self.pictures.push(shape.to_svg());
            }
            graphs.push((f.name.clone(), self.graphs.number(shape)));
        }
        self.pieces.number(Piece { name: name.to_owned(), rows, graphs })
    }

    fn push(&mut self, step: Step, pieces: Vec<usize>) {
        let remarks: Vec<Json> =
            step.remarks.iter().map(|it| json!([it.line, it.applied, it.message])).collect();
        self.stages.push(json!({
            "pass": step.name,
            "summary": step.summary,
            "operations": self.count,
            "remarks": remarks,
            "pieces": pieces,
        }));
        self.latest = pieces;
    }

    pub fn into_json(self) -> Json {
        let piece = |it: Piece| json!({ "name": it.name, "rows": it.rows, "graphs": it.graphs });
        json!({
            "stages": self.stages,
            "pieces": self.pieces.into_items().map(piece).collect::<Vec<_>>(),
            "rows": self.rows.into_items().collect::<Vec<_>>(),
            "graphs": self.pictures,
        })
    }
}

/// Numbers distinct items, in the order that they come.
struct Table<T>(FxHashMap<T, usize>);

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self(FxHashMap::default())
    }
}

impl<T: Eq + Hash> Table<T> {
    fn number(&mut self, item: T) -> usize {
        let next = self.0.len();
        *self.0.entry(item).or_insert(next)
    }

    fn into_items(self) -> impl Iterator<Item = T> {
        let mut items: Vec<(T, usize)> = self.0.into_iter().collect();
        items.sort_unstable_by_key(|&(_, number)| number);
        items.into_iter().map(|(item, _)| item)
    }
}
