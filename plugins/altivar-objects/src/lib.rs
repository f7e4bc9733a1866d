//! The objects of the Altivar 78's DeviceNet card.

#![forbid(unsafe_code)]

mod members;

use driveport_sdk::{Builder, Context, Error, Plugin, Point, Quantity, Refusal, Reply, Request, Token};
use driveport_vacon_common::{
    ASSEMBLY, CLASSES, CONNECTION, Card, Commander, DEVICENET, MONITORING_DATA, Monitor, OBJECT_NAME, Odva, PARAMETER,
    ProcessControl, describe_class, drive_attribute,
};

const USER_LABEL: u16 = 176;
const SET_ATTRIBUTE_SINGLE: u16 = 0x10;
const GET_MEMBER: u8 = 0x18;
const CH_GET_MEMBER: u8 = 0x47;

/// The object set.
pub struct AltivarObjects {
    process: ProcessControl,
    monitor: Monitor,
}

impl Plugin for AltivarObjects {
    const NAME: &str = "altivar-objects";
    const DESCRIPTION: &str = "Altivar 78 DeviceNet objects, and process control 25/75";

    fn build(b: &mut Builder) -> Result<Self, Error> {
        let odva = Odva::import(b);
        driveport_vacon_common::advertise(b, Card::Altivar);
        for (class, name) in CLASSES.into_iter().chain([(PARAMETER, "Parameter"), (MONITORING_DATA, "Monitoring Data")])
        {
            describe_class(b, class, name, &[OBJECT_NAME], &[SET_ATTRIBUTE_SINGLE]);
            b.add(
                Point::<u16>::new(&format!("class{class}.last"), "Max Class Attribute ID")
                    .default(members::INSTANCE_IDS)
                    .cip(class, 0, 6),
            );
            b.listing_service(class, GET_MEMBER);
            b.listing_service(class, CH_GET_MEMBER);
            let instances: &[u16] = match class {
                ASSEMBLY => &[20, 21, 23, 25, 70, 71, 73, 75],
                CONNECTION => &[1, 2],
                _ => &[1],
            };
            for &instance in instances {
                b.add(
                    Point::text(&format!("label.{class}.{instance}"), "User Label", "", 8)
                        .stored()
                        .cip(class, instance, USER_LABEL),
                );
            }
        }
        // The CAN controller decides when bus-off ends, so this is kept and not used.
        b.add(
            Point::<u8>::new("bus_off_separation", "Bus-off Separation").default(50).writable().cip(DEVICENET, 1, 100),
        );
        b.add(drive_attribute::<u16>(18, "accel_time", "AccelTime").unit("64 ms").quantity(Quantity::AccelTime, 0.064));
        b.add(drive_attribute::<u16>(19, "decel_time", "DecelTime").unit("64 ms").quantity(Quantity::DecelTime, 0.064));
        Ok(Self {
            process: ProcessControl::advertise(b, odva, Card::Altivar),
            monitor: Monitor::advertise(b, Self::NAME, odva),
        })
    }

    fn step(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        self.process.step(cx);
        self.monitor.step(cx, Commander::ControlSupervisor);
        Ok(())
    }

    fn request(&mut self, cx: &mut Context<'_>, token: Token, request: Request) -> Result<Reply, Error> {
        Ok(match request {
            Request::Write { slot, value, .. } => self.process.write(cx, token, slot, value),
            Request::Service { instance: 0, data, directory: Some(directory), .. } => {
                members::get(&directory, &data).map_or_else(Reply::Refused, Reply::Data)
            }
            _ => Reply::Refused(Refusal::NotSupported),
        })
    }
}

driveport_sdk::export!(AltivarObjects);
