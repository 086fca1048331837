//! Comparisons, as branches and `Compare` use them.

use super::Relation;

/// How the operands' bits are ordered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Domain {
    Signed,
    /// Native code only, and never with `Eq` or `Ne`.
    Unsigned,
    /// Floats; false if either is NaN.
    Ordered,
    /// Floats; true if either is NaN.
    Unordered,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Cond {
    pub relation: Relation,
    pub domain: Domain,
}

impl Cond {
    pub const LT: Self = Self::signed(Relation::Lt);
    pub const LE: Self = Self::signed(Relation::Le);
    pub const EQ: Self = Self::signed(Relation::Eq);
    pub const NE: Self = Self::signed(Relation::Ne);
    pub const GE: Self = Self::signed(Relation::Ge);
    pub const GT: Self = Self::signed(Relation::Gt);

    pub const fn signed(relation: Relation) -> Self {
        Self { relation, domain: Domain::Signed }
    }

    pub const fn unsigned(relation: Relation) -> Self {
        Self { relation, domain: Domain::Unsigned }
    }

    /// IEEE's comparison, in which only `Ne` holds for a NaN.
    pub fn float(relation: Relation) -> Self {
        let domain = if relation == Relation::Ne { Domain::Unordered } else { Domain::Ordered };
        Self { relation, domain }
    }

    pub fn is_float(self) -> bool {
        matches!(self.domain, Domain::Ordered | Domain::Unordered)
    }

    pub fn is_equality(self) -> bool {
        self == Self::EQ || self == Self::NE
    }

    /// Holds exactly when `self` does not.
    pub fn negated(self) -> Self {
        use Relation::*;
        let relation = match self.relation {
            Lt => Ge,
            Le => Gt,
            Eq => Ne,
            Ne => Eq,
            Ge => Lt,
            Gt => Le,
        };
        let domain = match self.domain {
            Domain::Ordered => Domain::Unordered,
            Domain::Unordered => Domain::Ordered,
            integer => integer,
        };
        Self { relation, domain }
    }

    pub fn negated_if(self, negate: bool) -> Self {
        if negate { self.negated() } else { self }
    }

    /// The same test with its operands exchanged.
    pub fn swapped(self) -> Self {
        use Relation::*;
        let relation = match self.relation {
            Lt => Gt,
            Le => Ge,
            Ge => Le,
            Gt => Lt,
            symmetric => symmetric,
        };
        Self { relation, ..self }
    }

    pub fn holds(self, a: i32, b: i32) -> bool {
        let order = match self.domain {
            Domain::Signed => Some(a.cmp(&b)),
            Domain::Unsigned => Some((a as u32).cmp(&(b as u32))),
            _ => f32::from_bits(a as u32).partial_cmp(&f32::from_bits(b as u32)),
        };
        order.map_or(self.domain == Domain::Unordered, |order| match self.relation {
            Relation::Lt => order.is_lt(),
            Relation::Le => order.is_le(),
            Relation::Eq => order.is_eq(),
            Relation::Ne => order.is_ne(),
            Relation::Ge => order.is_ge(),
            Relation::Gt => order.is_gt(),
        })
    }
}
