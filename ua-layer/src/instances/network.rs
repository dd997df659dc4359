//! The station's interface, with its ports and their neighbours (OPC 30140, 6.3.1.7).

use std::net::Ipv4Addr;

use opcua::types::{ByteString, StatusCode, Variant};
use pnrt_process_image::SubmoduleLayout;
use pnrt_protocol::device::LinkState;
use pnrt_protocol::device::state::{Neighbour, State};
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::ethernet::Mac;

use super::builder::{Builder, Result};
use super::device::submodule_path;
use super::view::Value;
use crate::model::ModelError;

/// The id of the one interface.
const INTERFACE: &str = "1";
/// The bit of an IO-Device in PnDeviceRoleOptionSet, and all the bits that it has.
const IO_DEVICE: u8 = 0b1;
const ROLES: u8 = 0b1_1111;
/// Of PnLinkStateEnumeration.
const UP: i32 = 1;
const DOWN: i32 = 2;
/// Of PnPortStateEnumeration.
const UNKNOWN: i32 = 0;
const FORWARDING: i32 = 5;

pub(super) fn interface_path(station: &str) -> String {
    format!("{station}/Interfaces/{INTERFACE}")
}

pub(super) fn add(
    builder: &mut Builder,
    station: &str,
    submodules: &[SubmoduleLayout],
) -> Result<()> {
    let interfaces = builder.member(station, "Interfaces")?;
    let interface = builder.member_as(&interfaces, "<Interfaces>", INTERFACE, None)?;
    builder.state(&interface, "NameOfStation", |s| Ok(s.name.as_str().into()))?;
    builder.state(&interface, "VendorId", |s| Ok(s.identity.vendor_id.into()))?;
    builder.state(&interface, "DeviceId", |s| Ok(s.identity.device_id.into()))?;
    builder.state(&interface, "DeviceVendor", |s| Ok(s.identity.product.as_str().into()))?;
    builder.state(&interface, "DeviceInstance", |s| Ok(s.instance.into()))?;
    let fields = [("Value", IO_DEVICE), ("ValidBits", ROLES)];
    let fields = fields.map(|(name, bits)| (name, ByteString::from(vec![bits]).into()));
    let role = builder.model.structures.structure("PnDeviceRoleOptionSet", &fields);
    let role = role.map_err(|code| ModelError::Definition(code.to_string()))?;
    builder.fixed(&interface, "DeviceRole", role)?;

    let ethernet = builder.member(&interface, "EthernetInterface")?;
    builder.state(&ethernet, "MacAddress", |s| Ok(mac(s.mac)))?;
    let ip = builder.member_as(&ethernet, "<FeatureName>", "IPv4", Some("IPv4FeatureType"))?;
    builder.state(&ip, "IpAddress", |s| Ok(ipv4(s.address.address)))?;
    builder.state(&ip, "SubnetMask", |s| Ok(ipv4(s.address.mask)))?;
    builder.state(&ip, "DefaultGateway", |s| Ok(ipv4(s.address.gateway)))?;
    builder.fixed(&ip, "DhcpEnabled", false)?;

    for address in submodules.iter().map(|layout| layout.plugged.address) {
        let submodule = submodule_path(station, address);
        if address.is_interface() {
            builder.refer(&submodule, "IsPnInterface", &interface)?;
        } else if address.is_port() {
            let port = port(builder, &interface, address)?;
            builder.refer(&submodule, "IsPnPort", &port)?;
            builder.refer(&ethernet, "CommLinkTo", &format!("{port}/EthernetPort"))?;
        }
    }
    Ok(())
}

fn port(builder: &mut Builder, interface: &str, address: Address) -> Result<String> {
    let (ports, name) = (builder.member(interface, "Ports")?, address.subslot & 0xFF);
    let port = builder.member_as(&ports, "<Ports>", &format!("port-{name:03}"), None)?;
    // A tap knows only the ports whose records someone has read.
    let missing = if !builder.capabilities.knows_interface {
        Err(StatusCode::BadNoData)
    } else {
        Ok(LinkState::default())
    };
    let link = move |state: &State| state.ports.get(&address).map_or(missing, |p| Ok(p.link));
    builder.state(&port, "LinkState", move |s| Ok(if link(s)?.up { UP } else { DOWN }.into()))?;
    builder.state(&port, "PortState", move |s| {
        Ok(if link(s)?.up { FORWARDING } else { UNKNOWN }.into())
    })?;
    builder.state(&port, "MAUType", move |s| Ok(link(s)?.mau_type().into()))?;
    let ethernet = builder.member(&port, "EthernetPort")?;
    builder.state(&ethernet, "PhysAddress", |s| Ok(mac(s.mac)))?;

    // It is there without a neighbour too, so that a client can wait for one.
    let other =
        builder.member_as(&ethernet, "<EthernetPort>", "Neighbour", Some("NeighbourType"))?;
    builder.state(&other, "NameOfStation", neighbour(address, |n| n.station.as_str().into()))?;
    builder.state(&other, "NameOfPort", neighbour(address, |n| n.port.as_str().into()))?;
    builder.state(&other, "PhysAddress", neighbour(address, |n| mac(n.mac)))?;
    Ok(port)
}

fn neighbour(port: Address, read: fn(&Neighbour) -> Variant) -> impl Fn(&State) -> Value {
    move |state| {
        let neighbour = state.ports.get(&port).and_then(|port| port.neighbour.as_ref());
        neighbour.map(read).ok_or(StatusCode::BadNoData)
    }
}

fn mac(address: Mac) -> Variant {
    address.0.to_vec().into()
}

pub(super) fn ipv4(address: Ipv4Addr) -> Variant {
    address.octets().to_vec().into()
}
