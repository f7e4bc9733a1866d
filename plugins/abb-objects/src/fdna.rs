//! Configuration group 1 of the FDNA-01.

use crate::groups::Settings;

const DEVICENET: u16 = 37;

pub fn advertise(settings: &mut Settings<'_>) {
    settings.add(1, "FBA TYPE", |point| point.default(DEVICENET));
    settings.alias(2, "MAC ID", "can.node");
    settings.alias(3, "BAUD RATE", "can.bit_rate");
    settings.add(4, "DRIVE PROFILE", |point| point.labels(&[(0, "dcu")]).stored().staged());
    settings.alias(6, "OUTPUT INSTANCE", "adapter.output_assembly");
    settings.alias(7, "OUTPUT NUM PARS", "adapter.data_out_count");
    settings.alias(8, "INPUT INSTANCE", "adapter.input_assembly");
    settings.alias(9, "INPUT NUM PARS", "adapter.data_in_count");
    settings.odva(5, 10, 11);
    settings.t16_scale(19);
}
