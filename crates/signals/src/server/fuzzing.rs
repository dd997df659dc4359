//! Both ends of the shared memory without a thread between them, for the fuzzer.

use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::sync::atomic::AtomicU64;

use super::Client;
use crate::memory::{self, Map};
use crate::segment::Segment;
use crate::socket::OK;
use crate::{Hub, Signals};

/// The content of a device's segment.
pub fn segment(hub: &Hub) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; hub.segment.file.metadata()?.len() as usize];
    hub.segment.file.read_exact_at(&mut bytes, 0).map(|()| bytes)
}

/// What a client makes of a segment with this content.
pub fn open(bytes: &[u8]) -> io::Result<Signals> {
    let file = memory::create("pnrt-segment", bytes.len().div_ceil(8))?;
    file.write_all_at(bytes, 0)?;
    Ok(Signals::local(Segment::open(file, false)?.into(), None))
}

/// A client that may say anything, and write anywhere in its mailbox.
pub struct Peer<'a> {
    client: Client<'a>,
    socket: UnixStream,
    mailbox: Map,
}

impl<'a> Peer<'a> {
    /// Connects to `hub`.
    pub fn new(hub: &'a Hub) -> io::Result<Self> {
        let (mut socket, other) = UnixStream::pair()?;
        let client = Client::accept(other, hub)?;
        socket.read_exact(&mut [0])?;
        let mailbox =
            Map::new(&client.mailbox, client.mailbox.metadata()?.len() as usize / 8, true)?;
        Ok(Self { client, socket, mailbox })
    }

    /// Sends a message that is not empty, and tells whether the device has agreed.
    pub fn say(&mut self, message: &[u8]) -> io::Result<bool> {
        self.socket.write_all(message)?;
        self.client.answer(&mut message.to_vec())?;
        let mut answer = [0; 1024];
        self.socket.read(&mut answer).map(|length| answer[..length] == [OK])
    }

    /// Its mailbox.
    pub fn mailbox(&self) -> &[AtomicU64] {
        self.mailbox.as_ref()
    }
}
