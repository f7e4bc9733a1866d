//! What a device's plugins advertise, checked and linked into one table of points.

mod clash;
pub(crate) mod common;
mod custom;
mod link;
mod point;
mod setting;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use driveport_sdk::advert::{Advert, Direction, PointInfo, RangeClaim, ServiceClaim};
use driveport_sdk::wire::Setup;
use driveport_sdk::{Bus, Profile, Quantity, Scalar};
use rustc_hash::FxHashMap;

use crate::Library;
pub use custom::CustomLayout;
use point::admits;
pub use setting::Setting;

/// A point's index in its [`Model`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PointId(pub(crate) u32);

impl PointId {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// The words that a device file gives to one plugin.
pub type PluginOptions = BTreeMap<String, String>;

/// What a [`Model`] is made from.
#[derive(Clone, Debug, Default)]
pub struct Blueprint {
    /// The buses that the device can switch between.
    pub buses: Vec<Bus>,
    /// The settings of those buses.
    pub settings: Vec<PointInfo>,
    /// The plugins.
    pub plugins: Vec<(Library, PluginOptions)>,
    /// Keys of points that get no address.
    pub hide: Vec<String>,
    /// Keys of points that no master may write.
    pub read_only: Vec<String>,
    /// The only assembly instances to offer; all if empty.
    pub assemblies: Vec<u16>,
    /// Further assemblies.
    pub layouts: Vec<CustomLayout>,
}

/// Why plugins do not make a device.
#[derive(Debug, thiserror::Error)]
pub enum ModelError {
    /// One plugin is at fault.
    #[error("plugin {plugin:?} {problem}")]
    Plugin {
        /// The plugin.
        plugin: Box<Library>,
        /// What is wrong, as the rest of a sentence.
        problem: String,
    },
    /// Two plugins want the same thing.
    #[error("{what} is claimed by both {first} and {second}; remove one from `plugins`, or list its point in `hide`")]
    Clash {
        /// The address, assembly, service or profile.
        what: String,
        /// One claimant.
        first: String,
        /// The other.
        second: String,
    },
    /// The blueprint names something that no plugin offers.
    #[error("{list} names {item}, which no plugin offers")]
    Unknown {
        /// The device-file key.
        list: &'static str,
        /// The item.
        item: String,
    },
    /// An assembly of the device file cannot be made.
    #[error("layouts.{0} {1}")]
    Layout(u16, String),
    /// Nothing could control the drive.
    #[error("none of the plugins offers a profile; add one, such as odva, to `plugins`")]
    NoProfile,
}

/// Holds while each of these settings has one of its values.
#[derive(Clone, Debug, Default)]
pub(crate) struct When(pub Vec<(PointId, Vec<i64>)>);

impl When {
    pub fn holds(&self, values: &[i64]) -> bool {
        self.0.iter().all(|(setting, any_of)| any_of.contains(&values[setting.index()]))
    }

    /// Whether both can hold at once.
    fn meets(&self, other: &Self) -> bool {
        let all = || self.0.iter().chain(&other.0);
        all().all(|(key, ours)| ours.iter().any(|value| all().all(|(k, any_of)| k != key || any_of.contains(value))))
    }
}

/// A point's source, with keys turned into indices.
#[derive(Clone, Debug)]
pub(crate) enum View {
    Own,
    Parameter(u16),
    Quantity(Quantity, f64),
    Alias(PointId, i64),
    Byte(PointId, u8),
    Choice(Vec<Choice>),
    Refresh,
}

/// One value of a point that stands for several settings.
#[derive(Clone, Debug)]
pub(crate) struct Choice {
    pub number: i64,
    pub settings: Vec<(PointId, i64)>,
}

/// Whose a profile is.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ProfileOwner {
    pub plugin: usize,
    /// The profile's number within that plugin.
    pub profile: usize,
}

/// A point's place in a layout.
#[derive(Clone, Copy, Debug)]
pub struct LayoutField {
    /// The point.
    pub point: PointId,
    /// Its first bit.
    pub offset: u16,
    /// Its length in bits.
    pub bits: u8,
}

#[derive(Debug)]
pub(crate) struct LinkedPoint {
    pub info: PointInfo,
    /// The plugin that advertised it; `None` for a setting of the adapter.
    pub plugin: Option<usize>,
    pub view: View,
    pub when: When,
}

/// A layout, linked to its points.
#[derive(Debug)]
pub struct Layout {
    /// Its name.
    pub name: String,
    /// Which way its data goes.
    pub direction: Direction,
    /// Its size in bytes, without parameter slots.
    pub size: u16,
    /// Its points.
    pub fields: Vec<LayoutField>,
    /// Its instance or first register on each bus.
    pub instances: Vec<(Bus, u16)>,
    /// Whether parameter slots follow.
    pub parameter_slots: bool,
    /// The profile that it belongs to, if it exists in others too.
    pub selects: Option<String>,
    pub(crate) slot_count: Option<u8>,
    pub(crate) implied: Vec<(PointId, i64)>,
    /// The plugin that advertised it; `None` if the device file declares it.
    pub(crate) plugin: Option<usize>,
    pub(crate) when: When,
}

impl Layout {
    /// Its instance or first register on `bus`.
    pub fn instance(&self, bus: Bus) -> Option<u16> {
        self.instances.iter().find(|(on, _)| *on == bus).map(|&(_, instance)| instance)
    }
}

#[derive(Debug)]
pub(crate) struct Claim<T> {
    pub claim: T,
    pub plugin: usize,
    pub when: When,
}

#[derive(Debug)]
pub(crate) struct LinkedPlugin {
    pub library: Library,
    pub setup: Setup,
    /// A hash of the advertisement, which every later instance must repeat.
    pub fingerprint: u64,
    pub slots: Vec<u32>,
    /// What is left of the advertisement once its points, layouts and claims are linked.
    pub advert: Advert,
}

/// The points, layouts and claims of a device. It never changes, so copies of a device share it.
#[derive(Debug, Default)]
pub struct Model {
    pub(crate) buses: Vec<Bus>,
    pub(crate) plugins: Vec<LinkedPlugin>,
    pub(crate) points: Vec<LinkedPoint>,
    pub(crate) layouts: Vec<Layout>,
    pub(crate) ranges: Vec<Claim<RangeClaim>>,
    pub(crate) services: Vec<Claim<ServiceClaim>>,
    /// The settings that let the motor run on without its master, each with the values at which it does.
    pub(crate) run_on_settings: Vec<(PointId, RangeInclusive<i64>)>,
    keys: FxHashMap<String, PointId>,
}

impl Model {
    /// Asks each plugin what it offers, and checks that the answers fit together.
    pub fn new(blueprint: Blueprint) -> Result<Self, ModelError> {
        let model = link::link(blueprint)?;
        clash::check(&model)?;
        Ok(model)
    }

    /// The point with this full key.
    pub fn find(&self, key: &str) -> Option<PointId> {
        self.keys.get(key).copied()
    }

    /// The point of a setting, if the device has it.
    pub fn id_of<T: Scalar>(&self, setting: Setting<T>) -> Option<PointId> {
        self.find(setting.key())
    }

    /// A point's description.
    pub fn point(&self, id: PointId) -> &PointInfo {
        &self.points[id.index()].info
    }

    /// Every point.
    pub fn points(&self) -> impl Iterator<Item = (PointId, &PointInfo)> {
        (0..).map(PointId).zip(self.points.iter().map(|point| &point.info))
    }

    /// Every point that a plugin has advertised.
    pub fn plugin_points(&self) -> impl Iterator<Item = PointId> {
        self.linked_points().filter(|(_, point)| point.plugin.is_some()).map(|(id, _)| id)
    }

    /// Every profile, in the order of the `profile` setting's values.
    pub fn profiles(&self) -> impl Iterator<Item = &Profile> {
        self.plugins.iter().flat_map(|plugin| &plugin.advert.profiles)
    }

    /// The profiles of the plugin with this name.
    pub fn profiles_of(&self, name: &str) -> impl Iterator<Item = &Profile> {
        self.plugins.iter().filter(move |plugin| plugin.library.name == name).flat_map(|plugin| &plugin.advert.profiles)
    }

    /// Every plugin.
    pub fn plugins(&self) -> impl Iterator<Item = &Library> {
        self.plugins.iter().map(|plugin| &plugin.library)
    }

    /// Every option of every plugin: its full key, its word, and the allowed words.
    pub fn options(&self) -> impl Iterator<Item = (String, &str, &[String])> {
        self.plugins.iter().flat_map(|plugin| {
            plugin.advert.options.iter().map(|(key, words)| {
                let word = plugin.setup.options.get(key).or(words.first()).map_or("", String::as_str);
                (format!("{}.{key}", plugin.library.name), word, words.as_slice())
            })
        })
    }

    /// The name that a plugin gave to a CIP class.
    pub fn class_name(&self, class: u16) -> Option<&str> {
        named(self.plugins.iter().flat_map(|plugin| &plugin.advert.class_names), class)
    }

    /// The name that a plugin gave to a CANopen record.
    pub fn record_name(&self, index: u16) -> Option<&str> {
        named(self.plugins.iter().flat_map(|plugin| &plugin.advert.record_names), index)
    }

    pub(crate) fn profile_owner(&self, number: u8) -> Option<ProfileOwner> {
        let mut all = self.plugins.iter().enumerate().flat_map(|(plugin, linked)| {
            (0..linked.advert.profiles.len()).map(move |profile| ProfileOwner { plugin, profile })
        });
        all.nth(number.into())
    }

    pub(crate) fn linked_points(&self) -> impl Iterator<Item = (PointId, &LinkedPoint)> {
        (0..).map(PointId).zip(&self.points)
    }

    /// The number by which a plugin knows a point, if it does.
    pub(crate) fn slot_of(&self, plugin: usize, id: PointId) -> Option<u32> {
        self.plugins[plugin].slots.iter().position(|&slot| slot == id.0).map(|slot| slot as u32)
    }
}

fn named<'a>(mut names: impl Iterator<Item = &'a (u16, String)>, number: u16) -> Option<&'a str> {
    names.find(|(named, _)| *named == number).map(|(_, name)| name.as_str())
}

pub(crate) fn fingerprint(advert: &str) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    BuildHasherDefault::<DefaultHasher>::default().hash_one(advert)
}
