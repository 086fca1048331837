//! The interpreter's memory, with every access checked.

use super::setup::Preload;
use super::stop::{Trouble, fault};
use crate::iloc::{Cells, Listing, MemoryMap};

pub struct Memory {
    bytes: Vec<u8>,
    is_big_endian: bool,
    loads_signed_bytes: bool,
    aligns_words: bool,
    could_be_rutgers: bool,
    heap_next: i32,
    heap_end: i32,
}

impl Memory {
    pub fn new(map: &MemoryMap, preloads: &[Preload], listing: &Listing) -> Result<Self, Trouble> {
        let rules = listing.rules();
        let mut memory = Self {
            bytes: vec![0; if rules.cells == Cells::Words { 0 } else { map.size as usize }],
            is_big_endian: rules.cells == Cells::BigEndianBytes,
            loads_signed_bytes: rules.loads_signed_bytes,
            aligns_words: rules.aligns_words,
            could_be_rutgers: listing.could_be_rutgers,
            heap_next: map.heap_start as i32,
            heap_end: map.heap_end as i32,
        };
        for preload in preloads {
            match preload {
                Preload::Words(start, words) => {
                    (0..).zip(words).try_for_each(|(index, &word)| {
                        memory.set_word(start.wrapping_add(4 * index), word)
                    })?
                }
                Preload::Bytes(start, bytes) => {
                    (0..).zip(bytes).try_for_each(|(index, &byte)| {
                        memory.set_byte(start.wrapping_add(index), byte.into())
                    })?
                }
            }
        }
        for (address, bytes) in &map.presets {
            memory.bytes[*address as usize..][..bytes.len()].copy_from_slice(bytes);
        }
        Ok(memory)
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    #[inline(always)]
    fn cell(&mut self, address: i32) -> Result<&mut [u8; 4], Trouble> {
        let start = address as u32 as usize;
        match self.bytes.get_mut(start..start + 4).and_then(<[u8]>::first_chunk_mut) {
            Some(cell) if !self.aligns_words || address % 4 == 0 => Ok(cell),
            Some(_) => Err(misaligned(address, self.could_be_rutgers)),
            None => Err(outside(address)),
        }
    }

    #[inline(always)]
    pub fn word(&mut self, address: i32) -> Result<i32, Trouble> {
        let cell = *self.cell(address)?;
        Ok(if self.is_big_endian { i32::from_be_bytes(cell) } else { i32::from_le_bytes(cell) })
    }

    #[inline(always)]
    pub fn set_word(&mut self, address: i32, value: i32) -> Result<(), Trouble> {
        *self.cell(address)? =
            if self.is_big_endian { value.to_be_bytes() } else { value.to_le_bytes() };
        Ok(())
    }

    #[inline(always)]
    pub fn byte(&self, address: i32) -> Result<i32, Trouble> {
        let byte = *self.bytes.get(address as u32 as usize).ok_or_else(|| outside(address))?;
        Ok(if self.loads_signed_bytes { (byte as i8).into() } else { byte.into() })
    }

    #[inline(always)]
    pub fn set_byte(&mut self, address: i32, value: i32) -> Result<(), Trouble> {
        *self.bytes.get_mut(address as u32 as usize).ok_or_else(|| outside(address))? = value as u8;
        Ok(())
    }

    /// Returns the stack's new top.
    pub fn push_word(&mut self, top: i32, value: i32) -> Result<i32, Trouble> {
        self.set_word(top.wrapping_sub(4), value).map(|()| top - 4)
    }

    pub fn push_byte(&mut self, top: i32, value: i32) -> Result<i32, Trouble> {
        self.set_byte(top.wrapping_sub(1), value).map(|()| top - 1)
    }

    pub fn pop_word(&mut self, top: &mut i32) -> Result<i32, Trouble> {
        let value = self.word(*top)?;
        *top += 4;
        Ok(value)
    }

    pub fn pop_byte(&mut self, top: &mut i32) -> Result<i32, Trouble> {
        let value = self.byte(*top)?;
        *top += 1;
        Ok(value)
    }

    pub fn string(&self, address: i32) -> Result<&[u8], Trouble> {
        let rest = self.bytes.get(address as u32 as usize..).ok_or_else(|| outside(address))?;
        let length = rest.iter().position(|&byte| byte == 0);
        length.map(|length| &rest[..length]).ok_or_else(|| outside(self.bytes.len() as i32))
    }

    pub fn allocate(&mut self, size: i32) -> Result<i32, Trouble> {
        let left = self.heap_end - self.heap_next;
        if !(0..=left).contains(&size) {
            return Err(fault(format!(
                "the heap has {left} bytes left, and `malloc` asks for {size}"
            )));
        }
        self.heap_next += size;
        Ok(self.heap_next - size)
    }
}

#[cold]
pub fn outside(address: i32) -> Trouble {
    fault(format!("address {address} is outside memory"))
}

#[cold]
fn misaligned(address: i32, could_be_rutgers: bool) -> Trouble {
    let hint = if could_be_rutgers { "; `--dialect rutgers` allows that" } else { "" };
    fault(format!("address {address} is not a multiple of 4{hint}"))
}
