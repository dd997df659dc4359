//! An AF_XDP socket on one queue, with its memory and rings.

#![allow(unsafe_code)]

mod port;
mod ring;
mod sender;

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

pub(super) use port::XdpPort;
use sender::{COMPLETIONS, SEND, Sender};
use xdp::slab::Slab;
use xdp::socket::{SocketError, XdpSocket, XdpSocketBuilder};
use xdp::umem::{FrameSize, UmemCfgBuilder};
use xdp::{Packet, RingConfigBuilder, Umem, WakableRings};

use super::{Interface, Receiver};

/// Frames that can wait for the cyclic thread: half a second's at a cycle of 1 ms.
const RECEIVE: u32 = 512;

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

struct Xsk {
    // Dropped in this order: the kernel lets go of the memory before it is unmapped.
    sender: Sender,
    rings: WakableRings,
    socket: XdpSocket,
    umem: Umem,
    mac: [u8; 6],
    zero_copy: bool,
    /// Frames that have been read, and that the fill ring has had no room for yet.
    owed: usize,
}

// SAFETY: all else is `Send`, and the sender points into its rings and `umem`, which move with it.
unsafe impl Send for Xsk {}

impl Xsk {
    /// Binds to a queue in the given mode, never in another.
    fn bind(interface: &Interface, queue: u32, zero_copy: bool) -> io::Result<Self> {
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
            completion_count: COMPLETIONS,
        };
        // Registering the memory pins it, so it is faulted in here.
        let mut umem = Umem::map(memory.build().map_err(io::Error::other)?)?;
        let mut builder = XdpSocketBuilder::new().map_err(convert)?;
        let (mut rings, mut flags) = builder
            .build_wakable_rings(&umem, rings.build().map_err(io::Error::other)?)
            .map_err(convert)?;
        // SAFETY: the builder's descriptor becomes `socket`, which stays in `Self` with `umem`.
        let sender = unsafe {
            Sender::new(BorrowedFd::borrow_raw(builder.as_raw_fd()), &mut umem, zero_copy)
        }?;
        // SAFETY: the frames belong to `umem`, which outlives the rings in `Self`.
        unsafe { rings.fill_ring.enqueue(&mut umem, RECEIVE as usize, false) }?;
        if zero_copy {
            flags.force_zerocopy()
        } else {
            flags.force_copy()
        }
        let socket =
            builder.bind(xdp::nic::NicIndex(interface.index()), queue, flags).map_err(convert)?;
        Ok(Self { sender, rings, socket, umem, mac: interface.mac().0, zero_copy, owed: 0 })
    }

    fn raw_fd(&self) -> std::os::fd::RawFd {
        self.socket.raw_fd()
    }

    /// Hands over what has arrived, at most a ring's worth.
    fn receive(&mut self, each: &mut Receiver<'_>) {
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
