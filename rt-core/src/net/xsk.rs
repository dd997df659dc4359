//! An AF_XDP socket on one queue, with its memory and rings.

#![allow(unsafe_code)]

use std::io;

use nix::sys::socket::{MsgFlags, send};
use xdp::slab::{HeapSlab, Slab};
use xdp::socket::{SocketError, XdpSocket, XdpSocketBuilder};
use xdp::umem::{FrameSize, UmemCfgBuilder};
use xdp::{Packet, RingConfigBuilder, Umem, WakableRings};

use super::{Interface, Receiver};

/// Frames that can wait for the cyclic thread: half a second's at a cycle of 1 ms.
const RECEIVE: u32 = 512;
const SEND: u32 = 64;
/// In copy mode the kernel sends no more than this for one kick.
const KICK: usize = 32;

/// The receive ring gives packets through a slab. One at a time is quick enough.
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
    mac: [u8; 6],
    zero_copy: bool,
    /// Frames that wait outside the send ring, from which a card could take them before their time.
    staged: HeapSlab,
    /// Frames in the send ring or with the card.
    in_flight: usize,
    /// Frames that have been read, and that the fill ring has had no room for yet.
    owed: usize,
}

// SAFETY: all else is `Send`, and the staged packets point into `umem`, which moves with them.
unsafe impl Send for Xsk {}

impl Xsk {
    /// Binds to a queue in the given mode, never in another.
    pub(super) fn bind(interface: &Interface, queue: u32, zero_copy: bool) -> io::Result<Self> {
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
        let socket =
            builder.bind(xdp::nic::NicIndex(interface.index()), queue, flags).map_err(convert)?;
        let staged = HeapSlab::with_capacity(SEND as usize);
        Ok(Self {
            rings,
            socket,
            umem,
            mac: interface.mac().0,
            zero_copy,
            staged,
            in_flight: 0,
            owed: 0,
        })
    }

    pub(super) fn raw_fd(&self) -> std::os::fd::RawFd {
        self.socket.raw_fd()
    }

    /// Hands over what has arrived, at most a ring's worth.
    pub(super) fn receive(&mut self, each: &mut Receiver<'_>) {
        let Some(ring) = &mut self.rings.rx_ring else { return };
        let (mut slot, mut count) = (Slot(None), 0);
        while count < RECEIVE as usize {
            // SAFETY: the packet points into `self.umem`, and is given back at once.
            unsafe { ring.recv(&self.umem, &mut slot) };
            let Some(mut packet) = slot.0.take() else { break };
            let stamp = pnrt_xdp_prog::restore(&mut packet, self.mac);
            let age = |stamp| pnrt_xdp_prog::age(stamp, crate::clock::monotonic());
            each(&packet, stamp.map(|stamp| super::Arrival { stamp, age: age(stamp) }));
            self.umem.free_packet(packet);
            count += 1;
        }
        self.owed += count;
        let free = self.umem.allocatable();
        // SAFETY: as in `bind`. Only a driver in zero-copy mode sleeps on an empty fill ring.
        _ = unsafe { self.rings.fill_ring.enqueue(&mut self.umem, self.owed, self.zero_copy) };
        // Counted here, since a failed wake-up hides how many it has taken.
        self.owed -= free - self.umem.allocatable();
    }

    /// Takes back the frames that the card has sent.
    pub(super) fn reclaim(&mut self) {
        self.in_flight -= self.rings.completion_ring.dequeue(&mut self.umem, self.in_flight);
    }

    /// Copies a frame into the socket's memory, unless too many are still with the card.
    pub(super) fn stage(&mut self, frame: &[u8]) {
        if self.in_flight + self.staged.len() >= SEND as usize {
            return;
        }
        // SAFETY: the packet stays in `self` until it goes to this socket's ring, or back.
        let Some(mut packet) = (unsafe { self.umem.alloc() }) else { return };
        let left = match packet.append(frame) {
            Ok(()) => self.staged.push_front(packet),
            Err(_) => Some(packet),
        };
        left.into_iter().for_each(|packet| self.umem.free_packet(packet));
    }

    /// Kicks while the ring is empty. With zero-copy that would raise an interrupt for nothing.
    pub(super) fn rehearse(&self) {
        if !self.zero_copy {
            self.kick();
        }
    }

    /// Sends what is staged, and gives the number of frames.
    pub(super) fn flush(&mut self) -> usize {
        let Some(ring) = &mut self.rings.tx_ring else { return 0 };
        // SAFETY: the packets belong to `self.umem`, which outlives the ring.
        let count = unsafe { ring.send(&mut self.staged, false) }.unwrap_or(0);
        self.in_flight += count;
        if (0..count.div_ceil(KICK).max(1)).any(|_| self.kick()) { count } else { 0 }
    }

    /// Has the kernel send what is in the ring, and says whether that was all.
    fn kick(&self) -> bool {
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
