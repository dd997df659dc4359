//! A `[[module]]` of remote IO. `docs/remote-io.md` describes each key.

mod channel;
mod simulate;

use std::sync::Arc;

use channel::{ChannelKeys, Run};
pub use channel::{ChannelSettings, ProcessValue};
use derive_setters::Setters;
use pnrt_protocol::model::{Direction, MAX_IO_DATA};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
pub use simulate::{ChannelFault, ChannelSimulation, FaultKind, Wiring};

use super::simulation::{Simulated, Source};
use super::{ChannelGroup, Kind, MOST_MIXED, Profile, Scale, StatusMode, ValueType};
use crate::PluggableModule;
use crate::config::{CommonKeys, Invalid, ModuleConfig, Result, only_for, required};

/// With IOPS and IOCS, so many bytes fit in a frame.
const MAX_BYTES: usize = MAX_IO_DATA - 2;

/// The keys of remote IO. Those of a channel hold for all channels of the module.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option)]
pub struct RemoteIoSettings {
    /// How many channels a module of one direction has.
    #[schemars(range(min = 1, max = 8 * MAX_BYTES))]
    channels: Option<u16>,
    /// How many inputs a module of both directions has.
    #[schemars(range(min = 1, max = MOST_MIXED))]
    inputs: Option<u16>,
    /// How many outputs a module of both directions has.
    #[schemars(range(min = 1, max = MOST_MIXED))]
    outputs: Option<u16>,
    /// FA has qualifier bits, PA status bytes, and plain neither.
    profile: Option<IoProfile>,
    /// The table of PA's status codes.
    status: Option<StatusMode>,
    /// The type of analog values.
    data_type: Option<AnalogType>,
    /// The input data carry what is read back from each output.
    readback: Option<bool>,
    /// Inputs that differ from the others.
    #[setters(into)]
    input: Option<Vec<ChannelSettings>>,
    /// Outputs that differ from the others.
    #[setters(into)]
    output: Option<Vec<ChannelSettings>>,
    #[serde(flatten)]
    #[setters(skip)]
    keys: ChannelKeys,
}

/// How the status of a value travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum IoProfile {
    Fa,
    Pa,
    Plain,
}

/// The type of analog values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum AnalogType {
    Int16,
    Int32,
    UInt16,
    UInt32,
    Float32,
}

impl ModuleConfig for RemoteIoSettings {
    const TYPES: &[&str] = &[
        "digital-input",
        "digital-output",
        "digital-io",
        "analog-input",
        "analog-output",
        "analog-io",
    ];
    type Shared = Wiring;

    fn module(&self, common: CommonKeys<'_>, wiring: &mut Wiring) -> Result<PluggableModule> {
        let is_analog = common.module_type.starts_with("analog");
        let [inputs, outputs] = self.counts(common.module_type)?;
        let profile = self.to_profile()?;
        let value_type = self.value_type(is_analog, profile)?;
        only_for("readback", self.readback.is_some() && outputs == 0, "outputs")?;
        let kind = |direction| Kind { is_pa: profile.is_pa(), is_analog, direction };
        let sides = [(kind(Direction::Input), inputs), (kind(Direction::Output), outputs)];
        let kinds = sides.iter().filter(|(_, count)| *count > 0).map(|(kind, _)| *kind);
        self.keys.check(&Vec::from_iter(kinds))?;

        let driven = wiring.offer(common.slot, is_analog, outputs);
        let (mut channels, mut terminals, mut resting) = (Vec::new(), Vec::new(), Vec::new());
        let mut add = |run: &Run<'_>| {
            let setup = run.setup(value_type)?;
            let sources = match run.kind.direction {
                Direction::Input => simulate::sources(run, &setup, common, &driven, wiring)?,
                Direction::Output => {
                    let (signal_type, range) = (setup.parameters.signal_type, setup.range.as_ref());
                    let scale = Scale::new(signal_type, value_type, range);
                    let signal = scale.signal(setup.parameters.substitute_value);
                    resting.extend(run.indices.clone().map(|_| signal));
                    run.indices.clone().map(|i| Source::Output(driven.clone(), i)).collect()
                }
            };
            let faults = simulate::faults(run)?;
            terminals.extend(sources.into_iter().map(|source| (source, faults.clone())));
            channels.extend(run.named(&setup));
            Ok(())
        };
        for (kind, count) in sides {
            for run in Run::all(self, kind, count)? {
                add(&run).map_err(|invalid| run.locate(invalid))?;
            }
        }
        driven.fill(resting.into_iter());
        let readback = self.readback.unwrap_or(false);
        let terminals = Some(Arc::new(Simulated(terminals)) as _);
        let group = ChannelGroup { profile, value_type, channels, inputs, readback, terminals };
        fitting(group.offer(String::new()))
    }

    fn check_references(wiring: &Wiring) -> Result<()> {
        wiring.check()
    }
}

impl RemoteIoSettings {
    /// How many inputs and outputs there are.
    fn counts(&self, module_type: &str) -> Result<[u16; 2]> {
        if module_type.ends_with("-io") {
            let inputs = required("inputs", self.inputs, "8")?;
            let outputs = required("outputs", self.outputs, "8")?;
            only_for("channels", self.channels.is_some(), "a module of one direction")?;
            return Ok([inputs, outputs]);
        }
        let channels = required("channels", self.channels, "8")?;
        for (key, count) in [("inputs", self.inputs), ("outputs", self.outputs)] {
            only_for(key, count.is_some(), "the types `digital-io` and `analog-io`")?;
        }
        Ok(if module_type.ends_with("-input") { [channels, 0] } else { [0, channels] })
    }

    fn to_profile(&self) -> Result<Profile> {
        let profile = match self.profile.unwrap_or(IoProfile::Fa) {
            IoProfile::Fa => Profile::Fa,
            IoProfile::Pa => Profile::Pa(self.status.unwrap_or(StatusMode::Detailed)),
            IoProfile::Plain => Profile::Plain,
        };
        only_for("status", self.status.is_some() && !profile.is_pa(), "`profile = \"pa\"`")?;
        Ok(profile)
    }

    fn value_type(&self, is_analog: bool, profile: Profile) -> Result<ValueType> {
        only_for("data_type", self.data_type.is_some() && !is_analog, "analog channels")?;
        let usual = if profile.is_pa() { AnalogType::Float32 } else { AnalogType::Int16 };
        Ok(match self.data_type.unwrap_or(usual) {
            _ if !is_analog => ValueType::Boolean,
            AnalogType::Int16 => ValueType::Int16,
            AnalogType::Int32 => ValueType::Int32,
            AnalogType::UInt16 => ValueType::UInt16,
            AnalogType::UInt32 => ValueType::UInt32,
            AnalogType::Float32 => ValueType::Float32,
        })
    }
}

/// Refuses a module that no frame can carry.
fn fitting(offer: PluggableModule) -> Result<PluggableModule> {
    let submodules = offer.module.subslots.iter().flat_map(|subslot| &subslot.submodules);
    match submodules.map(|it| it.input.length().max(it.output.length())).max() {
        Some(bytes) if bytes > MAX_BYTES => Err(Invalid::table(
            format!("these channels take {bytes} bytes, and a frame has room for {MAX_BYTES}"),
            "use fewer, or a smaller `data_type`",
        )),
        _ => Ok(offer),
    }
}
