//! `driveport master`.

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use clap::{Args, Subcommand};
use driveport_buses::can::CanBus;
use driveport_keys::FileError;
use driveport_keys::written::number;
use driveport_master::can::Bus;
use driveport_master::{Cip, Found, Motor, Order, Plan, canopen, devicenet, enip, printable, unsigned};
use serde_json::json;

use crate::output::{print, print_json, table};
use crate::signals::Signals;

const TARGET_HELP: &str = "An IP address for EtherNet/IP, devicenet:MAC_ID or canopen:NODE_ID";
const OBJECT_HELP: &str =
    "CLASS/INSTANCE/ATTRIBUTE, such as 2Ah/1/7, or on CANopen INDEX:SUBINDEX in hexadecimal, such as 6041:0";

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    command: Command,
    /// The CAN bus: an interface such as can0, or tcp:IP:PORT
    #[arg(long, value_name = "BUS", global = true, default_value_t = CanBus::DEFAULT, value_parser = CanBus::parse)]
    can: CanBus,
}

#[derive(Subcommand)]
enum Command {
    /// List the devices on a network
    Scan {
        /// devicenet, canopen, or for EtherNet/IP an address, a broadcast address or a subnet up to /22
        #[arg(default_value = "127.0.0.0/24", value_parser = network)]
        network: Network,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Read a value
    Get {
        #[arg(help = TARGET_HELP, value_parser = target)]
        target: Target,
        #[arg(help = OBJECT_HELP)]
        object: String,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Write a value
    Set {
        #[arg(help = TARGET_HELP, value_parser = target)]
        target: Target,
        #[arg(help = OBJECT_HELP)]
        object: String,
        /// A number, which is sent at the size that the object has, or bytes as hex:01020A
        #[arg(allow_hyphen_values = true)]
        value: String,
    },
    /// Turn a motor for a while, then stop it. The device needs the odva or cia402 profile
    Spin {
        #[arg(help = TARGET_HELP, value_parser = target)]
        target: Target,
        /// The speed; negative for reverse
        #[arg(long, allow_negative_numbers = true)]
        rpm: i16,
        /// For how long
        #[arg(long, value_parser = seconds)]
        seconds: Duration,
        /// First reset any fault, and not only one that a lost master left
        #[arg(long)]
        reset: bool,
    },
}

#[derive(Clone, Copy)]
enum Target {
    EtherNetIp(Ipv4Addr),
    DeviceNet(u8),
    CanOpen(u8),
}

#[derive(Clone)]
enum Network {
    EtherNetIp(Vec<Ipv4Addr>),
    DeviceNet,
    CanOpen,
}

fn target(text: &str) -> Result<Target, &'static str> {
    let (bus, address) = text.split_once(':').unwrap_or(("ethernet-ip", text));
    match (bus.to_lowercase().as_str(), number(address)) {
        ("ethernet-ip", _) => address.parse().map(Target::EtherNetIp).map_err(|_| TARGET_HELP),
        ("devicenet", Some(mac @ 0..=63)) => Ok(Target::DeviceNet(mac as u8)),
        ("canopen", Some(node @ 1..=127)) => Ok(Target::CanOpen(node as u8)),
        _ => Err(TARGET_HELP),
    }
}

fn network(text: &str) -> Result<Network, &'static str> {
    let (address, prefix) = text.split_once('/').unwrap_or((text, "32"));
    match (text.to_lowercase().as_str(), address.parse::<Ipv4Addr>(), prefix.parse::<u32>()) {
        ("devicenet", ..) => Ok(Network::DeviceNet),
        ("canopen", ..) => Ok(Network::CanOpen),
        ("ethernet-ip", ..) => network("127.0.0.0/24"),
        (_, Ok(address), Ok(prefix @ 22..=32)) => {
            let count = 1 << (32 - prefix);
            let edge = u32::from(prefix < 31);
            Ok(Network::EtherNetIp(
                (edge..count - edge).map(|host| (address.to_bits() & !(count - 1) | host).into()).collect(),
            ))
        }
        _ => Err("give devicenet, canopen, an IP address, or a subnet from /22 to /32"),
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .filter(|seconds| (0.5..=86_400.0).contains(seconds))
        .map(Duration::from_secs_f64)
        .ok_or("allowed: 0.5 to 86400")
}

fn open(bus: &CanBus) -> anyhow::Result<Bus> {
    match bus {
        CanBus::Socket(name) => Bus::interface(name),
        CanBus::Tcp(address) => Bus::built_in(*address),
    }
}

pub fn run(Options { command, can }: Options) -> anyhow::Result<()> {
    match command {
        Command::Scan { network: Network::EtherNetIp(addresses), json } => list(&enip::scan(&addresses)?, "", json),
        Command::Scan { network: Network::DeviceNet, json } => {
            list(&devicenet::scan(&mut open(&can)?)?, "devicenet:", json)
        }
        Command::Scan { network: Network::CanOpen, json } => list(&canopen::scan(&mut open(&can)?)?, "canopen:", json),
        Command::Get { target, object, json } => show(&access(target, &can, &object, None)?, json),
        Command::Set { target, object, value } => access(target, &can, &object, Some(&value)).map(drop),
        Command::Spin { target, rpm, seconds, reset } => spin(target, can, Plan { rpm, duration: seconds, reset }),
    }
}

fn list(found: &[Found], bus: &str, json: bool) -> anyhow::Result<()> {
    let target = |found: &Found| format!("{bus}{}", found.address);
    if json {
        let device = |found: &Found| json!({ "target": target(found), "name": found.name, "vendor_id": found.vendor_id, "product_code": found.product_code, "serial_number": found.serial_number });
        return print_json(&json!({ "devices": found.iter().map(device).collect::<Vec<_>>() }));
    }
    let row = |found: &Found| {
        [
            target(found),
            found.name.clone(),
            found.vendor_id.to_string(),
            found.product_code.to_string(),
            format!("{:08X}h", found.serial_number),
        ]
    };
    print(&if found.is_empty() {
        "no device answered\n".into()
    } else {
        table(["TARGET", "NAME", "VENDOR", "PRODUCT", "SERIAL"], found.iter().map(row))
    })
}

/// Reads the object, and writes it if there is a value.
fn access(target: Target, can: &CanBus, object: &str, value: Option<&str>) -> anyhow::Result<Vec<u8>> {
    let bad_object = || FileError::new(object, format!("write an object as {OBJECT_HELP}"));
    let through_cip = |device: &mut dyn Cip, path| match value {
        None => device.get(path),
        Some(value) => encode(value, || device.get(path)).and_then(|data| device.set(path, &data)),
    };
    let path = || {
        let ids: Option<Vec<u16>> = object.split('/').map(|id| number(id)?.try_into().ok()).collect();
        ids.and_then(|ids| <[u16; 3]>::try_from(ids).ok()).ok_or_else(bad_object)
    };
    match target {
        Target::EtherNetIp(address) => path().map(|path| through_cip(&mut enip::Session::open(address)?, path))?,
        Target::DeviceNet(mac) => {
            path().map(|path| through_cip(&mut devicenet::Client::open(&mut open(can)?, mac)?, path))?
        }
        Target::CanOpen(node) => {
            let hex = |text: &str| {
                u16::from_str_radix(text.to_lowercase().trim_start_matches("0x").trim_end_matches('h'), 16).ok()
            };
            let (index, sub) = object.split_once(':').unwrap_or((object, "0"));
            let entry = hex(index).zip(hex(sub).and_then(|sub| u8::try_from(sub).ok())).ok_or_else(bad_object)?;
            let mut client = canopen::Client { bus: &mut open(can)?, node };
            match value {
                None => client.upload(entry),
                Some(value) => {
                    encode(value, || client.upload(entry)).and_then(|data| client.download(entry, &data).map(|()| data))
                }
            }
        }
    }
}

fn encode(value: &str, read: impl FnOnce() -> anyhow::Result<Vec<u8>>) -> anyhow::Result<Vec<u8>> {
    let refuse = |problem: &str| anyhow::Error::from(FileError::new(value, problem));
    if let Some(digits) = value.strip_prefix("hex:") {
        let bytes = (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok());
        return bytes.collect::<Option<_>>().ok_or_else(|| refuse("give two hexadecimal digits for each byte"));
    }
    let number = number(value).ok_or_else(|| refuse("give a whole number, or bytes as hex:01020A"))?;
    match read()?.len() {
        size @ 1..=4 if (-(1 << (8 * size - 1))..1 << (8 * size)).contains(&number) => {
            Ok(number.to_le_bytes()[..size].to_vec())
        }
        size => Err(refuse(&format!("this is no value for an object of {size} bytes"))),
    }
}

/// A master does not know an object's type, so this shows each likely reading.
fn show(data: &[u8], json: bool) -> anyhow::Result<()> {
    let hex: String = data.iter().map(|byte| format!("{byte:02X}")).collect();
    let number = matches!(data.len(), 1 | 2 | 4).then(|| {
        let spare = 32 - 8 * data.len();
        (unsigned(data), (unsigned(data) << spare) as i32 >> spare)
    });
    let letters = data
        .split_first()
        .filter(|(length, rest)| usize::from(**length) == rest.len())
        .map_or(data, |counted| counted.1);
    let text =
        (letters.len() > 2 && letters.iter().all(|letter| (b' '..=b'~').contains(letter))).then(|| printable(letters));
    if json {
        return print_json(
            &json!({ "hex": hex, "unsigned": number.map(|pair| pair.0), "signed": number.map(|pair| pair.1), "text": text }),
        );
    }
    print(&match (number, text) {
        (Some((value, ..0)), _) => format!("{value} ({value:X}h, or {} if signed)\n", number.map_or(0, |pair| pair.1)),
        (Some((value, _)), _) => format!("{value} ({value:X}h)\n"),
        (None, Some(text)) => text + "\n",
        (None, None) => format!("hex:{hex}\n"),
    })
}

/// The motor is handled on another thread, while this one waits for a signal.
fn spin(target: Target, can: CanBus, plan: Plan) -> anyhow::Result<()> {
    let (interrupt, interrupted) = std::sync::mpsc::channel();
    let follow = move |motor: &mut dyn Motor| {
        let start = Instant::now();
        let mut shown = None;
        let mut goes_on = true;
        driveport_master::spin(motor, plan, |order, feedback| {
            let line = (order, feedback.rpm.round() as i64);
            let is_last = order == Order::Stop && !feedback.running;
            if order != Order::Prepare
                && shown
                    .is_none_or(|(at, last): (Instant, _)| last != line && (is_last || at.elapsed().as_millis() >= 150))
            {
                let what = if is_last {
                    "stopped"
                } else if order == Order::Stop {
                    "stopping"
                } else {
                    "running"
                };
                let bar = "#".repeat((30.0 * feedback.rpm / f64::from(plan.rpm)).clamp(0.0, 40.0) as usize);
                goes_on &= print(&format!(
                    "{}\n",
                    format!("{:5.1} s {:6} rpm  {what:8} {bar}", start.elapsed().as_secs_f64(), line.1).trim_end()
                ))
                .is_ok();
                shown = Some((Instant::now(), line));
            }
            goes_on && interrupted.try_recv().is_err()
        })
    };
    driveport_io::runtime()?.block_on(async {
        let mut signals = Signals::new()?;
        let mut spinning = tokio::task::spawn_blocking(move || match target {
            Target::EtherNetIp(address) => follow(&mut enip::Drive::open(enip::Session::open(address)?)?),
            Target::DeviceNet(mac) => {
                follow(&mut devicenet::Drive::open(devicenet::Client::open(&mut open(&can)?, mac)?)?)
            }
            Target::CanOpen(node) => {
                follow(&mut canopen::Drive::open(canopen::Client { bus: &mut open(&can)?, node })?)
            }
        });
        loop {
            tokio::select! {
                () = signals.next() => interrupt.send(()).unwrap_or(()),
                result = &mut spinning => return result?,
            }
        }
    })
}
