//! The device's side of DCP.

use std::time::Duration;

use super::{Device, Event, Host, HostError, STORE_RETRY, Settings};
use crate::wire::dcp::{self, BlockError, IpSuite, Pdu, option, service, service_type};
use crate::wire::ethernet::Frame;
use crate::wire::record::index;
use crate::wire::{Reader, Writer};

/// The options of an Identify response, in the order that Siemens devices use.
const IDENTITY: [u16; 7] = [
    option::OPTIONS,
    option::VENDOR_VALUE,
    option::NAME,
    option::DEVICE_ID,
    option::ROLE,
    option::INSTANCE,
    option::IP,
];
const HELLO: [u16; 5] =
    [option::NAME, option::IP, option::DEVICE_ID, option::OPTIONS, option::INITIATIVE];
const SUPPORTED: [u16; 16] = [
    option::MAC,
    option::IP,
    option::FULL_IP_SUITE,
    option::VENDOR_VALUE,
    option::NAME,
    option::DEVICE_ID,
    option::ROLE,
    option::OPTIONS,
    option::ALIAS,
    option::INSTANCE,
    option::START,
    option::STOP,
    option::SIGNAL,
    option::FACTORY_RESET,
    option::RESET_TO_FACTORY,
    option::ALL,
];
/// The most frames that wait for their time. Beyond that, they go out at once.
const MAX_DELAYED: usize = 64;
/// The most bytes of blocks in one frame.
const MAX_DATA: usize = 1488;
const MAX_RESPONSE_DELAY_FACTOR: u16 = 0x1900;
const PERMANENT: u16 = 1;

/// Frames that wait for their time.
#[derive(Debug, Default)]
pub(super) struct Pending(Vec<(Duration, Vec<u8>)>);

impl Pending {
    pub(super) fn deadline(&self) -> Option<Duration> {
        self.0.iter().map(|(time, _)| *time).min()
    }
}

/// Why a Set failed: the code for the wire, and the reason for the log.
struct Refusal(BlockError, String);

impl From<HostError> for Refusal {
    fn from(error: HostError) -> Self {
        Self(BlockError::Local, error.to_string())
    }
}

impl<H: Host> Device<H> {
    pub(super) fn handle_dcp(&mut self, frame: &Frame<'_>, pdu: &Pdu) {
        let unicast = frame.destination == self.setup.mac;
        let identify = unicast || frame.destination == dcp::IDENTIFY_MULTICAST;
        let success = |data| pdu.response(service_type::SUCCESS, data);
        let response = match (pdu.service_type, pdu.service) {
            (service_type::REQUEST, service::IDENTIFY) if identify => {
                self.identify(pdu).map(success)
            }
            (service_type::REQUEST, service::GET) if unicast => Some(success(self.get(pdu))),
            (service_type::REQUEST, service::SET) if unicast => self.set(frame, pdu).map(success),
            (service_type::REQUEST, _) if unicast => {
                Some(pdu.response(service_type::NOT_SUPPORTED, Vec::new()))
            }
            _ => None,
        };
        if let Some(response) = response {
            let delay = self.response_delay(pdu);
            self.send_dcp(delay, response.frame(self.setup.mac, frame.source, frame.tag));
        }
    }

    pub(super) fn dcp_timeout(&mut self) {
        for (_, frame) in self.dcp.0.extract_if(.., |(time, _)| *time <= self.now) {
            self.host.send_frame(&frame);
        }
    }

    /// Announces the device after each of `delays`, for fast start-up.
    pub(super) fn send_hello(&mut self, delays: impl Iterator<Item = Duration>) {
        let data = self.blocks(&HELLO);
        for (xid, delay) in (self.setup.boot_time..=u32::MAX).zip(delays) {
            let hello = Pdu::request(service::HELLO, xid, data.clone());
            self.send_dcp(delay, hello.frame(self.setup.mac, dcp::HELLO_MULTICAST, None));
        }
    }

    fn send_dcp(&mut self, delay: Duration, frame: Vec<u8>) {
        if delay.is_zero() || self.dcp.0.len() >= MAX_DELAYED {
            self.host.send_frame(&frame);
        } else {
            self.dcp.0.push((self.now + delay, frame));
        }
    }

    /// Spreads the answers of many devices by the end of their MAC addresses.
    fn response_delay(&self, request: &Pdu) -> Duration {
        let [.., high, low] = self.setup.mac.0;
        let steps = match (request.service, request.response_delay) {
            (service::IDENTIFY, factor @ 2..=MAX_RESPONSE_DELAY_FACTOR) => {
                u16::from_be_bytes([high, low]) % factor
            }
            _ => 0,
        };
        Duration::from_millis(10) * steps.into()
    }

    /// BlockInfo and value of an option that can be read.
    fn option(&self, option: u16) -> Option<(u16, Vec<u8>)> {
        const IO_DEVICE: u8 = 1;
        let identity = &self.setup.model.identity;
        let mut value = Writer::new();
        match option {
            option::MAC => value.put(&self.setup.mac),
            option::IP => value.put(&self.address),
            option::FULL_IP_SUITE => value.put(&self.address).zeros(16),
            option::VENDOR_VALUE => value.bytes(identity.product.as_bytes()),
            option::NAME => value.bytes(self.name.as_bytes()),
            option::DEVICE_ID => value.u16(identity.vendor_id).u16(identity.device_id),
            option::ROLE => value.u8(IO_DEVICE).u8(0),
            option::OPTIONS => SUPPORTED.into_iter().fold(&mut value, Writer::u16),
            option::ALIAS => value.bytes(self.port.alias()?.as_bytes()),
            option::INSTANCE => value.u16(super::calls::INSTANCE),
            option::INITIATIVE => value.u16(self.hello_delays().next().is_some().into()),
            _ => return None,
        };
        let has_address =
            matches!(option, option::IP | option::FULL_IP_SUITE) && self.address.is_set();
        Some((has_address.into(), value.finish()))
    }

    fn blocks(&self, options: &[u16]) -> Vec<u8> {
        let mut writer = Writer::new();
        for &option in options {
            if let Some((info, value)) = self.option(option) {
                writer.dcp_block(option, Some(info), &value);
            }
        }
        writer.finish()
    }

    /// The answer, if the device passes every filter.
    fn identify(&self, request: &Pdu) -> Option<Vec<u8>> {
        let filters = request.blocks().ok().filter(|filters| !filters.is_empty())?;
        let mut options = IDENTITY.to_vec();
        for (option, wanted) in filters.into_iter().filter(|(option, _)| *option != option::ALL) {
            let (_, value) = self.option(option)?;
            let is_name = matches!(option, option::NAME | option::ALIAS);
            if !(value == wanted || is_name && value.eq_ignore_ascii_case(wanted)) {
                return None;
            }
            if !options.contains(&option) {
                options.push(option);
            }
        }
        Some(self.blocks(&options))
    }

    fn get(&self, request: &Pdu) -> Vec<u8> {
        let mut data = Vec::new();
        for option in request.data.as_chunks().0.iter().copied().map(u16::from_be_bytes) {
            let block = match (option, self.option(option)) {
                (option::ALL, _) => self.blocks(&IDENTITY),
                (_, Some((info, value))) => {
                    Writer::new().dcp_block(option, Some(info), &value).finish()
                }
                (_, None) => outcome(option, Err(unsupported(option))),
            };
            if data.len() + block.len() <= MAX_DATA {
                data.extend(block);
            }
        }
        data
    }

    fn set(&mut self, frame: &Frame<'_>, request: &Pdu) -> Option<Vec<u8>> {
        let mut data = Vec::new();
        for (option, content) in request.blocks().ok()?.into_iter().take(MAX_DATA / 8) {
            let result = self.set_option(option, content).map_err(|Refusal(error, reason)| {
                self.refused(
                    format!("DCP Set of option {option:#06x} from {}", frame.source),
                    reason,
                );
                error
            });
            data.extend(outcome(option, result));
        }
        Some(data)
    }

    fn set_option(&mut self, option: u16, content: &[u8]) -> Result<(), Refusal> {
        let too_short = |_| Refusal(BlockError::NotSet, "the block is too short".into());
        let mut reader = Reader::new(content);
        let qualifier = reader.get::<u16>().map_err(too_short);
        match option {
            option::START | option::STOP => Ok(()),
            option::NAME => self.set_name(reader.rest(), qualifier? & PERMANENT != 0),
            option::IP | option::FULL_IP_SUITE => {
                self.set_address(reader.get().map_err(too_short)?, qualifier? & PERMANENT != 0)
            }
            option::SIGNAL => {
                self.host.notify(Event::Signal);
                Ok(())
            }
            option::FACTORY_RESET => self.reset(8),
            option::RESET_TO_FACTORY => self.reset(qualifier? >> 1),
            _ => Err(Refusal(unsupported(option), "it cannot be set".into())),
        }
    }

    /// A change would pull the ground from under a running connection.
    fn check_idle(&self) -> Result<(), Refusal> {
        match self.ars.first() {
            Some(ar) => Err(Refusal(BlockError::InOperation, format!("{} is connected", ar.peer))),
            None => Ok(()),
        }
    }

    fn set_name(&mut self, name: &[u8], permanent: bool) -> Result<(), Refusal> {
        let name = String::from_utf8_lossy(name).into_owned();
        dcp::check_name(&name).map_err(|why| {
            Refusal(BlockError::NotSet, format!("{name:?} is no station name: {why}"))
        })?;
        if name != self.name {
            self.check_idle()?;
        }
        self.store(permanent, |settings| settings.name = permanent.then(|| name.clone()))?;
        self.name.clone_from(&name);
        self.host.notify(Event::Named { name, permanent });
        self.send_lldp();
        Ok(())
    }

    fn set_address(&mut self, address: IpSuite, permanent: bool) -> Result<(), Refusal> {
        address.check().map_err(|why| Refusal(BlockError::NotSet, format!("{address}: {why}")))?;
        let address = if address.is_set() { address } else { IpSuite::NONE };
        if address != self.address {
            self.check_idle()?;
        }
        self.move_to(address, permanent, |settings| {
            settings.address = permanent.then_some(address)
        })?;
        self.host.notify(Event::Addressed { address, permanent });
        self.send_lldp();
        Ok(())
    }

    /// A temporary value wipes the stored one. A disk that prevents that must not keep a PLC out,
    /// so it is done later.
    fn store(&mut self, permanent: bool, change: impl Fn(&mut Settings)) -> Result<(), HostError> {
        match self.change_settings(&change) {
            Err(error) if !permanent => {
                change(&mut self.setup.settings);
                self.store_at = Some(self.now + STORE_RETRY);
                self.refused("the wiping of the stored value, for now".into(), error)
            }
            result => result?,
        }
        Ok(())
    }

    /// Takes an address and changes the settings, both or neither.
    fn move_to(
        &mut self,
        address: IpSuite,
        permanent: bool,
        change: impl Fn(&mut Settings),
    ) -> Result<(), HostError> {
        if address == self.address {
            return self.store(permanent, change);
        }
        match self.host.set_address(address).and_then(|()| self.store(permanent, change)) {
            Ok(()) => self.address = address,
            Err(error) => return self.host.set_address(self.address).and(Err(error)),
        }
        Ok(())
    }

    fn reset(&mut self, mode: u16) -> Result<(), Refusal> {
        let (what, application, communication, engineering) = match mode {
            1 => ("application data", true, false, false),
            2 => ("communication parameters", false, true, false),
            3 => ("engineering parameters", false, false, true),
            4 | 8 => ("all stored data", true, true, true),
            _ => {
                return Err(Refusal(
                    BlockError::SuboptionUnsupported,
                    format!("there is no reset mode {mode}"),
                ));
            }
        };
        self.check_idle()?;
        if application {
            self.host.reset_application()?;
        }
        self.move_to(if communication { IpSuite::NONE } else { self.address }, true, |settings| {
            settings.records.retain(|&(_, _, index), _| match index {
                index::IM1..=index::IM4 => !application,
                _ => !(communication || engineering),
            });
            if communication {
                (settings.name, settings.address) = (Some(String::new()), Some(IpSuite::NONE));
            }
            settings.system.clear();
        })?;
        if application || engineering {
            self.rack.reset_parameters();
            self.exchange_outdated = true;
        }
        if communication {
            self.name.clear();
        }
        self.host.notify(Event::Reset(what));
        self.check_port();
        self.send_lldp();
        Ok(())
    }
}

fn unsupported(option: u16) -> BlockError {
    match SUPPORTED.iter().any(|supported| supported >> 8 == option >> 8) {
        true => BlockError::SuboptionUnsupported,
        false => BlockError::OptionUnsupported,
    }
}

/// The block that says how the Get or Set of `option` went.
fn outcome(option: u16, result: Result<(), BlockError>) -> Vec<u8> {
    let code = result.map_or_else(|error| error as u8, |()| 0);
    Writer::new().dcp_block(option::RESPONSE, Some(option), &[code]).finish()
}
