//! Loading plugins, and what they may ask of the host.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use driveport_loader::{Loader, load_file};
use tempfile::TempDir;

use crate::support::enip::{Open, Scanner, refused};
use crate::support::{load, plugin_folder, point, words};

const WITH_PROBE: &str = "plugins=['odva', 'probe']";

fn library(name: &str) -> Vec<u8> {
    fs::read(plugin_folder().join(format!("lib{name}.so"))).unwrap()
}

fn install(folder: &TempDir, file: &str, bytes: &[u8]) -> PathBuf {
    let path = folder.path().join(file);
    fs::write(&path, bytes).unwrap();
    path
}

#[test]
fn a_bad_library_is_refused_by_name_with_the_reason() {
    let (folder, good) = (TempDir::new().unwrap(), library("probe"));
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    let libc = fs::read(maps.split_whitespace().find(|path| path.contains("/libc.so")).unwrap()).unwrap();
    let mut for_mips = good.clone();
    for_mips[18] = 8;
    let rows = [
        (Vec::new(), "not a Linux shared library"),
        (b"MZ\x90\0".to_vec(), "not a Linux shared library"),
        (good[..40].to_vec(), "truncated"),
        (good[..good.len() / 2].to_vec(), "truncated"),
        (for_mips, "built for Mips"),
        (libc, "no driveport plugin"),
        (library("misfit"), "plugin ABI 1.0.0, which does not fit"),
    ];
    for (bytes, reason) in rows {
        let path = install(&folder, "libsuspect.so", &bytes);
        let error = load_file(&path).unwrap_err().to_string();
        assert!(error.contains(reason) && error.contains(path.to_str().unwrap()) && error.len() < 600, "{error}");
    }
}

#[test]
fn the_first_folder_on_the_search_path_wins() {
    let (first, second) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let path = install(&first, "libprobe.so", &library("probe"));
    install(&second, "libprobe.so", b"never read");
    install(&second, "libdriveport_odva.so", &library("driveport_odva"));
    install(&second, "libother.so", &library("probe"));
    let loader = Loader::new(vec![first.path().into(), second.path().into()], Vec::new());
    assert_eq!(
        (loader.load("probe").unwrap().origin, loader.load("odva").unwrap().name),
        (path.display().to_string(), "odva".into())
    );
    assert!(loader.load("other").unwrap_err().to_string().contains("holds the plugin probe"));
    assert!(loader.load("absent").unwrap_err().to_string().contains("--plugin-dir"));
}

#[test]
fn a_file_or_folder_that_anyone_may_write_to_is_refused() {
    for in_folder in [false, true] {
        let folder = TempDir::new().unwrap();
        let path = install(&folder, "libprobe.so", &library("probe"));
        let open = if in_folder { folder.path() } else { &path };
        fs::set_permissions(open, fs::Permissions::from_mode(0o777)).unwrap();
        assert!(load_file(&path).unwrap_err().to_string().contains(&format!("chmod o-w {}", open.display())));
    }
}

#[test]
fn overwriting_or_deleting_a_loaded_file_does_no_harm() {
    let folder = TempDir::new().unwrap();
    let path =
        install(&folder, "libdriveport_odva.so", &[library("driveport_odva"), b"a build of its own".to_vec()].concat());
    let rig = &mut Scanner::running(&[&format!("plugins=['{}']", path.display())]);
    fs::write(&path, library("probe")).unwrap();
    assert_eq!(load_file(&path).unwrap().name, "probe", "the path now gives the new code");
    fs::remove_file(&path).unwrap();
    rig.output(&words(&[0x61, 300]));
    rig.reach(300);
}

#[test]
fn plugins_that_do_not_fit_together_are_refused_with_their_files() {
    let rows = [
        ("clash", &["CIP 29h/1/3 is claimed by both", "libdriveport_odva.so", "libprobe.so"][..]),
        ("import", &["libprobe.so", "needs absent.point"]),
        ("overlap", &["libprobe.so", "field at bit 4"]),
        ("build", &["libprobe.so", "panicked: in build"]),
    ];
    for (trick, parts) in rows {
        let error = load("fena-01", &[WITH_PROBE, &format!("probe.trick={trick}")]).unwrap_err().to_string();
        assert!(parts.iter().all(|part| error.contains(part)), "{error}");
    }
    assert!(load("fena-01", &[WITH_PROBE, "probe.trick=clash", "hide=['odva.run1']"]).is_ok());
}

#[test]
fn a_panic_in_drop_is_contained() {
    let rig = &mut Scanner::new("fena-01", &[WITH_PROBE, "probe.trick=drop"]);
    rig.service(0x05, &[1, 1], &[]).unwrap();
    assert_eq!(rig.get(1, 1, 8), Ok(vec![3]));
}

#[test]
fn a_plugin_may_answer_later() {
    let rig = &mut Scanner::new("fena-01", &[WITH_PROBE, "drive.sim.link_delay_ms=40"]);
    let mut timed = |service, path: &[u16], data: &[u8]| {
        let start = rig.now();
        (rig.service(service, path, data), (rig.now() - start).as_millis())
    };
    assert_eq!(timed(0x32, &[0x70, 1], b"echo"), (Ok(b"echo".to_vec()), 100));
    assert_eq!(timed(0x0E, &[0x71, 1, 9908], &[]), (Ok(words(&[2880])), 40));
    assert_eq!(timed(0x0E, &[0x71, 1, 7], &[]), (refused(0x14), 40));
    assert_eq!(timed(0x33, &[0x70, 1], &[]), (refused(0x02), 5000), "the host answers for a plugin that never does");
}

#[test]
fn a_plugin_sees_the_profiles_new_reference_within_the_same_write() {
    let rig = &mut Scanner::new("fena-01", &[WITH_PROBE]);
    rig.open(&Open::io(21, 71, 4)).unwrap();
    rig.output(&words(&[0x60, 900]));
    rig.run(100);
    let io = rig.net.io.last_mut().unwrap();
    io.sequence += 1;
    rig.net.adapter.handle_io(&mut rig.device, io.host, &io.packet(&words(&[1, 0, 0x60, 450])));
    assert_eq!(point(&rig.device, "probe.ref1"), 450_000);
}

#[test]
fn a_plugin_that_rests_is_not_stepped_while_another_profile_is_active() {
    let rig = &mut Scanner::new("fena-01", &[WITH_PROBE, "probe.trick=rest"]);
    rig.set(0x70, 1, 1, &[2]).unwrap();
    rig.run(100);
    assert_eq!(rig.device.failure(), None);
    assert_eq!(rig.service(0x0E, &[0x71, 1, 9908], &[]), Ok(words(&[2880])), "it still gets requests");
}
