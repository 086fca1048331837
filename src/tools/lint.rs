//! `ilocc check`'s warnings: what is legal, but is seldom what a front end meant.

use std::collections::VecDeque;

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::analysis::CallGraph;
use crate::iloc::{Diagnostic, Dialect, Listing, Position};
use crate::ir::{Block, FuncId, Function, Liveness, Program, Reg, Value};

pub fn warnings(program: &Program, listing: &Listing) -> Vec<Diagnostic> {
    let calls = CallGraph::new(program);
    let mut warnings = Vec::new();
    for (index, procedure) in listing.procedures.iter().enumerate() {
        let (id, f) = (FuncId::new(index), &program.functions[FuncId::new(index)]);
        if !calls.is_reachable(id) {
            warnings.push(Diagnostic::warning(
                procedure.position,
                format!("unreachable code: nothing calls `{}`", f.name),
            ));
        }
        let positions: FxHashMap<u32, Position> =
            procedure.operations.iter().rev().map(|o| (o.position.line, o.position)).collect();
        let at = |line: u32| positions.get(&line).copied().unwrap_or(procedure.position);
        for (reg, line) in early_reads(f) {
            let warning = Diagnostic::warning(
                at(line),
                format!("`{}` may be read before any write", f.show(reg)),
            );
            warnings.push(warning.help("a register that was never written holds 0"));
        }
        warnings.extend(
            unreachable_lines(f)
                .into_iter()
                .map(|line| Diagnostic::warning(at(line), "unreachable code")),
        );
    }
    warnings.extend(listing.dialect_warnings());
    if listing.dialect == Dialect::Rutgers {
        warnings.extend(lost_writes(listing));
    }
    warnings.sort_by_key(|warning| warning.position);
    warnings
}

fn lost_writes(listing: &Listing) -> Vec<Diagnostic> {
    let procedure = &listing.procedures[0];
    let mut warnings = Vec::new();
    for (index, overwrite) in procedure.overwrites() {
        let (quick, slow) = (&procedure.operations[index], &procedure.operations[overwrite.slow]);
        let message = format!(
            "on the Rutgers simulator, the `{}` on line {} may land after this write and undo it",
            slow.opcode.name(),
            slow.position.line
        );
        let help = "ilocc runs the two in order; to be safe there too, write another register";
        warnings.push(Diagnostic::warning(quick.position, message).help(help));
    }
    warnings
}

/// For each register that is live at the entry, the nearest read that no write precedes.
fn early_reads(f: &Function) -> Vec<(Reg, u32)> {
    let liveness = Liveness::new(f);
    let mut exposed: FxHashMap<(Block, Reg), u32> = FxHashMap::default();
    let mut written: FxHashSet<(Block, Reg)> = FxHashSet::default();
    for block in f.blocks() {
        let exit = (f[block].exit.args.as_slice(), None, f[block].exit.line);
        for (args, dst, line) in f[block]
            .insts
            .iter()
            .map(|inst| (inst.args.as_slice(), inst.dst, inst.line))
            .chain([exit])
        {
            for reg in args
                .iter()
                .copied()
                .filter_map(Value::reg)
                .filter(|&reg| !written.contains(&(block, reg)))
            {
                exposed.entry((block, reg)).or_insert(line);
            }
            written.extend(dst.map(|dst| (block, dst)));
        }
    }
    let mut seen: SecondaryMap<Block, Option<Reg>> = SecondaryMap::new();
    let first_read = |&reg: &Reg| {
        let mut queue = VecDeque::from([f.entry()]);
        while let Some(block) = queue.pop_front() {
            if let Some(&line) = exposed.get(&(block, reg)) {
                return Some((reg, line));
            }
            let writes = written.contains(&(block, reg));
            queue.extend(f[block].exit.targets().filter(|&to| {
                !writes && liveness.is_live_in(to, reg) && seen[to].replace(reg) != Some(reg)
            }));
        }
        None
    };
    liveness
        .live_in(f.entry())
        .iter()
        .filter(|&&reg| f.is_source_reg(reg))
        .filter_map(first_read)
        .collect()
}

/// Where each stretch of unreachable operations starts. A lone jump or return after a return is
/// what every simple front end leaves, and is passed over.
fn unreachable_lines(f: &Function) -> Vec<u32> {
    let cfg = f.cfg();
    let blocks = f.block_list();
    let stretches = blocks
        .chunk_by(|&a, &b| cfg.reaches(a) == cfg.reaches(b))
        .filter(|stretch| !cfg.reaches(stretch[0]));
    stretches
        .filter_map(|stretch| {
            stretch.iter().flat_map(|&block| &f[block].insts).map(|inst| inst.line).next()
        })
        .collect()
}
