//! Keeps the machine's other interfaces from answering ARP for the device's address. Linux answers
//! for each of its addresses on each interface, so a PLC could learn the MAC address of another port.
//!
//! The nftables table belongs to a socket: it goes with the process however that ends, and a firewall
//! that flushes its rules leaves it alone.

use std::io;
use std::net::Ipv4Addr;

use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE};
use netlink_packet_netfilter::nftables::{
    ChainAttribute, ChainMessage, Cmp, DataAttribute, Expressions, Hook, HookNumber, Immediate,
    Meta, MetaKey, NfTablesMessage, Operator, Payload, Register, RuleAttribute, RuleMessage,
    TableAttribute, TableFlags, TableMessage, Verdict, VerdictAttribute,
};
use netlink_packet_netfilter::none::ControlMessage;
use netlink_packet_netfilter::{NetfilterHeader, NetfilterMessage, NetfilterProtoFamily};
use netlink_sys::protocols::NETLINK_NETFILTER;
use nix::libc;

use crate::net::Netlink;

const CHAIN: &str = "input";
/// Where an ARP packet on Ethernet has the address that it asks for.
const TARGET_ADDRESS: u32 = 24;

/// The filter stands until this is dropped.
#[derive(Debug)]
pub(super) struct ArpFilter {
    _owner: Netlink,
}

impl ArpFilter {
    /// Drops the ARP packets for `address` that arrive on any interface but the one of this index.
    pub fn new(interface: u32, address: Ipv4Addr) -> io::Result<Self> {
        let name = format!("pnrt-{interface}");
        let table =
            vec![TableAttribute::Name(name.clone()), TableAttribute::Flags(TableFlags::Owner)];
        let hook = Hook::Number(HookNumber::Other(libc::NF_ARP_IN as u32));
        let chain = vec![
            ChainAttribute::Table(name.clone()),
            ChainAttribute::Name(CHAIN.into()),
            ChainAttribute::Type("filter".into()),
            ChainAttribute::Hook(vec![hook, Hook::Priority(0)]),
        ];
        let rule = vec![
            RuleAttribute::Table(name),
            RuleAttribute::Chain(CHAIN.into()),
            RuleAttribute::Expressions(rule(interface, address).map(Into::into).into()),
        ];

        let batch = |message: ControlMessage| {
            let subsystem = libc::NFNL_SUBSYS_NFTABLES as u16;
            let header = NetfilterHeader::new(NetfilterProtoFamily::Unspec, 0, subsystem);
            (NetfilterMessage::new(header, message), 0)
        };
        let create = |message, flags| {
            let header = NetfilterHeader::new(NetfilterProtoFamily::ARP, 0, 0);
            (NetfilterMessage::new(header, message), NLM_F_CREATE | flags)
        };
        let socket = Netlink::of(NETLINK_NETFILTER)?;
        socket.exchange([
            batch(ControlMessage::BatchBegin),
            create(NfTablesMessage::NewTable(TableMessage { attributes: table }), 0),
            create(NfTablesMessage::NewChain(ChainMessage { attributes: chain }), 0),
            create(NfTablesMessage::NewRule(RuleMessage { attributes: rule }), NLM_F_ACK),
            batch(ControlMessage::BatchEnd),
        ])?;
        Ok(Self { _owner: socket })
    }
}

/// `iif != INTERFACE arp daddr ip ADDRESS drop`
fn rule(interface: u32, address: Ipv4Addr) -> [Expressions; 5] {
    let compare = |operator, bytes: [u8; 4]| {
        let value = Cmp::Data(DataAttribute::Value(bytes.into()));
        Expressions::Cmp(vec![Cmp::SourceRegister(Register::Reg1), Cmp::Op(operator), value])
    };
    let drop = VerdictAttribute::Code(Verdict::Other(libc::NF_DROP as u32));
    [
        Expressions::Meta(vec![Meta::Key(MetaKey::Iif), Meta::DestinationRegister(Register::Reg1)]),
        compare(Operator::NotEqual, interface.to_ne_bytes()),
        Expressions::Payload(vec![
            Payload::Base(libc::NFT_PAYLOAD_NETWORK_HEADER as u32),
            Payload::Offset(TARGET_ADDRESS),
            Payload::Len(4),
            Payload::DestinationRegister(Register::Reg1),
        ]),
        compare(Operator::Equal, address.octets()),
        Expressions::Immediate(vec![
            Immediate::DestinationRegister(Register::Verdict),
            Immediate::Data(DataAttribute::Verdict(vec![drop])),
        ]),
    ]
}
