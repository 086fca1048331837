//! The control-flow graphs, in Graphviz's language.

use std::fmt::Write;

use super::{Printer, Program};

impl Program {
    pub fn to_dot(&self) -> String {
        let escaped = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"");
        let mut dot = "digraph program {\n  node [shape=box, fontname=monospace];\n".to_owned();
        for (id, f) in self.live_functions() {
            let printer = Printer { program: self, f };
            let heading = escaped(&printer.heading());
            _ = writeln!(dot, "  subgraph cluster_{id} {{\n    label=\"{heading}\";");
            for block in f.blocks().filter(|&block| f.cfg().reaches(block)) {
                let line = |(text, _): &(String, u32)| format!("  {}\\l", escaped(text));
                let lines: String = printer.block_lines(block).iter().map(line).collect();
                let name = escaped(&f.block_name(block));
                _ = writeln!(dot, "    {id}_{block} [label=\"{name}:\\l{lines}\"];");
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
