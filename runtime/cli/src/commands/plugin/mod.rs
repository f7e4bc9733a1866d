//! `driveport plugin`.

mod check;
mod new;

use std::path::PathBuf;

use clap::Subcommand;
use driveport_station::Order;
use serde_json::json;

use super::remote::Remote;
use crate::options::PluginPath;
use crate::output::{print, print_json, table};
use crate::plugins::summary;

#[derive(Subcommand)]
pub enum Command {
    /// List the plugins on the search path
    List {
        #[command(flatten)]
        search: PluginPath,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Make a plugin crate
    New {
        /// Its directory, which also gives the plugin its name
        #[arg(value_name = "DIR")]
        directory: PathBuf,
        /// The driveport sources [default: those that this program was built from]
        #[arg(long, value_name = "PATH_OR_GIT_URL")]
        sdk: Option<String>,
    },
    /// Check a plugin's ABI, its addresses and the fail-safe rules
    Check(check::Options),
    /// Load a new or updated plugin into a running device whose motor is stopped
    Load {
        /// The plugin
        #[arg(value_name = "NAME_OR_FILE")]
        plugin: PathBuf,
        #[command(flatten)]
        remote: Remote,
    },
}

pub fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::List { search, json } => list(&search, json),
        Command::New { directory, sdk } => new::new(&directory, sdk.as_deref()),
        Command::Check(options) => check::check(&options),
        Command::Load { plugin, remote } => {
            let is_file = plugin.extension().is_some_and(|extension| extension == "so");
            remote.order(Order::Load(if is_file { std::path::absolute(plugin)? } else { plugin }))
        }
    }
}

fn list(search: &PluginPath, json: bool) -> anyhow::Result<()> {
    let found = search.loader().list();
    let plugins = found.iter().flatten();
    let refused = found.iter().filter_map(|plugin| Some(plugin.as_ref().err()?.to_string()));
    if json {
        return print_json(
            &json!({ "plugins": plugins.map(summary).collect::<Vec<_>>(), "refused": refused.collect::<Vec<_>>() }),
        );
    }
    let rows =
        plugins.map(|plugin| [&plugin.name, &plugin.version, &plugin.description, &plugin.origin].map(String::clone));
    print(
        &(table(["NAME", "VERSION", "DESCRIPTION", "FROM"], rows)
            + &refused.map(|refusal| refusal + "\n").collect::<String>()),
    )
}
