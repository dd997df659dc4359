//! What a Connect request says: the frames, and the place of each submodule in them.
//!
//! Unlike a device, an observer takes whatever can be read. Offsets are checked where they are used.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::device::state::Timing;
use crate::exchange::Placement;
use crate::model::{Address, Direction, MAX_IO_DATA};
use crate::wire::connect::submodule_properties::{DISCARD_IOXS, REDUCE_INPUT, REDUCE_OUTPUT};
use crate::wire::connect::{
    AlarmCrBlockReq, ArBlockReq, ExpectedModule, FrameObject, IocrBlockReq,
};
use crate::wire::cyclic::{MIN_DATA_LENGTH, TICK};
use crate::wire::{Malformed, Reader, block_type};

pub(super) const MAX_CRS: usize = 16;
pub(super) const MAX_SUBMODULES: usize = 4096;
/// The shortest pause that counts as silence. Time stamps are not as exact as a watchdog.
pub(super) const MIN_SILENCE: Duration = Duration::from_millis(100);
/// The bits of an IOPS or IOCS that are reserved, or would announce a second byte.
const UNUSED_IN_IOXS: u8 = 0x1F;

/// A Connect request, taken apart.
#[derive(Debug, PartialEq, Eq)]
pub struct Layout {
    /// Its ARBlockReq.
    pub ar: ArBlockReq,
    /// The input and output relations; none for device access. Multicast ones are left out.
    pub crs: Vec<CrLayout>,
    /// What the controller expects, in its order.
    pub submodules: Vec<Submodule>,
    pub(super) alarm_reference: Option<u16>,
    /// The blocks as they came.
    pub(super) request: Box<[u8]>,
}

/// The frames of one communication relation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CrLayout {
    /// Which way they go.
    pub direction: Direction,
    /// 1 or 2, 3 for IRT, or 4 for UDP.
    pub rt_class: u8,
    /// The bytes between FrameID and cycle counter.
    pub data_length: usize,
    /// How often they are sent.
    pub timing: Timing,
    pub(super) reference: u16,
    pub(super) frame_id: u16,
    /// For each byte of the data, the bits that are never set: all of the padding's.
    pub(super) unused: Box<[u8]>,
}

/// A submodule that the controller expects.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Submodule {
    /// Where it sits.
    pub address: Address,
    /// ModuleIdentNumber.
    pub module_ident: u32,
    /// SubmoduleIdentNumber.
    pub ident: u32,
    /// Device to controller.
    pub input: IoDataObject,
    /// Controller to device.
    pub output: IoDataObject,
    properties: u16,
}

/// One direction of a submodule.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct IoDataObject {
    /// Of its data, in bytes.
    pub length: usize,
    /// The position in [`Layout::crs`] of the relation that carries data and IOPS, if one does.
    pub cr: Option<usize>,
    pub(super) iocs_cr: Option<usize>,
    pub(super) placement: Placement,
}

impl CrLayout {
    /// The ticks between two frames.
    pub(super) fn period(&self) -> u32 {
        u32::from(self.timing.send_clock_factor) * u32::from(self.timing.reduction_ratio)
    }

    /// The time between two frames.
    pub fn cycle(&self) -> Duration {
        TICK * self.period()
    }

    /// How long the consumer waits for a frame.
    pub fn data_hold(&self) -> Duration {
        self.cycle() * self.timing.data_hold_factor.into()
    }

    /// For how long its frames have to pause before they count as stopped.
    pub(super) fn silence(&self) -> Duration {
        self.data_hold().max(MIN_SILENCE)
    }

    /// Whether a frame has something in the padding, or no status where one belongs.
    pub(super) fn is_refuted_by(&self, data: &[u8]) -> bool {
        data.iter().zip(&self.unused).fold(0, |set, (byte, unused)| set | byte & unused) != 0
    }

    /// Whether its frames can have so many bytes of data. Only IRT declares less than it pads to.
    pub(super) fn fits(&self, length: usize) -> bool {
        (self.data_length..=self.data_length.max(MIN_DATA_LENGTH.into())).contains(&length)
    }
}

impl Submodule {
    /// One of its directions.
    pub fn data_object(&self, direction: Direction) -> &IoDataObject {
        match direction {
            Direction::Input => &self.input,
            Direction::Output => &self.output,
        }
    }

    fn data_object_mut(&mut self, direction: Direction) -> &mut IoDataObject {
        match direction {
            Direction::Input => &mut self.input,
            Direction::Output => &mut self.output,
        }
    }
}

/// The direction of an IOCRType, unless it is a multicast one.
pub(super) fn direction(iocr_type: u16) -> Option<Direction> {
    [Direction::Input, Direction::Output].into_iter().find(|way| way.code() == iocr_type)
}

impl Layout {
    /// Reads the blocks of a Connect request.
    pub fn parse(request: &[u8]) -> Result<Self, Malformed> {
        let mut reader = Reader::new(request);
        let ar = reader.block_of(block_type::AR)?.parse()?;
        let (crs, submodules) = (Vec::new(), Vec::new());
        let mut layout =
            Self { ar, crs, submodules, alarm_reference: None, request: request.into() };
        let mut iocrs: Vec<IocrBlockReq> = Vec::new();
        for block in reader.blocks()? {
            match block.block_type {
                block_type::IOCR => iocrs.push(block.parse()?),
                block_type::ALARM_CR => {
                    layout.alarm_reference =
                        Some(block.parse::<AlarmCrBlockReq>()?.alarm_reference);
                }
                block_type::EXPECTED_SUBMODULE => {
                    block
                        .parse::<Vec<ExpectedModule>>()?
                        .iter()
                        .for_each(|module| layout.expect(module));
                }
                _ => {}
            }
        }
        if iocrs.len() > MAX_CRS || layout.submodules.len() > MAX_SUBMODULES {
            return Err(Malformed);
        }
        iocrs.iter().for_each(|iocr| layout.place(iocr));
        for cr in 0..layout.crs.len() {
            layout.crs[cr].unused = layout.unused(cr);
        }
        Ok(layout)
    }

    /// The relation of the inputs, which sets the connection's cycle.
    pub fn input(&self) -> Option<&CrLayout> {
        self.crs.iter().find(|cr| cr.direction == Direction::Input)
    }

    fn unused(&self, cr: usize) -> Box<[u8]> {
        let length = self.crs[cr].data_length.clamp(MIN_DATA_LENGTH.into(), MAX_IO_DATA);
        let mut unused = vec![u8::MAX; length];
        for part in self.submodules.iter().flat_map(|one| [&one.input, &one.output]) {
            let Placement { data, iops, iocs } = &part.placement;
            if let Some(data) = data.clone().filter(|_| part.cr == Some(cr)) {
                unused.get_mut(data).unwrap_or_default().fill(0);
            }
            for (carrier, offset) in [(part.cr, iops), (part.iocs_cr, iocs)] {
                let offset = offset.filter(|_| carrier == Some(cr));
                if let Some(status) = offset.and_then(|offset| unused.get_mut(offset)) {
                    *status &= UNUSED_IN_IOXS;
                }
            }
        }
        unused.into()
    }

    fn expect(&mut self, module: &ExpectedModule) {
        self.submodules.extend(module.submodules.iter().map(|expected| {
            let data_object = |direction| IoDataObject {
                length: expected.length(direction).unwrap_or(0),
                ..IoDataObject::default()
            };
            Submodule {
                address: Address { api: module.api, slot: module.slot, subslot: expected.subslot },
                module_ident: module.ident,
                ident: expected.ident,
                input: data_object(Direction::Input),
                output: data_object(Direction::Output),
                properties: expected.properties,
            }
        }));
    }

    fn place(&mut self, iocr: &IocrBlockReq) {
        let Some(direction) = direction(iocr.iocr_type) else { return };
        let cr = Some(self.crs.len());
        self.crs.push(CrLayout {
            direction,
            rt_class: (iocr.properties & 0xF) as u8,
            data_length: iocr.data_length.into(),
            timing: iocr.into(),
            reference: iocr.reference,
            frame_id: iocr.frame_id,
            unused: Box::default(),
        });
        let reduced = if direction == Direction::Input { REDUCE_INPUT } else { REDUCE_OUTPUT };
        let mut by_address: BTreeMap<_, _> =
            self.submodules.iter_mut().map(|one| (one.address, one)).collect();
        for api in &iocr.apis {
            let address = |object: &FrameObject| Address {
                api: api.api,
                slot: object.slot,
                subslot: object.subslot,
            };
            for object in &api.data_objects {
                let Some(submodule) = by_address.get_mut(&address(object)) else { continue };
                let [has_data, has_status] =
                    [reduced, DISCARD_IOXS].map(|bit| submodule.properties & bit == 0);
                let (part, start) =
                    (submodule.data_object_mut(direction), usize::from(object.offset));
                let end = start + if has_data { part.length } else { 0 };
                part.cr = cr;
                part.placement.data = has_data.then_some(start..end);
                part.placement.iops = has_status.then_some(end);
            }
            for object in &api.iocs {
                let Some(submodule) = by_address.get_mut(&address(object)) else { continue };
                if submodule.properties & DISCARD_IOXS == 0 {
                    let part = submodule.data_object_mut(direction.opposite());
                    (part.iocs_cr, part.placement.iocs) = (cr, Some(object.offset.into()));
                }
            }
        }
    }
}
