//! Standard error, for threads that must not wait for its reader: a pipe may go unread, and a
//! terminal may be stopped by Ctrl-S.

use std::os::fd::{AsFd, BorrowedFd};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};

/// How long a reader may keep a line waiting. After that, none waits until it reads again.
const PATIENCE_MS: u16 = 250;
/// A pipe that has any room takes so much at once.
const PIECE: usize = 4096;

#[derive(Debug, Default)]
pub(super) struct Outlet {
    /// The lines that have found no room since the last that has.
    lost: u64,
    /// Whether a part of one of them is out.
    is_cut: bool,
}

impl Outlet {
    /// Writes `line` or counts it. `notice` makes the line that tells of so many lost ones.
    pub(super) fn write(&mut self, out: impl AsFd, line: &str, notice: impl FnOnce(u64) -> String) {
        if self.lost > 0 {
            let text = [if self.is_cut { "\n" } else { "" }, &notice(self.lost)].concat();
            if self.send(out.as_fd(), &text, 0) {
                self.lost = 0;
            }
        }
        self.lost += u64::from(self.lost > 0 || !self.send(out.as_fd(), line, PATIENCE_MS));
    }

    fn send(&mut self, out: BorrowedFd<'_>, text: &str, patience: u16) -> bool {
        let mut rest = text.as_bytes();
        while !rest.is_empty() {
            let written = match poll(&mut [PollFd::new(out, PollFlags::POLLOUT)], patience) {
                Ok(0) => return false,
                ready => {
                    ready.and_then(|_| nix::unistd::write(out, &rest[..rest.len().min(PIECE)]))
                }
            };
            match written {
                Ok(count @ 1..) => rest = &rest[count..],
                Err(Errno::EINTR) => continue,
                _ => return false,
            }
            self.is_cut = !rest.is_empty();
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, pipe};

    use super::*;

    #[test]
    fn what_nobody_reads_is_counted_and_told_on_a_line_of_its_own() {
        let ((mut reader, writer), mut outlet) = (pipe().unwrap(), Outlet::default());
        let mut write = |line: &str| outlet.write(&writer, line, |lost| format!("{lost} lost\n"));
        [&"a".repeat(4 << 20), "b\n", "c\n"].into_iter().for_each(&mut write);
        assert!(reader.read(&mut vec![0; 4 << 20]).unwrap() >= PIECE);
        write("d\n");
        drop(writer);
        assert_eq!(std::io::read_to_string(reader).unwrap(), "\n3 lost\nd\n");
    }
}
