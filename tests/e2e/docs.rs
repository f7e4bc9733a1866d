//! The examples in the manual.

use driveport_device_file::{Overrides, Spec};
use driveport_links::DriveSpec;

use crate::support::loader;

fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    page.split("```").skip(1).step_by(2).filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

/// tests/install/run builds and tests the template.
#[test]
fn the_tutorial_shows_the_template() {
    let template = [include_str!("../../sdk/template/lib.rs"), include_str!("../../sdk/template/test.rs")];
    assert_eq!(blocks(include_str!("../../docs/plugins.md"), "rust"), template);
    assert!(template[0].lines().count() < 60);
}

#[test]
fn every_file_shown_is_valid() {
    let files = [include_str!("../../docs/device-files.md"), include_str!("../../docs/canopen.md")]
        .map(|page| blocks(page, "toml"));
    for file in files.concat() {
        Spec::parse("example", file.as_bytes(), &Overrides::default(), &loader()).unwrap();
    }
    let map = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&map, blocks(include_str!("../../docs/real-drive.md"), "toml")[0]).unwrap();
    assert_eq!(DriveSpec::from_options(map.path().to_str().unwrap(), &[]).unwrap().map.table.get(3).unwrap().step, 0.1);
}
