//! CMPDEV: the physical device, which is the interface and its ports.

mod interface;
mod port;
mod settings;

use std::time::Duration;

pub use interface::{INSTANCE, Interface, ResetMode, SetError};
pub use port::{LLDP_INTERVAL, LLDP_TTL, Port, RemoteSystem, port_name};
pub use settings::{PortSettings, stored_block};

use super::cm::ContextManager;
use super::{Env, HostError, LinkState, Settings, Setup};
use crate::model::Address;
use crate::wire::ethernet::Frame;

#[derive(Debug)]
pub struct PhysicalDevice {
    pub interface: Interface,
    /// Never empty. A method's `port` is a position in here.
    ports: Vec<Port>,
}

impl PhysicalDevice {
    pub fn new(env: &mut Env, setup: &Setup) -> Result<Self, HostError> {
        let ports = vec![Port::new(Address::PORT, &setup.settings)];
        Ok(Self { interface: Interface::new(env, setup)?, ports })
    }

    pub fn ports(&self) -> &[Port] {
        &self.ports
    }

    pub fn set_link(
        &mut self,
        env: &mut Env,
        cm: &mut ContextManager,
        port: usize,
        link: LinkState,
    ) {
        let port = &mut self.ports[port];
        if port.set_link(env, link) {
            check(env, cm, port);
            port.send_lldp(env, &self.interface);
        }
    }

    pub fn handle_lldp(
        &mut self,
        env: &mut Env,
        cm: &mut ContextManager,
        port: usize,
        frame: &Frame<'_>,
    ) {
        if self.ports[port].handle_lldp(env, frame) {
            check(env, cm, &self.ports[port]);
        }
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.ports.iter().filter_map(Port::deadline).min()
    }

    pub fn handle_timeout(&mut self, env: &mut Env, cm: &mut ContextManager) {
        for port in &mut self.ports {
            if port.handle_timeout(env, &self.interface) {
                check(env, cm, port);
            }
        }
    }

    /// Gives each port its stored records. Whether that has changed anything.
    pub fn load_settings(&mut self, stored: &Settings) -> bool {
        self.ports
            .iter_mut()
            .fold(false, |has_changed, port| port.load_settings(stored) | has_changed)
    }

    pub fn check_ports(&self, env: &mut Env, cm: &mut ContextManager) {
        self.ports.iter().for_each(|port| check(env, cm, port));
    }

    pub fn send_lldp(&mut self, env: &mut Env) {
        self.ports.iter_mut().for_each(|port| port.send_lldp(env, &self.interface));
    }

    pub fn withdraw_lldp(&mut self, env: &mut Env) {
        self.ports.iter_mut().for_each(|port| port.withdraw_lldp(env, &self.interface));
    }
}

/// Brings a port's diagnosis in line with its link, neighbour and settings.
fn check(env: &mut Env, cm: &mut ContextManager, port: &Port) {
    env.state_outdated = true;
    for (diagnosis, appears) in port.diagnoses() {
        // The submodule of a port can be pulled too.
        _ = cm.set_diagnosis(env, port.address(), diagnosis, appears);
    }
}
