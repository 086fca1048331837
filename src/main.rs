//! The `ilocc` command.

/// The compiler makes many small allocations; on large programs this saves a quarter of its time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    ilocc::run_command_line()
}
