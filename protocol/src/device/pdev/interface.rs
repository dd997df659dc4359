//! CMINA: the interface with its name and address, and how DCP assigns them.

use crate::device::storage::Storage;
use crate::device::{Env, Event, HostError, Peer, Settings, Setup};
use crate::model::Identity;
use crate::wire::Malformed;
use crate::wire::dcp::{IpSuite, check_name};
use crate::wire::ethernet::Mac;
use crate::wire::record::index;

/// The device's number among those of its type in one host.
pub const INSTANCE: u16 = 1;

/// Why a DCP Set has failed.
#[derive(Debug, thiserror::Error)]
pub enum SetError {
    #[error("it cannot be set")]
    Option,
    #[error("the block is too short")]
    TooShort(#[from] Malformed),
    #[error("{0:?} is no station name: {1}")]
    Name(String, &'static str),
    #[error("{0}: {1}")]
    Address(IpSuite, &'static str),
    #[error("there is no reset mode {0}")]
    ResetMode(u16),
    #[error("{0} is connected")]
    InOperation(Peer),
    #[error(transparent)]
    Host(#[from] HostError),
}

/// What a reset to factory takes back.
#[derive(Clone, Copy, Debug)]
pub struct ResetMode {
    name: &'static str,
    pub application: bool,
    communication: bool,
    pub engineering: bool,
}

impl ResetMode {
    pub fn new(mode: u16) -> Result<Self, SetError> {
        let (name, application, communication, engineering) = match mode {
            1 => ("application data", true, false, false),
            2 => ("communication parameters", false, true, false),
            3 => ("engineering parameters", false, false, true),
            4 | 8 => ("all stored data", true, true, true),
            _ => return Err(SetError::ResetMode(mode)),
        };
        Ok(Self { name, application, communication, engineering })
    }

    fn apply(self, settings: &mut Settings) {
        settings.records.retain(|&(_, _, index), _| match index {
            index::IM1..=index::IM4 => !self.application,
            _ => !(self.communication || self.engineering),
        });
        if self.communication {
            (settings.name, settings.address) = (Some(String::new()), Some(IpSuite::NONE));
        }
        settings.system.clear();
    }
}

/// Nothing may change while a peer is `connected`, since its connection rests on name and address.
#[derive(Debug)]
pub struct Interface {
    pub identity: Identity,
    pub boot_time: u32,
    mac: Mac,
    name: String,
    address: IpSuite,
}

impl Interface {
    pub fn new(env: &mut Env, setup: &Setup) -> Result<Self, HostError> {
        let Setup { model, settings, mac, boot_time, .. } = setup;
        let name = settings.name.as_ref().unwrap_or(&setup.name).clone();
        let address = settings.address.unwrap_or(setup.address);
        env.host.set_address(address)?;
        Ok(Self {
            identity: model.identity.clone(),
            boot_time: *boot_time,
            mac: *mac,
            name,
            address,
        })
    }

    pub fn mac(&self) -> Mac {
        self.mac
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn address(&self) -> IpSuite {
        self.address
    }

    pub fn serial_number(&self) -> String {
        match self.identity.serial_number.as_str() {
            "" => self.mac.to_string().replace(':', "").to_uppercase(),
            serial_number => serial_number.into(),
        }
    }

    /// The product in the fixed columns that tools cut apart again.
    pub fn description(&self, with_serial_number: bool) -> String {
        let Identity { product, order_id, hardware_revision, .. } = &self.identity;
        let [major, minor, patch] = self.identity.software_revision;
        let serial = with_serial_number.then(|| format!("{:<16} ", self.serial_number()));
        let revisions = format!("{hardware_revision:>5} V{major:>3}{minor:>3}{patch:>3}");
        format!("{product:<25.25} {order_id:<20.20} {}{revisions}", serial.unwrap_or_default())
    }

    pub fn set_mac(&mut self, env: &mut Env, mac: Mac) {
        (self.mac, env.state_outdated) = (mac, true);
    }

    pub fn set_name(
        &mut self,
        env: &mut Env,
        storage: &mut Storage,
        connected: Option<&Peer>,
        name: &[u8],
        permanent: bool,
    ) -> Result<(), SetError> {
        let name = String::from_utf8_lossy(name).into_owned();
        check_name(&name).map_err(|why| SetError::Name(name.clone(), why))?;
        check_idle(connected.filter(|_| name != self.name))?;
        storage
            .assign(env, permanent, |settings| settings.name = permanent.then(|| name.clone()))?;
        self.name.clone_from(&name);
        env.host.notify(Event::Named { name, permanent });
        Ok(())
    }

    pub fn set_address(
        &mut self,
        env: &mut Env,
        storage: &mut Storage,
        connected: Option<&Peer>,
        address: IpSuite,
        permanent: bool,
    ) -> Result<(), SetError> {
        address.check().map_err(|why| SetError::Address(address, why))?;
        let address = if address.is_set() { address } else { IpSuite::NONE };
        check_idle(connected.filter(|_| address != self.address))?;
        self.move_to(env, address, |env| {
            storage
                .assign(env, permanent, |settings| settings.address = permanent.then_some(address))
        })?;
        env.host.notify(Event::Addressed { address, permanent });
        Ok(())
    }

    pub fn reset(
        &mut self,
        env: &mut Env,
        storage: &mut Storage,
        connected: Option<&Peer>,
        mode: ResetMode,
    ) -> Result<(), SetError> {
        check_idle(connected)?;
        if mode.application {
            env.host.reset_application()?;
        }
        let address = if mode.communication { IpSuite::NONE } else { self.address };
        self.move_to(env, address, |env| storage.change(env, |settings| mode.apply(settings)))?;
        if mode.communication {
            self.name.clear();
        }
        env.host.notify(Event::Reset(mode.name));
        Ok(())
    }

    /// Takes an address and does the `store`, both or neither.
    fn move_to(
        &mut self,
        env: &mut Env,
        address: IpSuite,
        store: impl FnOnce(&mut Env) -> Result<(), HostError>,
    ) -> Result<(), HostError> {
        if address == self.address {
            return store(env);
        }
        match env.host.set_address(address).and_then(|()| store(env)) {
            Ok(()) => self.address = address,
            Err(error) => return env.host.set_address(self.address).and(Err(error)),
        }
        Ok(())
    }
}

fn check_idle(connected: Option<&Peer>) -> Result<(), SetError> {
    connected.map_or(Ok(()), |peer| Err(SetError::InOperation(peer.clone())))
}
