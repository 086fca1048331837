//! A function's control-flow graph as a picture, laid out by `layout-rs`.

use std::collections::BTreeMap;

use layout::backends::svg::SVGWriter;
use layout::core::base::Orientation;
use layout::core::color::Color;
use layout::core::geometry::{Point, Position};
use layout::core::style::StyleAttr;
use layout::std_shapes::shapes::{Arrow, Element, ShapeKind};
use layout::topo::layout::VisualGraph;

use crate::error::attempt;
use crate::ir::{Block, Function};

/// The layout takes much more than linear time, and a larger picture helps no one.
const MAX_BLOCKS: usize = 120;
const MAX_EDGES: usize = 200;
const FONT_SIZE: usize = 13;
/// The width of a character in the page's fixed font, at that size.
const CHARACTER_WIDTH: f64 = 8.0;
const MAX_NAME: usize = 48;
/// The room between blocks. The library's own is 60 each way, which leaves none for the code.
const GAP: Point = Point { x: 18.0, y: 40.0 };
/// From a block that never ran to the hottest, as RGBA.
const HEAT: [u32; 6] =
    [0xFFFF_FFFF, 0xFFF6_E0FF, 0xFFE6_B3FF, 0xFFD6_9CFF, 0xFFC2_8AFF, 0xFFAB_80FF];

/// All that the picture shows, so that equal graphs are drawn once.
#[derive(PartialEq, Eq, Hash)]
pub struct Shape {
    /// Each block's caption and heat.
    blocks: Vec<(String, usize)>,
    edges: Vec<(usize, usize)>,
}

impl Shape {
    /// `heat` says how often each source line ran.
    pub fn of(f: &Function, heat: &BTreeMap<u32, u64>) -> Self {
        let cfg = f.cfg();
        let hottest = (heat.values().max().copied().unwrap_or(0) as f64).ln_1p().max(1.0);
        let blocks = cfg.rpo.iter().map(|&block| {
            // Hoisted code keeps its hot line, so go by the coolest line in the block.
            let lines = f[block].insts.iter().map(|inst| inst.line).chain([f[block].exit.line]);
            let runs = lines.filter_map(|line| heat.get(&line)).min().copied().unwrap_or(0);
            let shade = ((runs as f64).ln_1p() / hottest * (HEAT.len() - 1) as f64).ceil() as usize;
            (caption(f, block), shade.min(HEAT.len() - 1))
        });
        let edges =
            cfg.rpo.iter().flat_map(|&from| f[from].exit.targets().map(move |to| (from, to)));
        Self {
            blocks: blocks.collect(),
            edges: edges
                .map(|(from, to)| (cfg.rank(from) as usize, cfg.rank(to) as usize))
                .collect(),
        }
    }

    pub fn to_svg(&self) -> Option<String> {
        if self.blocks.len() > MAX_BLOCKS || self.edges.len() > MAX_EDGES {
            return None;
        }
        let mut graph = VisualGraph::new(Orientation::TopToBottom);
        let ink = Color::new(0x4455_66FF);
        let mut nodes = Vec::new();
        for (caption, shade) in &self.blocks {
            let style = StyleAttr::new(ink, 1, Some(Color::new(HEAT[*shade])), 4, FONT_SIZE);
            let (shape, size) = (ShapeKind::new_box(caption), size_of_box(caption));
            let pos = Position::new(Point::zero(), size, Point::zero(), GAP);
            let element = Element::create(shape, style, Orientation::LeftToRight, size);
            nodes.push(graph.add_node(Element { pos, ..element }));
        }
        for &(from, to) in &self.edges {
            let look = StyleAttr::new(ink, 1, None, 0, FONT_SIZE);
            graph.add_edge(Arrow { look, ..Arrow::default() }, nodes[from], nodes[to]);
        }
        let drawn = attempt("drawing", "", || {
            let mut svg = SVGWriter::new();
            graph.do_it(false, false, false, &mut svg);
            Ok(svg.finalize())
        });
        // Inside a page, a picture needs no XML declaration and no namespace. The page has the
        // arrowheads, since one that is defined in a hidden picture shows in none.
        let svg = drawn.ok()?.replace(" xmlns=\"http://www.w3.org/2000/svg\"", "");
        let (opening, rest) = svg[svg.find("<svg")?..].split_once("<defs>")?;
        Some([opening, rest.split_once("</defs>")?.1].concat())
    }
}

/// A block's name. A mere number says little, so it has the block's source line below it.
fn caption(f: &Function, block: Block) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "._$()".contains(c);
    let mut name = f.block_name(block).replace(|c| !is_plain(c), "_");
    name.truncate(MAX_NAME);
    match f[block].line() {
        line if line > 0 && f[block].label.is_none() && block != f.entry() => {
            format!("{name}\nline {line}")
        }
        _ => name,
    }
}

fn size_of_box(caption: &str) -> Point {
    let columns = caption.lines().map(str::len).max().unwrap_or(0);
    let rows = caption.lines().count();
    Point::new(18.0 + CHARACTER_WIDTH * columns as f64, (11 + FONT_SIZE * rows) as f64)
}
