//! A channel group with its channels (OPC 30142, 7.1 and 7.2), as far as the server profile has them.
//!
//! `value` and `image` need only a submodule's wires. `config` and `operate` show and change what
//! the device's own handler holds; an observed channel has only what its type demands of them.

mod channel;
mod config;
mod image;
mod operate;
mod value;

use std::sync::Arc;

use opcua::types::{DateTime, DateTimeUtc, StatusCode};
use pnrt_profiles::Summary;
use pnrt_profiles::rio::{ChannelGroup, GroupProfile, ProcessValue, Role, Settings};
use pnrt_profiles::signal::Signal;
use pnrt_protocol::model::Direction;

use super::builder::{Builder, Result};
use super::module::ModuleHandle;
use super::telegram::{DIRECTIONS, Telegram};
use super::view::View;
use super::{alarms, lock, signals, tag};
use crate::RioProfile;
use crate::methods::Lock;

/// What the parts of one group are built from.
struct Group<'a> {
    path: String,
    setup: &'a Arc<ChannelGroup>,
    module: Arc<ModuleHandle>,
    /// By channel number: the process values, and those that are read back.
    points: Vec<ProcessValue>,
    readbacks: Vec<ProcessValue>,
    has_terminals: bool,
    has_channels: bool,
    has_images: bool,
}

/// Returns the path of the group, or in the Base profile that of the folder in its place.
pub(super) fn add(
    builder: &mut Builder,
    submodule: &str,
    telegram: &Telegram,
    profile: &GroupProfile,
    module: &ModuleHandle,
) -> Result<String> {
    let (setup, facet) = (&profile.group, builder.model.rio_profile);
    let type_name = match facet {
        RioProfile::Base => "FolderType".into(),
        _ => format!("{}ChannelGroupType", value::stem(setup.kind(0))),
    };
    let data = &telegram.layout.plugged.submodule;
    let [points, readbacks] = profile.process_values(data);
    // Clients that read a vendor's data items keep them when its channels become known.
    if !profile.has_terminals {
        signals::add(builder, submodule, telegram, Signal::of_items(data, &profile.annotations))?;
    }
    let group = Group {
        path: builder.object(Some(submodule), "Channels", Some(&type_name))?,
        setup,
        module: Arc::new(module.clone()),
        points,
        readbacks,
        has_terminals: profile.has_terminals,
        has_channels: facet != RioProfile::Group,
        has_images: matches!(facet, RioProfile::Group | RioProfile::FullGroupedChannels),
    };

    let numbers = setup.all().filter(|_| group.has_channels);
    let channel_locks = numbers.map(|number| channel::add(builder, &group, number));
    let channel_locks = channel_locks.collect::<Result<_, _>>()?;
    if facet != RioProfile::Base {
        let mut counts = vec![0u16; 5];
        for direction in DIRECTIONS {
            let index = 2 * usize::from(setup.value_type.is_analog()) + direction as usize;
            counts[index] = setup.numbers(direction).len() as u16;
        }
        builder.fixed(&group.path, "NumberOfChannels", counts)?;
        let lock = group.identify(builder, &group.path, &telegram.layout.label, setup.all())?;
        if builder.capabilities.has_handlers {
            config::of_group(builder, &group)?;
            if setup.profile.is_pa() {
                operate::of_group(builder, &group, &lock, channel_locks)?;
            }
        }
    }
    group.link_signals(builder, telegram)?;
    alarms::add(builder, &group.path, setup.clone(), group.has_channels, module)?;
    Ok(group.path)
}

impl Group<'_> {
    fn channel_path(&self, number: u16) -> String {
        format!("{}/{}", self.path, self.setup.channel_name(number))
    }

    /// Adds what groups and channels have alike: Lock, tag, and the time of the last change to the
    /// tag or to the parameters of `numbers`.
    fn identify(
        &self,
        builder: &mut Builder,
        owner: &str,
        label: &str,
        numbers: std::ops::Range<u16>,
    ) -> Result<Arc<Lock>> {
        let (tags, path) = (self.module.retained.tags.clone(), owner.to_owned());
        let lock = lock::add(builder, owner, &self.module.retained)?;
        tag::add(builder, owner, label, &lock, &tags)?;
        if !builder.capabilities.has_handlers {
            return Ok(lock);
        }
        builder.cyclic(owner, "LastParameterChange", move |view| {
            let summary = view.summary(Summary::remote_io)?;
            let channels = summary.channels.iter().skip(numbers.start.into()).take(numbers.len());
            let time = channels.filter_map(|it| it.changed).chain(tags.changed(&path)).max();
            let time = time.ok_or(StatusCode::BadWaitingForInitialData)?;
            Ok(DateTime::from(DateTimeUtc::from(time)).into())
        })?;
        Ok(lock)
    }

    /// Adds the arrays and bit fields, and links each signal to what shows it best: a bit field for
    /// several channels, else the channels' own variables, else their array.
    fn link_signals(&self, builder: &mut Builder, telegram: &Telegram) -> Result<()> {
        let mut arrays = [None, None];
        for direction in DIRECTIONS.into_iter().filter(|_| self.has_images) {
            arrays[direction as usize] = image::array(builder, &self.path, self.side(direction))?;
            if let Some(array) = &arrays[direction as usize] {
                builder.same_entity(array, &telegram.part(direction))?;
            }
        }
        // A vendor's data items need not be those of the roles.
        let is_own = self.has_terminals;
        let roles = |direction| {
            let mut signals = telegram.signals(direction).filter(move |_| is_own);
            self.setup
                .roles(direction)
                .into_iter()
                .map(move |role| (direction, signals.next(), role))
        };
        for ((direction, signal, role), id) in DIRECTIONS.into_iter().flat_map(roles).zip(1..) {
            let numbers = role.numbers();
            let side = self.setup.kind(numbers.start).direction;
            let is_readback = side != direction && !matches!(role, Role::Qualifiers(_));
            let is_status = matches!(role, Role::Status(_) | Role::Qualifiers(_));
            let is_field = matches!(role, Role::Values(_) | Role::Qualifiers(_));
            let variables = if is_field && self.has_images && !is_readback {
                let first = numbers.start - self.setup.numbers(side).start;
                vec![image::bit_field(builder, &self.path, self.side(side), first, is_status)?]
            } else if self.has_channels {
                let readback = if is_readback { "Readback" } else { "" };
                let status = if is_status { "/QualifierValue" } else { "" };
                let path = |n| format!("{}/ProcessValue{readback}{status}", self.channel_path(n));
                numbers.map(path).collect()
            } else {
                Vec::from_iter(arrays[side as usize].clone().filter(|_| !is_readback))
            };
            let Some(signal) = signal else { continue };
            for variable in variables {
                telegram.link(builder, &signal, id, &variable)?;
            }
        }
        Ok(())
    }

    /// The process values of one direction.
    fn side(&self, direction: Direction) -> &[ProcessValue] {
        let (inputs, outputs) = self.points.split_at(self.setup.inputs.into());
        if direction == Direction::Input { inputs } else { outputs }
    }
}

/// What is set for a channel now.
fn settings(view: &View, number: u16) -> Result<Settings, StatusCode> {
    let summary = view.summary(Summary::remote_io)?;
    summary.channels.get(usize::from(number)).copied().ok_or(StatusCode::BadInternalError)
}
