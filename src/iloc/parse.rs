//! Tokens to a listing. After an error it resumes on the next line, so one run reports them all.

use std::borrow::Cow;

use rustc_hash::{FxHashMap, FxHashSet};

use super::declaration::{self, Declaration};
use super::lex::{self, Kind, Style, Token};
use super::opcode::{Home, Row, TABLE};
use super::{
    Diagnostic, Dialect, Fragment, Label, Listing, Operation, Position, Procedure, Register,
    Source, Symbol, guess,
};

const MAX_SOURCE_BYTES: usize = 256 << 20;
const MAX_OPERATIONS: usize = 4_000_000;
/// The `framed` simulator's stack and list operations.
const REFUSED: &[&str] = &[
    "push", "pop", "pushr", "stadd", "stsub", "stmul", "stmult", "stdiv", "stload", "ststore",
    "stand", "stor", "stxor", "stnot", "stswap", "swap", "first", "rest", "cons", "null", "nil",
];

#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// Overrides both the guess and the file's own comment.
    pub dialect: Option<Dialect>,
    /// What other flags suggest that a file is, if it shows no sign.
    pub preferred: Option<Dialect>,
    /// Values for `@name`, which override the file's own.
    pub constants: Vec<(String, i32)>,
    /// For the runtime's own source: the address of its data. See `runtime/README.md`.
    pub runtime_data: Option<u32>,
    /// Whether the file is only part of a program.
    pub is_fragment: bool,
    /// For a fragment: the registers that matter at its end, if not all that it writes.
    pub live_out: Option<Vec<String>>,
}

pub fn parse(source: &Source, settings: &Settings) -> Result<Listing, Vec<Diagnostic>> {
    let start = Position { line: 1, byte: 0 };
    let refuse = |message: &str| Err(vec![Diagnostic::error(start, message)]);
    let text = &source.text[..];
    if text.len() > MAX_SOURCE_BYTES {
        return refuse("the file is larger than the limit of 256 MiB");
    }
    let mut tokens = lex::tokens(text, Style::Common);
    if tokens.iter().any(|token| token.kind == Kind::Stray && token.text(text) == [0]) {
        let error = Diagnostic::error(start, "this is a binary file, not ILOC text");
        let help =
            "if it is text in UTF-32, or in UTF-16 with no byte-order mark, save it as UTF-8";
        return Err(vec![error.help(help)]);
    }
    let declarations = match declaration::declarations(text, &tokens) {
        Err(_) if settings.dialect.is_some() => Vec::new(),
        found => found.map_err(|error| vec![error])?,
    };
    let chosen = settings.dialect.or(declaration::declared(&declarations));
    let dialect = chosen.unwrap_or_else(|| match guess::guess(text, &tokens) {
        Dialect::Book if settings.preferred == Some(Dialect::Ufrgs) => Dialect::Ufrgs,
        guessed => guessed,
    });
    if settings.dialect.is_none() {
        declaration::refuse_others(text, &declarations, dialect).map_err(|error| vec![error])?;
    }
    if dialect == Dialect::Twente {
        // `#dialect:` stays a comment, though it looks like a label's value.
        tokens = lex::tokens(text, Style::Twente);
        if let Some(Declaration { span, .. }) = declarations.first() {
            tokens.retain(|token| !span.contains(&(token.start as usize)));
        }
    }
    let parsed = Parser::new(text, &tokens, dialect, settings).file();
    let foreign = || guess::foreign_error(text, &tokens).filter(|_| chosen.is_none());
    let mut listing = parsed.map_err(|errors| foreign().map_or(errors, |error| vec![error]))?;
    if dialect == Dialect::Twente {
        listing.number_comments(text, &tokens);
    }
    listing.resolve()?;
    if settings.is_fragment {
        listing.finish_fragment(settings.live_out.as_deref()).map_err(|error| vec![error])?;
    }
    // No simulator runs a fragment, so none can read it differently.
    listing.is_guessed = chosen.is_none() && !settings.is_fragment;
    let could_be_either = listing.is_guessed
        && dialect == Dialect::Book
        && !guess::has_book_punctuation(text, &tokens)
        && listing.suits_rutgers();
    match settings.preferred {
        Some(preferred) if could_be_either => listing.dialect = preferred,
        _ => listing.could_be_rutgers = could_be_either,
    }
    if settings.preferred.is_none() {
        listing.could_also_be = listing.dialects_without_output();
    }
    if listing.main().is_none() && settings.runtime_data.is_none() {
        let error = Diagnostic::error(start, "there is no procedure `main`");
        return Err(vec![error.help("a `framed` program starts at `.frame main, 0`")]);
    }
    Ok(listing)
}

/// A decimal constant from -2^31 to 2^32 - 1, as its 32 bits.
pub fn parse_constant(text: &str) -> Result<i32, &'static str> {
    let (negative, digits) = match text.strip_prefix(['-', '−']) {
        Some(digits) => (true, digits),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    };
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err("is not a decimal integer");
    }
    match digits.parse::<u32>() {
        Ok(value) if !negative => Ok(value as i32),
        Ok(value) if value <= 1 << 31 => Ok((value as i32).wrapping_neg()),
        _ => Err("does not fit in 32 bits"),
    }
}

pub(super) type Parsed<T> = Result<T, Diagnostic>;

pub(super) struct Parser<'a> {
    pub text: &'a [u8],
    tokens: &'a [Token],
    next: usize,
    line: u32,
    line_start: u32,
    pub is_runtime: bool,
    /// `framed` files from before 2018 have no commas.
    pub commas_are_optional: bool,
    pub listing: Listing,
    pub registers: FxHashMap<Vec<u8>, Register>,
    pub symbols: FxHashMap<&'a [u8], Symbol>,
    /// Gathered ahead, since a name may be used above the line that defines it.
    pub labels: FxHashSet<&'a [u8]>,
    pub constants: FxHashMap<&'a [u8], i32>,
    pub bound_so_far: FxHashSet<&'a [u8]>,
    /// Where the bundle being read began, and how many operations it has so far.
    bundle: Option<(Position, usize)>,
    operation_count: usize,
}

impl<'a> Parser<'a> {
    fn new(text: &'a [u8], tokens: &'a [Token], dialect: Dialect, settings: &'a Settings) -> Self {
        let mut labels = FxHashSet::default();
        let mut constants = FxHashMap::default();
        for three in tokens.windows(3) {
            let word = three[0].text(text);
            if three[1].kind == Kind::Colon {
                labels.insert(word);
            } else if three[1].kind == Kind::Bind {
                let value = parse_constant(&String::from_utf8_lossy(three[2].text(text)));
                constants.insert(word.strip_prefix(b"@").unwrap_or(word), value.unwrap_or(0));
            }
        }
        constants.extend(settings.constants.iter().map(|(name, value)| (name.as_bytes(), *value)));
        let listing = Listing {
            runtime_data: settings.runtime_data,
            fragment: settings.is_fragment.then(Fragment::default),
            ..Listing::new(dialect)
        };
        let registers = listing.registers.iter().map(|(id, name)| (name.clone().into(), id));
        Self {
            text,
            tokens,
            next: 0,
            line: 1,
            line_start: 0,
            is_runtime: settings.runtime_data.is_some(),
            commas_are_optional: dialect == Dialect::Framed,
            registers: registers.collect(),
            listing,
            symbols: FxHashMap::default(),
            labels,
            constants,
            bound_so_far: FxHashSet::default(),
            bundle: None,
            operation_count: 0,
        }
    }

    fn file(mut self) -> Result<Listing, Vec<Diagnostic>> {
        let mut errors = Vec::new();
        while self.next < self.tokens.len() {
            if self.peek().kind == Kind::Newline {
                self.line += 1;
                self.line_start = self.advance().end;
            } else if let Err(error) = self.statement() {
                errors.push(error);
                self.skip_line();
            } else if self.operation_count > MAX_OPERATIONS {
                return Err(vec![self.error("the file passes the limit of 4,000,000 operations")]);
            }
        }
        if let Some((position, _)) = self.bundle
            && errors.is_empty()
        {
            errors.push(Diagnostic::error(position, "this bundle has no closing `]`"));
        }
        if !self.listing.rules().has_procedures {
            self.procedure();
        }
        if errors.is_empty() { Ok(self.listing) } else { Err(errors) }
    }

    fn skip_line(&mut self) {
        while self.peek().kind != Kind::Newline {
            match self.advance().kind {
                Kind::Open => self.bundle = Some((self.position(), 0)),
                Kind::Close => self.bundle = None,
                _ => {}
            }
        }
    }

    fn statement(&mut self) -> Parsed<()> {
        let (token, position) = (self.peek(), self.position());
        match (token.kind, self.tokens[self.next + 1].kind, self.bundle) {
            (Kind::Word, Kind::Colon, None) => {
                let name = self.name()?;
                let procedure = self.procedure();
                procedure.labels.push(Label { name, at: procedure.operations.len(), position });
            }
            (Kind::Word, Kind::Colon, Some(_)) => {
                return Err(self.error("a label cannot stand inside a bundle"));
            }
            (Kind::Word, Kind::Bind, None) => return self.binding(),
            (Kind::Word, ..) => {
                let was_directive = self.bundle.is_none() && self.directive()?;
                return if was_directive { Ok(()) } else { self.operation() };
            }
            (Kind::Open, ..) if self.listing.dialect == Dialect::Ufrgs => {
                return Err(self.error("the `ufrgs` dialect has no bundles"));
            }
            (Kind::Open, _, None) => self.bundle = Some((position, 0)),
            (Kind::Close, _, Some(_)) => self.bundle = None,
            (Kind::Semicolon, _, Some(_)) => {}
            (Kind::Semicolon, ..) if self.listing.dialect == Dialect::Twente => {}
            (Kind::Semicolon, ..) => {
                return Err(self.expected("an operation").help("comments start with `//` or `#`"));
            }
            _ => return Err(self.expected("an operation")),
        }
        self.advance();
        Ok(())
    }

    fn operation(&mut self) -> Parsed<()> {
        let (word, position, first) = (self.peek().text(self.text), self.position(), self.next);
        let (dialect, is_runtime) = (self.listing.dialect, self.is_runtime);
        // Of several forms with one name, blame the one that matched furthest.
        let mut furthest: Option<(usize, Diagnostic)> = None;
        for row in TABLE.named(word).filter(|row| row.home.admits(dialect, is_runtime)) {
            self.next = first + 1;
            match self.operands(row) {
                Ok(operands) => {
                    let bundled = self.bundle.is_some_and(|(_, so_far)| so_far > 0);
                    let operation =
                        Operation { bundled, ..Operation::new(row.opcode, &operands, position) };
                    self.procedure().operations.push(operation);
                    self.bundle = self.bundle.map(|(start, so_far)| (start, so_far + 1));
                    self.operation_count += 1;
                    return Ok(());
                }
                Err(_) if furthest.as_ref().is_some_and(|(at, _)| *at >= self.next) => {}
                Err(mut error) => {
                    error
                        .help
                        .get_or_insert_with(|| format!("write it as `{}`", sample(row, dialect)));
                    furthest = Some((self.next, error));
                }
            }
        }
        let Some((_, error)) = furthest else { return Err(self.unknown_operation(word)) };
        Err(match self.sibling_that_fits(word, first) {
            Some(name) => error.help(format!("with these operands, the operation is `{name}`")),
            None => error,
        })
    }

    /// Such as `addI`, for an `add` with a constant, or `loadAO` for a `loadAI` with none.
    fn sibling_that_fits(&mut self, word: &[u8], first: usize) -> Option<&'static str> {
        let (word, resume) = (word.to_ascii_lowercase(), self.next);
        let stem = word.strip_suffix(b"i").or(word.strip_suffix(b"o")).unwrap_or(&word);
        let siblings = ["", "i", "o"].map(|suffix| [stem, suffix.as_bytes()].concat());
        let found = siblings.iter().flat_map(|name| TABLE.named(name)).find(|row| {
            self.next = first + 1;
            row.home.admits(self.listing.dialect, false)
                && self.operands(row).is_ok()
                && self.peek().kind == Kind::Newline
        });
        self.next = resume;
        found.map(|row| row.opcode.name())
    }

    fn unknown_operation(&self, word: &[u8]) -> Diagnostic {
        let (name, dialect) = (self.shown(), self.listing.dialect);
        let is_known = TABLE.named(word).any(|row| row.home != Home::RUNTIME);
        let word = String::from_utf8_lossy(word);
        if dialect == Dialect::Framed && REFUSED.iter().any(|r| r.eq_ignore_ascii_case(&word)) {
            return self
                .error(format!("{name} is a stack or list operation, which ilocc does not run"));
        } else if is_known {
            return self
                .error(format!("the `{dialect}` dialect has no {name}"))
                .help("if the file is in another dialect, say so with `--dialect`");
        }
        let known = TABLE.rows.iter().filter(|row| row.home.admits(dialect, false));
        let message = match dialect {
            Dialect::Ufrgs | Dialect::Twente => {
                format!("unknown operation {name}, in the `{dialect}` dialect")
            }
            _ => format!("unknown operation {name}"),
        };
        self.error(message).suggest(&word, known.map(|row| &*row.name))
    }

    /// The procedure being read. Operations before any `.frame` open `main`.
    fn procedure(&mut self) -> &mut Procedure {
        if self.listing.procedures.is_empty() {
            let name = self.listing.rules().has_procedures.then(|| self.symbol(b"main"));
            let position = Position { line: 1, byte: 0 };
            self.listing.procedures.push(Procedure { name, position, ..Procedure::default() });
        }
        self.listing.procedures.last_mut().expect("one was just opened")
    }

    pub fn peek(&self) -> Token {
        self.tokens[self.next]
    }

    pub fn advance(&mut self) -> Token {
        self.next += 1;
        self.tokens[self.next - 1]
    }

    pub fn eat(&mut self, kind: Kind) -> bool {
        let found = self.peek().kind == kind;
        // Not `self.next += usize::from(found)`: when optimizing, rustc 1.95 drops that addition.
        if found {
            self.next += 1;
        }
        found
    }

    pub fn expect(&mut self, kind: Kind, what: &str) -> Parsed<()> {
        if self.eat(kind) { Ok(()) } else { Err(self.expected(what)) }
    }

    pub fn comma(&mut self, what: &str) -> Parsed<()> {
        let is_parted = self.eat(Kind::Comma) || self.commas_are_optional;
        if is_parted { Ok(()) } else { Err(self.expected(what)) }
    }

    /// Whether the next word starts a statement, since it is an operation or is being defined.
    pub fn at_statement(&self) -> bool {
        let word = self.peek().text(self.text);
        let is_operation = TABLE.named(word).any(|row| row.home != Home::TWENTE);
        self.peek().kind == Kind::Word
            && (self.tokens[self.next + 1].kind == Kind::Colon
                || is_operation && !self.labels.contains(word))
    }

    pub fn position(&self) -> Position {
        // At the end of a line, point just past the last token rather than past a comment.
        let byte = match (self.peek(), self.next.checked_sub(1)) {
            (Token { kind: Kind::Newline, .. }, Some(previous)) => self.tokens[previous].end,
            (token, _) => token.start,
        };
        Position { line: self.line, byte: byte - self.line_start }
    }

    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(self.position(), message)
    }

    pub fn expected(&self, what: &str) -> Diagnostic {
        self.error(format!("expected {what}, found {}", self.shown()))
    }

    /// The next token, as a message names it.
    pub fn shown(&self) -> String {
        match (self.peek().kind, self.peek().text(self.text)) {
            (Kind::Newline, _) => "the end of the line".to_owned(),
            (Kind::Stray, b"\"") => "a string with no closing quote".to_owned(),
            (Kind::Stray, b"\x1b") => {
                "a terminal's colour code; save this as plain text".to_owned()
            }
            (Kind::Stray, &[byte]) if byte.is_ascii_control() => {
                format!("the control character 0x{byte:02X}")
            }
            (Kind::Stray, text @ [byte, ..]) if str::from_utf8(text).is_err() => {
                format!("the byte 0x{byte:02X}, which is not UTF-8")
            }
            (_, text) => format!("`{}`", shortened(text)),
        }
    }
}

pub(super) fn shortened(text: &[u8]) -> Cow<'_, str> {
    match text.get(..40) {
        Some(start) => String::from_utf8_lossy(start) + "...",
        None => String::from_utf8_lossy(text),
    }
}

/// An operation with made-up operands, to show its form.
fn sample(row: &Row, dialect: Dialect) -> String {
    let prefix = if dialect == Dialect::Framed { "%vr" } else { "r" };
    let (mut registers, mut labels) = (4.., 1..);
    let parts = row.shape.chars().map(|part| match part {
        'r' | 'd' => format!("{prefix}{}", registers.next().unwrap_or(0)),
        'l' => format!("L{}", labels.next().unwrap_or(0)),
        'c' | 'k' => "8".to_owned(),
        't' => "\"text\"".to_owned(),
        '*' => ", ...".to_owned(),
        other => other.to_string(),
    });
    format!("{} {}", row.name, parts.collect::<String>()).trim_end().to_owned()
}
