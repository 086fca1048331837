//! Runs the stages over a whole program, on all cores.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::addressing::{Demand, PointerParams};
use super::allocate::allocate;
use super::anchors::{Anchors, Heat};
use super::encode::Riscv64;
use super::inst::fits_12_bits;
use super::prepare::{Analyses, prepare};
use super::print::Printer;
use super::procedure::{Convention, Procedure};
use super::registers::{ARGUMENT_REGISTERS, Reg, RegSet, S1};
use super::schedule::Scheduler;
use super::select::{Surroundings, select};
use super::{blocks, checker, emit, frame, order, peephole, stubs};
use crate::analysis::{CallGraph, Candidates, function_frequencies, low_bits, returning};
use crate::backend::image::{Action, Routine, arrange};
use crate::backend::unit::{
    Boot, COPY_BLOCK, FILL_BLOCK, Generated, Generator, SYSCALL, Stage, Syscalls, Unit,
};
use crate::error::{Error, all_of, attempt};
use crate::iloc::Lines;
use crate::ir::{FuncId, Function, Machine, Misalignment, Op, Program};

#[derive(Default)]
pub struct Native {
    anchors: Anchors,
    /// The convention of each symbol. Until a procedure is allocated, it is taken to destroy
    /// everything.
    conventions: Vec<Convention>,
}

/// What allocation and the stages after it make of one procedure.
struct Finished {
    routine: Routine<Riscv64>,
    convention: Convention,
    frame_bytes: usize,
    shown: Lines,
}

impl Generator for Native {
    type Isa = Riscv64;
    const SYSCALLS: Syscalls = stubs::SYSCALLS;
    const LEARNS_FROM_RUNTIME: bool = true;

    fn compile(&mut self, program: &mut Program, unit: &Unit) -> Result<Generated<Riscv64>, Error> {
        let analyses_of = prepare_all(program, unit)?;
        let program = &*program;
        let calls = CallGraph::from_roots(program, &program.order);
        let mut procedures = self.select_all(program, unit, &analyses_of, &calls)?;
        self.fix_conventions(program, unit, &analyses_of, &calls, &mut procedures);

        let mut generated = Generated::default();
        for (id, procedure) in procedures.iter().filter(|_| unit.shows(Stage::Select)) {
            let printer = Printer { procedure, f: &program.functions[*id], names: unit.names };
            generated.show(Stage::Select, printer.lines());
        }
        let mut waves: BTreeMap<usize, Vec<(FuncId, Procedure)>> = BTreeMap::new();
        for (wave, each) in order::waves(&procedures, &calls, unit).into_iter().zip(procedures) {
            waves.entry(wave).or_default().push(each);
        }
        let (mut finished, workers) = (FxHashMap::default(), program.workers());
        for wave in waves.into_values() {
            let size = |(_, procedure): &(FuncId, Procedure)| procedure.variables.len();
            let results = workers.map(wave, size, |(id, procedure)| {
                let f = &program.functions[id];
                attempt("register allocation", &f.name, || {
                    Ok((id, self.finish(id, f, procedure, &program.machine, unit)?))
                })
            });
            for result in results {
                let (id, done) = result?;
                self.conventions[unit.symbols[id]] = done.convention.clone();
                finished.insert(id, done);
            }
        }
        for (id, done) in program.order.iter().filter_map(|id| finished.remove_entry(id)) {
            generated.add(&program.functions[id], done.routine, done.frame_bytes);
            generated.show(Stage::Allocate, done.shown);
        }
        Ok(generated)
    }

    fn boot(&self, boot: &Boot) -> Vec<Action<Riscv64>> {
        stubs::boot(boot, self.anchors)
    }

    fn stubs() -> [Routine<Riscv64>; 3] {
        stubs::routines()
    }
}

fn prepare_all(program: &mut Program, unit: &Unit) -> Result<FxHashMap<FuncId, Analyses>, Error> {
    let (returns, machine) = (returning(program), program.machine.clone());
    all_of(program.map_mut(|_, f| {
        attempt("instruction selection", &f.name.clone(), || {
            Ok(prepare(f, &returns, unit.favours_speed, &machine))
        })
    }))
}

impl Native {
    fn select_all(
        &mut self,
        program: &Program,
        unit: &Unit,
        analyses_of: &FxHashMap<FuncId, Analyses>,
        calls: &CallGraph,
    ) -> Result<Vec<(FuncId, Procedure)>, Error> {
        let (mut demands, mut pointer_params) = (FxHashMap::default(), PointerParams::new());
        if !unit.is_runtime {
            self.anchors = Anchors::choose(address_heat(program, calls, analyses_of));
            if unit.optimizes {
                demands.extend(
                    program.map(|id, f| Demand::new(f, &analyses_of[&id], &program.machine)),
                );
                pointer_params = choose_pointer_params(program, calls, analyses_of, &demands);
            }
        }
        let (anchors, pointer_params) = (self.anchors, &pointer_params);
        let low_bits = match program.machine.misalignment {
            Misalignment::Allowed => FxHashMap::default(),
            _ => low_bits(program, calls),
        };
        let around =
            Surroundings { program, unit, anchors, analyses_of, pointer_params, calls, low_bits };
        all_of(program.map(|id, f| {
            attempt("instruction selection", &f.name, || {
                let candidates = demands.get(&id).map_or_else(Candidates::new, |demand| {
                    demand.candidates(f, &analyses_of[&id], &pointer_params[id], pointer_params)
                });
                Ok(select(id, &around, candidates))
            })
        }))
    }

    /// Settles where the arguments go for each procedure that cannot choose for itself: it is
    /// called before it is allocated, or through a table, or from outside.
    fn fix_conventions(
        &mut self,
        program: &Program,
        unit: &Unit,
        analyses_of: &FxHashMap<FuncId, Analyses>,
        calls: &CallGraph,
        procedures: &mut [(FuncId, Procedure)],
    ) {
        let unknown = Convention { params: Vec::new(), clobbers: RegSet::ALLOCATABLE };
        self.conventions.resize(unit.names.len(), unknown);
        self.conventions[SYSCALL] = stubs::syscall_convention();
        self.conventions[FILL_BLOCK] = blocks::convention();
        self.conventions[COPY_BLOCK] = blocks::convention();
        let mut is_in_table = SecondaryMap::new();
        for (id, f) in program.live_functions().filter(|(id, _)| analyses_of[id].table.is_some()) {
            for member in f.callees().chain([id]) {
                is_in_table[member] = true;
            }
        }
        for (id, procedure) in procedures {
            let f = &program.functions[*id];
            if calls.is_recursive(*id) || is_in_table[*id] || unit.is_called_from_outside(f) {
                let params = standard_params(f, &analyses_of[id]);
                procedure.arrivals = Some(params.clone());
                self.conventions[unit.symbols[*id]].params = params;
            }
        }
    }

    fn finish(
        &self,
        id: FuncId,
        f: &Function,
        mut selected: Procedure,
        machine: &Machine,
        unit: &Unit,
    ) -> Result<Finished, String> {
        let (anchors, conventions) = (self.anchors, &self.conventions);
        let scheduler = Scheduler { machine, anchors, conventions, verify: unit.verify };
        if unit.optimizes {
            scheduler.before_allocation(&mut selected)?;
        }
        let original = unit.verify.then(|| selected.clone());
        let mut procedure = allocate(selected, &self.conventions);
        if let Some(original) = original {
            checker::check(&original, &procedure, &self.conventions)?;
        }
        let mut shown = Lines::new();
        if unit.shows(Stage::Allocate) {
            shown = Printer { procedure: &procedure, f, names: unit.names }.lines();
        }
        let frame_bytes = frame::build_frame(&mut procedure, self.anchors);
        peephole::peephole(&mut procedure);
        if unit.optimizes {
            scheduler.after_allocation(&mut procedure)?;
        }
        let clobbers = emit::clobbers(&procedure, &self.conventions);
        let blocks = arrange(emit::blocks(&procedure, &f.names), unit.style(id));
        Ok(Finished {
            routine: Routine::new(unit.symbols[id], f.line, blocks),
            convention: Convention { params: procedure.arrivals.unwrap_or_default(), clobbers },
            frame_bytes,
            shown,
        })
    }
}

/// The frame pointer and a table's label have registers of their own, so that the other arguments
/// are in the same places whether or not a procedure has them.
fn standard_params(f: &Function, analyses: &Analyses) -> Vec<Option<Reg>> {
    let (mut params, mut next) = (Vec::new(), 0);
    for index in 0..f.params().len().min(ARGUMENT_REGISTERS) {
        params.push(Some(if index == 0 && f.frame.has_pointer {
            S1
        } else if analyses.table.is_some_and(|table| table.param == index) {
            Reg::argument(ARGUMENT_REGISTERS - 1)
        } else {
            next += 1;
            Reg::argument(next - 1)
        }));
    }
    params
}

fn choose_pointer_params(
    program: &Program,
    calls: &CallGraph,
    analyses_of: &FxHashMap<FuncId, Analyses>,
    demands: &FxHashMap<FuncId, Demand>,
) -> PointerParams {
    /// How often each member of a recursion gets to see what the others have chosen.
    const ROUNDS: usize = 3;
    let mut chosen = PointerParams::new();
    for group in calls.bottom_up() {
        for _ in 0..if calls.is_recursive(group[0]) { ROUNDS } else { 1 } {
            for &id in group {
                chosen[id] =
                    demands[&id].pointer_params(&program.functions[id], &analyses_of[&id], &chosen);
            }
        }
    }
    chosen
}

/// Counts constant addresses, the bases of arrays, and the floor of the stack.
fn address_heat(
    program: &Program,
    calls: &CallGraph,
    analyses_of: &FxHashMap<FuncId, Analyses>,
) -> Heat {
    let entries =
        function_frequencies(program, calls, |id, block| analyses_of[&id].frequencies.block(block));
    let (mut heat, floor) = (Heat::default(), program.machine.memory.heap_end as i32);
    for (id, f) in program.live_functions() {
        for block in f.blocks() {
            // In a loop a base can be hoisted, so each entry of the function counts for more.
            let weight = entries[id] * analyses_of[&id].frequencies.block(block).sqrt();
            for inst in &f[block].insts {
                if let Some(access) = inst.access() {
                    let address = access.base.constant().unwrap_or(0).wrapping_add(access.offset);
                    if !fits_12_bits(address) {
                        *heat.near.entry(address).or_default() += weight;
                    }
                } else if inst.op == Op::CheckStack {
                    *heat.exactly.entry(floor).or_default() += weight;
                }
            }
        }
    }
    heat
}
