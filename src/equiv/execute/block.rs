//! Executes one block of a model: its steps, and then its exit.

use std::time::Instant;

use super::{
    Ending, Event, Frame, Guide, Handover, OUT_OF_TIME, Pairing, Progress, Receiver, Run, Setting,
    Site, State, TOO_LONG, Test, Write,
};
use crate::equiv::binary::Binary;
use crate::equiv::inputs::{MAX_NODES, Spelling, World};
use crate::equiv::memory::Memory;
use crate::equiv::model::{Calc, Exit, Operand, Size, Step, Style};
use crate::equiv::terms::{FALSE, Kind, Name, Term};

const MAX_DEPTH: usize = 100_000;
const MAX_EVENTS: usize = 8_000_000;
const STEPS_BETWEEN_CHECKS: u64 = 256;

impl Run<'_> {
    /// Runs one block.
    pub fn advance(&mut self, world: &mut World, guide: &mut dyn Guide) -> Progress<()> {
        let top = self.state.top();
        let block = &self.setting.model.routines[top.routine].blocks[top.block];
        let mut current = BlockRun { run: self, world, guide, top, step: 0 };
        for (index, step) in block.steps.iter().enumerate() {
            current.step = index;
            current.count_step()?;
            current.step(step)?;
            if current.run.outputs >= current.run.max_outputs {
                return Err(Ending::Stopped);
            }
        }
        current.count_step()?;
        current.leave(&block.exit)
    }
}

/// The execution of one block.
struct BlockRun<'t, 'a> {
    run: &'t mut Run<'a>,
    world: &'t mut World,
    guide: &'t mut dyn Guide,
    top: Frame,
    /// The index of the current step.
    step: usize,
}

impl BlockRun<'_, '_> {
    #[inline]
    fn count_step(&mut self) -> Progress<()> {
        self.run.steps += 1;
        if self.run.steps.is_multiple_of(STEPS_BETWEEN_CHECKS) {
            self.check_limits()
        } else {
            Ok(())
        }
    }

    fn check_limits(&self) -> Progress<()> {
        if self.run.steps > self.run.max_steps {
            Err(Ending::GaveUp(TOO_LONG))
        } else if self.run.events.len() > MAX_EVENTS {
            Err(Ending::GaveUp("a run prints too much, and may never end"))
        } else if self.world.terms.nodes.len() > MAX_NODES {
            Err(Ending::GaveUp("the terms are too large"))
        } else if Instant::now() > self.run.deadline {
            Err(Ending::GaveUp(OUT_OF_TIME))
        } else {
            Ok(())
        }
    }

    #[inline]
    fn get(&self, operand: Operand) -> Term {
        match operand {
            Operand::Slot(slot) => self.run.state.slots[self.top.first_slot + slot as usize],
            Operand::Const(constant) => Term::Const(constant),
        }
    }

    #[inline]
    fn write(&mut self, write: Write) {
        match self.run.delay.take() {
            Some(cycles) => self.run.in_flight.push((self.run.cycle + u64::from(cycles), write)),
            None => self.run.land(self.world, write),
        }
    }

    fn step(&mut self, step: &Step) -> Progress<()> {
        match *step {
            Step::Set(slot, calc) => {
                let value = self.calculate(calc)?;
                self.write(Write::Slot(self.top.first_slot + slot as usize, value));
            }
            Step::Store { address, size, value } => {
                self.store(self.get(address), size, self.get(value))?
            }
            Step::SetGlobal(global, value) => {
                self.run.state.globals[global as usize] = self.get(value)
            }
            Step::Need(condition) => self.need(self.get(condition))?,
            Step::Print(style, value) => self.print(style, self.get(value)),
            Step::PrintString(address) => self.print_string(self.get(address))?,
            Step::ListMemory(last) => self.hand_over(Receiver::MemoryLister, vec![self.get(last)]),
            Step::LeaveMemory => self.leave_memory(),
            Step::Tick => {
                self.run.cycle += 1;
                self.run.land_until(self.world, self.run.cycle);
            }
            Step::Delay(cycles) => self.run.delay = Some(cycles),
        }
        Ok(())
    }

    #[inline]
    fn calculate(&mut self, calc: Calc) -> Progress<Term> {
        Ok(match calc {
            Calc::Copy(a) => self.get(a),
            Calc::Plus(a, factor, b) => self.world.terms.plus(self.get(a), factor, self.get(b)),
            Calc::Times(a, b) => self.world.terms.times(self.get(a), self.get(b)),
            Calc::Binary(op, a, b) => self.world.terms.binary(op, self.get(a), self.get(b)),
            Calc::Choice(test, yes, no) if self.run.setting.splits_choices => {
                let holds = self.decide(self.get(test), Test::InStep(self.step))?;
                self.get(if holds { yes } else { no })
            }
            Calc::Choice(a, b, c) => self.world.terms.choice(self.get(a), self.get(b), self.get(c)),
            Calc::Byte(a, index) => self.world.terms.byte(self.get(a), index),
            Calc::Load(address, size) => self.load(self.get(address), size)?,
            Calc::Read(spelling) => self.read(spelling)?,
            Calc::PushLine(top) => self.push_line(self.get(top))?,
            Calc::Global(global) => self.run.state.globals[global as usize],
            Calc::IsRecursing if self.pairing(self.top.routine).is_some() => {
                self.unknown(Kind::Result, u32::MAX, Spelling::Integer)
            }
            Calc::IsRecursing => Term::Const((self.run.active[self.top.routine] > 1).into()),
        })
    }

    fn pairing(&self, routine: usize) -> Option<Pairing> {
        self.run.setting.pairings?[routine]
    }

    fn unknown(&mut self, kind: Kind, index: u32, spelling: Spelling) -> Term {
        self.world.unknown(Name { scope: self.run.scope, kind, index }, spelling)
    }

    fn decide(&mut self, condition: Term, which: Test) -> Progress<bool> {
        match self.world.terms.literal(condition) {
            (Term::Const(value), _) => Ok(value != 0),
            (test, sense) => {
                let site = Site { routine: self.top.routine, block: self.top.block, which };
                Ok(self.guide.decide(&mut self.world.terms, test, site)? == sense)
            }
        }
    }

    fn need(&mut self, condition: Term) -> Progress<()> {
        match self.world.terms.truth(condition) {
            FALSE => return Err(Ending::Faulted),
            Term::Const(_) => {}
            need => {
                self.guide.on_need(need);
                self.run.events.push(Event::Needs(need));
            }
        }
        Ok(())
    }

    fn emit(&mut self, event: Event) {
        self.run.outputs += 1;
        self.run.events.push(event);
    }

    fn print(&mut self, style: Style, value: Term) {
        let value = if style == Style::Byte { self.world.terms.byte(value, 0) } else { value };
        self.emit(Event::Prints(style, value));
    }

    fn hand_over(&mut self, to: Receiver, values: Vec<Term>) {
        let memory = self.run.state.memory.clone();
        self.emit(Event::Hands(Box::new(Handover { to, values, memory })));
    }

    fn leave_memory(&mut self) {
        self.run.land_until(self.world, u64::MAX);
        self.run.state.memory.forget_spills();
        self.hand_over(Receiver::FinalMemory, Vec::new());
    }

    fn print_string(&mut self, start: Term) -> Progress<()> {
        let mut bytes = Vec::new();
        loop {
            self.count_step()?;
            let address = self.world.terms.offset(start, bytes.len() as i32);
            let byte = self.load(address, Size::Byte)?;
            if self.run.setting.pairings.is_some() && !matches!(byte, Term::Const(_)) {
                self.hand_over(Receiver::StringPrinter, vec![start]);
                return Ok(());
            } else if !self.decide(byte, Test::InStep(self.step))? {
                break;
            }
            bytes.push(byte);
        }
        bytes.push(Term::Const(b'\n'.into()));
        bytes.into_iter().for_each(|byte| self.print(Style::Byte, byte));
        Ok(())
    }

    fn read(&mut self, spelling: Spelling) -> Progress<Term> {
        let index = self.run.reads;
        match self.world.spellings.get(index as usize) {
            None => self.world.spellings.push(spelling),
            Some(&other) if other == spelling => {}
            Some(_) => return Err(Ending::GaveUp("the programs read different kinds of input")),
        }
        let has_input = self.unknown(Kind::HasInput, index, spelling);
        self.need(has_input)?;
        self.run.reads += 1;
        Ok(self.unknown(Kind::Read, index, spelling))
    }

    fn push_line(&mut self, mut top: Term) -> Progress<Term> {
        let mut bytes = Vec::new();
        loop {
            self.count_step()?;
            let next = self.read(Spelling::InLine)?;
            let byte = self.world.terms.byte(next, 0);
            let is_end = self.world.terms.binary(Binary::Equal, byte, Term::Const(b'\n'.into()));
            if self.decide(is_end, Test::InStep(self.step))? {
                break;
            }
            bytes.push(byte);
        }
        let length = (Size::Word, Term::Const(bytes.len() as i32));
        for (size, value) in bytes.into_iter().rev().map(|it| (Size::Byte, it)).chain([length]) {
            top = self.world.terms.offset(top, -(size.bytes() as i32));
            self.store(top, size, value)?;
        }
        Ok(top)
    }

    /// Records what an access needs so as not to fault: to be in range, and aligned.
    fn check(&mut self, address: Term, size: Size) -> Progress<()> {
        let Setting { model, ends, pairings, .. } = self.run.setting;
        let must_align = model.space.aligns_words && size == Size::Word;
        if pairings.is_some() {
            self.run.accesses.push((address, size));
        }
        if let Term::Const(address) = address {
            let is_inside = u64::from(address as u32) + u64::from(size.bytes()) <= ends.0.into();
            let is_valid = is_inside && !(must_align && address % 4 != 0);
            return if is_valid { Ok(()) } else { Err(Ending::Faulted) };
        }
        // One access can take as long as many steps.
        self.check_limits()?;
        let starts = Term::Const((ends.1 + 1).saturating_sub(size.bytes()) as i32);
        let is_inside = self.world.terms.binary(Binary::Below, address, starts);
        self.need(is_inside)?;
        if must_align {
            let (base, offset) = self.world.terms.split(address);
            let nearby = self.world.terms.offset(base, offset & 3);
            let low_bits = self.world.terms.binary(Binary::And, nearby, Term::Const(3));
            let is_aligned = self.world.terms.not(low_bits);
            self.need(is_aligned)?;
        }
        Ok(())
    }

    fn load(&mut self, address: Term, size: Size) -> Progress<Term> {
        self.check(address, size)?;
        Ok(self.run.state.memory.load(self.world, address, size))
    }

    fn store(&mut self, address: Term, size: Size, value: Term) -> Progress<()> {
        self.check(address, size)?;
        self.write(Write::Memory(address, size, value));
        Ok(())
    }

    fn leave(&mut self, exit: &Exit) -> Progress<()> {
        let next = match *exit {
            Exit::Jump(next) => next,
            Exit::Branch(test, yes, no) => {
                if yes == no || self.decide(self.get(test), Test::InExit(0))? { yes } else { no }
            }
            Exit::Switch(value, ref cases, rest) => {
                self.select(self.get(value), cases)?.unwrap_or(rest)
            }
            Exit::Call { callee, ref args, result, next } => {
                let args: Vec<Term> = args.iter().map(|&arg| self.get(arg)).collect();
                let Some(pairing) = self.pairing(callee) else { return self.call(callee, &args) };
                let value = self.skip_call(pairing, args);
                self.resume(result, value, next);
                return Ok(());
            }
            Exit::Return(value) => return self.return_to_caller(self.get(value)),
            Exit::Halt => return Err(Ending::Halted),
            Exit::Fault => return Err(Ending::Faulted),
        };
        self.resume(None, FALSE, next);
        Ok(())
    }

    #[inline]
    fn resume(&mut self, result: Option<u32>, value: Term, next: usize) {
        let State { stack, slots, .. } = &mut self.run.state;
        let top = stack.last_mut().expect("the last frame is never left");
        top.block = next;
        if let Some(slot) = result {
            slots[top.first_slot + slot as usize] = value;
        }
    }

    fn select(&mut self, value: Term, cases: &[(i32, usize)]) -> Progress<Option<usize>> {
        if let Term::Const(value) = value {
            return Ok(cases.binary_search_by_key(&value, |it| it.0).ok().map(|at| cases[at].1));
        }
        for (number, &(case, target)) in cases.iter().enumerate() {
            let is_it = self.world.terms.binary(Binary::Equal, value, Term::Const(case));
            if self.decide(is_it, Test::InExit(number))? {
                return Ok(Some(target));
            }
        }
        Ok(None)
    }

    fn call(&mut self, callee: usize, args: &[Term]) -> Progress<()> {
        if self.run.state.stack.len() == MAX_DEPTH || self.run.state.slots.len() > MAX_NODES {
            return Err(Ending::GaveUp("the calls nest too deeply"));
        }
        self.run.active[callee] += 1;
        self.run.state.enter(self.run.setting.model, callee, args);
        Ok(())
    }

    /// Appends the rest of what another routine can see, besides memory.
    fn with_surroundings(&self, mut values: Vec<Term>) -> Vec<Term> {
        values.push(Term::Const(self.run.reads as i32));
        values.extend(&self.run.state.globals);
        values
    }

    /// Passes over a call to a paired routine. Memory, the globals and the result become unknowns.
    fn skip_call(&mut self, pairing: Pairing, args: Vec<Term>) -> Term {
        self.hand_over(Receiver::Callee(pairing.number), self.with_surroundings(args));
        let count = self.run.state.globals.len() as u32;
        let first = self.run.calls * (count + 1);
        self.run.calls += 1;
        for global in 0..count {
            self.run.state.globals[global as usize] =
                self.unknown(Kind::Result, first + global, Spelling::Integer);
        }
        let name = Name { scope: self.run.scope, kind: Kind::Memory, index: self.run.calls };
        self.run.state.memory = Memory::unknown(self.run.state.memory.layout(), name);
        self.unknown(Kind::Result, first + count, Spelling::Integer)
    }

    fn return_to_caller(&mut self, value: Term) -> Progress<()> {
        if let Some(pairing) = self.pairing(self.top.routine) {
            let result = if pairing.result_matters { value } else { FALSE };
            self.hand_over(Receiver::Caller, self.with_surroundings(vec![result]));
            return Err(Ending::Halted);
        }
        self.run.active[self.top.routine] -= 1;
        self.run.state.stack.pop();
        self.run.state.slots.truncate(self.top.first_slot);
        let caller = self.run.state.top();
        let exit = &self.run.setting.model.routines[caller.routine].blocks[caller.block].exit;
        let &Exit::Call { result, next, .. } = exit else { unreachable!("a caller made a call") };
        self.resume(result, value, next);
        Ok(())
    }
}
