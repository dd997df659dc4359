//! Requests to the kernel by netlink, and its news about links.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_packet_core::{
    NLM_F_ACK, NLM_F_REQUEST, NetlinkDeserializable, NetlinkHeader, NetlinkMessage, NetlinkPayload,
    NetlinkSerializable,
};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

/// A socket in the network namespace of the thread that opened it.
#[derive(Debug)]
pub(crate) struct Netlink(Socket);

impl Netlink {
    /// To the routing service.
    pub(crate) fn open() -> io::Result<Self> {
        Self::of(NETLINK_ROUTE)
    }

    pub(super) fn of(protocol: isize) -> io::Result<Self> {
        let mut socket = Socket::new(protocol)?;
        socket.bind_auto()?;
        socket.connect(&SocketAddr::new(0, 0))?;
        Ok(Self(socket))
    }

    /// Sends a request and collects the answers.
    pub(crate) fn request(
        &self,
        message: RouteNetlinkMessage,
        flags: u16,
    ) -> io::Result<Vec<RouteNetlinkMessage>> {
        self.exchange([(message, NLM_F_ACK | flags)])
    }

    /// Sends messages with their flags in one datagram, of which one has to ask for an acknowledgement.
    pub(super) fn exchange<T: NetlinkSerializable + NetlinkDeserializable>(
        &self,
        messages: impl IntoIterator<Item = (T, u16)>,
    ) -> io::Result<Vec<T>> {
        let mut bytes = Vec::new();
        for (message, flags) in messages {
            let payload = NetlinkPayload::InnerMessage(message);
            let mut message = NetlinkMessage::new(NetlinkHeader::default(), payload);
            message.header.flags = NLM_F_REQUEST | flags;
            message.finalize();
            let start = bytes.len();
            bytes.resize(start + message.buffer_len(), 0);
            message.serialize(&mut bytes[start..]);
        }
        self.0.send(&bytes, 0)?;
        let mut answers = Vec::new();
        loop {
            let (datagram, _) = self.0.recv_from_full()?;
            let mut rest = datagram.as_slice();
            while let Some(length) =
                rest.first_chunk().map(|length| u32::from_ne_bytes(*length) as usize)
            {
                // An answer that the crate cannot read is passed over, so that the end is still found.
                match NetlinkMessage::deserialize(rest).map(|message| message.payload) {
                    Ok(NetlinkPayload::InnerMessage(answer)) => answers.push(answer),
                    Ok(NetlinkPayload::Error(error)) if error.code.is_some() => {
                        return Err(error.to_io());
                    }
                    Ok(NetlinkPayload::Error(_) | NetlinkPayload::Done(_)) => return Ok(answers),
                    _ => {}
                }
                rest = rest.get(length.max(1).next_multiple_of(4)..).unwrap_or(&[]);
            }
        }
    }
}

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Becomes readable when any link or IPv4 address changes.
#[derive(Debug)]
pub(crate) struct LinkMonitor(Socket);

impl LinkMonitor {
    pub(crate) fn open() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind(&SocketAddr::new(
            0,
            (nix::libc::RTMGRP_LINK | nix::libc::RTMGRP_IPV4_IFADDR) as u32,
        ))?;
        socket.set_non_blocking(true)?;
        Ok(Self(socket))
    }

    /// Drops the news: asking for the state anew is simpler, and survives an overrun.
    pub(crate) fn drain(&self) {
        while self.0.recv_from_full().is_ok() {}
    }
}

impl AsFd for LinkMonitor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
