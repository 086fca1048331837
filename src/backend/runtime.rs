//! Brings in the runtime: the ILOC under `runtime/`, and the address space that it sets up.

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::FxHashSet;

use super::code::{Boot, Isa, Routine};
use super::compile::compile;
use super::lower::{self, Anchors, Unit};
use crate::error::Error;
use crate::iloc::{self, Listing, MemoryMap, Source};
use crate::ir::{ByteOrder, FuncId, Machine};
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

/// The first symbols. The runtime's procedures follow, and then the program's.
const FIXED_NAMES: [&str; 3] = ["_start", "ilocc.syscall", "ilocc.image"];
const BOOT: usize = 0;
pub const SYSCALL: usize = 1;
pub const IMAGE: usize = 2;

/// The symbol of one of the runtime's procedures.
pub fn routine_named(names: &[String], procedure: &str) -> usize {
    names
        .iter()
        .position(|name| name.strip_prefix("ilocc.") == Some(procedure))
        .expect("the runtime has this procedure")
}

pub struct Runtime<I: Isa> {
    pub names: Vec<String>,
    routines: Vec<Routine<I>>,
    presets: Vec<(u32, Vec<u8>)>,
    /// Where `start.iloc` looks for the byte order, which the optimizer may yet change.
    byte_order_at: u32,
}

impl<I: Isa> Runtime<I> {
    /// Compiles start-up, the faults and `services`, with all that they call.
    pub fn new(machine: &Machine, services: &FxHashSet<&str>, verify: bool) -> Result<Self, Error> {
        let listing = parse(machine, I::SYSCALLS);
        let memory = MemoryMap::new(&listing, None, None).expect("the runtime's data is small");
        let presets =
            memory.presets.iter().map(|(at, bytes)| (at + DATA as u32, bytes.clone())).collect();
        let mut program =
            lift(&listing, Lifting { goal: machine.goal, memory, checked: false, profile: None });
        let own_names = program.functions.values().map(|f| format!("ilocc.{}", f.name));
        let names: Vec<String> =
            FIXED_NAMES.map(str::to_owned).into_iter().chain(own_names).collect();
        let mut routines = SecondaryMap::new();
        program
            .functions
            .keys()
            .for_each(|id| routines[id] = (FIXED_NAMES.len() + id.index(), true));

        let is_root = |name: &str| {
            ["start", "on_signal", "exit"].contains(&name)
                || name.starts_with("fault_")
                || services.contains(name)
        };
        let mut needed: Vec<FuncId> =
            program.live_functions().filter(|(_, f)| is_root(&f.name)).map(|(id, _)| id).collect();
        let unit = Unit {
            machine: &program.machine,
            anchors: [0; 3],
            is_runtime: true,
            favours_speed: true,
            routines: &routines,
            names: &names,
        };
        let mut lowered = Vec::new();
        while let Some(&id) = needed.get(lowered.len()) {
            lowered.push(lower::lower(&mut program.functions[id], routines[id].0, unit));
            for callee in program.functions[id].callees() {
                needed.extend((!needed.contains(&callee)).then_some(callee));
            }
        }
        let byte_order = listing
            .symbols
            .iter()
            .find(|(_, name)| *name == "byte_order")
            .expect("`start.iloc` has it")
            .0;
        let byte_order_at = listing.definitions[byte_order].value as u32;
        Ok(Self { routines: compile(lowered, verify, false)?, names, presets, byte_order_at })
    }

    /// `_start`, and the routines that it or the program's `code` can reach.
    pub fn routines_for(
        mut self,
        code: &[Routine<I>],
        main: usize,
        anchors: Anchors,
    ) -> Vec<Routine<I>> {
        let [start, handler] = ["start", "on_signal"].map(|name| routine_named(&self.names, name));
        let boot =
            Routine::straight(BOOT, I::boot(&Boot { start, handler, image: IMAGE, main, anchors }));
        let mut work: Vec<usize> =
            code.iter().chain([&boot]).flat_map(Routine::references).collect();
        self.routines.extend([Routine::straight(SYSCALL, I::syscall())]);
        let mut reached = vec![false; self.names.len()];
        while let Some(id) = work.pop() {
            if reached.get_mut(id).is_some_and(|reached| !std::mem::replace(reached, true)) {
                work.extend(
                    self.routines
                        .iter()
                        .filter(|routine| routine.id == id)
                        .flat_map(Routine::references),
                );
            }
        }
        self.routines.into_iter().filter(|routine| reached[routine.id]).chain([boot]).collect()
    }

    /// The initial data, as `start` unpacks it.
    pub fn image(&self, machine: &Machine) -> Vec<u8> {
        let flip_and_shift: [i32; 2] = match machine.byte_order {
            ByteOrder::Little => [0, 0],
            ByteOrder::Big => [3, 0],
            ByteOrder::Mirrored { top } => [-1, top],
        };
        let byte_order = (self.byte_order_at, flip_and_shift.map(i32::to_le_bytes).concat());
        let mut image = Vec::new();
        for list in [&[&self.presets[..], &[byte_order]].concat(), &machine.memory.presets] {
            for (address, bytes) in list {
                image.extend(
                    address
                        .to_le_bytes()
                        .iter()
                        .chain(&(bytes.len() as u32).to_le_bytes())
                        .chain(bytes),
                );
                image.resize(image.len().next_multiple_of(4), 0);
            }
            image.extend([0; 8]);
        }
        image
    }
}

fn parse(machine: &Machine, syscalls: Syscalls) -> Listing {
    let memory = &machine.memory;
    let constants = [
        ("MEMORY_UPPER", MEMORY_UPPER),
        ("MEMORY_BYTES", memory.size as i32),
        ("MAPPED_BYTES", memory.size.next_multiple_of(PAGE) as i32),
        ("HEAP_START", memory.heap_start as i32),
        ("HEAP_BYTES", (memory.heap_end - memory.heap_start) as i32),
        ("TAKES_PRELOADS", i32::from(!machine.framed)),
        ("MISALIGNMENT", if machine.aligns_words { 3 } else { 0 }),
        ("DATA_START", EXTRA_ARGUMENTS),
        ("DATA_BYTES", DATA_BYTES),
        ("STACK_TOP", STACK_TOP),
        ("STACK_BYTES", STACK_BYTES),
    ];
    let constants = constants
        .into_iter()
        .chain(syscalls)
        .map(|(name, value)| (name.to_owned(), value))
        .collect();
    let settings = iloc::Settings {
        dialect: Some(iloc::Dialect::Framed),
        constants,
        runtime_data: Some(DATA as u32),
    };
    let source = Source::new("runtime", SOURCE.as_bytes());
    iloc::parse(&source, &settings).unwrap_or_else(|errors| panic!("{}", errors[0].render(&source)))
}
