//! The records of the physical device: its interface and its port.

use super::port_settings::{PortSettings, stored_block};
use crate::device::calls::{Refusal, ensure};
use crate::device::{Device, Host, LinkState, PortStatistics, Settings};
use crate::model::{Address, INTERFACE_SUBSLOT, PORT_SUBSLOT};
use crate::wire::record::index;
use crate::wire::status::Error;
use crate::wire::{Reader, Writer, block_type};

impl<H: Host> Device<H> {
    /// What the stored records of the interface and the real port say.
    pub(in crate::device) fn port_settings(&self) -> PortSettings {
        let mut settings = PortSettings::default();
        let stored = self
            .setup
            .settings
            .records
            .range((0, INTERFACE_SUBSLOT, 0)..=(0, PORT_SUBSLOT, u16::MAX));
        for (&(slot, subslot, index), data) in stored {
            // Each was checked when it was written.
            _ = settings.apply(Address { api: 0, slot, subslot }, index, data);
        }
        if settings.hello_blocked {
            settings.hello.clear();
        }
        settings
    }

    /// `None` if the submodule has no such record. A setting that was never written is empty.
    pub(super) fn read_pdev(&mut self, address: Address, index: u16) -> Option<Vec<u8>> {
        let mut writer = Writer::new();
        match index {
            index::PORT_DATA_REAL if address.is_port() => self.port_data(&mut writer, address),
            index::INTERFACE_DATA_REAL if address.is_interface() => {
                self.interface_data(&mut writer)
            }
            index::PORT_STATISTIC if address.is_port() || address.is_interface() => {
                self.port_statistic(&mut writer, address)
            }
            _ => {
                stored_block(address, index)?;
                let stored =
                    self.setup.settings.records.get(&(address.slot, address.subslot, index));
                writer.bytes(stored.map_or(&[], Vec::as_slice));
            }
        }
        Some(writer.finish())
    }

    pub(super) fn write_pdev(
        &mut self,
        address: Address,
        index: u16,
        data: &[u8],
    ) -> Result<(), Refusal> {
        PortSettings::default().apply(address, index, data)?;
        let key = (address.slot, address.subslot, index);
        self.change_port_settings(|settings| _ = settings.records.insert(key, data.into()))
    }

    /// A CombinedObjectContainer: several records of interface and ports, all checked before the
    /// first is written.
    pub(super) fn write_container(&mut self, ar: usize, data: &[u8]) -> Result<(), Refusal> {
        let mut records = Vec::new();
        for block in Reader::new(data).blocks()? {
            let mut fields = block.reader();
            ensure!(
                block.block_type == block_type::CO_CONTAINER_CONTENT,
                Error::INVALID_PARAMETER,
                "it holds a foreign block"
            );
            let (address, index): (Address, u16) = (fields.skip(2).get()?, fields.skip(2).get()?);
            let in_context = |refusal: Refusal| {
                Refusal::new(
                    refusal.error,
                    format!("record {index:#x} in {address}: {}", refusal.reason),
                )
            };
            ensure!(
                self.ars[ar].owns(address),
                Error::ACCESS_DENIED,
                "this connection does not own {address}"
            );
            let declared = self
                .rack
                .get(address)
                .and_then(|real| real.plugged.submodule.records.iter().find(|r| r.index == index));
            match declared {
                Some(record) => ensure!(
                    record.default.len() == fields.rest().len(),
                    Error::WRITE_LENGTH,
                    "record {index:#x} in {address} has another length"
                ),
                None => PortSettings::default()
                    .apply(address, index, fields.rest())
                    .map_err(in_context)?,
            }
            records.push((address, index, fields.rest()));
        }
        records
            .into_iter()
            .try_for_each(|(address, index, data)| self.write_record(ar, address, index, data))
    }

    /// Drops the stored records of `addresses` that the AR has not written.
    pub(super) fn forget_port_settings(&mut self, ar: usize, addresses: &[Address]) {
        let members = self.ars[ar].members();
        let is_stale = |&(slot, subslot, index): &(u16, u16, u16)| {
            let address = Address { api: 0, slot, subslot };
            stored_block(address, index).is_some()
                && addresses.contains(&address)
                && !members[&address].written.contains(&index)
        };
        let stale: Vec<_> = self.setup.settings.records.keys().copied().filter(is_stale).collect();
        if let Err(refusal) = self
            .change_port_settings(|settings| settings.records.retain(|key, _| !stale.contains(key)))
        {
            self.refused("the reset of the port's settings".into(), refusal.reason);
        }
    }

    fn change_port_settings(&mut self, change: impl FnOnce(&mut Settings)) -> Result<(), Refusal> {
        let before = self.port_settings();
        self.change_settings(change)?;
        if self.port_settings() != before {
            self.check_port();
            self.send_lldp();
        }
        Ok(())
    }

    pub(super) fn pd_real_data(&mut self) -> Vec<u8> {
        self.per_pdev_submodule(|device, address| {
            let records =
                [index::INTERFACE_DATA_REAL, index::PORT_DATA_REAL, index::PORT_STATISTIC];
            records
                .into_iter()
                .filter_map(|index| device.read_pdev(address, index))
                .flatten()
                .collect()
        })
    }

    pub(super) fn pd_expected_data(&mut self) -> Vec<u8> {
        self.per_pdev_submodule(|device, address @ Address { slot, subslot, .. }| {
            let stored =
                device.setup.settings.records.range((slot, subslot, 0)..=(slot, subslot, u16::MAX));
            stored
                .filter(|(key, _)| stored_block(address, key.2).is_some())
                .flat_map(|(_, data)| data.clone())
                .collect()
        })
    }

    /// A MultipleBlockHeader for the interface and for each port, around its `blocks`.
    fn per_pdev_submodule(&mut self, blocks: impl Fn(&mut Self, Address) -> Vec<u8>) -> Vec<u8> {
        let addresses = self.rack.iter().map(|real| real.plugged.address);
        let mut writer = Writer::new();
        for address in addresses.filter(|a| a.is_interface() || a.is_port()).collect::<Vec<_>>() {
            let blocks = blocks(self, address);
            if !blocks.is_empty() {
                writer.block(block_type::MULTIPLE, |w| _ = w.align(4).put(&address).bytes(&blocks));
            }
        }
        writer.finish()
    }

    fn interface_data(&self, writer: &mut Writer) {
        writer.block(block_type::INTERFACE_DATA_REAL, |w| {
            w.short_text(&self.name).align(4).put(&self.setup.mac).align(4).put(&self.address);
        });
    }

    fn port_data(&self, writer: &mut Writer, address: Address) {
        const FORWARDING: u8 = 5;
        const COPPER: u32 = 1;
        let is_real = address == Address::PORT;
        let link = if is_real { self.port.link } else { LinkState::default() };
        let neighbour = self.port.neighbour.as_ref().filter(|_| is_real);
        writer.block(block_type::PORT_DATA_REAL, |w| {
            w.align(4).u16(address.slot).u16(address.subslot);
            w.short_text(&format!("port-{:03}", address.subslot & 0xFF))
                .u8(neighbour.is_some().into())
                .align(4);
            if let Some(neighbour) = neighbour {
                const LINE_DELAY_UNKNOWN: u32 = 0;
                let (station, port) = neighbour.lldpdu.names();
                let mac = neighbour.lldpdu.chassis_mac.unwrap_or(neighbour.mac);
                w.short_text(&port)
                    .short_text(&station)
                    .align(4)
                    .u32(LINE_DELAY_UNKNOWN)
                    .put(&mac)
                    .align(4);
            }
            // No domain boundary, no multicast boundary.
            w.u16(link.mau_type()).align(4).u32(0).u32(0);
            w.bytes(if link.up { &[FORWARDING, 1] } else { &[0, 2] }).align(4).u32(COPPER);
        });
    }

    fn port_statistic(&mut self, writer: &mut Writer, address: Address) {
        let is_real = address == Address::PORT || address.is_interface();
        let PortStatistics { incoming, outgoing } =
            if is_real { self.host.statistics() } else { PortStatistics::default() };
        let counters = [
            incoming.octets,
            outgoing.octets,
            incoming.discards,
            outgoing.discards,
            incoming.errors,
            outgoing.errors,
        ];
        writer.block(block_type::PORT_STATISTIC, |w| {
            counters.into_iter().fold(w.align(4), |w, counter| w.u32(counter as u32));
        });
    }
}
