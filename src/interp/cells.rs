//! Memory with a whole word at every address, which remembers the cells that were written.

use super::memory::outside;
use super::output::Output;
use super::stop::Trouble;

pub struct CellMemory {
    size: usize,
    /// Only as far as the highest that was written.
    cells: Vec<Option<i32>>,
}

impl CellMemory {
    pub fn new(size: u32) -> Self {
        Self { size: size as usize, cells: Vec::new() }
    }

    #[inline(always)]
    fn index(&self, address: i32) -> Result<usize, Trouble> {
        Some(address as u32 as usize).filter(|&at| at < self.size).ok_or_else(|| outside(address))
    }

    #[inline(always)]
    pub fn get(&self, address: i32) -> Result<i32, Trouble> {
        Ok(self.cells.get(self.index(address)?).copied().flatten().unwrap_or(0))
    }

    #[inline(always)]
    pub fn set(&mut self, address: i32, value: i32) -> Result<(), Trouble> {
        let index = self.index(address)?;
        if index >= self.cells.len() {
            self.cells.resize(index + 1, None);
        }
        self.cells[index] = Some(value);
        Ok(())
    }

    pub fn list(&self, output: &mut Output) -> Result<(), Trouble> {
        for (address, cell) in self.cells.iter().enumerate() {
            if let Some(value) = cell {
                output.line(format!("{address:08} {value}").as_bytes())?;
            }
        }
        Ok(())
    }
}
