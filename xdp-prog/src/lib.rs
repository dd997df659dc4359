//! The XDP program that hands cyclic PROFINET frames to AF_XDP, and its loader.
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
}

/// The program on an interface. Dropping it detaches it.
#[derive(Debug)]
pub struct Program {
    _link: OwnedFd,
    sockets: MapHandle,
    counters: MapHandle,
}

impl Program {
    /// Loads the program and attaches it to the interface with that index, address and so
    /// many queues. Each frame that it redirects has to go through [`restore`].
    pub fn attach(interface: u32, mac: [u8; 6], queues: u32, hook: Hook) -> io::Result<Self> {
        // Failures are expected while looking for the best mode, and the caller explains them.
        libbpf_rs::set_print(None);
        let mut object = ObjectBuilder::default().open_memory(&OBJECT.0).map_err(convert)?;
        for mut map in object.maps_mut().filter(|map| map.name() == "sockets") {
            map.set_max_entries(queues).map_err(convert)?;
        }
        let object = object.load().map_err(convert)?;
        let map = |name: &str| {
            let map =
                object.maps().find(|map| map.name() == name).ok_or(io::ErrorKind::NotFound)?;
            MapHandle::try_from(&map).map_err(convert)
        };
        map("own_mac")?.update(&[0; 4], &mac, MapFlags::ANY).map_err(convert)?;
        let program = object.progs().next().ok_or(io::ErrorKind::NotFound)?;
        let link = link(program.as_fd().as_raw_fd(), interface, hook)?;
        Ok(Self { _link: link, sockets: map("sockets")?, counters: map("counters")? })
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
        Ok(Counters { passed: sum(0)?, redirected: sum(1)? })
    }
}

/// Gives a redirected frame its destination `mac` back, and gives the time that stood there: when
/// it arrived, by the monotonic clock, which wraps here after 78 hours.
pub fn restore(frame: &mut [u8], mac: [u8; 6]) -> Option<Duration> {
    let [a, b, c, d, e, f] = std::mem::replace(frame.first_chunk_mut()?, mac);
    Some(Duration::from_nanos(u64::from_le_bytes([a, b, c, d, e, f, 0, 0])))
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
