//! The signals of devices that are only listened to.

use std::collections::HashMap;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pnrt_process_image::Worker;
use pnrt_signals::Publisher;
use pnrt_tap::live::{self, Options, Source};

use super::{Error, ErrorKind, Signals, classified};
use crate::config::TapConfig;

/// How often a station's latest cycle is passed on.
const POLL_INTERVAL: Duration = Duration::from_millis(1);

#[derive(Debug, thiserror::Error)]
#[error("the tap has not seen {0:?} start; wait for it to connect")]
struct NotSeen(String);

/// Follows the traffic of other devices as `pnrt tap` does, but without its OPC UA server. It never
/// sends. Dropping it stops it.
///
/// ```no_run
/// let mut tap = pnrt::Tap::listen("eth1", None)?;
/// while !tap.stations().contains(&"saw-encoder".into()) {
///     std::thread::sleep(std::time::Duration::from_secs(1));
/// }
/// let mut position = tap.signals("saw-encoder")?.reader::<f64>("position")?;
/// println!("{:?}", position.read().valid());
/// # Ok::<(), pnrt::Error>(())
/// ```
#[derive(Debug)]
pub struct Tap {
    tap: live::Tap,
    /// By station: the layout that it was last asked with, and its signals then.
    followed: HashMap<String, (std::sync::Weak<pnrt_process_image::Image>, Signals)>,
    workers: Vec<Worker>,
}

impl Tap {
    /// Listens at a mirror port. A tap's configuration file adds GSDML files, names and scales; with
    /// a `state_dir` in it, layouts are kept from one run to the next.
    pub fn listen(interface: &str, config: Option<&Path>) -> Result<Self, Error> {
        Self::start(Source::Interface(interface.into()), config)
    }

    /// Plays a capture once, at the speed at which it was recorded.
    pub fn replay(capture: impl AsRef<Path>, config: Option<&Path>) -> Result<Self, Error> {
        Self::start(
            Source::Capture { path: capture.as_ref().into(), speed: 1.0, repeats: false },
            config,
        )
    }

    fn start(source: Source, config: Option<&Path>) -> Result<Self, Error> {
        let stores_layouts = matches!(source, Source::Interface(_));
        let mut options = Options { stores_layouts, ..Options::new(source) };
        if let Some(path) = config {
            let config = TapConfig::load(path)?;
            (options.notes, options.state_dir) = (config.notes, config.state_dir);
            if let Some(gsdml) = config.gsdml {
                let (catalog, warnings) = crate::library::catalog(&gsdml).map_err(Error::other)?;
                warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                options.catalog = catalog;
            }
        }
        let mut tap = live::Tap::open(options).map_err(classified)?;
        tap.start().map_err(classified)?;
        Ok(Self { tap, followed: HashMap::new(), workers: Vec::new() })
    }

    /// The names of the stations whose submodules it has learnt so far.
    pub fn stations(&self) -> Vec<String> {
        let images = self.tap.stations().since(0).into_iter().map(|station| station.image());
        images
            .filter(|it| !it.layout().submodules.is_empty())
            .map(|it| it.layout().station.clone())
            .collect()
    }

    /// The signals that a station has now, to be read. A channel has its process value here, and a
    /// signal is not valid while its submodule is missing.
    pub fn signals(&mut self, station: &str) -> Result<Signals, Error> {
        let mut all = self.tap.stations().since(0).into_iter();
        let unknown = || Error::new(ErrorKind::NotFound, NotSeen(station.into()));
        let handle = all.find(|it| it.image().layout().station == station).ok_or_else(unknown)?;
        let image = Some(handle.image())
            .filter(|it| !it.layout().submodules.is_empty())
            .ok_or_else(unknown)?;
        let layout = std::sync::Arc::downgrade(&image);
        if let Some((_, signals)) = self.followed.get(station).filter(|it| it.0.ptr_eq(&layout)) {
            return Ok(signals.clone());
        }
        let (mut publisher, signals) = Publisher::observing(image.layout())?;
        publisher.publish(image.layout(), &image.latest(), false);
        let follow = move |stop: &std::sync::atomic::AtomicBool| {
            let mut seen = None;
            while !stop.load(Relaxed) {
                let image = handle.image();
                let latest = Some((std::sync::Arc::as_ptr(&image), image.edition()));
                if std::mem::replace(&mut seen, latest) != latest {
                    publisher.publish(image.layout(), &image.latest(), false);
                }
                std::thread::park_timeout(POLL_INTERVAL);
            }
            publisher.finish(&handle);
        };
        self.workers.push(Worker::spawn("pnrt-signals", follow)?);
        self.followed.insert(station.into(), (layout, signals.clone()));
        Ok(signals)
    }

    /// Says that the project of a station has not changed since its start-up was seen. On a layout
    /// that the tap only remembers, no signal is valid until then. It holds until a start-up may
    /// have been missed again.
    pub fn confirm(&self, station: &str) -> Result<(), Error> {
        self.tap.confirmer().confirm(Some(station)).map(drop).map_err(Error::other)
    }

    /// Says why it has stopped by itself, if it has.
    pub fn check(&mut self) -> Result<(), Error> {
        self.tap.check().map_err(classified)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;

    const KEPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/integration/kept/1");

    fn until<T>(mut ask: impl FnMut() -> Option<T>) -> T {
        let start = Instant::now();
        loop {
            if let Some(answer) = ask() {
                return answer;
            }
            assert!(start.elapsed() < Duration::from_secs(30));
            std::thread::sleep(POLL_INTERVAL);
        }
    }

    /// A minute of the first frame of `pcap`, at its cycle of 8 ms.
    fn prolonged(pcap: &[u8]) -> Vec<u8> {
        let (head, frame) = (&pcap[..24], &pcap[40..][..usize::from(pcap[32])]);
        let (data, end) = frame.split_at(frame.len() - 4);
        let packet = |cycle: u32| {
            let times = [cycle / 125, cycle % 125 * 8000].map(u32::to_le_bytes).concat();
            let counter = ((cycle * 256) as u16).to_be_bytes();
            [&times, &pcap[32..40], data, &counter, &end[2..]].concat()
        };
        head.iter().copied().chain((0..7500).flat_map(packet)).collect()
    }

    #[test]
    fn a_signal_on_a_stored_layout_is_valid_once_that_is_confirmed() {
        let folder = tempfile::tempdir().unwrap();
        let write = |name, content: &[u8]| {
            let path = folder.path().join(name);
            std::fs::write(&path, content).map(|()| path).unwrap()
        };
        let kept = |name| std::fs::read(Path::new(KEPT).join(name)).unwrap();
        write("pnrt.db", &kept("tap/pnrt.db"));
        let config = write("tap.toml", b"[tap]\nstate_dir = '.'");
        let capture = write("long.pcap", &prolonged(&kept("cyclic.pcap")));

        let mut tap = Tap::replay(capture, Some(&config)).unwrap();
        let signals = until(|| tap.signals("renamed").ok());
        let mut reader = signals.reader::<u32>("1/2/G1_XIST1").unwrap();
        for _ in 0..3 {
            assert_eq!(until(|| reader.wait(POLL_INTERVAL)).valid(), None);
        }
        tap.confirm("renamed").unwrap();
        assert_eq!(until(|| reader.read().valid()), 77);
    }
}
