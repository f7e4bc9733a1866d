//! Opens a bus after a refresh has changed it. A port that is taken then must not end the other devices, so this
//! reports it and keeps trying.

use std::task::Context;
use std::time::Duration;

use driveport_device::{Device, Led, Leds, Restart, Time};
use driveport_io::Services;
use driveport_protocols::Identity;

use crate::all::Wirings;
use crate::transport::{Transport, View};

const INTERVAL: Duration = Duration::from_millis(250);

struct Retry {
    wirings: Wirings,
    identity: Identity,
    services: Services,
    /// The bus, or else the last error.
    opened: Result<Box<dyn Transport>, String>,
    next_try: Time,
}

/// As [`Wirings::open`], but the transport reports a failure and tries again.
pub fn reopen(wirings: &Wirings, identity: &Identity, services: &Services) -> Box<dyn Transport> {
    Box::new(Retry {
        wirings: wirings.clone(),
        identity: identity.clone(),
        services: services.clone(),
        opened: Err(String::new()),
        next_try: Time::ZERO,
    })
}

impl Transport for Retry {
    fn poll(&mut self, cx: &mut Context<'_>, device: &mut Device) -> bool {
        if let Err(last) = &self.opened
            && self.next_try <= device.now()
        {
            let opened =
                self.wirings.open(&self.identity, device, &self.services).map_err(|error| format!("{error:#}"));
            match &opened {
                Ok(transport) => tracing::info!("now on {}", transport.address()),
                Err(error) if error != last => tracing::error!("{error}"),
                Err(_) => {}
            }
            self.opened = opened;
            self.next_try = device.now() + INTERVAL;
        }
        self.opened.as_mut().is_ok_and(|transport| transport.poll(cx, device))
    }

    fn deadline(&self, device: &Device) -> Option<Time> {
        self.opened.as_ref().map_or(Some(self.next_try), |transport| transport.deadline(device))
    }

    fn restart(&mut self, device: &mut Device, restart: Restart) -> bool {
        self.opened.as_mut().is_ok_and(|transport| transport.restart(device, restart))
    }

    fn view(&self, device: &Device) -> View {
        match &self.opened {
            Ok(transport) => transport.view(device),
            Err(error) => {
                View { leds: Leds::new(device, Led::Red), connections: Vec::new(), obstacle: Some(error.clone()) }
            }
        }
    }

    fn unsupervised(&self, device: &Device) -> Option<&'static str> {
        self.opened.as_ref().ok()?.unsupervised(device)
    }

    fn address(&self) -> String {
        self.opened.as_ref().map_or_else(Clone::clone, |transport| transport.address())
    }
}
