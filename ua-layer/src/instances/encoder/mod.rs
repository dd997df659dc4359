//! An encoder's EncoderChannelType object (OPC 30143, 7), with a file for each sub-aspect.
//!
//! One that a tap observes has no encoder object behind it. It has its signals, the actual
//! values that follow from them, and the diagnosis events that are raised for its module.

mod config;
mod events;
mod logbook;
mod measurement;
mod sensor;
mod signals;

use std::sync::Arc;

use opcua::types::{StatusCode, Variant};
use pnrt_profiles::Summary;
use pnrt_profiles::encoder::{
    self, Command, Encoder, EncoderValues, PROFILE_VERSION, Parameters, Rejection, TelegramProfile,
};

use super::builder::{Builder, Result};
use super::module::ModuleHandle;
use super::telegram::Telegram;
use super::view::View;
use super::{lock, tag};
use crate::methods::{Lock, Outcome, Refusal};

/// What the parts of one encoder are built from.
struct Channel<'a> {
    path: String,
    encoder: &'a Arc<Encoder>,
    standard: &'static encoder::Telegram,
    module: &'a ModuleHandle,
    lock: Arc<Lock>,
}

/// Returns the path of the object.
pub(super) fn add(
    builder: &mut Builder,
    submodule: &str,
    telegram: &Telegram,
    TelegramProfile { encoder, telegram: standard, origin }: &TelegramProfile,
    module: &ModuleHandle,
) -> Result<String> {
    let path = builder.object(Some(submodule), "Encoder", Some("EncoderChannelType"))?;
    let lock = lock::add(builder, &path, &module.retained)?;
    tag::add(builder, &path, &telegram.layout.label, &lock, &module.retained.tags)?;
    let channel = Channel { path, encoder, standard, module, lock };
    if !builder.capabilities.has_handlers {
        measurement::add_observed(builder, &channel, origin)?;
    } else {
        builder.fixed(&channel.path, "EncoderProfileVersion", PROFILE_VERSION)?;
        measurement::add(builder, &channel)?;
        signals::describe(builder, &channel)?;
        config::add(builder, &channel)?;
        sensor::add(builder, &channel)?;
        logbook::add(builder, &channel)?;
    }
    signals::add(builder, &channel.path, telegram, standard)?;
    events::add(builder, &channel)?;
    Ok(channel.path)
}

impl Channel<'_> {
    /// Adds a method without outputs, whose command the holder of `lock` can give.
    fn command(
        &self,
        builder: &mut Builder,
        (object, name): (&str, &str),
        lock: &Arc<Lock>,
        command: impl Fn(&[Variant]) -> Result<Command, Rejection> + Send + Sync + 'static,
    ) -> Result<()> {
        let module = self.module.clone();
        builder.method(object, name, Some(lock), move |_, arguments| {
            let (module, command) = (module.clone(), command(&arguments));
            async move {
                answer(match command {
                    Ok(command) => call(module, command).await?,
                    Err(rejection) => Err(rejection),
                })
            }
        })
    }
}

async fn call(module: ModuleHandle, command: Command) -> Result<Result<(), Rejection>, StatusCode> {
    module.call(|reply| pnrt_profiles::Command::Encoder(command, reply)).await
}

/// The answer of a method without outputs. One that can be invalid has one argument.
fn answer(result: Result<(), Rejection>) -> Outcome {
    result.map(|()| Vec::new()).map_err(|rejection| match rejection {
        Rejection::Invalid => Refusal::Arguments(vec![StatusCode::BadOutOfRange]),
        Rejection::Protected => StatusCode::BadNotWritable.into(),
        Rejection::Controlled | Rejection::NoPosition => StatusCode::BadInvalidState.into(),
        Rejection::NotStored => StatusCode::BadUnexpectedError.into(),
    })
}

/// The parameters in effect.
fn parameters(view: &View) -> Result<Parameters, StatusCode> {
    view.summary(Summary::encoder).map(|summary| summary.parameters)
}

fn values<'a>(view: &'a View) -> Result<&'a EncoderValues, StatusCode> {
    view.value(0)
}
