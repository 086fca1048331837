//! The `ilocc` command.

fn main() -> std::process::ExitCode {
    ilocc::run_command_line()
}

/// The passes make many small allocations on several threads, where this saves a tenth of the time.
#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
