//! The `driveport` command. Its code is in the crates under `runtime`.

#[cfg(feature = "bundled")]
use driveport_stock::PLUGINS;
#[cfg(not(feature = "bundled"))]
static PLUGINS: &[&driveport_cli::LibHeader] = &[];

fn main() -> std::process::ExitCode {
    driveport_cli::main(PLUGINS)
}
