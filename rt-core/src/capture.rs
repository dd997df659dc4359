//! Writes the device's traffic to a pcapng file, since tcpdump cannot see AF_XDP frames.
//!
//! Cyclic frames come through a ring from the cyclic thread, and all others from a packet socket.
//! A thread of its own does the writing, so a slow disk costs frames of the capture, never a cycle.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, mpsc};
use std::time::{Duration, SystemTime};

use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pnrt_protocol::wire::cyclic::FRAME_IDS;
use pnrt_protocol::wire::ethernet::{self, Frame, MAX_FRAME};
use pnrt_protocol::wire::rpc;

use crate::Worker;
use crate::cyclic::touched_ring;
use crate::error::{Context, Error};
use crate::net::{Frames, Interface, PacketSocket};

/// Cyclic frames that can wait for the disk.
const RING: usize = 4096;
const PERIOD: Duration = Duration::from_millis(20);

/// Where a capture goes.
#[derive(Clone, Debug)]
pub struct CaptureFile {
    /// The file with the latest frames. Those before are in the same name with `.1` appended.
    pub path: PathBuf,
    /// The most bytes in both files together.
    pub limit: u64,
}

#[derive(Clone)]
struct Record {
    time: SystemTime,
    length: usize,
    bytes: [u8; MAX_FRAME],
}

/// The cyclic thread's end.
pub(crate) struct Recorder {
    ring: rtrb::Producer<Record>,
    dropped: Arc<AtomicU64>,
}

impl Recorder {
    pub(crate) fn record(&mut self, time: SystemTime, frame: &[u8]) {
        let mut record = Record { time, length: frame.len().min(MAX_FRAME), bytes: [0; MAX_FRAME] };
        record.bytes[..record.length].copy_from_slice(&frame[..record.length]);
        if self.ring.push(record).is_err() {
            self.dropped.fetch_add(1, Relaxed);
        }
    }
}

/// A capture under way. Dropping it writes the last frames.
#[derive(Debug)]
pub(crate) struct Capturing {
    sockets: mpsc::Sender<PacketSocket>,
    _writer: Worker,
}

impl Capturing {
    pub(crate) fn start(file: CaptureFile) -> Result<(Self, Recorder), Error> {
        let (sockets, offered) = mpsc::channel();
        let (capture, recorder) = Capture::open(file, offered)?;
        let _writer = Worker::spawn("pnrt-capture", |stop| capture.run(stop))?;
        Ok((Self { sockets, _writer }, recorder))
    }

    /// Takes the frames that are not cyclic from `interface` from now on.
    pub(crate) fn listen(&self, interface: &Interface) -> Result<(), Error> {
        let socket = PacketSocket::open(interface, Frames::All)?;
        socket.enable_timestamps().context("have frames timestamped")?;
        _ = self.sockets.send(socket);
        Ok(())
    }
}

/// The writing end.
struct Capture {
    file: CaptureFile,
    writer: PcapNgWriter<BufWriter<File>>,
    written: u64,
    ring: rtrb::Consumer<Record>,
    dropped: Arc<AtomicU64>,
    socket: Option<PacketSocket>,
    offered: mpsc::Receiver<PacketSocket>,
}

impl Capture {
    fn open(
        file: CaptureFile,
        offered: mpsc::Receiver<PacketSocket>,
    ) -> Result<(Self, Recorder), Error> {
        let writer = start_file(&file).map_err(|error| {
            Error(format!(
                "cannot write the capture {}: {error}; name a new file in a writable folder",
                file.path.display()
            ))
        })?;
        let (producer, ring) = touched_ring(RING);
        let dropped = Arc::<AtomicU64>::default();
        let recorder = Recorder { ring: producer, dropped: dropped.clone() };
        Ok((Self { file, writer, written: 0, ring, dropped, socket: None, offered }, recorder))
    }

    /// Writes until `stop`, or until the disk fails.
    fn run(mut self, stop: &AtomicBool) {
        let mut waiting = Vec::new();
        loop {
            std::thread::sleep(PERIOD);
            let is_last = stop.load(Relaxed);
            // The newest frames wait a round, so that both sources can be put in order.
            let settled = SystemTime::now() - PERIOD;
            self.collect(&mut waiting);
            waiting.sort_by_key(|(time, _)| *time);
            let is_ready = |(time, _): &mut (SystemTime, _)| {
                is_last || !(settled..settled + 2 * PERIOD).contains(time)
            };
            if let Err(error) = self.write(waiting.extract_if(.., is_ready)) {
                return tracing::error!(
                    "the capture {} has ended: {error}",
                    self.file.path.display()
                );
            }
            if is_last {
                break;
            }
        }
        let dropped = self.dropped.load(Relaxed);
        if dropped > 0 {
            tracing::warn!(
                "the capture lacks {dropped} cyclic frames, for which the disk was too slow"
            );
        }
    }

    fn collect(&mut self, frames: &mut Vec<(SystemTime, Vec<u8>)>) {
        let cyclic = std::iter::from_fn(|| self.ring.pop().ok()).take(RING);
        frames.extend(cyclic.map(|record| (record.time, record.bytes[..record.length].into())));
        self.socket = self.offered.try_iter().last().or(self.socket.take());
        let (Some(socket), mut buffer) = (&self.socket, [0; MAX_FRAME]) else { return };
        for _ in 0..RING {
            let Some((stamps, frame)) = socket.receive_stamped(&mut buffer) else { break };
            let time = stamps.kernel;
            frames.extend(is_ours(frame).then(|| (time, frame.into())));
        }
    }

    fn write(&mut self, frames: impl Iterator<Item = (SystemTime, Vec<u8>)>) -> io::Result<()> {
        /// The headers of the file and of one frame, generously.
        const OVERHEAD: u64 = 256;
        for (time, frame) in frames {
            if self.written + frame.len() as u64 + OVERHEAD > self.file.limit / 2 {
                self.writer.get_mut().flush()?;
                (self.writer, self.written) = (start_file(&self.file)?, 0);
            }
            let timestamp = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
            let (original_len, data) = (frame.len() as u32, frame.into());
            let block = EnhancedPacketBlock {
                interface_id: 0,
                timestamp,
                original_len,
                data,
                options: Vec::new(),
            };
            self.written += self.writer.write_pcapng_block(block).map_err(io::Error::other)? as u64;
        }
        self.writer.get_mut().flush()
    }
}

/// Whether `path` holds something that is not ours to replace.
fn is_other_file(path: &Path) -> bool {
    const PCAPNG: [u8; 4] = [0x0A, 0x0D, 0x0D, 0x0A];
    let mut start = Vec::new();
    let read = |file: File| file.take(4).read_to_end(&mut start);
    path.is_file() && (File::open(path).and_then(read).is_err() || !PCAPNG.starts_with(&start))
}

/// Moves the file aside, and begins it anew.
fn start_file(file: &CaptureFile) -> io::Result<PcapNgWriter<BufWriter<File>>> {
    let older = file.path.with_added_extension("1");
    if let Some(other) = [&file.path, &older].into_iter().find(|path| is_other_file(path)) {
        return Err(io::Error::other(format!("{} exists and is no capture", other.display())));
    }
    if file.path.is_file() {
        fs::rename(&file.path, older)?;
    }
    let mut writer =
        PcapNgWriter::new(BufWriter::new(File::create(&file.path)?)).map_err(io::Error::other)?;
    let mut interface = InterfaceDescriptionBlock::new(DataLink::ETHERNET, MAX_FRAME as u32);
    interface.options.push(InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO));
    writer.write_pcapng_block(interface).map_err(io::Error::other)?;
    Ok(writer)
}

/// Acyclic PROFINET, LLDP, ARP and RPC. What else the machine does on the interface stays out, and
/// so does SNMP, whose communities are passwords.
fn is_ours(bytes: &[u8]) -> bool {
    const ARP: u16 = 0x0806;
    const IPV4: u16 = 0x0800;
    const UDP: u8 = 17;
    let Ok(frame) = Frame::parse(bytes) else { return false };
    match (frame.ether_type, frame.payload) {
        (ethernet::LLDP | ARP, _) => true,
        (IPV4, packet @ [version_and_length, _, _, _, _, _, _, _, _, UDP, ..]) => {
            let datagram = packet.get(usize::from(version_and_length & 0xF) * 4 + 8..);
            datagram.is_some_and(|datagram| rpc::Packet::parse(datagram).is_ok())
        }
        _ => frame.profinet().is_some_and(|(frame_id, _)| frame_id > *FRAME_IDS.end()),
    }
}
