//! What the host's network interfaces look like, kept fresh away from the devices' own thread.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use driveport_protocols::enip::Interface;
use if_addrs::IfAddr;
use tokio::sync::watch;

const REFRESH: Duration = Duration::from_secs(2);

pub type Watcher = watch::Receiver<Arc<[Interface]>>;

/// This has a thread, not a task: while any tokio timer runs, each wait for a packet also sets a kernel timer.
pub fn watch() -> std::io::Result<Watcher> {
    let (sender, receiver) = watch::channel(read());
    std::thread::Builder::new().name("interfaces".into()).spawn(move || {
        while !sender.is_closed() {
            std::thread::sleep(REFRESH);
            let latest = read();
            sender.send_if_modified(|known| *std::mem::replace(known, latest.clone()) != *latest);
        }
    })?;
    Ok(receiver)
}

fn read() -> Arc<[Interface]> {
    let host_name: Arc<str> = rustix::system::uname().nodename().to_string_lossy().into();
    let routes = std::fs::read_to_string("/proc/net/route").unwrap_or_default();
    let describe = |found: if_addrs::Interface| {
        let IfAddr::V4(address) = &found.addr else { return None };
        // A second address on eth0 may be labelled eth0:1.
        let name = found.name.split(':').next()?;
        let fact = |file: &str| {
            std::fs::read_to_string(format!("/sys/class/net/{name}/{file}")).unwrap_or_default().trim().to_owned()
        };
        let mac: Vec<u8> = fact("address").split(':').filter_map(|byte| u8::from_str_radix(byte, 16).ok()).collect();
        Some(Interface {
            name: name.into(),
            host_name: host_name.clone(),
            address: address.ip,
            netmask: address.netmask,
            gateway: default_gateway(&routes, name).unwrap_or(Ipv4Addr::UNSPECIFIED),
            mac: mac.try_into().unwrap_or_default(),
            speed: fact("speed").parse().unwrap_or(0),
            full_duplex: fact("duplex") != "half",
            up: fact("carrier") == "1",
        })
    };
    if_addrs::get_if_addrs().unwrap_or_default().into_iter().filter_map(describe).collect()
}

fn default_gateway(routes: &str, interface: &str) -> Option<Ipv4Addr> {
    routes.lines().find_map(|line| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [name, "00000000", gateway, ..] if name == interface => {
            Some(u32::from_str_radix(gateway, 16).ok()?.to_ne_bytes().into())
        }
        _ => None,
    })
}
