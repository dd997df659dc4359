//! The check and the fallback together, with a made-up card and controller, in virtual time.

use std::net::Ipv4Addr;

use pnrt_protocol::device::Peer;
use pnrt_protocol::wire::status::Abort;

use super::*;

const LOOK: Duration = Duration::from_millis(500);
const MODES: [Mode; 3] = [Mode::Native, Mode::Generic, Mode::Packet];

/// What happens between two looks, in which a cycle of 1 ms has 500 frames.
#[derive(Clone, Copy, PartialEq)]
enum Card {
    Works,
    /// It takes frames, and reports so many as sent. The controller gives up after a few.
    Swallows(u64),
    /// It reports frames as sent that the controller never sees.
    Pretends,
    /// The same for the controller, because the cyclic thread is late.
    Overrun,
    OtherQueue,
    Deaf,
    /// It is deaf unless it is promiscuous.
    Filters,
    /// No controller is connected.
    Idle,
}

fn peer() -> Peer {
    Peer { name: "plc".into(), address: Ipv4Addr::LOCALHOST }
}

#[derive(Default)]
struct Bench {
    now: Duration,
    counts: Counts,
    check: PathCheck,
    fallback: Fallback,
    is_connected: bool,
    /// The faults for which a path was opened anew.
    faults: Vec<(Mode, Fault)>,
}

impl Bench {
    fn mode(&self) -> Mode {
        MODES[self.fallback.failed.len()]
    }

    fn run(&mut self, seconds: u32, card: impl Fn(Mode) -> Card) -> Vec<(Mode, Fault)> {
        for _ in 0..2 * seconds {
            self.exchange(card(self.mode()));
            self.now += LOOK;
            let (mode, is_last) = (self.mode(), self.mode() == Mode::Packet);
            let decision =
                self.fallback.decide(&mut self.check, self.now, self.counts, mode, is_last);
            if let Decision::Failed { fault, reopens: true } = decision {
                self.faults.push((mode, fault));
            }
        }
        std::mem::take(&mut self.faults)
    }

    fn end(&mut self, reason: Abort, by_peer: bool) {
        let status = reason.status();
        self.check.note(&Event::Ended { peer: peer(), status, by_peer }, self.counts);
        self.is_connected = false;
    }

    fn exchange(&mut self, card: Card) {
        if card != Card::Idle && !std::mem::replace(&mut self.is_connected, true) {
            self.check.note(&Event::Connected { peer: peer(), cycle: None }, self.counts);
            self.check.note(&Event::Ready(peer()), self.counts);
        }
        let [offered, sent, skipped, received, without_socket] = match card {
            Card::Works => [500, 500, 0, 500, 0],
            Card::Filters if self.fallback.is_promiscuous => [500, 500, 0, 500, 0],
            Card::Swallows(sent) => [50, sent, 1, 50, 0],
            Card::Pretends => [50, 50, 0, 50, 0],
            Card::Overrun => [50, 50, 3, 50, 0],
            Card::OtherQueue => [500, 500, 0, 0, 500],
            Card::Deaf | Card::Filters => [500, 500, 0, 0, 0],
            Card::Idle => [0; 5],
        };
        let counts = &mut self.counts;
        counts.offered += offered;
        counts.sent += sent;
        counts.skipped += skipped;
        counts.received += received;
        counts.without_socket += without_socket;
        if matches!(card, Card::Swallows(_) | Card::Pretends | Card::Overrun) {
            self.end(Abort::DATA_HOLD, true);
        }
    }
}

#[test]
fn a_path_that_fails_in_any_way_gives_way_to_the_next() {
    for (card, fault) in [
        (Card::Swallows(0), Fault::NotLeaving),
        (Card::Swallows(1), Fault::NotLeaving),
        (Card::Pretends, Fault::NotHeard),
        (Card::Deaf, Fault::NotArriving),
    ] {
        let mut bench = Bench::default();
        let card = |mode| if mode == Mode::Native { card } else { Card::Works };
        assert_eq!(bench.run(6, card), [(Mode::Native, fault)]);
        assert_eq!(bench.run(60, card), []);
        assert!(bench.check.works() && bench.mode() == Mode::Generic);
    }
}

#[test]
fn a_card_that_filters_tagged_frames_keeps_its_path() {
    let mut bench = Bench::default();
    assert_eq!(bench.run(10, |_| Card::Filters), []);
    assert!(bench.check.works());
}

#[test]
fn a_queue_without_a_socket_first_gets_one() {
    let mut bench = Bench::default();
    let card = |mode| if mode == Mode::Packet { Card::Works } else { Card::OtherQueue };
    let modes = [Mode::Native, Mode::Native, Mode::Generic, Mode::Generic];
    assert_eq!(bench.run(10, card), modes.map(|mode| (mode, Fault::WithoutSocket)));
    assert!(bench.check.works());
}

#[test]
fn a_path_that_has_worked_is_opened_anew_before_it_is_given_up() {
    let mut bench = Bench::default();
    for _ in 0..3 {
        assert_eq!(bench.run(6, |_| Card::Works), []);
        assert_eq!(bench.run(3, |_| Card::Swallows(0)), [(Mode::Native, Fault::NotLeaving)]);
        assert_eq!(bench.mode(), Mode::Native);
    }
}

#[test]
fn a_late_thread_or_a_controller_that_fails_later_is_not_held_against_the_path() {
    assert_eq!(Bench::default().run(60, |_| Card::Overrun), []);
    for card in [Card::Pretends, Card::Deaf] {
        let mut bench = Bench::default();
        bench.run(6, |_| Card::Works);
        assert_eq!(bench.run(60, |_| card), []);
    }
}

#[test]
fn a_controller_that_is_not_heard_on_a_path_that_has_worked_is_still_named() {
    let mut bench = Bench::default();
    bench.run(6, |_| Card::Works);
    bench.end(Abort::RELEASED, false);
    for (card, seconds, has_stopped_receiving) in [
        (Card::Idle, 9, false),
        (Card::Deaf, 1, false),
        (Card::Deaf, 2, true),
        (Card::Works, 1, false),
    ] {
        assert_eq!(bench.run(seconds, |_| card), []);
        assert_eq!(bench.check.has_stopped_receiving(bench.now), has_stopped_receiving);
    }
}

#[test]
fn when_no_path_helps_the_best_one_waits_for_the_cause_to_go() {
    let mut bench = Bench::default();
    assert_eq!(bench.run(30, |_| Card::Deaf), MODES.map(|mode| (mode, Fault::NotArriving)));
    assert!(bench.mode() == Mode::Native && !bench.fallback.is_promiscuous);
    assert_eq!(bench.run(25, |_| Card::Deaf).len(), MODES.len());
    assert_eq!(bench.run(6, |_| Card::Works), []);
    assert!(bench.check.works() && bench.mode() == Mode::Native);
}

#[test]
fn a_controller_that_leaves_unheard_is_not_held_against_the_path() {
    for (reason, seconds) in [(Abort::RELEASED, 0), (Abort::ACTIVITY_TIMEOUT, 59)] {
        let mut bench = Bench::default();
        bench.run(6, |_| Card::Deaf);
        bench.end(reason, false);
        bench.run(seconds, |_| Card::Idle);
        assert_eq!(bench.mode(), Mode::Generic);
        bench.run(1, |_| Card::Idle);
        assert!(bench.mode() == Mode::Native && !bench.fallback.is_promiscuous);
    }
}

#[test]
fn a_path_that_has_helped_stays_when_the_controller_leaves() {
    for card in [Card::Deaf, Card::Swallows(0)] {
        let mut bench = Bench::default();
        bench.run(6, |mode| if mode == Mode::Native { card } else { Card::Works });
        bench.end(Abort::RELEASED, false);
        bench.run(90, |_| Card::Idle);
        assert_eq!(bench.mode(), Mode::Generic);
    }
}

#[test]
fn frames_that_are_lost_without_a_link_count_for_nothing() {
    let (mut check, mut counts) = (PathCheck::default(), Counts::default());
    for looks in 1..20 {
        counts.offered += 500;
        match looks % 3 {
            0 => check.pause(looks * LOOK, counts),
            _ => assert_eq!(check.look(looks * LOOK, counts), None),
        }
    }
}
