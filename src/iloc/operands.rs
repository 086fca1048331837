//! Parses operands: registers, names and constants.

use smallvec::SmallVec;

use super::lex::Kind;
use super::opcode::Row;
use super::parse::{Parsed, Parser, parse_constant, shortened};
use super::{Dialect, Opcode, Operand, Register, Symbol, Text};

/// The most parameters, arguments or phi operands in one list.
pub(super) const MAX_LIST: usize = 1000;

impl<'a> Parser<'a> {
    pub fn operands(&mut self, row: &Row) -> Parsed<SmallVec<[Operand; 3]>> {
        // Optimized code may hold an unknown value in a register, and `coutput` takes none.
        let (shape, takes_unbound) = (row.shape, row.opcode != Opcode::Coutput);
        let mut operands = SmallVec::new();
        for part in shape.bytes() {
            match part {
                b'r' => operands.push(self.source()?),
                b'd' => operands.push(Operand::Def(self.register()?)),
                b'k' if self.at_marked_label() => operands.push(Operand::Name(self.marked_label())),
                b'c' | b'k' if takes_unbound && self.at_constant_name() => {
                    operands.push(self.constant_name())
                }
                b'k' if self.at_name() => operands.push(Operand::Name(self.name()?)),
                b'c' | b'k' => operands.push(Operand::Const(self.constant()?)),
                b'l' => operands.push(Operand::Name(self.name()?)),
                b't' => operands.push(Operand::Text(self.prompt()?)),
                b'*' => operands.extend(self.more(Self::source)?),
                // With no comma, `cbr a -> L nop` would pass for the form with two labels.
                b',' if self.at_statement() => return Err(self.expected("`,`")),
                b',' => self.comma("`,`")?,
                // The files with no commas also write `jumpI L`.
                b'>' if self.commas_are_optional && shape == "-> l" => _ = self.eat(Kind::Arrow),
                b'>' => {
                    self.expect(Kind::Arrow, if shape.contains('=') { "`=>`" } else { "`->`" })?
                }
                _ => {}
            }
        }
        // Front ends that print an arrow after every operation write `halt =>`.
        if shape.is_empty() && self.listing.dialect == Dialect::Ufrgs {
            self.eat(Kind::Arrow);
        }
        match self.peek().kind {
            Kind::Comma | Kind::Arrow | Kind::Number => Err(self.expected("the operation to end")),
            _ => Ok(operands),
        }
    }

    /// An operand that is read.
    fn source(&mut self) -> Parsed<Operand> {
        if !self.is_runtime || self.register_spelling().is_some() {
            self.register().map(Operand::Use)
        } else if self.at_name() {
            self.name().map(Operand::Name)
        } else {
            self.constant().map(Operand::Const)
        }
    }

    /// Any number of registers, each after a comma.
    pub fn more<T>(&mut self, item: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut registers = Vec::new();
        while self.eat(Kind::Comma)
            || self.commas_are_optional && self.register_spelling().is_some()
        {
            if registers.len() == MAX_LIST {
                return Err(
                    self.error(format!("this list passes the limit of {MAX_LIST} registers"))
                );
            }
            registers.push(item(self)?);
        }
        Ok(registers)
    }

    pub fn register(&mut self) -> Parsed<Register> {
        let Some(spelling) = self.register_spelling() else {
            return Err(self.expected("a register"));
        };
        if self.listing.first_respelling.is_none() && self.peek().text(self.text) != &spelling[..] {
            self.listing.first_respelling = Some(self.position().line);
        }
        self.advance();
        Ok(self.register_spelt(&spelling))
    }

    fn register_spelt(&mut self, spelling: &[u8]) -> Register {
        if let Some(&register) = self.registers.get(spelling) {
            return register;
        }
        let register = self.listing.registers.push(String::from_utf8_lossy(spelling).into_owned());
        self.registers.insert(spelling.to_vec(), register);
        register
    }

    /// Whether the next word, in a fragment, names a constant. There its `@` may be left out.
    fn at_constant_name(&self) -> bool {
        let word = self.peek().text(self.text);
        let is_other = || self.labels.contains(word) || self.register_spelling().is_some();
        self.listing.fragment.is_some() && self.peek().kind == Kind::Word && !is_other()
    }

    /// Its value, or the register that stands for it if it has none.
    fn constant_name(&mut self) -> Operand {
        let word = self.advance().text(self.text);
        let name = word.strip_prefix(b"@").unwrap_or(word);
        if let Some(&value) = self.constants.get(name) {
            return Operand::Const(value);
        }
        let register = self.register_spelt(&[b"@", name].concat());
        self.listing.fragment.get_or_insert_default().unbound.insert(register);
        Operand::Use(register)
    }

    /// The next token as a register, with its prefix in lower case and no leading zeros.
    fn register_spelling(&self) -> Option<SmallVec<[u8; 16]>> {
        let word = self.peek().text(self.text);
        let framed = self.listing.dialect == Dialect::Framed;
        let prefixes: &[&[u8]] = match self.listing.dialect {
            Dialect::Framed if self.is_runtime => &[b"%"],
            Dialect::Framed => &[b"%vr"],
            Dialect::Book | Dialect::Rutgers => &[b"r", b"cc"],
            Dialect::Twente => {
                let is_plain = |&byte: &u8| byte.is_ascii_alphanumeric() || b"_-".contains(&byte);
                let is_name = word[0].is_ascii_alphabetic() && word.iter().all(is_plain);
                return is_name.then(|| word.into());
            }
            Dialect::Ufrgs => {
                let mut special = self.listing.rules().special_registers.iter();
                match special.find(|name| word.eq_ignore_ascii_case(name.as_bytes())) {
                    Some(name) => return Some(name.as_bytes().into()),
                    None => &[b"r"],
                }
            }
        };
        let prefix = prefixes.iter().find(|prefix| {
            word.len() > prefix.len() && word[..prefix.len()].eq_ignore_ascii_case(prefix)
        })?;
        let mut rest = &word[prefix.len()..];
        if rest.iter().all(u8::is_ascii_digit) {
            rest = &rest
                [rest.iter().take_while(|&&digit| digit == b'0').count().min(rest.len() - 1)..];
        } else if framed && !self.is_runtime || rest.contains(&b'.') || rest.contains(&b'$') {
            return None;
        }
        Some(prefix.iter().chain(rest).copied().collect())
    }

    /// Whether `loadI`'s operand is a name. `loadI r24` is a slip, unless `r24` labels something.
    fn at_name(&self) -> bool {
        let word = self.peek().text(self.text);
        let numbered = self.register_spelling().is_some_and(|spelling| {
            spelling.strip_prefix(b"r").is_some_and(|rest| rest.iter().all(u8::is_ascii_digit))
        });
        self.peek().kind == Kind::Word
            && !matches!(word[0], b'@' | b'%')
            && (!numbered && self.listing.dialect != Dialect::Twente || self.labels.contains(word))
    }

    /// Whether the next word is like `#L`.
    fn at_marked_label(&self) -> bool {
        self.peek().kind == Kind::Word && self.peek().text(self.text)[0] == b'#'
    }

    fn marked_label(&mut self) -> Symbol {
        let word = self.advance().text(self.text);
        self.symbol(&word[1..])
    }

    fn prompt(&mut self) -> Parsed<Text> {
        let bytes = self.string()?;
        Ok(self.listing.texts.push(bytes))
    }

    pub fn string(&mut self) -> Parsed<Vec<u8>> {
        let quoted = self.peek().text(self.text);
        self.expect(Kind::String, "a string in double quotes")?;
        Ok(quoted[1..quoted.len() - 1].to_vec())
    }

    pub fn name(&mut self) -> Parsed<Symbol> {
        let word = self.peek().text(self.text);
        if self.peek().kind != Kind::Word || matches!(word[0], b'@' | b'%' | b'#') {
            return Err(self.expected("a label"));
        }
        self.advance();
        Ok(self.symbol(word))
    }

    pub fn symbol(&mut self, word: &'a [u8]) -> Symbol {
        let symbols = &mut self.listing.symbols;
        let add = || symbols.push(String::from_utf8_lossy(word).into());
        *self.symbols.entry(word).or_insert_with(add)
    }

    pub fn constant(&mut self) -> Parsed<i32> {
        let word = self.peek().text(self.text);
        let value = match (self.peek().kind, word) {
            (Kind::Number, _) => parse_constant(&String::from_utf8_lossy(word))
                .map_err(|problem| self.error(format!("{} {problem}", self.shown())))?,
            (Kind::Word, [b'@', name @ ..]) => *self.constants.get(name).ok_or_else(|| {
                let name = shortened(name);
                self.error(format!("{} has no value", self.shown()))
                    .help(format!("bind it with a line `{name} <- 8`, or with `-D {name}=8`; `--fragment` leaves it unknown"))
            })?,
            _ => return Err(self.expected("a constant")),
        };
        self.advance();
        Ok(value)
    }
}
