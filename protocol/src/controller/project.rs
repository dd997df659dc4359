//! What an engineering tool would download: the expected device and the Connect request for it.

use std::time::Duration;

use uuid::Uuid;

use crate::exchange::Placement;
use crate::model::{Direction, Plugged};
use crate::wire::connect::*;
use crate::wire::cyclic::{MAX_DATA_HOLD, MIN_DATA_LENGTH, TICK};
use crate::wire::dcp::IpSuite;
use crate::wire::ethernet::{Mac, PROFINET};
use crate::wire::{ByteOrder, Writer, block_type, rpc};

/// A controller's view of one device.
#[derive(Clone, Debug)]
pub struct Project {
    /// The controller's own MAC address.
    pub mac: Mac,
    /// The device's station name.
    pub station: String,
    /// The address that the device is given.
    pub address: IpSuite,
    /// The device's VendorID and DeviceID.
    pub ids: (u16, u16),
    /// The submodules that are expected.
    pub plugged: Vec<Plugged>,
    /// SendClockFactor.
    pub send_clock_factor: u16,
    /// ReductionRatio.
    pub reduction_ratio: u16,
    /// How long either side waits for a frame, as far as the standard allows.
    pub data_hold: Duration,
    /// Of RPC.
    pub order: ByteOrder,
}

/// The blocks of a Connect request.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct Connect {
    pub ar: ArBlockReq,
    /// Input, then output.
    pub iocrs: Vec<IocrBlockReq>,
    pub alarm_cr: AlarmCrBlockReq,
    pub modules: Vec<ExpectedModule>,
}

impl Connect {
    /// With one block for each module, as an S7-1500 sends it.
    pub fn encode(&self) -> Vec<u8> {
        let mut writer = Writer::new();
        writer.block_with(block_type::AR, &self.ar);
        self.iocrs.iter().for_each(|iocr| _ = writer.block_with(block_type::IOCR, iocr));
        for module in &self.modules {
            writer.block(block_type::EXPECTED_SUBMODULE, |w| _ = w.u16(1).put(module));
        }
        writer.block_with(block_type::ALARM_CR, &self.alarm_cr).finish()
    }
}

/// The length of a submodule's data in a direction that it has. One without IO has empty inputs.
fn length(plugged: &Plugged, direction: Direction) -> Option<usize> {
    let [own, other] =
        [direction, direction.opposite()].map(|d| plugged.submodule.data(d).length());
    (own > 0 || other == 0 && direction == Direction::Input).then_some(own)
}

/// Packs submodules into the two frames, and gives the placements of their inputs and outputs and
/// the lengths of both frames' data.
pub fn pack(plugged: &[Plugged]) -> (Vec<[Placement; 2]>, [usize; 2]) {
    let mut ends = [0; 2];
    let mut place = |plugged, direction| {
        let (own, other) = (direction as usize, 1 - direction as usize);
        length(plugged, direction).map_or_else(Placement::default, |length| {
            let data = ends[own]..ends[own] + length;
            (ends[own], ends[other]) = (data.end + 1, ends[other] + 1);
            Placement { iops: Some(data.end), iocs: Some(ends[other] - 1), data: Some(data) }
        })
    };
    let placements = plugged
        .iter()
        .map(|p| [Direction::Input, Direction::Output].map(|d| place(p, d)))
        .collect();
    (placements, ends)
}

impl Project {
    /// The Connect request, with advanced start-up and RT_CLASS_2.
    pub fn connect(&self, session_key: u16) -> Connect {
        use ar_properties::*;
        let [a, b, c, d, e, f] = self.mac.0;
        let ar = ArBlockReq {
            ar_type: ar_type::CONTROLLER,
            ar_uuid: Uuid::from_fields(1, 0, 0x8000, &[0x80, 0, a, b, c, d, e, f]),
            session_key,
            initiator_mac: self.mac,
            initiator_object: rpc::object_uuid(1, 0, 0),
            properties: ACTIVE | CONTROLLER_PARAMETERIZES | ADVANCED_STARTUP,
            activity_timeout_factor: 200,
            udp_rt_port: PROFINET,
            station_name: "pnrt-controller".into(),
        };
        let alarm_cr = AlarmCrBlockReq {
            alarm_cr_type: 1,
            ether_type: PROFINET,
            properties: 0,
            timeout_factor: 5,
            retries: 3,
            alarm_reference: session_key,
            max_alarm_data_length: 256,
            tag_header_high: 0xC000,
            tag_header_low: 0xA000,
        };
        let iocrs = vec![self.iocr(Direction::Input), self.iocr(Direction::Output)];
        let modules = self
            .plugged
            .chunk_by(|a, b| (a.address.api, a.address.slot) == (b.address.api, b.address.slot));
        let modules = modules.map(|module| ExpectedModule {
            api: module[0].address.api,
            slot: module[0].address.slot,
            ident: module[0].module.ident,
            properties: 0,
            submodules: module.iter().map(expected).collect(),
        });
        Connect { ar, iocrs, alarm_cr, modules: modules.collect() }
    }

    fn iocr(&self, direction: Direction) -> IocrBlockReq {
        let (placements, lengths) = pack(&self.plugged);
        let mut apis: Vec<IocrApi> = Vec::new();
        for (Plugged { address, .. }, placements) in self.plugged.iter().zip(placements) {
            let position =
                apis.iter().position(|api| api.api == address.api).unwrap_or_else(|| {
                    apis.push(IocrApi {
                        api: address.api,
                        data_objects: Vec::new(),
                        iocs: Vec::new(),
                    });
                    apis.len() - 1
                });
            let object = |offset| FrameObject {
                slot: address.slot,
                subslot: address.subslot,
                offset: offset as u16,
            };
            apis[position].data_objects.extend(
                placements[direction as usize].data.as_ref().map(|data| object(data.start)),
            );
            apis[position].iocs.extend(placements[direction.opposite() as usize].iocs.map(object));
        }
        let cycle = TICK * u32::from(self.send_clock_factor) * self.reduction_ratio.into();
        let data_hold = self.data_hold.min(MAX_DATA_HOLD);
        let factor = (data_hold.as_nanos() / cycle.as_nanos()).clamp(3, 0x1E00) as u16;
        IocrBlockReq {
            iocr_type: direction.code(),
            reference: direction.code(),
            ether_type: PROFINET,
            properties: 2,
            data_length: (lengths[direction as usize] as u16).max(MIN_DATA_LENGTH),
            frame_id: if direction == Direction::Input { 0x8000 } else { ANY_FRAME_ID },
            send_clock_factor: self.send_clock_factor,
            reduction_ratio: self.reduction_ratio,
            phase: 1,
            sequence: 0,
            frame_send_offset: 0xFFFF_FFFF,
            watchdog_factor: factor,
            data_hold_factor: factor,
            tag_header: 0xC000,
            multicast_mac: Mac::default(),
            apis,
        }
    }
}

fn expected(plugged: &Plugged) -> ExpectedSubmodule {
    let describe = |direction: Direction| {
        let length = length(plugged, direction)? as u16;
        Some(DataDescription {
            direction: direction.code(),
            length,
            length_iocs: 1,
            length_iops: 1,
        })
    };
    let data: Vec<_> =
        [Direction::Input, Direction::Output].into_iter().filter_map(describe).collect();
    let properties = data.iter().filter(|data| data.length > 0).map(|data| data.direction).sum();
    ExpectedSubmodule {
        subslot: plugged.address.subslot,
        ident: plugged.submodule.ident,
        properties,
        data,
    }
}
