//! A bounded number of connections, of which a newcomer always gets one.
//!
//! To let it wait would let a few peers that stall shut out all others.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet, yield_now};
use tokio::time::sleep;

/// Between two lines in the log.
const LOG_INTERVAL: Duration = Duration::from_secs(60);

/// The other end of a connection.
#[derive(Debug)]
pub struct Peer {
    /// Where it is.
    pub address: SocketAddr,
    /// What its server knows its login by; 0 at first.
    pub login: AtomicU32,
    last_request: Mutex<Instant>,
}

impl Peer {
    fn new(address: SocketAddr) -> Arc<Self> {
        Arc::new(Self { address, login: 0.into(), last_request: Mutex::new(Instant::now()) })
    }

    /// Notes that it has made a whole request.
    pub fn note_request(&self) {
        *self.last_request.lock() = Instant::now();
    }
}

/// The connections of one server.
#[derive(Debug)]
pub struct ConnectionLimiter<L> {
    /// The server, for the log.
    pub name: &'static str,
    /// How many there are.
    pub count: usize,
    /// Whether a [`Peer::login`] is that of a client who is logged in.
    pub is_logged_in: L,
}

impl<L: Fn(u32) -> bool> ConnectionLimiter<L> {
    /// Has `serve` make a task for each connection, for ever. Dropping this closes them all.
    pub async fn run<F: Future<Output = ()> + Send + 'static>(
        self,
        listener: TcpListener,
        serve: impl Fn(TcpStream, Arc<Peer>) -> F,
    ) {
        let (mut tasks, mut held) = (JoinSet::new(), Vec::<(Arc<Peer>, AbortHandle)>::new());
        let mut logged_at: Option<Instant> = None;
        loop {
            let Ok((stream, address)) = listener.accept().await else {
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            while tasks.try_join_next().is_some() {}
            held.retain(|(_, task)| !task.is_finished());
            if held.len() >= self.count
                && let Some(index) = self.first_to_close(held.iter().map(|(peer, _)| &**peer))
            {
                let (peer, task) = held.swap_remove(index);
                task.abort();
                if logged_at.is_none_or(|at| at.elapsed() > LOG_INTERVAL) {
                    logged_at = Some(Instant::now());
                    let (Self { name, count, .. }, from) = (&self, peer.address.ip());
                    tracing::warn!(
                        "{name} has {count} connections, and closes idle ones for new ones, such as one from {from}"
                    );
                }
            }
            _ = stream.set_nodelay(true);
            let peer = Peer::new(address);
            held.push((peer.clone(), tasks.spawn(serve(stream, peer))));
            // Open connections have their turn, however many new ones come.
            yield_now().await;
        }
    }

    /// One that is not logged in, of the address with the most such, and silent for longest. But
    /// a quarter of the connections is left to those, or they would push each other out as they log in.
    fn first_to_close<'a>(&self, peers: impl Iterator<Item = &'a Peer>) -> Option<usize> {
        let group =
            |peer: &Peer| (!(self.is_logged_in)(peer.login.load(Relaxed)), peer.address.ip());
        let peers = Vec::from_iter(peers.map(|peer| (group(peer), *peer.last_request.lock())));
        let mut sizes = HashMap::<_, usize>::new();
        peers.iter().for_each(|(group, _)| *sizes.entry(group).or_default() += 1);
        let anonymous = peers.iter().filter(|((is_anonymous, _), _)| *is_anonymous).count();
        let closes_anonymous = anonymous >= self.count / 4;
        (0..peers.len()).max_by_key(|&index| {
            let (group @ (is_anonymous, _), last_request) = &peers[index];
            (*is_anonymous == closes_anonymous, sizes[group], std::cmp::Reverse(last_request))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The order in which they go. Each is a host and a login, and the first has been silent for longest.
    fn order(count: usize, peers: &[(u8, u32)]) -> Vec<u16> {
        let limiter = ConnectionLimiter { name: "", count, is_logged_in: |login| login > 0 };
        let start = Instant::now();
        let mut peers = Vec::from_iter(peers.iter().zip(0..).map(|(&(host, login), port)| {
            let peer = Peer::new(([10, 0, 0, host], port).into());
            peer.login.store(login, Relaxed);
            *peer.last_request.lock() = start + Duration::from_secs(port.into());
            peer
        }));
        let next = || {
            let index = limiter.first_to_close(peers.iter().map(|peer| &**peer))?;
            Some(peers.remove(index).address.port())
        };
        std::iter::from_fn(next).collect()
    }

    #[test]
    fn a_crowd_gives_way_before_a_single_anonymous_peer_and_a_login_last() {
        let peers = [(1, 1), (1, 1), (1, 1), (2, 0), (3, 0), (3, 0)];
        assert_eq!(order(6, &peers), [4, 3, 5, 0, 1, 2]);
    }

    #[test]
    fn a_crowd_of_logins_leaves_newcomers_room_to_log_in() {
        let peers = [(1, 1), (2, 1), (2, 1), (2, 1), (2, 1), (2, 1), (3, 0), (3, 0)];
        assert_eq!(order(8, &peers), [6, 1, 2, 3, 4, 0, 5, 7]);
    }
}
