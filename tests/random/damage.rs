//! Damaged programs and profiles get an ordinary error, or work.

use ilocc::{ErrorKind, Format, Level, Profile, Program};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use crate::common::{at_level, parse};
use crate::generate;

/// Each edit copies a few bytes over some others, or sets one byte.
fn damaged(original: &[u8], edits: &[(Index, Index, usize, Option<u8>)]) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for &(to, from, length, byte) in edits {
        let to = to.index(bytes.len());
        let copied = original[from.index(original.len())..].iter().copied().take(length);
        _ = bytes.splice(to..=to, byte.map_or(copied.collect(), |byte| vec![byte]));
    }
    bytes
}

fn edits() -> impl Strategy<Value = Vec<(Index, Index, usize, Option<u8>)>> {
    prop::collection::vec((any::<Index>(), any::<Index>(), 0..12usize, any::<Option<u8>>()), 1..3)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn programs(seed in 0..200u64, edits in edits()) {
        let options = at_level(Level::O2);
        let bytes = damaged(generate::case(seed).text.as_bytes(), &edits);
        match Program::parse("p", &bytes, &options) {
            Err(error) => prop_assert_ne!(error.kind(), ErrorKind::Internal, "{}", error),
            Ok(program) => {
                let again = Program::parse("p", &program.to_text(), &options).unwrap();
                prop_assert_eq!(again.to_text(), program.to_text());
                program.compile(&options, Format::Executable).unwrap();
            }
        }
    }

    #[test]
    fn profiles(edits in edits()) {
        let mut options = at_level(Level::O3);
        let bytes = damaged(include_bytes!("../stored/v1.profile"), &edits);
        let compiled = Profile::parse("p", &bytes).and_then(|profile| {
            options.profile = Some(profile);
            parse(include_str!("../stored/v1.iloc")).compile(&options, Format::Executable)
        });
        prop_assert_ne!(compiled.err().map(|error| error.kind()), Some(ErrorKind::Internal));
    }
}
