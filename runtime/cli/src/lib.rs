//! The `driveport` command line. Each subcommand has a file in `commands`.

mod commands;
mod options;
mod outlet;
mod output;
mod plugins;
mod realtime;
mod signals;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
pub use driveport_abi::LibHeader;
use driveport_device_file::FileError;
use driveport_station::{Action, Order, Refused, events};

use crate::commands::remote::Remote;
use crate::commands::{master, plugin, serve};
use crate::options::OneDevice;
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

/// Runs the command. The exit status is 2 for bad usage or a bad device file, and 1 for a failure while running.
///
/// `built_in` are the plugins to use when their .so files are not found.
pub fn main(built_in: &'static [&'static LibHeader]) -> ExitCode {
    let cli = Cli::parse();
    plugins::set_built_in(built_in);
    events::start_logging();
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
        Command::Check { device, json } => commands::check::check(&device.load()?, &device.options.state, json),
        Command::Describe { device, json } => commands::describe::describe(&device.load()?, json),
        Command::Eds(device) => commands::eds::eds(&device.load()?),
        Command::Status { remote, json } => remote.status(json),
        Command::Profile { name, remote } => remote.order(Order::Profile(name)),
        Command::Sim { command: SimCommand::Act(action), remote } => remote.order(Order::Sim(action)),
        Command::Sim { command: SimCommand::Serve(options), remote } => serve::serve(&options, &remote.state),
        Command::Master(options) => master::run(options),
        Command::Plugin(command) => plugin::run(command),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "driveport", &mut script);
            output::print(&String::from_utf8_lossy(&script))
        }
        Command::Manual { directory } => {
            std::fs::create_dir_all(&directory)?;
            Ok(clap_mangen::generate_to(Cli::command(), directory)?)
        }
    }
}
