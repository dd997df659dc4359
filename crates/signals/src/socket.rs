//! A client's end of the device's socket, and the messages on it.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{
    AddressFamily, SockFlag, SockType, SockaddrLike, UnixAddr, connect, socket,
};
use pnrt_process_image::Ring;

use crate::error::SharedMemoryError;
use crate::memory::{self, Map};
use crate::segment::Segment;
use crate::{Catalog, Error, RING_DEPTH, WriterOptions};

/// The first field of a claim. Flags, a timeout in milliseconds and the signals follow.
pub(crate) const CLAIM: u32 = 1;
pub(crate) const KEEP: u32 = 1;
/// The first byte of an answer. After any other, the rest says what is wrong.
pub(crate) const OK: u8 = 0;
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);

/// Calls `act` with a new socket and the address of `path`, which may be longer than an address.
pub(crate) fn with_address(
    path: &Path,
    act: impl FnOnce(i32, &dyn SockaddrLike) -> nix::Result<()>,
) -> io::Result<OwnedFd> {
    let socket = socket(AddressFamily::Unix, SockType::SeqPacket, SockFlag::SOCK_CLOEXEC, None)?;
    if let Ok(address) = UnixAddr::new(path) {
        act(socket.as_raw_fd(), &address)?;
    } else {
        let mut options = File::options();
        let folder = options
            .read(true)
            .custom_flags(nix::libc::O_PATH)
            .open(path.parent().unwrap_or(path))?;
        let short = PathBuf::from(format!("/proc/self/fd/{}", folder.as_raw_fd()));
        act(
            socket.as_raw_fd(),
            &UnixAddr::new(&short.join(path.file_name().unwrap_or_default()))?,
        )?;
    }
    Ok(socket)
}

/// While it is open, the device publishes and its claim holds.
#[derive(Debug)]
pub(crate) struct Connection {
    path: PathBuf,
    socket: UnixStream,
    mailbox: File,
}

impl Connection {
    pub fn open(path: &Path) -> Result<(Self, Segment), Error> {
        let open = || {
            let socket = UnixStream::from(with_address(path, connect)?);
            socket.set_read_timeout(Some(ANSWER_TIMEOUT))?;
            let mut answer = [0; 1024];
            let (length, files) = memory::receive(&socket, &mut answer)?;
            parse_answer(&answer[..length])?;
            let [segment, mailbox] =
                files.try_into().map_err(|_| io::Error::other("it is not pnrt"))?;
            let connection = Self { path: std::path::absolute(path)?, socket, mailbox };
            Ok((connection, Segment::open(segment, false)?))
        };
        open().map_err(|error| SharedMemoryError::Connect(path.into(), error).into())
    }

    /// Claims `inputs` on a connection of their own, and gives that with the memory of its ring.
    pub fn claim(
        &self,
        catalog: &Catalog,
        inputs: &[usize],
        options: WriterOptions,
    ) -> Result<(Self, Map), Error> {
        let (mut new, segment) = Self::open(&self.path)?;
        if self.is_closed() || segment.catalog.signals != catalog.signals {
            return Err(SharedMemoryError::Restarted.into());
        }
        let timeout =
            options.timeout.map_or(0, |it| it.as_millis().clamp(1, u32::MAX.into()) as u32);
        let head = [CLAIM, u32::from(options.keep) * KEEP, timeout];
        let fields = head.into_iter().chain(inputs.iter().map(|&index| index as u32));
        let mut claim = || -> io::Result<Map> {
            // Before the claim, which seals the mailbox against new writers.
            let map = Map::new(&new.mailbox, new.mailbox.metadata()?.len() as usize / 8, true)?;
            new.socket.write_all(&Vec::from_iter(fields.clone().flat_map(u32::to_ne_bytes)))?;
            let mut answer = [0; 1024];
            let length = new.socket.read(&mut answer)?;
            parse_answer(&answer[..length])?;
            let fits = map.as_ref().len() >= Ring::size(catalog.words(inputs), RING_DEPTH);
            fits.then_some(map).ok_or(io::Error::other("the device's mailbox is too small"))
        };
        let map = claim().map_err(Error::other)?;
        Ok((new, map))
    }

    /// The device says nothing unasked, so all that can come is the end.
    pub fn is_closed(&self) -> bool {
        poll(&mut [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) == Ok(1)
    }
}

fn parse_answer(answer: &[u8]) -> io::Result<()> {
    match answer {
        [OK, ..] => Ok(()),
        [_, text @ ..] => Err(io::Error::other(String::from_utf8_lossy(text))),
        [] => Err(io::Error::other("the device has closed the connection")),
    }
}
