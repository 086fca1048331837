//! Checks the rules of the IR, so that a broken pass is caught where it breaks them.

use cranelift_entity::SecondaryMap;

use super::{Block, Domain, ExitKind, Form, Function, Inst, Logic, Op, Program, Reg, Value};

/// The first rule that `f` breaks. Unreachable blocks are exempt.
pub fn verify(program: &Program, f: &Function) -> Result<(), String> {
    let cfg = f.cfg();
    let mut laid_out = SecondaryMap::new();
    f.blocks().for_each(|block| laid_out[block] = true);
    if !cfg.preds(f.entry()).is_empty() {
        return Err("an edge leads to the entry".to_owned());
    }
    for &block in &cfg.rpo {
        let checked =
            if laid_out[block] { check_block(program, f, block) } else { Err("it was removed") };
        checked.map_err(|problem| format!("in {}: {problem}", f.block_name(block)))?;
    }
    check_vectors(f)?;
    if f.form == Form::Ssa { check_definitions(f) } else { Ok(()) }
}

fn require(holds: bool, problem: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(problem) }
}

fn check_block(program: &Program, f: &Function, block: Block) -> Result<(), &'static str> {
    let (data, exit) = (&f[block], &f[block].exit);
    let may_have_params = f.form == Form::Ssa || block == f.entry();
    require(may_have_params || data.params.is_empty(), "parameters outside SSA form")?;
    data.insts.iter().try_for_each(|inst| check_inst(program, inst))?;
    let shape = match &exit.kind {
        ExitKind::Jump => (0, 1),
        ExitKind::Branch(cond) => {
            let offered = cond.domain != Domain::Unsigned || program.machine.target.has_unsigned;
            require(offered, "an unsigned branch on a machine that has none")?;
            (2, 2)
        }
        ExitKind::Switch(cases) => (1, cases.len() + 1),
        ExitKind::Return => (usize::from(f.returns_value), 0),
        ExitKind::Halt => (f.boundary.as_ref().map_or(0, |boundary| boundary.outputs.len()), 0),
        ExitKind::Fault(_) => (0, 0),
    };
    require(shape == (exit.args.len(), exit.edges.len()), "the exit has the wrong shape")?;
    let matched = exit.edges.iter().all(|edge| edge.args.len() == f[edge.to].params.len());
    require(matched, "an edge's arguments do not match its target")
}

fn check_inst(program: &Program, inst: &Inst) -> Result<(), &'static str> {
    let Op::Call(id) = inst.op else {
        require(inst.op.has_result() == inst.dst.is_some(), "a result is missing or not wanted")?;
        let is_the_sources =
            program.machine.offer.logic == Logic::OnTruths && matches!(inst.op, Op::And | Op::Or);
        let expandable = is_the_sources || matches!(inst.op, Op::Mod | Op::Xor);
        let is_offered = expandable || program.machine.offers(inst.op);
        require(is_offered, "an operation that the machine lacks")?;
        let has_its_arity = inst.op.arity().is_none_or(|n| n == inst.args.len());
        return require(has_its_arity, "wrong number of operands");
    };
    let callee = &program.functions[id];
    require(id != program.entry, "a call of the entry procedure")?;
    require(inst.args.len() == callee.params().len(), "wrong number of arguments")?;
    require(inst.dst.is_none() || callee.returns_value, "a result from a procedure that gives none")
}

fn check_vectors(f: &Function) -> Result<(), String> {
    // A constant may stand for either.
    let fits =
        |value: Value, wanted: bool| value.reg().is_none_or(|reg| f.is_vector(reg) == wanted);
    for &block in &f.cfg().rpo {
        let (insts, exit) = (&f[block].insts, &f[block].exit);
        let mut is_right = exit.args.iter().all(|&arg| fits(arg, false));
        for inst in insts {
            let gives_vector = inst.dst.is_some_and(|dst| f.is_vector(dst));
            if inst.op == Op::Copy {
                is_right &= fits(inst.args[0], gives_vector);
                continue;
            }
            is_right &= gives_vector == inst.op.gives_vector();
            for (at, &arg) in inst.args.iter().enumerate() {
                is_right &= fits(arg, inst.op.takes_vector(at));
            }
        }
        for edge in &exit.edges {
            let mut pairs = edge.args.iter().zip(&f[edge.to].params);
            is_right &= pairs.all(|(&arg, &to)| fits(arg, f.is_vector(to)));
        }
        if !is_right {
            return Err(format!("in {}: a vector and a number are mixed up", f.block_name(block)));
        }
    }
    Ok(())
}

fn check_definitions(f: &Function) -> Result<(), String> {
    let dominators = f.dominators();
    let mut homes: SecondaryMap<Reg, Option<Block>> = SecondaryMap::new();
    for &block in &dominators.preorder {
        let data = &f[block];
        let params = data.params.iter().map(|&param| (Vec::new(), Some(param)));
        let insts = data.insts.iter().map(|inst| (inst.uses().collect(), inst.dst));
        let exit = (data.exit.uses().collect(), None);
        for (uses, def) in params.chain(insts).chain([exit]) {
            let defined =
                |&reg: &Reg| homes[reg].is_some_and(|home| dominators.dominates(home, block));
            if let Some(reg) = uses.into_iter().find(|reg| !defined(reg)) {
                let (reg, block) = (f.reg_name(reg), f.block_name(block));
                return Err(format!("no definition of {reg} dominates its use in {block}"));
            }
            if let Some(reg) = def.filter(|&reg| homes[reg].replace(block).is_some()) {
                return Err(format!("{} is defined twice", f.reg_name(reg)));
            }
        }
    }
    Ok(())
}
