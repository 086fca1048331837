//! The one error type, and the catching of failures inside the compiler.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use anstyle::AnsiColor;

/// What went wrong, broadly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The program, or a file that goes with it, is not valid or passes a limit.
    Invalid,
    /// The options ask for something that does not exist.
    Usage,
    /// The program faulted while it ran.
    Fault,
    /// The run passed its limit on operations.
    Limit,
    /// Something could not be read, written or started.
    Io,
    /// Whatever was reading the output has stopped.
    ClosedPipe,
    /// A bug in ilocc.
    Internal,
}

/// An error whose text is ready to show to a person. It may span several lines.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    /// With terminal colours.
    pub(crate) styled: String,
    /// The places in the source that the text names, for the playground's editor.
    #[cfg_attr(not(any(test, target_family = "wasm")), allow(dead_code))]
    pub(crate) marks: Vec<Mark>,
}

/// A message about a place in the source, in the parts that an editor shows.
#[derive(Clone, Debug)]
#[cfg_attr(not(any(test, target_family = "wasm")), allow(dead_code))]
pub(crate) struct Mark {
    pub line: u32,
    /// In characters, from 1. Without one, the whole line is meant.
    pub column: Option<usize>,
    pub is_warning: bool,
    pub message: String,
    pub help: Option<String>,
}

impl Error {
    /// What went wrong, broadly.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        let red = AnsiColor::Red.on_default().bold();
        Self::rendered(kind, format!("{red}error:{red:#} {message}"), Vec::new())
    }

    pub(crate) fn at_line(kind: ErrorKind, file: &str, line: u32, message: String) -> Self {
        let error = Self::new(kind, format!("{file}:{line}: {message}"));
        let mark = Mark { line, column: None, is_warning: false, message, help: None };
        Self { marks: vec![mark], ..error }
    }

    pub(crate) fn rendered(kind: ErrorKind, styled: String, marks: Vec<Mark>) -> Self {
        Self { kind, styled: styled.trim_end().to_owned(), marks }
    }

    pub(crate) fn usage(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    /// `action` completes "cannot ...".
    pub(crate) fn io(action: impl fmt::Display, error: &std::io::Error) -> Self {
        let is_closed = error.kind() == std::io::ErrorKind::BrokenPipe;
        let kind = if is_closed { ErrorKind::ClosedPipe } else { ErrorKind::Io };
        Self::new(kind, format!("cannot {action}: {error}"))
    }

    pub(crate) fn internal(stage: &str, procedure: &str, problem: &str) -> Self {
        let place = if procedure.is_empty() {
            String::new()
        } else {
            format!(", on procedure `{procedure}`")
        };
        let message = format!(
            "ilocc failed inside, in {stage}{place}: {problem}\n\
             This is a bug in ilocc {}. Please report it on the project's issue tracker, with this message, \
             the input file and the command line. Until it is fixed, `-O0` or a `--passes` list may avoid it.",
            env!("CARGO_PKG_VERSION")
        );
        Self::new(ErrorKind::Internal, message)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        anstream::adapter::strip_str(&self.styled).fmt(out)
    }
}

impl std::error::Error for Error {}

/// The first error among the results for some items, or else all of their values.
pub(crate) fn all_of<K, T, C: FromIterator<(K, T)>>(
    results: Vec<(K, Result<T, Error>)>,
) -> Result<C, Error> {
    results.into_iter().map(|(key, result)| Ok((key, result?))).collect()
}

/// Runs a stage of the compiler, and turns its failure or its panic into an error that says where.
pub(crate) fn attempt<T>(
    stage: &str,
    procedure: &str,
    work: impl FnOnce() -> Result<T, String>,
) -> Result<T, Error> {
    let outcome = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<&str>().map(|text| text.to_string());
        Err(text
            .or_else(|| panic.downcast_ref::<String>().cloned())
            .unwrap_or_else(|| "a panic".to_owned()))
    });
    outcome.map_err(|problem| Error::internal(stage, procedure, &problem))
}
