//! The speed and torque control assemblies, plain and with drive parameters.

use driveport_sdk::{Builder, Layout};

use crate::objects::Objects;

/// How far an input's instance is from its output's.
const INPUT: u16 = 50;
/// How far an assembly with drive parameters is from the plain one.
const WITH_PARAMETERS: u16 = 100;

/// An output assembly and the input assembly that goes with it.
struct Pair {
    /// The output's instance.
    instance: u16,
    name: &'static str,
    extended: bool,
    torque: bool,
}

const PAIRS: [Pair; 4] = [
    Pair { instance: 20, name: "Basic Speed", extended: false, torque: false },
    Pair { instance: 21, name: "Extended Speed", extended: true, torque: false },
    Pair { instance: 22, name: "Basic Speed and Torque", extended: false, torque: true },
    Pair { instance: 23, name: "Extended Speed and Torque", extended: true, torque: true },
];

pub fn advertise(b: &mut Builder, o: &Objects) {
    for Pair { instance, name, extended, torque } in PAIRS {
        for (offset, suffix) in [(0, ""), (WITH_PARAMETERS, " + Parameters")] {
            let mut output = Layout::output(&format!("{name} Control{suffix}"));
            let mut input = Layout::input(&format!("{name} Status{suffix}"));
            if extended {
                output = output.bits(&o.control_bits());
                input = input.bits(&o.status_bits()).then(o.state);
            } else {
                output = output.bit(0, o.run1).bit(2, o.fault_rst);
                output = output.implies(o.run2, false).implies(o.net_ctrl, true).implies(o.net_ref, true);
                input = input.bit(0, o.faulted).bit(2, o.running1);
            }
            output = output.pad_to(2).then(o.speed_ref).implies(o.use_fine_speed_ref, false);
            input = input.pad_to(2).then(o.speed_actual);
            if torque {
                output = output.then(o.torque_ref);
                input = input.then(o.torque_actual);
            }
            if offset == WITH_PARAMETERS {
                output = output.parameter_slots();
                input = input.parameter_slots();
            }
            b.layout(output.cip(instance + offset).selects("odva"));
            b.layout(input.cip(instance + offset + INPUT));
        }
    }
}
