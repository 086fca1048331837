//! The fields of a 32-bit RISC-V instruction.

pub const ZERO: u8 = 0;
pub const RA: u8 = 1;
pub const SP: u8 = 2;
pub const GP: u8 = 3;
pub const TP: u8 = 4;
pub const S0: u8 = 8;
pub const A0: u8 = 10;
/// Cranelift keeps these two for its own short sequences, and so may we.
pub const T5: u8 = 30;
pub const T6: u8 = 31;
/// `s1` to `s11`, and `t0` to `t4` with `a0` to `a7`, as masks.
pub const SAVED: u32 = 0x0FFC_0200;
pub const SCRATCH: u32 = 0x3003_FCE0;
/// The registers that hold the lowering's anchors.
pub const ANCHORS: [u8; 3] = [S0, GP, TP];

pub const LOAD: u32 = 0x03;
pub const LOAD_FP: u32 = 0x07;
pub const OP_IMM: u32 = 0x13;
pub const AUIPC: u32 = 0x17;
pub const OP_IMM_32: u32 = 0x1B;
pub const STORE: u32 = 0x23;
pub const STORE_FP: u32 = 0x27;
pub const OP: u32 = 0x33;
pub const LUI: u32 = 0x37;
pub const OP_32: u32 = 0x3B;
pub const OP_FP: u32 = 0x53;
pub const BRANCH: u32 = 0x63;
pub const JALR: u32 = 0x67;
pub const JAL: u32 = 0x6F;
pub const SYSTEM: u32 = 0x73;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Word(pub u32);

/// Bits `high` down to `low` of `value`, moved to start at bit `to`.
pub fn bits(value: i32, high: u32, low: u32, to: u32) -> u32 {
    (value as u32 >> low & ((1 << (high - low + 1)) - 1)) << to
}

impl Word {
    pub const RETURN: Self = Self(JALR | (RA as u32) << 15);

    pub fn with_registers(opcode: u32, funct3: u32, funct7: u32, [rd, rs1, rs2]: [u8; 3]) -> Self {
        Self(opcode | funct3 << 12 | funct7 << 25).with_rd(rd).with_rs1(rs1).with_rs2(rs2)
    }

    pub fn with_immediate(opcode: u32, funct3: u32, rd: u8, rs1: u8, immediate: i32) -> Self {
        assert!((-2048..2048).contains(&immediate), "an immediate does not fit");
        Self(opcode | funct3 << 12 | (immediate as u32) << 20).with_rd(rd).with_rs1(rs1)
    }

    pub fn add(rd: u8, rs1: u8, rs2: u8) -> Self {
        Self::with_registers(OP, 0, 0, [rd, rs1, rs2])
    }

    pub fn addi(rd: u8, rs1: u8, immediate: i32) -> Self {
        Self::with_immediate(OP_IMM, 0, rd, rs1, immediate)
    }

    pub fn slli(rd: u8, rs1: u8, count: i32) -> Self {
        Self::with_immediate(OP_IMM, 1, rd, rs1, count)
    }

    pub fn lui(rd: u8, upper: i32) -> Self {
        Self(LUI | upper as u32).with_rd(rd)
    }

    pub fn auipc(rd: u8, upper: i32) -> Self {
        Self(AUIPC | upper as u32).with_rd(rd)
    }

    pub fn jalr(rd: u8, rs1: u8, offset: i32) -> Self {
        Self::with_immediate(JALR, 0, rd, rs1, offset)
    }

    pub fn jal(rd: u8, by: i32) -> Self {
        assert!((-1 << 20..1 << 20).contains(&by), "a `jal` does not reach its target");
        Self(
            JAL | bits(by, 20, 20, 31)
                | bits(by, 10, 1, 21)
                | bits(by, 11, 11, 20)
                | bits(by, 19, 12, 12),
        )
        .with_rd(rd)
    }

    pub fn branching_by(self, by: i32) -> Self {
        assert!((-1 << 12..1 << 12).contains(&by), "a branch does not reach its target");
        Self(
            self.0 & 0x01FF_F07F
                | bits(by, 12, 12, 31)
                | bits(by, 10, 5, 25)
                | bits(by, 4, 1, 8)
                | bits(by, 11, 11, 7),
        )
    }

    pub fn opcode(self) -> u32 {
        self.0 & 0x7F
    }

    pub fn funct3(self) -> u32 {
        self.0 >> 12 & 7
    }

    pub fn funct7(self) -> u32 {
        self.0 >> 25
    }

    pub fn rd(self) -> u8 {
        (self.0 >> 7 & 31) as u8
    }

    pub fn rs1(self) -> u8 {
        (self.0 >> 15 & 31) as u8
    }

    pub fn rs2(self) -> u8 {
        (self.0 >> 20 & 31) as u8
    }

    fn with_field(self, at: u32, register: u8) -> Self {
        Self(self.0 & !(31 << at) | u32::from(register) << at)
    }

    pub fn with_rd(self, register: u8) -> Self {
        self.with_field(7, register)
    }

    pub fn with_rs1(self, register: u8) -> Self {
        self.with_field(15, register)
    }

    pub fn with_rs2(self, register: u8) -> Self {
        self.with_field(20, register)
    }

    /// The immediate, however its format scatters it.
    pub fn immediate(self) -> i32 {
        let word = self.0 as i32;
        let field = |high, low, to| bits(word, high, low, to) as i32;
        match self.opcode() {
            STORE | STORE_FP => word >> 25 << 5 | field(11, 7, 0),
            BRANCH => word >> 31 << 12 | field(7, 7, 11) | field(30, 25, 5) | field(11, 8, 1),
            JAL => word >> 31 << 20 | field(19, 12, 12) | field(20, 20, 11) | field(30, 21, 1),
            LUI | AUIPC => word & !0xFFF,
            _ => word >> 20,
        }
    }

    /// For a load, a store or an operation with a 12-bit immediate.
    pub fn with_offset(self, offset: i32) -> Self {
        assert!((-2048..2048).contains(&offset), "an offset does not fit");
        match self.opcode() {
            STORE | STORE_FP => {
                Self(self.0 & 0x01FF_F07F | bits(offset, 11, 5, 25) | bits(offset, 4, 0, 7))
            }
            _ => Self(self.0 & 0x000F_FFFF | bits(offset, 11, 0, 20)),
        }
    }

    /// Whether `rd`, `rs1` and `rs2` each name an integer register.
    fn integer_fields(self) -> [bool; 3] {
        match (self.opcode(), self.funct7() >> 2) {
            (OP | OP_32, _) => [true, true, true],
            (OP_IMM | OP_IMM_32 | LOAD | JALR, _) => [true, true, false],
            (STORE | BRANCH, _) => [false, true, true],
            // Comparisons and moves to an integer; then moves from one.
            (LUI | AUIPC, _) | (OP_FP, 0x14 | 0x18 | 0x1C) => [true, false, false],
            (LOAD_FP | STORE_FP, _) | (OP_FP, 0x1A | 0x1E) => [false, true, false],
            _ => [false; 3],
        }
    }

    /// The integer register that it writes.
    pub fn written(self) -> Option<u8> {
        Some(self.rd()).filter(|&register| self.integer_fields()[0] && register != ZERO)
    }

    /// The integer registers that it reads, as a mask.
    pub fn read(self) -> u32 {
        let [_, first, second] = self.integer_fields();
        u32::from(first) << self.rs1() | u32::from(second) << self.rs2()
    }

    pub fn with_sources(self, rename: impl Fn(u8) -> u8) -> Self {
        let [_, first, second] = self.integer_fields();
        let word = if first { self.with_rs1(rename(self.rs1())) } else { self };
        if second { word.with_rs2(rename(self.rs2())) } else { word }
    }

    pub fn is_addi(self) -> bool {
        (self.opcode(), self.funct3()) == (OP_IMM, 0)
    }

    /// The destination and source of `mv`.
    pub fn as_move(self) -> Option<(u8, u8)> {
        (self.is_addi() && self.immediate() == 0).then_some((self.rd(), self.rs1()))
    }
}
