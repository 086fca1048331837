//! Any bytes are a usable profile or get an ordinary error.

#![no_main]

use ilocc::{ErrorKind, Options, Profile, Program};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let optimized = Profile::parse("p", bytes).and_then(|profile| {
        let mut options = Options::default();
        options.profile = Some(profile);
        Program::parse("p", include_bytes!("../../tests/stored/v1.iloc"), &options)?
            .optimize(&options)
    });
    assert_ne!(optimized.err().map(|error| error.kind()), Some(ErrorKind::Internal));
});
