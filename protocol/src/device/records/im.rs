//! Identification and maintenance (I&M). The first submodule of each module holds the records for
//! all of its submodules, and the access point's stand for the device.

use super::identification::{entry, write_tree};
use crate::device::Settings;
use crate::device::cm::RealIdentification;
use crate::device::error::{Result, ensure};
use crate::device::pdev::Interface;
use crate::model::Plugged;
use crate::wire::record::index;
use crate::wire::status::Error;
use crate::wire::{Reader, Writer, block_type};

/// The length and the unwritten content of I&M1 (function and location), I&M2 (date),
/// I&M3 (description) and I&M4 (signature).
const WRITABLE: [(usize, u8); 4] = [(54, b' '), (16, b' '), (54, b' '), (54, 0)];
/// The profile id and type of plain IO.
const GENERIC_IO: (u16, u16) = (0xF600, 0x0003);

pub fn read(interface: &Interface, settings: &Settings, plugged: &Plugged, index: u16) -> Vec<u8> {
    let (module, number) = (&plugged.module, index - index::IM0);
    let carrier = module.subslots.first().map_or(0, |subslot| subslot.number);
    if let Some(stored) = settings.records.get(&(plugged.address.slot, carrier, index)) {
        return stored.clone();
    }
    let body = |w: &mut Writer| {
        if let Some(&(length, blank)) = WRITABLE.get(usize::from(number).wrapping_sub(1)) {
            w.bytes(&vec![blank; length]);
            return;
        }
        const REVISION_COUNTER: u16 = 0;
        const VERSION: [u8; 2] = [1, 1];
        const IM1_TO_4: u16 = 0b1_1110;
        let identity = &interface.identity;
        let (profile, profile_type) = module.profile.unwrap_or(GENERIC_IO);
        w.u16(identity.vendor_id)
            .visible(&identity.order_id, 20)
            .visible(&interface.serial_number(), 16);
        w.u16(identity.hardware_revision).u8(b'V').put(&identity.software_revision);
        w.u16(REVISION_COUNTER).u16(profile).u16(profile_type).put(&VERSION).u16(IM1_TO_4);
    };
    Writer::new().block(block_type::IM0 + number, body).finish()
}

/// Says why a record cannot be written.
pub fn check(plugged: &Plugged, index: u16, data: &[u8]) -> Result {
    let number = index - index::IM0;
    ensure!(number > 0, Error::ACCESS_DENIED, "I&M0 cannot be written");
    ensure!(
        plugged.carries_im(),
        Error::ACCESS_DENIED,
        "the module's first submodule holds its I&M records"
    );
    let (length, _) = WRITABLE[usize::from(number) - 1];
    ensure!(
        data.len() == length + 6,
        Error::WRITE_LENGTH,
        "I&M{number} has {length} bytes behind its header"
    );
    let block = Reader::new(data).block_of(block_type::IM0 + number);
    let is_sound = block.is_ok_and(|block| block.version == [1, 0] && block.body.len() == length);
    ensure!(is_sound, Error::INVALID_PARAMETER, "its block header is not that of I&M{number}");
    Ok(())
}

/// Which submodules have I&M records of their own, and which stand for a module and the device.
pub fn filter_data(real: &RealIdentification) -> Vec<u8> {
    let mut carriers: Vec<_> =
        real.iter().filter(|real| real.plugged.carries_im()).map(entry).collect();
    let device = carriers[..carriers.len().min(1)].to_vec();
    carriers.sort_by_key(|entry| entry.0);
    let mut writer = Writer::new();
    writer.block(block_type::IM0_FILTER_SUBMODULE, |w| write_tree(w, &carriers));
    writer.block(block_type::IM0_FILTER_MODULE, |w| write_tree(w, &carriers));
    writer.block(block_type::IM0_FILTER_DEVICE, |w| write_tree(w, &device)).finish()
}
