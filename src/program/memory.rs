//! What the options say of memory, checked against a program.

use super::{Program, invalid};
use crate::error::Error;
use crate::iloc::{Cells, Dialect, MAX_MEMORY, MemoryMap};
use crate::options::Options;
use crate::translate::MAX_CELLS;

const MIN_MEMORY: u32 = 16;

impl Program {
    pub(crate) fn memory(&self, options: &Options) -> Result<MemoryMap, Error> {
        let heap = options.heap.filter(|_| self.listing.rules().has_procedures);
        let mut map = MemoryMap::new(&self.listing, self.memory_size(options, heap)?, heap)
            .map_err(|error| invalid(&self.source, &[error]))?;
        if let Some(heap) = heap.filter(|&heap| heap > map.heap_end - map.heap_start) {
            return Err(Error::usage(format!(
                "a heap of {heap} bytes does not fit after the data in {} bytes of memory; \
                 raise `--memory`, or leave it out",
                map.size
            )));
        }
        if options.has_ufrgs_setting() && self.dialect() != Dialect::Ufrgs {
            return Err(Error::usage(format!(
                "`--data`, `--stack` and `-x` are for `ufrgs` programs, and this one is `{}`",
                self.dialect()
            )));
        }
        let given = [options.stack, options.stack, options.data];
        for (pointer, given) in map.first_pointers.iter_mut().zip(given) {
            *pointer = given.unwrap_or(*pointer);
        }
        map.is_strict = options.strict;
        Ok(map)
    }

    /// `None` stands for the dialect's own size.
    fn memory_size(&self, options: &Options, heap: Option<u32>) -> Result<Option<u32>, Error> {
        let has_cells = self.listing.rules().cells == Cells::Words;
        let (most, grain) = if has_cells { (MAX_CELLS, 1) } else { (MAX_MEMORY, 4) };
        match (options.memory, heap) {
            (Some(size), _) if !(MIN_MEMORY..=most).contains(&size) || size % grain != 0 => {
                let kind = if has_cells { "a number of cells" } else { "a multiple of 4" };
                Err(Error::usage(format!(
                    "the size of memory must be {kind}, from {MIN_MEMORY} to {most}"
                )))
            }
            (None, Some(heap)) => match self.listing.memory_for_heap(heap) {
                size if size <= most.into() => Ok(Some(size as u32)),
                _ => Err(Error::usage(format!(
                    "a heap of {heap} bytes would take memory past its limit of {most}"
                ))),
            },
            (size, _) => Ok(size),
        }
    }
}
