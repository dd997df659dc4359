//! The diagnosis records, in each scope.

use super::Query;
use crate::device::cm::RealIdentification;
use crate::wire::diagnosis::{Diagnosis, Severity, Specifier, WHOLE_SUBMODULE};
use crate::wire::status::Error;
use crate::wire::{Writer, block_type};

/// So many of the longest entries fit in one block.
const PER_BLOCK: usize = 4000;

/// `None` if the index is not one of this family. All diagnosis here is in channel coding, so
/// the indices for "all codings" give the same.
pub fn read(real: &RealIdentification, query: Query<'_>) -> Option<Result<Vec<u8>, Error>> {
    let wanted = match query.index.to_be_bytes() {
        [0x80 | 0xC0 | 0xE0 | 0xF0 | 0xF8, 0x0C] => None,
        [0x80 | 0xC0 | 0xE0 | 0xF0, 0x0A | 0x0B] => Some(Severity::Fault),
        [0x80 | 0xC0 | 0xE0 | 0xF0, 0x10 | 0x12] => Some(Severity::MaintenanceRequired),
        [0x80 | 0xC0 | 0xE0 | 0xF0, 0x11 | 0x13] => Some(Severity::MaintenanceDemanded),
        _ => return None,
    };
    Some(query.submodules(real).map(|submodules| {
        let mut writer = Writer::new();
        for real in submodules {
            let mut list = Vec::from_iter(real.diagnosis.iter());
            list.retain(|diagnosis| wanted.is_none_or(|severity| diagnosis.severity() == severity));
            list.sort_by_key(Diagnosis::structure);
            let groups = list.chunk_by(|a, b| a.structure() == b.structure());
            for group in groups.flat_map(|group| group.chunks(PER_BLOCK)) {
                writer.block_version(block_type::DIAGNOSIS_DATA, 1, |w| {
                    w.put(&real.plugged.address).u16(WHOLE_SUBMODULE);
                    w.u16((Specifier::Appears as u16) << 11).u16(group[0].structure());
                    group.iter().for_each(|diagnosis| diagnosis.write(w, Specifier::Appears));
                });
            }
        }
        writer.finish()
    }))
}
