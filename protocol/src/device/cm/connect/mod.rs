//! Takes a Connect request apart and checks each field.
//!
//! The number in each `faulty` is the field's position in its block, as the standard counts.

mod cr;
mod layout;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::submodule::ArSubmodule;
use crate::device::error::{Refusal, Result, bail, ensure};
use crate::model::{Address, Direction, Limits};
use crate::wire::connect::{
    AlarmCrBlockReq, ArBlockReq, ExpectedModule, IocrBlockReq, ar_properties, ar_type,
};
use crate::wire::status::{Error, Faulty};
use crate::wire::{Block, Reader, Wire, block_type, rpc};

const NO_IRT: &str = "IRT (RT_CLASS_3) is not supported; set the device to RT in the PLC project";
const NO_REDUNDANCY: &str =
    "system redundancy is not supported; assign the device to one controller";

/// A Connect request that has passed every check.
#[derive(Debug)]
pub struct ConnectRequest {
    pub ar: ArBlockReq,
    /// One for each direction in the controller's order, or none for device access.
    pub iocrs: Vec<IocrBlockReq>,
    pub alarm_cr: Option<AlarmCrBlockReq>,
    pub submodules: BTreeMap<Address, ArSubmodule>,
    /// Where the controller wants ApplicationReady, if it has said so.
    pub rpc_port: Option<u16>,
    /// APStructureIdentifier and API of each ARVendorBlockReq.
    pub vendor_blocks: Vec<[u8; 6]>,
}

impl ConnectRequest {
    pub fn parse(bytes: &[u8], limits: &Limits) -> Result<Self> {
        let Ok(blocks) = Reader::new(bytes).blocks() else {
            bail!(Error::ARGS_LENGTH_INVALID, "a block reaches beyond the end of the request");
        };
        let [first @ Block { block_type: block_type::AR, .. }, others @ ..] = &blocks[..] else {
            bail!(Error::faulty(Faulty::Ar, 0), "it does not begin with an ARBlockReq");
        };
        let ar = parse_block(first, Faulty::Ar)?;
        check_ar(&ar)?;
        let (mut iocrs, mut alarm_crs, mut modules) = (Vec::new(), Vec::new(), Vec::new());
        let (mut rpc_port, mut vendor_blocks) = (None, Vec::new());
        for block in others {
            match block.block_type {
                block_type::IOCR => iocrs.push(parse_block(block, Faulty::Iocr)?),
                block_type::ALARM_CR => alarm_crs.push(parse_block(block, Faulty::AlarmCr)?),
                block_type::EXPECTED_SUBMODULE => {
                    let expected: Vec<ExpectedModule> =
                        parse_block(block, Faulty::ExpectedSubmodule)?;
                    let error = Error::faulty(Faulty::ExpectedSubmodule, 4);
                    ensure!(!expected.is_empty(), error, "an ExpectedSubmoduleBlockReq is empty");
                    modules.extend(expected);
                }
                block_type::AR_RPC => {
                    let port: u16 = parse_block(block, Faulty::ArRpc)?;
                    ensure!(
                        port >= 0x400,
                        Error::faulty(Faulty::ArRpc, 4),
                        "RPC port {port} is reserved"
                    );
                    rpc_port = Some(port);
                }
                block_type::AR_VENDOR => vendor_blocks.extend(block.parse::<[u8; 6]>().ok()),
                block_type::AR_FSU
                | block_type::RS_INFO
                | block_type::PRM_SERVER
                | 0xB000..=0xBFFF => {}
                block_type::IR_INFO => bail!(Error::UNKNOWN_BLOCKS, "{NO_IRT}"),
                block_type::SR_INFO => bail!(Error::UNKNOWN_BLOCKS, "{NO_REDUNDANCY}"),
                block_type::MCR => bail!(Error::faulty(Faulty::Mcr, 0), "{}", cr::NO_MULTICAST),
                other => bail!(Error::UNKNOWN_BLOCKS, "block type {other:#06x} is unknown"),
            }
        }

        let count = alarm_crs.len();
        if ar.properties & ar_properties::DEVICE_ACCESS != 0 {
            ensure!(
                iocrs.is_empty() && modules.is_empty(),
                Error::UNKNOWN_BLOCKS,
                "device access has no IO data"
            );
            ensure!(count <= 1, Error::WRONG_ALARM_CR_COUNT, "it has {count} AlarmCRs");
        } else {
            cr::check_iocrs(&iocrs, limits)?;
            ensure!(
                count == 1,
                Error::WRONG_ALARM_CR_COUNT,
                "it has {count} AlarmCRs rather than one"
            );
            ensure!(
                !modules.is_empty(),
                Error::faulty(Faulty::ExpectedSubmodule, 0),
                "it expects no submodule"
            );
        }
        alarm_crs.iter().try_for_each(cr::check_alarm_cr)?;
        let submodules = layout::submodules(modules, &iocrs)?;
        Ok(Self { ar, iocrs, alarm_cr: alarm_crs.pop(), submodules, rpc_port, vendor_blocks })
    }

    pub fn iocr(&self, direction: Direction) -> Option<&IocrBlockReq> {
        self.iocrs.iter().find(|iocr| iocr.iocr_type == direction.code())
    }

    pub fn has(&self, property: u32) -> bool {
        self.ar.properties & property != 0
    }
}

/// The content of a block of version 1.0, which it must fill apart from padding.
pub fn parse_block<T: Wire>(block: &Block<'_>, kind: Faulty) -> Result<T> {
    let (block_type, [high, low]) = (block.block_type, block.version);
    let faulty = |field| Error::faulty(kind, field);
    if [high, low] != [1, 0] {
        let field = if high == 1 { 3 } else { 2 };
        bail!(faulty(field), "block {block_type:#06x} has version {high}.{low} rather than 1.0");
    }
    let mut reader = block.reader();
    match reader.get() {
        Ok(content) if reader.rest().len() < 4 => Ok(content),
        _ => bail!(faulty(1), "the length of block {block_type:#06x} does not fit its content"),
    }
}

fn check_range(name: &str, value: u16, range: RangeInclusive<u16>, error: Error) -> Result {
    let (first, last) = (range.start(), range.end());
    ensure!(range.contains(&value), error, "{name} {value} is outside {first} to {last}");
    Ok(())
}

fn check_ar(ar: &ArBlockReq) -> Result {
    use ar_properties::*;
    let faulty = |field| Error::faulty(Faulty::Ar, field);
    let ArBlockReq { ar_type, properties, udp_rt_port, station_name, .. } = ar;
    ensure!(*ar_type != ar_type::RT_CLASS_3, faulty(4), "{NO_IRT}");
    ensure!(*ar_type != ar_type::SYSTEM_REDUNDANCY, faulty(4), "{NO_REDUNDANCY}");
    ensure!(
        matches!(*ar_type, ar_type::CONTROLLER | ar_type::SUPERVISOR),
        faulty(4),
        "ARType {ar_type:#x} is unknown"
    );
    ensure!(!ar.ar_uuid.is_nil(), faulty(5), "the ARUUID is nil");
    ensure!(
        !ar.initiator_mac.is_multicast(),
        faulty(7),
        "the controller's MAC address is a multicast one"
    );
    ensure!(
        rpc::object_ids(ar.initiator_object).is_some(),
        faulty(8),
        "the controller's object UUID is not PROFINET's"
    );
    ensure!(properties & STATE == ACTIVE, faulty(9), "the state in ARProperties is not 'active'");
    ensure!(
        properties & CONTROLLER_PARAMETERIZES != 0,
        faulty(9),
        "an external parameter server is not supported"
    );
    ensure!(properties & COMPANION_AR == 0, faulty(9), "companion ARs are not supported");
    ensure!(properties & TIME_AWARE == 0, faulty(9), "TSN is not supported");
    ensure!(
        properties & DEVICE_ACCESS == 0 || *ar_type == ar_type::SUPERVISOR,
        faulty(9),
        "device access needs ARType 6"
    );
    check_range("the activity timeout factor", ar.activity_timeout_factor, 1..=1000, faulty(10))?;
    ensure!(*udp_rt_port >= 0x400, faulty(11), "UDP RT port {udp_rt_port} is reserved");
    ensure!(
        (1..=240).contains(&station_name.len()),
        faulty(12),
        "the controller's name does not have 1 to 240 characters"
    );
    ensure!(
        station_name.bytes().all(|byte| matches!(byte, b' '..=b'~')),
        faulty(13),
        "the controller's name {station_name:?} is not visible ASCII"
    );
    Ok(())
}
