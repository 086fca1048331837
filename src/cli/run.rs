//! `ilocc run`.

use super::args::{Job, Simulation};
use super::narrate::{compile_narrated, note, tell};
use super::{files, load_job, refuse_registers, simulate, whole_input};
use crate::error::{Error, ErrorKind};
use crate::options::Format;
use crate::pipeline::Level;
use crate::tools::header;
use crate::tools::native::{Executable, foreign_host, is_runnable};

/// Gives the program's status, unless the program takes over the process.
pub fn run(job: Job) -> Result<u8, Error> {
    refuse_registers(&job.options)?;
    let (program, options) = load_job(&job, Level::O2)?;
    if !is_runnable(&options) {
        note(&format!("{}, so the interpreter runs the program", foreign_host()));
        return simulate::simulate_loaded(&Simulation::plain(job), program, options).map(|()| 0);
    }
    let built = compile_narrated(&job.options, &program, &options, Format::Executable)?;
    let input = job.run.input.as_deref().filter(|path| !files::is_standard(path));
    input.filter(|path| !path.exists() || path.is_dir()).map(files::open).transpose()?;
    let executable = Executable::new(&built.bytes, options.native_target())?;
    if !job.run.uses_header {
        return Err(executable.exec(&options.preloads, input));
    }
    let output = executable.run_captured(&[], &options.preloads, &whole_input(&job, &program)?)?;
    // The output is checked even if its reader has gone.
    if let Err(error) = files::print(&output.stdout)
        && error.kind() != ErrorKind::ClosedPipe
    {
        return Err(error);
    }
    tell(&String::from_utf8_lossy(&output.stderr));
    if !output.status.success() {
        return Ok(output.status.code().unwrap_or(1) as u8);
    }
    header::check(&program.source, &output.stdout).map(|()| 0)
}
