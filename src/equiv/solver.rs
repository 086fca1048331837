//! Runs an SMT solver in another process. The pipes are our own so that it can be killed at a
//! deadline, which a solver's own time limit does not promise. Each query stands alone, so nothing
//! is lost.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::time::{Duration, Instant};

use super::execute::OUT_OF_TIME;
use crate::system::group::ProcessGroup;

/// The time for a first try, in incremental mode. Between `push` and `pop` a solver answers easy
/// queries sooner, and hard ones far later.
const EASY: Duration = Duration::from_millis(150);
/// Replies are limited, since a command that is not a solver may print without end.
const LONGEST_REPLY: usize = 64 << 20;
pub const DIED: &str = "the solver died before it answered";
const PRELUDE: &str = "(set-option :produce-models true)\n(set-logic ALL)\n";

/// A query in SMT-LIB.
pub struct Problem {
    /// Declarations and assertions.
    pub text: String,
    /// The bit vectors whose values are wanted.
    pub wanted: Vec<String>,
}

/// A solver, whose process is started only once it is needed.
#[derive(Default)]
pub struct Solver {
    command: String,
    process: Option<Process>,
    pub questions: u64,
    /// Why the solver cannot be used, if it cannot.
    pub failure: Option<String>,
    /// Whether it has ever ended in the middle of a question. The next question starts it again.
    pub has_died: bool,
}

impl Solver {
    pub fn new(command: &str) -> Self {
        Self { command: command.to_owned(), ..Self::default() }
    }

    /// Returns the wanted values, or `None` if the assertions are unsatisfiable.
    pub fn solve(
        &mut self,
        problem: &Problem,
        deadline: Instant,
    ) -> Result<Option<Vec<i32>>, String> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        } else if Instant::now() >= deadline {
            return Err(OUT_OF_TIME.to_owned());
        }
        let mut process = self.process.take().map_or_else(|| self.start(), Ok)?;
        self.questions += 1;
        process.send("(push 1)\n".to_owned());
        let first_try = process.ask(problem, deadline.min(Instant::now() + EASY));
        match first_try.inspect_err(|reason| self.has_died |= reason == DIED) {
            Ok(answer) => {
                process.send("(pop 1)\n".to_owned());
                self.process = Some(process);
                Ok(answer)
            }
            Err(reason) if Instant::now() > deadline => Err(reason),
            Err(_) => {
                drop(process);
                let second_try = self.start()?.ask(problem, deadline);
                second_try.inspect_err(|reason| self.has_died |= reason == DIED)
            }
        }
    }

    fn start(&mut self) -> Result<Process, String> {
        Process::start(&self.command).map_err(|error| {
            let failure = format!(
                "this needs a solver, and `{}` did not start ({error}); install z3, or give `--solver`",
                self.command
            );
            self.failure.insert(failure).clone()
        })
    }
}

struct Process {
    child: Child,
    _group: ProcessGroup,
    commands: Sender<String>,
    replies: Receiver<String>,
}

impl Process {
    /// A bare `z3` or `cvc5` gets the flags that make it interactive.
    fn start(command: &str) -> io::Result<Self> {
        let mut words: Vec<&str> = command.split_whitespace().collect();
        match words[..] {
            [only] if only.ends_with("z3") => words.push("-in"),
            [only] if only.ends_with("cvc5") => words.extend(["--incremental", "--lang=smt2"]),
            _ => {}
        }
        let (program, args) = words.split_first().ok_or(io::ErrorKind::NotFound)?;
        let mut command = Command::new(program);
        command.args(args).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let group = ProcessGroup::new()?;
        group.add(&mut command);
        let mut child = command.spawn()?;
        let (mut to, from) = child.stdin.take().zip(child.stdout.take()).expect("both are piped");
        let (commands, unsent) = mpsc::channel::<String>();
        let (replied, replies) = mpsc::sync_channel(64);
        std::thread::spawn(move || {
            unsent.iter().try_for_each(|text| to.write_all(text.as_bytes()))
        });
        std::thread::spawn(move || pass_on_lines(BufReader::new(from), &replied));
        let process = Self { child, _group: group, commands, replies };
        process.send(PRELUDE.to_owned());
        Ok(process)
    }

    /// If the solver has gone, the next reply says so.
    fn send(&self, text: String) {
        _ = self.commands.send(text);
    }

    fn ask(&mut self, problem: &Problem, deadline: Instant) -> Result<Option<Vec<i32>>, String> {
        self.send(format!("{}(check-sat)\n", problem.text));
        match self.reply(deadline)?.as_str() {
            "unsat" => return Ok(None),
            "sat" if problem.wanted.is_empty() => return Ok(Some(Vec::new())),
            "sat" => self.send(format!("(get-value ({}))\n", problem.wanted.join(" "))),
            other => {
                let start: String = other.chars().take(100).collect();
                return Err(format!("the solver said {start:?}"));
            }
        }
        let values: Vec<i32> =
            self.reply(deadline)?.split([' ', ')']).filter_map(parse_word).collect();
        if values.len() != problem.wanted.len() {
            return Err("the solver's model could not be read".to_owned());
        }
        Ok(Some(values))
    }

    /// Reads one reply, which is a word or a whole parenthesized list.
    fn reply(&self, deadline: Instant) -> Result<String, String> {
        let (mut text, mut depth) = (String::new(), 0);
        while text.is_empty() || depth > 0 {
            let time = deadline.checked_duration_since(Instant::now()).ok_or(OUT_OF_TIME)?;
            let line = self.replies.recv_timeout(time).map_err(|error| match error {
                RecvTimeoutError::Timeout => OUT_OF_TIME,
                RecvTimeoutError::Disconnected => DIED,
            })?;
            depth += line.matches('(').count() as isize - line.matches(')').count() as isize;
            if !line.is_empty() {
                text += &line;
                text.push(' ');
            }
            if text.len() > LONGEST_REPLY {
                return Err("the solver's reply had no end".to_owned());
            }
        }
        Ok(text.trim().to_owned())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// Forwards lines until the solver has gone, or the receiver has.
fn pass_on_lines(mut from: impl BufRead, to: &SyncSender<String>) {
    loop {
        let mut line = String::new();
        let read = from.by_ref().take(LONGEST_REPLY as u64).read_line(&mut line);
        if !matches!(read, Ok(1..)) || to.send(line.trim_end().to_owned()).is_err() {
            return;
        }
    }
}

fn parse_word(text: &str) -> Option<i32> {
    let hexadecimal = text.strip_prefix("#x").map(|digits| (digits, 16));
    let (digits, radix) = hexadecimal.or(text.strip_prefix("#b").map(|digits| (digits, 2)))?;
    u32::from_str_radix(digits, radix).ok().map(|word| word as i32)
}
