//! The interpreter's loop: the reference meaning of every operation.

use super::cells::CellMemory;
use super::code::{Action, Code, Instruction, SP};
use super::floats::bits_of_result;
use super::input::Input;
use super::memory::Memory;
use super::observer::Observer;
use super::output::Output;
use super::setup::Run;
use super::stop::{Stop, Trouble, fault};
use crate::iloc::{Listing, MemoryMap, Relation};

/// Frames of size 0 take no ILOC memory, so these bound a recursion instead.
const MAX_DEPTH: usize = 1 << 24;
const MAX_SLOTS: usize = 1 << 28;
/// Output is flushed after about this many operations, so that an endless loop shows what it wrote.
const FLUSH_INTERVAL: u64 = 1 << 22;

struct Activation {
    routine: usize,
    first_slot: usize,
    return_to: usize,
    result: Option<u32>,
}

/// Why straight execution within one activation paused.
enum Transfer {
    Call {
        routine: usize,
        site: usize,
    },
    /// Only the first one past the checkpoint.
    Jump {
        target: usize,
    },
    Return(i32),
    Halt,
}

pub struct Machine<'a> {
    pub(super) listing: &'a Listing,
    code: &'a Code,
    main: usize,
    pub(super) map: &'a MemoryMap,
    /// A dialect uses one of these two.
    pub(super) memory: Memory,
    cells: CellMemory,
    pub(super) input: Input<'a>,
    pub(super) output: Output<'a>,
    fuel: u64,
    /// The count of operations at which to look at the fuel, and flush the output.
    checkpoint: u64,
    /// The instruction after the one that ran last.
    pc: usize,
    executed: u64,
}

impl<'a> Machine<'a> {
    pub fn new<'r: 'a>(listing: &'a Listing, code: &'a Code, run: Run<'r>) -> Result<Self, Stop> {
        Ok(Self {
            listing,
            code,
            main: listing.main().expect("parsing found `main`"),
            map: run.memory,
            memory: Memory::new(run.memory, run.preloads, listing).map_err(|trouble| *trouble)?,
            cells: CellMemory::new(run.memory.size),
            input: Input::new(run.input, listing.reads_characters()),
            output: Output::new(run.output, run.is_buffered),
            fuel: run.fuel,
            checkpoint: run.fuel.min(FLUSH_INTERVAL),
            pc: 0,
            executed: 0,
        })
    }

    /// Runs to the end, and returns the number of operations executed.
    pub fn run(&mut self, observer: &mut impl Observer) -> Result<u64, Stop> {
        let ending =
            self.run_activations(observer).and_then(|()| self.cells.list(&mut self.output));
        match ending.and(self.output.flush()).map_err(|trouble| *trouble) {
            Ok(()) => Ok(self.executed),
            Err(mut stop) => {
                if let Stop::Fault { line, .. } | Stop::Output { line, .. } = &mut stop {
                    *line = self.last_line();
                }
                Err(stop)
            }
        }
    }

    /// The line of the operation that ran last.
    pub fn last_line(&self) -> u32 {
        self.code.origins[self.pc - 1].line
    }

    fn run_activations(&mut self, observer: &mut impl Observer) -> Result<(), Trouble> {
        let (code, rules) = (self.code, self.listing.rules());
        let mut slots = vec![0; 2];
        slots[1] = self.map.stack_top();
        let mut stack: Vec<Activation> = Vec::new();
        let mut active = vec![0u32; code.routines.len()];
        let mut transfer = Transfer::Call { routine: self.main, site: usize::MAX };
        self.pc = code.routines[self.main].entry + 1;
        loop {
            match transfer {
                Transfer::Halt => return Ok(()),
                Transfer::Jump { target } => {
                    self.pass_checkpoint()?;
                    self.pc = target;
                }
                Transfer::Call { routine, site } => {
                    if self.executed > self.checkpoint {
                        self.pass_checkpoint()?;
                    }
                    let (callee, site) = (&code.routines[routine], code.call_sites.get(site));
                    let caller_slot = stack.last().map_or(0, |caller| caller.first_slot);
                    let (first_slot, frame) = (slots.len(), slots[caller_slot + 1]);
                    // A 32-bit host runs out of room before those limits.
                    let has_room =
                        slots.try_reserve(callee.slots).is_ok() && stack.try_reserve(1).is_ok();
                    if stack.len() == MAX_DEPTH || first_slot > MAX_SLOTS || !has_room {
                        return Err(fault("stack overflow: the calls nest too deeply"));
                    }
                    if self.map.overflows(frame, callee.frame_size, active[routine] > 0) {
                        return Err(fault("stack overflow: the frames have reached the heap"));
                    }
                    slots.resize(first_slot + callee.slots, 0);
                    let pointers = match rules.has_procedures {
                        true => [frame, frame.wrapping_sub(callee.frame_size), 0],
                        false => self.map.first_pointers,
                    };
                    slots[first_slot..][..pointers.len()].copy_from_slice(&pointers);
                    for (index, &param) in callee.params.iter().enumerate() {
                        let arg = site.and_then(|site| site.args.get(index));
                        slots[first_slot + param as usize] =
                            arg.map_or(0, |&arg| slots[caller_slot + arg as usize]);
                    }
                    let result = site.and_then(|site| site.result);
                    stack.push(Activation { routine, first_slot, return_to: self.pc, result });
                    active[routine] += 1;
                    observer.entered(routine);
                    self.pc = callee.entry;
                }
                Transfer::Return(value) => {
                    let (Some(done), Some(caller)) = (stack.pop(), stack.last()) else {
                        return Ok(());
                    };
                    active[done.routine] -= 1;
                    slots.truncate(done.first_slot);
                    if let Some(result) = done.result {
                        slots[caller.first_slot + result as usize] = value;
                    }
                    self.pc = done.return_to;
                }
            }
            let first_slot = stack.last().map_or(0, |top| top.first_slot);
            // Locals stay in machine registers, which fields would not.
            let (mut pc, mut executed) = (self.pc, self.executed);
            let paused =
                self.run_within(&mut pc, &mut executed, &mut slots[first_slot..], observer);
            (self.pc, self.executed) = (pc, executed);
            transfer = paused?;
        }
    }

    #[cold]
    fn pass_checkpoint(&mut self) -> Result<(), Trouble> {
        if self.executed > self.fuel {
            return Err(Box::new(Stop::OutOfFuel));
        }
        self.checkpoint = self.fuel.min(self.executed + FLUSH_INTERVAL);
        self.output.flush()
    }

    #[inline(always)]
    fn run_within(
        &mut self,
        pc: &mut usize,
        executed: &mut u64,
        slots: &mut [i32],
        observer: &mut impl Observer,
    ) -> Result<Transfer, Trouble> {
        use Action::*;
        let (instructions, checkpoint, true_value) =
            (&self.code.instructions[..], self.checkpoint, self.listing.rules().truth);
        let truth = |holds: bool| if holds { true_value } else { 0 };
        loop {
            let instruction = &instructions[*pc];
            observer.between(*pc, slots, &mut self.memory);
            observer.before(*pc, slots);
            *pc += 1;
            *executed += 1;
            observer.check()?;
            let &Instruction { action, a, b, c, .. } = instruction;
            macro_rules! r {
                ($field:expr) => {
                    slots[$field as usize]
                };
            }
            macro_rules! f {
                ($field:expr) => {
                    f32::from_bits(r!($field) as u32)
                };
            }
            macro_rules! go {
                ($target:expr) => {{
                    if *executed > checkpoint {
                        return Ok(Transfer::Jump { target: $target as usize });
                    }
                    *pc = $target as usize;
                }};
            }
            macro_rules! branch {
                ($taken:expr, $yes:expr, $no:expr) => {{
                    let taken = $taken;
                    observer.branched(*pc - 1, taken);
                    if taken { go!($yes) } else { go!($no) }
                }};
            }
            let k = b as i32;
            match action {
                Add => r!(c) = r!(a).wrapping_add(r!(b)),
                Sub => r!(c) = r!(a).wrapping_sub(r!(b)),
                Mult => r!(c) = r!(a).wrapping_mul(r!(b)),
                Div => r!(c) = r!(a).wrapping_div(divisor(r!(b))?),
                Mod => r!(c) = r!(a).wrapping_rem(divisor(r!(b))?),
                Lshift => r!(c) = r!(a).wrapping_shl(r!(b) as u32),
                Rshift => r!(c) = r!(a).wrapping_shr(r!(b) as u32),
                And => r!(c) = r!(a) & r!(b),
                Or => r!(c) = r!(a) | r!(b),
                Xor => r!(c) = r!(a) ^ r!(b),
                LogicalAnd => r!(c) = truth(r!(a) != 0 && r!(b) != 0),
                LogicalOr => r!(c) = truth(r!(a) != 0 || r!(b) != 0),
                AddI => r!(c) = r!(a).wrapping_add(k),
                SubI => r!(c) = r!(a).wrapping_sub(k),
                MultI => r!(c) = r!(a).wrapping_mul(k),
                DivI => r!(c) = r!(a).wrapping_div(divisor(k)?),
                LshiftI => r!(c) = r!(a).wrapping_shl(b),
                RshiftI => r!(c) = r!(a).wrapping_shr(b),
                AndI => r!(c) = r!(a) & k,
                OrI => r!(c) = r!(a) | k,
                XorI => r!(c) = r!(a) ^ k,
                LogicalAndI => r!(c) = truth(r!(a) != 0 && k != 0),
                LogicalOrI => r!(c) = truth(r!(a) != 0 || k != 0),
                RsubI => r!(c) = k.wrapping_sub(r!(a)),
                RdivI => r!(c) = k.wrapping_div(divisor(r!(a))?),
                FloorDiv => r!(c) = floor_quotient(r!(a), divisor(r!(b))?),
                FloorDivI => r!(c) = floor_quotient(r!(a), divisor(k)?),
                FloorRdivI => r!(c) = floor_quotient(k, divisor(r!(a))?),
                Not => r!(c) = !r!(a),
                LogicalNot => r!(c) = truth(r!(a) == 0),
                Less => r!(c) = truth(r!(a) < r!(b)),
                LessOrEqual => r!(c) = truth(r!(a) <= r!(b)),
                Equal => r!(c) = truth(r!(a) == r!(b)),
                NotEqual => r!(c) = truth(r!(a) != r!(b)),
                GreaterOrEqual => r!(c) = truth(r!(a) >= r!(b)),
                Greater => r!(c) = truth(r!(a) > r!(b)),
                Comp => r!(c) = condition_code(r!(a), r!(b)),
                Is => r!(c) = truth(r!(a) == k),
                IsNot => r!(c) = truth(r!(a) != k),
                Fadd => r!(c) = bits_of_result(f!(a) + f!(b)),
                Fsub => r!(c) = bits_of_result(f!(a) - f!(b)),
                Fmult => r!(c) = bits_of_result(f!(a) * f!(b)),
                Fdiv => r!(c) = bits_of_result(f!(a) / f!(b)),
                Fcomp => r!(c) = condition_code(f!(a), f!(b)),
                Fcmp => r!(c) = truth(holds(instruction.relation, f!(a), f!(b))),
                I2f => r!(c) = (r!(a) as f32).to_bits() as i32,
                F2i => r!(c) = f!(a) as i32,
                LoadI => r!(c) = a as i32,
                UncountedLoadI => (r!(c), *executed) = (a as i32, *executed - 1),
                Copy => r!(c) = r!(a),
                UncountedCopy => (r!(c), *executed) = (r!(a), *executed - 1),
                SignExtend => r!(c) = i32::from(r!(a) as i8),
                Nop => {}
                LoadAI => r!(c) = self.memory.word(r!(a).wrapping_add(k))?,
                LoadAO => r!(c) = self.memory.word(r!(a).wrapping_add(r!(b)))?,
                CloadAI => r!(c) = self.memory.byte(r!(a).wrapping_add(k))?,
                CloadAO => r!(c) = self.memory.byte(r!(a).wrapping_add(r!(b)))?,
                StoreAI => self.memory.set_word(r!(b).wrapping_add(c as i32), r!(a))?,
                StoreAO => self.memory.set_word(r!(b).wrapping_add(r!(c)), r!(a))?,
                CstoreAI => self.memory.set_byte(r!(b).wrapping_add(c as i32), r!(a))?,
                CstoreAO => self.memory.set_byte(r!(b).wrapping_add(r!(c)), r!(a))?,
                LoadCellAI => r!(c) = self.cells.get(r!(a).wrapping_add(k))?,
                LoadCellAO => r!(c) = self.cells.get(r!(a).wrapping_add(r!(b)))?,
                StoreCellAI => self.cells.set(r!(b).wrapping_add(c as i32), r!(a))?,
                StoreCellAO => self.cells.set(r!(b).wrapping_add(r!(c)), r!(a))?,
                Push => r!(SP) = self.memory.push_word(r!(SP), r!(a))?,
                Cpush => r!(SP) = self.memory.push_byte(r!(SP), r!(a))?,
                Pop => r!(c) = self.memory.pop_word(&mut r!(SP))?,
                Cpop => r!(c) = self.memory.pop_byte(&mut r!(SP))?,
                Malloc => r!(c) = self.memory.allocate(r!(a))?,
                Goto => go!(a),
                Jump => go!(self.jump_target(*pc - 1, r!(a))?),
                Cbr => branch!(r!(a) != 0, b, c),
                CbrCode => branch!(code_satisfies(instruction.relation, r!(a)), b, c),
                CbrNonZero => branch!(r!(a) != 0, b, *pc),
                CbrZero => branch!(r!(a) == 0, b, *pc),
                CbrCompare => branch!(holds(instruction.relation, r!(a), r!(b)), c, *pc),
                Call | CallIndirect => {
                    let site = b as usize;
                    let routine =
                        if action == Call { a as usize } else { self.callee(r!(a), site)? };
                    return Ok(Transfer::Call { routine, site });
                }
                Return => return Ok(Transfer::Return(-1)),
                ReturnValue => return Ok(Transfer::Return(r!(a))),
                Halt => return Ok(Transfer::Halt),
                End => {
                    *executed -= 1;
                    return Ok(Transfer::Halt);
                }
                RanOff => return Err(fault("ran off the end of a procedure")),
                WriteInt | WriteChar | WriteFloat | WriteString | Output | OutputAI | Coutput
                | Read | Cread | Iread | Fread | CreadToMemory | Out | In | Cout | Cin => {
                    self.transput(instruction, slots)?
                }
            }
        }
    }

    fn jump_target(&self, pc: usize, value: i32) -> Result<usize, Trouble> {
        let routine = &self.code.routines[self.code.origins[pc].routine];
        let found = look_up(&routine.jump_targets, value);
        if !self.listing.rules().numbers_operations {
            return found.ok_or_else(|| fault(format!("jump to {value}, which is no label here")));
        }
        let count = routine.step_at.len() - 1;
        if value >= count as i32 {
            return Ok(routine.entry + routine.step_at[count]);
        }
        found.ok_or_else(|| fault(format!("jump to operation {value}, which is no return point")))
    }

    fn callee(&self, value: i32, site: usize) -> Result<usize, Trouble> {
        let routine = look_up(&self.code.call_targets, value)
            .ok_or_else(|| fault(format!("jump to {value}, which is no procedure")))?;
        if self.code.call_sites[site].args.len() > self.code.routines[routine].params.len() {
            return Err(fault("jump to a procedure with too many arguments"));
        }
        Ok(routine)
    }
}

fn look_up(targets: &[(i32, usize)], value: i32) -> Option<usize> {
    targets.binary_search_by_key(&value, |&(value, _)| value).ok().map(|found| targets[found].1)
}

#[inline(always)]
fn divisor(value: i32) -> Result<i32, Trouble> {
    if value == 0 { Err(fault("division by zero")) } else { Ok(value) }
}

fn floor_quotient(a: i32, b: i32) -> i32 {
    let remainder = a.wrapping_rem(b);
    a.wrapping_div(b) - i32::from(remainder != 0 && (remainder < 0) != (b < 0))
}

fn condition_code<T: PartialOrd>(a: T, b: T) -> i32 {
    if a == b {
        0
    } else if a < b {
        1
    } else {
        2
    }
}

fn holds<T: PartialOrd>(relation: Relation, a: T, b: T) -> bool {
    match relation {
        Relation::Lt => a < b,
        Relation::Le => a <= b,
        Relation::Eq => a == b,
        Relation::Ne => a != b,
        Relation::Ge => a >= b,
        Relation::Gt => a > b,
    }
}

fn code_satisfies(relation: Relation, code: i32) -> bool {
    match relation {
        Relation::Lt => code == 1,
        Relation::Le => code == 0 || code == 1,
        Relation::Eq => code == 0,
        Relation::Ne => code != 0,
        Relation::Ge => code == 0 || code == 2,
        Relation::Gt => code == 2,
    }
}
