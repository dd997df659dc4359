//! Layouts that are only remembered.

use super::*;

/// Where the data begin in a frame.
const DATA: usize = 20;

fn layout(observer: &Observer) -> &'static str {
    let [connection] = observer.connections() else { panic!() };
    connection.layout_word()
}

fn restarted(observer: &Observer) -> Observer {
    let mut new = Observer::default();
    observer.layouts().for_each(|layout| new.remember(&layout.bytes).unwrap());
    new
}

fn with(direction: Direction, cycle: u32, offset: usize, byte: u8) -> Vec<u8> {
    let mut frame = AR.good(direction, cycle);
    frame[DATA + offset] = byte;
    frame
}

#[test]
fn a_confirmation_lasts_only_while_the_frames_are_followed() {
    let mut observer = restarted(&connected(AR));
    assert_eq!(layout(observer.exchange(AR, 0..3)), "earlier");
    assert!(observer.confirm(ArId(1)) && !observer.confirm(ArId(1)));
    assert_eq!(layout(observer.exchange(AR, [3, 50])), "confirmed");
    assert_eq!(layout(restarted(&observer).exchange(AR, [51])), "earlier");

    observer.handle_timeout(400 * MS);
    assert_eq!(layout(observer.exchange(AR, [500])), "earlier");
    observer.handle_timeout(900 * MS);
    assert!(!observer.confirm(ArId(1)), "there is nothing to look at");

    let again = Ar { session: 2, ..AR };
    observer.see(1000, [again.request(), again.response()]);
    assert_eq!(layout(observer.exchange(again, [1000])), "seen");
}

#[test]
fn padding_and_status_bytes_refute_a_remembered_layout() {
    // Inputs have data, IOPS and IOCS; outputs have IOCS, data and IOPS.
    let refuting = [(Input, 4, 0x80), (Input, 39, 1), (Input, 2, 0x81), (Input, 3, 0x10)];
    for (direction, offset, byte) in refuting.into_iter().chain([(Output, 0, 2), (Output, 4, 1)]) {
        let mut observer = restarted(&connected(AR));
        observer.exchange(AR, 0..3).confirm(ArId(1));
        let frame = with(direction, 3, offset, byte);
        assert!(observer.handle_frame(3 * MS, &frame).unwrap().connection.is_none());
        // Neither direction takes the layout up again, and it is no longer stored.
        observer.exchange(AR, 4..6);
        assert_eq!((observer.connections().len(), observer.unknown_streams().len()), (0, 2));
        assert_eq!((observer.layouts().count(), observer.skipped().refuted), (0, 1));
    }
}

#[test]
fn what_the_layout_allows_refutes_nothing() {
    let mut observer = restarted(&connected(AR));
    let mut invalid = AR.cyclic(Input, 3, 0xFF, 0x31);
    invalid[DATA + 9] = 1;
    let allowed = [with(Input, 0, 0, 0xFF), with(Input, 1, 2, 0x60), with(Input, 2, 3, 0), invalid];
    assert_eq!(layout(observer.see(0, allowed)), "earlier");
    assert!(observer.told().iter().any(|it| it.ends_with("bad, if the remembered layout holds")));
    // A start-up that was seen knows better than the padding.
    assert_eq!(layout(connected(AR).see(10, [with(Input, 10, 9, 1)])), "seen");
}

#[test]
fn a_break_in_the_frames_may_hide_a_start_up() {
    let both = |cycle| [Input, Output].map(|way| AR.good(way, cycle));
    assert_eq!(layout(connected(AR).exchange(AR, [100])), "seen");
    assert_eq!(layout(connected(AR).exchange(AR, [200])), "earlier");
    // The counter has the next value, but has gone round.
    assert_eq!(layout(connected(AR).exchange(AR, [10 + 3 * 2048])), "earlier");
    // No frame is missing: the recorder's clock was set.
    assert_eq!(layout(connected(AR).see(5000, both(10))), "seen");
    let one_goes_on = [AR.good(Input, 10), AR.good(Output, 5000)];
    assert_eq!(layout(connected(AR).see(5000, one_goes_on)), "earlier");

    let mut observer = connected(AR);
    observer.handle_loss(10 * MS..5000 * MS);
    assert_eq!(layout(observer.see(5000, both(10))), "earlier");
    assert!(observer.see(5001, [with(Input, 11, 9, 1)]).connections().is_empty());

    // While one direction flows, the connection lasts.
    let mut observer = connected(AR);
    (10..500).for_each(|cycle| _ = observer.see(cycle, [AR.good(Output, cycle)]));
    assert_eq!(layout(observer.exchange(AR, [500])), "seen");
}

#[test]
fn a_restart_can_be_quicker_than_a_long_watchdog() {
    let after = |loss: u32, cycle| {
        let mut observer = Observer::default();
        observer.see(0, [AR.request_with(1000 * MS), AR.response()]).exchange(AR, 0..10);
        observer.handle_loss(Duration::ZERO..loss * MS);
        layout(observer.see(500, [AR.good(Input, cycle)]))
    };
    assert_eq!([after(0, 500), after(0, 0), after(400, 500)], ["seen", "earlier", "earlier"]);
}

#[test]
fn frames_that_begin_long_after_a_connect_may_belong_to_another() {
    let mut observer = Observer::default();
    assert_eq!(layout(observer.see(0, [AR.request()]).exchange(AR, [60_000])), "earlier");
}

#[test]
fn a_start_up_with_lost_frames_may_lack_a_record() {
    for (loss, wanted) in [(0..5, "seen"), (11..12, "earlier")] {
        let mut observer = Observer::default();
        observer.handle_loss(loss.start * MS..loss.end * MS);
        observer.see(10, [AR.request(), AR.response()]).see(20, [AR.ready()]);
        assert_eq!(layout(&observer), wanted);
    }
}
