//! Metrics in Prometheus's text format.

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use driveport_station::{Fleet, Status};

use crate::error::Error;

/// A metric's name, its help, and its value if the device has one.
type Metric = (&'static str, &'static str, fn(&Status) -> Option<f64>);

const METRICS: [Metric; 10] = [
    ("running", "Whether the drive is powering the motor.", |status| status.running.map(f64::from)),
    ("master_online", "Whether a master is in control.", |status| Some((status.master == "online").into())),
    ("drive_online", "Whether the link to the drive works.", |status| Some(status.drive.online.into())),
    ("fault_code", "The DRIVECOM code of the active fault, or 0.", |status| Some(status.drive.fault_code.into())),
    ("reference_rpm", "The speed reference.", |status| Some(status.drive.reference_rpm)),
    ("speed_rpm", "The motor's speed.", |status| status.drive.speed_rpm),
    ("torque_ratio", "The motor's torque, as a share of nominal.", |status| {
        status.drive.torque_percent.map(|percent| percent / 100.0)
    }),
    ("current_amperes", "The motor's current.", |status| status.drive.current_amperes),
    ("faults_total", "How many faults there have been.", |status| Some(status.counters.faults as f64)),
    ("master_losses_total", "How many times the master was lost.", |status| Some(status.counters.master_losses as f64)),
];

pub async fn metrics(State(fleet): State<Fleet>) -> Result<impl IntoResponse, Error> {
    let devices = fleet.status(None).await?;
    let mut text = String::new();
    for (name, help, value) in METRICS {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        text += &format!("# HELP driveport_{name} {help}\n# TYPE driveport_{name} {kind}\n");
        // A device's name has no character that would need escaping.
        text.extend(
            devices.iter().filter_map(|status| {
                Some(format!("driveport_{name}{{device=\"{}\"}} {}\n", status.name, value(status)?))
            }),
        );
    }
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}
