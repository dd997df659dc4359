//! The path of cyclic frames: the fastest one that the interface and our privileges allow.

use std::time::{Duration, SystemTime};
use std::{fmt, io, thread};

use pnrt_protocol::wire::ethernet::MAX_FRAME;
use pnrt_xdp_prog::{Hook, Program};

use super::xsk::Xsk;
use super::{Frames, Interface, PacketSocket};
use crate::error::{Context, Error, PRIVILEGES};

/// A way for cyclic frames to travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// AF_XDP, with the card reading and writing our memory.
    ZeroCopy,
    /// AF_XDP in the driver, with one copy.
    Native,
    /// AF_XDP behind the driver.
    Generic,
    /// An ordinary packet socket.
    Packet,
}

impl Mode {
    /// From the best to the last resort.
    pub const ALL: [Self; 4] = [Self::ZeroCopy, Self::Native, Self::Generic, Self::Packet];
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ZeroCopy => "AF_XDP zero-copy",
            Self::Native => "AF_XDP native",
            Self::Generic => "AF_XDP generic",
            Self::Packet => "AF_PACKET",
        })
    }
}

/// When a frame has reached this machine.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    /// By a clock of the port's. Only differences count.
    pub stamp: Duration,
    /// For how long the frame has waited since.
    pub age: Duration,
}

/// Takes a frame, and when it arrived if that is known.
pub type Receiver<'a> = dyn FnMut(&[u8], Option<Arrival>) + 'a;

/// The cyclic thread's end of the path. No method allocates or blocks.
pub trait Port: Send {
    /// Hands over the frames that have arrived, up to a bound.
    fn receive(&mut self, each: &mut Receiver<'_>);
    /// Does all for a frame that can be done before its time, or drops it if there is no room.
    fn stage(&mut self, frame: &[u8]);
    /// Goes through the motions of sending, so that the caches have the code when the time comes.
    fn rehearse(&mut self) {}
    /// Sends what is staged, and gives the number of frames that went.
    fn flush(&mut self) -> usize;
}

/// What was obtained, and why nothing better. Dropping it detaches the XDP program.
#[derive(Debug)]
pub struct Path {
    /// The mode in use.
    pub mode: Mode,
    /// The receive queues of the interface, all of which are heard.
    pub queues: u32,
    /// The better modes, each with what stood in its way.
    pub passed_over: Vec<(Mode, String)>,
    pub(crate) program: Option<Program>,
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} on {} receive queue{}",
            self.mode,
            self.queues,
            if self.queues == 1 { "" } else { "s" }
        )?;
        for same in self.passed_over.chunk_by(|a, b| a.1 == b.1) {
            let modes: Vec<_> = same.iter().map(|(mode, _)| mode.to_string()).collect();
            write!(f, "; not {}: {}", modes.join(" or "), same[0].1)?;
        }
        Ok(())
    }
}

/// Opens the path in the mode that is insisted on, or else in the best that works.
pub fn open(interface: &Interface, insist: Option<Mode>) -> Result<(Box<dyn Port>, Path), Error> {
    let mut path = Path {
        mode: Mode::Packet,
        queues: interface.receive_queues(),
        passed_over: Vec::new(),
        program: None,
    };
    let wanted = |mode: &Mode| *mode != Mode::Packet && insist.is_none_or(|insist| insist == *mode);
    // Kept from zero-copy to native mode, since attaching may reset the card.
    let mut program = None;
    for mode in Mode::ALL.into_iter().filter(wanted) {
        match open_xdp(interface, mode, &mut program) {
            Ok(port) => {
                let queues = port.len() as u32;
                return Ok((Box::new(port), Path { mode, queues, program, ..path }));
            }
            Err(error) if insist.is_some() => {
                let (name, cause) = (interface.name(), explain(&error));
                return Err(Error(format!(
                    "cannot use {mode} on {name}: {cause}; set mode = \"auto\" to take what works"
                )));
            }
            Err(error) => path.passed_over.push((mode, explain(&error))),
        }
    }
    Ok((Box::new(PacketPort::open(interface)?), path))
}

fn open_xdp(
    interface: &Interface,
    mode: Mode,
    program: &mut Option<Program>,
) -> io::Result<Vec<Xsk>> {
    let hook = if mode == Mode::Generic { Hook::Generic } else { Hook::Native };
    program.take_if(|_| hook == Hook::Generic);
    let program = match program {
        Some(program) => program,
        None => program.insert(Program::attach(interface.index(), interface.mac().0, hook)?),
    };
    let bind = |queue| {
        // The kernel frees the queue of a process that has just ended in the background.
        let bind = || Xsk::bind(interface, queue, mode == Mode::ZeroCopy);
        let mut socket = bind();
        for _ in 0..40 {
            if socket.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::ResourceBusy) {
                thread::sleep(Duration::from_millis(10));
                socket = bind();
            }
        }
        socket.and_then(|socket| program.redirect(queue, socket.raw_fd()).map(|()| socket))
    };
    // Counted only now, since virtio turns more queues on for a program.
    (0..interface.receive_queues()).map(bind).collect()
}

fn explain(error: &io::Error) -> String {
    use nix::errno::Errno;
    match error.raw_os_error().map(Errno::from_raw) {
        _ if error.kind() == io::ErrorKind::PermissionDenied => {
            format!("it needs CAP_BPF, CAP_NET_ADMIN and CAP_NET_RAW; {PRIVILEGES}")
        }
        Some(Errno::EOPNOTSUPP) => "the driver does not support it".into(),
        Some(Errno::EAFNOSUPPORT) => "the kernel was built without CONFIG_XDP_SOCKETS".into(),
        Some(Errno::EBUSY | Errno::EEXIST) => "another program uses XDP on this interface".into(),
        Some(Errno::ENOBUFS) => {
            "its memory cannot be locked without CAP_IPC_LOCK or a higher `ulimit -l`".into()
        }
        _ => error.to_string(),
    }
}

/// One socket for each queue. The first also sends.
impl Port for Vec<Xsk> {
    fn receive(&mut self, each: &mut Receiver<'_>) {
        for socket in self {
            socket.receive(each);
            socket.reclaim();
        }
    }

    fn stage(&mut self, frame: &[u8]) {
        self.iter_mut().take(1).for_each(|socket| socket.stage(frame));
    }

    fn rehearse(&mut self) {
        self.iter().take(1).for_each(Xsk::rehearse);
    }

    fn flush(&mut self) -> usize {
        self.first_mut().map_or(0, Xsk::flush)
    }
}

struct PacketPort {
    socket: PacketSocket,
    /// Room for a frame of each controller that there can be, with its length.
    frames: Box<[([u8; MAX_FRAME], usize)]>,
    staged: usize,
}

impl PacketPort {
    fn open(interface: &Interface) -> Result<Self, Error> {
        let socket = PacketSocket::open(interface, Frames::Cyclic)?;
        socket.enable_timestamps().context("have frames timestamped")?;
        // Not zero, so that each page is there before the cyclic thread needs it.
        Ok(Self { socket, frames: vec![([1; MAX_FRAME], 0); 256].into(), staged: 0 })
    }
}

impl Port for PacketPort {
    fn receive(&mut self, each: &mut Receiver<'_>) {
        const BOUND: usize = 512;
        // One byte more than a frame has, so that an overlong one does not pass for a right one.
        let mut buffer = [0; MAX_FRAME + 1];
        for _ in 0..BOUND {
            let Some((stamps, frame)) = self.socket.receive_stamped(&mut buffer) else { break };
            let stamp = stamps.kernel.duration_since(SystemTime::UNIX_EPOCH).ok();
            let age = stamps.kernel.elapsed().unwrap_or_default();
            each(frame, stamp.map(|stamp| Arrival { stamp, age }));
        }
    }

    fn stage(&mut self, frame: &[u8]) {
        if let Some((bytes, length)) = self.frames.get_mut(self.staged)
            && let Some(bytes) = bytes.get_mut(..frame.len())
        {
            bytes.copy_from_slice(frame);
            (*length, self.staged) = (frame.len(), self.staged + 1);
        }
    }

    fn flush(&mut self) -> usize {
        let staged = &self.frames[..std::mem::take(&mut self.staged)];
        staged.iter().filter(|(bytes, length)| self.socket.send(&bytes[..*length]).is_ok()).count()
    }
}
