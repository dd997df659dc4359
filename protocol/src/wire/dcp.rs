//! DCP, the Discovery and Configuration Protocol.

use std::fmt;
use std::net::Ipv4Addr;

use super::ethernet::{Frame, Mac, PROFINET};
use super::{Malformed, Reader, Writer, wire_struct};

/// Where Identify requests go.
pub const IDENTIFY_MULTICAST: Mac = Mac([0x01, 0x0E, 0xCF, 0, 0, 0]);
/// Where Hello requests go.
pub const HELLO_MULTICAST: Mac = Mac([0x01, 0x0E, 0xCF, 0, 0, 1]);

/// FrameID values.
pub mod frame_id {
    pub const HELLO: u16 = 0xFEFC;
    pub const GET_SET: u16 = 0xFEFD;
    pub const IDENTIFY: u16 = 0xFEFE;
    pub const IDENTIFY_RESPONSE: u16 = 0xFEFF;
}

/// ServiceID values.
pub mod service {
    pub const GET: u8 = 3;
    pub const SET: u8 = 4;
    pub const IDENTIFY: u8 = 5;
    pub const HELLO: u8 = 6;
}

/// ServiceType values.
pub mod service_type {
    pub const REQUEST: u8 = 0;
    pub const SUCCESS: u8 = 1;
    pub const NOT_SUPPORTED: u8 = 5;
}

/// Option in the high byte, suboption in the low one.
pub mod option {
    pub const MAC: u16 = 0x0101;
    pub const IP: u16 = 0x0102;
    pub const FULL_IP_SUITE: u16 = 0x0103;
    pub const VENDOR_VALUE: u16 = 0x0201;
    pub const NAME: u16 = 0x0202;
    pub const DEVICE_ID: u16 = 0x0203;
    pub const ROLE: u16 = 0x0204;
    pub const OPTIONS: u16 = 0x0205;
    pub const ALIAS: u16 = 0x0206;
    pub const INSTANCE: u16 = 0x0207;
    pub const START: u16 = 0x0501;
    pub const STOP: u16 = 0x0502;
    pub const SIGNAL: u16 = 0x0503;
    pub const RESPONSE: u16 = 0x0504;
    pub const FACTORY_RESET: u16 = 0x0505;
    pub const RESET_TO_FACTORY: u16 = 0x0506;
    pub const INITIATIVE: u16 = 0x0601;
    pub const ALL: u16 = 0xFFFF;
}

/// Why a Get or Set of one option failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockError {
    OptionUnsupported = 1,
    SuboptionUnsupported = 2,
    NotSet = 3,
    Resource = 4,
    Local = 5,
    InOperation = 6,
}

/// A DCP message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pdu {
    pub service: u8,
    pub service_type: u8,
    pub xid: u32,
    /// ResponseDelayFactor of an Identify request.
    pub response_delay: u16,
    /// Blocks, except in a Get request, which lists bare options.
    pub data: Vec<u8>,
}

impl Pdu {
    pub fn request(service: u8, xid: u32, data: Vec<u8>) -> Self {
        let response_delay = (service == service::IDENTIFY).into();
        Self { service, service_type: service_type::REQUEST, xid, response_delay, data }
    }

    pub fn response(&self, service_type: u8, data: Vec<u8>) -> Self {
        Self { service_type, response_delay: 0, data, ..*self }
    }

    /// The message in `frame`, if it has one under the FrameID of its service.
    pub fn parse(frame: &Frame<'_>) -> Result<Self, Malformed> {
        let (frame_id, bytes) = frame.profinet().ok_or(Malformed)?;
        let mut reader = Reader::new(bytes);
        let pdu = Self {
            service: reader.get()?,
            service_type: reader.get()?,
            xid: reader.get()?,
            response_delay: reader.get()?,
            data: reader.get::<u16>().and_then(|length| reader.take(length.into()))?.into(),
        };
        (pdu.frame_id() == frame_id).then_some(pdu).ok_or(Malformed)
    }

    pub fn frame(&self, source: Mac, destination: Mac, tag: Option<u16>) -> Vec<u8> {
        let mut writer = Writer::new();
        writer.u16(self.frame_id()).u8(self.service).u8(self.service_type).u32(self.xid);
        writer.u16(self.response_delay).u16(self.data.len() as u16).bytes(&self.data);
        Frame { destination, source, tag, ether_type: PROFINET, payload: &writer.finish() }.encode()
    }

    /// Each block's option and content.
    pub fn blocks(&self) -> Result<Vec<(u16, &[u8])>, Malformed> {
        let (mut reader, mut blocks) = (Reader::new(&self.data), Vec::new());
        while !reader.is_empty() {
            let option = reader.get()?;
            let length = usize::from(reader.get::<u16>()?);
            blocks.push((option, reader.take(length)?));
            reader.skip(length % 2);
        }
        Ok(blocks)
    }

    fn frame_id(&self) -> u16 {
        match (self.service, self.service_type) {
            (service::HELLO, _) => frame_id::HELLO,
            (service::IDENTIFY, service_type::REQUEST) => frame_id::IDENTIFY,
            (service::IDENTIFY, _) => frame_id::IDENTIFY_RESPONSE,
            _ => frame_id::GET_SET,
        }
    }
}

impl Writer {
    /// A DCP block. `prefix` is its BlockInfo or BlockQualifier, which a filter does not have.
    pub fn dcp_block(&mut self, option: u16, prefix: Option<u16>, value: &[u8]) -> &mut Self {
        let prefix = prefix.map(u16::to_be_bytes);
        let prefix = prefix.as_ref().map_or(&[][..], |bytes| bytes);
        self.u16(option)
            .u16((prefix.len() + value.len()) as u16)
            .bytes(prefix)
            .bytes(value)
            .align(2)
    }
}

wire_struct! {
    /// An IPv4 address with its mask and router. All zeros stand for no address.
    #[derive(Copy)]
    pub struct IpSuite {
        pub address: Ipv4Addr,
        pub mask: Ipv4Addr,
        /// Zero, or the address itself, for no router.
        pub gateway: Ipv4Addr,
    }
}

impl IpSuite {
    pub const NONE: Self = Self::new(Ipv4Addr::UNSPECIFIED, 0);

    /// An address without a router.
    pub const fn new(address: Ipv4Addr, prefix: u8) -> Self {
        let mask = Ipv4Addr::from_bits(!u32::MAX.unbounded_shr(prefix as u32));
        Self { address, mask, gateway: Ipv4Addr::UNSPECIFIED }
    }

    pub fn is_set(&self) -> bool {
        !self.address.is_unspecified()
    }

    pub fn prefix(&self) -> u8 {
        self.mask.to_bits().leading_ones() as u8
    }

    pub fn router(&self) -> Option<Ipv4Addr> {
        Some(self.gateway).filter(|gateway| !gateway.is_unspecified() && *gateway != self.address)
    }

    /// Says what keeps a station from having this address.
    pub fn check(&self) -> Result<(), &'static str> {
        let (address, mask) = (self.address.to_bits(), self.mask.to_bits());
        if !self.is_set() {
            Ok(())
        } else if !(1..=30).contains(&mask.count_ones()) || mask.count_ones() != mask.leading_ones()
        {
            Err("the subnet mask must be 1 to 30 leading ones")
        } else if matches!(self.address.octets()[0], 0 | 127 | 224..) {
            Err("the address is a loopback, multicast or reserved one")
        } else if address & !mask == 0 || address & !mask == !mask {
            Err("the address is its subnet's first or last")
        } else if self.router().is_some_and(|router| router.to_bits() & mask != address & mask) {
            Err("the gateway is outside the subnet")
        } else {
            Ok(())
        }
    }
}

impl Default for IpSuite {
    fn default() -> Self {
        Self::NONE
    }
}

impl fmt::Display for IpSuite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.address, self.prefix())?;
        self.router().map_or(Ok(()), |router| write!(f, " via {router}"))
    }
}

/// Says what keeps `name` from being a NameOfStation. The empty name stands for none.
pub fn check_name(name: &str) -> Result<(), &'static str> {
    let digits = |text: &str, most| {
        (1..=most).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
    };
    let labels: Vec<_> = name.split('.').collect();
    let is_port = labels[0].strip_prefix("port-").is_some_and(|rest| {
        let (port, slot) = rest.split_once('-').unwrap_or((rest, "00000"));
        port.len() == 3 && slot.len() == 5 && digits(port, 3) && digits(slot, 5)
    });
    if name.is_empty() {
        Ok(())
    } else if !name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.')) {
        Err("only the letters a to z, digits, '-' and '.' are allowed")
    } else if name.len() > 240 || labels.iter().any(|label| !(1..=63).contains(&label.len())) {
        Err("it may have 240 characters, and 1 to 63 between two dots")
    } else if labels.iter().any(|label| label.starts_with('-') || label.ends_with('-')) {
        Err("'-' may not stand at either end or next to a dot")
    } else if labels.len() == 4 && labels.iter().all(|label| digits(label, 3)) {
        Err("it looks like an IP address")
    } else if is_port {
        Err("it begins like the name of a port")
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_follow_the_rules() {
        for good in
            ["", "a", "io-devicexb15b32", "cell-1.line-2", "1.2.3", "port-01", "xn--bhne-0ra"]
        {
            assert_eq!(check_name(good), Ok(()), "{good}");
        }
        let long = ["a".repeat(64), vec!["a".repeat(60); 4].join(".")];
        let bad =
            ["Upper", "a_b", "-a", "a-.b", "a..b", "10.0.0.1", "port-001", "port-001-00002.x"];
        for bad in bad.into_iter().chain(long.iter().map(String::as_str)) {
            assert!(check_name(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn addresses_follow_the_rules() {
        let check = |text: &str| {
            let parts: Vec<Ipv4Addr> = text.split(' ').map(|part| part.parse().unwrap()).collect();
            IpSuite { address: parts[0], mask: parts[1], gateway: parts[2] }.check().is_ok()
        };
        assert!(check("0.0.0.0 0.0.0.0 0.0.0.0"));
        assert!(check("192.168.0.2 255.255.255.0 192.168.0.2"));
        assert!(!check("192.168.0.2 255.0.255.0 0.0.0.0"));
        assert!(!check("192.168.0.255 255.255.255.0 0.0.0.0"));
        assert!(!check("127.0.0.2 255.0.0.0 0.0.0.0"));
        assert!(!check("192.168.0.2 255.255.255.0 192.168.1.1"));
    }
}
