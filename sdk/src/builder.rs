//! Collecting a plugin's advertisement.

use crate::advert::{Advert, Condition, Numbering, Profile, RangeClaim, ServiceClaim};
use crate::wire::Setup;
use crate::{AddressRange, Handle, Layout, Point, Scalar};

#[derive(Clone, Copy, PartialEq, Eq)]
enum ServiceKind {
    Plain,
    Control,
    Listing,
}

/// What [`Plugin::build`](crate::Plugin::build) advertises through.
#[derive(Debug)]
pub struct Builder {
    plugin: &'static str,
    setup: Setup,
    advert: Advert,
    when: Vec<Condition>,
}

impl Builder {
    pub(crate) fn new(plugin: &'static str, setup: Setup) -> Self {
        Self { plugin, setup, advert: Advert::default(), when: Vec::new() }
    }

    pub(crate) fn finish(self) -> Advert {
        self.advert
    }

    /// Reads a word from the plugin's table in the device file, and gives the value paired with it. The first
    /// pair is the default. The host refuses a file that gives any other word.
    pub fn option<T: Copy, const N: usize>(&mut self, key: &str, choices: [(&str, T); N]) -> T {
        const { assert!(N > 0, "an option needs a default") };
        self.advert.options.insert(key.into(), choices.iter().map(|&(word, _)| word.to_owned()).collect());
        let given = self.setup.options.get(key);
        let chosen = choices.iter().find(|(word, _)| given.is_some_and(|given| given.eq_ignore_ascii_case(word)));
        let &(_, value) = chosen.unwrap_or(&choices[0]);
        value
    }

    /// Reads an option that is `true` or `false`.
    pub fn flag(&mut self, key: &str, default: bool) -> bool {
        let pair = |value: bool| (if value { "true" } else { "false" }, value);
        self.option(key, [pair(default), pair(!default)])
    }

    /// Whether the device also loads the plugin called `name`.
    pub fn has_plugin(&self, name: &str) -> bool {
        self.setup.plugins.iter().any(|plugin| plugin == name)
    }

    /// Offers a profile. [`Context::profile`](crate::Context::profile) numbers them from 0 in this order.
    pub fn profile(&mut self, profile: Profile) {
        self.advert.profiles.push(profile);
    }

    /// Asks for no step while another plugin's profile is active. Requests still arrive.
    pub fn rest_when_inactive(&mut self) {
        self.advert.rests_when_inactive = true;
    }

    /// Makes whatever `add` advertises exist only while one of `profiles` is active.
    pub fn only_in<R>(&mut self, profiles: &[&str], add: impl FnOnce(&mut Self) -> R) -> R {
        self.only_when("profile", profiles, add)
    }

    /// Makes whatever `add` advertises exist only while the setting with the full key `key` has one of `labels`.
    /// The host looks at the setting on every refresh.
    pub fn only_when<R>(&mut self, key: &str, labels: &[&str], add: impl FnOnce(&mut Self) -> R) -> R {
        self.when.push(Condition::new(key, labels));
        let result = add(self);
        self.when.pop();
        result
    }

    /// Offers a point.
    pub fn add<T>(&mut self, point: Point<T>) -> Handle<T> {
        let mut info = point.into_info();
        info.key = format!("{}.{}", self.plugin, info.key);
        info.when.clone_from(&self.when);
        let handle = self.slot(&info.key);
        self.advert.points.push(info);
        handle
    }

    /// Reaches another plugin's point, or an adapter setting, by its full key. The device does not start without it.
    pub fn import<T: Scalar>(&mut self, key: &str) -> Handle<T> {
        self.slot(key)
    }

    /// Offers a layout.
    pub fn layout(&mut self, Layout(mut info): Layout) {
        info.when.clone_from(&self.when);
        self.advert.layouts.push(info);
    }

    /// Shows the drive's parameters at a range of addresses. The host serves them.
    pub fn parameters(&mut self, name: &str, range: AddressRange, numbering: Numbering) {
        let claim = RangeClaim { name: name.into(), range, parameters: Some(numbering), when: self.when.clone() };
        self.advert.ranges.push(claim);
    }

    /// Claims a range of addresses. Reads and writes there go to [`Plugin::request`](crate::Plugin::request).
    pub fn range(&mut self, name: &str, range: AddressRange) {
        self.advert.ranges.push(RangeClaim { name: name.into(), range, parameters: None, when: self.when.clone() });
    }

    /// Claims a CIP service of a class. Calls go to [`Plugin::request`](crate::Plugin::request).
    pub fn service(&mut self, class: u16, code: u8) {
        self.claim_service(class, code, ServiceKind::Plain);
    }

    /// As [`Self::service`], for a service that only the controlling master may call.
    pub fn control_service(&mut self, class: u16, code: u8) {
        self.claim_service(class, code, ServiceKind::Control);
    }

    /// As [`Self::service`], for a service that needs a [`Directory`](crate::Directory) of the class.
    pub fn listing_service(&mut self, class: u16, code: u8) {
        self.claim_service(class, code, ServiceKind::Listing);
    }

    fn claim_service(&mut self, class: u16, code: u8, kind: ServiceKind) {
        let control = kind == ServiceKind::Control;
        let with_directory = kind == ServiceKind::Listing;
        self.advert.services.push(ServiceClaim { class, code, control, with_directory, when: self.when.clone() });
    }

    /// Names a CIP class in listings.
    pub fn name_class(&mut self, class: u16, name: &str) {
        self.advert.class_names.push((class, name.into()));
    }

    /// Names a CANopen index that has subindices.
    pub fn name_record(&mut self, index: u16, name: &str) {
        self.advert.record_names.push((index, name.into()));
    }

    fn slot<T>(&mut self, key: &str) -> Handle<T> {
        let slots = &mut self.advert.slots;
        let slot = slots.iter().position(|slot| slot == key).unwrap_or_else(|| {
            slots.push(key.into());
            slots.len() - 1
        });
        Handle::new(slot as u32)
    }
}
