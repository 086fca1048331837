//! Any bytes parse or get an ordinary error, and a listing prints as text that gives it again.

#![no_main]

use ilocc::{ErrorKind, Options, Program};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let options = Options::default();
    match Program::parse("p", bytes, &options) {
        Err(error) => assert_ne!(error.kind(), ErrorKind::Internal),
        Ok(program) => {
            let again = Program::parse("p", &program.to_text(), &options).unwrap();
            assert_eq!(again.to_text(), program.to_text());
        }
    }
});
