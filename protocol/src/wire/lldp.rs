//! LLDP with the TLVs that PROFINET uses.

use std::net::Ipv4Addr;

use super::ethernet::Mac;
use super::{Malformed, Reader, Writer};

/// Where LLDP frames go.
pub const MULTICAST: Mac = Mac([0x01, 0x80, 0xC2, 0, 0, 0x0E]);
/// The subtype of a chassis or port id that is plain text.
pub const LOCALLY_ASSIGNED: u8 = 7;

const END: u16 = 0;
const CHASSIS_ID: u16 = 1;
const PORT_ID: u16 = 2;
const TTL: u16 = 3;
const PORT_DESCRIPTION: u16 = 4;
const SYSTEM_NAME: u16 = 5;
const SYSTEM_DESCRIPTION: u16 = 6;
const CAPABILITIES: u16 = 7;
const MANAGEMENT_ADDRESS: u16 = 8;
const ORGANIZATION: u16 = 127;

const PORT_STATUS: [u8; 4] = [0x00, 0x0E, 0xCF, 2];
const CHASSIS_MAC: [u8; 4] = [0x00, 0x0E, 0xCF, 5];
const MAC_PHY: [u8; 4] = [0x00, 0x12, 0x0F, 1];
const CHASSIS_ID_MAC: u8 = 4;
const PORT_ID_MAC: u8 = 3;

/// A chassis or port id.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Id {
    pub subtype: u8,
    pub value: Vec<u8>,
}

impl Id {
    pub fn local(text: &str) -> Self {
        Self { subtype: LOCALLY_ASSIGNED, value: text.into() }
    }

    fn text(&self, mac_subtype: u8) -> String {
        match self.value.as_slice().try_into() {
            Ok(mac) if self.subtype == mac_subtype => mac_name(Mac(mac)),
            _ => String::from_utf8_lossy(&self.value).into_owned(),
        }
    }
}

/// What stands for the name of a station that has none.
pub fn mac_name(mac: Mac) -> String {
    mac.to_string().replace(':', "-").to_uppercase()
}

/// IEEE 802.3 MAC/PHY configuration and status.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MacPhy {
    /// Bit 0: autonegotiation is supported. Bit 1: it is enabled.
    pub autonegotiation: u8,
    pub advertised: u16,
    /// 0 if there is no link, or no code for its speed.
    pub mau_type: u16,
}

/// What a station says about one of its ports.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lldpdu {
    pub chassis_id: Id,
    pub port_id: Id,
    /// Seconds for which this holds; 0 takes it back.
    pub ttl: u16,
    pub port_description: String,
    pub system_name: String,
    pub system_description: String,
    /// The IPv4 address and its ifIndex.
    pub management: Option<(Ipv4Addr, u32)>,
    /// RTClass2_PortStatus and RTClass3_PortStatus.
    pub port_status: Option<[u16; 2]>,
    pub chassis_mac: Option<Mac>,
    pub mac_phy: Option<MacPhy>,
}

impl Lldpdu {
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let (mut reader, mut pdu, mut mandatory) = (Reader::new(bytes), Self::default(), 0);
        while let Ok(head) = reader.get::<u16>() {
            let value = reader.take(usize::from(head & 0x1FF))?;
            let mut fields = Reader::new(value);
            let text = || String::from_utf8_lossy(&value[..value.len().min(255)]).into_owned();
            let id = || match value {
                [subtype, value @ ..] if (1..=255).contains(&value.len()) => {
                    Ok(Id { subtype: *subtype, value: value.into() })
                }
                _ => Err(Malformed),
            };
            match head >> 9 {
                END => break,
                CHASSIS_ID => pdu.chassis_id = id()?,
                PORT_ID => pdu.port_id = id()?,
                TTL => pdu.ttl = fields.get()?,
                PORT_DESCRIPTION => pdu.port_description = text(),
                SYSTEM_NAME => pdu.system_name = text(),
                SYSTEM_DESCRIPTION => pdu.system_description = text(),
                MANAGEMENT_ADDRESS if value.starts_with(&[5, 1]) => {
                    pdu.management = Some((fields.skip(2).get()?, fields.skip(1).get()?));
                }
                ORGANIZATION => match fields.get()? {
                    PORT_STATUS => pdu.port_status = Some([fields.get()?, fields.get()?]),
                    CHASSIS_MAC => pdu.chassis_mac = Some(fields.get()?),
                    MAC_PHY => {
                        let (autonegotiation, advertised) = (fields.get()?, fields.get()?);
                        pdu.mac_phy =
                            Some(MacPhy { autonegotiation, advertised, mau_type: fields.get()? });
                    }
                    _ => {}
                },
                _ => {}
            }
            mandatory |= 1u8.unbounded_shl((head >> 9).into());
        }
        (mandatory & 0b1110 == 0b1110).then_some(pdu).ok_or(Malformed)
    }

    pub fn encode(&self) -> Vec<u8> {
        const STATION_ONLY: u16 = 0x0080;
        const BY_IF_INDEX: u8 = 2;
        let mut writer = Writer::new();
        let mut tlv = |tlv_type: u16, value: &mut Writer| {
            let value = value.finish();
            if !value.is_empty() {
                writer.u16(tlv_type << 9 | value.len() as u16).bytes(&value);
            }
        };
        let new = Writer::new;
        tlv(CHASSIS_ID, new().u8(self.chassis_id.subtype).bytes(&self.chassis_id.value));
        tlv(PORT_ID, new().u8(self.port_id.subtype).bytes(&self.port_id.value));
        tlv(TTL, new().u16(self.ttl));
        if self.ttl > 0 {
            tlv(PORT_DESCRIPTION, new().bytes(self.port_description.as_bytes()));
            tlv(SYSTEM_NAME, new().bytes(self.system_name.as_bytes()));
            tlv(SYSTEM_DESCRIPTION, new().bytes(self.system_description.as_bytes()));
            tlv(CAPABILITIES, new().u16(STATION_ONLY).u16(STATION_ONLY));
            if let Some((address, index)) = self.management {
                tlv(
                    MANAGEMENT_ADDRESS,
                    new().u8(5).u8(1).put(&address).u8(BY_IF_INDEX).u32(index).u8(0),
                );
            }
            if let Some([class_2, class_3]) = self.port_status {
                tlv(ORGANIZATION, new().put(&PORT_STATUS).u16(class_2).u16(class_3));
            }
            if let Some(mac) = self.chassis_mac {
                tlv(ORGANIZATION, new().put(&CHASSIS_MAC).put(&mac));
            }
            if let Some(MacPhy { autonegotiation, advertised, mau_type }) = self.mac_phy {
                tlv(
                    ORGANIZATION,
                    new().put(&MAC_PHY).u8(autonegotiation).u16(advertised).u16(mau_type),
                );
            }
        }
        writer.u16(END).finish()
    }

    /// The names of the station and of its port. Since PROFINET V2.3 the port id holds both; before,
    /// the station's name was the chassis id.
    pub fn names(&self) -> (String, String) {
        let port_id = self.port_id.text(PORT_ID_MAC);
        match port_id.split_once('.') {
            Some((port, station)) if port.starts_with("port-") => (station.into(), port.into()),
            _ => (self.chassis_id.text(CHASSIS_ID_MAC), port_id),
        }
    }
}
