//! The application on the acyclic thread: its record handlers, and the source of its events.

use std::any::Any;
use std::collections::HashMap;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use pnrt_process_image::AcyclicApplication;
use pnrt_protocol::device::{self, Event, RecordAccess};
use pnrt_protocol::wire::status::Error as Code;
use pnrt_signals::Hub;

use super::event::{Subscribers, Translator};

/// Why a handler does not serve a record. The caller gets the standard's error code for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// The data are too short or too long.
    Length,
    /// A value in them cannot be used.
    InvalidParameter,
    /// It cannot be done in the present state.
    StateConflict,
    /// It is not allowed.
    AccessDenied,
    /// The application has failed.
    Failed,
}

/// Slot, subslot and index.
pub(super) type Record = (u16, u16, u16);
type Read = Box<dyn FnMut() -> Result<Vec<u8>, Refusal> + Send>;
type Write = Box<dyn FnMut(&[u8]) -> Result<(), Refusal> + Send>;

pub(super) enum Handler {
    Read(Read),
    Write(Write),
}

pub(crate) struct Handlers {
    hub: Arc<Hub>,
    /// Handlers come by a channel, so that one can be set from any thread, and even by another.
    arriving: Receiver<(Record, Handler)>,
    reads: HashMap<Record, Read>,
    writes: HashMap<Record, Write>,
    pub(super) subscribers: Subscribers,
    translator: Translator,
}

impl Handlers {
    pub(super) fn new(hub: Arc<Hub>, arriving: Receiver<(Record, Handler)>) -> Self {
        let (reads, writes, subscribers, translator) = Default::default();
        Self { hub, arriving, reads, writes, subscribers, translator }
    }

    fn take_arrivals(&mut self) {
        for (record, handler) in self.arriving.try_iter() {
            match handler {
                Handler::Read(read) => _ = self.reads.insert(record, read),
                Handler::Write(write) => _ = self.writes.insert(record, write),
            }
        }
    }
}

impl fmt::Debug for Handlers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handlers").finish_non_exhaustive()
    }
}

/// What a panic has said.
fn panic_message(payload: &(dyn Any + Send)) -> String {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message").into()
}

fn record(access: RecordAccess) -> Record {
    (access.address.slot, access.address.subslot, access.index)
}

/// Runs a handler. If it fails or panics, the code is `failed`.
fn handle<T>(
    access: RecordAccess,
    failed: Code,
    handler: impl FnOnce() -> Result<T, Refusal>,
) -> Result<T, Code> {
    let result = catch_unwind(AssertUnwindSafe(handler)).unwrap_or_else(|payload| {
        let (RecordAccess { index, address, .. }, message) = (access, panic_message(&*payload));
        tracing::error!("the handler of record {index} in {address} has panicked: {message}");
        Err(Refusal::Failed)
    });
    result.map_err(|refusal| match refusal {
        Refusal::Length => Code::WRITE_LENGTH,
        Refusal::InvalidParameter => Code::INVALID_PARAMETER,
        Refusal::StateConflict => Code::ACCESS_STATE_CONFLICT,
        Refusal::AccessDenied => Code::ACCESS_DENIED,
        Refusal::Failed => failed,
    })
}

impl AcyclicApplication for Handlers {
    fn notify(&mut self, event: &Event) {
        self.translator.translate(event).inspect(|event| self.subscribers.send(event));
    }

    fn poll(&mut self) {
        self.take_arrivals();
        self.hub.free_ended_feeds();
        for payload in self.hub.callback_faults.take_panics() {
            let message = panic_message(&*payload);
            tracing::error!(
                "a closure in the cycle has panicked: {message}; its inputs are bad until a restart"
            );
            self.subscribers.send(&super::Event::Panicked { message });
        }
    }

    fn read_record(&mut self, access: RecordAccess) -> Option<Result<Vec<u8>, Code>> {
        self.take_arrivals();
        Some(handle(access, Code::READ_FAILED, self.reads.get_mut(&record(access))?))
    }

    fn write_record(
        &mut self,
        access: RecordAccess,
        data: &[u8],
    ) -> Option<Result<(), device::Refusal>> {
        self.take_arrivals();
        // The device itself refuses whoever does not own the submodule.
        let handler = self.writes.get_mut(&record(access)).filter(|_| access.may_write)?;
        let result = handle(access, Code::WRITE_FAILED, || handler(data));
        Some(result.map_err(|code| device::Refusal::new(code, "the application does not take it")))
    }
}
