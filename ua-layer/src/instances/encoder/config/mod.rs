//! AxisConfig, ControlConfig and SensorConfig, each with its method (OPC 30143, 7.6 to 7.8).

mod settings;

use std::sync::Arc;

use opcua::types::{ExtensionObject, KeyValuePair, StatusCode, Variant, VariantScalarTypeId};
use pnrt_profiles::ModuleContext;
use pnrt_profiles::encoder::{Encoder, EncoderObject, Parameters, Rejection, function};
use settings::{Access, Setting};

use super::{Channel, measurement, parameters};
use crate::instances::builder::Builder;
use crate::instances::units::SECOND;
use crate::methods::{Outcome, Refusal};

/// EncoderConfigParameterResultEnumeration.
#[derive(Clone, Copy)]
enum Failure {
    Invalid,
    NotSupported,
    ReadOnly,
}

/// One of the three objects.
struct Config {
    encoder: Arc<Encoder>,
    settings: Vec<Setting>,
    /// That of the members' BrowseNames.
    namespace: u16,
}

/// A key of a call that names a setting.
struct Wish<'a> {
    pair: &'a KeyValuePair,
    /// The setting's index.
    place: usize,
    number: f64,
}

pub(super) fn add(builder: &mut Builder, channel: &Channel) -> Result<(), String> {
    let namespace = builder.model.id("EncoderChannelType")?.namespace;
    for (name, settings) in settings::of(channel.encoder, channel.standard) {
        let object = builder.member(&channel.path, name)?;
        for &Setting { name, kind, read, .. } in &settings {
            let encoder = channel.encoder.clone();
            builder.cyclic(&object, name, move |view| {
                Ok(kind.variant(read(&parameters(view)?, &encoder)))
            })?;
        }
        let config = Config { encoder: channel.encoder.clone(), settings, namespace };
        let method = (&*object, &*format!("Set{name}"));
        channel.command(builder, method, &channel.lock, move |it, site, arguments| {
            config.set(it, site, arguments)
        })?;
    }
    for (name, unit) in [
        ("VelocityReference", measurement::units(channel.encoder.axis)[1]),
        ("VelocityDampingTimeConstant", SECOND),
        ("AccelerationDampingTimeConstant", SECOND),
    ] {
        let path = format!("AxisConfig/{name}/EngineeringUnits");
        builder.fixed(&channel.path, &path, unit.information())?;
    }
    Ok(())
}

impl Config {
    /// Changes all that the arguments ask for, or nothing.
    fn set(
        &self,
        object: &mut EncoderObject,
        site: &mut dyn ModuleContext,
        arguments: &[Variant],
    ) -> Outcome {
        let (mut wishes, mut failures) = (Vec::new(), Vec::new());
        for pair in pairs(arguments)? {
            match self.wish(pair)? {
                Some(wish) => wishes.push(wish),
                None => failures.push((pair, Failure::NotSupported)),
            }
        }
        wishes.sort_by_key(|wish| wish.place);

        let (mut wanted, mut jumps) = (object.parameters(), Vec::new());
        let is_writable = wanted.is_writable(true);
        for wish in &wishes {
            let before = wanted;
            match self.grant(before, wish) {
                Ok(after) if is_writable || after == before => wanted = after,
                Ok(_) => failures.push((wish.pair, Failure::ReadOnly)),
                Err(failure) => failures.push((wish.pair, failure)),
            }
            if before.jumps_to(&wanted, self.encoder.axis) {
                jumps.push((wish.pair, Failure::ReadOnly));
            }
        }
        if !failures.is_empty() {
            return Err(Refusal::Uncertain(results(&failures)));
        } else if !wishes.iter().all(|wish| self.holds(&wanted, wish)) {
            return Err(StatusCode::BadConfigurationError.into());
        }

        let change = |it: &mut Parameters| {
            *it = wishes.iter().fold(*it, |it, wish| self.grant(it, wish).unwrap_or(it));
            wishes.iter().all(|wish| self.holds(it, wish))
        };
        match object.configure(site, change) {
            Ok(()) => Ok(results(&[])),
            Err(Rejection::Controlled) => Err(Refusal::Uncertain(results(&jumps))),
            Err(Rejection::Invalid) => Err(StatusCode::BadConfigurationError.into()),
            Err(_) => Err(StatusCode::BadUnexpectedError.into()),
        }
    }

    /// `None` for an unknown key. Many clients write a name without its namespace.
    fn wish<'a>(&self, pair: &'a KeyValuePair) -> Result<Option<Wish<'a>>, Refusal> {
        let is_ours = [0, self.namespace].contains(&pair.key.namespace_index);
        let found =
            self.settings.iter().position(|it| is_ours && it.name == pair.key.name.as_ref());
        let Some(place) = found else { return Ok(None) };
        let number = self.settings[place].kind.number(&pair.value);
        let number = number.ok_or(Refusal::Arguments(vec![StatusCode::BadTypeMismatch]))?;
        Ok(Some(Wish { pair, place, number }))
    }

    fn holds(&self, it: &Parameters, wish: &Wish) -> bool {
        (self.settings[wish.place].read)(it, &self.encoder) == wish.number
    }

    /// `it` with one setting changed. To ask for the value that it has is never wrong.
    fn grant(&self, mut it: Parameters, wish: &Wish) -> Result<Parameters, Failure> {
        let write = match self.settings[wish.place].access {
            _ if self.holds(&it, wish) => return Ok(it),
            Access::Free(write) => write,
            Access::Class4(write) if it.has(function::CLASS_4) => write,
            Access::Class4(_) | Access::Fixed => return Err(Failure::ReadOnly),
        };
        write(&mut it, self.encoder.axis, wish.number).ok_or(Failure::Invalid)?;
        Ok(it)
    }
}

/// The one argument, which must not be empty.
fn pairs(arguments: &[Variant]) -> Result<Vec<&KeyValuePair>, Refusal> {
    let items = arguments.first().and_then(Variant::as_array).filter(|items| !items.is_empty());
    let items = items.ok_or(Refusal::Arguments(vec![StatusCode::BadOutOfRange]))?;
    let pairs = items.iter().map(|item| match item {
        Variant::ExtensionObject(object) => object.inner_as(),
        _ => None,
    });
    pairs.collect::<Option<_>>().ok_or(Refusal::Arguments(vec![StatusCode::BadTypeMismatch]))
}

/// The one output argument.
fn results(failures: &[(&KeyValuePair, Failure)]) -> Vec<Variant> {
    let items = failures.iter().map(|&(pair, failure)| {
        let (key, value) = (pair.key.clone(), Variant::Int32(failure as i32));
        Variant::from(ExtensionObject::from_message(KeyValuePair { key, value }))
    });
    vec![(VariantScalarTypeId::ExtensionObject, Vec::from_iter(items)).into()]
}
