//! AF_PACKET sockets.

#![allow(unsafe_code)]

use std::io::{self, IoSliceMut, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::{Duration, SystemTime};

use nix::libc;
use nix::sys::socket::{self, ControlMessageOwned, MsgFlags, SockaddrStorage, sockopt};
use pnrt_protocol::wire::ethernet::Mac;
use socket2::{Domain, Socket, Type};

use super::{Frames, Interface};
use crate::error::{Context, Error};

/// When a frame has passed.
#[derive(Clone, Copy, Debug)]
pub struct Stamps {
    /// By the kernel.
    pub kernel: SystemTime,
    /// By the card's own clock, after [`PacketSocket::enable_hardware_timestamps`].
    pub card: Option<Duration>,
    /// The frames before it for which the socket had no room, since it was opened.
    pub dropped: u32,
}

/// A non-blocking socket on one interface.
#[derive(Debug)]
pub struct PacketSocket {
    socket: Socket,
    interface: i32,
    frames: Frames,
}

impl PacketSocket {
    /// Opens a socket for `frames`.
    pub fn open(interface: &Interface, frames: Frames) -> Result<Self, Error> {
        let open = || -> io::Result<Self> {
            // With protocol 0 it receives nothing until it is bound, and so nothing unfiltered.
            let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
            let this = Self { socket, interface: interface.index().cast_signed(), frames };
            this.accept_from(None)?;
            if frames == Frames::Cyclic {
                this.set_option(libc::PACKET_QDISC_BYPASS, &1i32)?;
            }
            this.bind(frames.ether_type())?;
            Ok(this)
        };
        open().needs("CAP_NET_RAW", format_args!("open a packet socket on {}", interface.name()))
    }

    /// Has the kernel drop the frames of all but `sources`, or of nobody.
    pub(crate) fn accept_from(&self, sources: Option<&[Mac]>) -> io::Result<()> {
        self.frames.filter(sources).map_or(Ok(()), |filter| self.socket.attach_filter(&filter))
    }

    /// The index and the present address of its interface. One that has gone leaves no valid index.
    pub(crate) fn bound_to(&self) -> Option<(u32, Mac)> {
        // The kernel's address is shorter than a `LinkAddr` wants to be.
        let address: SockaddrStorage = socket::getsockname(self.socket.as_raw_fd()).ok()?;
        let address = address.as_link_addr()?;
        Some((address.ifindex().try_into().ok()?, Mac(address.addr()?)))
    }

    /// Has the card accept a multicast address, for as long as the socket is open.
    pub fn join(&self, group: Mac) -> io::Result<()> {
        self.add_membership(libc::PACKET_MR_MULTICAST, &group.0)
    }

    /// Has the card accept all frames, for as long as the socket is open.
    pub(crate) fn make_promiscuous(&self) -> io::Result<()> {
        self.add_membership(libc::PACKET_MR_PROMISC, &[])
    }

    fn add_membership(&self, kind: i32, address: &[u8]) -> io::Result<()> {
        let membership = libc::packet_mreq {
            mr_ifindex: self.interface,
            mr_type: kind as u16,
            mr_alen: address.len() as u16,
            mr_address: std::array::from_fn(|at| address.get(at).copied().unwrap_or(0)),
        };
        self.set_option(libc::PACKET_ADD_MEMBERSHIP, &membership)
    }

    /// Sends a frame.
    pub fn send(&self, frame: &[u8]) -> io::Result<()> {
        self.socket.send(frame).map(drop)
    }

    /// What the kernel counts for the frames that it has taken and the card has not sent yet.
    pub(super) fn unsent_bytes(&self) -> io::Result<usize> {
        let mut bytes: libc::c_int = 0;
        // SAFETY: the kernel writes one `int` for this request, which is SIOCOUTQ on a socket.
        let result = unsafe { libc::ioctl(self.socket.as_raw_fd(), libc::TIOCOUTQ, &mut bytes) };
        Ok(nix::errno::Errno::result(result).map(|_| bytes as usize)?)
    }

    /// The next frame, if one is waiting. Does not allocate.
    pub fn receive<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let length = (&self.socket).read(buffer).ok()?;
        buffer.get(..length)
    }

    /// Has the kernel note when each frame passes, and keep more of them waiting.
    pub fn enable_timestamps(&self) -> io::Result<()> {
        make_room(self, 8 << 20)?;
        socket::setsockopt(&self.socket, sockopt::RxqOvfl, &1)?;
        Ok(socket::setsockopt(&self.socket, sockopt::ReceiveTimestampns, &true)?)
    }

    /// Has the card note when each frame arrives, if it can. The card stays so.
    pub fn enable_hardware_timestamps(&self, interface: &Interface) -> io::Result<()> {
        use socket::TimestampingFlag as Flag;
        super::ethtool::stamp_received(self.as_fd(), interface.name())?;
        let flags = Flag::SOF_TIMESTAMPING_RX_HARDWARE | Flag::SOF_TIMESTAMPING_RAW_HARDWARE;
        Ok(socket::setsockopt(&self.socket, sockopt::Timestamping, &flags)?)
    }

    /// The next frame with its timestamps, after [`Self::enable_timestamps`]. Does not allocate.
    pub fn receive_stamped<'a>(&self, buffer: &'a mut [u8]) -> Option<(Stamps, &'a [u8])> {
        let (mut control, mut slices) = ([0; 128], [IoSliceMut::new(buffer)]);
        let message = socket::recvmsg::<()>(
            self.socket.as_raw_fd(),
            &mut slices,
            Some(&mut control),
            MsgFlags::empty(),
        )
        .ok()?;
        let (mut kernel, mut card, mut dropped) = (None, None, 0);
        for message in message.cmsgs().ok()? {
            match message {
                ControlMessageOwned::ScmTimestampns(time) => {
                    kernel = Some(SystemTime::UNIX_EPOCH + Duration::from(time));
                }
                ControlMessageOwned::ScmTimestampsns(times) => {
                    card = Some(Duration::from(times.hw_raw)).filter(|time| !time.is_zero());
                }
                ControlMessageOwned::RxqOvfl(count) => dropped = count,
                _ => {}
            }
        }
        let length = message.bytes;
        Some((
            Stamps { kernel: kernel.unwrap_or_else(SystemTime::now), card, dropped },
            buffer.get(..length)?,
        ))
    }

    fn bind(&self, ether_type: u16) -> io::Result<()> {
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: ether_type.to_be(),
            sll_ifindex: self.interface,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        // SAFETY: pointer and length describe `address`, which the kernel only reads.
        let result = unsafe {
            libc::bind(
                self.socket.as_raw_fd(),
                (&raw const address).cast(),
                size_of_val(&address) as _,
            )
        };
        Ok(nix::errno::Errno::result(result).map(drop)?)
    }

    pub(super) fn set_option<T>(&self, name: i32, value: &T) -> io::Result<()> {
        let (pointer, length) = (std::ptr::from_ref(value).cast(), size_of::<T>() as _);
        // SAFETY: pointer and length describe `value`, which the kernel only reads.
        let result = unsafe {
            libc::setsockopt(self.socket.as_raw_fd(), libc::SOL_PACKET, name, pointer, length)
        };
        Ok(nix::errno::Errno::result(result).map(drop)?)
    }
}

impl AsFd for PacketSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// Lets so many bytes wait for a socket, or as many as a process without CAP_NET_ADMIN may.
pub(crate) fn make_room(socket: &impl AsFd, bytes: usize) -> io::Result<()> {
    Ok(socket::setsockopt(socket, sockopt::RcvBufForce, &bytes)
        .or_else(|_| socket::setsockopt(socket, sockopt::RcvBuf, &bytes))?)
}

/// The same for bytes that wait to leave it.
pub(crate) fn make_room_to_send(socket: &impl AsFd, bytes: usize) -> io::Result<()> {
    Ok(socket::setsockopt(socket, sockopt::SndBufForce, &bytes)
        .or_else(|_| socket::setsockopt(socket, sockopt::SndBuf, &bytes))?)
}
