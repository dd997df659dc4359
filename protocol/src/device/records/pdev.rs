//! The records of the physical device: its interface and its ports.

use crate::device::cm::RealIdentification;
use crate::device::pdev::{PhysicalDevice, Port, port_name, stored_block};
use crate::device::{Env, LinkState, PortStatistics, Settings};
use crate::model::Address;
use crate::wire::record::index;
use crate::wire::{Writer, block_type};

/// What the interface or a port has found. `None` if the submodule has no such record.
pub fn real(env: &mut Env, pdev: &PhysicalDevice, address: Address, index: u16) -> Option<Vec<u8>> {
    // A model can have more ports than the device. Those have no link, and count nothing.
    let port = pdev.ports().iter().find(|port| port.address() == address);
    let (interface, mut writer) = (&pdev.interface, Writer::new());
    match index {
        index::INTERFACE_DATA_REAL if address.is_interface() => {
            writer.block(block_type::INTERFACE_DATA_REAL, |w| {
                w.short_text(interface.name()).align(4);
                w.put(&interface.mac()).align(4).put(&interface.address());
            })
        }
        index::PORT_DATA_REAL if address.is_port() => {
            writer.block(block_type::PORT_DATA_REAL, |w| port_data(w, address, port))
        }
        index::PORT_STATISTIC if address.is_port() || address.is_interface() => {
            let counts = port.is_some() || address.is_interface();
            let statistics = if counts { env.host.statistics() } else { PortStatistics::default() };
            writer.block(block_type::PORT_STATISTIC, |w| port_statistic(w, statistics))
        }
        _ => return None,
    };
    Some(writer.finish())
}

/// What a controller has set, or nothing. `None` if the submodule has no such record.
pub fn expected(settings: &Settings, address: Address, index: u16) -> Option<Vec<u8>> {
    stored_block(address, index)?;
    Some(settings.records.get(&(address.slot, address.subslot, index)).cloned().unwrap_or_default())
}

/// PDRealData.
pub fn all_real(env: &mut Env, pdev: &PhysicalDevice, plugged: &RealIdentification) -> Vec<u8> {
    per_submodule(plugged, |address| {
        let indices = [index::INTERFACE_DATA_REAL, index::PORT_DATA_REAL, index::PORT_STATISTIC];
        indices.into_iter().filter_map(|index| real(env, pdev, address, index)).flatten().collect()
    })
}

/// PDExpectedData.
pub fn all_expected(settings: &Settings, plugged: &RealIdentification) -> Vec<u8> {
    per_submodule(plugged, |address| {
        let indices = settings.records_of(address).map(|(index, _)| index);
        indices.filter_map(|index| expected(settings, address, index)).flatten().collect()
    })
}

/// A MultipleBlockHeader for the interface and for each port, around its `blocks`.
fn per_submodule(real: &RealIdentification, mut blocks: impl FnMut(Address) -> Vec<u8>) -> Vec<u8> {
    let addresses = real.iter().map(|real| real.plugged.address);
    let mut writer = Writer::new();
    for address in addresses.filter(|address| address.is_interface() || address.is_port()) {
        let blocks = blocks(address);
        if !blocks.is_empty() {
            writer.block(block_type::MULTIPLE, |w| _ = w.align(4).put(&address).bytes(&blocks));
        }
    }
    writer.finish()
}

fn port_data(w: &mut Writer, address: Address, port: Option<&Port>) {
    const FORWARDING: u8 = 5;
    const COPPER: u32 = 1;
    const LINE_DELAY_UNKNOWN: u32 = 0;
    let (link, remote) =
        (port.map_or(LinkState::default(), Port::link), port.and_then(Port::remote));
    w.align(4).u16(address.slot).u16(address.subslot);
    w.short_text(&port_name(address)).u8(remote.is_some().into()).align(4);
    if let Some(remote) = remote {
        let (station, port) = remote.lldpdu.names();
        w.short_text(&port).short_text(&station).align(4).u32(LINE_DELAY_UNKNOWN);
        w.put(&remote.lldpdu.chassis_mac.unwrap_or(remote.mac)).align(4);
    }
    // No domain boundary, no multicast boundary.
    w.u16(link.mau_type()).align(4).u32(0).u32(0);
    w.bytes(if link.up { &[FORWARDING, 1] } else { &[0, 2] }).align(4).u32(COPPER);
}

fn port_statistic(w: &mut Writer, PortStatistics { incoming, outgoing }: PortStatistics) {
    w.align(4).u32(incoming.octets as u32).u32(outgoing.octets as u32);
    w.u32(incoming.discards as u32).u32(outgoing.discards as u32);
    w.u32(incoming.errors as u32).u32(outgoing.errors as u32);
}
