//! The log: standard error, and the last lines about each device for the panel.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Debug;
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

use serde::Serialize;
use tracing::field::Field;
use tracing::{Level, Subscriber, span};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::util::SubscriberInitExt;

const KEPT: usize = 100;

static EVENTS: Mutex<BTreeMap<String, VecDeque<Event>>> = Mutex::new(BTreeMap::new());

#[derive(Clone, Serialize)]
pub struct Event {
    /// Milliseconds since 1970.
    time: u64,
    warning: bool,
    text: String,
}

/// The last events of a device, the latest first.
pub fn of(device: &str) -> VecDeque<Event> {
    EVENTS.lock().unwrap_or_else(PoisonError::into_inner).get(device).cloned().unwrap_or_default()
}

/// Logs to standard error. Call it before that is replaced by a pipe, which is no terminal.
pub fn start_logging() {
    let level = std::env::var("DRIVEPORT_LOG").ok().and_then(|level| level.parse().ok()).unwrap_or(LevelFilter::INFO);
    let colour = std::io::IsTerminal::is_terminal(&std::io::stderr());
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false).with_ansi(colour);
    let lines = lines.log_internal_errors(false).with_filter(level);
    tracing_subscriber::registry().with(lines).with(Recorder.with_filter(LevelFilter::INFO)).init();
}

struct Recorder;

/// The name in a device's span.
struct DeviceName(String);

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Recorder {
    fn on_new_span(&self, attributes: &span::Attributes<'_>, id: &span::Id, cx: Context<'_, S>) {
        attributes.record(&mut |field: &Field, value: &dyn Debug| {
            if let Some(span) = cx.span(id).filter(|_| field.name() == "name") {
                span.extensions_mut().replace(DeviceName(format!("{value:?}")));
            }
        });
    }

    fn on_event(&self, event: &tracing::Event<'_>, cx: Context<'_, S>) {
        let Some(name) = cx.event_span(event).and_then(|span| Some(span.extensions().get::<DeviceName>()?.0.clone()))
        else {
            return;
        };
        let mut text = String::new();
        event.record(&mut |_: &Field, value: &dyn Debug| text = format!("{value:?}"));
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
        let mut all = EVENTS.lock().unwrap_or_else(PoisonError::into_inner);
        let events = all.entry(name).or_default();
        events.truncate(KEPT - 1);
        events.push_front(Event { time, warning: *event.metadata().level() <= Level::WARN, text });
    }
}
