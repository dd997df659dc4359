//! The network interface: its sockets, its addresses and its state.

mod address;
mod card;
mod driver;
mod ethtool;
mod filter;
mod interface;
mod interrupts;
mod mirror;
mod netlink;
mod packet;
mod packet_port;
mod path;
mod port;
mod port_channel;
mod silence;
mod tuning;
mod xsk;

pub(crate) use address::AddressBinding;
pub use card::Card;
pub use ethtool::{Coalescing, Feature};
pub use filter::Frames;
pub use interface::Interface;
pub(crate) use interface::LinkUpGuard;
pub use interrupts::{Interrupt, InterruptThread};
pub use mirror::Mirror;
pub(crate) use netlink::{LinkMonitor, Netlink};
pub use packet::{PacketSocket, Stamps};
pub(crate) use packet::{make_room, make_room_to_send};
pub(crate) use path::Opener;
pub use path::{Mode, Path, USUAL_MTU, open};
pub(crate) use port::NoPort;
pub use port::{Arrival, Port, Progress, Receiver};
pub(crate) use port_channel::PortChannel;
use tuning::InterruptTuning;
