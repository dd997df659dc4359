//! The sending half of an AF_XDP socket.
//!
//! The kernel leaves a frame that it cannot send in the TX ring, and sends it with the next one,
//! however late that is. So such a frame is withdrawn: its descriptor is made invalid.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use nix::sys::socket::{MsgFlags, send};
use pnrt_protocol::wire::ethernet::MAX_FRAME;
use xdp::Umem;
use xdp::libc::xdp::xdp_desc;

use super::ring::{Descriptor, Ring};
use crate::net::Progress;

/// The size of the TX ring, and the most frames that can be under way.
pub(super) const SEND: u32 = 64;
/// Withdrawn frames may be completed too, and must leave room for the next.
pub(super) const COMPLETIONS: u32 = 2 * SEND;
/// An option that no kernel knows.
const WITHDRAWN: u32 = 1 << 31;
/// The bytes up to the FrameID, which are the same in all frames of a connection.
const HEADER: usize = 20;

/// The buffer for one place of the TX ring.
struct Buffer {
    bytes: NonNull<[u8; MAX_FRAME]>,
    /// What the kernel calls it.
    address: u64,
    length: u32,
    /// Whether its frame is in the ring or with the card.
    is_pending: bool,
}

impl Buffer {
    fn take(umem: &mut Umem) -> io::Result<Self> {
        // SAFETY: the caller of `Sender::new` keeps `umem` for as long as the buffer is used.
        let mut packet = unsafe { umem.alloc() }.ok_or(io::ErrorKind::OutOfMemory)?;
        packet.append(&[0; MAX_FRAME]).map_err(io::Error::other)?;
        let bytes = NonNull::from(&mut packet[..]).cast();
        Ok(Self { bytes, address: xdp_desc::from(packet).addr, length: 0, is_pending: false })
    }

    fn header(&self) -> &[u8] {
        // SAFETY: it has been filled, and the kernel and the card only read it.
        unsafe { &self.bytes.as_ref()[..HEADER] }
    }
}

pub(super) struct Sender {
    socket: RawFd,
    zero_copy: bool,
    tx: Ring<Descriptor>,
    completion: Ring<AtomicU64>,
    buffers: Box<[Buffer]>,
    /// Frames that wait outside the ring, from which a card could take them before their time.
    staged: u32,
    /// The buffer that is most likely to be completed next.
    oldest: u32,
    progress: Progress,
}

impl Sender {
    /// For a socket that is not bound yet.
    ///
    /// # Safety
    ///
    /// `socket` and its `umem` have to outlive the last call of a method.
    pub unsafe fn new(
        socket: BorrowedFd<'_>,
        umem: &mut Umem,
        zero_copy: bool,
    ) -> io::Result<Self> {
        Ok(Self {
            socket: socket.as_raw_fd(),
            zero_copy,
            tx: Ring::tx(socket, SEND)?,
            completion: Ring::completion(socket, COMPLETIONS)?,
            buffers: (0..SEND).map(|_| Buffer::take(umem)).collect::<io::Result<_>>()?,
            staged: 0,
            oldest: 0,
            progress: Progress::default(),
        })
    }

    fn buffer(&self, position: u32) -> &Buffer {
        &self.buffers[(position % SEND) as usize]
    }

    fn buffer_mut(&mut self, position: u32) -> &mut Buffer {
        &mut self.buffers[(position % SEND) as usize]
    }

    /// The position of the next frame.
    fn end(&self) -> u32 {
        self.tx.producer().load(Relaxed)
    }

    /// The positions that the kernel has not taken yet.
    fn waiting(&self) -> impl ExactSizeIterator<Item = u32> + use<> {
        let first = self.tx.consumer().load(Acquire);
        (0..self.end().wrapping_sub(first)).map(move |count| first.wrapping_add(count))
    }

    /// Copies a frame into the socket's memory, unless too many are under way.
    pub fn stage(&mut self, frame: &[u8]) {
        // In this order, so that no completion of a withdrawn frame is taken for this one's.
        let has_room = self.waiting().len() + (self.staged as usize) < SEND as usize;
        self.reclaim();
        let buffer = self.buffer_mut(self.end().wrapping_add(self.staged));
        if has_room && !buffer.is_pending && frame.len() <= MAX_FRAME {
            // SAFETY: the buffer is neither in the ring nor with the card, so it is ours alone.
            unsafe { buffer.bytes.as_mut()[..frame.len()].copy_from_slice(frame) };
            buffer.length = frame.len() as u32;
            self.staged += 1;
        }
    }

    /// Kicks while the ring has no frame. With zero-copy that would raise an interrupt for nothing.
    pub fn rehearse(&self) {
        if !self.zero_copy {
            self.kick();
        }
    }

    /// Hands over what is staged, and gives the number of frames that the kernel has taken.
    pub fn flush(&mut self) -> usize {
        let send = if self.zero_copy { Self::send_by_driver } else { Self::send_at_once };
        let mut taken = 0;
        for _ in 0..std::mem::take(&mut self.staged) {
            let position = self.end();
            match send(self) {
                true => taken += 1,
                false => self.withdraw(position),
            }
        }
        taken
    }

    /// In copy mode a kick sends, and tells of the one frame that is in the ring.
    fn send_at_once(&mut self) -> bool {
        self.submit();
        // A kick passes over only one withdrawn frame.
        self.waiting().all(|_| self.waiting().len() == 0 || self.kick())
            && self.waiting().len() == 0
    }

    /// With zero-copy it only wakes the driver, which has until the connection's next frame.
    fn send_by_driver(&mut self) -> bool {
        for position in self.waiting() {
            if self.buffer(position).header() == self.buffer(self.end()).header() {
                self.withdraw(position);
            }
        }
        self.submit();
        self.kick()
    }

    /// Puts the first staged frame in the ring.
    fn submit(&mut self) {
        let position = self.end();
        self.buffer_mut(position).is_pending = true;
        self.progress.pending += 1;
        let (buffer, descriptor) = (self.buffer(position), self.tx.entry(position));
        descriptor.address.store(buffer.address, Relaxed);
        descriptor.length.store(buffer.length, Relaxed);
        descriptor.options.store(0, Relaxed);
        self.tx.producer().store(position.wrapping_add(1), Release);
    }

    fn withdraw(&mut self, position: u32) {
        self.tx.entry(position).options.store(WITHDRAWN, Release);
        self.release(position);
    }

    /// Says whether the buffer's frame was still pending.
    fn release(&mut self, position: u32) -> bool {
        let was_pending = std::mem::take(&mut self.buffer_mut(position).is_pending);
        self.progress.pending -= usize::from(was_pending);
        was_pending
    }

    /// Drops all frames that the kernel has not taken.
    pub fn discard(&mut self) {
        self.staged = 0;
        self.waiting().for_each(|position| self.withdraw(position));
    }

    pub fn progress(&mut self) -> Progress {
        // Withdrawn frames leave the ring only by a kick.
        if self.waiting().next().is_some_and(|position| !self.buffer(position).is_pending) {
            self.kick();
        }
        self.reclaim();
        Progress { sent: std::mem::take(&mut self.progress.sent), ..self.progress }
    }

    /// Takes back the buffers that the kernel is done with.
    fn reclaim(&mut self) {
        let mut next = self.completion.consumer().load(Relaxed);
        let end = self.completion.producer().load(Acquire);
        while next != end {
            let address = self.completion.entry(next).load(Relaxed);
            let mut positions = self.oldest..self.oldest + SEND;
            if let Some(position) = positions.find(|&it| self.buffer(it).address == address) {
                self.progress.sent += usize::from(self.release(position));
                self.oldest = (position + 1) % SEND;
            }
            next = next.wrapping_add(1);
        }
        self.completion.consumer().store(end, Release);
    }

    fn kick(&self) -> bool {
        send(self.socket, &[], MsgFlags::MSG_DONTWAIT).is_ok()
    }
}
