//! What only a driver's ioctls do: speed, duplex, the number of queues, and the card's timestamps.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use nix::libc;
use pnrt_protocol::device::Link;

const GET_SETTINGS: u32 = 0x01;
const GET_CHANNELS: u32 = 0x3C;

/// One of the requests of this file, with its data.
fn exchange(
    socket: BorrowedFd<'_>,
    name: &str,
    code: u64,
    words: &mut [u32; 16],
) -> io::Result<()> {
    let mut ifr_name = [0; libc::IFNAMSIZ];
    ifr_name[..libc::IFNAMSIZ - 1]
        .iter_mut()
        .zip(name.bytes())
        .for_each(|(to, from)| *to = from as _);
    let ifr_ifru = libc::__c_anonymous_ifr_ifru { ifru_data: words.as_mut_ptr().cast() };
    let mut request = libc::ifreq { ifr_name, ifr_ifru };
    // SAFETY: the name ends with a zero, and the kernel writes at most 44 bytes for these requests
    // into `words`, which has 64 and outlives the call.
    let result = unsafe { libc::ioctl(socket.as_raw_fd(), code as _, &mut request) };
    Ok(nix::errno::Errno::result(result).map(drop)?)
}

/// The answer to one of the two commands above, as words; `None` if the driver has none.
fn query(socket: BorrowedFd<'_>, name: &str, command: u32) -> Option<[u32; 16]> {
    let mut words = [0; 16];
    words[0] = command;
    exchange(socket, name, libc::SIOCETHTOOL as _, &mut words).ok().map(|()| words)
}

/// Has the card timestamp each frame that it receives, and none that it sends.
pub(super) fn stamp_received(socket: BorrowedFd<'_>, name: &str) -> io::Result<()> {
    let mut words = [0; 16];
    words[2] = libc::HWTSTAMP_FILTER_ALL;
    exchange(socket, name, libc::SIOCSHWTSTAMP as _, &mut words)
}

/// Speed, duplex and autonegotiation of a link that is up.
pub(super) fn link(socket: BorrowedFd<'_>, name: &str) -> Link {
    let Some(words) = query(socket, name, GET_SETTINGS) else {
        return Link { up: true, ..Link::default() };
    };
    let half = |word: u32| {
        let [a, b, _, _] = word.to_ne_bytes();
        u32::from(u16::from_ne_bytes([a, b]))
    };
    let speed = half(words[7]) << 16 | half(words[3]);
    Link {
        up: true,
        speed: if speed == u32::MAX { 0 } else { speed },
        full_duplex: words[3].to_ne_bytes()[2] == 1,
        autonegotiation: words[4].to_ne_bytes()[2] == 1,
    }
}

/// How many queues receive frames.
pub(super) fn receive_queues(socket: BorrowedFd<'_>, name: &str) -> u32 {
    query(socket, name, GET_CHANNELS).map_or(1, |words| (words[5] + words[8]).max(1))
}
