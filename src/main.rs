//! The `ilocc` command.

fn main() -> std::process::ExitCode {
    ilocc::run_command_line()
}
