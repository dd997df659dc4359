//! Floods in virtual time.

use super::*;
use crate::clock::Virtual;

const MS: Duration = Duration::from_millis(1);

#[derive(Default)]
struct Rig {
    requests: RequestQueues,
    clock: Virtual,
    /// The sender of each message that was served, and how long it had waited.
    served: Vec<(u8, Duration)>,
    log: Vec<String>,
}

impl Rig {
    /// Whether there was room.
    fn push(&mut self, kind: Kind, origin: Origin, bytes: &[u8]) -> bool {
        let before = self.requests.0[kind as usize].size;
        self.requests.push(self.clock.now(), kind, origin, bytes);
        self.requests.0[kind as usize].size > before
    }

    fn send(&mut self, kind: Kind, sender: u8) -> bool {
        self.push(kind, Origin::Frame(Mac([2, 0, 0, 0, 0, sender])), &[sender])
    }

    /// A millisecond, or as long as it takes if each message of sender 1 `costs` so much.
    fn round(&mut self, costs: Duration) {
        let Self { requests, clock, served, log } = self;
        let end = clock.now() + MS;
        requests.each_due(clock, |now, message| {
            served.push((message.bytes[0], now - message.arrived));
            clock.sleep_until(now + costs * u32::from(message.bytes[0] == 1));
        });
        log.extend(requests.warnings(clock.now()));
        clock.sleep_until(end);
    }

    fn waits(&self, sender: u8) -> Vec<Duration> {
        self.served.iter().filter(|it| it.0 == sender).map(|it| it.1).collect()
    }
}

#[test]
fn a_flood_is_served_at_the_rate_and_others_keep_their_turn() {
    let mut rig = Rig::default();
    for millis in 0..4000 {
        (1..=10).for_each(|sender| _ = rig.send(Kind::Rpc, sender));
        if millis % 100 == 0 {
            assert!(rig.send(Kind::Rpc, 99) && rig.send(Kind::PeerRpc, 98));
        }
        rig.round(Duration::ZERO);
    }
    // Four seconds and the burst, at 1000 a second.
    assert_eq!(rig.served.len() - rig.waits(98).len(), 4250);
    assert_eq!(rig.waits(98), [Duration::ZERO; 40]);
    assert!(rig.waits(99).len() == 40 && rig.waits(99).iter().all(|wait| *wait <= 11 * MS));
    (0..512).for_each(|_| rig.round(Duration::ZERO));
    assert_eq!(rig.requests.deadline(), None);
}

#[test]
fn costly_requests_get_a_quarter_of_the_time_and_go_stale() {
    let mut rig = Rig::default();
    while rig.clock.now() < 20_000 * MS {
        rig.send(Kind::GetSet, 1);
        rig.round(25 * MS);
    }
    let waits = rig.waits(1);
    assert!((200..=203).contains(&waits.len()), "{}", waits.len());
    assert!(waits.iter().all(|wait| *wait < STALE));
}

#[test]
fn one_who_waits_for_each_answer_loses_nothing() {
    let mut rig = Rig::default();
    for _ in 0..200 {
        assert!(rig.send(Kind::Snmp, 1));
        while rig.requests.deadline().is_some() {
            rig.round(50 * MS);
        }
    }
    assert_eq!((rig.served.len(), rig.log.len()), (200, 0));
}

#[test]
fn the_room_holds_against_a_crowd_and_against_long_datagrams() {
    let mut rig = Rig::default();
    assert_eq!((0..=255).filter(|&sender| rig.send(Kind::Lldp, sender)).count(), 32);
    assert_eq!((0..5000).filter(|_| rig.send(Kind::Identify, 1)).count(), 1024);
    let from = |port| Origin::Datagram(Socket::RpcServer, SocketAddrV4::new([7; 4].into(), port));
    let fits = |port: &u16| rig.push(Kind::Rpc, from(*port), &[0; 60_000]);
    assert_eq!((0..100).filter(fits).count(), 6);
}

#[test]
fn the_log_hears_of_a_flood_once_a_minute() {
    let mut rig = Rig::default();
    for second in 0..100 {
        (0..100).for_each(|_| _ = rig.send(Kind::Lldp, 7));
        rig.round(Duration::ZERO);
        rig.clock.sleep_until((second + 1) * 1000 * MS);
    }
    assert_eq!(rig.log.len(), 2);
    assert!(
        rig.log[0].contains("at most 50 a second; dropped 84, the latest from 02:00:00:00:00:07")
    );
}
