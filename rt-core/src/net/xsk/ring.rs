//! A view of an AF_XDP ring. The xdp crate only adds to the TX ring and only counts completions,
//! which neither takes a frame back nor tells which one has left.

use std::io;
use std::marker::PhantomData;
use std::num::NonZeroUsize;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, AtomicU64};

use nix::errno::Errno;
use nix::libc::{self, c_void, xdp_mmap_offsets, xdp_ring_offset};
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};

/// The kernel's `xdp_desc`.
#[repr(C)]
pub(super) struct Descriptor {
    pub address: AtomicU64,
    pub length: AtomicU32,
    pub options: AtomicU32,
}

/// Its entries are of type `T`, which is all atomics, since the kernel shares them.
pub(super) struct Ring<T> {
    base: NonNull<c_void>,
    length: usize,
    offsets: xdp_ring_offset,
    size: u32,
    entries: PhantomData<T>,
}

impl Ring<Descriptor> {
    /// The TX ring of a socket that is not bound yet, which has been given that `size`.
    pub fn tx(socket: BorrowedFd<'_>, size: u32) -> io::Result<Self> {
        Self::map(socket, libc::XDP_PGOFF_TX_RING as _, offsets(socket)?.tx, size)
    }
}

impl Ring<AtomicU64> {
    /// Its completion ring, which has the addresses of the frames that the kernel is done with.
    pub fn completion(socket: BorrowedFd<'_>, size: u32) -> io::Result<Self> {
        Self::map(socket, libc::XDP_UMEM_PGOFF_COMPLETION_RING as _, offsets(socket)?.cr, size)
    }
}

impl<T> Ring<T> {
    fn map(
        socket: BorrowedFd<'_>,
        page: libc::off_t,
        offsets: xdp_ring_offset,
        size: u32,
    ) -> io::Result<Self> {
        let length = offsets.desc as usize + size as usize * size_of::<T>();
        let bytes = NonZeroUsize::new(length).ok_or(io::ErrorKind::InvalidInput)?;
        let protection = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        let flags = MapFlags::MAP_SHARED | MapFlags::MAP_POPULATE;
        // SAFETY: the kernel chooses the place, so no memory of ours is replaced.
        let base = unsafe { mmap(None, bytes, protection, flags, socket, page) }?;
        Ok(Self { base, length, offsets, size, entries: PhantomData })
    }

    /// How many entries have ever been added. It wraps.
    pub fn producer(&self) -> &AtomicU32 {
        // SAFETY: the kernel has said that an aligned word is there, before the entries.
        unsafe { self.base.byte_add(self.offsets.producer as usize).cast().as_ref() }
    }

    /// How many have ever been taken.
    pub fn consumer(&self) -> &AtomicU32 {
        // SAFETY: as for the producer.
        unsafe { self.base.byte_add(self.offsets.consumer as usize).cast().as_ref() }
    }

    /// The entry at a value of those counts.
    pub fn entry(&self, position: u32) -> &T {
        let index = (position % self.size) as usize;
        // SAFETY: `size` entries are mapped from that offset, and any bits are a valid `T`.
        unsafe { self.base.byte_add(self.offsets.desc as usize).cast::<T>().add(index).as_ref() }
    }
}

impl<T> Drop for Ring<T> {
    fn drop(&mut self) {
        // SAFETY: it was mapped with this length, and all references into it borrow from `self`.
        _ = unsafe { munmap(self.base, self.length) };
    }
}

fn offsets(socket: BorrowedFd<'_>) -> io::Result<xdp_mmap_offsets> {
    let none = xdp_ring_offset { producer: 0, consumer: 0, desc: 0, flags: 0 };
    let mut offsets = xdp_mmap_offsets { rx: none, tx: none, fr: none, cr: none };
    let (value, mut length) = ((&raw mut offsets).cast(), size_of::<xdp_mmap_offsets>() as _);
    // SAFETY: the kernel writes at most `length` bytes, which `offsets` has.
    Errno::result(unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_XDP,
            libc::XDP_MMAP_OFFSETS,
            value,
            &mut length,
        )
    })?;
    Ok(offsets)
}
