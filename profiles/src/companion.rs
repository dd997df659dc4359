//! What the OPC UA companion specifications need of a profile beyond its signal table. Only a
//! profile that has such a model in `ua-layer` is listed here.

use std::sync::Arc;
use std::sync::mpsc::Sender;

use crate::{encoder, rio};

/// A submodule's profile, by its companion specification.
#[derive(Clone, Copy, Debug)]
pub enum Companion<'a> {
    /// OPC 30143.
    Encoder(&'a encoder::TelegramProfile),
    /// OPC 30142.
    RemoteIo(&'a rio::GroupProfile),
}

/// Something for a module to do, with the sender of its reply.
#[allow(missing_docs)]
pub enum Command {
    Encoder(encoder::Command, Sender<Result<(), encoder::Rejection>>),
    RemoteIo(rio::Command, Sender<Result<(), rio::Invalid>>),
}

/// Something that has happened to a module.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum ModuleEvent {
    Encoder(encoder::Event),
    RemoteIo(rio::ChannelEvent),
}

/// What changes seldom in a module, as other threads see it.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum Summary {
    Encoder(Arc<encoder::Summary>),
    RemoteIo(Arc<rio::Summary>),
}

impl Summary {
    /// That of an encoder.
    pub fn encoder(self) -> Option<Arc<encoder::Summary>> {
        if let Self::Encoder(summary) = self { Some(summary) } else { None }
    }

    /// That of a group of channels.
    pub fn remote_io(self) -> Option<Arc<rio::Summary>> {
        if let Self::RemoteIo(summary) = self { Some(summary) } else { None }
    }
}
