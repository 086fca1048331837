//! Small loops over the input, each with a copy that goes wrong only after many trips.

use fastrand::Rng;

use crate::case::Case;

/// More than the bound that `equiv` has by default.
const MIN_TRIPS: i32 = 10;
const MAX_TRIPS: i32 = 30;

/// Each folds the value in `r3` into the result in `r2`.
const BODIES: [&str; 4] = [
    "cmp_GT r3, r2 => r4; cbr r4 -> Y, N; Y: i2i r3 => r2; N: nop",
    "add r2, r3 => r2",
    "cmp_LT r3, r0 => r4; cbr r4 -> Y, N; Y: sub r0, r3 => r3; N: add r2, r3 => r2",
    "multI r5, 4 => r4; storeAI r3 => r4, 1024; sub r3, r2 => r2",
];
/// The second leaves its result in memory.
const ENDINGS: [&str; 2] = ["write r2", "storeAI r2 => r0, 512"];
/// Two that never end, of which only the first repeats its state, and one that changes the result.
const HARMS: [&str; 3] = ["H: br -> H", "H: addI r2, 2 => r2; br -> H", "addI r2, 1 => r2"];

/// A program with its input, and the program's spoilt copy. The input may not show the change.
pub fn pair(seed: u64) -> (Case, String) {
    let mut rng = Rng::with_seed(seed);
    let trips = rng.i32(MIN_TRIPS..=MAX_TRIPS);
    let (start, mut input) = match rng.u8(..4) {
        0 => (format!("loadI {trips} => r1"), Vec::new()),
        1 => (format!("read => r1; cbr r1 -> S, Z; S: loadI {trips} => r1"), vec![1]),
        2 => (format!("read => r1; multI r1, {trips} => r1"), vec![1]),
        _ => ("read => r1".to_owned(), vec![trips]),
    };
    let rare_value = rng.i32(100_000..1_000_000);
    input.extend((1..trips).map(|_| rng.i32(-50..50)));
    input.push(rare_value);

    let (body, ending) = (rng.choice(BODIES).unwrap(), rng.choice(ENDINGS).unwrap());
    let program = |in_loop: &str, after_loop: &str| {
        let text = format!(
            "loadI 0 => r0; {start}; T: cmp_LT r5, r1 => r6; cbr r6 -> L, E
            L: read => r3; {body}; addI r5, 1 => r5; {in_loop}; br -> T
            E: {after_loop}; {ending}; Z: nop"
        );
        text.replace("; ", "\n")
    };
    let harm = rng.choice(HARMS).unwrap();
    let harm_if = |test: String| format!("{test}; cbr r7 -> B, G; B: {harm}; G: nop");
    let on_late_trip = format!("loadI {} => r7; cmp_EQ r5, r7 => r7", rng.i32(MIN_TRIPS..=trips));
    // The product hides the value from inputs that are made of the programs' constants.
    let on_rare_value = format!(
        "multI r3, 7919 => r7; loadI {} => r8; cmp_EQ r7, r8 => r7
        loadI {MIN_TRIPS} => r8; cmp_GE r5, r8 => r8; and r7, r8 => r7",
        rare_value.wrapping_mul(7919)
    );
    let spoilt = match rng.u8(..4) {
        0 => program("nop", harm),
        1 => program(&harm_if(on_late_trip), "nop"),
        2 => program(&harm_if(on_rare_value), "nop"),
        _ => program("nop", &harm_if(on_rare_value)),
    };
    let input: String = input.iter().map(|number| format!("{number}\n")).collect();
    (Case::new(program("nop", "nop"), input.into_bytes()), spoilt)
}

/// The program, made to print the result that it would otherwise leave in memory.
pub fn printing(text: &str) -> String {
    text.replace(ENDINGS[1], ENDINGS[0])
}
