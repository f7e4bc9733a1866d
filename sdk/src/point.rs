//! Describing a point.

use std::marker::PhantomData;
use std::ops::RangeInclusive;

use crate::advert::{PointInfo, Source, Storage};
use crate::{Address, Quantity, Scalar, Type, Value};

/// A plugin's way to a point's value: see [`Context::get`](crate::Context::get).
#[derive(Debug)]
pub struct Handle<T> {
    pub(crate) slot: u32,
    ty: PhantomData<fn() -> T>,
}

impl<T> Handle<T> {
    pub(crate) fn new(slot: u32) -> Self {
        Self { slot, ty: PhantomData }
    }

    /// Whether this is the point that [`Event::Written`](crate::Event::Written) or
    /// [`Request::Write`](crate::Request::Write) names.
    pub fn is(self, slot: u32) -> bool {
        self.slot == slot
    }
}

impl<T> Clone for Handle<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Handle<T> {}

/// A named, typed value with its addresses: one row of a manual's object table. It starts read-only and volatile.
#[derive(Clone, Debug)]
#[must_use]
pub struct Point<T> {
    info: PointInfo,
    ty: PhantomData<fn() -> T>,
}

impl<T: Scalar> Point<T> {
    /// A number. Other plugins and the device file know it as `PLUGIN.key`; people see `name`.
    pub fn new(key: &str, name: &str) -> Self {
        Self::of_type(T::TYPE, key, name)
    }

    /// Sets the value after a restart, in place of 0.
    pub fn default(self, value: T) -> Self {
        self.with(|info| info.default = Value::Number(value.into()))
    }

    /// Refuses writes outside `range`. Cyclic data, which cannot be refused, is limited to it.
    pub fn range(self, range: RangeInclusive<T>) -> Self {
        self.with(|info| {
            info.min = (*range.start()).into();
            info.max = (*range.end()).into();
        })
    }

    /// Allows only these values, and names them for the device file and listings.
    pub fn labels(self, labels: &[(T, &str)]) -> Self {
        self.with(|info| {
            info.labels = labels.iter().map(|&(value, label)| (value.into(), label.to_owned())).collect();
            info.min = info.labels.iter().map(|&(value, _)| value).min().unwrap_or(info.min);
            info.max = info.labels.iter().map(|&(value, _)| value).max().unwrap_or(info.max);
        })
    }

    /// Makes it the state of the profile's state machine, which the panel then draws. [`Self::labels`] names the
    /// states; each transition here has the state that it leaves, the one that it enters, and its cause.
    pub fn transitions(self, transitions: &[(T, T, &str)]) -> Self {
        self.with(|info| {
            info.transitions =
                transitions.iter().map(|&(from, to, cause)| (from.into(), to.into(), cause.to_owned())).collect()
        })
    }

    /// Names the bits of a word, each given by its mask.
    pub fn flags<'a>(self, names: impl IntoIterator<Item = (u32, &'a str)>) -> Self {
        self.with(|info| {
            info.bits = names.into_iter().map(|(mask, name)| (mask.trailing_zeros() as u8, name.to_owned())).collect()
        })
    }

    /// Names the unit of one count, such as `rpm` or `100 mA`.
    pub fn unit(self, unit: &str) -> Self {
        self.with(|info| info.unit = unit.to_owned())
    }

    /// Makes it writable by the controlling master only. A write counts as a sign of life from that master.
    ///
    /// One that is signed or has a unit, and has no named bits or values, is a [reference](Self::reference). Any other
    /// may hold a run bit, so it returns to its default when its master has gone.
    pub fn control(self) -> Self {
        self.writable().with(|info| info.control = true)
    }

    /// Makes it a [control](Self::control) point that says how the motor runs, and not whether. It outlives its
    /// master, a change of it is no fresh start, and writing it takes the drive over from nobody.
    pub fn reference(self) -> Self {
        self.control().with(|info| info.reference = true)
    }

    /// Makes it a [control](Self::control) point with which a master asks for the drive. One that sets none of the
    /// bits in `mask` leaves the drive to another control place, and trips nothing by going away.
    pub fn control_place(self, mask: u32) -> Self {
        self.control().with(|info| info.control_place = mask)
    }

    /// For a setting that lets the motor run on without its master at these values. While it has one of them, the log,
    /// `check`, `status` and the panel name it.
    pub fn runs_on(self, values: RangeInclusive<T>) -> Self {
        self.with(|info| info.runs_on = Some(((*values.start()).into(), (*values.end()).into())))
    }

    /// For a setting that changes what the running motor does, such as a scale: while it runs, only the
    /// controlling master may write it. A write is no sign of life.
    pub fn affects_speed(self) -> Self {
        self.with(|info| info.affects_speed = true)
    }

    /// Sends each single write to [`Plugin::request`](crate::Plugin::request), which sets the value or refuses.
    /// Cyclic data still sets the value directly.
    pub fn served(self) -> Self {
        self.writable().with(|info| info.served = true)
    }

    /// Binds it to a drive parameter. The plugin sees the latest value that the drive reported, and setting a new
    /// one writes the parameter.
    pub fn drive_parameter(self, number: u16) -> Self {
        self.with(|info| info.source = Source::Parameter(number))
    }

    /// Binds it to whichever drive parameter holds `quantity`. One count is `step` of the quantity's unit.
    pub fn quantity(self, quantity: Quantity, step: f64) -> Self {
        self.with(|info| info.source = Source::Quantity { quantity, step })
    }

    /// Makes it a second view of the point with the full key `key`, showing that point's value plus `offset`.
    pub fn alias(self, key: &str, offset: i64) -> Self {
        self.with(|info| info.source = Source::Alias { key: key.to_owned(), offset })
    }

    /// Makes it a view of one byte of the point with the full key `key`. Byte 0 is the least significant.
    pub fn byte_of(self, key: &str, byte: u8) -> Self {
        self.with(|info| {
            info.source = Source::Byte { key: key.to_owned(), byte };
            info.min = u8::MIN.into();
            info.max = u8::MAX.into();
        })
    }

    /// Adds a value that stands for a combination of other settings, given by full key. A choice that names a
    /// setting or a label that this device lacks is not offered.
    pub fn choice(self, value: T, settings: &[(&str, Value)]) -> Self {
        let choice = (value.into(), settings.iter().map(|(key, value)| ((*key).to_owned(), value.clone())).collect());
        self.with(|info| match &mut info.source {
            Source::Choice(choices) => choices.push(choice),
            source => *source = Source::Choice(vec![choice]),
        })
    }

    /// Makes writing 1 refresh the adapter, so that staged settings take effect. Refused while the motor runs.
    pub fn refresh(self) -> Self {
        self.writable().with(|info| {
            info.source = Source::Refresh;
            info.min = 0;
            info.max = 1;
        })
    }
}

impl Point<String> {
    /// Text of at most `max_len` characters. The host holds it; the plugin does not see it.
    pub fn text(key: &str, name: &str, default: &str, max_len: u8) -> Self {
        Self::of_type(Type::Text, key, name).with(|info| {
            info.default = default.into();
            info.max = max_len.into();
        })
    }
}

impl Point<Vec<u8>> {
    /// Constant bytes, for an attribute that is a structure or an array.
    pub fn bytes(key: &str, name: &str, bytes: &[u8]) -> Self {
        Self::of_type(Type::Bytes, key, name).with(|info| info.default = Value::Bytes(bytes.to_vec()))
    }
}

impl<T> Point<T> {
    fn of_type(ty: Type, key: &str, name: &str) -> Self {
        let (min, max) = ty.limits();
        Self {
            info: PointInfo { key: key.into(), name: name.into(), ty, min, max, ..Default::default() },
            ty: PhantomData,
        }
    }

    fn with(mut self, change: impl FnOnce(&mut PointInfo)) -> Self {
        change(&mut self.info);
        self
    }

    /// Lets any master write it.
    pub fn writable(self) -> Self {
        self.with(|info| info.writable = true)
    }

    /// Makes it a setting: writable, given a default by the device file, and stored on every write.
    pub fn stored(self) -> Self {
        self.writable().with(|info| info.storage = Storage::Stored)
    }

    /// Makes it a setting that is stored only when the master asks, as with CANopen's 1010h.
    pub fn stored_on_request(self) -> Self {
        self.writable().with(|info| info.storage = Storage::OnRequest)
    }

    /// Makes a write wait for a refresh or restart. Until then a read shows the written value, and the plugin the
    /// old one. On an alias or choice, it applies to writes through that view alone.
    pub fn staged(self) -> Self {
        self.writable().with(|info| info.staged = true)
    }

    /// Shows it in `driveport status` and on the panel, in every profile, as a keypad's monitor view would.
    pub fn monitored(self) -> Self {
        self.with(|info| info.monitored = true)
    }

    /// Refuses writes while the motor runs.
    pub fn stopped_only(self) -> Self {
        self.with(|info| info.stopped_only = true)
    }

    /// Shows it as a CIP attribute.
    pub fn cip(self, class: u16, instance: u16, attribute: u16) -> Self {
        self.at(Address::Cip { class, instance, attribute })
    }

    /// Shows it in the CANopen object dictionary.
    pub fn canopen(self, index: u16, sub: u8) -> Self {
        self.at(Address::CanOpen { index, sub })
    }

    /// Shows it as a Modbus holding register; 0 is register 400001.
    pub fn modbus(self, register: u16) -> Self {
        self.at(Address::Modbus { register })
    }

    /// Shows it among the drive's parameters, in place of any that the drive has under that number.
    pub fn parameter(self, number: u16) -> Self {
        self.at(Address::Parameter { number })
    }

    /// Shows it at `address`.
    pub fn at(self, address: Address) -> Self {
        self.with(|info| info.addresses.push(address))
    }

    /// The description as plain data.
    pub fn into_info(self) -> PointInfo {
        self.info
    }
}
