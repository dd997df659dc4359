//! The port on AF_XDP: a socket for each receive queue, of which the first also sends.

use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use pnrt_xdp_prog::Program;

use super::Xsk;
use crate::net::{Interface, Port, Progress, Receiver};

pub(in crate::net) struct XdpPort {
    first: Xsk,
    others: Vec<Xsk>,
    _program: Arc<Program>,
}

impl XdpPort {
    /// Call it with the program attached, since virtio turns more queues on for one.
    pub fn open(interface: &Interface, program: Arc<Program>, zero_copy: bool) -> io::Result<Self> {
        let bind = |queue| {
            let socket = bind_when_free(interface, queue, zero_copy)?;
            program.redirect(queue, socket.raw_fd()).map(|()| socket)
        };
        // Not every driver tells ethtool how many queues are in use, but the kernel refuses the others.
        let is_unused = |it: &io::Result<Xsk>| {
            it.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::InvalidInput)
        };
        let first = bind(0)?;
        let others = (1..interface.most_receive_queues()).map(bind);
        let others = others.take_while(|it| !is_unused(it)).collect::<io::Result<_>>()?;
        Ok(Self { first, others, _program: program })
    }

    pub fn queues(&self) -> u32 {
        1 + self.others.len() as u32
    }
}

/// The kernel frees the queue of a socket that has just been closed in the background.
fn bind_when_free(interface: &Interface, queue: u32, zero_copy: bool) -> io::Result<Xsk> {
    for _ in 0..100 {
        match Xsk::bind(interface, queue, zero_copy) {
            Err(error) if error.kind() == io::ErrorKind::ResourceBusy => {
                thread::sleep(Duration::from_millis(10));
            }
            other => return other,
        }
    }
    Xsk::bind(interface, queue, zero_copy)
}

impl Port for XdpPort {
    fn receive(&mut self, each: &mut Receiver<'_>) {
        self.first.receive(each);
        self.others.iter_mut().for_each(|socket| socket.receive(each));
    }

    fn stage(&mut self, frame: &[u8]) {
        self.first.sender.stage(frame);
    }

    fn rehearse(&mut self) {
        self.first.sender.rehearse();
    }

    fn flush(&mut self) -> usize {
        self.first.sender.flush()
    }

    fn discard(&mut self) {
        self.first.sender.discard();
    }

    fn progress(&mut self) -> Progress {
        self.first.sender.progress()
    }
}
