//! An encoder's EncoderChannelType object (OPC 30143, 7), with a file for each sub-aspect.
//!
//! One that a tap observes has no encoder object behind it. It has its signals, what `observed`
//! makes of them, and the diagnosis events that are announced for its seat.

mod config;
mod events;
mod logbook;
mod measurement;
mod observed;
mod sensor;
mod signals;

use std::sync::Arc;

use opcua::types::{StatusCode, Variant};
use pnrt_profiles::ModuleContext;
use pnrt_profiles::encoder::{
    self, Encoder, EncoderObject, EncoderValues, PROFILE_VERSION, Parameters, Rejection, Summary,
};

use super::builder::Builder;
use super::remote::Remote;
use super::telegram::Telegram;
use super::view::View;
use super::{lock, tag};
use crate::methods::{Lock, Outcome, Refusal};

/// What the parts of one encoder are built from.
struct Channel<'a> {
    path: String,
    encoder: &'a Arc<Encoder>,
    standard: &'static encoder::Telegram,
    remote: &'a Remote,
    lock: Arc<Lock>,
}

/// Returns the path of the object.
pub(super) fn add(
    builder: &mut Builder,
    submodule: &str,
    telegram: &Telegram,
    encoder: &Arc<Encoder>,
    standard: &'static encoder::Telegram,
    remote: &Remote,
) -> Result<String, String> {
    let path = builder.object(Some(submodule), "Encoder", Some("EncoderChannelType"))?;
    let lock = lock::add(builder, &path, &remote.retained)?;
    tag::add(builder, &path, &telegram.place.label, &lock, &remote.retained.tags)?;
    let channel = Channel { path, encoder, standard, remote, lock };
    if builder.is_observed {
        observed::add(builder, &channel, telegram.place)?;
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
    /// Adds a method that the holder of `lock` has the encoder object carry out.
    fn command(
        &self,
        builder: &mut Builder,
        (object, name): (&str, &str),
        lock: &Arc<Lock>,
        run: impl Fn(&mut EncoderObject, &mut dyn ModuleContext, &[Variant]) -> Outcome
        + Send
        + Sync
        + 'static,
    ) -> Result<(), String> {
        let (remote, run) = (self.remote.clone(), Arc::new(run));
        builder.method(object, name, Some(lock), move |_, arguments| {
            let run = run.clone();
            let call = remote.clone().call(move |it, site| run(it, site, &arguments));
            async { call.await.map_err(|_| StatusCode::BadUnexpectedError)? }
        })
    }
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
    view.summary::<Summary>().map(|summary| summary.parameters)
}

/// The decoded values, for what is no process data and so needs no controller.
fn values(view: &View) -> Result<EncoderValues, StatusCode> {
    let values = view.snapshot.values(view.place).first().copied();
    values
        .filter(|_| view.snapshot.worked(view.place) > 0)
        .ok_or(StatusCode::BadWaitingForInitialData)
}
