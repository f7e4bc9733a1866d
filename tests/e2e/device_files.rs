//! Device files as people and their editors write them.

use tempfile::TempDir;

use crate::support::process::run;

const PLAIN: &str = r#"extends = "fdna-01"
profile = "abb-drives"
[identity]
product_name = "Förderband"
product_code = 1150
[can]
bit_rate = 500000
[adapter]
data_in = [104]
"#;

/// Runs a command on a file named `belt.toml`.
fn with_file(command: &str, bytes: &[u8]) -> (i32, String, String) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("belt.toml");
    std::fs::write(&path, bytes).unwrap();
    run(&[command, path.to_str().unwrap()])
}

#[test]
fn each_way_to_write_a_file_gives_the_same_device() {
    let utf_16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    let files = [
        format!("\u{FEFF}{PLAIN}").into_bytes(),
        utf_16(&format!("\u{FEFF}{PLAIN}"), u16::to_le_bytes),
        utf_16(PLAIN, u16::to_be_bytes),
        PLAIN.chars().map(|letter| u8::try_from(letter).unwrap()).collect(),
        PLAIN.replace('\n', "\r\n").into_bytes(),
        PLAIN.replace("abb-drives", "ABB-Drives").replace("[identity]", "[Identity]").into_bytes(),
        PLAIN.replace("1150", "47Eh").replace("500000", "500k").replace("104", "01.04").into_bytes(),
        PLAIN.replace("1150", "0x47E").replace("500000", "\"500k\"").replace("104", "\"01.04\"").into_bytes(),
    ];
    let (_, plain, _) = with_file("eds", PLAIN.as_bytes());
    assert!(plain.contains("ProdCode = 1150;"), "{plain}");
    for (row, file) in files.iter().enumerate() {
        let (_, out, errors) = with_file("eds", file);
        assert!(out == plain, "row {row}: {errors}");
    }
}

#[test]
fn a_file_that_could_be_misread_is_refused_with_the_place() {
    let rows = [
        (PLAIN.replace("product_code", "product_cod").into_bytes(), ["belt.toml:5", "identity.product_code?"]),
        (PLAIN.replace("1150", "70000").into_bytes(), ["belt.toml:5", "65535"]),
        (PLAIN.replace("104", "1.1").into_bytes(), ["belt.toml:9", "1.1"]),
        (format!("{PLAIN}output_assembly = 21\ninput_assembly = 71").into_bytes(), ["belt.toml:2", "belt.toml:10"]),
        ([PLAIN.as_bytes(), b"# \xE4\n"].concat(), ["belt.toml", "save it as UTF-8"]),
        ([PLAIN.as_bytes(), &vec![b'\n'; 1 << 20]].concat(), ["belt.toml", "1 MiB"]),
    ];
    for (file, parts) in rows {
        let (status, _, errors) = with_file("check", &file);
        assert!(status == 2 && parts.iter().all(|part| errors.contains(part)), "{parts:?}: {errors}");
    }
}

#[test]
fn a_setting_with_no_effect_gets_a_warning() {
    let rows: [(&[&str], &str); 9] = [
        (&["fena-01", "--can", "can0"], "--can has no effect"),
        (&["fcan-01", "--listen", "127.0.0.9"], "--listen has no effect"),
        (
            &["fcan-01", "--set", "adapter.data_in=[104]"],
            "--set: adapter.data_in has no effect unless canopen.pdo_source",
        ),
        (&["fena-01", "--set", "adapter.data_in=[104, 105]", "--set", "adapter.data_in_count=1"], "only the first 1"),
        (&["fena-01-modbus", "--set", "adapter.data_in=[104]"], "has no parameter slots"),
        (&["fena-01", "--drive", "modbus-tcp:127.0.0.1:502", "--set", "drive.parameters.2202=5"], "its own panel"),
        (&["fcan-01", "--drive", "modbus-tcp:127.0.0.1:502", "--set", "drive.sim.load=5"], "its own panel"),
        (&["fcan-01", "--drive", "modbus-tcp:127.0.0.1:502"], ""),
        (&["fena-01", "--set", "adapter.data_in=[104]", "--set", "drive.parameters.2202=5"], ""),
    ];
    for (arguments, warning) in rows {
        let (status, _, errors) = run(&[&["check"], arguments].concat());
        assert!(
            status == 0 && errors.contains(warning) && errors.is_empty() == warning.is_empty(),
            "{arguments:?}: {errors}"
        );
    }
}
