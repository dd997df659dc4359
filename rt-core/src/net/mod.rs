//! The network interface: its sockets, its addresses and its state.

mod card;
mod ethtool;
mod filter;
mod interface;
mod interrupts;
mod mirror;
mod netlink;
mod packet;
mod port;
mod quiet;
mod swap;
mod tuning;
mod xsk;

pub use card::Card;
pub use ethtool::{Coalescing, Feature};
pub use filter::Frames;
pub use interface::Interface;
pub(crate) use interface::Raised;
pub use interrupts::{Interrupt, InterruptThread};
pub use mirror::Mirror;
pub(crate) use netlink::{LinkMonitor, Netlink};
pub use packet::{PacketSocket, Stamps};
pub(crate) use packet::{make_room, make_room_to_send};
pub use port::{Arrival, Mode, Path, Port, Receiver, open};
pub(crate) use swap::{Swap, Unplugged};
pub use tuning::InterruptTuning;
