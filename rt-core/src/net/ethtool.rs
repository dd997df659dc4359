//! What only a driver's ioctls do: speed, duplex, queues, the card's settings and its timestamps.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use nix::libc;
use pnrt_protocol::device::LinkState;

const GET_SETTINGS: u32 = 0x01;
const GET_DRIVER: u32 = 0x03;
const GET_COALESCE: u32 = 0x0E;
const GET_STRINGS: u32 = 0x1B;
const GET_PRIVATE_FLAGS: u32 = 0x27;
const GET_FEATURES: u32 = 0x3A;
const GET_CHANNELS: u32 = 0x3C;
const GET_EEE: u32 = 0x44;
const DUPLEX_HALF: u8 = 0;
const PRIVATE_FLAG_NAMES: u32 = 2;
const FEATURE_NAMES: u32 = 4;
/// The words of a name.
const NAME: usize = 8;

/// Room for any answer. The longest lists the names of at most 64 bits, and this holds 255.
type Words = [u32; WORDS];
const WORDS: usize = 256 * NAME;

/// How long a card holds back the interrupt for frames in one direction. What it lacks is 0.
#[derive(Clone, Copy, Debug, Default)]
pub struct Coalescing {
    /// The longest wait.
    pub usecs: u32,
    /// So many frames end it.
    pub frames: u32,
    /// Whether the driver varies both.
    pub is_adaptive: bool,
}

/// One of those that `ethtool --show-features` lists.
#[derive(Clone, Copy, Debug, Default)]
pub struct Feature {
    /// Whether it is active.
    pub is_on: bool,
    /// Whether the driver lets it be switched.
    pub can_change: bool,
}

/// One of the requests of this file, with its data.
fn exchange(socket: BorrowedFd<'_>, name: &str, code: u64, words: &mut Words) -> io::Result<()> {
    let mut ifr_name = [0; libc::IFNAMSIZ];
    ifr_name[..libc::IFNAMSIZ - 1]
        .iter_mut()
        .zip(name.bytes())
        .for_each(|(to, from)| *to = from as _);
    let ifr_ifru = libc::__c_anonymous_ifr_ifru { ifru_data: words.as_mut_ptr().cast() };
    let mut request = libc::ifreq { ifr_name, ifr_ifru };
    // SAFETY: the name ends with a zero, and `words` has room for the answer to each of these
    // requests and outlives the call.
    let result = unsafe { libc::ioctl(socket.as_raw_fd(), code as _, &mut request) };
    Ok(nix::errno::Errno::result(result).map(drop)?)
}

/// The answer to one of the commands above and its arguments; `None` if the driver has none.
fn query(socket: BorrowedFd<'_>, name: &str, request: &[u32]) -> Option<Words> {
    let mut words = [0; WORDS];
    words[..request.len()].copy_from_slice(request);
    exchange(socket, name, libc::SIOCETHTOOL as _, &mut words).ok().map(|()| words)
}

fn text(words: &[u32]) -> String {
    let bytes = words.iter().flat_map(|word| word.to_ne_bytes());
    bytes.take_while(|&byte| byte != 0).map(char::from).collect()
}

/// The number of the bit that a set of names calls `wanted`.
fn bit(socket: BorrowedFd<'_>, name: &str, set: u32, wanted: &str) -> Option<usize> {
    let words = query(socket, name, &[GET_STRINGS, set])?;
    words[3..].chunks_exact(NAME).position(|it| text(it) == wanted)
}

/// Has the card timestamp each frame that it receives, and none that it sends.
pub(super) fn stamp_received(socket: BorrowedFd<'_>, name: &str) -> io::Result<()> {
    let mut words = [0; WORDS];
    words[2] = libc::HWTSTAMP_FILTER_ALL;
    exchange(socket, name, libc::SIOCSHWTSTAMP as _, &mut words)
}

/// Speed, duplex and autonegotiation of a link that is up.
pub(super) fn link(socket: BorrowedFd<'_>, name: &str) -> LinkState {
    let Some(words) = query(socket, name, &[GET_SETTINGS]) else {
        return LinkState { up: true, ..LinkState::default() };
    };
    let half = |word: u32| {
        let [a, b, _, _] = word.to_ne_bytes();
        u32::from(u16::from_ne_bytes([a, b]))
    };
    let speed = half(words[7]) << 16 | half(words[3]);
    LinkState {
        up: true,
        speed: if speed == u32::MAX { 0 } else { speed },
        // A bridge or a virtual card does not know its duplex, and unknown is not half.
        full_duplex: words[3].to_ne_bytes()[2] != DUPLEX_HALF,
        autonegotiation: words[4].to_ne_bytes()[2] == 1,
    }
}

/// The queues that only receive, and those that also send.
pub(super) fn channels(socket: BorrowedFd<'_>, name: &str) -> [u32; 2] {
    query(socket, name, &[GET_CHANNELS]).map_or([0; 2], |words| [words[5], words[8]])
}

/// The driver's name, and the card's address on its bus.
pub(super) fn driver(socket: BorrowedFd<'_>, name: &str) -> [String; 2] {
    let words = query(socket, name, &[GET_DRIVER]).unwrap_or([0; WORDS]);
    [1, 25].map(|at| text(&words[at..at + NAME]))
}

/// For the frames that it receives, and for those that it has sent.
pub(super) fn coalescing(socket: BorrowedFd<'_>, name: &str) -> [Coalescing; 2] {
    let words = query(socket, name, &[GET_COALESCE]).unwrap_or([0; WORDS]);
    [[1, 2, 10], [5, 6, 11]].map(|[usecs, frames, adaptive]| Coalescing {
        usecs: words[usecs],
        frames: words[frames],
        is_adaptive: words[adaptive] != 0,
    })
}

pub(super) fn feature(socket: BorrowedFd<'_>, name: &str, feature: &str) -> Option<Feature> {
    let bit = bit(socket, name, FEATURE_NAMES, feature)?;
    let words = query(socket, name, &[GET_FEATURES, bit as u32 / 32 + 1])?;
    let has = |offset: usize| words[2 + bit / 32 * 4 + offset] >> (bit % 32) & 1 != 0;
    Some(Feature { can_change: has(0), is_on: has(2) })
}

/// One of the driver's own switches. `None` if it has none of that name.
pub(super) fn private_flag(socket: BorrowedFd<'_>, name: &str, flag: &str) -> Option<bool> {
    let bit = bit(socket, name, PRIVATE_FLAG_NAMES, flag)?;
    Some(query(socket, name, &[GET_PRIVATE_FLAGS])?[1].checked_shr(bit as u32)? & 1 != 0)
}

/// Whether energy-efficient Ethernet is enabled.
pub(super) fn saves_energy(socket: BorrowedFd<'_>, name: &str) -> bool {
    query(socket, name, &[GET_EEE]).is_some_and(|words| words[5] != 0)
}
