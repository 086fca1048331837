//! Brings in the runtime: the ILOC under `runtime/`, and the address space that it sets up.

use cranelift_entity::{EntityRef, SecondaryMap};

use super::Symbols;
use super::lower::{self, Lowered, Unit};
use crate::iloc::{self, MemoryMap, Source};
use crate::ir::{ByteOrder, FuncId, Machine, Program};
use crate::translate::{Lifting, lift};

const SOURCE: &str = concat!(
    include_str!("../../runtime/start.iloc"),
    include_str!("../../runtime/output.iloc"),
    include_str!("../../runtime/input.iloc"),
    include_str!("../../runtime/faults.iloc"),
    include_str!("../../runtime/float.iloc"),
);

/// The program's memory starts at this multiple of 2^32, so the lower half of a host address is
/// the ILOC address. Nothing else is mapped for tens of gigabytes around it, so every wild address
/// faults.
pub const MEMORY_UPPER: i32 = 16;
/// Below the runtime's data: the arguments for which there are no registers.
pub const EXTRA_ARGUMENTS: i32 = 0x3000_0000;
const DATA: i32 = EXTRA_ARGUMENTS + 0x2000;
const DATA_BYTES: i32 = 0x4_0000;
pub const STACK_TOP: i32 = 0x7FF0_0000;
const STACK_BYTES: i32 = 0x3FF0_0000;
const PAGE: u32 = 4096;

/// The target's numbers for the system calls that the runtime makes.
pub type Syscalls = [(&'static str, i32); 9];

pub struct Runtime {
    program: Program,
    /// Its own initial data, then the program's.
    presets: [Vec<(u32, Vec<u8>)>; 2],
    routines: SecondaryMap<FuncId, Option<usize>>,
    unlowered: Vec<FuncId>,
}

impl Runtime {
    pub fn new(machine: &Machine, syscalls: Syscalls) -> Self {
        let memory = &machine.memory;
        let (flip, shift) = match machine.byte_order {
            ByteOrder::Little => (0, 0),
            ByteOrder::Big => (3, 0),
            ByteOrder::Mirrored { top } => (-1, top),
        };
        let constants = [
            ("MEMORY_UPPER", MEMORY_UPPER),
            ("MEMORY_BYTES", memory.size as i32),
            ("MAPPED_BYTES", memory.size.next_multiple_of(PAGE) as i32),
            ("HEAP_START", memory.heap_start as i32),
            ("HEAP_BYTES", (memory.heap_end - memory.heap_start) as i32),
            ("BYTE_FLIP", flip),
            ("BYTE_SHIFT", shift),
            ("TAKES_PRELOADS", i32::from(!machine.framed)),
            ("DATA_START", EXTRA_ARGUMENTS),
            ("DATA_BYTES", DATA_BYTES),
            ("STACK_TOP", STACK_TOP),
            ("STACK_BYTES", STACK_BYTES),
        ];
        let constants = constants.into_iter().chain(syscalls).map(|(name, value)| (name.to_owned(), value)).collect();
        let settings = iloc::Settings { dialect: Some(iloc::Dialect::Framed), constants, runtime_data: Some(DATA as u32) };
        let source = Source::new("runtime", SOURCE.as_bytes());
        let listing = iloc::parse(&source, &settings).unwrap_or_else(|errors| panic!("{}", errors[0].render(&source)));
        let own = MemoryMap::new(&listing, None, None).expect("the runtime's data is small");
        let presets = [own.presets.iter().map(|(at, bytes)| (at + DATA as u32, bytes.clone())).collect(), memory.presets.clone()];
        let program = lift(&listing, Lifting { goal: machine.goal, memory: own, checked: false, profile: None });
        Self { program, presets, routines: SecondaryMap::new(), unlowered: Vec::new() }
    }

    /// The routine for the procedure with this name, which is then needed.
    pub fn routine(&mut self, name: &str, symbols: &mut Symbols) -> usize {
        let id = self.program.functions.values().position(|f| f.name == name).expect("the runtime has this procedure");
        *self.routines[FuncId::new(id)].get_or_insert_with(|| {
            self.unlowered.push(FuncId::new(id));
            symbols.add(&format!("ilocc.{name}"))
        })
    }

    /// The start-up procedure and the signal handler.
    pub fn entry_points(&mut self, symbols: &mut Symbols) -> (usize, usize) {
        (self.routine("start", symbols), self.routine("on_signal", symbols))
    }

    pub fn lower_needed(&mut self, symbols: &mut Symbols, syscall: usize) -> Vec<Lowered> {
        let machine = self.program.machine.clone();
        let mut lowered = Vec::new();
        while let Some(id) = self.unlowered.pop() {
            let mut f = self.program.functions[id].clone();
            let routine = self.routine(&f.name, symbols);
            let mut callee = |id: FuncId| (self.routine(&self.program.functions[id].name.clone(), symbols), true);
            let mut service = |name: &str| unreachable!("the runtime needs `{name}` without calling it");
            let unit = Unit { machine: &machine, anchors: [0; 3], is_runtime: true, favours_speed: true, callee: &mut callee, service: &mut service, syscall };
            lowered.push(lower::lower(&mut f, routine, unit));
        }
        lowered
    }

    /// The initial data, as `start` unpacks it.
    pub fn image(&self) -> Vec<u8> {
        let mut image = Vec::new();
        for list in &self.presets {
            for (address, bytes) in list {
                image.extend(address.to_le_bytes().iter().chain(&(bytes.len() as u32).to_le_bytes()).chain(bytes));
                image.resize(image.len().next_multiple_of(4), 0);
            }
            image.extend([0; 8]);
        }
        image
    }
}
