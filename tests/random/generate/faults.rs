//! Operations that may fault, placed where a pass would like to move them ahead of an output.

use super::writer::{Reg, Writer};

impl Writer {
    pub fn risk_a_fault(&mut self) {
        let operand = match self.rng.u8(..4) {
            0 => self.leaf(),
            1 => self.size(),
            _ => {
                let value = self.pick(&[0, 0, -4, 1 << 30, 2048]);
                self.hidden(value)
            }
        };
        let kind = self.rng.u8(..12);
        match self.rng.u8(..4) {
            0 => self.repeat(|writer| writer.after_output(operand, kind)),
            // Both arms of a branch do it, though only one prints first.
            1 => {
                let (condition, other, end) =
                    (self.condition(), self.new_label(), self.new_label());
                self.jump_if(condition, true, &other);
                self.after_output(operand, kind);
                self.jump(&end);
                self.place(&other);
                self.risky_operation(operand, kind);
                self.place(&end);
            }
            _ => self.after_output(operand, kind),
        }
    }

    fn after_output(&mut self, operand: Reg, kind: u8) {
        let value = self.expression(1);
        self.print(value);
        self.risky_operation(operand, kind);
    }

    fn risky_operation(&mut self, operand: Reg, kind: u8) {
        let result = match kind {
            0..4 => self.op(&format!("div ${}, ${operand}", self.scope.sizes[0])),
            4 => return self.line(&format!("store ${operand} => ${operand}")),
            5 if self.framed() => self.op(&format!("malloc ${operand}")),
            6 if self.framed() => self.op(&format!("icall bottomless, ${operand}")),
            _ => self.op(&format!("load ${operand}")),
        };
        self.observe(result);
    }

    /// Recurses until the stack overflows, unless its argument is small and not negative.
    pub fn bottomless_procedure(&mut self) {
        self.line(
            ".frame bottomless, 65536, $4
            cbrne $4 -> bottom
            storeAI $4 => $0, -4
            subI $4, 1 => $4
            icall bottomless, $4 => $4
            loadAI $0, -4 => $5
            sub $5, $4 => $4
            bottom: iret $4",
        );
    }
}
