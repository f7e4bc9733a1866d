//! A DeviceNet master with MAC ID 1, for a server with MAC ID 63.

use driveport_protocols::can::Frame;

use super::can::CanRig;
use super::enip::Reply;
use super::words;

/// `message` in fragments of `size` bytes, each after `header` and its fragmentation byte.
pub fn fragments(id: u16, header: &[u8], message: &[u8], size: usize) -> Vec<Frame> {
    let last = message.len().div_ceil(size) - 1;
    let kind = |index| {
        if index == 0 {
            0
        } else if index == last {
            0x80
        } else {
            0x40
        }
    };
    message
        .chunks(size)
        .enumerate()
        .map(|(index, piece)| Frame::from_parts(id, &[header, &[kind(index) | index as u8], piece]))
        .collect()
}

impl CanRig {
    /// A server that is on line, with its explicit connection allocated and never timing out.
    pub fn devicenet(preset: &str, keys: &[&str]) -> Self {
        let mut rig = Self::new(preset, keys);
        rig.allocate_explicit();
        rig
    }

    pub fn allocate_explicit(&mut self) {
        self.run(2000);
        self.expect("5FE: 01 4B 03 01 01 01", &["5FB: 01 CB 00"]);
        self.set(5, 1, 9, &[0, 0]).unwrap();
    }

    pub fn service(&mut self, code: u8, class: u16, instance: u16, data: &[u8]) -> Reply {
        self.net.sent.retain(|frame| frame.id != 0x5FB);
        let body = [&[code, class as u8, instance as u8], data].concat();
        if body.len() < 8 {
            self.send(Frame::from_parts(0x5FC, &[&[1], &body]));
        } else {
            for fragment in fragments(0x5FC, &[0x81], &body, 6) {
                self.send(fragment);
                assert_eq!(self.next(0x5FB), [0x81, 0xC0 | fragment.data()[1], 0]);
            }
        }
        let mut reply = Vec::new();
        loop {
            let data = self.next(0x5FB);
            let is_fragment = data[0] & 0x80 != 0;
            reply.extend(&data[1 + usize::from(is_fragment)..]);
            if is_fragment {
                self.send(Frame::new(0x5FC, &[0x81, 0xC0 | data[1], 0]));
            }
            if !is_fragment || data[1] & 0x80 != 0 {
                break;
            }
        }
        match reply[..] {
            [0x94, status, 0xFF] => Err(vec![status.into()]),
            [0x94, status, additional] => Err(vec![status.into(), additional.into()]),
            _ => Ok(reply.split_off(1)).inspect(|_| assert_eq!(reply, [code | 0x80])),
        }
    }

    pub fn get(&mut self, class: u16, instance: u16, attribute: u16) -> Reply {
        self.service(0x0E, class, instance, &[attribute as u8])
    }

    pub fn set(&mut self, class: u16, instance: u16, attribute: u16, data: &[u8]) -> Reply {
        self.service(0x10, class, instance, &[&[attribute as u8], data].concat())
    }

    pub fn allocate(&mut self, choice: u8) -> Reply {
        self.service(0x4B, 3, 1, &[choice, 1])
    }

    /// Names an assembly in the polled connection's produced (14) or consumed (16) path.
    pub fn choose(&mut self, attribute: u16, instance: u16) -> Reply {
        let [low, high] = instance.to_le_bytes();
        self.set(
            5,
            2,
            attribute,
            &if high == 0 { vec![0x20, 4, 0x24, low, 0x30, 3] } else { vec![0x20, 4, 0x25, low, high, 0x30, 3] },
        )
    }

    /// Establishes the polled connection with these assemblies, at 10 ms.
    pub fn poll(&mut self, output: u16, input: u16) {
        self.allocate(2)
            .and(self.choose(16, output))
            .and(self.choose(14, input))
            .and(self.set(5, 2, 9, &words(&[10])))
            .unwrap();
    }

    /// Polls with this output from now on, and lets three polls pass.
    pub fn output(&mut self, data: &[u8]) {
        self.net.repeating =
            if data.len() <= 8 { vec![Frame::new(0x5FD, data)] } else { fragments(0x5FD, &[], data, 7) };
        self.run(30);
    }

    /// The response to the next poll.
    pub fn input(&mut self) -> Vec<u8> {
        match &self.collect(0x3FF, 10)[..] {
            [whole] => whole.clone(),
            pieces => pieces.iter().flat_map(|piece| piece[1..].to_vec()).collect(),
        }
    }

    /// A device whose motor runs at 900 rpm through assemblies 21 and 71.
    pub fn polled_and_running(preset: &str, keys: &[&str]) -> Self {
        let mut rig = Self::devicenet(preset, keys);
        rig.poll(21, 71);
        rig.output(&words(&[0x60, 900]));
        rig.output(&words(&[0x61, 900]));
        rig.reach(900);
        rig
    }
}
