//! The web panel and the metrics. The server has a thread of its own, so that no browser can delay a drive.

#![forbid(unsafe_code)]

mod error;
mod listener;
mod metrics;

use std::net::{IpAddr, SocketAddr};

use anyhow::Context;
use axum::extract::{DefaultBodyLimit, Path, Request, State};
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, HOST, ORIGIN, X_CONTENT_TYPE_OPTIONS};
use axum::http::{StatusCode, uri::Authority};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use driveport_device::{Device, Target};
use driveport_sdk::Address;
use driveport_station::{Action, Fleet, Station, Status, events};
use serde_json::{Value, json};

use crate::error::Error;

const POLICY: &str = "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'";

/// Takes the address now, so that a port in use is reported before anything starts.
pub fn bind(address: SocketAddr) -> anyhow::Result<std::net::TcpListener> {
    let listener = std::net::TcpListener::bind(address)
        .with_context(|| format!("cannot serve the panel at {address}; choose another with --panel"))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

/// Serves the panel until the process ends.
pub fn serve(listener: std::net::TcpListener, fleet: Fleet) -> anyhow::Result<()> {
    let file = |kind: &'static str, text: &'static str| get(move || async move { ([(CONTENT_TYPE, kind)], text) });
    let router = Router::new()
        .route("/", file("text/html; charset=utf-8", include_str!("../web/index.html")))
        .route("/panel.css", file("text/css", include_str!("../web/panel.css")))
        .route("/panel.js", file("text/javascript", include_str!("../web/panel.js")))
        .route("/metrics", get(metrics::metrics))
        .route("/api/devices", get(names))
        .route("/api/devices/{name}", get(device))
        .route("/api/devices/{name}/parameters", get(parameters))
        .route("/api/devices/{name}/sim", post(simulate))
        .layer(DefaultBodyLimit::max(4096))
        .layer(middleware::from_fn(guard))
        .with_state(fleet);
    std::thread::Builder::new().name("panel".into()).spawn(move || {
        let runtime = driveport_io::runtime();
        let served = runtime.and_then(|runtime| {
            runtime.block_on(async { axum::serve(listener::Limited::new(listener)?, router).await })
        });
        served.unwrap_or_else(|error| tracing::error!("the panel has stopped: {error}"));
    })?;
    Ok(())
}

/// A page from elsewhere must not reach the panel through the user's browser: not by a name that resolves to this
/// machine, and not by a request across origins.
async fn guard(request: Request, next: Next) -> Response {
    let [host, origin] =
        [HOST, ORIGIN].map(|name| request.headers().get(name).map(|value| value.to_str().unwrap_or_default()));
    let host = host.unwrap_or_default();
    let is_ours = host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        !host.contains('@') && (name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok())
    });
    if !is_ours || origin.is_some_and(|origin| origin.strip_prefix("http://") != Some(host)) {
        return (StatusCode::FORBIDDEN, "open the panel by its IP address or as localhost\n").into_response();
    }
    let headers = [(CONTENT_SECURITY_POLICY, POLICY), (X_CONTENT_TYPE_OPTIONS, "nosniff"), (CACHE_CONTROL, "no-store")];
    (headers, next.run(request).await).into_response()
}

async fn names(State(fleet): State<Fleet>) -> Json<Value> {
    Json(json!({ "devices": fleet.names().collect::<Vec<_>>() }))
}

async fn device(State(fleet): State<Fleet>, Path(name): Path<String>) -> Result<Json<Value>, Error> {
    let snapshot = |station: &mut Station| {
        let status = Status::of(station);
        let device = &station.device;
        let values: Vec<_> = device.profile_points().map(|(id, _)| (id, device.value(id))).collect();
        (status, values, device.state_point(), device.model().clone(), station.spec.drive.map.table.clone())
    };
    let (status, values, state, model, table) = fleet.visit(Some(&name), snapshot).await?;
    let machine =
        state.map(|id| json!({ "states": model.point(id).labels, "transitions": model.point(id).transitions }));
    let points = values.into_iter().map(|(id, value)| {
        let info = model.point(id);
        json!({ "key": info.key, "name": info.name, "value": model.spell(id, value), "unit": info.unit })
    });
    Ok(Json(json!({
        "events": events::of(&status.name),
        "status": status,
        "machine": machine,
        "points": points.collect::<Vec<_>>(),
        "faults": table.faults,
    })))
}

/// A real drive is not asked: the panel shows what the link already polls.
async fn parameters(State(fleet): State<Fleet>, Path(name): Path<String>) -> Result<Json<Value>, Error> {
    let row = |device: &Device, number: u16| {
        let entry = device.resolve(Address::Parameter { number })?;
        let value = match entry.target {
            Target::Point(id) => device.value(id).number(),
            _ => device.drive().link().peek(number),
        };
        Some((number, value, device.facts(entry)))
    };
    let list = move |station: &mut Station| -> Vec<_> {
        station
            .device
            .directory()
            .parameter_numbers(station.device.drive().link().table())
            .into_iter()
            .filter_map(|number| row(&station.device, number))
            .collect()
    };
    let rows = fleet.visit(Some(&name), list).await?.into_iter().map(|(number, value, facts)| {
        let meaning = facts.labels.iter().find(|label| Some(label.0) == value).map(|label| &label.1);
        json!({ "number": number, "name": facts.name, "value": value, "unit": facts.unit, "meaning": meaning })
    });
    Ok(Json(json!({ "parameters": rows.collect::<Vec<_>>() })))
}

async fn simulate(
    State(fleet): State<Fleet>,
    Path(name): Path<String>,
    Json(action): Json<Action>,
) -> Result<StatusCode, Error> {
    fleet.simulate(Some(&name), action).await?;
    Ok(StatusCode::NO_CONTENT)
}
