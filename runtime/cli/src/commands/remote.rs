//! The commands that talk to a running process.

use clap::Args;
use driveport_station::{Order, Request, state};
use serde_json::Value;

use crate::options::StateOption;
use crate::output::{print, print_json};

#[derive(Args)]
pub struct Remote {
    /// The device's name, if the process runs several
    #[arg(long, value_name = "NAME", global = true)]
    device: Option<String>,
    #[command(flatten)]
    pub state: StateOption,
}

impl Remote {
    fn ask(&self, order: Order) -> anyhow::Result<Value> {
        driveport_station::ask(
            &state::directory(self.state.state.as_deref())?,
            &Request { device: self.device.clone(), order },
        )
    }

    /// Gives an order, and prints what the process says about it.
    pub fn order(&self, order: Order) -> anyhow::Result<()> {
        self.ask(order)?.as_str().map_or(Ok(()), |text| print(&format!("{text}\n")))
    }

    pub fn status(&self, json: bool) -> anyhow::Result<()> {
        let status = self.ask(Order::Status)?;
        if json {
            print_json(&status)
        } else {
            print(&list(&status["devices"]).map(describe).collect::<Vec<_>>().join("\n"))
        }
    }
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_default().replace(char::is_control, " ")
}

fn describe(device: &Value) -> String {
    let drive = &device["drive"];
    let leds = &device["leds"];
    let [speed, reference, torque] =
        ["speed_rpm", "reference_rpm", "torque_percent"].map(|key| drive[key].as_f64().unwrap_or(0.0));
    let motor = match device["running"].as_bool() {
        Some(true) => format!("running at {speed:.0} rpm, reference {reference:.0} rpm, torque {torque:.0} %"),
        Some(false) => "not running".into(),
        None => "unknown".into(),
    };
    let words = list(&device["words"])
        .map(|word| format!("{} {:04X}h", text(&word["name"]), word["value"].as_i64().unwrap_or(0)));
    let connections =
        list(&device["connections"]).filter(|line| list(&device["warnings"]).all(|warning| warning != *line));
    let rows: [(&str, Vec<String>); 9] = [
        ("motor", vec![motor]),
        ("why", list(&device["reasons"]).map(text).collect()),
        ("warning", list(&device["warnings"]).map(text).collect()),
        ("state", device["state"].as_str().map(|_| text(&device["state"])).into_iter().collect()),
        ("master", [&device["master"]].into_iter().chain(connections).map(text).collect()),
        ("drive", [&drive["link"]].into_iter().chain(list(&drive["problems"])).map(text).collect()),
        ("words", words.collect()),
        (
            "monitor",
            list(&device["monitor"])
                .map(|row| format!("{}: {}", text(&row["name"]), row["value"].to_string().trim_matches('"')))
                .collect(),
        ),
        ("LEDs", vec![["host", "module", "network"].map(|led| format!("{led} {}", text(&leds[led]))).join(", ")]),
    ];
    let lines = rows.iter().flat_map(|(label, lines)| {
        lines
            .iter()
            .enumerate()
            .map(move |(index, line)| format!("  {:8} {line}\n", if index == 0 { label } else { "" }))
    });
    let heading =
        format!("{}: {}, profile {}\n", text(&device["name"]), text(&device["address"]), text(&device["profile"]));
    lines.fold(heading, |all, line| all + &line)
}
