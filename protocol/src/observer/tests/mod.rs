//! What no recording at hand shows. `integration/tap/test_decode.py` has the recordings.

mod confirmation;
mod plant;

use super::*;
use crate::model::Direction::{self, Input, Output};
use crate::wire::Writer;
use crate::wire::connect::IdentInfo;
use crate::wire::diagnosis::{Diagnosis, Maintenance, Specifier};
use crate::wire::record::RecordHeader;
use crate::wire::rpc::opnum;
use crate::wire::status::{Abort, Error, Service, Status};
use plant::{Ar, MS, SLOT, mac};

const AR: Ar = Ar { device: 1, session: 1 };
const WIRE_BREAK: Diagnosis = Diagnosis {
    channel: 3,
    properties: 0,
    maintenance: Maintenance::Fault,
    error_type: 6,
    extended: None,
};

fn connected(ar: Ar) -> Observer {
    let mut observer = Observer::default();
    observer.see(0, [ar.request(), ar.response()]).exchange(ar, 0..10).kinds();
    observer
}

fn latest(connection: &Connection, direction: Direction) -> Option<(&[u8], bool)> {
    let sample = connection.sample(connection.submodules().first()?, direction)?;
    Some((sample.data, sample.is_valid))
}

fn diagnosis_alarm(sequence: u16, specifier: Specifier) -> Vec<u8> {
    let mut payload = Writer::new();
    WIRE_BREAK.write(payload.u16(WIRE_BREAK.structure()), specifier);
    AR.alarm(sequence, 1, &payload.finish())
}

fn header(index: u16) -> RecordHeader {
    RecordHeader { sequence: 0, ar_uuid: AR.uuid(), address: SLOT, padding: 0, index, length: 0 }
}

#[test]
fn what_the_observer_loses_itself_is_no_gap_and_no_silence() {
    let mut observer = connected(AR);
    observer.handle_loss(MS * 10..MS * 500);
    assert!(matches!(observer.exchange(AR, [500]).kinds()[..], [Kind::Unconfirmed]));
    observer.exchange(AR, [503]);
    let stream = &observer.connections()[0].crs[0].stream;
    assert_eq!((stream.unseen, stream.gaps, stream.missing), (490, 1, 2));

    // A station that has gone is noticed even if the losses never end.
    observer.handle_loss(MS * 503..MS * 9000);
    observer.handle_timeout(MS * 3000);
    assert!(!observer.connections()[0].is_flowing());
}

#[test]
fn gaps_and_duplicates_are_counted_across_the_counters_wrap() {
    let mut observer = connected(AR);
    // 2048 cycles bring the counter back to where it was.
    observer
        .exchange(AR, [12, 13, 13])
        .see(13, [AR.good(Input, 12)])
        .exchange(AR, [13 + 2048, 14 + 2048]);
    let stream = &observer.connections()[0].crs[0].stream;
    assert_eq!(
        (stream.frames, stream.duplicates, stream.gaps, stream.missing),
        (14, 2, 2, 2 + 2047)
    );
    assert_eq!((stream.intervals.count, stream.intervals.min, stream.intervals.max), (11, MS, MS));
}

#[test]
fn jitter_is_the_standard_deviation() {
    let mut observer = Observer::default();
    for (cycle, micros) in (0..).zip([0, 900, 2000, 2900, 4000]) {
        observer.handle_frame(Duration::from_micros(micros), &AR.good(Input, cycle));
    }
    let intervals = observer.unknown_streams()[0].intervals;
    assert_eq!((intervals.mean(), intervals.jitter()), (MS, Duration::from_micros(100)));
}

#[test]
fn without_a_connect_the_smallest_step_is_the_cycle() {
    let mut observer = Observer::default();
    observer.exchange(AR, [0, 3, 6, 7, 8, 10]);
    let stream = &observer.unknown_streams()[0];
    assert_eq!((stream.cycle(), stream.gaps, stream.missing), (Some(MS), 3, 5));
    assert!(observer.connections().is_empty() && observer.stations().is_empty());
}

#[test]
fn a_counter_that_starts_anew_loses_no_frame() {
    let mut observer = connected(AR);
    observer.exchange(AR, 10..500).see(500, [AR.good(Input, 0)]).see(501, [AR.good(Input, 1)]);
    let stream = &observer.connections()[0].crs[0].stream;
    assert_eq!((stream.frames, stream.duplicates, stream.gaps, stream.missing), (502, 0, 1, 0));
}

#[test]
fn statuses_decide_whether_data_count() {
    let mut observer = connected(AR);
    observer.see(10, [AR.cyclic(Input, 10, 0x00, 0x35), AR.cyclic(Output, 10, 0x80, 0x25)]);
    assert_eq!(
        observer.told(),
        [
            "input frames: the data of slot 1 subslot 1 turn bad",
            "output frames now say STOP (0x25); before, RUN (0x35)"
        ]
    );
    let both = |observer: &Observer| {
        [Input, Output].map(|way| latest(&observer.connections()[0], way).unwrap().1)
    };
    assert_eq!(both(&observer), [false; 2]);
    assert_eq!(both(observer.exchange(AR, [11])), [true; 2]);
}

#[test]
fn a_silent_station_loses_its_relation_until_frames_return() {
    let mut observer = connected(AR);
    let relations = |observer: &mut Observer| {
        assert!(Vec::from_iter(std::iter::from_fn(|| observer.next_changed())).contains(&mac(1)));
        observer.state(mac(1)).unwrap().relations.len()
    };
    assert_eq!(relations(&mut observer), 1);
    observer.handle_timeout(200 * MS);
    assert_eq!(observer.told(), ["input frames stop", "output frames stop"]);
    assert_eq!(latest(&observer.connections()[0], Input), Some((&[0, 9][..], false)));
    assert_eq!(relations(&mut observer), 0);
    assert_eq!(relations(observer.exchange(AR, [300])), 1);
}

#[test]
fn a_reconnect_takes_over_the_frames() {
    let (mut observer, again) = (connected(AR), Ar { session: 2, ..AR });
    observer.see(10, [AR.abort(Abort::DATA_HOLD.status())]).exchange(AR, [10]);
    observer.see(20, [again.request(), again.request(), again.response()]).exchange(again, 20..23);
    let retired = observer
        .kinds()
        .into_iter()
        .find_map(|kind| if let Kind::Retired(old) = kind { Some(old) } else { None })
        .unwrap();
    let end = End::Aborted { by_device: true, status: Abort::DATA_HOLD.status() };
    assert_eq!((retired.frames(Output), retired.end), (11, Some((10 * MS, end))));
    let [new] = observer.connections() else { panic!() };
    assert_eq!((new.id, new.frames(Output), new.end), (ArId(2), 3, None));
}

#[test]
fn a_reconnect_that_was_missed_goes_on_with_the_earlier_layout() {
    let mut observer = connected(AR);
    observer.see(10, [AR.release()]).exchange(AR, 500..2500);
    let [new] = observer.connections() else { panic!() };
    assert_eq!((new.id, new.is_earlier), (ArId(2), true));
    assert_eq!(latest(new, Input), Some((&2499u16.to_be_bytes()[..], true)));
}

#[test]
fn a_refused_connect_leaves_the_running_connection_alone() {
    let (mut observer, again) = (connected(AR), Ar { session: 2, ..AR });
    let status = Error::OUT_OF_AR_RESOURCES.of(Service::Connect);
    observer.see(10, [again.request()]).exchange(AR, [10]);
    observer.see(10, [again.call(opnum::CONNECT, Some(status), &[])]).exchange(AR, [11]);
    let outcomes =
        Vec::from_iter(observer.connections().iter().map(|one| (one.frames(Input), one.end)));
    assert_eq!(outcomes, [(12, None), (0, Some((10 * MS, End::Refused(status))))]);
}

#[test]
fn an_earlier_layout_serves_only_frames_that_fit() {
    let mut earlier = connected(AR);
    earlier.see(10, [AR.call(opnum::WRITE, None, &header(5).write_request(&[1, 2]))]);
    let stored = earlier.layouts().next().unwrap();
    let mut observer = Observer::default();
    assert!(observer.remember(&stored.bytes[..40]).is_err());
    observer.remember(&stored.bytes).unwrap();

    let longer = [AR.good(Input, 0), vec![0; 4]].concat();
    observer.see(0, [longer, Ar { device: 2, ..AR }.good(Output, 0)]).exchange(AR, 0..3);
    let [joined] = observer.connections() else { panic!() };
    assert_eq!((observer.unknown_streams().len(), joined.is_earlier), (2, true));
    assert_eq!(latest(joined, Output), Some((&[0, 2][..], true)));
    assert_eq!(joined.records[&(SLOT, 5)].data, [1, 2]);
    assert_eq!(observer.store(joined), Some(stored));
    assert_eq!(observer.see(3, [AR.release()]).connections()[0].end, Some((3 * MS, End::Released)));
}

/// The stored form lasts, so its bytes must not change.
#[test]
fn the_stored_form_is_a_head_and_the_connect() {
    let observer = connected(AR);
    let StoredLayout { key, bytes } = observer.layouts().next().unwrap();
    assert_eq!(key, "02:00:00:00:00:fa/02:00:00:00:00:01/dea00000-6c97-11d1-8271-00010007002a");
    let head = "0001 020000000001 0000 0a000001 0a0000fa dea000006c9711d1827100010007002a 0002 8001 8000 0000 0000";
    let request = &observer.connections()[0].layout.as_ref().unwrap().request;
    assert_eq!(text::hex(&bytes), head.replace(' ', "") + &text::hex(request));
}

#[test]
fn irt_frames_may_go_to_a_multicast_address() {
    let irt = Ar { device: 200, ..AR };
    let (mut observer, mut frame) = (connected(irt), irt.good(Input, 10));
    frame[..6].copy_from_slice(&[0x01, 0x0E, 0xCF, 0, 1, 1]);
    let (connection, _) = observer.handle_frame(10 * MS, &frame).unwrap().connection.unwrap();
    assert_eq!(
        (connection.frames(Input), latest(connection, Input)),
        (11, Some((&[0, 10][..], true)))
    );
}

#[test]
fn frames_that_fit_two_connections_belong_to_none() {
    let (mut observer, other) = (connected(AR), Ar { device: 2, ..AR });
    let cooked = |way| [&UNKNOWN.0, &AR.good(way, 10)[6..]].concat();
    observer.see(10, [other.request(), other.response(), cooked(Input), cooked(Output)]);
    let counts = Vec::from_iter(
        observer.connections().iter().map(|one| (one.frames(Input), one.frames(Output))),
    );
    assert_eq!((counts, observer.unknown_streams().len()), (vec![(11, 10), (0, 0)], 1));
}

#[test]
fn outputs_without_a_destination_may_be_those_of_an_unknown_device() {
    let cooked = |cycle| [&UNKNOWN.0, &AR.good(Output, cycle)[6..]].concat();
    for (start, taken) in [(2, 0), (1000, 1), (5000, 1)] {
        let mut observer = Observer::default();
        observer.see(0, [cooked(0)]).see(1, [cooked(1)]);
        observer.see(start, [AR.request(), AR.response(), cooked(start)]);
        assert_eq!(observer.connections()[0].frames(Output).min(1), taken);
    }
}

#[test]
fn alarms_and_records_keep_the_state_true() {
    let mut observer = connected(AR);
    let diagnoses = |observer: &mut Observer| {
        Vec::from_iter(
            observer
                .state(mac(1))
                .unwrap()
                .diagnoses
                .into_iter()
                .map(|one| (one.diagnosis, one.message)),
        )
    };
    let appears = diagnosis_alarm(0, Specifier::Appears);
    assert_eq!(
        diagnoses(observer.see(10, [appears.clone(), appears])),
        [(WIRE_BREAK, "wire break".into())]
    );
    assert_eq!(
        observer.told(),
        [
            "diagnosis alarm from slot 1 subslot 1",
            "slot 1 subslot 1: fault comes: wire break (error type 0x0006) on channel 3"
        ]
    );
    assert_eq!(diagnoses(observer.see(11, [diagnosis_alarm(1, Specifier::Disappears)])), []);

    observer.see(12, [diagnosis_alarm(2, Specifier::Appears)]);
    let empty = |index| AR.call(opnum::READ, Some(Status::OK), &header(index).read_response(&[]));
    assert_eq!(diagnoses(observer.see(13, [empty(0x8010)])).len(), 1);
    assert_eq!(diagnoses(observer.see(13, [empty(0xF80C)])), []);

    let real = |observer: &mut Observer| {
        observer.state(mac(1)).unwrap().relations[0].expected[&SLOT].ident_info
    };
    assert_eq!(real(observer.see(14, [AR.alarm(3, 3, &[])])), IdentInfo::NoSubmodule);
    assert_eq!(real(observer.see(15, [AR.alarm(4, 4, &[])])), IdentInfo::Ok);
}

#[test]
fn the_cyclic_path_does_not_allocate() {
    let ars = Vec::from_iter((1..=128).map(|device| Ar { device, session: 1 }));
    let mut observer = Observer::default();
    for ar in &ars[1..] {
        observer.see(0, [ar.request(), ar.response()]);
    }
    ars.iter().for_each(|&ar| _ = observer.exchange(ar, [0]));
    // With a duplicate, a gap, a silence, and statuses that change.
    let frames = [1, 1, 3, 4, 500].into_iter().flat_map(|cycle| {
        let (iops, status) = if cycle == 3 { (0, 0x25) } else { (0x80, 0x35) };
        ars.iter().flat_map(move |ar| {
            [Input, Output].map(|way| (cycle * MS, ar.cyclic(way, cycle, iops, status)))
        })
    });
    let (frames, mut samples) = (Vec::from_iter(frames), 0);
    let allocations = allocation_counter::measure(|| {
        for (time, frame) in &frames {
            let connection =
                observer.handle_frame(*time, frame).and_then(|cyclic| cyclic.connection);
            samples += usize::from(connection.is_some_and(|(one, _)| latest(one, Input).is_some()));
        }
    });
    assert_eq!((allocations.count_total, samples), (0, 127 * 2 * 4));
}

#[test]
fn damaged_frames_break_nothing() {
    let write = AR.call(opnum::WRITE, None, &header(5).write_request(&[1, 2]));
    let written =
        AR.call(opnum::WRITE, Some(Status::OK), &header(5).write_response(Status::OK, &[]));
    let alarm = diagnosis_alarm(0, Specifier::Appears);
    let samples = [
        AR.request(),
        AR.response(),
        write,
        written,
        alarm,
        AR.good(Input, 0),
        AR.good(Output, 1),
        AR.release(),
    ];
    let (mut observer, mut seed) = (Observer::default(), 1u64);
    let mut random = |bound: usize| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (seed >> 33) as usize % bound
    };
    for round in 0..20_000 {
        let mut frame = samples[random(samples.len())].clone();
        for _ in 0..random(8) {
            let at = random(frame.len());
            frame[at] = [0, 0xFF, random(256) as u8][random(3)];
        }
        frame.truncate(if random(8) == 0 { random(frame.len()) } else { usize::MAX });
        let time = if random(500) == 0 { Duration::MAX } else { round * MS };
        observer.handle_frame(time, &frame);
        observer.told();
        while let Some(mac) = observer.next_changed() {
            observer.state(mac);
        }
    }
    assert!(observer.skipped().malformed > 0 && observer.connection_count > 100);
}

#[test]
fn a_flood_fills_no_table_beyond_its_limit_and_spares_what_runs() {
    let (mut observer, other) = (connected(AR), Ar { device: 2, ..AR });
    for number in 0..MAX_ENTRIES as u16 + 50 {
        let [mut request, mut foreign] =
            [Ar { session: number, ..other }.request(), other.good(Input, 0)];
        request[3..5].copy_from_slice(&(number + 1).to_be_bytes());
        foreign[8..10].copy_from_slice(&(number + 1).to_be_bytes());
        observer.see(10, [request, foreign]);
    }
    assert_eq!(
        (observer.connections().len(), observer.unknown_streams().len()),
        (MAX_ENTRIES, MAX_ENTRIES)
    );
    assert!(observer.stations().len() <= MAX_ENTRIES && observer.changed.len() <= MAX_ENTRIES);
    assert_eq!(observer.skipped().over_limit, 51 + 50);
    assert_eq!(observer.exchange(AR, [10]).connection(ArId(1)).unwrap().frames(Input), 11);
}
