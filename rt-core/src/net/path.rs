//! The paths of cyclic frames, and how one is opened.

use std::sync::Arc;
use std::{fmt, io};

use nix::errno::Errno;
use pnrt_xdp_prog::{Hook, Program};

use super::packet_port::PacketPort;
use super::xsk::XdpPort;
use super::{Interface, InterruptTuning, Port};
use crate::error::{Error, PRIVILEGES};

/// The largest that all drivers take together with an XDP program.
pub const USUAL_MTU: u32 = 1500;

/// A way for cyclic frames to travel. The later ones ask less of the driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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
    /// From the one that asks most of the driver to the last resort.
    pub const ALL: [Self; 4] = [Self::ZeroCopy, Self::Native, Self::Generic, Self::Packet];
    /// Those that are tried unless one is required. With zero-copy an interrupt sends the frame,
    /// some time after the cyclic thread has asked for it.
    const AUTO: [Self; 3] = [Self::Native, Self::Generic, Self::Packet];

    /// Its word in the configuration, in JSON and in metrics.
    pub const fn word(self) -> &'static str {
        ["zero-copy", "native", "generic", "af-packet"][self as usize]
    }

    /// Where the XDP program runs, if there is one.
    fn hook(self) -> Option<Hook> {
        match self {
            Self::ZeroCopy | Self::Native => Some(Hook::Native),
            Self::Generic => Some(Hook::Generic),
            Self::Packet => None,
        }
    }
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

/// What was obtained, and why nothing better.
#[derive(Clone, Debug)]
pub struct Path {
    /// The mode in use.
    pub mode: Mode,
    /// The receive queues of the interface, all of which are heard.
    pub queues: u32,
    /// The better modes, each with what stood in its way.
    pub passed_over: Vec<(Mode, String)>,
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = if self.queues == 1 { "" } else { "s" };
        write!(f, "{} on {} receive queue{plural}", self.mode, self.queues)?;
        for same in self.passed_over.chunk_by(|a, b| a.1 == b.1) {
            let modes: Vec<_> = same.iter().map(|(mode, _)| mode.to_string()).collect();
            write!(f, "; not {}: {}", modes.join(" or "), same[0].1)?;
        }
        Ok(())
    }
}

/// A port, and what it is.
pub(crate) type Opened = (Box<dyn Port>, Path);

/// Opens the path in the mode that is required, or else in the best that can be had.
pub fn open(interface: &Interface, required: Option<Mode>) -> Result<Opened, Error> {
    interface.wait_for_carrier();
    let opened = PathOpener::new(interface).open(interface, required, &[])?;
    interface.wait_for_carrier();
    opened.ok_or_else(|| Error::NoLink(interface.name().into()))
}

/// Opens paths on one interface. It keeps the XDP program from one to the next, since attaching
/// may reset the card.
#[derive(Debug)]
pub(crate) struct PathOpener {
    program: Option<(Hook, Arc<Program>)>,
    tuning: InterruptTuning,
}

impl PathOpener {
    pub fn new(interface: &Interface) -> Self {
        Self { program: None, tuning: InterruptTuning::of(interface) }
    }

    pub fn program(&self) -> Option<&Program> {
        self.program.as_ref().map(|(_, program)| &**program)
    }

    /// The port has to be closed first.
    pub fn detach(&mut self) {
        self.tuning.restore();
        self.program = None;
        self.tuning.restore();
    }

    /// Call it when the card may have been reset.
    pub fn restore_tuning(&mut self) {
        self.tuning.restore();
    }

    /// Like [`open`], but it passes over the modes that have `failed`, and gives `None` if the
    /// driver has to have a carrier first. The port before has to be closed.
    pub fn open(
        &mut self,
        interface: &Interface,
        required: Option<Mode>,
        failed: &[(Mode, String)],
    ) -> Result<Option<Opened>, Error> {
        self.tuning.restore();
        let opened = self.open_first(interface, required, failed);
        self.tuning.restore();
        opened
    }

    fn open_first(
        &mut self,
        interface: &Interface,
        required: Option<Mode>,
        failed: &[(Mode, String)],
    ) -> Result<Option<Opened>, Error> {
        let mut passed_over = Vec::new();
        for &mode in if required.is_some() { required.as_slice() } else { &Mode::AUTO } {
            let known = failed.iter().find(|(it, _)| *it == mode).map(|(_, cause)| cause.clone());
            let defect = || interface.zero_copy_defect().filter(|_| mode == Mode::ZeroCopy);
            if let Some(cause) = known.or_else(defect) {
                passed_over.push((mode, cause));
                continue;
            }
            let Some(hook) = mode.hook() else {
                self.program = None;
                let path = Path { mode, queues: interface.receive_queues(), passed_over };
                return Ok(Some((Box::new(PacketPort::open(interface)?), path)));
            };
            let needs_carrier = hook == Hook::Native && interface.attaches_only_with_carrier();
            if needs_carrier && !interface.report().has_carrier() {
                return Ok(None);
            }
            let open = |program| XdpPort::open(interface, program, mode == Mode::ZeroCopy);
            match self.attach(interface, hook).and_then(open) {
                Ok(port) => {
                    let path = Path { mode, queues: port.queues(), passed_over };
                    return Ok(Some((Box::new(port), path)));
                }
                Err(error) => passed_over.push((mode, explain(interface, hook, &error))),
            }
        }
        Err(Error::NoPath { interface: interface.name().into(), passed_over })
    }

    fn attach(&mut self, interface: &Interface, hook: Hook) -> io::Result<Arc<Program>> {
        let program = match self.program.take().filter(|(present, _)| *present == hook) {
            Some((_, program)) => program,
            None => Arc::new(Program::attach(interface.index(), interface.mac().0, hook)?),
        };
        self.program = Some((hook, program.clone()));
        Ok(program)
    }
}

fn explain(interface: &Interface, hook: Hook, error: &io::Error) -> String {
    let (name, mtu) = (interface.name(), interface.report().mtu());
    match error.raw_os_error().map(Errno::from_raw) {
        _ if error.kind() == io::ErrorKind::PermissionDenied => {
            format!("it needs CAP_BPF, CAP_NET_ADMIN and CAP_NET_RAW; {PRIVILEGES}")
        }
        // Drivers do not agree on the code for this.
        Some(Errno::EOPNOTSUPP | Errno::EINVAL | Errno::ERANGE)
            if hook == Hook::Native && mtu > USUAL_MTU =>
        {
            format!(
                "the driver refuses it, probably for the MTU of {mtu}; run `ip link set dev {name} mtu {USUAL_MTU}`"
            )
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
