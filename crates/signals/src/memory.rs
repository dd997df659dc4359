//! Memory that is shared with other processes, and waiting on a word of it. All `unsafe` is here.

#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, IoSliceMut};
use std::num::NonZeroUsize;
use std::os::fd::{AsRawFd, FromRawFd, RawFd};
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::libc;
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::mman::{MapFlags, ProtFlags, mlock, mmap, munmap};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use nix::sys::time::TimeSpec;

/// A file in memory whose size nobody can change.
pub(crate) fn create(name: &str, words: usize) -> io::Result<File> {
    let file = File::from(memfd_create(name, MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING)?);
    file.set_len(8 * words as u64)?;
    fcntl(&file, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW))?;
    Ok(file)
}

/// From now on only the mappings that exist can write, and nobody can take a page away.
pub(crate) fn seal(file: &File) -> io::Result<()> {
    let seals = SealFlag::F_SEAL_FUTURE_WRITE | SealFlag::F_SEAL_SEAL;
    Ok(fcntl(file, FcntlArg::F_ADD_SEALS(seals)).map(drop)?)
}

/// The first words of a file, all in RAM. Those of a read-only map take relaxed loads alone.
#[derive(Debug)]
pub(crate) struct Map {
    start: NonNull<libc::c_void>,
    words: usize,
}

// SAFETY: the memory is only ever seen as atomics, and belongs to no thread.
unsafe impl Send for Map {}
// SAFETY: the same.
unsafe impl Sync for Map {}

impl Map {
    /// Refuses a file that is too short or could become so, since a load there would be a SIGBUS.
    pub fn new(file: &File, words: usize, is_writable: bool) -> io::Result<Self> {
        let seals = SealFlag::from_bits_retain(fcntl(file, FcntlArg::F_GET_SEALS)?);
        let size = file.metadata()?.len();
        let length = words.checked_mul(8).and_then(NonZeroUsize::new);
        let length = length
            .filter(|it| seals.contains(SealFlag::F_SEAL_SHRINK) && it.get() as u64 <= size)
            .ok_or(io::ErrorKind::InvalidData)?;
        let mut protection = ProtFlags::PROT_READ;
        protection.set(ProtFlags::PROT_WRITE, is_writable);
        let flags = MapFlags::MAP_SHARED | MapFlags::MAP_POPULATE;
        // SAFETY: the kernel chooses the address, so no other memory is affected.
        let start = unsafe { mmap(None, length, protection, flags, file, 0) }?;
        // SAFETY: the range has just been mapped. Without the privilege it merely may be paged out.
        _ = unsafe { mlock(start, length.get()) };
        Ok(Self { start, words })
    }
}

impl AsRef<[AtomicU64]> for Map {
    fn as_ref(&self) -> &[AtomicU64] {
        // SAFETY: the mapping is aligned to a page, lasts as long as `self`, and cannot shrink. Any
        // bits are valid atomics, which others may change at any time.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr().cast(), self.words) }
    }
}

impl Drop for Map {
    fn drop(&mut self) {
        // SAFETY: `new` has mapped this range, and no borrow of it is left.
        _ = unsafe { munmap(self.start, 8 * self.words) };
    }
}

/// Sleeps while the lower half of `word` is that of `seen`. It may return early.
pub(crate) fn wait(word: &AtomicU64, seen: u64, timeout: Duration) {
    let timeout = TimeSpec::from(timeout.min(Duration::from_secs(3600)));
    futex(word, libc::FUTEX_WAIT, seen as u32, Some(timeout.as_ref()));
}

/// Wakes all who [`wait`] on `word`, in any process.
pub(crate) fn wake(word: &AtomicU64) {
    futex(word, libc::FUTEX_WAKE, i32::MAX as u32, None);
}

fn futex(word: &AtomicU64, operation: i32, value: u32, timeout: Option<&libc::timespec>) {
    let half = word.as_ptr().cast::<u32>().wrapping_add(cfg!(target_endian = "big").into());
    let timeout = timeout.map_or(ptr::null(), ptr::from_ref);
    // SAFETY: both pointers are valid during the call, and the kernel writes through neither.
    unsafe { libc::syscall(libc::SYS_futex, half, operation, value, timeout) };
}

/// One message, and the files that come with it.
pub(crate) fn receive(socket: &impl AsRawFd, buffer: &mut [u8]) -> io::Result<(usize, Vec<File>)> {
    let (mut parts, mut space) = ([IoSliceMut::new(buffer)], nix::cmsg_space!([RawFd; 2]));
    let message = recvmsg::<()>(
        socket.as_raw_fd(),
        &mut parts,
        Some(&mut space),
        MsgFlags::MSG_CMSG_CLOEXEC,
    )?;
    let mut files = Vec::new();
    for control in message.cmsgs()? {
        if let ControlMessageOwned::ScmRights(descriptors) = control {
            // SAFETY: the kernel has just opened these for us, and nothing else knows of them.
            files.extend(descriptors.into_iter().map(|it| unsafe { File::from_raw_fd(it) }));
        }
    }
    Ok((message.bytes, files))
}
