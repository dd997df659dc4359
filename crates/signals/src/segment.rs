//! The memory that describes all signals and holds their latest values. `docs/shared-memory.md`
//! has its layout, which `bindings/c/pnrt.h` follows too.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::{Duration, Instant};

use pnrt_process_image::{Ring, has_lapsed};

use crate::error::SharedMemoryError;
use crate::memory::{self, Map};
use crate::naming::Naming;
use crate::selector::Selector;
use crate::{Catalog, Error, Kind, RING_DEPTH, Signal};

const MAGIC: u32 = u32::from_ne_bytes(*b"pnrt");
const VERSION: u32 = 1;
/// The fields of 32 bits in the header, and in each entry of the directory.
const HEADER: usize = 10;
const FIELDS: usize = 8;
/// The word of the header that the cyclic thread keeps ahead of the clock.
const HEARTBEAT: usize = 4;
const OUTPUT: u32 = 1;
const WRITABLE: u32 = 2;
/// A record begins with its cycle, its time and its flags.
pub(crate) const RECORD_HEAD: usize = 3;
pub(crate) const STOPPED: u64 = 1;

#[derive(Debug)]
pub(crate) struct Segment {
    pub catalog: Catalog,
    pub file: File,
    map: Map,
    ring_at: usize,
    /// The record that stands for the last one of a device that was killed.
    pub fallback: Box<[u64]>,
    /// Without readers the cycle publishes nothing, and without waiters it wakes nobody. These are
    /// the device's own counts, in its own memory.
    pub readers: AtomicU32,
    pub waiters: AtomicU32,
}

impl Segment {
    /// A new one, which only this mapping can write.
    pub fn create(naming: &Naming) -> Result<Self, Error> {
        let catalog = &naming.catalog;
        let blank = Selector::new(naming, &Vec::from_iter(0..catalog.signals.len()), None).blank;
        let create = || {
            let head = describe(catalog, &[&[0, 0, STOPPED], &*blank].concat());
            let words = head.len() / 8 + Ring::size(RECORD_HEAD + catalog.all_words(), RING_DEPTH);
            let file = memory::create("pnrt-segment", words)?;
            file.write_all_at(&head, 0)?;
            let segment = Self::open(file, true)?;
            memory::seal(&segment.file).map(|()| segment)
        };
        Ok(create().map_err(SharedMemoryError::Create)?)
    }

    pub fn open(file: File, is_writable: bool) -> io::Result<Self> {
        let mut bytes = vec![0; file.metadata()?.len() as usize];
        file.read_exact_at(&mut bytes, 0)?;
        let unknown = || io::Error::other("its shared memory is of another version");
        let (catalog, ring_at, fallback) = parse(&bytes).ok_or_else(unknown)?;
        let map = Map::new(&file, ring_at + Ring::size(fallback.len(), RING_DEPTH), is_writable)?;
        let (readers, waiters) = Default::default();
        Ok(Self { catalog, file, map, ring_at, fallback, readers, waiters })
    }

    pub fn ring(&self) -> Ring<'_> {
        Ring::new(&self.map.as_ref()[self.ring_at..], self.fallback.len(), RING_DEPTH)
    }

    pub fn heartbeat(&self) -> Option<&AtomicU64> {
        self.map.as_ref().get(HEARTBEAT)
    }

    /// Whether the cycle stands still.
    pub fn is_stale(&self) -> bool {
        self.heartbeat().is_some_and(has_lapsed)
    }

    /// Waits until the ring's count is no longer `seen`, and says whether that has come.
    pub fn wait(&self, seen: u64, timeout: Duration) -> bool {
        let (ring, start) = (self.ring(), Instant::now());
        self.waiters.fetch_add(1, SeqCst);
        while ring.count() == seen && start.elapsed() < timeout {
            memory::wait(ring.counter(), seen, timeout.saturating_sub(start.elapsed()));
        }
        self.waiters.fetch_sub(1, Relaxed);
        ring.count() != seen
    }
}

/// The header, the directory, its texts and the fallback record, up to the ring.
fn describe(catalog: &Catalog, fallback: &[u64]) -> Vec<u8> {
    let (count, texts_at) = (catalog.signals.len(), 4 * (HEADER + FIELDS * catalog.signals.len()));
    let (mut entries, mut texts) = (Vec::new(), Vec::new());
    for signal in &catalog.signals {
        let [name, path, unit] = [&signal.name, &signal.path, &signal.unit].map(|text| {
            let at = texts_at + texts.len();
            texts.extend(text.bytes().chain([0]));
            at
        });
        let flags = u32::from(signal.is_output) * OUTPUT + u32::from(signal.is_writable) * WRITABLE;
        let (kind, word) = (signal.kind as usize, RECORD_HEAD + signal.word);
        entries.extend([
            name,
            name + signal.own,
            path,
            unit,
            kind,
            flags as usize,
            signal.size,
            word,
        ]);
    }
    let (fallback_at, size) = ((texts_at + texts.len()).next_multiple_of(8), 4 * FIELDS);
    let ring_at = (fallback_at + 8 * fallback.len()).next_multiple_of(64);
    let header: [_; HEADER] = [
        MAGIC as usize,
        VERSION as usize,
        count,
        4 * HEADER,
        size,
        ring_at,
        fallback.len(),
        fallback_at,
        0,
        0,
    ];
    let fields = header.into_iter().chain(entries).flat_map(|field| (field as u32).to_ne_bytes());
    let mut bytes = Vec::from_iter(fields.chain(texts));
    bytes.resize(fallback_at, 0);
    bytes.extend(fallback.iter().flat_map(|word| word.to_ne_bytes()));
    bytes.resize(ring_at, 0);
    bytes
}

/// The catalog, the word at which the ring begins, and the fallback record.
fn parse(bytes: &[u8]) -> Option<(Catalog, usize, Box<[u64]>)> {
    let fields = |at: usize| {
        let fields: &[[u8; 4]; FIELDS] = bytes.get(at..)?.as_chunks().0.first_chunk()?;
        Some(fields.map(|field| u32::from_ne_bytes(field) as usize))
    };
    let text = |at: usize| {
        let text = std::ffi::CStr::from_bytes_until_nul(bytes.get(at..)?).ok()?;
        Some(text.to_string_lossy().into_owned())
    };
    let [magic, version, count, directory, entry_size, ring_at, record_words, fallback_at] =
        fields(0)?;
    let signal = |index: usize| {
        let [name, own, path, unit, kind, flags, size, word] =
            fields(directory + index * entry_size)?;
        let signal = Signal {
            name: text(name)?,
            own: own.checked_sub(name)?,
            path: text(path)?,
            unit: text(unit)?,
            range: None,
            // A type of a later release.
            kind: Kind::ALL.iter().find(|it| it.1 as usize == kind).map_or(Kind::Bytes, |it| it.1),
            size,
            is_output: flags as u32 & OUTPUT != 0,
            is_writable: flags as u32 & WRITABLE != 0,
            word: word.checked_sub(RECORD_HEAD)?,
        };
        (RECORD_HEAD + signal.span().end <= record_words).then_some(signal)
    };
    let is_known = [magic, version] == [MAGIC as usize, VERSION as usize]
        && record_words >= RECORD_HEAD
        && entry_size >= 4 * FIELDS;
    let signals = is_known.then(|| (0..count).map(signal).collect::<Option<_>>())??;
    let fallback = bytes.get(fallback_at..)?.as_chunks().0.get(..record_words)?;
    Some((
        Catalog::new(signals),
        ring_at / 8,
        fallback.iter().map(|it| u64::from_ne_bytes(*it)).collect(),
    ))
}

#[cfg(test)]
mod tests {
    use pnrt_profiles::Station;
    use pnrt_protocol::model::{Identity, Limits};

    use super::*;

    #[test]
    fn a_directory_whose_entries_overlap_is_refused() {
        let station = Station::new("a".into(), Identity::default(), Limits::default(), vec![]);
        let catalog = Catalog::of(&station);
        let mut bytes = describe(&catalog, &vec![0; RECORD_HEAD + catalog.all_words()]);
        assert!(parse(&bytes).is_some());
        // With entries of no size, a small segment could claim four billion signals.
        bytes[8..12].copy_from_slice(&1000u32.to_ne_bytes());
        bytes[16..20].fill(0);
        assert!(parse(&bytes).is_none());
    }
}
