//! Brings in the runtime: the ILOC under `runtime/`.

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::FxHashSet;

use super::address_space::{
    DATA, DATA_BYTES, EXTRA_ARGUMENTS, MEMORY_UPPER, STACK_PIECE_BITS, STACK_TOP, stack_pieces,
};
use super::image::{Data, Datum, Routine, Symbol};
use super::unit::{
    BOOT, Boot, FIXED_NAMES, Generator, PROGRAM_DATA, RUNTIME_DATA, Syscalls, Unit, runtime_symbol,
};
use crate::error::Error;
use crate::iloc::{self, Listing, MemoryMap, PAGE, Source};
use crate::ir::{ByteOrder, Extensions, FuncId, Machine, Misalignment, Program};
use crate::support::reached;
use crate::translate::{Lifting, lift};

const ALWAYS: &str = concat!(
    include_str!("../../runtime/start.iloc"),
    include_str!("../../runtime/output.iloc"),
    include_str!("../../runtime/input.iloc"),
    include_str!("../../runtime/faults.iloc"),
);
/// The parts that few programs need, each with the services that it has.
const OPTIONAL: [(&str, &[&str]); 3] = [
    (include_str!("../../runtime/float.iloc"), &["read_float_line", "write_float"]),
    (include_str!("../../runtime/cells.iloc"), &["list_memory"]),
    (
        include_str!("../../runtime/prompts.iloc"),
        &["write_piece", "read_lone_integer", "pop_line", "push_line"],
    ),
];

/// What the program's code and the image need to know of the runtime.
#[derive(Clone)]
pub struct Runtime {
    pub names: Vec<String>,
    /// The procedures in which a program may spend its time.
    hot: Vec<FuncId>,
    presets: Vec<(u32, Vec<u8>)>,
    /// Where `start.iloc` looks for two things that are known only once the program is compiled.
    byte_order_at: u32,
    stack_pieces_at: u32,
}

impl Runtime {
    /// Returns the runtime and its IR: start-up, the fault handlers, the routines that `services`
    /// names, and their callees.
    pub fn new(
        machine: &Machine,
        syscalls: Syscalls,
        services: &FxHashSet<&str>,
    ) -> (Self, Program) {
        let mut text = ALWAYS.to_owned();
        for (part, offered) in OPTIONAL {
            if offered.iter().any(|service| services.contains(service)) {
                text += part;
            }
        }
        let listing = parse(&text, machine, syscalls);
        let memory = MemoryMap::new(&listing, None, None).expect("the runtime's data is small");
        let presets =
            memory.presets.iter().map(|(at, bytes)| (at + DATA as u32, bytes.clone())).collect();
        let (goal, extensions) = (machine.goal, Extensions::default());
        let lifting = Lifting {
            goal,
            extensions,
            memory,
            checked: false,
            misalignment: Misalignment::Allowed,
            suits_any_setting: false,
            profile: None,
            timing: None,
            registers: None,
            keeps_source: false,
        };
        let mut code = lift(&listing, lifting);
        let runtime_names = code.functions.values().map(|f| format!("ilocc.{}", f.name));
        let names = FIXED_NAMES.map(str::to_owned).into_iter().chain(runtime_names).collect();

        // Only the services, and the loop over the initial data, are worth laying out and tidying.
        let hot = reached_from(&code, |name| services.contains(name) || name == "unpack");
        code.order = reached_from(&code, |name| {
            ["start", "on_signal", "exit"].contains(&name)
                || name.starts_with("fault_")
                || services.contains(name)
        });
        let [byte_order_at, stack_pieces_at] = ["byte_order", "stack_pieces"].map(|wanted| {
            let found = listing.symbols.iter().find(|(_, name)| *name == wanted);
            listing.definitions[found.expect("`start.iloc` has it").0].value as u32
        });
        (Self { names, hot, presets, byte_order_at, stack_pieces_at }, code)
    }

    pub fn compile<G: Generator>(
        &self,
        generator: &mut G,
        mut code: Program,
        verify: bool,
    ) -> Result<Vec<Routine<G::Isa>>, Error> {
        let mut symbols = SecondaryMap::new();
        for id in code.functions.keys() {
            symbols[id] = FIXED_NAMES.len() + id.index();
        }
        let unit = Unit {
            symbols: &symbols,
            names: &self.names,
            is_runtime: true,
            favours_speed: true,
            optimizes: false,
            hot_procedures: &self.hot,
            chains_frames: true,
            verify,
            shown: &[],
        };
        Ok(generator.compile(&mut code, &unit)?.routines)
    }

    /// `_start`, and those of the runtime's `routines` that it or the program's `code` can reach.
    pub fn routines_for<G: Generator>(
        &self,
        generator: &G,
        mut routines: Vec<Routine<G::Isa>>,
        code: &[Routine<G::Isa>],
        main: Symbol,
    ) -> Vec<Routine<G::Isa>> {
        let [start, handler] = ["start", "on_signal"].map(|name| runtime_symbol(&self.names, name));
        let boot = Routine::straight(
            BOOT,
            generator.boot(&Boot { start, handler, image: RUNTIME_DATA, main }),
        );
        routines.extend(G::stubs());
        let in_runtime = |symbol: &Symbol| *symbol < self.names.len();
        let roots = code.iter().chain([&boot]).flat_map(Routine::references).filter(in_runtime);
        let used = reached(roots, |symbol| {
            let routine = routines.iter().find(|routine| routine.symbol == symbol);
            routine.into_iter().flat_map(Routine::references).filter(in_runtime)
        });
        routines
            .into_iter()
            .filter(|routine| used.contains(&routine.symbol))
            .chain([boot])
            .collect()
    }

    /// The runtime's initial data and then the program's, as `start` unpacks them.
    pub fn data(&self, machine: &Machine, recursive_frame: usize) -> Vec<Data> {
        let xor_then_add: [i32; 2] = match machine.byte_order {
            ByteOrder::Little => [0, 0],
            ByteOrder::Big => [3, 0],
            ByteOrder::Mirrored { top } => [-1, top],
        };
        let byte_order = (self.byte_order_at, xor_then_add.map(i32::to_le_bytes).concat());
        let stack = (self.stack_pieces_at, stack_pieces(recursive_frame).to_le_bytes().to_vec());
        // The byte order comes last, because it changes how later records are unpacked.
        let contents = records(&[&self.presets[..], &[stack, byte_order]].concat());
        vec![
            Data { symbol: RUNTIME_DATA, contents, is_own: false },
            Data { symbol: PROGRAM_DATA, contents: records(&machine.memory.presets), is_own: true },
        ]
    }
}

/// Each is an address, a length and the bytes. A length of 0 ends the list.
fn records(presets: &[(u32, Vec<u8>)]) -> Vec<Datum> {
    let mut contents = Vec::new();
    for (address, bytes) in presets {
        let mut padded = bytes.clone();
        padded.resize(bytes.len().next_multiple_of(4), 0);
        contents.extend([Datum::Words(vec![*address, bytes.len() as u32]), Datum::Bytes(padded)]);
    }
    contents.push(Datum::Words(vec![0, 0]));
    contents
}

/// Breadth first, which is also the order of their code.
fn reached_from(runtime: &Program, is_root: impl Fn(&str) -> bool) -> Vec<FuncId> {
    let mut reached: Vec<FuncId> =
        runtime.live_functions().filter(|(_, f)| is_root(&f.name)).map(|(id, _)| id).collect();
    let mut next = 0;
    while let Some(&id) = reached.get(next) {
        next += 1;
        for callee in runtime.functions[id].callees() {
            if !reached.contains(&callee) {
                reached.push(callee);
            }
        }
    }
    reached
}

fn parse(text: &str, machine: &Machine, syscalls: Syscalls) -> Listing {
    let (memory, cell_bytes) = (&machine.memory, (4 * machine.cells).next_multiple_of(PAGE) as i32);
    let constants = [
        ("MEMORY_UPPER", MEMORY_UPPER),
        ("MEMORY_BYTES", memory.size as i32),
        ("MAPPED_BYTES", memory.mapped_size() as i32),
        ("HEAP_START", memory.heap_start as i32),
        ("HEAP_BYTES", (memory.heap_end - memory.heap_start) as i32),
        ("TAKES_PRELOADS", machine.takes_preloads.into()),
        ("READS_CHARACTERS", machine.reads_characters.into()),
        ("ALIGNMENT_MASK", if machine.aligns_words { 3 } else { 0 }),
        ("DATA_START", EXTRA_ARGUMENTS - cell_bytes),
        ("DATA_BYTES", DATA_BYTES + cell_bytes),
        ("STACK_TOP", STACK_TOP as i32),
        ("STACK_PIECE_BITS", STACK_PIECE_BITS),
    ];
    let constants = constants.into_iter().chain(syscalls);
    let constants = constants.map(|(name, value)| (name.to_owned(), value)).collect();
    let settings = iloc::Settings {
        dialect: Some(iloc::Dialect::Framed),
        constants,
        runtime_data: Some(DATA as u32),
        ..iloc::Settings::default()
    };
    let source = Source::new("runtime", text.as_bytes());
    iloc::parse(&source, &settings).unwrap_or_else(|errors| panic!("{}", errors[0].render(&source)))
}
