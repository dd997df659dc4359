//! What the agent shows: MIB-II system and interfaces, and LLDP-MIB with its DOT3 and PNO extensions.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use rasn::types::ObjectIdentifier;
use rasn_smi::v1::{Counter, Gauge, TimeTicks};
use rasn_smi::v2::{ApplicationSyntax, ObjectSyntax, SimpleSyntax};

use crate::device::pdev::{LLDP_INTERVAL, LLDP_TTL, PhysicalDevice, Port, RemoteSystem};
use crate::device::{Counters, Env, PortStatistics, Settings};
use crate::wire::ethernet::Mac;
use crate::wire::lldp::{Id, Lldpdu};

pub(super) type Mib = BTreeMap<Vec<u32>, ObjectSyntax>;

pub(super) const SYSTEM: &[u32] = &[1, 3, 6, 1, 2, 1, 1];
const INTERFACES: &[u32] = &[1, 3, 6, 1, 2, 1, 2];
const LLDP: &[u32] = &[1, 0, 8802, 1, 1, 2, 1];
const DOT3: &[u32] = &[1, 0, 8802, 1, 1, 2, 1, 5, 4623, 1];
const PNO: &[u32] = &[1, 0, 8802, 1, 1, 2, 1, 5, 3791, 1];
const PI_ENTERPRISE: &[u32] = &[1, 3, 6, 1, 4, 1, 24686];
const SCALAR: &[u32] = &[0];

fn integer(value: impl Into<i64>) -> ObjectSyntax {
    ObjectSyntax::Simple(SimpleSyntax::Integer(value.into().into()))
}

fn truth(value: bool) -> ObjectSyntax {
    integer(if value { 1 } else { 2 })
}

fn octets(value: impl AsRef<[u8]>) -> ObjectSyntax {
    ObjectSyntax::Simple(SimpleSyntax::String(value.as_ref().to_vec().into()))
}

fn object_id(value: &'static [u32]) -> ObjectSyntax {
    ObjectSyntax::Simple(SimpleSyntax::ObjectId(ObjectIdentifier::new_unchecked(value.into())))
}

fn gauge(value: u32) -> ObjectSyntax {
    ObjectSyntax::ApplicationWide(ApplicationSyntax::Unsigned(Gauge(value)))
}

fn counter(value: u64) -> ObjectSyntax {
    ObjectSyntax::ApplicationWide(ApplicationSyntax::Counter(Counter(value as u32)))
}

fn centiseconds(time: Duration) -> u32 {
    (time.as_millis() / 10) as u32
}

fn time_ticks(time: Duration) -> ObjectSyntax {
    ObjectSyntax::ApplicationWide(ApplicationSyntax::Ticks(TimeTicks(centiseconds(time))))
}

/// Adds one row: `values` are the columns of `entry` from number `first` on.
fn row(
    mib: &mut Mib,
    entry: [&[u32]; 2],
    index: &[u32],
    first: u32,
    values: impl IntoIterator<Item = ObjectSyntax>,
) {
    for (column, value) in (first..).zip(values) {
        mib.insert([entry[0], entry[1], &[column], index].concat(), value);
    }
}

/// An IPv4 address as part of an index: its family, its length and its bytes.
fn address_index(address: Ipv4Addr) -> Vec<u32> {
    [1, 4].into_iter().chain(address.octets().map(u32::from)).collect()
}

pub(super) fn build(env: &mut Env, pdev: &PhysicalDevice, settings: &Settings) -> Mib {
    let (mut mib, interface, ports) = (Mib::new(), &pdev.interface, pdev.ports());
    // All ports say the same of the station.
    let station = ports[0].lldpdu(interface);
    add_system(&mut mib, env.now, &station, settings);
    add_local_system(&mut mib, &station);
    row(&mut mib, [INTERFACES, &[]], SCALAR, 1, [integer(ports.len() as u32)]);
    for port in ports {
        let (local, number) = (port.lldpdu(interface), port.number());
        add_interface(&mut mib, port, &local, interface.mac(), env.host.statistics());
        let names = id(&local.port_id).into_iter().chain([octets(&local.port_description)]);
        row(&mut mib, [LLDP, &[3, 7, 1]], &[number], 2, names);
        add_extensions(&mut mib, 2, &[number], &local);
        if let Some(remote) = port.remote() {
            add_remote_system(&mut mib, number, remote);
        }
    }
    mib
}

fn add_system(mib: &mut Mib, now: Duration, local: &Lldpdu, settings: &Settings) {
    /// Layers 2, 3, 4 and 7.
    const SERVICES: u8 = 78;
    let set = |number, default: &str| settings.system.get(&number).map_or(octets(default), octets);
    let values = [
        octets(&local.system_description),
        object_id(PI_ENTERPRISE),
        time_ticks(now),
        set(4, ""),
        set(5, &local.system_name),
        set(6, ""),
        integer(SERVICES),
    ];
    row(mib, [SYSTEM, &[]], SCALAR, 1, values);
}

fn add_interface(mib: &mut Mib, port: &Port, local: &Lldpdu, mac: Mac, statistics: PortStatistics) {
    const ETHERNET: u8 = 6;
    let (link, index) = (port.link(), &[port.number()]);
    let state = [
        integer(port.number()),
        octets(&local.port_description),
        integer(ETHERNET),
        integer(1500),
        gauge(if link.up { link.speed.saturating_mul(1_000_000) } else { 0 }),
        octets(mac.0),
        truth(true),
        truth(link.up),
        time_ticks(port.link_changed()),
    ];
    let counters =
        |c: Counters| [c.octets, c.unicast, c.non_unicast, c.discards, c.errors].map(counter);
    let entry = [INTERFACES, &[2, 1]];
    row(mib, entry, index, 1, state.into_iter().chain(counters(statistics.incoming)));
    row(mib, entry, index, 16, counters(statistics.outgoing));
}

fn add_local_system(mib: &mut Mib, local: &Lldpdu) {
    const STATION_ONLY: [u8; 1] = [0x01];
    const FIRST_PORT_ONLY: [u8; 1] = [0x80];
    let interval = LLDP_INTERVAL.as_secs() as u16;
    row(mib, [LLDP, &[1]], SCALAR, 1, [interval, LLDP_TTL / interval, 1, 1].map(integer));
    let texts = [&local.system_name, &local.system_description].map(octets);
    let capabilities = [STATION_ONLY; 2].map(octets);
    row(mib, [LLDP, &[3]], SCALAR, 1, [id(&local.chassis_id), texts, capabilities].concat());
    if let Some((address, if_index)) = local.management {
        let index = &address_index(address);
        row(mib, [LLDP, &[1, 7, 1]], index, 1, [octets(FIRST_PORT_ONLY)]);
        row(
            mib,
            [LLDP, &[3, 8, 1]],
            index,
            3,
            [integer(5)].into_iter().chain(management(if_index)),
        );
    }
}

fn add_remote_system(mib: &mut Mib, port: u32, RemoteSystem { lldpdu, since, .. }: &RemoteSystem) {
    let index = [centiseconds(*since), port, 1];
    let ids = [&lldpdu.chassis_id, &lldpdu.port_id].into_iter().flat_map(id);
    let texts = [&lldpdu.port_description, &lldpdu.system_name, &lldpdu.system_description];
    row(mib, [LLDP, &[4, 1, 1]], &index, 4, ids.chain(texts.map(octets)));
    if let Some((address, if_index)) = lldpdu.management {
        let index = [&index[..], &address_index(address)].concat();
        row(mib, [LLDP, &[4, 2, 1]], &index, 3, management(if_index));
    }
    add_extensions(mib, 3, &index, lldpdu);
}

fn id(id: &Id) -> [ObjectSyntax; 2] {
    [integer(id.subtype), octets(&id.value)]
}

fn management(if_index: u32) -> [ObjectSyntax; 3] {
    const BY_IF_INDEX: u8 = 2;
    [integer(BY_IF_INDEX), integer(if_index.cast_signed()), object_id(&[0, 0])]
}

/// The tables of both extensions, which have the same columns for `side` 2 (local) and 3 (remote).
fn add_extensions(mib: &mut Mib, side: u32, index: &[u32], lldpdu: &Lldpdu) {
    let entry = &[side, 1, 1];
    if let Some(phy) = lldpdu.mac_phy {
        let [supported, enabled] = [1, 2].map(|bit| truth(phy.autonegotiation & bit != 0));
        let values =
            [supported, enabled, octets(phy.advertised.to_be_bytes()), integer(phy.mau_type)];
        row(mib, [DOT3, entry], index, 1, values);
    }
    if let Some([class_2, class_3]) = lldpdu.port_status {
        // Line and port delays are not measured, which the MIB writes as 0.
        let values = [
            gauge(0),
            gauge(0),
            gauge(0),
            integer(class_2 & 3),
            integer(class_3 & 7),
            octets(lldpdu.names().0),
        ];
        row(mib, [PNO, entry], index, 1, values);
    }
}
