//! The two files of a capture. They hold only whole frames, also when the disk is full.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::SystemTime;

use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};

use super::{CaptureFile, LONGEST_FRAME};

/// The headers of the file and of one frame, generously.
const OVERHEAD: usize = 256;

pub(super) struct Files {
    target: CaptureFile,
    /// `None` if the next write is to begin a new one.
    file: Option<File>,
    /// The bytes in `file`.
    length: u64,
    /// What each file begins with.
    header: Vec<u8>,
    /// Holds the frames that have yet to be written.
    encoder: PcapNgWriter<Vec<u8>>,
}

impl Files {
    pub(super) fn open(target: CaptureFile) -> io::Result<Self> {
        let mut encoder = PcapNgWriter::new(Vec::new()).map_err(io::Error::other)?;
        let mut interface =
            InterfaceDescriptionBlock::new(DataLink::ETHERNET, LONGEST_FRAME as u32);
        interface.options.push(InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO));
        encoder.write_pcapng_block(interface).map_err(io::Error::other)?;
        let (header, file) = (std::mem::take(encoder.get_mut()), Some(begin(&target.path)?));
        Ok(Self { target, file, length: 0, header, encoder })
    }

    pub(super) fn path(&self) -> &Path {
        &self.target.path
    }

    /// Takes a frame for the next [`Self::flush`], and notes how many were `lost` before it.
    pub(super) fn push(&mut self, time: SystemTime, frame: &[u8], lost: u64) -> io::Result<()> {
        let more = self.encoder.get_ref().len() + frame.len() + OVERHEAD;
        if self.length + more as u64 > self.target.limit / 2 {
            self.flush()?;
            (self.file, self.length) = (None, 0);
        }
        let block = EnhancedPacketBlock {
            interface_id: 0,
            timestamp: time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default(),
            original_len: frame.len() as u32,
            data: frame.into(),
            options: Vec::from_iter((lost > 0).then_some(EnhancedPacketOption::DropCount(lost))),
        };
        self.encoder.write_pcapng_block(block).map(drop).map_err(io::Error::other)
    }

    /// Writes all frames that wait. If that fails, they go on waiting.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        let file = match self.file.take().filter(|file| !is_cleared(file, self.length)) {
            Some(file) => self.file.insert(file),
            None => {
                self.length = 0;
                self.file.insert(begin(&self.target.path)?)
            }
        };
        let header = if self.length == 0 { &*self.header } else { &[] };
        let frames = self.encoder.get_mut();
        file.write_all(header).and_then(|()| file.write_all(frames)).inspect_err(|_| {
            _ = file.set_len(self.length).and_then(|()| file.seek(SeekFrom::Start(self.length)));
        })?;
        self.length += (header.len() + frames.len()) as u64;
        frames.clear();
        Ok(())
    }
}

/// Whether somebody has made room by deleting or emptying the file.
fn is_cleared(file: &File, length: u64) -> bool {
    file.metadata().is_ok_and(|it| it.is_file() && (it.nlink() == 0 || it.len() < length))
}

/// Whether `path` holds something that is not ours to replace.
fn is_other_file(path: &Path) -> bool {
    const PCAPNG: [u8; 4] = [0x0A, 0x0D, 0x0D, 0x0A];
    let mut start = Vec::new();
    let read = |file: File| file.take(4).read_to_end(&mut start);
    path.is_file() && (File::open(path).and_then(read).is_err() || !PCAPNG.starts_with(&start))
}

/// Moves the file aside unless it is empty, and begins it anew.
fn begin(path: &Path) -> io::Result<File> {
    let older = path.with_added_extension("1");
    if let Some(other) = [path, &older].into_iter().find(|path| is_other_file(path)) {
        return Err(io::Error::other(format!("{} exists and is no capture", other.display())));
    }
    if path.metadata().is_ok_and(|it| it.is_file() && it.len() > 0) {
        fs::rename(path, older)?;
    }
    File::create(path)
}
