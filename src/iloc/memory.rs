//! Where things lie in a program's memory, and what it holds at the start.

use std::collections::BTreeMap;

use super::dialect::Start;
use super::{Contents, Datum, Diagnostic, Listing};

/// The back end counts on valid addresses being far from wrapping.
pub const MAX_MEMORY: u32 = 1 << 30;
/// Native code maps memory in whole pages.
pub const PAGE: u32 = 4096;
const DEFAULT_HEAP: u32 = 16_384;
/// What memory that grows to hold the heap leaves for the frames.
const STACK_ROOM: u32 = 1 << 20;

#[derive(Clone, Debug)]
pub struct MemoryMap {
    /// How many addresses there are.
    pub size: u32,
    pub heap_start: u32,
    /// Frames must stay at or above this.
    pub heap_end: u32,
    /// The file's data: an address and the bytes that go there. They rise, and do not overlap.
    pub presets: Vec<(u32, Vec<u8>)>,
    /// What the frame, stack and data pointers start as, in a dialect without procedures.
    pub first_pointers: [i32; 3],
    /// UFRGS's `-x`: no write to the data pointer has any effect, and nor has the first write to
    /// each of the other two.
    pub is_strict: bool,
}

impl Contents {
    /// The room taken among the data packed from address 0.
    fn packed_size(&self) -> u32 {
        match self {
            Self::String(text) => text.len() as u32 + 1,
            Self::Float(_) => 4,
            Self::Global { size, .. } => *size,
            Self::Words { .. } | Self::Chars { .. } => 0,
        }
    }
}

impl Listing {
    /// Each datum with its offset among the packed data. Only the runtime's get their alignment,
    /// because the course's simulator pads nothing.
    pub(super) fn packed_data(&self) -> impl Iterator<Item = (&Datum, u32)> {
        let mut end = 0u32;
        self.data.iter().map(move |datum| {
            let start = match datum.contents {
                Contents::Global { align, .. } if self.runtime_data.is_some() => {
                    end.next_multiple_of(align)
                }
                _ => end,
            };
            end = start.saturating_add(datum.contents.packed_size());
            (datum, start)
        })
    }

    /// The size of memory that holds the data, a heap of this size, and the frames.
    pub fn memory_for_heap(&self, heap: u32) -> u64 {
        let data: u64 = self.data.iter().map(|it| u64::from(it.contents.packed_size())).sum();
        let needed = (data + u64::from(heap) + u64::from(STACK_ROOM)).next_multiple_of(PAGE.into());
        needed.max(self.rules().memory_size.into())
    }
}

impl MemoryMap {
    pub fn new(
        listing: &Listing,
        size: Option<u32>,
        heap: Option<u32>,
    ) -> Result<Self, Diagnostic> {
        let rules = listing.rules();
        let size = size.unwrap_or(rules.memory_size);
        let mut presets = Vec::new();
        let mut end = 0;
        for (datum, packed) in listing.packed_data() {
            let (address, bytes) = match &datum.contents {
                Contents::String(text) => (packed, text.clone()),
                Contents::Float(value) => (packed, value.to_le_bytes().to_vec()),
                Contents::Global { .. } => (packed, Vec::new()),
                Contents::Chars { address, chars } => (*address as u32, chars.clone()),
                Contents::Words { address, .. } if address % 4 != 0 && rules.aligns_words => {
                    let message = "this address is not a multiple of 4";
                    return Err(Diagnostic::error(datum.position, message));
                }
                Contents::Words { address, words } => {
                    (*address as u32, words.iter().flat_map(|word| word.to_be_bytes()).collect())
                }
            };
            let length = datum.contents.packed_size().max(bytes.len() as u32);
            if address.saturating_add(length) > size {
                let message = format!("this data does not fit in {size} bytes of memory");
                return Err(Diagnostic::error(datum.position, message)
                    .help(format!("`--memory` sets the size, up to {MAX_MEMORY}")));
            }
            end = packed + datum.contents.packed_size();
            if !bytes.is_empty() {
                presets.push((address, bytes));
            }
        }
        let heap = if rules.has_procedures { heap.unwrap_or(DEFAULT_HEAP) } else { 0 };
        let [frame, stack] = rules.pointers.map(|start| match start {
            Start::At(address) => address,
            Start::EndOfMemory => size as i32,
        });
        Ok(Self {
            size,
            heap_start: end,
            heap_end: end.saturating_add(heap).min(size),
            presets: without_overlaps(presets),
            first_pointers: [frame, stack, 0],
            is_strict: false,
        })
    }

    pub fn preset_byte(&self, address: u32) -> Option<u8> {
        let started = self.presets.partition_point(|&(start, _)| start <= address);
        let (start, bytes) = self.presets[..started].last()?;
        bytes.get((address - start) as usize).copied()
    }

    /// Whether opening a frame is a stack overflow. One that starts below the heap's end comes
    /// from a reused `%vr1`, and overflows only if its procedure is already active.
    pub fn overflows(&self, frame: i32, size: i32, is_active: bool) -> bool {
        let floor = self.heap_end as i32;
        size > 0 && frame.wrapping_sub(size) < floor && (frame >= floor || is_active)
    }

    /// The bytes that native code can touch without a fault.
    pub fn mapped_size(&self) -> u32 {
        self.size.next_multiple_of(PAGE)
    }

    /// `main`'s frame pointer.
    pub fn stack_top(&self) -> i32 {
        self.size as i32 - 4
    }
}

/// Where data overlaps, the later wins.
fn without_overlaps(presets: Vec<(u32, Vec<u8>)>) -> Vec<(u32, Vec<u8>)> {
    if presets.is_sorted_by(|(start, bytes), (next, _)| start + bytes.len() as u32 <= *next) {
        return presets;
    }
    let mut by_address = BTreeMap::new();
    for (start, bytes) in presets {
        by_address.extend((start..).zip(bytes));
    }
    let mut runs: Vec<(u32, Vec<u8>)> = Vec::new();
    for (address, byte) in by_address {
        match runs.last_mut() {
            Some((start, bytes)) if *start + bytes.len() as u32 == address => bytes.push(byte),
            _ => runs.push((address, vec![byte])),
        }
    }
    runs
}
