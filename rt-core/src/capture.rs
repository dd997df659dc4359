//! Writes the device's traffic to a pcapng file, since tcpdump cannot see AF_XDP frames.
//!
//! Cyclic frames come through a ring from the cyclic thread, and all others from a packet socket.
//! A thread of its own does the writing, so a slow disk costs frames of the capture, never a cycle.

mod files;
mod selection;

use std::io;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, mpsc};
use std::time::{Duration, SystemTime};

use files::Files;
use pnrt_process_image::{Component, Health, Worker};
use pnrt_protocol::wire::ethernet::MAX_FRAME;
use selection::{Selection, Verdict};

use crate::error::{Context, Error};
use crate::net::{Frames, Interface, PacketSocket};
use pnrt_profiles::touched_ring;

/// Cyclic frames that can wait for the disk.
const RING: usize = 4096;
const PERIOD: Duration = Duration::from_millis(20);
/// With a larger MTU, a whole datagram comes in one frame.
const LONGEST_FRAME: usize = 1 << 17;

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
    pub(crate) fn start(file: CaptureFile, health: Arc<Health>) -> Result<(Self, Recorder), Error> {
        let (sockets, offered) = mpsc::channel();
        let (capture, recorder) = Capture::open(file, offered, health)?;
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

/// A frame that waits for its turn.
struct PendingFrame {
    time: SystemTime,
    verdict: Verdict,
    bytes: Vec<u8>,
}

/// The writing end.
struct Capture {
    files: Files,
    health: Arc<Health>,
    ring: rtrb::Consumer<Record>,
    /// The frames that have been lost since the last one in the file.
    dropped: Arc<AtomicU64>,
    /// Those before, of which the file tells.
    noted: u64,
    /// With the number of frames for which it has had no room.
    socket: Option<(PacketSocket, u32)>,
    offered: mpsc::Receiver<PacketSocket>,
    selection: Selection,
}

impl Capture {
    fn open(
        file: CaptureFile,
        offered: mpsc::Receiver<PacketSocket>,
        health: Arc<Health>,
    ) -> Result<(Self, Recorder), Error> {
        let files = Files::open(file.clone())
            .map_err(|source| Error::Capture { path: file.path, source })?;
        let (producer, ring) = touched_ring(RING);
        let (dropped, selection) = (Arc::<AtomicU64>::default(), Selection::default());
        let recorder = Recorder { ring: producer, dropped: dropped.clone() };
        let this =
            Self { files, health, ring, dropped, noted: 0, socket: None, offered, selection };
        Ok((this, recorder))
    }

    /// Writes until `stop`.
    fn run(mut self, stop: &AtomicBool) {
        let (mut waiting, mut buffer) = (Vec::new(), vec![0; LONGEST_FRAME]);
        loop {
            std::thread::sleep(PERIOD);
            let is_last = stop.load(Relaxed);
            // The newest frames wait a round, so that both sources can be put in order.
            let settled = SystemTime::now() - PERIOD;
            self.collect(&mut waiting, &mut buffer);
            waiting.sort_by_key(|frame| frame.time);
            let is_ready = |frame: &mut PendingFrame| {
                is_last || !(settled..settled + 2 * PERIOD).contains(&frame.time)
            };
            let ready = waiting.extract_if(.., is_ready);
            let ready = ready.filter(|frame| self.selection.takes(frame.verdict)).collect();
            let trouble = self.write(ready).err().map(|error| {
                let path = self.files.path().display();
                format!("cannot write the capture {path}: {error}; it goes on once the disk takes writes")
            });
            if is_last {
                return self.report(trouble.is_some());
            }
            self.health.set_trouble(Component::Capture, self.files.path().display(), trouble);
        }
    }

    fn collect(&mut self, frames: &mut Vec<PendingFrame>, buffer: &mut [u8]) {
        let cyclic = std::iter::from_fn(|| self.ring.pop().ok()).take(RING);
        frames.extend(cyclic.map(|Record { time, length, bytes }| PendingFrame {
            time,
            verdict: Verdict::Yes,
            bytes: bytes[..length].into(),
        }));
        self.socket = self.offered.try_iter().last().map(|it| (it, 0)).or(self.socket.take());
        let Some((socket, dropped)) = &mut self.socket else { return };
        for _ in 0..RING {
            let Some((stamps, frame)) = socket.receive_stamped(buffer) else { break };
            let lost = stamps.dropped.wrapping_sub(std::mem::replace(dropped, stamps.dropped));
            self.dropped.fetch_add(lost.into(), Relaxed);
            let verdict = self.selection.classify(frame);
            if verdict != Verdict::No {
                frames.push(PendingFrame { time: stamps.kernel, verdict, bytes: frame.into() });
            }
        }
    }

    /// While earlier frames cannot be written, new ones are only counted.
    fn write(&mut self, frames: Vec<PendingFrame>) -> io::Result<()> {
        let mut result = self.files.flush();
        for PendingFrame { time, bytes, .. } in frames {
            let lost = self.dropped.swap(0, Relaxed);
            result = result.and_then(|()| self.files.push(time, &bytes, lost));
            match result {
                Ok(()) => self.noted += lost,
                Err(_) => _ = self.dropped.fetch_add(lost + 1, Relaxed),
            }
        }
        result.and_then(|()| self.files.flush())
    }

    /// Says at the end what the capture lacks.
    fn report(&self, is_cut: bool) {
        let lost = self.noted + self.dropped.load(Relaxed);
        if lost > 0 {
            tracing::warn!(
                "the capture lacks {lost} frames, for which the disk was too slow or full"
            );
        }
        if is_cut {
            tracing::warn!("the capture lacks its end, which could not be written");
        }
    }
}
