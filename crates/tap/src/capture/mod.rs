//! Reads pcap and pcapng files, plain or in gzip, as Ethernet frames.

mod link;
mod pcapng;

use std::fs::File;
use std::io::{self, BufReader, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use flate2::bufread::MultiGzDecoder;
use pcap_file::pcap::{PcapReadError, PcapReader, PcapTsResolution};

use link::LinkLayer;
use pcapng::PcapNg;

/// More than the longest packet that Wireshark writes.
const BUFFER: usize = 1 << 20;

type Source = Box<dyn Read + Send>;

/// Why a file cannot be read at all.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct Error {
    path: PathBuf,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error("{0}; name a readable pcap or pcapng file")]
    Unreadable(io::Error),
    #[error("the file ends within its header; copy or record it again")]
    CutOff,
    #[error("the file is damaged ({0}); copy or record it again")]
    Damaged(io::Error),
    /// With its first bytes.
    #[error("{}", what_else(.0))]
    NoCapture(Vec<u8>),
    #[error(
        "its link type is {0}, not Ethernet; record on the wired interface that carries PROFINET"
    )]
    LinkType(u16),
}

impl From<io::Error> for Cause {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::UnexpectedEof => Self::CutOff,
            ErrorKind::InvalidData | ErrorKind::InvalidInput => Self::Damaged(error),
            _ => Self::Unreadable(error),
        }
    }
}

/// A frame of a capture.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    /// As Wireshark counts, from 1.
    pub number: u64,
    /// Since 1970.
    pub time: Duration,
    /// An Ethernet frame without its checksum. The destination is zeros if the capture has none.
    pub bytes: &'a [u8],
}

/// A packet as the file has it.
struct Packet<'a> {
    link: &'a mut LinkLayer,
    time: Duration,
    data: &'a [u8],
    /// Its length on the wire.
    length: u32,
}

enum Format {
    Pcap(PcapReader<Source>, LinkLayer),
    PcapNg(PcapNg),
}

/// An open capture file. It is read once from the front, so it may be a pipe.
pub struct Capture {
    path: PathBuf,
    format: Format,
    size: u64,
    position: Arc<AtomicU64>,
    frame: Vec<u8>,
    packets: u64,
    /// Packets that are longer than what was kept of them.
    shortened: u64,
    /// Packets of other links than Ethernet, and the last such link's type.
    foreign: (u64, u16),
    is_cooked: bool,
    /// What has ended the reading before the end of the file.
    failure: Option<io::Error>,
}

impl Capture {
    /// Opens a capture, whatever its name.
    pub fn open(path: &Path) -> Result<Self, Error> {
        Self::try_open(path).map_err(|cause| Error { path: path.into(), cause })
    }

    fn try_open(path: &Path) -> Result<Self, Cause> {
        let file = File::open(path)?;
        let (size, position) = (file.metadata().map_or(0, |file| file.len()), Arc::default());
        let (mut head, mut source) = peek(Box::new(CountingReader(file, Arc::clone(&position))))?;
        if head.starts_with(&[0x1F, 0x8B]) {
            (head, source) = peek(Box::new(MultiGzDecoder::new(BufReader::new(source))))?;
        }
        let format = match head[..] {
            [0x0A, 0x0D, 0x0D, 0x0A, ..] => Format::PcapNg(PcapNg::new(source)?),
            [0xA1, 0xB2, 0xC3, 0xD4, ..]
            | [0xD4, 0xC3, 0xB2, 0xA1, ..]
            | [0xA1, 0xB2, 0x3C, 0x4D, ..]
            | [0x4D, 0x3C, 0xB2, 0xA1, ..] => {
                let reader = PcapReader::with_capacity(source, BUFFER).map_err(io_error)?;
                // The high half tells of checksums.
                let link = LinkLayer::new(u32::from(reader.header().datalink) as u16);
                Format::Pcap(reader, link)
            }
            _ => return Err(Cause::NoCapture(head)),
        };
        let (path, frame) = (path.into(), Vec::new());
        Ok(Self {
            path,
            format,
            size,
            position,
            frame,
            packets: 0,
            shortened: 0,
            foreign: (0, 0),
            is_cooked: false,
            failure: None,
        })
    }

    /// The next whole Ethernet frame. After the last, see [`Self::finish`].
    pub fn next_frame(&mut self) -> Option<Frame<'_>> {
        while self.failure.is_none() {
            let frame = &mut self.frame;
            let taken = self.format.next_packet(|Packet { link, time, data, length }| {
                self.packets += 1;
                self.is_cooked |= link.is_cooked();
                if !link.unwrap_into(data, frame) {
                    self.foreign = (self.foreign.0 + 1, link.link_type);
                } else if length as usize > data.len() {
                    self.shortened += 1;
                } else {
                    return Some(time);
                }
                None
            });
            match taken {
                Ok(Some(Some(time))) => {
                    return Some(Frame { number: self.packets, time, bytes: &self.frame });
                }
                Ok(Some(None)) => {}
                Ok(None) => break,
                Err(error) => self.failure = Some(error),
            }
        }
        None
    }

    /// How many packets have been read, of any kind.
    pub fn packets(&self) -> u64 {
        self.packets
    }

    /// The bytes of the file that have been read, and all; 0 for all of a pipe.
    pub fn progress(&self) -> (u64, u64) {
        (self.position.load(Ordering::Relaxed), self.size)
    }

    /// What a reader should know of the frames so far. An error if none was of a known link.
    pub fn finish(&self) -> Result<Vec<String>, Error> {
        let (packets, shortened, (foreign, link_type)) =
            (self.packets, self.shortened, self.foreign);
        if foreign > 0 && foreign == packets {
            return Err(Error { path: self.path.clone(), cause: Cause::LinkType(link_type) });
        }
        let warnings = [
            self.failure.as_ref().map(|cause| match cause.kind() {
                ErrorKind::UnexpectedEof => format!("the file is cut short after frame {packets}; all before is decoded"),
                _ => format!("the file is damaged after frame {packets} ({cause}); all before is decoded"),
            }),
            (shortened > 0).then(|| format!("{shortened} frames were recorded only in part, and are left out; record without a snapshot length")),
            (foreign > 0).then(|| format!("{foreign} packets are not from Ethernet, and are left out")),
            self.is_cooked.then(|| "Linux cooked headers have no destination, so frames that differ only in that cannot be told apart; record on one interface rather than on \"any\"".into()),
        ];
        Ok(warnings.into_iter().flatten().collect())
    }
}

impl Format {
    /// Lends the next packet to `take`. `None` at the end of the file.
    fn next_packet<T>(&mut self, take: impl FnOnce(Packet<'_>) -> T) -> io::Result<Option<T>> {
        match self {
            Self::PcapNg(reader) => Ok(reader.next_packet()?.map(take)),
            Self::Pcap(reader, link) => {
                let is_nanoseconds = reader.header().ts_resolution == PcapTsResolution::NanoSecond;
                let unit = if is_nanoseconds { 1 } else { 1000 };
                // The raw packet, since real files break the rules that the other form checks.
                let packet = reader.next_raw_packet().transpose().map_err(io_error)?;
                if packet.as_ref().is_some_and(|it| it.data.is_empty() && it.orig_len == 0) {
                    return Err(io::Error::other("an empty packet"));
                }
                Ok(packet.map(|packet| {
                    let time = Duration::from_secs(packet.ts_sec.into())
                        + Duration::from_nanos(u64::from(packet.ts_frac) * unit);
                    take(Packet { link, time, data: &packet.data, length: packet.orig_len })
                }))
            }
        }
    }
}

fn io_error(error: PcapReadError) -> io::Error {
    match error {
        PcapReadError::Io(error) => error,
        other => io::Error::new(ErrorKind::InvalidData, other),
    }
}

/// The first bytes of a source, and the source with them put back.
fn peek(mut source: Source) -> io::Result<(Vec<u8>, Source)> {
    let mut head = Vec::new();
    source.by_ref().take(24).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(source))))
}

/// What a file with this beginning is, and what to do about it.
fn what_else(head: &[u8]) -> &'static str {
    let text = Vec::from_iter(head.iter().copied().filter(|byte| (1..0x80).contains(byte)));
    let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    match head {
        [] => "the file is empty; record again, and stop the recording before you copy it",
        [b'P', b'K', 3, 4, ..] | [b'7', b'z', 0xBC, ..] | [b'R', b'a', b'r', b'!', ..] => {
            "this is an archive, not a capture; unpack it first"
        }
        [0x28, 0xB5, 0x2F, 0xFD, ..]
        | [0xFD, b'7', b'z', ..]
        | [4, 0x22, 0x4D, 0x18, ..]
        | [b'B', b'Z', b'h', ..]
        | [0x1F, 0x8B, ..] => {
            "of compressed files only those with one layer of gzip are read; unpack it first"
        }
        _ if text.trim_ascii_start().starts_with(b"<") && text.iter().all(is_text) => {
            "this is XML, not a capture; name a pcap or pcapng file, and GSDML files with --gsdml"
        }
        _ if text.len() * 3 > head.len() && text.iter().all(is_text) => {
            "this is text, not a capture; in Wireshark use File > Save As, not an export"
        }
        _ => "this is no pcap or pcapng capture; if Wireshark opens it, save it there as pcapng",
    }
}

/// Counts the bytes that are read.
struct CountingReader(File, Arc<AtomicU64>);

impl Read for CountingReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        self.1.fetch_add(length as u64, Ordering::Relaxed);
        Ok(length)
    }
}
