//! What front ends write for the operations that ILOC lacks, and the pattern of every `peephole`
//! rule. The constants only sometimes meet a rule's conditions.

use super::writer::{RELATIONS, Reg, Writer};

#[path = "../../../src/opt/constants/peephole/rules.rs"]
mod rules;

pub fn all_rules() -> Vec<&'static str> {
    use rules::*;
    [ALGEBRA, NATIVE, UNSCALED, TESTS, NATIVE_TESTS].concat()
}

#[derive(Clone, Copy)]
enum Operand {
    Reg(Reg),
    Const(i32),
}

/// What a pattern's variables stand for.
type Bindings = Vec<(&'static str, Operand)>;

impl Writer {
    pub fn idiom(&mut self) {
        let rule = self.pick(&all_rules());
        self.instance_of(rule);
    }

    pub fn instance_of(&mut self, rule: &str) {
        let mut pattern = format!("({})", rule.split(" => ").next().unwrap());
        for (name, meaning) in rules::ABBREVIATIONS {
            pattern = pattern.replace(name, meaning);
        }
        let spaced = pattern.replace('(', " ( ").replace(')', " ) ");
        let bindings = self.bindings(rule);
        let value = self.term(&mut spaced.split_whitespace(), &bindings);
        let value = self.register(value);
        if self.one_in(3) {
            let skip = self.new_label();
            self.jump_if(value, true, &skip);
            self.assign();
            self.place(&skip);
        } else {
            self.print(value);
        }
    }

    fn bindings(&mut self, rule: &str) -> Bindings {
        let (j, any) = (self.pick(&[0, 1, 7, 8, 16, 24, 31]), self.number());
        let k = self.pick(&[32 - j, 32 - j, j, 2, 2, 32, 10, any]);
        let m = self.pick(&[(u32::MAX >> (k & 31)) as i32, 255, 63, 16, any]);
        let mut bindings: Bindings =
            [("j", j), ("k", k), ("m", m), ("MIN", i32::MIN), ("MAX", i32::MAX)]
                .map(|(name, value)| (name, Operand::Const(value)))
                .into();
        bindings.push(("T", Operand::Const(if self.framed() { -1 } else { 1 })));
        for name in ["x", "y", "z"] {
            let (edge, is_divisor) = (self.edge(), rule.contains(&format!("/u {name}")));
            let value = match self.rng.u8(..3) {
                _ if is_divisor => Operand::Const(10),
                0 => Operand::Reg(self.variable()),
                _ => {
                    // A product hides the addition in `hidden` from the rules.
                    let (hidden, one) = (self.hidden(edge), self.hidden(1));
                    Operand::Reg(self.op(&format!("mult ${hidden}, ${one}")))
                }
            };
            bindings.push((name, value));
        }
        bindings
    }

    fn term<'a>(
        &mut self,
        words: &mut impl Iterator<Item = &'a str>,
        bindings: &Bindings,
    ) -> Operand {
        let word = words.next().unwrap();
        if let Some(&(_, value)) = bindings.iter().find(|(name, _)| *name == word) {
            return value;
        } else if let Ok(constant) = word.parse() {
            return Operand::Const(constant);
        }
        let inner = self.term(words, bindings);
        let spare = match word {
            "bit" => return self.apply("&", inner, Operand::Const(1)),
            "sext8" => Operand::Const(24),
            "sext16" => Operand::Const(16),
            _ => {
                let Some(operator) = words.next().filter(|&word| word != ")") else { return inner };
                let right = self.term(words, bindings);
                assert_eq!(words.next(), Some(")"));
                return self.apply(operator, inner, right);
            }
        };
        let at_top = self.apply("<<", inner, spare);
        self.apply(">>", at_top, spare)
    }

    fn register(&mut self, operand: Operand) -> Reg {
        match operand {
            Operand::Reg(reg) => reg,
            Operand::Const(value) => self.constant(value),
        }
    }

    fn apply(&mut self, operator: &str, a: Operand, b: Operand) -> Operand {
        let (x, y) = (self.register(a), self.register(b));
        let name = match operator {
            "+" => "add",
            "-" => "sub",
            "*" => "mult",
            "/" => "div",
            "<<" => "lshift",
            ">>" => "rshift",
            "&" | "&&" => "and",
            "|" | "||" => "or",
            "^" => "xor",
            ">>>" => return Operand::Reg(self.shift_in_zeros(x, y)),
            "/u" => return Operand::Reg(self.divide_unsigned(x, y)),
            _ => return Operand::Reg(self.comparison(operator, x, y)),
        };
        Operand::Reg(self.op(&format!("{name} ${x}, ${y}")))
    }

    fn comparison(&mut self, operator: &str, a: Reg, b: Reg) -> Reg {
        let relation = match operator.trim_end_matches('u') {
            "CMP" => self.pick(&RELATIONS),
            "EQ" => self.pick(&["EQ", "NE"]),
            "ORD" => self.pick(&["LT", "LE", "GT", "GE"]),
            sign => {
                RELATIONS
                    [["<", "<=", "==", "!=", ">=", ">"].iter().position(|&s| s == sign).unwrap()]
            }
        };
        let [a, b] =
            [a, b].map(|value| if operator.ends_with('u') { self.biased(value) } else { value });
        self.op(&format!("cmp_{relation} ${a}, ${b}"))
    }

    /// Signed comparisons of such values are unsigned ones of the originals.
    pub fn biased(&mut self, value: Reg) -> Reg {
        self.with_constant("xor", value, i32::MIN)
    }

    pub fn shift_in_zeros(&mut self, value: Reg, count: Reg) -> Reg {
        let (sign, shifted) =
            (self.constant(i32::MIN), self.op(&format!("rshift ${value}, ${count}")));
        let copies = self.op(&format!("rshift ${sign}, ${count}"));
        let copies = self.with_constant("lshift", copies, 1);
        let mask = self.with_constant("xor", copies, -1);
        self.op(&format!("and ${shifted}, ${mask}"))
    }

    fn divide_unsigned(&mut self, a: Reg, b: Reg) -> Reg {
        let one = self.constant(1);
        let half = self.shift_in_zeros(a, one);
        let quotient = self.op(&format!("div ${half}, ${b}"));
        let doubled = self.with_constant("lshift", quotient, 1);
        let product = self.op(&format!("mult ${doubled}, ${b}"));
        let rest = self.op(&format!("sub ${a}, ${product}"));
        let is_short = self.comparison(">=u", rest, b);
        let correction = self.with_constant("and", is_short, 1);
        self.op(&format!("add ${doubled}, ${correction}"))
    }

    /// Masks, shifts and extensions, of which only some bits are read in the end.
    pub fn bit_fields(&mut self) {
        let mut value = if self.rng.bool() { self.load() } else { self.variable() };
        for _ in 0..self.rng.usize(2..6) {
            let mask = self.pick(&[1, 0x7F, 0x80, 0xFF, 0xFF00, 0xFFFF, -256, i32::MIN, i32::MAX]);
            let (count, other) = (self.pick(&[1, 7, 8, 16, 24, 31]), self.leaf());
            value = match self.rng.u8(..9) {
                0..3 => self.with_constant("and", value, mask),
                3 => {
                    let name = self.pick(&["or", "xor", "add", "mult"]);
                    self.with_constant(name, value, mask)
                }
                4 => self.with_constant("lshift", value, count),
                5 | 6 => self.with_constant("rshift", value, count),
                7 => self.compare("LT", value, other),
                _ => {
                    let name = self.pick(&["or", "and", "add", "sub", "rshift"]);
                    self.op(&format!("{name} ${value}, ${other}"))
                }
            };
        }
        match self.rng.u8(..3) {
            0 => self.observe(value),
            1 => {
                let variable = self.variable();
                self.copy(value, variable);
            }
            _ => {
                let (base, offset) = self.address(1);
                self.line(&format!("cstoreAI ${value} => ${base}, {offset}"));
                let byte = self.op(&format!("cloadAI ${base}, {offset}"));
                self.observe(byte);
            }
        }
    }

    /// Stores a number byte by byte, and loads one likewise. Now and then a byte is out of place,
    /// or another access comes between two.
    pub fn byte_fields(&mut self) {
        let ((base, offset), value) = (self.address(1), self.expression(1));
        for (place, shift) in self.byte_places() {
            let byte = self.with_constant("rshift", value, shift);
            let byte = if self.one_in(3) { self.with_constant("and", byte, 255) } else { byte };
            self.line(&format!("cstoreAI ${byte} => ${base}, {}", offset.wrapping_add(place)));
            self.interrupt(base, offset);
        }
        let (mut whole, start) = (self.constant(0), offset.wrapping_add(self.pick(&[0, 0, 1, -1])));
        for (place, shift) in self.byte_places() {
            let byte = self.op(&format!("cloadAI ${base}, {}", start.wrapping_add(place)));
            let (moved, name) =
                (self.with_constant("lshift", byte, shift), self.pick(&["or", "or", "add"]));
            whole = self.op(&format!("{name} ${whole}, ${moved}"));
            self.interrupt(base, offset);
        }
        if self.one_in(3) {
            let at_top = self.with_constant("lshift", whole, 16);
            whole = self.with_constant("rshift", at_top, 16);
        }
        self.observe(whole);
    }

    fn byte_places(&mut self) -> Vec<(i32, i32)> {
        let (count, is_big_endian) = (self.pick(&[2, 2, 3, 4, 4]), self.one_in(4));
        let shift = |place| 8 * if is_big_endian { count - 1 - place } else { place };
        let mut places: Vec<(i32, i32)> = (0..count).map(|place| (place, shift(place))).collect();
        match self.rng.u8(..10) {
            0 => places[1].0 += self.pick(&[-1, 1]),
            1 => places[1].1 += self.pick(&[-8, 1, 8]),
            2..5 => self.rng.shuffle(&mut places),
            _ => {}
        }
        places
    }

    fn interrupt(&mut self, base: Reg, offset: i32) {
        let (near, other) = (offset.wrapping_add(self.rng.i32(-1..4)), self.leaf());
        match self.rng.u8(..20) {
            0 => self.line(&format!("cstoreAI ${other} => ${base}, {near}")),
            1 => {
                let byte = self.op(&format!("cloadAI ${base}, {near}"));
                self.observe(byte);
            }
            2 => self.store(),
            _ => {}
        }
    }
}
