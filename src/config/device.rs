//! The tables `[device]` and `[snmp]`.

use std::net::Ipv4Addr;

use derive_setters::Setters;
use pnrt_profiles::config::{Invalid, Result, optional, required};
use pnrt_protocol::device::Communities;
use pnrt_protocol::model::{Identity, Limits};
use pnrt_protocol::wire::cyclic::TICK;
use pnrt_protocol::wire::dcp::{self, IpSuite};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Outside the range that PI hands out.
const PLACEHOLDER_VENDOR_ID: u16 = 0xFFF0;

/// Name, identity and limits of a device.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct DeviceSettings {
    /// The PROFINET device name in the PLC project. It is required.
    name: Option<String>,
    /// The network interface, unless `--interface` names one.
    pub(super) interface: Option<String>,
    /// A vendor's GSDML file, ZIP or folder. It makes the device a twin.
    pub(super) gsdml: Option<String>,
    /// The ID of the twin's access point.
    pub(super) access_point: Option<String>,
    /// An address such as 192.168.0.10/24. Usually the PLC assigns it.
    ip: Option<String>,
    /// The router that goes with `ip`.
    gateway: Option<String>,
    /// The vendor id that PI has assigned.
    #[setters(into = false)]
    vendor_id: Option<u16>,
    /// The vendor's number for this product.
    #[setters(into = false)]
    device_id: Option<u16>,
    /// The vendor's name.
    vendor: Option<String>,
    /// The product's name, in ASCII.
    product: Option<String>,
    /// The order number, in ASCII.
    order_id: Option<String>,
    /// The serial number in ASCII, in place of the MAC address.
    serial_number: Option<String>,
    /// The revision of the hardware, for I&M0 and the GSDML.
    #[setters(into = false)]
    hardware_revision: Option<u16>,
    /// Three numbers such as 1.0.0, for I&M0 and the GSDML.
    software_revision: Option<String>,
    /// The shortest cycle that the GSDML offers and Connect accepts.
    min_cycle_us: Option<f64>,
    /// How many controllers may be connected at once.
    #[schemars(range(min = 1, max = 256))]
    #[setters(into = false)]
    max_controllers: Option<u16>,
    /// A file that takes 1 and 0 to flash an LED.
    pub(super) signal_led: Option<String>,
    /// The folder for what outlasts a restart.
    pub(super) state_dir: Option<String>,
}

/// The SNMP agent.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct SnmpSettings {
    /// Whether the agent runs.
    enabled: Option<bool>,
    /// The community that may read.
    read_community: Option<String>,
    /// The community that may set sysContact, sysName and sysLocation.
    write_community: Option<String>,
}

impl DeviceSettings {
    /// Name, identity and limits, with these defaults.
    pub(super) fn describe(
        &self,
        identity: Identity,
        limits: Limits,
    ) -> Result<(String, Identity, Limits)> {
        let all = || {
            let remedy = "use the PROFINET device name of the PLC project";
            let name = optional("name", self.name.as_deref(), |it| station_name(it, remedy))?;
            let name = required("name", name, "\"conveyor-io\"")?;
            Ok((name, self.identity(identity)?, self.limits(limits)?))
        };
        all().map_err(|invalid: Invalid| invalid.at("device"))
    }

    fn identity(&self, default: Identity) -> Result<Identity> {
        let software = optional("software_revision", self.software_revision.as_deref(), revision)?;
        let serial_number = ascii("serial_number", &self.serial_number, 16)?;
        Ok(Identity {
            vendor_id: self.vendor_id.unwrap_or(default.vendor_id),
            device_id: self.device_id.unwrap_or(default.device_id),
            vendor: self.vendor.clone().unwrap_or(default.vendor),
            product: ascii("product", &self.product, 25)?.unwrap_or(default.product),
            order_id: ascii("order_id", &self.order_id, 20)?.unwrap_or(default.order_id),
            serial_number: serial_number.unwrap_or(default.serial_number),
            hardware_revision: self.hardware_revision.unwrap_or(default.hardware_revision),
            software_revision: software.unwrap_or(default.software_revision),
        })
    }

    fn limits(&self, default: Limits) -> Result<Limits> {
        let interval = optional("min_cycle_us", self.min_cycle_us, |microseconds| {
            let remedy = "use one of: 31.25, 62.5, 125, 250, 500, 1000, 2000, 4000";
            let ticks = cycle_ticks(microseconds).filter(|_| microseconds <= 4000.0);
            ticks.ok_or_else(|| Invalid::value("is no PROFINET cycle", remedy))
        })?;
        Ok(Limits {
            min_device_interval: interval.unwrap_or(default.min_device_interval),
            controllers: self.max_controllers.unwrap_or(default.controllers),
        })
    }

    pub(super) fn address(&self) -> Result<Option<IpSuite>> {
        let checked = |suite: IpSuite| match suite.check() {
            Ok(()) => Ok(suite),
            Err(why) => Err(Invalid::value(format!("cannot be used: {why}"), "choose another")),
        };
        let suite = optional("ip", self.ip.as_deref(), |ip| {
            let remedy = "write it like \"192.168.0.10/24\"";
            checked(subnet(ip).ok_or(Invalid::value("is not an address with its subnet", remedy))?)
        })?;
        let routed = optional("gateway", self.gateway.as_deref(), |gateway| {
            let suite = suite.ok_or(Invalid::value("needs an address", "set `ip` too"))?;
            let wrong = |_| Invalid::value("is not an address", "write it like \"192.168.0.1\"");
            checked(IpSuite { gateway: gateway.parse().map_err(wrong)?, ..suite })
        })?;
        Ok(routed.or(suite))
    }
}

impl SnmpSettings {
    pub(super) fn communities(&self) -> Result<Communities> {
        let read = ascii("read_community", &self.read_community, 255)?.or(Some("public".into()));
        let write = ascii("write_community", &self.write_community, 255)?;
        Ok(match self.enabled.unwrap_or(true) {
            true => Communities { read, write },
            false => Communities::default(),
        })
    }
}

/// A cycle of about `microseconds` in ticks, if that is a power of two.
pub fn cycle_ticks(microseconds: f64) -> Option<u16> {
    let is_it =
        |ticks: &u16| (TICK.as_secs_f64() * 1e6 * f64::from(*ticks) - microseconds).abs() < 1.0;
    (0..=14).map(|power| 1 << power).find(is_it)
}

/// In lower case, as engineering tools write it.
pub(super) fn station_name(name: &str, remedy: &str) -> Result<String> {
    let name = name.to_ascii_lowercase();
    match if name.is_empty() { Err("it is empty") } else { dcp::check_name(&name) } {
        Ok(()) => Ok(name),
        Err(why) => Err(Invalid::value(format!("is no station name: {why}"), remedy)),
    }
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

pub(super) fn warning(identity: &Identity) -> Option<Invalid> {
    let cause = format!("the vendor id {PLACEHOLDER_VENDOR_ID:#06X} is a placeholder");
    let remedy = "PI (PROFIBUS & PROFINET International) assigns real ones; set `vendor_id` and `device_id` before you ship a device";
    (identity.vendor_id == PLACEHOLDER_VENDOR_ID).then(|| Invalid::table(cause, remedy))
}

/// Text for the wire, which knows visible ASCII only.
fn ascii(key: &str, text: &Option<String>, most: usize) -> Result<Option<String>> {
    if text.as_ref().is_some_and(|text| !(1..=most).contains(&text.len()) || !text.is_ascii()) {
        let remedy = format!("use 1 to {most} ASCII characters");
        return Err(Invalid::key(key, "does not fit PROFINET", remedy));
    }
    Ok(text.clone())
}

fn revision(text: &str) -> Result<[u8; 3]> {
    let parts = text.trim_start_matches(['V', 'v']).split('.').map(|part| part.parse().ok());
    let parts = parts.collect::<Option<Vec<u8>>>().and_then(|parts| parts.try_into().ok());
    let remedy = "write three numbers up to 255, such as \"1.0.0\"";
    parts.ok_or_else(|| Invalid::value("is not a revision", remedy))
}

/// An address with its prefix or its mask.
fn subnet(text: &str) -> Option<IpSuite> {
    let (address, mask) = text.split_once('/')?;
    let (address, mask) = (address.trim().parse().ok()?, mask.trim());
    match mask.parse() {
        Ok(prefix @ ..=32) => Some(IpSuite::new(address, prefix)),
        _ => Some(IpSuite { address, mask: mask.parse().ok()?, gateway: Ipv4Addr::UNSPECIFIED }),
    }
}
