//! An AF_XDP socket on one queue, with its memory and rings.

#![allow(unsafe_code)]

use std::io;

use nix::sys::socket::{MsgFlags, send};
use xdp::slab::Slab;
use xdp::socket::{SocketError, XdpSocket, XdpSocketBuilder};
use xdp::umem::{FrameSize, UmemCfgBuilder};
use xdp::{Packet, RingConfigBuilder, Umem, WakableRings};

/// Frames that can wait for the cyclic thread: half a second's at a cycle of 1 ms.
const RECEIVE: u32 = 512;
const SEND: u32 = 64;

/// The rings take and give packets through a slab. One at a time is quick enough.
struct Slot(Option<Packet>);

impl Slab for Slot {
    fn available(&self) -> usize {
        1 - self.len()
    }

    fn len(&self) -> usize {
        self.0.iter().len()
    }

    fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    fn push_front(&mut self, packet: Packet) -> Option<Packet> {
        self.0.replace(packet)
    }

    fn pop_back(&mut self) -> Option<Packet> {
        self.0.take()
    }
}

pub(super) struct Xsk {
    // Dropped in this order: the kernel lets go of the memory before it is unmapped.
    rings: WakableRings,
    socket: XdpSocket,
    umem: Umem,
    zero_copy: bool,
    /// Frames in the send ring or with the card.
    in_flight: usize,
}

impl Xsk {
    /// Binds to a queue in the given mode, never in another.
    pub(super) fn bind(interface: u32, queue: u32, zero_copy: bool) -> io::Result<Self> {
        // Some drivers round a buffer down to whole kilobytes, which makes 2 KiB too short for a frame.
        let memory = UmemCfgBuilder {
            frame_size: FrameSize::FourK,
            frame_count: RECEIVE + SEND,
            ..Default::default()
        };
        let rings = RingConfigBuilder {
            rx_count: RECEIVE,
            fill_count: RECEIVE,
            tx_count: SEND,
            completion_count: SEND,
        };
        // Registering the memory pins it, so it is faulted in here.
        let mut umem = Umem::map(memory.build().map_err(io::Error::other)?)?;
        let mut builder = XdpSocketBuilder::new().map_err(convert)?;
        let (mut rings, mut flags) = builder
            .build_wakable_rings(&umem, rings.build().map_err(io::Error::other)?)
            .map_err(convert)?;
        // SAFETY: the frames belong to `umem`, which outlives the rings in `Self`.
        unsafe { rings.fill_ring.enqueue(&mut umem, RECEIVE as usize, false) }?;
        if zero_copy {
            flags.force_zerocopy()
        } else {
            flags.force_copy()
        }
        let socket = builder.bind(xdp::nic::NicIndex(interface), queue, flags).map_err(convert)?;
        Ok(Self { rings, socket, umem, zero_copy, in_flight: 0 })
    }

    pub(super) fn raw_fd(&self) -> std::os::fd::RawFd {
        self.socket.raw_fd()
    }

    /// Hands over what has arrived, at most a ring's worth.
    pub(super) fn receive(&mut self, each: &mut dyn FnMut(&[u8])) {
        let Some(ring) = &mut self.rings.rx_ring else { return };
        let (mut slot, mut count) = (Slot(None), 0);
        while count < RECEIVE as usize {
            // SAFETY: the packet points into `self.umem`, and is given back at once.
            unsafe { ring.recv(&self.umem, &mut slot) };
            let Some(packet) = slot.0.take() else { break };
            each(&packet);
            self.umem.free_packet(packet);
            count += 1;
        }
        // SAFETY: as in `bind`. Only a driver in zero-copy mode sleeps on an empty fill ring.
        _ = unsafe { self.rings.fill_ring.enqueue(&mut self.umem, count, self.zero_copy) };
    }

    /// Takes back the frames that the card has sent.
    pub(super) fn reclaim(&mut self) {
        self.in_flight -= self.rings.completion_ring.dequeue(&mut self.umem, self.in_flight);
    }

    /// Puts a frame in the send ring, unless too many are still with the card.
    pub(super) fn queue(&mut self, frame: &[u8]) -> bool {
        let Some(ring) = self.rings.tx_ring.as_mut().filter(|_| self.in_flight < SEND as usize)
        else {
            return false;
        };
        // SAFETY: the packet goes to this socket's ring or back to `self.umem` before this returns.
        let Some(mut packet) = (unsafe { self.umem.alloc() }) else { return false };
        let is_whole = packet.append(frame).is_ok();
        let mut slot = Slot(Some(packet));
        // SAFETY: the packet belongs to `self.umem`, which outlives the ring.
        let queued =
            is_whole && unsafe { ring.send(&mut slot, false) }.is_ok_and(|count| count == 1);
        if let Some(packet) = slot.0 {
            self.umem.free_packet(packet);
        }
        self.in_flight += usize::from(queued);
        queued
    }

    /// Has the kernel send what is in the ring.
    pub(super) fn kick(&self) -> bool {
        send(self.socket.raw_fd(), &[], MsgFlags::MSG_DONTWAIT).is_ok()
    }
}

fn convert(error: SocketError) -> io::Error {
    match error {
        SocketError::SocketCreation(inner)
        | SocketError::SetSockOpt { inner, .. }
        | SocketError::GetSockOpt { inner, .. }
        | SocketError::RingMap { inner, .. }
        | SocketError::Bind(inner) => inner,
    }
}
