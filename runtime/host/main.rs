//! The `driveport` command.

fn main() -> std::process::ExitCode {
    driveport::main()
}
