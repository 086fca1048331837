//! A function's control-flow graph as a picture, laid out by `layout-rs`.

use std::collections::BTreeMap;

use layout::backends::svg::SVGWriter;
use layout::core::base::Orientation;
use layout::core::color::Color;
use layout::core::geometry::Point;
use layout::core::style::StyleAttr;
use layout::std_shapes::shapes::{Arrow, Element, ShapeKind};
use layout::topo::layout::VisualGraph;

use crate::error::attempt;
use crate::ir::Function;

/// The layout takes much more than linear time, and a larger picture helps no one.
const MAX_BLOCKS: usize = 120;
const MAX_EDGES: usize = 200;
const FONT_SIZE: usize = 13;
/// From a block that never ran to the hottest, as RGBA.
const HEAT: [u32; 6] =
    [0xFFFF_FFFF, 0xFFF6_E0FF, 0xFFE6_B3FF, 0xFFCC_8AFF, 0xFFA9_6BFF, 0xFA80_5AFF];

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
            let name = f
                .block_name(block)
                .replace(|c: char| !c.is_ascii_alphanumeric() && !"._()".contains(c), "_");
            (name.chars().take(24).collect(), shade.min(HEAT.len() - 1))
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
        let node = |(name, shade): &(String, usize)| {
            let style = StyleAttr::new(ink, 1, Some(Color::new(HEAT[*shade])), 4, FONT_SIZE);
            graph.add_node(Element::create(
                ShapeKind::new_box(name),
                style,
                Orientation::LeftToRight,
                Point::new(24.0 + 8.0 * name.len() as f64, 24.0),
            ))
        };
        let nodes: Vec<_> = self.blocks.iter().map(node).collect();
        for &(from, to) in &self.edges {
            graph.add_edge(
                Arrow { look: StyleAttr::new(ink, 1, None, 0, FONT_SIZE), ..Arrow::default() },
                nodes[from],
                nodes[to],
            );
        }
        let drawn = attempt("drawing", "", || {
            let mut svg = SVGWriter::new();
            graph.do_it(false, false, false, &mut svg);
            Ok(svg.finalize())
        });
        // Inside a page, the picture needs no XML declaration and no namespace.
        let svg = drawn.ok()?.replace(" xmlns=\"http://www.w3.org/2000/svg\"", "");
        Some(svg[svg.find("<svg")?..].to_owned())
    }
}
