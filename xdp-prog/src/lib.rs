//! The XDP program that hands cyclic PROFINET frames to AF_XDP or drops them, and its loader.
//!
//! The program is attached through a `bpf_link` that is not pinned, so the kernel detaches it when
//! the process ends, however that happens.

use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::time::Duration;

use libbpf_rs::{ErrorKind, MapCore, MapFlags, MapHandle, ObjectBuilder, libbpf_sys};

/// libbpf reads the object in place, so it has to be aligned like an ELF header.
#[repr(C, align(8))]
struct Aligned<T: ?Sized>(T);

static OBJECT: &Aligned<[u8]> =
    &Aligned(*include_bytes!(concat!(env!("OUT_DIR"), "/cyclic.bpf.o")));

/// Where the program runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hook {
    /// In the driver, which has to support it.
    Native,
    /// In the kernel's receive path, on any interface.
    Generic,
}

/// What the program has done with the frames that it saw.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// Handed to AF_XDP.
    pub redirected: u64,
    /// Left to the kernel.
    pub passed: u64,
    /// Cyclic frames to our address that were not [expected](Program::expect), and dropped.
    pub strays: u64,
    /// Cyclic frames for us that came on a queue without a socket.
    pub without_socket: u64,
}

/// The program on an interface. Dropping it detaches it.
#[derive(Debug)]
pub struct Program {
    _link: OwnedFd,
    sockets: MapHandle,
    counters: MapHandle,
    settings: MapHandle,
    streams: MapHandle,
    mac: [u8; 6],
}

impl Program {
    /// Loads the program and attaches it to the interface with that index and address.
    /// At first it redirects all cyclic frames to that address, and drops none. Each
    /// frame that it redirects has to go through [`restore`].
    pub fn attach(interface: u32, mac: [u8; 6], hook: Hook) -> io::Result<Self> {
        // Failures are expected while looking for the best mode, and the caller explains them.
        libbpf_rs::set_print(None);
        let object = ObjectBuilder::default().open_memory(&OBJECT.0).map_err(convert)?;
        let object = object.load().map_err(convert)?;
        let map = |name: &str| {
            let map =
                object.maps().find(|map| map.name() == name).ok_or(io::ErrorKind::NotFound)?;
            MapHandle::try_from(&map).map_err(convert)
        };
        let (settings, streams) = (map("settings")?, map("streams")?);
        let (sockets, counters) = (map("sockets")?, map("counters")?);
        configure(&settings, mac, false)?;
        let program = object.progs().next().ok_or(io::ErrorKind::NotFound)?;
        let link = link(program.as_fd().as_raw_fd(), interface, hook)?;
        Ok(Self { _link: link, sockets, counters, settings, streams, mac })
    }

    /// Says whether the cyclic frames to our address that are not expected are dropped.
    pub fn drop_strays(&self, drops: bool) -> io::Result<()> {
        configure(&self.settings, self.mac, drops)
    }

    /// Names the frames that are redirected in any case, by source and FrameID.
    pub fn expect(&self, streams: impl Iterator<Item = ([u8; 6], u16)>) -> io::Result<()> {
        let keys = Vec::from_iter(streams.map(|(mac, id)| [&mac[..], &id.to_be_bytes()].concat()));
        let present = Vec::from_iter(self.streams.keys());
        for gone in present.iter().filter(|key| !keys.contains(key)) {
            self.streams.delete(gone).map_err(convert)?;
        }
        let mut new = keys.iter().filter(|key| !present.contains(key));
        new.try_for_each(|key| self.streams.update(key, &[0], MapFlags::ANY).map_err(convert))
    }

    /// Sends the cyclic frames of `queue` to an AF_XDP socket that is bound to it.
    pub fn redirect(&self, queue: u32, socket: RawFd) -> io::Result<()> {
        self.sockets
            .update(&queue.to_ne_bytes(), &socket.to_ne_bytes(), MapFlags::ANY)
            .map_err(convert)
    }

    /// The counters, summed over all CPUs.
    pub fn counters(&self) -> io::Result<Counters> {
        let sum = |key: u32| -> io::Result<u64> {
            let values =
                self.counters.lookup_percpu(&key.to_ne_bytes(), MapFlags::ANY).map_err(convert)?;
            Ok(values
                .iter()
                .flatten()
                .flat_map(|value| value.first_chunk().copied())
                .map(u64::from_ne_bytes)
                .sum())
        };
        Ok(Counters {
            passed: sum(0)?,
            redirected: sum(1)?,
            strays: sum(2)?,
            without_socket: sum(3)?,
        })
    }
}

fn configure(settings: &MapHandle, mac: [u8; 6], drops_strays: bool) -> io::Result<()> {
    let value = [&mac[..], &[drops_strays.into()]].concat();
    settings.update(&[0; 4], &value, MapFlags::ANY).map_err(convert)
}

/// Gives a redirected frame its destination `mac` back, and gives the time that stood there: when
/// it arrived, by the monotonic clock, which wraps here after 78 hours.
pub fn restore(frame: &mut [u8], mac: [u8; 6]) -> Option<Duration> {
    let [a, b, c, d, e, f] = std::mem::replace(frame.first_chunk_mut()?, mac);
    Some(Duration::from_nanos(u64::from_le_bytes([a, b, c, d, e, f, 0, 0])))
}

/// How long before `now`, by the monotonic clock, a time from [`restore`] was.
pub fn age(stamp: Duration, now: Duration) -> Duration {
    // With a sign, since the program's clock may be a few nanoseconds ahead.
    let nanos = ((now.as_nanos() as i64).wrapping_sub(stamp.as_nanos() as i64) << 16) >> 16;
    Duration::from_nanos(nanos.max(0) as u64)
}

/// libbpf-rs's own `attach_xdp` cannot choose the hook, and would fall back silently.
#[allow(unsafe_code)]
fn link(program: RawFd, interface: u32, hook: Hook) -> io::Result<OwnedFd> {
    let options = libbpf_sys::bpf_link_create_opts {
        sz: size_of::<libbpf_sys::bpf_link_create_opts>() as _,
        flags: match hook {
            Hook::Native => libbpf_sys::XDP_FLAGS_DRV_MODE,
            Hook::Generic => libbpf_sys::XDP_FLAGS_SKB_MODE,
        },
        ..Default::default()
    };
    // SAFETY: `options` is initialized, states its own size and outlives the call.
    let result = unsafe {
        libbpf_sys::bpf_link_create(program, interface.cast_signed(), libbpf_sys::BPF_XDP, &options)
    };
    if result < 0 {
        return Err(io::Error::from_raw_os_error(-result));
    }
    // SAFETY: the descriptor has just been made for us, and nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(result) })
}

fn convert(error: libbpf_rs::Error) -> io::Error {
    match error.kind() {
        ErrorKind::PermissionDenied => io::Error::new(io::ErrorKind::PermissionDenied, error),
        _ => io::Error::other(error),
    }
}
