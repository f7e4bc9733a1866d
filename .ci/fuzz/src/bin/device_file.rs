//! Device files and drive maps. Give it `config` as a second corpus directory.

#![no_main]

use driveport_device::Time;
use driveport_device_file::{Overrides, Spec};
use driveport_links::DriveSpec;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Ok(spec) = Spec::parse("fuzz", input, &Overrides::default(), &driveport_fuzz::loader()) {
        spec.copy(1).ok();
    }
    let path = std::env::temp_dir().join(format!("driveport-fuzz-{}.toml", std::process::id()));
    std::fs::write(&path, input).unwrap();
    DriveSpec::from_options(path.to_str().unwrap(), &[]).and_then(|drive| drive.slave(Time::ZERO)).ok();
    std::fs::remove_file(path).unwrap();
});
