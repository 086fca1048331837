//! The language leaves a NaN's bits open. Fixing them makes a run the same on every host.

/// Of every NaN that arithmetic makes. It is the one that x86-64 makes of `0 / 0`.
pub const NAN_BITS: i32 = 0xFFC0_0000_u32 as i32;

#[inline]
pub fn bits_of_result(value: f32) -> i32 {
    if value.is_nan() { NAN_BITS } else { value.to_bits() as i32 }
}
