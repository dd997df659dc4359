//! The device's side of DCP: Get and Set (DCPUCR), Identify (DCPMCR) and Hello (DCPHMCS).

use std::time::Duration;

use super::cm::ContextManager;
use super::pdev::{INSTANCE, PhysicalDevice, Port, ResetMode, SetError};
use super::storage::Storage;
use super::{Env, Event};
use crate::wire::dcp::{self, BlockError, Pdu, option, service, service_type};
use crate::wire::ethernet::{Frame, Mac};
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

#[derive(Debug, Default)]
pub(super) struct Dcp {
    /// Frames that wait for their time.
    delayed: Vec<(Duration, Vec<u8>)>,
}

impl Dcp {
    pub fn handle(
        &mut self,
        env: &mut Env,
        cm: &mut ContextManager,
        pdev: &mut PhysicalDevice,
        storage: &mut Storage,
        frame: &Frame<'_>,
        pdu: &Pdu,
    ) {
        let mac = pdev.interface.mac();
        let unicast = frame.destination == mac;
        let is_identify = unicast || frame.destination == dcp::IDENTIFY_MULTICAST;
        let success = |data| pdu.response(service_type::SUCCESS, data);
        let response = match (pdu.service_type, pdu.service) {
            (service_type::REQUEST, service::IDENTIFY) if is_identify => {
                identify(pdev, pdu).map(success)
            }
            (service_type::REQUEST, service::GET) if unicast => Some(success(get(pdev, pdu))),
            (service_type::REQUEST, service::SET) if unicast => pdu.blocks().ok().map(|blocks| {
                let outcomes =
                    blocks.into_iter().take(MAX_DATA / 8).flat_map(|(option, content)| {
                        let result = set(env, cm, pdev, storage, option, content);
                        outcome(
                            option,
                            result.map_err(|error| refuse(env, frame.source, option, error)),
                        )
                    });
                success(outcomes.collect())
            }),
            (service_type::REQUEST, _) if unicast => {
                Some(pdu.response(service_type::NOT_SUPPORTED, Vec::new()))
            }
            _ => None,
        };
        if let Some(response) = response {
            self.send(env, response_delay(mac, pdu), response.frame(mac, frame.source, frame.tag));
        }
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.delayed.iter().map(|(time, _)| *time).min()
    }

    pub fn handle_timeout(&mut self, env: &mut Env) {
        for (_, frame) in self.delayed.extract_if(.., |(time, _)| *time <= env.now) {
            env.host.send_frame(&frame);
        }
    }

    /// Announces a device that has a name on a port whose link has come up, for fast start-up.
    pub fn send_hello(&mut self, env: &mut Env, pdev: &PhysicalDevice, port: usize) {
        let (interface, data) = (&pdev.interface, blocks(pdev, &HELLO));
        let delays = pdev.ports()[port].hello_delays().filter(|_| !interface.name().is_empty());
        for (xid, delay) in (interface.boot_time..=u32::MAX).zip(delays) {
            let hello = Pdu::request(service::HELLO, xid, data.clone());
            self.send(env, delay, hello.frame(interface.mac(), dcp::HELLO_MULTICAST, None));
        }
    }

    fn send(&mut self, env: &mut Env, delay: Duration, frame: Vec<u8>) {
        if delay.is_zero() || self.delayed.len() >= MAX_DELAYED {
            env.host.send_frame(&frame);
        } else {
            self.delayed.push((env.now + delay, frame));
        }
    }
}

/// Spreads the answers of many devices by the end of their MAC addresses.
fn response_delay(Mac([.., high, low]): Mac, request: &Pdu) -> Duration {
    let steps = match (request.service, request.response_delay) {
        (service::IDENTIFY, factor @ 2..=MAX_RESPONSE_DELAY_FACTOR) => {
            u16::from_be_bytes([high, low]) % factor
        }
        _ => 0,
    };
    Duration::from_millis(10) * steps.into()
}

/// BlockInfo and value of an option that can be read.
fn read_option(pdev: &PhysicalDevice, option: u16) -> Option<(u16, Vec<u8>)> {
    const IO_DEVICE: u8 = 1;
    let (interface, mut ports) = (&pdev.interface, pdev.ports().iter());
    let (identity, address) = (&interface.identity, interface.address());
    let mut value = Writer::new();
    match option {
        option::MAC => value.put(&interface.mac()),
        option::IP => value.put(&address),
        option::FULL_IP_SUITE => value.put(&address).zeros(16),
        option::VENDOR_VALUE => value.bytes(identity.product.as_bytes()),
        option::NAME => value.bytes(interface.name().as_bytes()),
        option::DEVICE_ID => value.u16(identity.vendor_id).u16(identity.device_id),
        option::ROLE => value.u8(IO_DEVICE).u8(0),
        option::OPTIONS => SUPPORTED.into_iter().fold(&mut value, Writer::u16),
        option::ALIAS => value.bytes(ports.find_map(Port::alias)?.as_bytes()),
        option::INSTANCE => value.u16(INSTANCE),
        option::INITIATIVE => value.u16(ports.flat_map(Port::hello_delays).next().is_some().into()),
        _ => return None,
    };
    let has_address = matches!(option, option::IP | option::FULL_IP_SUITE) && address.is_set();
    Some((has_address.into(), value.finish()))
}

fn block(pdev: &PhysicalDevice, option: u16) -> Option<Vec<u8>> {
    let (info, value) = read_option(pdev, option)?;
    Some(Writer::new().dcp_block(option, Some(info), &value).finish())
}

fn blocks(pdev: &PhysicalDevice, options: &[u16]) -> Vec<u8> {
    options.iter().filter_map(|&option| block(pdev, option)).flatten().collect()
}

/// The answer, if the device passes every filter.
fn identify(pdev: &PhysicalDevice, request: &Pdu) -> Option<Vec<u8>> {
    let filters = request.blocks().ok().filter(|filters| !filters.is_empty())?;
    let mut options = IDENTITY.to_vec();
    for (option, wanted) in filters.into_iter().filter(|(option, _)| *option != option::ALL) {
        let (_, value) = read_option(pdev, option)?;
        let is_name = matches!(option, option::NAME | option::ALIAS);
        if !(value == wanted || is_name && value.eq_ignore_ascii_case(wanted)) {
            return None;
        }
        if !options.contains(&option) {
            options.push(option);
        }
    }
    Some(blocks(pdev, &options))
}

fn get(pdev: &PhysicalDevice, request: &Pdu) -> Vec<u8> {
    let mut data = Vec::new();
    for option in request.data.as_chunks().0.iter().copied().map(u16::from_be_bytes) {
        let block = match option {
            option::ALL => blocks(pdev, &IDENTITY),
            _ => block(pdev, option).unwrap_or_else(|| outcome(option, Err(unsupported(option)))),
        };
        if data.len() + block.len() <= MAX_DATA {
            data.extend(block);
        }
    }
    data
}

fn set(
    env: &mut Env,
    cm: &mut ContextManager,
    pdev: &mut PhysicalDevice,
    storage: &mut Storage,
    option: u16,
    content: &[u8],
) -> Result<(), SetError> {
    let mut reader = Reader::new(content);
    let qualifier = reader.get::<u16>();
    let permanent = qualifier.map(|it| it & PERMANENT != 0);
    let connected = cm.ars().first().map(|ar| &ar.peer);
    match option {
        option::START | option::STOP => return Ok(()),
        option::SIGNAL => {
            env.host.notify(Event::Signal);
            return Ok(());
        }
        option::NAME => {
            pdev.interface.set_name(env, storage, connected, reader.rest(), permanent?)?
        }
        option::IP | option::FULL_IP_SUITE => {
            pdev.interface.set_address(env, storage, connected, reader.get()?, permanent?)?
        }
        option::FACTORY_RESET | option::RESET_TO_FACTORY => {
            let mode =
                ResetMode::new(if option == option::FACTORY_RESET { 8 } else { qualifier? >> 1 })?;
            pdev.interface.reset(env, storage, connected, mode)?;
            if mode.application || mode.engineering {
                cm.reset_parameters();
            }
            pdev.load_settings(storage.settings());
            pdev.check_ports(env, cm);
        }
        _ => return Err(SetError::Option),
    }
    pdev.send_lldp(env);
    Ok(())
}

/// Logs why a Set has failed, and gives the code for the wire.
fn refuse(env: &mut Env, from: Mac, option: u16, error: SetError) -> BlockError {
    env.refused(format!("DCP Set of option {option:#06x} from {from}"), &error);
    match error {
        SetError::Option => unsupported(option),
        SetError::ResetMode(_) => BlockError::SuboptionUnsupported,
        SetError::TooShort(_) | SetError::Name(..) | SetError::Address(..) => BlockError::NotSet,
        SetError::InOperation(_) => BlockError::InOperation,
        SetError::Host(_) => BlockError::Local,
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
