//! `ilocc analyze`: the tables that one works out on paper, from the analyses that the passes use.

use std::collections::BTreeSet;

use cranelift_entity::SecondaryMap;
use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::table::{heading, table};
use crate::analysis::dataflow::Set;
use crate::analysis::{
    Assignments, Expressions, Inductions, Inequalities, Linear, Loops, Placement, Postdominators,
    Values, destinations,
};
use crate::error::{Error, ErrorKind};
use crate::iloc::Listing;
use crate::ir::{Block, ExitKind, Form, Function, Inst, Liveness, Printer, Program, Reg, ssa};
use crate::opt::shared::loop_edits::simplify_loops;

/// The most entries that a table may have in all.
const MAX_ENTRIES: usize = 20_000_000;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Analysis {
    /// Dominators, frontiers and postdominators
    Dom,
    /// Live registers
    Live,
    /// Available assignments
    Avail,
    /// Very busy expressions
    Busy,
    /// Every set of lazy code motion
    Lcm,
    /// Where each jump really leads
    Jumps,
    /// The inequalities that hold
    Inequalities,
    /// Loops and their induction variables
    Loops,
    /// On which trips the references of each nest of loops meet
    Dependences,
    /// The static clues to each branch, and how they fare against `--profile`
    Guesses,
    /// Priorities, the critical path and a lower bound, on a course machine
    Schedule,
}

pub fn tables(
    analysis: Analysis,
    mut program: Program,
    listing: &Listing,
) -> Result<String, Error> {
    for f in program.functions.values_mut() {
        f.remove_unreachable();
        f.remove_listing_of_memory();
        if f.boundary.is_some() {
            // A fragment's inputs are live on entry, where a procedure's are defined.
            if let Analysis::Live = analysis {
                ssa::destruct(f, |_| 1.0);
                f.restore_names(|_| false);
                f.contents_mut(f.entry()).params.clear();
            }
        }
        if let Analysis::Loops | Analysis::Dependences | Analysis::Guesses = analysis {
            ssa::enter(f);
            simplify_loops(f);
        } else if f.form == Form::Ssa {
            ssa::destruct(f, |_| 1.0);
        }
        if let Analysis::Inequalities = analysis {
            ssa::fuse_branches(f);
        }
    }
    if let Analysis::Guesses = analysis {
        return Ok(super::guesses::scores(&program));
    }
    let sections = program.live_functions().map(|(_, f)| {
        let view = View { f, printer: Printer { program: &program, f }, listing };
        let body = match analysis {
            Analysis::Dom => view.dominance(),
            Analysis::Live => Some(view.liveness()),
            Analysis::Avail => view.assignments(),
            Analysis::Busy => view.busy(),
            Analysis::Lcm => view.lazy_code_motion(),
            Analysis::Jumps => Some(view.jumps()),
            Analysis::Inequalities => view.inequalities(),
            Analysis::Loops => view.loops(),
            Analysis::Dependences => {
                let (name, sum) = (|block| view.name(block), |sum: &Linear| view.sum(sum));
                Some(super::dependences::tables(f, &program.machine, name, sum))
            }
            Analysis::Guesses | Analysis::Schedule => unreachable!("it is not made by procedure"),
        };
        let too_large =
            || Error::new(ErrorKind::Invalid, format!("`{}` is too large for this table", f.name));
        Ok(format!("procedure {}\n\n{}", f.name, body.ok_or_else(too_large)?))
    });
    Ok(sections.collect::<Result<Vec<String>, Error>>()?.join("\n"))
}

fn set(members: impl IntoIterator<Item = String>) -> String {
    format!("{{{}}}", members.into_iter().join(", "))
}

struct View<'a> {
    f: &'a Function,
    printer: Printer<'a>,
    listing: &'a Listing,
}

impl View<'_> {
    /// A block with no label goes by its first line.
    fn name(&self, block: Block) -> String {
        if self.f[block].label.is_some() || block == self.f.entry() {
            self.f.block_name(block)
        } else {
            format!("(line {})", self.f[block].line())
        }
    }

    fn blocks(&self, blocks: impl IntoIterator<Item = Block>) -> String {
        set(blocks.into_iter().map(|block| self.name(block)))
    }

    fn per_block(&self, titles: &[&str], cells: impl Fn(Block) -> Vec<String>) -> String {
        let mut rows = heading(&[&["block"], titles].concat());
        rows.extend(self.f.blocks().map(|block| [vec![self.name(block)], cells(block)].concat()));
        table(&rows, false)
    }

    fn dominance(&self) -> Option<String> {
        let (f, cfg, dominators) = (self.f, self.f.cfg(), self.f.dominators());
        let frontiers = dominators
            .frontiers(|block| cfg.preds(block).iter().map(|edge| edge.from), MAX_ENTRIES)?;
        let post = Postdominators::new(f);
        let controllers = post.controllers(f, MAX_ENTRIES)?;
        (f.blocks().count() <= MAX_ENTRIES.isqrt()).then(|| {
            self.per_block(&["Dom", "IDom", "DF", "PostDom", "IPDom", "RDF"], |block| {
                let or_none =
                    |found: Option<Block>| found.map_or("-".to_owned(), |found| self.name(found));
                let above: Vec<Block> = dominators.ancestors(block).collect();
                let index = block.as_u32() as usize;
                vec![
                    self.blocks(above.into_iter().rev()),
                    or_none(dominators.idom(block)),
                    self.blocks(frontiers[index].clone()),
                    self.blocks(std::iter::successors(Some(block), |&below| post.immediate(below))),
                    or_none(post.immediate(block)),
                    self.blocks(controllers[index].clone()),
                ]
            })
        })
    }

    fn liveness(&self) -> String {
        let (f, liveness) = (self.f, Liveness::new(self.f));
        let regs = |mut regs: Vec<Reg>| {
            let boundary = f.boundary.as_ref();
            let is_unbound = |name| boundary.is_some_and(|it| it.unbound.contains(&name));
            regs.retain(|&reg| !f.namesake(reg).is_some_and(is_unbound));
            regs.sort();
            regs.dedup();
            set(regs.into_iter().map(|reg| f.reg_name(reg)))
        };
        self.per_block(&["UEVar", "VarKill", "LiveIn", "LiveOut"], |block| {
            let (mut exposed, mut killed) =
                (Vec::new(), BTreeSet::from_iter(f[block].params.clone()));
            for inst in &f[block].insts {
                exposed.extend(inst.uses().filter(|reg| !killed.contains(reg)));
                killed.extend(inst.dst);
            }
            let (exit, mut live_out) = (&f[block].exit, liveness.live_out(f, block));
            for reg in exit.uses() {
                if exit.kind == ExitKind::Halt {
                    live_out.push(reg);
                } else if !killed.contains(&reg) {
                    exposed.push(reg);
                }
            }
            [exposed, killed.into_iter().collect(), liveness.live_in(block).to_vec(), live_out]
                .map(regs)
                .to_vec()
        })
    }

    /// A row for each label, instruction and exit, whose cells `step` gives as it goes through a block.
    fn per_line(
        &self,
        titles: &[&str],
        at_start: &SecondaryMap<Block, Set>,
        step: impl Fn(&mut Set, Option<&Inst>) -> Vec<String>,
    ) -> String {
        let (f, mut rows) = (self.f, heading(&[&["line", "operation"], titles].concat()));
        let labels = self.listing.procedures.iter().flat_map(|procedure| &procedure.labels);
        let label_lines: FxHashMap<_, u32> =
            labels.map(|label| (label.name, label.position.line)).collect();
        for block in f.blocks() {
            let mut state = at_start[block].clone();
            let mut row = |line: u32, text: String, inst| {
                rows.push([vec![line.to_string(), text], step(&mut state, inst)].concat())
            };
            if let Some(label) = f[block].label {
                row(label_lines[&label], format!("{}:", self.name(block)), None);
            }
            for inst in &f[block].insts {
                row(inst.line, self.printer.inst(inst), Some(inst));
            }
            if f[block].exit.edges.len() > 1 {
                let text = self.printer.exit(block);
                let test = text.split(" ->").next().unwrap_or_default();
                row(f[block].exit.line, test.to_owned(), None);
            }
        }
        table(&rows, false)
    }

    /// An assignment goes by the line where it first appears.
    fn assignments(&self) -> Option<String> {
        let assignments = Assignments::new(self.f)
            .filter(|found| found.all.len() * self.f.size() <= MAX_ENTRIES)?;
        let solution = assignments.solve(self.f);
        let lines = |ids: &mut dyn Iterator<Item = usize>| {
            set(BTreeSet::from_iter(ids).into_iter().map(|id| assignments.all[id].line.to_string()))
        };
        Some(self.per_line(&["gen", "kill", "in", "out"], &solution.start, |available, inst| {
            let before = lines(&mut available.ones());
            inst.into_iter().for_each(|inst| assignments.step(inst, available));
            let generated = inst.and_then(|inst| assignments.generated(inst));
            let killed = lines(&mut inst.into_iter().flat_map(|inst| assignments.killed(inst)));
            vec![lines(&mut generated.into_iter()), killed, before, lines(&mut available.ones())]
        }))
    }

    fn inequalities(&self) -> Option<String> {
        let (f, inequalities) = (self.f, Inequalities::new(self.f)?);
        let solution = inequalities.solve(f, None);
        let show = |ids: &mut dyn Iterator<Item = usize>| {
            let facts = ids.map(|id| inequalities.universe[id]);
            set(facts.map(|fact| {
                let relation = if fact.strict { "<" } else { "<=" };
                format!("{} {relation} {}", f.value_name(fact.low), f.value_name(fact.high))
            }))
        };
        let rows = self.per_line(&["in"], &solution.start, |known, inst| {
            let before = show(&mut known.ones());
            inst.into_iter().for_each(|inst| inequalities.step(inst, known));
            vec![before]
        });
        Some(format!("Q = {}\n\n{rows}", show(&mut (0..inequalities.universe.len()))))
    }

    /// The expressions, a key to them, and a way to print a set of them.
    fn expressions(&self) -> Option<(Expressions, String, impl Fn(&Set) -> String)> {
        let f = self.f;
        let expressions =
            Expressions::new(f).filter(|found| found.all.len() * f.block_bound() <= MAX_ENTRIES)?;
        let names: Vec<String> = (expressions.all.iter().zip(1..))
            .map(|(inst, n)| inst.dst.map_or(format!("e{n}"), |dst| f.reg_name(dst)))
            .collect();
        let mut key = heading(&["name", "expression", "line"]);
        key.extend(names.iter().zip(&expressions.all).map(|(name, inst)| {
            vec![name.clone(), f.expression_text(inst.op, &inst.args), inst.line.to_string()]
        }));
        Some((expressions, table(&key, false), move |members: &Set| {
            set(members.ones().map(|id| names[id].clone()))
        }))
    }

    fn busy(&self) -> Option<String> {
        let (expressions, key, show) = self.expressions()?;
        let busy = expressions.anticipated(self.f);
        let rows = self.per_block(&["UEExpr", "ExprKill", "VeryBusyIn", "VeryBusyOut"], |block| {
            let local = &expressions.local[block];
            [&local.upward_exposed, &local.blocked, &busy.start[block], &busy.end[block]]
                .map(&show)
                .to_vec()
        });
        Some(format!("{key}\n{rows}"))
    }

    fn lazy_code_motion(&self) -> Option<String> {
        let (f, (expressions, key, show)) = (self.f, self.expressions()?);
        let placement = Placement::new(f, &expressions);
        let local = self.per_block(&["DEExpr", "UEExpr", "ExprKill"], |block| {
            let local = &expressions.local[block];
            [&local.downward_exposed, &local.upward_exposed, &local.killed].map(&show).to_vec()
        });
        let Placement { available, anticipated, later_in, .. } = &placement;
        let sets =
            [&available.start, &available.end, &anticipated.start, &anticipated.end, later_in];
        let titles = ["AvailIn", "AvailOut", "AntIn", "AntOut", "LaterIn", "Delete"];
        let global = self.per_block(&titles, |block| {
            sets.iter()
                .map(|sets| &sets[block])
                .chain([&placement.delete(block)])
                .map(&show)
                .collect()
        });
        let mut edges = heading(&["edge", "Earliest", "Later", "Insert"]);
        for edge in f.blocks().flat_map(|from| f.edges_from(from)) {
            let sets = [placement.earliest(edge), placement.later(edge), placement.insert(edge)];
            let name = format!("{} -> {}", self.name(edge.from), self.name(f.edge(edge).to));
            edges.push([name].into_iter().chain(sets.iter().map(&show)).collect());
        }
        Some(format!("{key}\n{local}\n{global}\n{}", table(&edges, false)))
    }

    fn jumps(&self) -> String {
        let destinations = destinations(self.f);
        self.per_block(&["does work", "successors", "a jump here may go to"], |block| {
            let works = if self.f[block].insts.is_empty() { "no" } else { "yes" };
            let successors = self.blocks(self.f[block].exit.targets());
            vec![works.to_owned(), successors, self.name(destinations[block])]
        })
    }

    fn sum(&self, sum: &Linear) -> String {
        let term = |&(reg, k): &(Reg, i32)| {
            if k == 1 { self.f.show(reg).to_string() } else { format!("{k}*{}", self.f.show(reg)) }
        };
        let constant =
            (sum.constant != 0 || sum.terms.is_empty()).then(|| sum.constant.to_string());
        sum.terms.iter().map(term).chain(constant).join(" + ").replace("+ -", "- ")
    }

    fn loops(&self) -> Option<String> {
        let (f, loops, values) = (self.f, Loops::new(self.f), Values::linear_only(self.f));
        if loops.inner_first().map(|id| loops.blocks(id).len()).sum::<usize>() > MAX_ENTRIES {
            return None;
        }
        let mut text = String::new();
        for cycle in loops.inner_first().rev().filter_map(|id| loops.simple(f, id)) {
            let inductions = Inductions::new(f, &values, &loops, cycle);
            let trips = inductions.test(f).map_or("not counted".to_owned(), |test| {
                match test.constant_trips() {
                    Some(trips) => format!("{trips} trips"),
                    None => format!(
                        "counted by {} on line {}",
                        f.show(test.counter),
                        f[test.block].exit.line
                    ),
                }
            });
            let (name, depth) = (self.name(cycle.header), loops.depth(cycle.header));
            text += &format!("loop {name}, depth {depth}, {trips}\n");
            text += &format!("blocks {}\n", self.blocks(loops.blocks(cycle.id).iter().copied()));
            let mut rows = heading(&["variable", "line", "first value", "step"]);
            let basic = inductions.variables.iter().map(|(reg, _)| (*reg, "basic".to_owned()));
            let insts = f.insts_in(loops.own_blocks(cycle.id));
            for (reg, line) in
                basic.chain(insts.filter_map(|inst| Some((inst.dst?, inst.line.to_string()))))
            {
                let recurrence =
                    inductions.of(reg.into()).filter(|found| found.step != Linear::default());
                rows.extend(recurrence.map(|found| {
                    let [start, step] = [found.start, found.step].map(|sum| self.sum(&sum));
                    vec![f.show(reg).to_string(), line, start, step]
                }));
            }
            text += &(table(&rows, false) + "\n");
        }
        Some(if text.is_empty() {
            "no loops\n".to_owned()
        } else {
            text.trim_end().to_owned() + "\n"
        })
    }
}
