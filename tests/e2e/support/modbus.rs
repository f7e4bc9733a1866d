//! A Modbus client on virtual time.

use driveport_device::{Device, Restart, Time};
use driveport_device_file::Spec;
use driveport_protocols::modbus::{Exception, Job, Request, origin};

use super::{Network, Rig};

/// The address of the client that sends the requests.
pub struct Modbus(pub u32);

impl Network for Modbus {
    fn new(_: &Spec, _: &mut Device) -> Self {
        Self(1)
    }
    fn pump(&mut self, _: &mut Device) {}
    fn deadline(&self, _: &Device) -> Option<Time> {
        None
    }
    fn restart(&mut self, _: &Spec, _: &mut Device, _: Restart) {}
}

impl Rig<Modbus> {
    pub fn request(&mut self, request: Request) -> Result<Vec<u16>, Exception> {
        let origin = origin(&self.device, self.net.0);
        let mut job = self.device.with_input_age(self.input_age, |device| Job::new(device, &request, origin))?;
        let mut result = None;
        self.until(|rig| {
            result = job.run(&mut rig.device).or_else(|| {
                rig.wake(rig.now());
                job.run(&mut rig.device)
            });
            result.is_some()
        });
        self.run(0);
        result.unwrap()
    }

    /// Registers are numbered as in the manual, from 400001.
    pub fn read(&mut self, register: u32, count: u16) -> Result<Vec<u16>, Exception> {
        self.request(Request { read: Some(((register - 400_001) as u16, count)), write: None })
    }

    pub fn write(&mut self, register: u32, values: &[u16]) -> Result<(), Exception> {
        self.request(Request { write: Some(((register - 400_001) as u16, values.to_vec())), read: None }).map(drop)
    }
}
