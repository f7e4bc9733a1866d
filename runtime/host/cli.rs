//! The command line.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::commands::remote::Remote;
use crate::commands::{self, master, plugin, serve};
use crate::control::{Action, Order, Refused};
use crate::file::{FileError, Overrides, Spec, Wiring};
use crate::outlet::Outlets;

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
    Run(commands::run::Run),
    /// Validate a device file and its plugins, touching no bus
    Check {
        #[command(flatten)]
        device: OneDevice,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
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
    /// Show what each running device is doing, and why a motor does not run
    Status {
        #[command(flatten)]
        remote: Remote,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Swap the profile of a running device whose motor is stopped
    Profile {
        /// The profile; `describe` lists them
        name: String,
        #[command(flatten)]
        remote: Remote,
    },
    /// Disturb a simulated drive, or serve one over Modbus
    Sim {
        #[command(subcommand)]
        command: SimCommand,
        #[command(flatten)]
        remote: Remote,
    },
    /// Act as the master: find devices, read and write values, turn a motor
    Master(master::Options),
    /// Work with plugins
    #[command(subcommand)]
    Plugin(plugin::Command),
    /// Print the completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a directory
    Manual { directory: PathBuf },
}

#[derive(Subcommand)]
enum SimCommand {
    #[command(flatten)]
    Act(Action),
    /// Offer a simulated drive as a Modbus RTU or TCP slave
    Serve(serve::Options),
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
    /// Where stored settings and the control socket live [default: $XDG_STATE_HOME/driveport]
    #[arg(long, value_name = "DIR", global = true)]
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
    /// The drive behind the adapter: sim, modbus-tcp:HOST:PORT or modbus-rtu:PATH:BAUD:8E1 [presets: sim]
    #[arg(long, value_name = "LINK")]
    drive: Option<String>,
    /// The drive's parameters and registers: a built-in map's name or a file
    #[arg(long, value_name = "NAME")]
    drive_map: Option<String>,
    #[command(flatten)]
    pub state: StateOption,
    #[command(flatten)]
    pub search: PluginPath,
    /// Add a plugin, or replace the one of its name
    #[arg(long = "plugin", value_name = "NAME_OR_FILE")]
    plugins: Vec<String>,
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
            plugins: self.plugins.clone(),
            set: self.set.clone(),
        };
        let first = Spec::load(device, &overrides, &crate::loader(&self.search.folders))?;
        first.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        (0..self.count).map(|copy| first.copy(copy)).collect()
    }

    /// Warns of an option for a kind of bus that none of the devices is on.
    pub fn warn_if_unused(&self, specs: &[Spec]) {
        let has_can = |is_can| specs.iter().any(|spec| matches!(spec.wiring, Wiring::Can(_)) == is_can);
        if self.can.is_some() && !has_can(true) {
            tracing::warn!("--can has no effect, since no device is on CAN");
        }
        if self.listen.is_some() && !has_can(false) {
            tracing::warn!("--listen has no effect, since no device is on Ethernet");
        }
    }
}

impl OneDevice {
    fn load(&self) -> Result<Spec, FileError> {
        let mut specs = self.options.load(&self.device)?;
        self.options.warn_if_unused(&specs);
        Ok(specs.swap_remove(0))
    }
}

/// Runs the command. The exit status is 2 for bad usage or a bad device file, and 1 for a failure while running.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    crate::events::start_logging();
    let outlets = matches!(cli.command, Command::Run(_)).then(Outlets::open).transpose();
    let result = match &outlets {
        Ok(_) => dispatch(cli.command),
        Err(error) => Err(anyhow::anyhow!("cannot set up the log: {error}")),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            writeln!(std::io::stderr(), "error: {error:#}").ok();
            let is_usage = error.is::<FileError>() || matches!(error.downcast_ref(), Some(Refused::Usage(_)));
            ExitCode::from(if is_usage { 2 } else { 1 })
        }
    }
}

fn dispatch(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Run(run) => commands::run::run(&run),
        Command::Check { device, json } => commands::check(&device.load()?, &device.options.state, json),
        Command::Describe { device, json } => commands::describe::describe(&device.load()?, json),
        Command::Eds(device) => commands::eds(&device.load()?),
        Command::Status { remote, json } => remote.status(json),
        Command::Profile { name, remote } => remote.order(Order::Profile(name)),
        Command::Sim { command: SimCommand::Act(action), remote } => remote.order(Order::Sim(action)),
        Command::Sim { command: SimCommand::Serve(options), remote } => serve::serve(&options, &remote.state),
        Command::Master(options) => master::run(options),
        Command::Plugin(command) => plugin::run(command),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "driveport", &mut script);
            commands::print(&String::from_utf8_lossy(&script))
        }
        Command::Manual { directory } => {
            std::fs::create_dir_all(&directory)?;
            Ok(clap_mangen::generate_to(Cli::command(), directory)?)
        }
    }
}
