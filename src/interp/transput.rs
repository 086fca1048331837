//! The operations that read and print, kept out of the main loop's way.

use super::code::{Action, Instruction, SP};
use super::execute::Machine;
use super::stop::Trouble;
use crate::iloc::Text;

impl Machine<'_> {
    #[inline(never)]
    pub(super) fn transput(
        &mut self,
        instruction: &Instruction,
        slots: &mut [i32],
    ) -> Result<(), Trouble> {
        let Self { listing, memory, input, output, .. } = self;
        let (a, c) = (instruction.a as usize, instruction.c as usize);
        if matches!(instruction.action, Action::Out | Action::In | Action::Cout | Action::Cin) {
            output.text(&listing.texts[Text::from_u32(instruction.a)])?;
        }
        match instruction.action {
            Action::WriteInt => output.integer(slots[a]),
            Action::WriteChar => output.line(&[slots[a] as u8]),
            Action::WriteFloat => output.float(f32::from_bits(slots[a] as u32)),
            Action::WriteString => output.line(memory.string(slots[a])?),
            Action::Output => output.integer(memory.word(a as i32)?),
            Action::OutputAI => {
                output.integer(memory.word(slots[a].wrapping_add(instruction.b as i32))?)
            }
            Action::Coutput => output.integer(memory.byte(a as i32)?),
            Action::Read => input.integer(output).map(|value| slots[c] = value),
            Action::Cread => input.character(output).map(|byte| slots[c] = i32::from(byte as i8)),
            Action::Iread => {
                let value = input.integer(output)?;
                input.drop_blank_rest(output)?;
                memory.set_word(slots[a], value)
            }
            Action::Fread => {
                let value = input.float(output)?;
                input.drop_blank_rest(output)?;
                memory.set_word(slots[a], value.to_bits() as i32)
            }
            Action::Out => output.integer(slots[instruction.b as usize]),
            Action::In => input.lone_integer(output).map(|value| slots[c] = value),
            Action::Cout => {
                for _ in 0..memory.pop_word(&mut slots[SP])? {
                    output.text(&[memory.pop_byte(&mut slots[SP])? as u8])?;
                }
                output.line(b"")
            }
            Action::Cin => {
                let line = input.line(output)?;
                for &byte in line.iter().rev() {
                    slots[SP] = memory.push_byte(slots[SP], byte.into())?;
                }
                memory.push_word(slots[SP], line.len() as i32).map(|top| slots[SP] = top)
            }
            _ => memory.set_byte(slots[a], input.first_of_line(output)?.into()),
        }
    }
}
