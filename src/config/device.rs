//! The `[device]` table.

use std::net::Ipv4Addr;

use pnrt_protocol::model::{Identity, Limits};
use pnrt_protocol::wire::cyclic::TICK;
use pnrt_protocol::wire::dcp::{self, IpSuite};

use super::Problem;
use super::schema::Key;
use super::schema::Shape::*;
use super::table::{Table, Value};

pub(super) const KEYS: &[Key] = &[
    ("name", Text, "The PROFINET device name in the PLC project"),
    ("interface", Text, "The network interface, unless --interface names one"),
    ("gsdml", Text, "A vendor's GSDML file, ZIP or folder. It makes the device a twin"),
    ("access_point", Text, "The ID of the twin's access point"),
    ("ip", Text, "An address such as 192.168.0.10/24. Usually the PLC assigns it"),
    ("gateway", Text, "The router that goes with `ip`"),
    ("vendor_id", Integer, "The vendor id that PI has assigned"),
    ("device_id", Integer, "The vendor's number for this product"),
    ("vendor", Text, "The vendor's name"),
    ("product", Text, "The product's name, in ASCII"),
    ("order_id", Text, "The order number, in ASCII"),
    ("serial_number", Text, "In ASCII, in place of the MAC address"),
    ("hardware_revision", Integer, "For I&M0 and the GSDML"),
    ("software_revision", Text, "Three numbers such as 1.0.0, for I&M0 and the GSDML"),
    ("min_cycle_us", Number, "The shortest cycle that the GSDML offers and Connect accepts"),
    ("max_controllers", Integer, "How many controllers may be connected at once"),
    ("signal_led", Text, "A file that takes 1 and 0 to flash an LED"),
    ("state_dir", Text, "The folder for what outlasts a restart"),
];
/// Outside the range that PI hands out.
const PLACEHOLDER_VENDOR_ID: u16 = 0xFFF0;

/// A cycle of about `microseconds` in ticks, if that is a power of two.
pub fn cycle_ticks(microseconds: f64) -> Option<u16> {
    let is_it =
        |ticks: &u16| (TICK.as_secs_f64() * 1e6 * f64::from(*ticks) - microseconds).abs() < 1.0;
    (0..=14).map(|power| 1 << power).find(is_it)
}

/// In lower case, as engineering tools write it.
pub(super) fn name(table: Table<'_>) -> Result<String, Problem> {
    let value = table.require("name", "\"conveyor-io\"")?;
    let name = value.text()?.to_ascii_lowercase();
    let checked = if name.is_empty() { Err("it is empty") } else { dcp::check_name(&name) };
    checked.map_err(|why| {
        value.problem(
            format!("is no station name: {why}"),
            "use the PROFINET device name of the PLC project",
        )
    })?;
    Ok(name)
}

/// The identity of a device whose configuration says nothing about it.
pub(super) fn placeholder() -> Identity {
    Identity {
        vendor_id: PLACEHOLDER_VENDOR_ID,
        device_id: 1,
        vendor: "pnrt".into(),
        product: "pnrt".into(),
        order_id: "pnrt".into(),
        serial_number: String::new(),
        hardware_revision: 1,
        software_revision: [1, 0, 0],
    }
}

pub(super) fn identity(table: Table<'_>, default: Identity) -> Result<Identity, Problem> {
    let ascii = |key, most, default: &str| {
        Ok(table.optional(key, |value| value.ascii(most))?.unwrap_or(default).to_owned())
    };
    let revision = table.optional("software_revision", |value| {
        let parts =
            value.text()?.trim_start_matches(['V', 'v']).split('.').map(|part| part.parse().ok());
        let parts = parts.collect::<Option<Vec<u8>>>().and_then(|parts| parts.try_into().ok());
        parts.ok_or_else(|| {
            value.problem("is not a revision", "write three numbers up to 255, such as \"1.0.0\"")
        })
    })?;
    Ok(Identity {
        vendor_id: table.integer_or("vendor_id", 0..=u16::MAX, default.vendor_id)?,
        device_id: table.integer_or("device_id", 0..=u16::MAX, default.device_id)?,
        vendor: table.text_or("vendor", &default.vendor)?,
        product: ascii("product", 25, &default.product)?,
        order_id: ascii("order_id", 20, &default.order_id)?,
        serial_number: ascii("serial_number", 16, &default.serial_number)?,
        hardware_revision: table.integer_or(
            "hardware_revision",
            0..=u16::MAX,
            default.hardware_revision,
        )?,
        software_revision: revision.unwrap_or(default.software_revision),
    })
}

pub(super) fn warning(table: Table<'_>, identity: &Identity) -> Option<Problem> {
    let cause = format!("the vendor id {PLACEHOLDER_VENDOR_ID:#06X} is a placeholder");
    let remedy = "PI (PROFIBUS & PROFINET International) assigns real ones; set `vendor_id` and `device_id` before you ship a device";
    (identity.vendor_id == PLACEHOLDER_VENDOR_ID).then(|| table.problem(cause, remedy))
}

pub(super) fn limits(table: Table<'_>, default: Limits) -> Result<Limits, Problem> {
    let interval = table.optional("min_cycle_us", |value| {
        let ticks = value.number(31.0..=4000.0).ok().and_then(cycle_ticks);
        ticks.ok_or_else(|| {
            value.problem(
                "is no PROFINET cycle",
                "use one of: 31.25, 62.5, 125, 250, 500, 1000, 2000, 4000",
            )
        })
    })?;
    Ok(Limits {
        min_device_interval: interval.unwrap_or(default.min_device_interval),
        controllers: table.integer_or("max_controllers", 1..=256, default.controllers)?,
    })
}

pub(super) fn address(table: Table<'_>) -> Result<Option<IpSuite>, Problem> {
    let Some(ip) = table.get("ip") else {
        return table
            .optional("gateway", |value| Err(value.problem("needs an address", "set `ip` too")));
    };
    let checked = |suite: IpSuite, value: Value<'_>| {
        suite
            .check()
            .map(|()| suite)
            .map_err(|why| value.problem(format!("cannot be used: {why}"), "choose another"))
    };
    let suite = ip.text()?.split_once('/').and_then(|(address, mask)| {
        let (address, mask) = (address.trim().parse().ok()?, mask.trim());
        let by_prefix = mask
            .parse()
            .ok()
            .filter(|prefix| *prefix <= 32)
            .map(|prefix| IpSuite::new(address, prefix));
        by_prefix.or(mask.parse().ok().map(|mask| IpSuite {
            address,
            mask,
            gateway: Ipv4Addr::UNSPECIFIED,
        }))
    });
    let suite = checked(
        suite.ok_or_else(|| {
            ip.problem("is not an address with its subnet", "write it like \"192.168.0.10/24\"")
        })?,
        ip,
    )?;
    let routed = table.optional("gateway", |value| {
        let gateway = value
            .text()?
            .parse()
            .map_err(|_| value.problem("is not an address", "write it like \"192.168.0.1\""))?;
        checked(IpSuite { gateway, ..suite }, value)
    })?;
    Ok(routed.or(Some(suite)))
}
