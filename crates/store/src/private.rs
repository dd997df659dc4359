//! Files and folders for their owner alone.
//!
//! What root makes belongs to the owner of the folder around it. So `sudo pnrt user add` leaves
//! nothing in the state of a service that the service's own user could not open.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open, openat};
use nix::sys::stat::{Mode, fstat, mkdirat};
use nix::unistd::{fchown, geteuid};

/// Makes a folder and those above it, unless they are there.
pub fn make_private(folder: &Path) -> io::Result<()> {
    if folder.is_dir() || folder.as_os_str().is_empty() {
        return Ok(());
    }
    folder.parent().map_or(Ok(()), make_private)?;
    let flags = OFlag::O_DIRECTORY | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC;
    let made = make(folder, |around, name| {
        mkdirat(around, name, Mode::S_IRWXU)?;
        openat(around, name, flags, Mode::empty())
    });
    match made {
        // Another process was quicker.
        Err(_) if folder.is_dir() => Ok(()),
        result => result.map(drop),
    }
}

/// Makes a file to write to. It fails if the name is taken, even by a link.
pub fn create_private(file: &Path) -> io::Result<File> {
    let flags = OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_EXCL | OFlag::O_CLOEXEC;
    let mode = Mode::S_IRUSR | Mode::S_IWUSR;
    make(file, |around, name| openat(around, name, flags, mode)).map(File::from)
}

/// All goes through descriptors, since the folder's owner could turn a name elsewhere.
fn make(
    path: &Path,
    make: impl FnOnce(&OwnedFd, &OsStr) -> nix::Result<OwnedFd>,
) -> io::Result<OwnedFd> {
    let path = std::path::absolute(path)?;
    let (around, name) = path.parent().zip(path.file_name()).ok_or(Errno::EINVAL)?;
    let around = open(around, OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty())?;
    let made = make(&around, name)?;
    if geteuid().is_root() {
        let owner = fstat(&around)?;
        let (user, group) = (Some(owner.st_uid.into()), Some(owner.st_gid.into()));
        // Some file systems have no owners, and a container may not know this one.
        _ = fchown(&made, user, group);
    }
    Ok(made)
}
