//! Keeps the machine's other interfaces from claiming the device's address in ARP. Linux uses
//! each of its addresses on each interface, so a PLC could learn the MAC address of another port.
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

/// The places of these fields in an ARP packet on Ethernet.
const OPERATION: u32 = 6;
const SENDER_ADDRESS: u32 = 14;
const TARGET_ADDRESS: u32 = 24;

/// The filter stands until this is dropped.
#[derive(Debug)]
pub(super) struct ArpFilter {
    socket: Netlink,
    table: String,
}

impl ArpFilter {
    /// Leaves ARP for `address` to the interface of this index.
    pub fn new(interface: u32, address: Ipv4Addr) -> io::Result<Self> {
        let socket = Netlink::of(NETLINK_NETFILTER)?;
        let this = Self { socket, table: format!("pnrt-{interface}") };
        this.add_chain("input", libc::NF_ARP_IN, drop_requests(interface, address))?;
        // In a user namespace the kernel may let no rule change a packet.
        _ = this.add_chain("output", libc::NF_ARP_OUT, hide_sender(interface, address));
        Ok(this)
    }

    /// It makes the table too, unless that is there.
    fn add_chain(&self, name: &str, hook: i32, rule: Vec<Expressions>) -> io::Result<()> {
        let table = vec![
            TableAttribute::Name(self.table.clone()),
            TableAttribute::Flags(TableFlags::Owner),
        ];
        let hook = Hook::Number(HookNumber::Other(hook as u32));
        let chain = vec![
            ChainAttribute::Table(self.table.clone()),
            ChainAttribute::Name(name.into()),
            ChainAttribute::Type("filter".into()),
            ChainAttribute::Hook(vec![hook, Hook::Priority(0)]),
        ];
        let rule = vec![
            RuleAttribute::Table(self.table.clone()),
            RuleAttribute::Chain(name.into()),
            RuleAttribute::Expressions(rule.into_iter().map(Into::into).collect()),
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
        let messages = [
            batch(ControlMessage::BatchBegin),
            create(NfTablesMessage::NewTable(TableMessage { attributes: table }), 0),
            create(NfTablesMessage::NewChain(ChainMessage { attributes: chain }), 0),
            create(NfTablesMessage::NewRule(RuleMessage { attributes: rule }), NLM_F_ACK),
            batch(ControlMessage::BatchEnd),
        ];
        self.socket.exchange(messages).map(drop)
    }
}

/// `iif != INTERFACE arp operation request arp daddr ip ADDRESS drop`
fn drop_requests(interface: u32, address: Ipv4Addr) -> Vec<Expressions> {
    let drop = VerdictAttribute::Code(Verdict::Other(libc::NF_DROP as u32));
    let mut rule = Vec::from(is_other(MetaKey::Iif, interface));
    rule.extend(has(OPERATION, &libc::ARPOP_REQUEST.to_be_bytes()));
    rule.extend(has(TARGET_ADDRESS, &address.octets()));
    rule.push(set(Register::Verdict, DataAttribute::Verdict(vec![drop])));
    rule
}

/// `oif != INTERFACE arp saddr ip ADDRESS arp saddr ip set 0.0.0.0`
///
/// To answer a client of the address on another network, the kernel asks for the way in the address's
/// name. Without a sender that is RFC 5227's probe, which is answered and teaches nobody.
fn hide_sender(interface: u32, address: Ipv4Addr) -> Vec<Expressions> {
    let mut rule = Vec::from(is_other(MetaKey::Oif, interface));
    rule.extend(has(SENDER_ADDRESS, &address.octets()));
    rule.push(set(Register::Reg1, DataAttribute::Value(Ipv4Addr::UNSPECIFIED.octets().into())));
    rule.push(field(SENDER_ADDRESS, 4, Payload::SourceRegister(Register::Reg1)));
    rule
}

fn is_other(key: MetaKey, interface: u32) -> [Expressions; 2] {
    let load = Expressions::Meta(vec![Meta::Key(key), Meta::DestinationRegister(Register::Reg1)]);
    [load, compare(Operator::NotEqual, &interface.to_ne_bytes())]
}

fn has(offset: u32, bytes: &[u8]) -> [Expressions; 2] {
    let load = field(offset, bytes.len() as u32, Payload::DestinationRegister(Register::Reg1));
    [load, compare(Operator::Equal, bytes)]
}

/// Reads a field of the packet into a register, or writes it from one.
fn field(offset: u32, length: u32, register: Payload) -> Expressions {
    let base = Payload::Base(libc::NFT_PAYLOAD_NETWORK_HEADER as u32);
    Expressions::Payload(vec![base, Payload::Offset(offset), Payload::Len(length), register])
}

fn compare(operator: Operator, bytes: &[u8]) -> Expressions {
    let value = Cmp::Data(DataAttribute::Value(bytes.into()));
    Expressions::Cmp(vec![Cmp::SourceRegister(Register::Reg1), Cmp::Op(operator), value])
}

fn set(register: Register, data: DataAttribute) -> Expressions {
    Expressions::Immediate(vec![Immediate::DestinationRegister(register), Immediate::Data(data)])
}
