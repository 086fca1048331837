//! Which switches are dense enough for a jump table.

/// The most entries in a table.
pub const MAX_TABLE: i32 = 1024;
/// At least one entry in this many is a case.
const MAX_SPARSENESS: i64 = 4;

/// The least and greatest case, if a table from one to the other is not too large or too empty.
pub fn dense_span(cases: &[i32]) -> Option<(i32, i32)> {
    let (low, high) = (*cases.iter().min()?, *cases.iter().max()?);
    let entries = i64::from(high) - i64::from(low) + 1;
    let is_dense = entries <= MAX_TABLE.into() && entries <= MAX_SPARSENESS * cases.len() as i64;
    is_dense.then_some((low, high))
}
