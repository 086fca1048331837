//! Loops that fill and copy blocks: of lengths round about where a block operation takes over, at
//! every alignment, and overlapping in either direction. And loops that gather from a table.

use ilocc::Dialect;

use super::nests::Element;
use super::writer::{RELATIONS, Writer};

const START: i32 = 28_000;
const LONGEST: i32 = 2160;

impl Writer {
    /// Goes through a list of indices, up or down, and hashes the cells that they name.
    pub fn gather_loop(&mut self) {
        let (list, table) = (self.maybe_hidden(START), self.maybe_hidden(START + 256));
        let (length, is_down) = (self.rng.i32(1..40), self.rng.bool());
        let (first, end, step) =
            if is_down { (4 * length - 4, -4, -4) } else { (0, 4 * length, 4) };
        let (end, hash) = (self.hidden(end), self.variable());
        for is_writing in [true, false] {
            let (at, top) = (self.constant(first), self.new_label());
            self.place(&top);
            if is_writing {
                let index = self.with_constant("div", at, 3);
                self.line(&format!(
                    "storeAO ${index} => ${list}, ${at}\nstoreAO ${hash} => ${table}, ${at}"
                ));
            } else {
                let index = self.op(&format!("loadAO ${list}, ${at}"));
                let offset = self.with_constant("mult", index, 4);
                let cell = self.op(&format!("loadAO ${table}, ${offset}"));
                self.line(&format!(
                    "mult ${hash}, ${hash} => ${hash}\nadd ${hash}, ${cell} => ${hash}"
                ));
                let (relation, skip) = (self.pick(&RELATIONS), self.new_label());
                self.jump_on(relation, cell, index, true, &skip);
                self.observe(index);
                self.place(&skip);
            }
            self.line(&format!("addI ${at}, {step} => ${at}"));
            self.jump_on("NE", at, end, true, &top);
        }
    }

    pub fn block_loop(&mut self) {
        let element = self.pick(&[Element::Word, Element::Byte]);
        let (width, prefix) = (element.bytes(), if element == Element::Byte { "c" } else { "" });
        let area = START - 16..START + 2 * LONGEST + 32;
        self.fill_arrays(element, area.clone());

        let cells = self.pick(&[1, 80, 90, 150, 2048 / width, 2100 / width]) + self.rng.i32(-1..8);
        let (cells, is_down) = (cells.max(1), self.one_in(3));
        let may_misalign = width == 1 || self.dialect != Dialect::Book && self.one_in(4);
        let grain = if may_misalign { 1 } else { 4 };
        let lower = START + grain * self.rng.i32(0..8);
        let just_clear = cells * width;
        let distance =
            self.pick(&[LONGEST, LONGEST, LONGEST + grain, just_clear, just_clear - width, 8]);
        let mut starts = [lower, lower + distance];
        self.rng.shuffle(&mut starts);
        let [to, from] = starts.map(|start| self.maybe_hidden(start));

        let (first, end, step) = if is_down { (cells - 1, -1, -1) } else { (0, cells, 1) };
        let relation = self.pick(&["NE", if is_down { "GT" } else { "LT" }]);
        let (index, end, top) =
            (self.maybe_hidden(first), self.maybe_hidden(end), self.new_label());
        let mut value = self.leaf();
        self.place(&top);
        let offset = self.with_constant("mult", index, width);
        if self.rng.bool() {
            value = self.op(&format!("{prefix}loadAO ${from}, ${offset}"));
        }
        self.line(&format!("{prefix}storeAO ${value} => ${to}, ${offset}"));
        self.line(&format!("addI ${index}, {step} => ${index}"));
        self.jump_on(relation, index, end, true, &top);
        let left = self.pick(&[index, offset, value]);
        self.observe(left);
        self.print_arrays(element, area);
    }
}
