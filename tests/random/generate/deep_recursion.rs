//! A recursion a million calls deep, with a rare path on which some pass would like to keep
//! hundreds of values live at once. In most, the source reuses a few registers for them.

use std::ops::Range;

use super::writer::Writer;

const DEPTH: i32 = 1_000_000;
const VALUES: i32 = 300;

impl Writer {
    pub fn deep_recursion(&mut self, kind: u64) {
        self.line(
            ".frame walk, 0, $4
            andI $4, 262143 => $5 \n cbrne $5 -> rare
            subI $4, 1 => $5 \n icall walk, $5 => $6
            done: multI $6, 3 => $6 \n xor $6, $4 => $6 \n iret $6
            rare: loadI 4096 => $7 \n load $7 => $7 \n andI $7, 1020 => $7 \n cbrne $4 -> done",
        );
        let recurse = "subI $4, 1 => $5 \n icall walk, $5 => $9 \n add $6, $9 => $6";
        match kind % 6 {
            // `inline` would bring in a callee that holds them all.
            0 => self.line(&format!("call reverse, $7 \n {recurse}")),
            // `forward` and `slots` would carry loads across the call, and `dvn` products.
            1 | 2 => {
                let template = ["loadAI $7, N => $8", "multI $7, N => $8"][kind as usize % 2];
                self.use_values(template);
                self.line(recurse);
                self.use_values(template);
            }
            // `licm` would hoist them out of a loop.
            3 => {
                self.line("andI $7, 12 => $10 \n again: nop");
                self.use_values("xorI $7, N => $8");
                self.line("subI $10, 1 => $10 \n cbr_GT $10, $11 -> again");
                self.line(recurse);
            }
            // Values that outlive cold blocks seem, in the order of the layout, to be live at once.
            4 => {
                for phase in 0..8 {
                    let cold =
                        format!("cbr_NE $7, $0 -> warm{phase} \n iwrite $7 \n warm{phase}: nop");
                    self.hold_values(100 + 40 * phase..140 + 40 * phase, &cold);
                }
                self.line(recurse);
            }
            // The source itself holds more across the call than a gigabyte of stack has room for.
            _ => self.hold_values(100..260, recurse),
        }
        self.line("jumpI -> done \n .frame reverse, 0, $4");
        let count = self.rng.i32(150..240);
        for index in 0..count {
            self.line(&format!("loadAI $4, {} => ${}", 4 * index, 10 + index));
        }
        for index in 0..count {
            self.line(&format!("storeAI ${} => $4, {}", 10 + index, 4 * (count - 1 - index)));
        }
        self.line(
            "ret \n .frame main, 0 \n loadI 4096 => $4 \n iread $4 \n load $4 => $5
            icall walk, $5 => $6 \n iwrite $6 \n ret",
        );
        self.add_input(&DEPTH.to_string());
    }

    /// Loads these words into registers, and uses them after `between`.
    fn hold_values(&mut self, words: Range<i32>, between: &str) {
        for (register, word) in (10..).zip(words.clone()) {
            self.line(&format!("loadAI $7, {} => ${register}", 4 * word));
        }
        self.line(&format!("store $6 => $7 \n {between}"));
        for (register, _) in (10..).zip(words) {
            self.line(&format!("xor $6, ${register} => $6 \n multI $6, 5 => $6"));
        }
    }

    /// `template` sets register 8 from a constant `N`.
    fn use_values(&mut self, template: &str) {
        for index in 0..VALUES {
            self.line(&template.replace('N', &(4 * index + 12).to_string()));
            self.line("xor $6, $8 => $6 \n multI $6, 5 => $6");
        }
    }
}
