//! The network interface: its sockets, its addresses and its state.

mod ethtool;
mod interface;
mod netlink;
mod packet;
mod port;
mod xsk;

pub use interface::Interface;
pub(crate) use netlink::{LinkMonitor, Netlink};
pub use packet::{Frames, PacketSocket};
pub use port::{Mode, Path, Port, open};
