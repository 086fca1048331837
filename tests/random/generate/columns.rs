//! Walks down the columns of a table whose rows would crowd the cache, as a transposition does.

use super::nests::Element;
use super::writer::{Reg, Writer};

const START: i32 = 36_000;
const ROW: i32 = 512;
const MOST_ROWS: i32 = 20;
/// Only the start of each row is used.
const MOST_COLUMNS: i32 = 6;

impl Writer {
    pub fn transposition(&mut self) {
        let (rows, columns) = (self.rng.i32(1..MOST_ROWS), self.rng.i32(1..MOST_COLUMNS));
        let flat = START - 4 * MOST_ROWS * MOST_COLUMNS - ROW;
        self.fill_arrays(Element::Word, flat..START - ROW);
        let (rows, columns, total) =
            (self.hidden(rows), self.maybe_hidden(columns), self.variable());
        for is_last in [false, true] {
            // Where both tables are walked the same way, exchanging the loops is better than tiles.
            let (down, across) =
                self.pick(&[(4, 4 * MOST_ROWS), (4, 4 * MOST_ROWS), (4 * MOST_COLUMNS, 4)]);
            self.count_to(columns, |writer, column| {
                writer.count_to(rows, |writer, row| {
                    let cell = writer.op_sum([(row, ROW), (column, 4)]);
                    let place = writer.op_sum([(row, down), (column, across)]);
                    // A neighbour in the table makes a dependence, which may or may not allow tiles.
                    let neighbour =
                        writer.pick(&[0, 0, 4, -4, ROW, -ROW, ROW - 4, 4 - ROW, ROW + 4]);
                    let old = writer.op(&format!("loadAI ${cell}, {}", START + neighbour));
                    let given = writer.op(&format!("loadAI ${place}, {flat}"));
                    let tripled = writer.with_constant("mult", old, 3);
                    let new = writer.op(&format!("add ${tripled}, ${given}"));
                    writer.line(&match is_last {
                        true => format!("storeAI ${new} => ${place}, {flat}"),
                        false => format!("storeAI ${new} => ${cell}, {START}"),
                    });
                    if writer.rng.bool() {
                        writer.line(&format!("add ${total}, ${new} => ${total}"));
                    }
                });
            });
        }
        self.print_arrays(Element::Word, flat..START - ROW);
    }

    fn count_to(&mut self, end: Reg, body: impl FnOnce(&mut Self, Reg)) {
        let (counter, top) = (self.constant(0), self.new_label());
        self.place(&top);
        body(self, counter);
        self.line(&format!("addI ${counter}, 1 => ${counter}"));
        self.jump_on("LT", counter, end, true, &top);
    }

    fn op_sum(&mut self, terms: [(Reg, i32); 2]) -> Reg {
        let [a, b] = terms.map(|(reg, factor)| self.with_constant("mult", reg, factor));
        self.op(&format!("add ${a}, ${b}"))
    }
}
