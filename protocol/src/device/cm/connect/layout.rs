//! Joins the expected submodules of a Connect with their places in the frames.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{Refusal, Result, ensure};
use crate::device::cm::submodule::ArSubmodule;
use crate::model::{Address, Direction, MAX_IO_DATA};
use crate::wire::connect::submodule_properties::{DISCARD_IOXS, REDUCE_INPUT, REDUCE_OUTPUT, TYPE};
use crate::wire::connect::{ExpectedModule, ExpectedSubmodule, FrameObject, IocrBlockReq};
use crate::wire::status::{Error, Faulty};

/// Twice what fits in a frame with one status byte each, and few enough for one ModuleDiffBlock.
const MAX_SUBMODULES: usize = 2 * MAX_IO_DATA;

type Submodules = BTreeMap<Address, ArSubmodule>;

pub(super) fn submodules(
    modules: Vec<ExpectedModule>,
    iocrs: &[IocrBlockReq],
) -> Result<Submodules> {
    let faulty = |field| Error::faulty(Faulty::ExpectedSubmodule, field);
    let mut submodules = Submodules::new();
    let mut idents = BTreeMap::new();
    for ExpectedModule { api, slot, ident, submodules: in_slot, .. } in modules {
        ensure!(slot <= 0x7FFF, faulty(6), "slot {slot:#x} is reserved");
        ensure!(
            *idents.entry((api, slot)).or_insert(ident) == ident,
            faulty(7),
            "slot {slot} has two modules"
        );
        ensure!(!in_slot.is_empty(), faulty(9), "the module in slot {slot} has no submodule");
        for expected in in_slot {
            let address = Address { api, slot, subslot: expected.subslot };
            check_submodule(address, &expected)?;
            let earlier = submodules.insert(address, ArSubmodule::new(ident, expected));
            ensure!(earlier.is_none(), faulty(10), "{address} is expected twice");
        }
    }
    ensure!(
        submodules.len() <= MAX_SUBMODULES,
        Error::OUT_OF_MEMORY,
        "it expects over {MAX_SUBMODULES} submodules"
    );
    iocrs.iter().try_for_each(|iocr| place(&mut submodules, iocr))?;
    Ok(submodules)
}

fn check_submodule(address: Address, expected: &ExpectedSubmodule) -> Result {
    let faulty = |field| Error::faulty(Faulty::ExpectedSubmodule, field);
    ensure!((1..=0x9FFF).contains(&address.subslot), faulty(10), "{address} is reserved");
    let kind = expected.properties & TYPE;
    let described = [Direction::Input, Direction::Output].map(|d| expected.length(d).is_some());
    ensure!(
        described == [kind != 2, kind >= 2],
        faulty(13),
        "the data of {address} do not fit its type"
    );
    for data in &expected.data {
        let fits = usize::from(data.length) < MAX_IO_DATA && (kind != 0 || data.length == 0);
        ensure!(fits, faulty(14), "{address} cannot have {} bytes of data", data.length);
        ensure!(data.length_iops == 1, faulty(15), "the IOPS of {address} is not one byte");
        ensure!(data.length_iocs == 1, faulty(16), "the IOCS of {address} is not one byte");
    }
    Ok(())
}

/// Notes where the submodules are in one frame. A controller may leave a submodule out.
fn place(submodules: &mut Submodules, iocr: &IocrBlockReq) -> Result {
    let faulty = |field| Error::faulty(Faulty::Iocr, field);
    let is_input = iocr.iocr_type == Direction::Input.code();
    let direction = if is_input { Direction::Input } else { Direction::Output };
    let mut taken = vec![false; iocr.data_length.into()];
    let mut take = |bytes: Range<usize>, address: Address, field| {
        let free = taken.get_mut(bytes).filter(|bytes| !bytes.contains(&true));
        ensure!(
            free.is_some(),
            faulty(field),
            "{address} overlaps other data or the end of the {direction:?} frame"
        );
        free.into_iter().for_each(|bytes| bytes.fill(true));
        Ok(())
    };
    for api in &iocr.apis {
        let known = submodules.keys().any(|address| address.api == api.api);
        let is_empty = api.data_objects.is_empty() && api.iocs.is_empty();
        ensure!(
            known || is_empty,
            faulty(20),
            "an IOCR names API {:#x}, in which nothing is expected",
            api.api
        );
        for object in &api.data_objects {
            let (address, submodule, length) = find(submodules, api.api, object, direction, 22)?;
            let has_data = !submodule.has(if is_input { REDUCE_INPUT } else { REDUCE_OUTPUT });
            let has_status = !submodule.has(DISCARD_IOXS);
            let start = usize::from(object.offset);
            let end = start + if has_data { length } else { 0 };
            take(start..end + usize::from(has_status), address, 24)?;
            let placement = &mut submodule.placements[direction as usize];
            (placement.data, placement.iops) =
                (has_data.then_some(start..end), has_status.then_some(end));
        }
        for object in &api.iocs {
            let (address, submodule, _) =
                find(submodules, api.api, object, direction.opposite(), 26)?;
            if !submodule.has(DISCARD_IOXS) {
                let offset = usize::from(object.offset);
                take(offset..offset + 1, address, 28)?;
                submodule.placements[direction.opposite() as usize].iocs = Some(offset);
            }
        }
    }
    Ok(())
}

/// The submodule that `object` names, and the length of its data in `direction`.
fn find<'a>(
    submodules: &'a mut Submodules,
    api: u32,
    object: &FrameObject,
    direction: Direction,
    slot_field: u8,
) -> Result<(Address, &'a mut ArSubmodule, usize)> {
    let address = Address { api, slot: object.slot, subslot: object.subslot };
    let slot = Address { subslot: 0, ..address }..=Address { subslot: u16::MAX, ..address };
    let field = slot_field + u8::from(submodules.range(slot).next().is_some());
    let refusal = || {
        let reason = format!("an IOCR names {address}, where no {direction:?} data are expected");
        Refusal::new(Error::faulty(Faulty::Iocr, field), reason)
    };
    let submodule = submodules.get_mut(&address).ok_or_else(refusal)?;
    let length = submodule.expected.length(direction).ok_or_else(refusal)?;
    Ok((address, submodule, length))
}
