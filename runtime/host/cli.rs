//! The command line.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::LevelFilter;

use crate::commands;
use crate::file::{FileError, Overrides, Spec};

/// Makes a Linux box the fieldbus option board of a variable-speed drive.
#[derive(Parser)]
#[command(name = "driveport", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run one or more devices
    Run {
        /// A preset's name or a device file
        #[arg(value_name = "DEVICE", default_value = "fena-01")]
        devices: Vec<String>,
        #[command(flatten)]
        options: DeviceOptions,
    },
    /// Validate a device file and its plugins, touching no bus
    Check(OneDevice),
    /// List a device's assemblies, objects, parameters and settings
    Describe {
        #[command(flatten)]
        device: OneDevice,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print a device's EDS file
    Eds(OneDevice),
    /// Work with plugins
    #[command(subcommand)]
    Plugin(PluginCommand),
}

#[derive(Subcommand)]
enum PluginCommand {
    /// List the plugins on the search path
    List {
        #[command(flatten)]
        search: PluginPath,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(Args)]
struct OneDevice {
    /// A preset's name or a device file
    #[arg(value_name = "DEVICE")]
    device: String,
    #[command(flatten)]
    options: DeviceOptions,
}

#[derive(Args)]
pub struct PluginPath {
    /// Look for plugins here first; also DRIVEPORT_PLUGIN_PATH
    #[arg(long = "plugin-dir", value_name = "DIR")]
    pub folders: Vec<PathBuf>,
}

#[derive(Args)]
pub struct StateOption {
    /// Where stored settings live [default: $XDG_STATE_HOME/driveport]
    #[arg(long, value_name = "DIR")]
    pub state: Option<PathBuf>,
}

#[derive(Args)]
pub struct DeviceOptions {
    /// The active profile; `describe` lists them
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// The address that an Ethernet device listens on [presets: 127.0.0.2]
    #[arg(long, value_name = "IP")]
    listen: Option<String>,
    /// The bus of a CAN device: an interface such as can0, or tcp:IP:PORT [default: tcp:127.0.0.1:7301]
    #[arg(long, value_name = "BUS")]
    can: Option<String>,
    /// The drive behind the adapter [presets: sim]
    #[arg(long, value_name = "LINK")]
    drive: Option<String>,
    /// The drive's parameters and registers: a built-in map's name or a file
    #[arg(long, value_name = "NAME")]
    drive_map: Option<String>,
    #[command(flatten)]
    pub state: StateOption,
    #[command(flatten)]
    pub search: PluginPath,
    /// Run N copies of each device, on consecutive addresses
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=4096))]
    pub count: u16,
    /// Override a key of the device file
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl DeviceOptions {
    /// Every copy of a device.
    pub fn load(&self, device: &str) -> Result<Vec<Spec>, FileError> {
        let overrides = Overrides {
            profile: self.profile.clone(),
            listen: self.listen.clone(),
            can: self.can.clone(),
            drive: self.drive.clone(),
            drive_map: self.drive_map.clone(),
            set: self.set.clone(),
        };
        let first = Spec::load(device, &overrides, &crate::loader(&self.search.folders))?;
        (0..self.count).map(|copy| first.copy(copy)).collect()
    }
}

impl OneDevice {
    fn load(&self) -> Result<Spec, FileError> {
        Ok(self.options.load(&self.device)?.swap_remove(0))
    }
}

/// Runs the command. The exit status is 2 for bad usage or a bad device file, and 1 for a failure while running.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let log = start_logging();
    let result = dispatch(cli.command);
    drop(log);
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(if error.is::<FileError>() { 2 } else { 1 })
        }
    }
}

fn dispatch(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Run { devices, options } => commands::run::run(&devices, &options),
        Command::Check(device) => commands::check(&device.load()?),
        Command::Describe { device, json } => commands::describe::describe(&device.load()?, json),
        Command::Eds(device) => commands::eds(&device.load()?),
        Command::Plugin(PluginCommand::List { search, json }) => commands::plugin::list(&search.folders, json),
    }
}

/// Logs go through a thread of their own and are dropped when it falls behind, so that a stalled reader of standard
/// error cannot stall a drive.
fn start_logging() -> WorkerGuard {
    const BACKLOG: usize = 4096;
    let level = std::env::var("DRIVEPORT_LOG").ok().and_then(|level| level.parse().ok()).unwrap_or(LevelFilter::INFO);
    let (writer, guard) = NonBlockingBuilder::default().buffered_lines_limit(BACKLOG).finish(std::io::stderr());
    let colour = std::io::IsTerminal::is_terminal(&std::io::stderr());
    tracing_subscriber::fmt().with_writer(writer).with_max_level(level).with_target(false).with_ansi(colour).init();
    guard
}
