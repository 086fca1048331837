//! The command line's grammar.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueHint};

use super::run_args::RunArgs;
use crate::iloc::{CourseMachine, Dialect, parse_constant};
use crate::options::{Backend, Format};
use crate::pipeline::Level;
use crate::target::{March, Target};
use crate::tools::analyze::Analysis;
use crate::tools::tune::Objective;

const EXAMPLES: &str = "\
Examples:
  ilocc prog.iloc -o prog                   compile for this machine
  ilocc run prog.iloc -O3 -i 1024 7 8       compile and run, with two words set in memory
  ilocc sim prog.iloc -O2 --stats           count operations after optimizing
  ilocc prog.iloc --emit iloc --remarks     print optimized ILOC, and what each pass did
  ilocc prog.iloc --emit iloc --registers 4 allocate to four registers
  ilocc figure.i --fragment --passes=lvn    see what one pass does to a figure from the book
  ilocc prog.iloc --target riscv64 -S       write RISC-V assembly to prog.s
  ilocc explain prog.iloc -o page.html      see every pass in a browser

`-` is standard input or output. The status is 0, 1 for a bad program, or 2 for bad usage.";

const COURSE: &str = "Course machines";
const UFRGS: &str = "The UFRGS simulator (given none of these, emitted ILOC suits them all)";

const FORMATS: [(&str, Format); 8] = [
    ("exe", Format::Executable),
    ("obj", Format::Object),
    ("asm", Format::Assembly),
    ("iloc", Format::Iloc),
    ("c", Format::C),
    ("ssa", Format::Ssa),
    ("clif", Format::Clif),
    ("dot", Format::Dot),
];

/// An optimizing compiler for ILOC
#[derive(Parser)]
#[command(name = "ilocc", version, after_help = EXAMPLES, arg_required_else_help = true)]
#[command(
    args_conflicts_with_subcommands = true,
    subcommand_negates_reqs = true,
    args_override_self = true
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    /// The ILOC program
    #[arg(required = true, value_hint = ValueHint::FilePath)]
    pub file: Option<PathBuf>,
    /// Where to write [default: a.out, NAME.s, NAME.o, or standard output for text]
    #[arg(short, value_name = "OUT")]
    pub output: Option<PathBuf>,
    /// Write assembly
    #[arg(short = 'S', group = "format")]
    pub assembly: bool,
    /// Write an object file
    #[arg(short = 'c', group = "format")]
    pub object: bool,
    /// What to write [default: exe]
    #[arg(long, group = "format", value_name = "FORMAT", value_parser = one_of(FORMATS))]
    pub emit: Option<Format>,
    /// Leave the runtime out of the assembly
    #[arg(long)]
    pub no_runtime: bool,
    #[command(flatten)]
    pub options: Flags,
}

#[derive(Subcommand)]
pub enum Command {
    /// Compile and run; under QEMU for another target
    #[command(
        args_override_self = true,
        after_help = "Example:\n  ilocc run prog.iloc --target riscv64 -d input.txt"
    )]
    Run(Job),
    /// Interpret; as written, unless a level or passes are given
    #[command(
        args_override_self = true,
        after_help = "Examples:\n  ilocc sim prog.iloc -O3 --stats -i 2048 5 6 7\n  ilocc sim block.i --header\n  ilocc sim scheduled.i --machine comp412-lab3 -s 1 --stats"
    )]
    Sim(Simulation),
    /// Report errors and warnings only
    Check {
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        #[command(flatten)]
        reading: Reading,
    },
    /// List each pass, and each level's passes
    Passes,
    /// Print the tables of an analysis; of the program as written, unless a level or passes are given
    #[command(after_help = "Example:\n  ilocc analyze lcm prog.iloc --passes=rename")]
    Analyze {
        name: Analysis,
        file: PathBuf,
        #[command(flatten)]
        options: Flags,
    },
    /// Write a web page that shows what each pass did
    #[command(after_help = "Example:\n  ilocc explain prog.iloc -d input.txt -o page.html")]
    Explain {
        #[command(flatten)]
        job: Job,
        /// Where to write [default: NAME.html]
        #[arg(short, value_name = "OUT")]
        output: Option<PathBuf>,
    },
    /// Measure the program at every level
    #[command(
        after_help = "Examples:\n  ilocc perf prog.iloc -d input.txt\n  ilocc perf prog.iloc -d input.txt --hot -O3 --target riscv64"
    )]
    Perf {
        #[command(flatten)]
        job: Job,
        /// Print JSON instead of a table
        #[arg(long)]
        json: bool,
        /// List the hottest procedures and source lines, at one level
        #[arg(long)]
        hot: bool,
        /// Add the cycles of RISC-V code, on a model of the SiFive U74
        #[arg(long, conflicts_with = "hot")]
        cycles: bool,
    },
    /// Search for the best passes for one program and its input
    #[command(
        after_help = "Example:\n  ilocc tune prog.iloc -d input.txt --objective cycles --budget 500"
    )]
    Tune {
        #[command(flatten)]
        job: Job,
        /// What to minimize
        #[arg(long, visible_alias = "for", default_value = "operations")]
        objective: Objective,
        /// How many pass lists to try
        #[arg(long, default_value_t = 200, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
        budget: u32,
        /// The same seed gives the same search
        #[arg(long, default_value_t = 1, value_name = "N")]
        seed: u64,
    },
    /// Prove that B does what A does, or find an input on which it does not
    #[command(
        args_override_self = true,
        after_help = "Examples:\n  ilocc equiv prog.iloc optimized.iloc\n  ilocc equiv block.i allocated.i --spill-base 32768\n  ilocc equiv block.i scheduled.i --machine comp412-lab3 -s 1\n\nThe status is 0 for proved or bounded, 1 for different, and 3 for unknown."
    )]
    Equiv(Comparison),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(ilocc completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
#[command(mut_arg("file", |file| file.default_value("-")))]
pub struct Simulation {
    #[command(flatten)]
    pub job: Job,
    /// Print the operations and cycles executed
    #[arg(long)]
    pub stats: bool,
    /// Print each operation as it runs
    #[arg(short = 't', long)]
    pub trace: bool,
    /// Stop a run that executes more than this many operations
    #[arg(long, value_name = "N")]
    pub max_operations: Option<u64>,
    /// Record branch and call counts, for --profile
    #[arg(long, value_name = "FILE")]
    pub profile_out: Option<PathBuf>,
    /// Refuse a program that names register K or higher
    #[arg(short = 'r', value_name = "K", help_heading = COURSE)]
    pub register_limit: Option<u32>,
    /// What the machine waits for: 1, nothing; 2, memory; 3, registers too [default: 3]
    #[arg(short = 's', value_name = "1|2|3", value_parser = clap::value_parser!(u8).range(1..=3), help_heading = COURSE)]
    pub stalls: Option<u8>,
    /// The same as --memory
    #[arg(short = 'm', value_name = "BYTES", help_heading = COURSE)]
    pub memory_size: Option<u32>,
}

impl Simulation {
    /// With none of the flags that only `sim` has.
    pub fn plain(job: Job) -> Self {
        let (stats, trace, max_operations, profile_out) = Default::default();
        let (register_limit, stalls, memory_size) = Default::default();
        Self { job, stats, trace, max_operations, profile_out, register_limit, stalls, memory_size }
    }
}

#[derive(Args)]
pub struct Comparison {
    /// The original program
    #[arg(value_name = "A")]
    pub original: PathBuf,
    /// The program that should do the same
    #[arg(value_name = "B")]
    pub optimized: PathBuf,
    /// How often a branch that depends on the input may run; raised if no whole run fits
    #[arg(long, default_value_t = 8, value_name = "TRIPS", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub bound: u32,
    /// When to give up
    #[arg(long, default_value = "30", value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Duration,
    /// Write a difference's input to PREFIX.in, and its arguments to PREFIX.args
    #[arg(long, value_name = "PREFIX")]
    pub counterexample: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    /// The command for an SMT solver that reads its standard input
    #[arg(long, default_value = "z3", value_name = "COMMAND")]
    pub solver: String,
    /// With 1, B runs on a machine that waits for nothing [default: 3]
    #[arg(short = 's', value_name = "1|3", value_parser = one_of([("1", false), ("3", true)]), help_heading = COURSE)]
    pub has_interlocks: Option<bool>,
    #[command(flatten)]
    pub reading: Reading,
}

/// A program, how to compile it, and what to run it on.
#[derive(Args)]
pub struct Job {
    #[command(flatten)]
    pub run: RunArgs,
    #[command(flatten)]
    pub options: Flags,
}

#[derive(Args)]
pub struct Reading {
    /// The dialect, instead of a guess
    #[arg(long, value_parser = one_of(Dialect::ALL.map(|dialect| (dialect.name(), dialect))))]
    pub dialect: Option<Dialect>,
    /// Bind the constant @NAME
    #[arg(short = 'D', value_name = "NAME=N", value_parser = binding)]
    pub constants: Vec<(String, i32)>,
    /// Take unwritten registers and unbound names as unknown values, and keep the source's names
    #[arg(long, help_heading = "Fragments")]
    pub fragment: bool,
    /// The registers that matter at the end [default: all that it writes]
    #[arg(long, value_name = "R1,R2", requires = "fragment", help_heading = "Fragments")]
    pub live_out: Option<String>,
    /// The size of memory [default: 4000000; 2097152 for framed, 10000 for twente]
    #[arg(long, value_name = "BYTES")]
    pub memory: Option<u32>,
    /// The size of a framed program's heap; memory grows to hold it [default: 16384]
    #[arg(long, value_name = "BYTES")]
    pub heap: Option<u32>,
    /// What rbss starts as [default: 0]
    #[arg(long, value_name = "ADDRESS", help_heading = UFRGS)]
    pub data: Option<i32>,
    /// What rfp and rsp start as [default: 1024]
    #[arg(long, value_name = "ADDRESS", help_heading = UFRGS)]
    pub stack: Option<i32>,
    /// Ignore every write to rbss, and the first to rfp and to rsp
    #[arg(short = 'x', long, help_heading = UFRGS)]
    pub strict: bool,
    /// The machine to count cycles on, and to emit ILOC for [default: comp506, or rutgers for that dialect]
    #[arg(long, value_name = "NAME", value_parser = one_of(CourseMachine::ALL.map(|it| (it.name, it))), help_heading = COURSE)]
    pub machine: Option<CourseMachine>,
    /// Change the machine's latencies, as in load=6,mult=3
    #[arg(long = "latency", value_name = "OP=N,...", value_delimiter = ',', value_parser = latency, help_heading = COURSE)]
    pub latencies: Vec<(String, u32)>,
    /// Allocate emitted ILOC to this many registers, from 3 up
    #[arg(long, value_name = "K", help_heading = COURSE)]
    pub registers: Option<u32>,
    /// Put spills from here up [default: at the top of the simulator's memory; from 32768 for COMP 412]
    #[arg(long, value_name = "ADDRESS", help_heading = COURSE)]
    pub spill_base: Option<u32>,
}

#[derive(Args)]
pub struct Flags {
    /// How hard to optimize [default: 2 when compiling]
    #[arg(short = 'O', value_name = "LEVEL", value_parser = one_of(Level::ALL.map(|level| (level.name(), level))))]
    pub level: Option<Level>,
    /// riscv64, x86_64 or a triple [default: this machine]
    #[arg(long)]
    pub target: Option<Target>,
    /// The instructions to use, such as rv64gc_zba_zbb or x86-64-v3 [default: rv64gc or x86-64-v2]
    #[arg(long, value_name = "NAME")]
    pub march: Option<March>,
    /// Let riscv64 code make misaligned accesses, for a core that does not trap on them
    #[arg(long)]
    pub no_strict_align: bool,
    /// What generates machine code [default: own for riscv64, cranelift for x86_64]
    #[arg(long, value_parser = one_of([("own", Backend::Own), ("cranelift", Backend::Cranelift)]))]
    pub backend: Option<Backend>,
    /// Add line tables for a debugger, or comments to emitted ILOC
    #[arg(short = 'g')]
    pub debug: bool,
    /// Report every fault on time, even an address just past the end of memory
    #[arg(long)]
    pub checked: bool,
    /// Optimize with the counts from `sim --profile-out`
    #[arg(long, value_name = "FILE")]
    pub profile: Option<PathBuf>,
    #[command(flatten)]
    pub reading: Reading,
    /// Run these passes instead of the level's; with no level, emitted ILOC shows only their changes
    #[arg(long, value_name = "A,B,C", help_heading = "Passes")]
    pub passes: Option<String>,
    /// Say what each pass did, and why it declined
    #[arg(long, value_name = "PASS", num_args = 0..=1, require_equals = true, default_missing_value = "all", help_heading = "Passes")]
    pub remarks: Vec<String>,
    /// Print the IR after a pass, or after `all`; or machine code after `select`, `allocate` or `tidy`
    #[arg(long, value_name = "PASS", help_heading = "Passes")]
    pub print_after: Vec<String>,
    /// Check the IR after every pass, and the back end's own stages
    #[arg(long, help_heading = "Passes")]
    pub verify_each: bool,
    /// Prove that each pass keeps what the program does, giving each so long [default: 2]
    #[arg(long, value_name = "SECONDS", num_args = 0..=1, require_equals = true, default_missing_value = "2", value_parser = seconds, help_heading = "Passes")]
    pub validate: Option<Duration>,
    /// The SMT solver for --validate
    #[arg(long, default_value = "z3", value_name = "COMMAND", help_heading = "Passes")]
    pub solver: String,
    /// Print how long each pass took
    #[arg(long, help_heading = "Passes")]
    pub time_passes: bool,
    /// Stop optimizing after N pass runs
    #[arg(long, value_name = "N", help_heading = "Passes")]
    pub bisect_limit: Option<usize>,
    /// Shrink some of the compiler's size thresholds at random, to test what lies behind them
    #[arg(long, value_name = "SEED", help_heading = "Passes")]
    pub shrink_thresholds: Option<u64>,
}

fn one_of<T: Copy + Send + Sync + 'static, const N: usize>(
    choices: [(&'static str, T); N],
) -> impl TypedValueParser<Value = T> {
    let chosen = move |name: String| {
        choices.iter().find(|choice| choice.0 == name).expect("clap checked the name").1
    };
    PossibleValuesParser::new(choices.map(|choice| choice.0)).map(chosen)
}

fn binding(text: &str) -> Result<(String, i32), String> {
    let (name, value) =
        text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("write it as NAME=N")?;
    let value = parse_constant(value).map_err(|problem| format!("`{value}` {problem}"))?;
    Ok((name.trim_start_matches('@').to_owned(), value))
}

fn latency(text: &str) -> Result<(String, u32), String> {
    let (name, cycles) = text.split_once('=').ok_or("write it as OPERATION=CYCLES")?;
    let cycles =
        cycles.trim().parse().map_err(|_| format!("`{cycles}` is not a number of cycles"))?;
    Ok((name.trim().to_owned(), cycles))
}

fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|&seconds| seconds > 0.0 && seconds <= 1e7);
    seconds.map(Duration::from_secs_f64).ok_or("give a number of seconds above 0".to_owned())
}
