//! Builds a routine of a model, and expands the operations that listings and the IR have in common.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::{Block, Calc, Exit, HEAP, Hint, Operand, Routine, Size, Step, Style};
use crate::equiv::binary::Binary;
use crate::equiv::inputs::Spelling;
use crate::iloc::Relation;

pub const ZERO: Operand = Operand::Const(0);
pub const ONE: Operand = Operand::Const(1);
/// How many words a vector has.
pub const WORDS: usize = 4;
/// The size of a cell in the model, for a dialect whose cells take one address each.
pub const BYTES_PER_CELL: i32 = 8;

pub fn label_of(name: impl std::hash::Hash) -> u64 {
    FxBuildHasher.hash_one(name) | 1
}

pub struct Builder {
    routine: Routine,
    current: usize,
    /// The slots from here up hold values within one operation.
    first_temporary: u32,
    next_temporary: u32,
}

impl Builder {
    /// Starts a routine with `blocks` empty blocks, of which the first is current.
    pub fn new(name: &str, params: Vec<u32>, slots: usize, blocks: usize) -> Self {
        let routine =
            Routine { name: name.to_owned(), params, slots, blocks: Vec::new(), hints: Vec::new() };
        let first_temporary = slots as u32;
        let mut out =
            Self { routine, current: 0, first_temporary, next_temporary: first_temporary };
        (0..blocks).for_each(|_| _ = out.new_block());
        out
    }

    pub fn finish(self) -> Routine {
        self.routine
    }

    /// Adds a block, which faults until it is given an exit.
    pub fn new_block(&mut self) -> usize {
        self.routine.blocks.push(Block { steps: Vec::new(), exit: Exit::Fault });
        self.routine.hints.push(Hint::default());
        self.routine.blocks.len() - 1
    }

    pub fn current(&self) -> usize {
        self.current
    }

    pub fn switch_to(&mut self, block: usize) {
        self.current = block;
    }

    pub fn hint(&mut self, block: usize, hint: Hint) {
        self.routine.hints[block] = hint;
    }

    pub fn leave(&mut self, exit: Exit) {
        self.routine.blocks[self.current].exit = exit;
    }

    /// Ends the current block with a call, and continues in a new block.
    pub fn call(&mut self, callee: usize, args: Vec<Operand>, result: Option<u32>) {
        let next = self.new_block();
        self.leave(Exit::Call { callee, args, result, next });
        self.switch_to(next);
    }

    pub fn push(&mut self, step: Step) {
        self.routine.blocks[self.current].steps.push(step);
    }

    pub fn free_temporaries(&mut self) {
        self.next_temporary = self.first_temporary;
    }

    fn temporary(&mut self) -> u32 {
        self.next_temporary += 1;
        self.routine.slots = self.routine.slots.max(self.next_temporary as usize);
        self.next_temporary - 1
    }

    pub fn calc(&mut self, calc: Calc) -> Operand {
        let slot = self.temporary();
        self.push(Step::Set(slot, calc));
        Operand::Slot(slot)
    }

    pub fn set(&mut self, slot: u32, value: Operand) {
        self.push(Step::Set(slot, Calc::Copy(value)));
    }

    /// Returns the constant that the previous step put in this operand, if it did.
    pub fn constant_just_set(&self, operand: Operand) -> Option<i32> {
        match *self.routine.blocks[self.current].steps.last()? {
            Step::Set(slot, Calc::Copy(Operand::Const(value)))
                if operand == Operand::Slot(slot) =>
            {
                Some(value)
            }
            _ => None,
        }
    }

    /// `a + factor * b`
    pub fn plus(&mut self, a: Operand, factor: i32, b: Operand) -> Operand {
        if b == ZERO { a } else { self.calc(Calc::Plus(a, factor, b)) }
    }

    pub fn offset(&mut self, a: Operand, constant: i32) -> Operand {
        self.plus(a, 1, Operand::Const(constant))
    }

    pub fn scaled(&mut self, a: Operand, factor: i32) -> Operand {
        if factor == 1 { a } else { self.plus(ZERO, factor, a) }
    }

    pub fn binary(&mut self, op: Binary, a: Operand, b: Operand) -> Operand {
        self.calc(Calc::Binary(op, a, b))
    }

    pub fn choice(&mut self, test: Operand, yes: Operand, no: Operand) -> Operand {
        self.calc(Calc::Choice(test, yes, no))
    }

    pub fn not(&mut self, a: Operand) -> Operand {
        self.binary(Binary::Equal, a, ZERO)
    }

    /// Applies `And` or `Or` to the truth values of the operands.
    pub fn logical(&mut self, op: Binary, a: Operand, b: Operand) -> Operand {
        let [a, b] = [a, b].map(|it| self.compare(Binary::Less, Relation::Ne, it, ZERO));
        self.binary(op, a, b)
    }

    /// Gives 1 or 0. `less` is the order: `Less`, `Below` or `FloatLess`.
    pub fn compare(&mut self, less: Binary, relation: Relation, a: Operand, b: Operand) -> Operand {
        use Relation::*;
        let is_float = less == Binary::FloatLess;
        let equal = if is_float { Binary::FloatEqual } else { Binary::Equal };
        match relation {
            Eq => self.binary(equal, a, b),
            Lt => self.binary(less, a, b),
            Gt => self.binary(less, b, a),
            Ge => self.compare(less, Le, b, a),
            Le if is_float => {
                let (is_equal, is_less) = (self.binary(equal, a, b), self.binary(less, a, b));
                self.binary(Binary::Or, is_equal, is_less)
            }
            Le | Ne => {
                let opposite = self.compare(less, if relation == Le { Gt } else { Eq }, a, b);
                self.not(opposite)
            }
        }
    }

    /// `divide` is `Div` or `UnsignedDiv`.
    pub fn quotient(&mut self, divide: Binary, a: Operand, b: Operand) -> Operand {
        self.push(Step::Need(b));
        self.binary(divide, a, b)
    }

    /// Computes `a - a / b * b`, as front ends do where there is no `mod`, so both give one term.
    pub fn remainder(&mut self, divide: Binary, a: Operand, b: Operand) -> Operand {
        let quotient = self.quotient(divide, a, b);
        let product = self.calc(Calc::Times(quotient, b));
        self.plus(a, -1, product)
    }

    pub fn floor_quotient(&mut self, a: Operand, b: Operand) -> Operand {
        let (quotient, remainder) =
            (self.quotient(Binary::Div, a, b), self.binary(Binary::Rem, a, b));
        let signs = self.binary(Binary::Xor, remainder, b);
        let differ = self.binary(Binary::Less, signs, ZERO);
        let excess = self.choice(remainder, differ, ZERO);
        self.plus(quotient, -1, excess)
    }

    /// Zero-extends the low `bits`.
    pub fn low_bits(&mut self, a: Operand, bits: i32) -> Operand {
        if bits == 32 { a } else { self.binary(Binary::And, a, Operand::Const((1 << bits) - 1)) }
    }

    pub fn sign_extend(&mut self, a: Operand, bits: i32) -> Operand {
        if bits == 32 {
            return a;
        }
        let (low, sign) = (self.low_bits(a, bits), 1 << (bits - 1));
        let flipped = self.binary(Binary::Xor, low, Operand::Const(sign));
        self.offset(flipped, -sign)
    }

    /// Counts by adding neighbouring fields of bits, as a source program would.
    pub fn count_ones(&mut self, a: Operand) -> Operand {
        let mut sums = a;
        for (width, mask) in [(1, 0x5555_5555), (2, 0x3333_3333), (4, 0x0F0F_0F0F)] {
            let shifted = self.binary(Binary::Shr, sums, Operand::Const(width));
            let [even, odd] =
                [sums, shifted].map(|it| self.binary(Binary::And, it, Operand::Const(mask)));
            sums = self.plus(even, 1, odd);
        }
        let total_on_top = self.scaled(sums, 0x0101_0101);
        self.binary(Binary::Shr, total_on_top, Operand::Const(24))
    }

    pub fn load(&mut self, address: Operand, size: Size, has_signed_bytes: bool) -> Operand {
        let value = self.calc(Calc::Load(address, size));
        if size == Size::Byte && has_signed_bytes { self.sign_extend(value, 8) } else { value }
    }

    pub fn store(&mut self, address: Operand, size: Size, value: Operand) {
        self.push(Step::Store { address, size, value });
    }

    fn address_of_cell(&mut self, cell: Operand, cells: u32) -> Operand {
        let is_inside = self.binary(Binary::Below, cell, Operand::Const(cells as i32));
        self.push(Step::Need(is_inside));
        self.scaled(cell, BYTES_PER_CELL)
    }

    pub fn load_cell(&mut self, cell: Operand, cells: u32) -> Operand {
        let address = self.address_of_cell(cell, cells);
        self.load(address, Size::Word, false)
    }

    pub fn store_cell(&mut self, cell: Operand, cells: u32, value: Operand) {
        let address = self.address_of_cell(cell, cells);
        let mark = self.offset(address, 4);
        self.store(address, Size::Word, value);
        self.store(mark, Size::Word, ONE);
    }

    pub fn allocate(&mut self, size: Operand, heap_end: u32) -> Operand {
        let start = self.calc(Calc::Global(HEAP));
        let too_much = self.plus(Operand::Const(heap_end as i32 + 1), -1, start);
        let (fits, next) = (self.binary(Binary::Below, size, too_much), self.plus(start, 1, size));
        self.push(Step::Need(fits));
        self.push(Step::SetGlobal(HEAP, next));
        start
    }

    pub fn read_character(&mut self) -> Operand {
        let byte = self.calc(Calc::Read(Spelling::Character));
        self.sign_extend(byte, 8)
    }

    pub fn read_into(&mut self, address: Operand, spelling: Spelling) {
        let value = self.calc(Calc::Read(spelling));
        let size = if spelling == Spelling::FirstOfLine { Size::Byte } else { Size::Word };
        self.store(address, size, value);
    }

    pub fn print_text(&mut self, text: &[u8]) {
        for &byte in text {
            self.push(Step::Print(Style::Byte, Operand::Const(byte.into())));
        }
    }

    pub fn print_character(&mut self, value: Operand) {
        self.push(Step::Print(Style::Byte, value));
        self.print_text(b"\n");
    }

    /// Pops a length and that many bytes, prints those as a line, and gives the stack's new top.
    pub fn pop_line(&mut self, top: Operand) -> Operand {
        let (left, at) = (self.temporary(), self.temporary());
        let [test, body, done] = [(); 3].map(|()| self.new_block());
        self.push(Step::Set(left, Calc::Load(top, Size::Word)));
        self.push(Step::Set(at, Calc::Plus(top, 4, ONE)));
        self.leave(Exit::Jump(test));
        self.switch_to(test);
        let is_more = self.binary(Binary::Less, ZERO, Operand::Slot(left));
        self.leave(Exit::Branch(is_more, body, done));
        self.switch_to(body);
        let byte = self.load(Operand::Slot(at), Size::Byte, false);
        self.push(Step::Print(Style::Byte, byte));
        self.push(Step::Set(at, Calc::Plus(Operand::Slot(at), 1, ONE)));
        self.push(Step::Set(left, Calc::Plus(Operand::Slot(left), -1, ONE)));
        self.leave(Exit::Jump(test));
        self.switch_to(done);
        self.print_text(b"\n");
        Operand::Slot(at)
    }
}
