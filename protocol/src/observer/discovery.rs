//! What DCP and LLDP say of stations.

use std::time::Duration;

use super::{Kind, MAX_ENTRIES, Observer, Station, UNKNOWN};
use crate::model::Address;
use crate::wire::dcp::{IpSuite, Pdu, check_name, option, service, service_type};
use crate::wire::ethernet::{Frame, Mac};
use crate::wire::lldp::{Lldpdu, MacPhy, mac_name};
use crate::wire::{Malformed, Reader, padded_text};

/// A mirror port's copy comes within this time, and no sender tries again so soon.
const MIRROR_DELAY: Duration = Duration::from_millis(100);
const MAX_SETTINGS: usize = 8;

/// What a DCP Set asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Setting {
    Name {
        name: String,
        permanent: bool,
    },
    Address {
        address: IpSuite,
        permanent: bool,
    },
    /// The station shall flash.
    Signal,
    /// A reset to factory; `all` if it is one that takes name and address.
    Reset {
        all: bool,
    },
}

/// The Identify requests for one station name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Search {
    /// Who asked last.
    pub by: Mac,
    /// How many there were since the last answer.
    pub unanswered: u64,
    /// Whether an answer was ever seen.
    pub was_answered: bool,
}

/// A name from the wire, no longer than the standard allows.
pub(super) fn name(bytes: &[u8]) -> String {
    padded_text(&bytes[..bytes.len().min(255)])
}

impl Observer {
    pub(super) fn handle_dcp(&mut self, frame: &Frame<'_>, pdu: &Pdu) -> Result<(), Malformed> {
        let message =
            (frame.source, frame.destination, pdu.service, pdu.service_type, pdu.xid, &pdu.data);
        if self.is_repeated(message, MIRROR_DELAY) {
            return Ok(());
        }
        match (pdu.service, pdu.service_type) {
            (service::IDENTIFY, service_type::REQUEST) => self.search(frame.source, pdu),
            (service::IDENTIFY | service::GET, service_type::SUCCESS) | (service::HELLO, _) => {
                self.identify(frame.source, pdu)
            }
            (service::SET, service_type::REQUEST) => self.set_request(frame, pdu),
            (service::SET, service_type::SUCCESS) => self.set_response(frame, pdu),
            _ => Ok(()),
        }
    }

    fn search(&mut self, by: Mac, pdu: &Pdu) -> Result<(), Malformed> {
        for (_, wanted) in pdu.blocks()?.into_iter().filter(|(option, _)| *option == option::NAME) {
            let wanted = name(wanted);
            if self.searches.len() < MAX_ENTRIES || self.searches.contains_key(&wanted) {
                let search = self.searches.entry(wanted).or_insert(Search {
                    by,
                    unanswered: 0,
                    was_answered: false,
                });
                (search.by, search.unanswered) = (by, search.unanswered + 1);
            }
        }
        Ok(())
    }

    fn identify(&mut self, mac: Mac, pdu: &Pdu) -> Result<(), Malformed> {
        for (option, content) in pdu.blocks()? {
            let mut value = Reader::new(content);
            value.skip(2);
            match option {
                option::NAME => {
                    let name = name(value.rest());
                    if let Some(search) = self.searches.get_mut(&name) {
                        (search.unanswered, search.was_answered) = (0, true);
                    }
                    self.learn(mac, |station| station.name = name);
                }
                option::VENDOR_VALUE => {
                    self.learn(mac, |station| station.product = name(value.rest()))
                }
                option::IP | option::FULL_IP_SUITE => {
                    let address = value.get()?;
                    self.learn(mac, |station| station.address = address);
                }
                option::DEVICE_ID => {
                    let ids = (value.get()?, value.get()?);
                    self.learn(mac, |station| station.ids = Some(ids));
                }
                option::INSTANCE => {
                    let instance = value.get()?;
                    self.learn(mac, |station| station.instance = instance);
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn set_request(&mut self, frame: &Frame<'_>, pdu: &Pdu) -> Result<(), Malformed> {
        let mut settings = Vec::new();
        for (option, content) in pdu.blocks()?.into_iter().take(MAX_SETTINGS) {
            let mut value = Reader::new(content);
            let qualifier: u16 = value.get().unwrap_or(0);
            let permanent = qualifier & 1 != 0;
            let setting = match option {
                option::NAME => Setting::Name { name: name(value.rest()), permanent },
                option::IP | option::FULL_IP_SUITE => {
                    Setting::Address { address: value.get()?, permanent }
                }
                option::SIGNAL => Setting::Signal,
                option::FACTORY_RESET => Setting::Reset { all: true },
                option::RESET_TO_FACTORY => {
                    Setting::Reset { all: matches!(qualifier >> 1, 2 | 4 | 8 | 9) }
                }
                _ => continue,
            };
            self.emit(None, frame.destination, Some(frame.source), Kind::Set(setting.clone()));
            settings.push(setting);
        }
        // Where destinations are not known, the answer does not name the sender.
        let sender = if frame.destination == UNKNOWN { UNKNOWN } else { frame.source };
        *self.settings.entry(self.now, (sender, pdu.xid), Vec::new) = settings;
        Ok(())
    }

    /// A setting holds once the station has confirmed it.
    fn set_response(&mut self, frame: &Frame<'_>, pdu: &Pdu) -> Result<(), Malformed> {
        let settings = self.settings.remove(&(frame.destination, pdu.xid)).unwrap_or_default();
        for (_, content) in
            pdu.blocks()?.into_iter().filter(|(option, _)| *option == option::RESPONSE)
        {
            let mut fields = Reader::new(content);
            let (option, error) = (fields.get()?, fields.get()?);
            if error != 0 {
                let kind = Kind::SetRefused { option, error };
                self.emit(None, frame.source, Some(frame.destination), kind);
                continue;
            }
            self.learn(frame.source, |station| {
                settings.iter().for_each(|setting| station.apply(option, setting))
            });
        }
        Ok(())
    }

    /// LLDP tells of its sender only: a mirror port does not show on which cable it came.
    pub(super) fn handle_lldp(&mut self, frame: &Frame<'_>) {
        let Ok(pdu @ Lldpdu { chassis_mac: Some(mac), ttl: 1.., .. }) =
            Lldpdu::parse(frame.payload)
        else {
            return;
        };
        let (name, port) = pdu.names();
        self.learn(mac, |station| {
            if check_name(&name).is_ok() && name != mac_name(mac) {
                station.name = name;
            }
            if let Some((address, _)) = pdu.management {
                station.update("", address, None, true);
            }
            if let Some(address) = port_address(&port) {
                let MacPhy { mau_type, autonegotiation, .. } = pdu.mac_phy.unwrap_or_default();
                station.set_link(address, true, mau_type, Some(autonegotiation & 2 != 0));
            }
        });
    }
}

impl Station {
    fn apply(&mut self, confirmed: u16, setting: &Setting) {
        match (confirmed, setting) {
            (option::NAME, Setting::Name { name, .. }) => self.name.clone_from(name),
            (option::IP | option::FULL_IP_SUITE, Setting::Address { address, .. }) => {
                self.address = *address
            }
            (option::FACTORY_RESET | option::RESET_TO_FACTORY, Setting::Reset { all: true }) => {
                (self.name, self.address) = (String::new(), IpSuite::NONE);
            }
            _ => {}
        }
    }
}

/// The submodule of `port-001`, or of `port-001-00002` in slot 2.
fn port_address(name: &str) -> Option<Address> {
    let name = name.strip_prefix("port-")?;
    let (port, slot) = name.split_once('-').unwrap_or((name, "0"));
    Some(Address {
        api: 0,
        slot: slot.parse().ok()?,
        subslot: 0x8000 | u16::from(port.parse::<u8>().ok()?),
    })
}
