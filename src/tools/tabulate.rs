//! `ilocc analyze`, from a program to the text of its tables.

use super::analyze::{self, Analysis};
use super::schedule;
use crate::error::Error;
use crate::ir::Goal;
use crate::options::Options;
use crate::program::{Program, Watch, plan};

pub fn tables(
    analysis: Analysis,
    mut program: Program,
    options: &Options,
    watch: Watch,
) -> Result<String, Error> {
    // The book solves for liveness with nothing live at the end.
    if let Some(fragment) = &mut program.listing.fragment
        && matches!(analysis, Analysis::Live)
        && options.live_out.is_none()
        && plan(options)?.passes.is_empty()
    {
        fragment.live_out.clear();
    }
    if matches!(analysis, Analysis::Schedule) {
        schedule::tables(&program, &program.run_passes(options, Goal::Iloc, watch)?, options)
    } else {
        analyze::tables(analysis, program.run_passes(options, Goal::View, watch)?, &program.listing)
    }
}
