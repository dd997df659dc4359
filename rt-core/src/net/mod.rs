//! The network interface: its sockets, its addresses and its state.

mod card;
mod ethtool;
mod interface;
mod mirror;
mod netlink;
mod packet;
mod port;
mod quiet;
mod xsk;

pub use card::Card;
pub use interface::Interface;
pub(crate) use interface::Raised;
pub use mirror::Mirror;
pub(crate) use netlink::{LinkMonitor, Netlink};
pub use packet::{Frames, PacketSocket, Stamps};
pub use port::{Mode, Path, Port, Receiver, open};
