//! Hands the shared memory to programs that may open the device's socket.
//!
//! Each gets the segment, which it can only read, and a mailbox of its own. Both are sealed, so a
//! client can harm nothing but the inputs that it has claimed.

#[cfg(feature = "fuzzing")]
pub mod fuzzing;

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, IoSlice};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{self, Backlog, ControlMessage, MsgFlags, sockopt};
use nix::unistd::Group;
use pnrt_process_image::{Ring, Worker};

use crate::error::SharedMemoryError;
use crate::feed::Claim;
use crate::memory::{self, Map};
use crate::socket::{CLAIM, KEEP, OK, with_address};
use crate::{Error, Hub, RING_DEPTH, WriterOptions};

const MAX_CLIENTS: usize = 128;
/// How soon the thread notices that it is to stop.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Where the socket is, and who may use it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServerOptions {
    /// Its folder is made if need be.
    pub socket: PathBuf,
    /// Whose members may, beside the device's user.
    pub group: Option<String>,
}

/// Serves until it is dropped, and then removes its sockets.
#[derive(Debug)]
pub struct Server {
    _worker: Worker,
}

impl Server {
    /// Serves each hub at its socket, all on one thread. Clients can connect when this returns.
    pub fn start(devices: &[(&ServerOptions, &Arc<Hub>)]) -> Result<Self, Error> {
        let open = |&(options, hub): &(_, &Arc<Hub>)| Ok((Listener::open(options)?, hub.clone()));
        let devices = devices.iter().map(open).collect::<Result<Vec<_>, Error>>()?;
        Ok(Self { _worker: Worker::spawn("pnrt-clients", move |stop| serve(&devices, stop))? })
    }
}

struct Listener(UnixListener, PathBuf);

impl Listener {
    fn open(ServerOptions { socket: path, group }: &ServerOptions) -> Result<Self, Error> {
        let group = group.as_ref().map(|name| {
            let found = Group::from_name(name).ok().flatten().map(|it| it.gid.as_raw());
            found.ok_or_else(|| SharedMemoryError::UnknownGroup(name.clone()))
        });
        let group = group.transpose()?;
        let open = || {
            let path = std::path::absolute(path)?;
            fs::create_dir_all(path.parent().unwrap_or(&path))?;
            // A device that was killed has left its socket behind.
            if fs::symlink_metadata(&path).is_ok_and(|it| it.file_type().is_socket())
                && with_address(&path, socket::connect)
                    .is_err_and(|it| it.kind() == ErrorKind::ConnectionRefused)
            {
                fs::remove_file(&path)?;
            }
            let listener = Self(with_address(&path, socket::bind)?.into(), path);
            // Nobody can connect before `listen`, so nobody slips in before the permissions hold.
            fs::set_permissions(
                &listener.1,
                Permissions::from_mode(group.map_or(0o600, |_| 0o660)),
            )?;
            std::os::unix::fs::lchown(&listener.1, None, group)?;
            socket::listen(&listener.0, Backlog::MAXCONN)?;
            listener.0.set_nonblocking(true).map(|()| listener)
        };
        open().map_err(|error| SharedMemoryError::Listen(path.clone(), error).into())
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.1);
    }
}

fn serve(devices: &[(Listener, Arc<Hub>)], stop: &AtomicBool) {
    let mut clients: Vec<Client> = Vec::new();
    let most_signals = devices.iter().map(|(_, hub)| hub.catalog().signals.len()).max();
    // One field more than the longest claim, so that a longer one cannot pass for it.
    let mut buffer = vec![0; 4 * (4 + most_signals.unwrap_or(0))];
    while !stop.load(Relaxed) {
        let listeners = devices.iter().map(|(listener, _)| listener.0.as_fd());
        let sockets = clients.iter().map(|client| client.socket.as_fd()).chain(listeners);
        let mut sockets = Vec::from_iter(sockets.map(|it| PollFd::new(it, PollFlags::POLLIN)));
        if ppoll(&mut sockets, Some(POLL_INTERVAL.into()), None) == Ok(0) {
            continue;
        }
        // Those who have gone give up their inputs before another can ask for them.
        clients.retain(|client| !client.has_gone());
        clients.retain_mut(|client| client.answer(&mut buffer).is_ok());
        for (listener, hub) in devices {
            let count = clients.iter().filter(|client| std::ptr::eq(client.hub, &**hub)).count();
            match listener.0.accept() {
                Ok((socket, _)) if count >= MAX_CLIENTS => {
                    _ = send(
                        &socket,
                        Err(SharedMemoryError::TooManyClients(MAX_CLIENTS).into()),
                        &[],
                    );
                }
                Ok((socket, _)) => clients.extend(Client::accept(socket, hub).ok()),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                // Out of descriptors, the listener would be ready again at once.
                Err(_) => std::thread::park_timeout(POLL_INTERVAL),
            }
        }
    }
}

struct Client<'a> {
    hub: &'a Hub,
    socket: UnixStream,
    mailbox: File,
    claim: Option<Claim>,
}

impl<'a> Client<'a> {
    fn accept(socket: UnixStream, hub: &'a Hub) -> io::Result<Self> {
        let inputs = hub.catalog().signals.iter().filter(|it| it.is_writable);
        let size = Ring::size(inputs.map(|it| it.words()).sum(), RING_DEPTH);
        let mailbox = memory::create("pnrt-mailbox", size)?;
        hub.segment.readers.fetch_add(1, Relaxed);
        hub.segment.waiters.fetch_add(1, Relaxed);
        let client = Self { hub, socket, mailbox, claim: None };
        send(&client.socket, Ok(()), &[hub.segment.file.as_raw_fd(), client.mailbox.as_raw_fd()])?;
        Ok(client)
    }

    fn has_gone(&self) -> bool {
        let mut socket = [PollFd::new(self.socket.as_fd(), PollFlags::empty())];
        ppoll(&mut socket, Some(Duration::ZERO.into()), None) == Ok(1)
    }

    /// Answers a message, if there is one. An error ends the connection.
    fn answer(&mut self, buffer: &mut [u8]) -> io::Result<()> {
        match socket::recv(self.socket.as_raw_fd(), buffer, MsgFlags::MSG_DONTWAIT) {
            Err(Errno::EAGAIN) => Ok(()),
            Ok(0) | Err(_) => Err(ErrorKind::UnexpectedEof.into()),
            Ok(length) => {
                let fields =
                    buffer[..length].as_chunks().0.iter().map(|it| u32::from_ne_bytes(*it));
                let result = self.claim(&Vec::from_iter(fields));
                send(&self.socket, result, &[])
            }
        }
    }

    fn claim(&mut self, fields: &[u32]) -> Result<(), Error> {
        let (flags, timeout, inputs) = match *fields {
            _ if self.claim.is_some() => Err(SharedMemoryError::SecondClaim),
            [CLAIM, flags @ (0 | KEEP), timeout, ref inputs @ ..] if !inputs.is_empty() => {
                Ok((flags, timeout, inputs))
            }
            _ => Err(SharedMemoryError::MalformedClaim),
        }?;
        let timeout = (timeout > 0).then(|| Duration::from_millis(timeout.into()));
        let peer = socket::getsockopt(&self.socket, sockopt::PeerCredentials);
        let holder = peer.map_or("another process".into(), |it| format!("process {}", it.pid()));
        let inputs = Vec::from_iter(inputs.iter().map(|&index| index as usize));
        let options = WriterOptions { timeout, keep: flags == KEEP };
        let (claim, _) = self.hub.feed(&inputs, options, holder, |words| {
            // Sealed first, so that the pages that are mapped stay.
            let map = memory::seal(&self.mailbox)
                .and_then(|()| Map::new(&self.mailbox, Ring::size(words, RING_DEPTH), false));
            Ok(Arc::new(map.map_err(SharedMemoryError::Mailbox)?))
        })?;
        self.claim = Some(claim);
        Ok(())
    }
}

impl Drop for Client<'_> {
    fn drop(&mut self) {
        self.hub.segment.readers.fetch_sub(1, Relaxed);
        self.hub.segment.waiters.fetch_sub(1, Relaxed);
    }
}

/// It never waits: a client that does not read its answers is given up.
fn send(socket: &UnixStream, result: Result<(), Error>, files: &[i32]) -> io::Result<()> {
    let message =
        result.map_or_else(|error| [&[1], error.to_string().as_bytes()].concat(), |()| vec![OK]);
    let rights = Vec::from_iter((!files.is_empty()).then_some(ControlMessage::ScmRights(files)));
    let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL;
    socket::sendmsg::<()>(socket.as_raw_fd(), &[IoSlice::new(&message)], &rights, flags, None)?;
    Ok(())
}
