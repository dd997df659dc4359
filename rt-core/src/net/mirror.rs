//! All frames of an interface, through a ring that the kernel fills block by block (TPACKET_V3).
//! There is no way to send here.

#![allow(unsafe_code)]

use std::io;
use std::num::NonZeroUsize;
use std::os::fd::{AsFd, AsRawFd};
use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use nix::libc;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};
use nix::sys::socket::{getsockopt, sockopt};

use super::silence::SilenceGuard;
use super::{Frames, Interface, LinkUpGuard, PacketSocket};
use crate::error::{Context, Error};

/// Together they hold a second of 150,000 short frames, and two seconds of fewer.
const BLOCK: usize = 64 << 10;
const BLOCKS: usize = 512;
const SIZE: NonZeroUsize = NonZeroUsize::new(BLOCK * BLOCKS).expect("it is not zero");
/// The kernel hands over a block that is not full after so many milliseconds.
const BLOCK_MS: u32 = 4;
/// Where a block has its status word, and where the part behind that begins.
const STATUS: usize = 8;
const BODY: usize = STATUS + 4;

/// An interface in promiscuous mode, on which the kernel is quiet.
#[derive(Debug)]
pub struct Mirror {
    ring: NonNull<libc::c_void>,
    /// The block that is read next.
    next: usize,
    socket: PacketSocket,
    interface: Interface,
    // In this order, so that the kernel does not speak up in between.
    _link_up: LinkUpGuard,
    _silence: SilenceGuard,
}

// SAFETY: the mapping belongs to this value alone, and to no thread.
unsafe impl Send for Mirror {}

impl Mirror {
    /// Starts to receive.
    pub fn open(name: &str) -> Result<Self, Error> {
        let silence = SilenceGuard::new(name);
        let (interface, link_up) = Interface::open_guarded(name)?;
        let socket = PacketSocket::open(&interface, Frames::All)?;
        let ring = map(&socket).context(format_args!("listen on {name}"))?;
        silence.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(Self { ring, next: 0, socket, interface, _link_up: link_up, _silence: silence })
    }

    /// Waits up to `timeout` for frames. Whether some are there.
    pub fn wait(&self, timeout: Duration) -> bool {
        if !self.is_ready() {
            let mut socket = [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)];
            _ = ppoll(&mut socket, Some(timeout.into()), None);
            // An interface that went down leaves an error, which would end every wait at once.
            if socket[0].revents().is_some_and(|events| events.contains(PollFlags::POLLERR)) {
                _ = getsockopt(&self.socket, sockopt::SocketError);
            }
        }
        self.is_ready()
    }

    /// Lends `take` the frames of one block, each with the kernel's time for it, since 1970.
    pub fn receive(&mut self, mut take: impl FnMut(Duration, &[u8])) {
        if !self.is_ready() {
            return;
        }
        // SAFETY: this lies in the mapping, and the kernel leaves it alone until the status says so.
        let body = unsafe { std::slice::from_raw_parts(self.block().add(BODY), BLOCK - BODY) };
        frames(body, &mut take);
        self.status().store(libc::TP_STATUS_KERNEL, Release);
        self.next = (self.next + 1) % BLOCKS;
    }

    /// How many frames have found the ring full since the last call.
    pub fn take_dropped(&self) -> u64 {
        // tpacket_stats_v3: packets, drops, and how often the ring was full.
        let mut counts = [0u32; 3];
        let mut length = size_of_val(&counts) as libc::socklen_t;
        // SAFETY: pointer and length describe `counts`.
        unsafe {
            let (socket, counts) = (self.socket.as_fd().as_raw_fd(), counts.as_mut_ptr().cast());
            libc::getsockopt(
                socket,
                libc::SOL_PACKET,
                libc::PACKET_STATISTICS,
                counts,
                &mut length,
            );
        }
        counts[1].into()
    }

    /// How many frames the card has had no room for, and how many it has sent, since it came up.
    /// `None` if it has gone.
    pub fn card_counts(&self) -> Option<(u64, u64)> {
        let report = self.interface.report();
        report.counters().map(|it| (it.rx_missed_errors.max(it.rx_fifo_errors), it.tx_packets))
    }

    fn is_ready(&self) -> bool {
        self.status().load(Acquire) & libc::TP_STATUS_USER != 0
    }

    fn block(&self) -> *mut u8 {
        self.ring.as_ptr().cast::<u8>().wrapping_add(self.next * BLOCK)
    }

    fn status(&self) -> &AtomicU32 {
        // SAFETY: the word is aligned and lies in the mapping, which lasts as long as `self`.
        unsafe { AtomicU32::from_ptr(self.block().add(STATUS).cast()) }
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and nothing borrows from it any more.
        _ = unsafe { munmap(self.ring, SIZE.get()) };
    }
}

fn map(socket: &PacketSocket) -> io::Result<NonNull<libc::c_void>> {
    let request = libc::tpacket_req3 {
        tp_block_size: BLOCK as u32,
        tp_block_nr: BLOCKS as u32,
        // Frames take only the room that they need, so these two just have to agree with those.
        tp_frame_size: BLOCK as u32,
        tp_frame_nr: BLOCKS as u32,
        tp_retire_blk_tov: BLOCK_MS,
        tp_sizeof_priv: 0,
        tp_feature_req_word: 0,
    };
    socket.set_option(libc::PACKET_VERSION, &(libc::tpacket_versions::TPACKET_V3 as i32))?;
    socket.set_option(libc::PACKET_RX_RING, &request)?;
    socket.make_promiscuous()?;
    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
    // SAFETY: a new mapping, at an address of the kernel's choice.
    Ok(unsafe { mmap(None, SIZE, access, MapFlags::MAP_SHARED, socket, 0) }?)
}

/// Walks the `body` of a block: a count, the offset of the first frame, and a `tpacket3_hdr` before
/// each frame.
fn frames(body: &[u8], take: &mut impl FnMut(Duration, &[u8])) -> Option<()> {
    let word = |at: usize| Some(u32::from_ne_bytes(*body.get(at..)?.first_chunk()?));
    let mut at = (word(4)? as usize).checked_sub(BODY)?;
    for _ in 0..word(0)? {
        let time = Duration::new(word(at + 4)?.into(), word(at + 8)?);
        let start = usize::from(u16::from_ne_bytes(*body.get(at + 24..)?.first_chunk()?));
        take(time, body.get(at + start..)?.get(..word(at + 12)? as usize)?);
        at += word(at)? as usize;
    }
    Some(())
}
