//! The control-flow graphs, in Graphviz's language.

use std::fmt::Write;

use super::{Printer, Program};

impl Program {
    pub fn to_dot(&self) -> String {
        let escaped = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"");
        let mut dot = "digraph program {\n  node [shape=box, fontname=monospace];\n".to_owned();
        for (id, f) in self.live_functions() {
            let printer = Printer { program: self, f };
            _ = writeln!(
                dot,
                "  subgraph cluster_{id} {{\n    label=\"{}\";",
                escaped(&printer.heading())
            );
            for block in f.blocks().filter(|&block| f.cfg().reaches(block)) {
                let lines: String = printer
                    .block_lines(block)
                    .iter()
                    .map(|(text, _)| format!("  {}\\l", escaped(text)))
                    .collect();
                _ = writeln!(
                    dot,
                    "    {id}_{block} [label=\"{}:\\l{lines}\"];",
                    escaped(&f.block_name(block))
                );
                let is_two_way =
                    f[block].exit.condition(1).is_some() && f[block].exit.edges.len() == 2;
                for (index, to) in f[block].exit.targets().enumerate() {
                    let label =
                        if is_two_way { [" [label=yes]", " [label=no]"][index] } else { "" };
                    _ = writeln!(dot, "    {id}_{block} -> {id}_{to}{label};");
                }
            }
            dot += "  }\n";
        }
        dot + "}\n"
    }
}
