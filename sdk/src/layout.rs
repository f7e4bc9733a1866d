//! Describing a layout.

use crate::advert::{Direction, FieldInfo, LayoutInfo};
use crate::{Bus, Handle, Scalar};

/// Points at fixed bit offsets, little-endian: a CIP assembly or a block of Modbus registers.
#[derive(Clone, Debug)]
#[must_use]
pub struct Layout(pub(crate) LayoutInfo);

impl Layout {
    /// Data from the master to the drive.
    pub fn output(name: &str) -> Self {
        Self(LayoutInfo { name: name.into(), direction: Direction::Output, ..LayoutInfo::default() })
    }

    /// Data from the drive to the master.
    pub fn input(name: &str) -> Self {
        Self(LayoutInfo { name: name.into(), direction: Direction::Input, ..LayoutInfo::default() })
    }

    /// Gives it this assembly instance on both CIP buses.
    pub fn cip(self, instance: u16) -> Self {
        self.on(Bus::EtherNetIp, instance).on(Bus::DeviceNet, instance)
    }

    /// Gives it an assembly instance on one CIP bus, or a first register on Modbus. On CANopen it becomes the default
    /// mapping of the PDO whose mapping object has this index, such as 1600h; it then holds whole dictionary entries.
    pub fn on(mut self, bus: Bus, instance: u16) -> Self {
        self.0.instances.push((bus, instance));
        self
    }

    /// Appends a point at its full size, from the next free byte.
    pub fn then<T: Scalar>(self, point: Handle<T>) -> Self {
        let offset = self.0.size.saturating_mul(8);
        self.field(offset, T::TYPE.size().map_or(0, |size| size as u8 * 8), point)
    }

    /// Puts a flag at bit `offset`.
    pub fn bit(self, offset: u16, point: Handle<bool>) -> Self {
        self.field(offset, 1, point)
    }

    /// Puts several flags, each at its bit offset.
    pub fn bits(self, flags: &[(u16, Handle<bool>)]) -> Self {
        flags.iter().fold(self, |layout, &(offset, point)| layout.bit(offset, point))
    }

    /// Puts a point in `bits` bits from bit `offset`.
    pub fn field<T: Scalar>(mut self, offset: u16, bits: u8, point: Handle<T>) -> Self {
        self.0.fields.push(FieldInfo { slot: point.slot, offset, bits });
        self.pad_to(offset.saturating_add(bits.into()).div_ceil(8))
    }

    /// Extends it to `size` bytes. The added bytes are sent as 0 and ignored when received.
    pub fn pad_to(mut self, size: u16) -> Self {
        self.0.size = self.0.size.max(size);
        self
    }

    /// Sets `point` to `value` whenever the layout is written, though the layout does not carry it.
    pub fn implies<T: Scalar>(mut self, point: Handle<T>, value: T) -> Self {
        self.0.implied.push((point.slot, value.into()));
        self
    }

    /// Says which profile an output belongs to, though it exists in every profile. On DeviceNet, choosing the
    /// output selects that profile. One that is advertised [`only_in`](crate::Builder::only_in) a profile needs no such word.
    pub fn selects(mut self, profile: &str) -> Self {
        self.0.selects = Some(profile.into());
        self
    }

    /// Ends it with the adapter's DATA OUT or DATA IN slots: 16-bit words that the user maps to parameters.
    pub fn parameter_slots(mut self) -> Self {
        self.0.parameter_slots = true;
        self
    }

    /// As [`Self::parameter_slots`], with `count` slots whatever the adapter's setting.
    pub fn fixed_parameter_slots(mut self, count: u8) -> Self {
        self.0.slot_count = Some(count);
        self.parameter_slots()
    }
}
