//! The numbers that Twente's simulator gives to operations. They count from 0, and a line that has
//! a comment and no operation takes one too.

use super::declaration::comments;
use super::lex::{Kind, Token};
use super::{Listing, Opcode, Operand, Operation, Position, Procedure};

impl Listing {
    /// Notes the comments that take a number, if the program can tell.
    pub(super) fn number_comments(&mut self, text: &[u8], tokens: &[Token]) {
        let shows_numbers = |operation: &Operation| match operation.opcode {
            Opcode::LoadI => operation.names().next().is_some(),
            opcode => opcode == Opcode::Jump,
        };
        if !self.operations().any(shows_numbers) {
            return;
        }
        let mut commented = comments(text, tokens).map(|span| span.end).peekable();
        let mut numbered = Vec::new();
        for (number, line) in (1..).zip(tokens.split_inclusive(|it| it.kind == Kind::Newline)) {
            let (newline, code) = line.split_last().expect("a line has its end");
            let has_comment = commented.next_if_eq(&(newline.start as usize)).is_some();
            if has_comment && code.last().is_none_or(|last| last.kind == Kind::Colon) {
                numbered.push(number);
            }
        }
        self.numbered_comments = Some(numbered);
    }

    /// The number at a position that has `operations` before it.
    pub(super) fn number_at(&self, operations: usize, position: Position) -> i32 {
        let comments = self.numbered_comments.as_deref().unwrap_or_default();
        (operations + comments.partition_point(|&line| line < position.line)) as i32
    }

    /// The numbers that some `loadI` gives as a constant, each with the operation that runs next.
    pub(super) fn loaded_numbers(&self, procedure: &Procedure) -> Vec<(i32, usize)> {
        let Some(comments) = &self.numbered_comments else { return Vec::new() };
        let operations = &procedure.operations;
        let numbers: Vec<i32> =
            operations.iter().enumerate().map(|(at, it)| self.number_at(at, it.position)).collect();
        let count = (operations.len() + comments.len()) as i32;
        let mut found = Vec::new();
        for operation in operations.iter().filter(|it| it.opcode == Opcode::LoadI) {
            if let Operand::Const(number) = operation.operands[0]
                && (0..count).contains(&number)
            {
                found.push((number, numbers.partition_point(|&other| other < number)));
            }
        }
        found
    }
}
