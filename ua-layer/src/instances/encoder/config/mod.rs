//! AxisConfig, ControlConfig and SensorConfig, each with its method (OPC 30143, 7.6 to 7.8).

mod settings;

use std::sync::Arc;

use opcua::types::{
    ExtensionObject, KeyValuePair, QualifiedName, StatusCode, Variant, VariantScalarTypeId,
};
use pnrt_profiles::Summary;
use pnrt_profiles::encoder::{Command, Encoder, Parameters, Rejection, function};
use settings::{Access, Setting};

use super::{Channel, call, measurement, parameters};
use crate::instances::builder::{Builder, Result};
use crate::instances::module::ModuleHandle;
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
struct Request {
    key: QualifiedName,
    /// The setting's index.
    index: usize,
    number: f64,
}

pub(super) fn add(builder: &mut Builder, channel: &Channel) -> Result<()> {
    let namespace = builder.model.id("EncoderChannelType")?.namespace;
    for (name, settings) in settings::of(channel.encoder, channel.standard) {
        let object = builder.member(&channel.path, name)?;
        for &Setting { name, kind, read, .. } in &settings {
            let encoder = channel.encoder.clone();
            builder.cyclic(&object, name, move |view| {
                Ok(kind.variant(read(&parameters(view)?, &encoder)))
            })?;
        }
        let config = Arc::new(Config { encoder: channel.encoder.clone(), settings, namespace });
        let module = channel.module.clone();
        builder.method(
            &object,
            &format!("Set{name}"),
            Some(&channel.lock),
            move |_, arguments| config.clone().set(module.clone(), arguments),
        )?;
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
    async fn set(self: Arc<Self>, module: ModuleHandle, arguments: Vec<Variant>) -> Outcome {
        let (mut requests, mut failures) = (Vec::new(), Vec::new());
        for pair in pairs(&arguments)? {
            match self.request(pair)? {
                Some(request) => requests.push(request),
                None => failures.push((pair.key.clone(), Failure::NotSupported)),
            }
        }
        requests.sort_by_key(|request| request.index);

        let summary =
            module.summary().and_then(Summary::encoder).ok_or(StatusCode::BadUnexpectedError)?;
        let (mut wanted, mut jumps) = (summary.parameters, Vec::new());
        let is_writable = wanted.is_writable(true);
        for request in &requests {
            let before = wanted;
            match self.grant(before, request) {
                Ok(after) if is_writable || after == before => wanted = after,
                Ok(_) => failures.push((request.key.clone(), Failure::ReadOnly)),
                Err(failure) => failures.push((request.key.clone(), failure)),
            }
            if before.jumps_to(&wanted, self.encoder.axis) {
                jumps.push((request.key.clone(), Failure::ReadOnly));
            }
        }
        if !failures.is_empty() {
            return Err(Refusal::Uncertain(results(&failures)));
        } else if !requests.iter().all(|request| self.holds(&wanted, request)) {
            return Err(StatusCode::BadConfigurationError.into());
        }

        // The encoder checks them again, since its controller may have been quicker.
        let change = move |it: &mut Parameters| {
            *it = requests.iter().fold(*it, |it, request| self.grant(it, request).unwrap_or(it));
            requests.iter().all(|request| self.holds(it, request))
        };
        match call(module, Command::Configure(Box::new(change))).await? {
            Ok(()) => Ok(results(&[])),
            Err(Rejection::Controlled) => Err(Refusal::Uncertain(results(&jumps))),
            Err(Rejection::Invalid) => Err(StatusCode::BadConfigurationError.into()),
            Err(_) => Err(StatusCode::BadUnexpectedError.into()),
        }
    }

    /// `None` for an unknown key. Many clients write a name without its namespace.
    fn request(&self, pair: &KeyValuePair) -> Result<Option<Request>, Refusal> {
        let is_ours = [0, self.namespace].contains(&pair.key.namespace_index);
        let found =
            self.settings.iter().position(|it| is_ours && it.name == pair.key.name.as_ref());
        let Some(index) = found else { return Ok(None) };
        let number = self.settings[index].kind.number(&pair.value);
        let number = number.ok_or(Refusal::Arguments(vec![StatusCode::BadTypeMismatch]))?;
        Ok(Some(Request { key: pair.key.clone(), index, number }))
    }

    fn holds(&self, it: &Parameters, request: &Request) -> bool {
        (self.settings[request.index].read)(it, &self.encoder) == request.number
    }

    /// `it` with one setting changed. To ask for the value that it has is never wrong.
    fn grant(&self, mut it: Parameters, request: &Request) -> Result<Parameters, Failure> {
        let write = match self.settings[request.index].access {
            _ if self.holds(&it, request) => return Ok(it),
            Access::Free(write) => write,
            Access::Class4(write) if it.has(function::CLASS_4) => write,
            Access::Class4(_) | Access::Fixed => return Err(Failure::ReadOnly),
        };
        write(&mut it, self.encoder.axis, request.number).ok_or(Failure::Invalid)?;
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
fn results(failures: &[(QualifiedName, Failure)]) -> Vec<Variant> {
    let items = failures.iter().map(|(key, failure)| {
        let (key, value) = (key.clone(), Variant::Int32(*failure as i32));
        Variant::from(ExtensionObject::from_message(KeyValuePair { key, value }))
    });
    vec![(VariantScalarTypeId::ExtensionObject, Vec::from_iter(items)).into()]
}
