//! The device's UDP sockets. They are bound to its address and its interface, so that it answers
//! nowhere else, and from no other address that the interface may have.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};

use pnrt_protocol::device::Socket;
use pnrt_protocol::wire::dcp::IpSuite;
use pnrt_protocol::wire::rpc;
use socket2::{Domain, Type};

use super::SOCKET_ROOM;
use crate::error::{Context, Error};
use crate::net::{Interface, make_room, make_room_to_send};

pub(super) const SOCKETS: [Socket; 3] = [Socket::RpcServer, Socket::RpcClient, Socket::Snmp];

/// Answers to hosts that ignore ARP wait for seconds in the kernel. They count against the socket, and
/// must leave room for those to a controller.
const SEND_ROOM: usize = 16 << 20;
const SNMP_PORT: u16 = 161;
const FIRST_DYNAMIC_PORT: u16 = 0xC000;

#[derive(Debug)]
pub(super) struct Udp {
    sockets: [Option<UdpSocket>; 3],
    snmp: bool,
}

impl Udp {
    pub(super) fn new(snmp: bool) -> Self {
        Self { sockets: Default::default(), snmp }
    }

    /// Moves the sockets to `suite`; without an address there are none.
    pub(super) fn bind(&mut self, interface: &Interface, suite: IpSuite) -> Result<(), Error> {
        self.close();
        if !suite.is_set() {
            return Ok(());
        }
        let (name, address) = (interface.name(), suite.address);
        let listen = |port| match open(name, address, port) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                Err(Error::UdpPortInUse { address, port })
            }
            other => other.needs(
                "CAP_NET_BIND_SERVICE",
                format_args!("listen on UDP port {port} of {address}"),
            ),
        };
        let server = listen(rpc::PORT)?;
        let client =
            (FIRST_DYNAMIC_PORT..=u16::MAX).find_map(|port| open(name, address, port).ok());
        let client = client.map_or_else(|| listen(0), Ok)?;
        // A PLC connects without SNMP, so that is no reason to refuse the address.
        let snmp = self
            .snmp
            .then(|| listen(SNMP_PORT).inspect_err(|error| tracing::warn!("no SNMP: {error}")));
        self.sockets = [Some(server), Some(client), snmp.and_then(Result::ok)];
        Ok(())
    }

    pub(super) fn close(&mut self) {
        self.sockets = Default::default();
    }

    pub(super) fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.sockets.iter().flatten().map(AsFd::as_fd)
    }

    pub(super) fn send(
        &self,
        from: Socket,
        to: SocketAddrV4,
        datagram: &[u8],
    ) -> io::Result<usize> {
        self.sockets[from as usize]
            .as_ref()
            .ok_or(io::ErrorKind::NotConnected)?
            .send_to(datagram, to)
    }

    pub(super) fn receive<'a>(
        &self,
        socket: Socket,
        buffer: &'a mut [u8],
    ) -> Option<(SocketAddrV4, &'a [u8])> {
        match self.sockets[socket as usize].as_ref()?.recv_from(buffer) {
            Ok((length, SocketAddr::V4(from))) => Some((from, buffer.get(..length)?)),
            _ => None,
        }
    }
}

fn open(interface: &str, address: Ipv4Addr, port: u16) -> io::Result<UdpSocket> {
    let socket = socket2::Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
    socket.bind_device(Some(interface.as_bytes()))?;
    make_room(&socket, SOCKET_ROOM)?;
    make_room_to_send(&socket, SEND_ROOM)?;
    socket.bind(&SocketAddrV4::new(address, port).into())?;
    Ok(socket.into())
}
