//! Splits source text into tokens. It never fails: what it cannot place becomes `Stray`.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// An opcode, register, label, directive, `@constant` or `#label`; position tells which.
    Word,
    /// Starts like a number. The parser finds out whether it is one.
    Number,
    String,
    Arrow,
    /// `<-`
    Bind,
    Comma,
    Colon,
    Semicolon,
    Open,
    Close,
    Newline,
    Stray,
}

#[derive(Clone, Copy, Debug)]
pub struct Token {
    pub kind: Kind,
    pub start: u32,
    pub end: u32,
}

impl Token {
    pub fn text(self, source: &[u8]) -> &[u8] {
        &source[self.start as usize..self.end as usize]
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Common,
    /// `#` directly before a letter marks a label, a name may hold `-`, and `\"` ends no string.
    Twente,
}

/// `text` must end in a newline, and then the tokens do too.
pub fn tokens(text: &[u8], style: Style) -> Vec<Token> {
    let mut tokens = Vec::with_capacity(text.len() / 4);
    let mut at = 0;
    while at < text.len() {
        let (kind, length) = next(&text[at..], style);
        if let Some(kind) = kind {
            tokens.push(Token { kind, start: at as u32, end: (at + length) as u32 });
        }
        at += length;
    }
    tokens
}

/// The kind and length of the token that starts `rest`. Spaces and comments have no kind.
fn next(rest: &[u8], style: Style) -> (Option<Kind>, usize) {
    let run = |from: usize, belongs: fn(u8) -> bool| {
        from + rest[from..].iter().take_while(|&&byte| belongs(byte)).count()
    };
    let (kind, length) = match rest {
        [b' ' | b'\t' | 0x0B | 0x0C, ..] => return (None, 1),
        [b'#', b'a'..=b'z' | b'A'..=b'Z', ..] if style == Style::Twente => {
            (Kind::Word, word_length(rest, style))
        }
        [b'#', ..] | [b'/', b'/', ..] => return (None, run(0, |byte| byte != b'\n')),
        // A no-break space in Latin-1 and in UTF-8, then typeset spaces and stray byte-order marks.
        [0xA0, ..] => return (None, 1),
        [0xC2, 0xA0, ..] => return (None, 2),
        [0xE2, 0x80, 0x80..=0x8B | 0xAF, ..] | [0xEF, 0xBB, 0xBF, ..] => return (None, 3),
        [b'\n', ..] => (Kind::Newline, 1),
        [b',', ..] => (Kind::Comma, 1),
        [b':', ..] => (Kind::Colon, 1),
        [b';', ..] => (Kind::Semicolon, 1),
        [b'[', ..] => (Kind::Open, 1),
        [b']', ..] => (Kind::Close, 1),
        [b'=' | b'-', b'>', ..] => (Kind::Arrow, 2),
        [b'<', b'-', ..] => (Kind::Bind, 2),
        // `⇒` and `→`, `−>`, `←`, and a number after `−`.
        [0xE2, 0x87 | 0x86, 0x92, ..] => (Kind::Arrow, 3),
        [0xE2, 0x88, 0x92, b'>', ..] => (Kind::Arrow, 4),
        [0xE2, 0x86, 0x90, ..] => (Kind::Bind, 3),
        [0xE2, 0x88, 0x92, b'0'..=b'9', ..] => (Kind::Number, run(3, in_word)),
        [b'0'..=b'9', ..] | [b'-' | b'+', b'0'..=b'9', ..] => (Kind::Number, run(1, in_word)),
        [b'"', ..] => match closing_quote(rest, style) {
            Some(close) => (Kind::String, close + 1),
            None => (Kind::Stray, 1),
        },
        [first, ..] if in_word(*first) || b"%@".contains(first) => {
            (Kind::Word, word_length(rest, style))
        }
        [0xC2..=0xFF, ..] => (Kind::Stray, run(1, |byte| byte & 0xC0 == 0x80)),
        _ => (Kind::Stray, 1),
    };
    (Some(kind), length)
}

fn word_length(rest: &[u8], style: Style) -> usize {
    let is_dash = |at: usize| style == Style::Twente && rest[at] == b'-' && rest[at + 1] != b'>';
    let mut length = 1;
    while in_word(rest[length]) || is_dash(length) {
        length += 1;
    }
    length
}

/// If every quote on the line has a backslash before it, the last one closes the string.
fn closing_quote(rest: &[u8], style: Style) -> Option<usize> {
    let mut close = None;
    for at in (1..).take_while(|&at| rest[at] != b'\n').filter(|&at| rest[at] == b'"') {
        close = Some(at);
        if style == Style::Common || rest[at - 1] != b'\\' {
            break;
        }
    }
    close
}

fn in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.' | b'$')
}
