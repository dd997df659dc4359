//! What only a driver's ioctls do: speed, duplex, queues, the card's settings and its timestamps.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use nix::libc;
use pnrt_protocol::device::Link;

const GET_SETTINGS: u32 = 0x01;
const GET_DRIVER: u32 = 0x03;
const GET_COALESCE: u32 = 0x0E;
const GET_FLAGS: u32 = 0x25;
const GET_CHANNELS: u32 = 0x3C;
const GET_EEE: u32 = 0x44;
const DUPLEX_HALF: u8 = 0;
const FLAG_RX_VLAN: u32 = 1 << 8;

/// One of the requests of this file, with its data.
fn exchange(
    socket: BorrowedFd<'_>,
    name: &str,
    code: u64,
    words: &mut [u32; 64],
) -> io::Result<()> {
    let mut ifr_name = [0; libc::IFNAMSIZ];
    ifr_name[..libc::IFNAMSIZ - 1]
        .iter_mut()
        .zip(name.bytes())
        .for_each(|(to, from)| *to = from as _);
    let ifr_ifru = libc::__c_anonymous_ifr_ifru { ifru_data: words.as_mut_ptr().cast() };
    let mut request = libc::ifreq { ifr_name, ifr_ifru };
    // SAFETY: the name ends with a zero, and the kernel writes at most 196 bytes for these requests
    // into `words`, which has 256 and outlives the call.
    let result = unsafe { libc::ioctl(socket.as_raw_fd(), code as _, &mut request) };
    Ok(nix::errno::Errno::result(result).map(drop)?)
}

/// The answer to one of the commands above, as words; `None` if the driver has none.
fn query(socket: BorrowedFd<'_>, name: &str, command: u32) -> Option<[u32; 64]> {
    let mut words = [0; 64];
    words[0] = command;
    exchange(socket, name, libc::SIOCETHTOOL as _, &mut words).ok().map(|()| words)
}

/// Has the card timestamp each frame that it receives, and none that it sends.
pub(super) fn stamp_received(socket: BorrowedFd<'_>, name: &str) -> io::Result<()> {
    let mut words = [0; 64];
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
        // A bridge or a virtual card does not know its duplex, and unknown is not half.
        full_duplex: words[3].to_ne_bytes()[2] != DUPLEX_HALF,
        autonegotiation: words[4].to_ne_bytes()[2] == 1,
    }
}

/// The queues that only receive, and those that also send.
pub(super) fn channels(socket: BorrowedFd<'_>, name: &str) -> [u32; 2] {
    query(socket, name, GET_CHANNELS).map_or([0; 2], |words| [words[5], words[8]])
}

/// How many queues receive frames.
pub(super) fn receive_queues(socket: BorrowedFd<'_>, name: &str) -> u32 {
    channels(socket, name).iter().sum::<u32>().max(1)
}

/// The driver's name, and the card's address on its bus.
pub(super) fn driver(socket: BorrowedFd<'_>, name: &str) -> [String; 2] {
    let words = query(socket, name, GET_DRIVER).unwrap_or([0; 64]);
    [1, 25].map(|at| {
        let bytes = words[at..at + 8].iter().flat_map(|word| word.to_ne_bytes());
        bytes.take_while(|&byte| byte != 0).map(char::from).collect()
    })
}

/// `rx-usecs` and `adaptive-rx`.
pub(super) fn coalescing(socket: BorrowedFd<'_>, name: &str) -> (u32, bool) {
    query(socket, name, GET_COALESCE).map_or((0, false), |words| (words[1], words[10] != 0))
}

pub(super) fn strips_vlan_tags(socket: BorrowedFd<'_>, name: &str) -> bool {
    query(socket, name, GET_FLAGS).is_some_and(|words| words[1] & FLAG_RX_VLAN != 0)
}

/// Whether energy-efficient Ethernet is enabled.
pub(super) fn saves_energy(socket: BorrowedFd<'_>, name: &str) -> bool {
    query(socket, name, GET_EEE).is_some_and(|words| words[5] != 0)
}
