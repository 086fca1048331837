//! Programs that end in a fault which no pass may drop, delay past an output, or turn into another.

use ilocc::Dialect;

use super::writer::{Reg, TWENTE_MEMORY, Writer};

impl Writer {
    pub fn certain_fault(&mut self) {
        match (self.dialect, self.rng.u8(..9)) {
            (Dialect::Twente, _) => self.access_past_the_end(),
            (Dialect::Book, 0..5) => self.misaligned_word(),
            (Dialect::Framed, 0..3) => self.recursion_far_too_deep(),
            (Dialect::Framed, 3..5) => self.huge_frame_in_a_loop(),
            (Dialect::Framed, 5) => self.two_faults_in_one_read(),
            (Dialect::Framed, 6) => self.overflow_below_a_recursion(),
            (Dialect::Framed | Dialect::Book, 7) => self.wild_store_before_output(),
            (Dialect::Framed | Dialect::Book, 8) if self.rng.bool() => {
                self.wild_store_before_a_hang()
            }
            _ => self.division_with_a_known_result(),
        }
    }

    /// Nothing reads the store, and the one that would fault in its place is never reached.
    fn wild_store_before_a_hang(&mut self) {
        self.open_main();
        let (address, one) = (self.read(-8), self.read(1));
        let address = if self.one_in(3) { self.constant(-8) } else { address };
        self.line(&format!("store ${one} => ${address} \n spin: nop"));
        if self.rng.bool() {
            self.jump("spin");
        } else {
            let busy = self.constant(1024);
            self.line(&format!("store ${one} => ${busy}"));
            self.jump_if(one, true, "spin");
        }
        self.line(&format!("store ${one} => ${address}"));
        self.close_main(one);
    }

    fn open_main(&mut self) {
        if self.framed() {
            let frame = self.pick(&[0, 8]);
            self.line(&format!(".frame main, {frame}"));
        }
    }

    fn close_main(&mut self, result: Reg) {
        self.print(result);
        self.line(if self.framed() { "ret" } else { "halt" });
    }

    /// A cycle of up to three procedures. Only some have frames, and none need use its frame.
    fn recursion_far_too_deep(&mut self) {
        let count = self.rng.usize(1..4);
        let with_frame = self.rng.usize(..count);
        for index in 0..count {
            let sizes: &[i32] = if index == with_frame { &[200, 256, 4000] } else { &[0, 0, 8] };
            let (frame, next) = (self.pick(sizes), (index + 1) % count);
            self.line(&format!(".frame p{index}, {frame}, $4"));
            if index == 0 || self.rng.bool() {
                self.line(&format!("cbr $4 -> on{index} \n iret $4 \n on{index}: nop"));
            }
            if frame > 0 && self.one_in(3) {
                self.line("store $4 => $1");
            }
            self.line(&format!("subI $4, 1 => $5 \n icall p{next}, $5 => $6"));
            let rest = self.pick(&[
                "nop",
                "add $6, $4 => $6",
                "multI $6, 3 => $6 \n xor $6, $4 => $6",
                "icall p0, $7 => $7 \n sub $6, $7 => $6",
            ]);
            self.line(&format!("{rest} \n iret $6"));
        }
        self.open_main();
        let depth = if self.one_in(4) { self.constant(100_000) } else { self.read(100_000) };
        let result = self.op(&format!("icall p0, ${depth}"));
        self.close_main(result);
    }

    /// The frame's words are outside memory, but the overflow comes before any access to them.
    fn huge_frame_in_a_loop(&mut self) {
        let size = self.pick(&[4_000_000, 1_500_000]);
        self.line(&format!(
            ".frame huge, {size}, $4
            loadAI $0, -{size} => $5 \n mult $5, $4 => $5 \n loadAI $1, 8 => $6 \n add $5, $6 => $5"
        ));
        let store = self.pick(&["nop", "store $5 => $1", "storeAI $5 => $1, 4"]);
        self.line(store);
        // The smaller frame fits once, so it needs a second below it.
        if size < 2_000_000 {
            let call =
                self.pick(&["icall huge, $5 => $5", "icall huge, $4 => $6 \n sub $5, $6 => $5"]);
            self.line(call);
        }
        self.line("iret $5");
        self.open_main();
        let (trips, counter, sum) = (self.read(5), self.constant(0), self.constant(0));
        self.line(&format!(
            "top: icall huge, ${counter} => $3 \n add ${sum}, $3 => ${sum}
            addI ${counter}, 1 => ${counter} \n cbr_LT ${counter}, ${trips} -> top"
        ));
        self.close_main(sum);
    }

    /// The recursion itself just fits. The first of a chain of calls at its end does not.
    fn overflow_below_a_recursion(&mut self) {
        const STACK_BYTES: i32 = 2_097_152 - 16_384;
        const FRAME: i32 = 200;
        self.line(&format!(
            ".frame walk, {FRAME}, $4 \n cbr $4 -> on \n call link0 \n ret
            on: subI $4, 1 => $5 \n call walk, $5 \n iwrite $4 \n ret"
        ));
        let (links, last) = self.pick(&[(30, FRAME), (1, 16_000)]);
        for index in 0..links {
            let store = self.pick(&["nop", "storeAI $0 => $0, -8"]);
            let next = index + 1;
            self.line(&format!(".frame link{index}, {FRAME} \n {store} \n call link{next} \n ret"));
        }
        self.line(&format!(".frame link{links}, {last} \n store $0 => $1 \n ret"));
        self.open_main();
        let room = self.rng.i32(1..4);
        let depth = self.read(STACK_BYTES / FRAME - room);
        self.line(&format!("call walk, ${depth}"));
        self.close_main(depth);
    }

    /// A later store to the same address would fault too, but only after an output.
    fn wild_store_before_output(&mut self) {
        self.open_main();
        let (address, trips, counter) = (self.read(-400), self.read(9), self.constant(0));
        self.place("top");
        self.line(&format!("store ${counter} => ${address}"));
        let shown = if self.framed() { "iwrite" } else { "write" };
        self.line(&format!("{shown} ${counter} \n addI ${counter}, 1 => ${counter}"));
        if self.rng.bool() {
            self.jump_on("LT", counter, trips, true, "top");
        }
        self.line(&format!("store ${trips} => ${address}"));
        self.close_main(counter);
    }

    fn two_faults_in_one_read(&mut self) {
        self.open_main();
        let (address, name) = (self.pick(&[-4, 3_000_000, 1 << 30]), self.pick(&["i", "f", "c"]));
        let address = self.constant(address);
        self.print(address);
        self.line(&format!("{name}read ${address}"));
        self.close_main(address);
    }

    fn division_with_a_known_result(&mut self) {
        self.open_main();
        let (mut divisor, other) = (self.read(0), self.read(77));
        if self.framed() && self.rng.bool() {
            let mask = self.pick(&[1, 7]);
            divisor = self.with_constant("and", divisor, mask);
        }
        self.print(divisor);
        let dividend = match self.rng.u8(..4) {
            0 => divisor,
            1 => other,
            2 => self.constant(5),
            _ => self.constant(0),
        };
        let name = self.pick(&["div", "mod"]);
        let mut result = self.op(&format!("{name} ${dividend}, ${divisor}"));
        if self.rng.bool() {
            let (relation, limit) = (self.pick(&["LT", "GT", "EQ"]), self.pick(&[0, 9]));
            let limit = self.constant(limit);
            result = self.compare(relation, result, limit);
        }
        self.close_main(result);
    }

    /// A loop over words from a base that the input gives, or with a step that it gives.
    fn misaligned_word(&mut self) {
        let (base, step) = self.pick(&[(1025, 4), (1026, 8), (1024, 2), (1024, 7)]);
        let base = if self.one_in(4) { self.constant(base) } else { self.read(base) };
        let step = if self.rng.bool() { self.constant(step) } else { self.read(step) };
        self.walk(base, step);
    }

    /// Twente's memory ends in the middle of a page.
    fn access_past_the_end(&mut self) {
        let (before_end, step) = (self.pick(&[0, 2, 16]), self.pick(&[1, 4]));
        let distance = self.read(before_end);
        let end = self.constant(TWENTE_MEMORY as i32);
        let base = self.op(&format!("sub ${end}, ${distance}"));
        let step = self.constant(step);
        self.walk(base, step);
    }

    fn walk(&mut self, base: Reg, step: Reg) {
        let (trips, counter, sum) = (self.read(40), self.constant(0), self.constant(1));
        self.place("top");
        let offset = self.op(&format!("mult ${counter}, ${step}"));
        let address = self.op(&format!("add ${base}, ${offset}"));
        if self.rng.bool() {
            self.line(&format!("store ${counter} => ${address}"));
        } else {
            let value = self.op(&format!("load ${address}"));
            self.line(&format!("add ${sum}, ${value} => ${sum}"));
        }
        self.line(&format!("addI ${counter}, 1 => ${counter}"));
        self.jump_on("LT", counter, trips, true, "top");
        let first = self.op(&format!("load ${base}"));
        let result = self.op(&format!("add ${sum}, ${first}"));
        self.close_main(result);
    }
}
