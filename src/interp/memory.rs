//! The interpreter's memory, with every access checked.

use super::setup::Preload;
use super::stop::{Trouble, fault};
use crate::iloc::{Dialect, Listing, MemoryMap};

pub struct Memory {
    bytes: Vec<u8>,
    /// Little-endian with unsigned bytes; otherwise the opposite of both.
    framed: bool,
    aligns_words: bool,
    could_be_rutgers: bool,
    heap_next: i32,
    heap_end: i32,
}

impl Memory {
    pub fn new(map: &MemoryMap, preloads: &[Preload], listing: &Listing) -> Result<Self, Trouble> {
        let framed = listing.dialect == Dialect::Framed;
        let mut memory = Self {
            bytes: vec![0; map.size as usize],
            framed,
            aligns_words: listing.dialect.aligns_words(),
            could_be_rutgers: listing.could_be_rutgers,
            heap_next: map.heap_start as i32,
            heap_end: map.heap_end as i32,
        };
        if framed && !preloads.is_empty() {
            return Err(fault("bad input: a `framed` program takes no `-i` or `-c`"));
        }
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
        Ok(if self.framed { i32::from_le_bytes(cell) } else { i32::from_be_bytes(cell) })
    }

    #[inline(always)]
    pub fn set_word(&mut self, address: i32, value: i32) -> Result<(), Trouble> {
        *self.cell(address)? = if self.framed { value.to_le_bytes() } else { value.to_be_bytes() };
        Ok(())
    }

    #[inline(always)]
    pub fn byte(&self, address: i32) -> Result<i32, Trouble> {
        let byte = *self.bytes.get(address as u32 as usize).ok_or_else(|| outside(address))?;
        Ok(if self.framed { byte.into() } else { (byte as i8).into() })
    }

    #[inline(always)]
    pub fn set_byte(&mut self, address: i32, value: i32) -> Result<(), Trouble> {
        *self.bytes.get_mut(address as u32 as usize).ok_or_else(|| outside(address))? = value as u8;
        Ok(())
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
fn outside(address: i32) -> Trouble {
    fault(format!("address {address} is outside memory"))
}

#[cold]
fn misaligned(address: i32, could_be_rutgers: bool) -> Trouble {
    let hint = if could_be_rutgers { "; `--dialect rutgers` allows that" } else { "" };
    fault(format!("address {address} is not a multiple of 4{hint}"))
}
