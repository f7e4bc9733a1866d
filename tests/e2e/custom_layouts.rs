//! Assemblies that a device file declares.

use crate::support::can::CanRig;
use crate::support::enip::{Open, Scanner};
use crate::support::{hex, load};

const PAIR: [&str; 5] = [
    "layouts.180.direction=output",
    "layouts.180.fields=['odva.speed_ref', 'pad:4', 'odva.run1', 'odva.fault_rst']",
    "layouts.180.implies=['odva.net_ctrl=1', 'odva.net_ref=1']",
    "layouts.190.direction=input",
    "layouts.190.fields=['odva.state:4', 'odva.running1', 'odva.speed_actual']",
];

#[test]
fn they_run_the_motor_on_both_cip_buses() {
    let mut rig = Scanner::new("fena-01", &PAIR);
    rig.open(&Open::io(180, 190, 3)).unwrap();
    for data in ["8403 00", "8403 10"] {
        rig.output(&hex(data));
    }
    rig.reach(900);
    assert_eq!(rig.input(), hex("14 8403"));

    let mut rig = CanRig::devicenet("fdna-01", &PAIR);
    rig.poll(180, 190);
    for data in ["8403 00", "8403 10"] {
        rig.output(&hex(data));
    }
    rig.reach(900);
    assert_eq!(rig.input(), hex("14 8403"));
}

#[test]
fn a_bad_one_is_refused_with_its_line() {
    for (instance, fields, problem) in [
        (180, "['odva.run3']", "names odva.run3, which no plugin offers"),
        (180, "['odva.state']", "writes odva.state, which is read-only"),
        (180, "['odva.run1', 'abb-drives.ref1']", "exists in no profile"),
        (180, "['odva.speed_scale']", "writes the setting"),
        (180, "['odva.run1:40']", "with 1 to 32 bits"),
        (180, "[]", "empty"),
        (21, "['odva.run1']", "assembly 21 on ethernet-ip is claimed by both"),
    ] {
        let keys = [format!("layouts.{instance}.direction=output"), format!("layouts.{instance}.fields={fields}")];
        let error = load("fena-01", &[&keys[0], &keys[1]]).unwrap_err().to_string();
        assert!(error.contains(problem) && (instance == 21 || error.starts_with("fena-01:3")), "{error}");
    }
}
