//! `driveport plugin`.

use std::path::PathBuf;

use serde_json::json;

use super::table::table;
use super::{print, print_json};

pub fn list(folders: &[PathBuf], json: bool) -> anyhow::Result<()> {
    let found = crate::loader(folders).list();
    let plugins = found.iter().flatten();
    let refused = found.iter().filter_map(|plugin| Some(plugin.as_ref().err()?.to_string()));
    if json {
        let plugins = plugins.map(|plugin| json!({ "name": plugin.name, "version": plugin.version, "description": plugin.description, "origin": plugin.origin }));
        return print_json(&json!({ "plugins": plugins.collect::<Vec<_>>(), "refused": refused.collect::<Vec<_>>() }));
    }
    let rows =
        plugins.map(|plugin| [&plugin.name, &plugin.version, &plugin.description, &plugin.origin].map(String::clone));
    print(
        &(table(["NAME", "VERSION", "DESCRIPTION", "FROM"], rows)
            + &refused.map(|refusal| refusal + "\n").collect::<String>()),
    )
}
