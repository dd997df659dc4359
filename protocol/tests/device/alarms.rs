//! Alarms and their transport.

use pnrt_protocol::device::ApplicationError;
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::diagnosis::{Diagnosis, Maintenance};

use crate::plc::*;
use crate::rig::*;

fn diagnose(rig: &mut Rig, appears: bool) {
    rig.device.set_diagnosis(rig.now, IO, FAULT, appears).unwrap();
}

fn process(rig: &mut Rig, data: &[u8]) -> Result<(), ApplicationError> {
    rig.device.process_alarm(rig.now, IO, 0x0102, data)
}

/// A rig whose first alarm is under way, with a second one behind it.
fn alarmed() -> (Rig, Alarm) {
    let (mut rig, _) = Rig::running();
    diagnose(&mut rig, true);
    diagnose(&mut rig, false);
    let alarm = only(rig.alarms());
    (rig, alarm)
}

/// PDUType, SendSeqNum and AckSeqNum of what the device says to `frame`.
fn replies(rig: &mut Rig, frame: &[u8]) -> Vec<(u8, u16, u16)> {
    rig.frame(frame).into_iter().map(|frame| Alarm(frame).transport()).collect()
}

#[test]
fn each_priority_has_its_own_channel() {
    let (mut rig, low) = alarmed();
    let expected = "020000000001 020000000107 8100 a000 8892 fe01 0001 0000 11 11 ffff fffe 0022
        0002 001e 0100 0001 00000000 0001 0001 00000010 00000011 a800  8000 0003 0800 0006";
    assert_eq!(low.0, hex(expected));
    process(&mut rig, &[0xAB]).unwrap();
    let expected = "020000000001 020000000107 8100 c000 8892 fc01 0001 0000 11 11 ffff fffe 001d
        0001 0019 0100 0002 00000000 0001 0001 00000010 00000011 0000  0102 ab";
    assert_eq!(only(rig.alarms()).0, hex(expected));
}

#[test]
fn a_controller_may_ask_for_the_low_priority_alone() {
    let (mut rig, mut plc) = (Rig::new(), Plc::new(1));
    plc.connect.alarm_cr.properties = 1;
    rig.start(&plc);
    process(&mut rig, &[]).unwrap();
    let alarm = only(rig.acknowledge_all());
    assert_eq!((&alarm.0[18..20], &alarm.data()[..2]), (&[0xFE, 1][..], &[0, 2][..]));
}

#[test]
fn the_next_alarm_waits_for_the_alarm_ack() {
    let (mut rig, alarm) = alarmed();
    assert_eq!(replies(&mut rig, &alarm.ack()), []);
    rig.wait(100 * SECOND);
    assert_eq!(rig.alarms(), []);
    assert_eq!(replies(&mut rig, &alarm.alarm_ack()), [(0x13, 0xFFFF, 0xFFFF), (0x11, 0, 0xFFFF)]);
}

#[test]
fn a_lost_ack_and_a_doubled_alarm_ack_do_no_harm() {
    let (mut rig, alarm) = alarmed();
    assert_eq!(replies(&mut rig, &alarm.alarm_ack()), [(0x13, 0xFFFF, 0xFFFF), (0x11, 0, 0xFFFF)]);
    assert_eq!(replies(&mut rig, &alarm.alarm_ack()), [(0x13, 0xFFFF, 0xFFFF)]);
    let renumbered = alarm.reply(0x11, 0, 0xFFFF, &alarm.alarm_ack()[32..]);
    assert_eq!(replies(&mut rig, &renumbered), [(0x13, 0xFFFF, 0)]);
    rig.wait(500 * MS);
    assert_eq!(rig.subjects(), [(0x01, 1)], "the second alarm is still unanswered");
}

#[test]
fn an_alarm_is_repeated_and_given_up() {
    let (mut rig, alarm) = alarmed();
    for _ in 0..3 {
        rig.wait(499 * MS);
        assert_eq!(rig.alarms(), []);
        rig.wait(MS);
        assert_eq!(only(rig.alarms()), alarm);
    }
    rig.wait(500 * MS);
    assert_eq!((only(rig.alarms()).data(), rig.connections()), (&hex("cf81fd08")[..], 0));
}

#[test]
fn sequence_numbers_wrap() {
    let (mut rig, _) = Rig::running();
    let numbers = [0xFFFF].into_iter().chain(0..=0x7FFF).chain(0..2);
    for (sequence, specifier) in numbers.zip((0..0x800).cycle()) {
        process(&mut rig, &[]).unwrap();
        let alarm = only(rig.alarms());
        assert_eq!((alarm.transport().1, alarm.specifier()), (sequence, specifier));
        assert_eq!(replies(&mut rig, &alarm.alarm_ack()), [(0x13, sequence, sequence)]);
    }
}

#[test]
fn a_gap_gets_a_nack_and_a_nack_ends_the_connection() {
    let (mut rig, alarm) = alarmed();
    assert_eq!(replies(&mut rig, &alarm.reply(0x11, 5, 0xFFFE, &[])), [(0x12, 0xFFFE, 0xFFFE)]);
    let error = Alarm(only(rig.frame(&alarm.reply(0x12, 0xFFFE, 0xFFFE, &[]))));
    assert_eq!((error.data(), rig.connections()), (&hex("cf81fd01")[..], 0));
}

/// A diagnosis alarm of the controller, on the channel of `ours`.
fn controllers_alarm(ours: &Alarm, send: u16, ack: u16) -> Vec<u8> {
    let block = hex("0002 0016 0100 0001 00000000 0002 0001 00000030 00000031 0005");
    ours.reply(0x11, send, ack, &block)
}

#[test]
fn the_controllers_alarm_is_answered_once_and_the_answer_is_repeated() {
    let (mut rig, ours) = alarmed();
    let theirs = controllers_alarm(&ours, 0xFFFF, 0xFFFF);
    let [ack, answer] = <[_; 2]>::try_from(rig.frame(&theirs)).unwrap().map(Alarm);
    assert_eq!([&ack, &answer].map(Alarm::transport), [(0x13, 0xFFFF, 0xFFFF), (0x11, 0, 0xFFFF)]);
    assert_eq!(answer.data(), hex("8002 0012 0100 0001 00000000 0002 0001 0005 da813c00"));
    rig.assert_logged("refused the controller's alarm of type 0x0001");
    assert_eq!(replies(&mut rig, &theirs), [(0x13, 0xFFFF, 0xFFFF)]);
    for _ in 0..3 {
        rig.wait(500 * MS);
        assert_eq!(only(rig.alarms()), answer);
    }
    rig.wait(500 * MS);
    assert_eq!((only(rig.alarms()).data(), rig.connections()), (&hex("cf81fd09")[..], 0));
}

#[test]
fn alarms_that_cross_take_turns_on_the_transport() {
    let (mut rig, ours) = alarmed();
    let theirs = controllers_alarm(&ours, 0xFFFF, 0xFFFE);
    assert_eq!(replies(&mut rig, &theirs), [(0x13, 0xFFFE, 0xFFFF)]);
    let answer = Alarm(only(rig.frame(&ours.ack())));
    assert_eq!((answer.transport(), &answer.data()[..2]), ((0x11, 0, 0xFFFF), &[0x80, 2][..]));
    // Their AlarmAck says nothing of whether ours has arrived, so our next alarm still waits.
    let alarm_ack = ours.reply(0x11, 0, 0xFFFF, &ours.alarm_ack()[32..]);
    assert_eq!(replies(&mut rig, &alarm_ack), [(0x13, 0xFFFF, 0)]);
    let next = Alarm(only(rig.frame(&answer.ack())));
    assert_eq!((next.transport(), next.subject()), ((0x11, 1, 0), (0x01, 1)));
}

#[test]
fn a_controller_has_to_wait_for_the_answer_to_its_alarm() {
    let (mut rig, ours) = alarmed();
    rig.frame(&controllers_alarm(&ours, 0xFFFF, 0xFFFE));
    let error = Alarm(only(rig.frame(&controllers_alarm(&ours, 0, 0xFFFE))));
    assert_eq!((error.data(), rig.connections()), (&hex("cf81fd12")[..], 0));
}

#[test]
fn only_the_controllers_err_rta_ends_the_connection() {
    let (mut rig, alarm) = alarmed();
    let error = alarm.reply(0x14, 0xFFFF, 0xFFFE, &hex("cf81fd05"));
    // Both MAC addresses and both alarm references.
    for offset in [5, 11, 21, 23] {
        let mut foreign = error.clone();
        foreign[offset] ^= 0x40;
        assert_eq!((replies(&mut rig, &foreign), rig.connections()), (vec![], 1));
    }
    assert_eq!((replies(&mut rig, &error), rig.connections()), (vec![], 0));
    rig.assert_logged("aborted by the other side: no valid cyclic frame");
}

#[test]
fn process_alarms_are_held_back_at_the_source() {
    assert_eq!(process(&mut Rig::new(), &[]), Err(ApplicationError::NoController(IO)));
    let (mut rig, _) = Rig::running();
    assert_eq!(process(&mut rig, &[0; 229]), Err(ApplicationError::TooLong(228)));
    process(&mut rig, &[0; 228]).unwrap();
    let error = (0..10_000).find_map(|_| process(&mut rig, &[]).err());
    assert_eq!(error, Some(ApplicationError::Busy));
    let alarms = rig.acknowledge_all();
    assert_eq!((alarms.len(), alarms[0].data().len()), (4096, 256));
}

#[test]
fn process_alarms_leave_room_for_diagnosis_on_a_shared_channel() {
    let (mut rig, mut plc) = (Rig::new(), Plc::new(1));
    plc.connect.alarm_cr.properties = 1;
    rig.start(&plc);
    assert!((0..10_000).any(|_| process(&mut rig, &[]).is_err()));
    diagnose(&mut rig, true);
    assert_eq!(rig.subjects().last(), Some(&(0x01, 1)));
}

#[test]
fn a_flickering_diagnosis_is_thinned_out_and_ends_as_it_stands() {
    let (mut rig, _) = Rig::running();
    let other = Diagnosis { channel: 4, ..FAULT };
    for number in 0..=10_000 {
        let appears = number % 2 == 0;
        rig.device.set_diagnoses(rig.now, &[(IO, FAULT, appears), (IO, other, appears)]);
    }
    diagnose(&mut rig, false);
    let tails = Vec::from_iter(rig.acknowledge_all().iter().map(|it| it.data()[24..].to_vec()));
    let expected = [
        "a800  8000 0003 0800 0006",
        "a801  8000 0004 0800 0006",
        "0002  8000 0004 1000 0006",
        "a803  8000 0004 0800 0006",
        "a804  8000 0003 1000 0006",
    ];
    assert_eq!(tails, expected.map(hex));
}

#[test]
fn values_and_returns_that_flicker_between_process_alarms_are_thinned_out_too() {
    let (mut rig, mut plc) = (Rig::new(), Plc::new(1));
    plc.connect.alarm_cr.properties = 1;
    rig.start(&plc);
    for value in 0..1000 {
        let diagnosis = Diagnosis { extended: Some((1, value)), ..FAULT };
        rig.device.set_diagnosis(rig.now, IO, diagnosis, true).unwrap();
        rig.device.return_of_submodule(rig.now, IO);
        process(&mut rig, &[]).unwrap();
    }
    let alarms = rig.acknowledge_all();
    let of_type = |wanted| Vec::from_iter(alarms.iter().filter(|it| it.subject().0 == wanted));
    assert_eq!([0x01, 0x0B, 0x02].map(|wanted| of_type(wanted).len()), [2, 2, 1000]);
    assert!(of_type(0x01)[1].data().ends_with(&999u32.to_be_bytes()));
}

#[test]
fn a_plug_alarm_keeps_its_number_while_a_diagnosis_flickers() {
    let (mut rig, plc) = Rig::running();
    [true, false, true].into_iter().for_each(|appears| diagnose(&mut rig, appears));
    rig.device.pull(rig.now, OUT).and_then(|()| rig.device.plug(rig.now, OUT)).unwrap();
    diagnose(&mut rig, false);
    let plug = rig.acknowledge_all().into_iter().find(|it| it.subject() == (0x04, 2)).unwrap();
    rig.plug_prm_end(&plc, &plug).ok();
}

#[test]
fn two_plug_alarms_may_have_one_number() {
    let (mut rig, plc) = Rig::running();
    [IO, OUT].into_iter().for_each(|address| rig.device.pull(rig.now, address).unwrap());
    rig.device.plug(rig.now, IO).unwrap();
    let access_point = Address { api: 0, slot: 0, subslot: 1 };
    let changes = (0..2047).map(|channel| (access_point, Diagnosis { channel, ..FAULT }, true));
    rig.device.set_diagnoses(rig.now, &Vec::from_iter(changes));
    rig.device.plug(rig.now, OUT).unwrap();
    let plugs = Vec::from_iter(rig.acknowledge_all().into_iter().filter(|it| it.subject().0 == 4));
    assert_eq!(plugs[0].specifier(), plugs[1].specifier());
    rig.plug_prm_end(&plc, &plugs[0]).ok();
    assert_eq!((rig.iops(IO), rig.iops(OUT)), (vec![0x80], vec![0x00]));
    rig.plug_prm_end(&plc, &plugs[1]).ok();
    assert_eq!(rig.iops(OUT), [0x80]);
}

#[test]
fn a_controller_hears_of_more_diagnoses_than_a_frame_has_bits() {
    let (mut rig, _) = Rig::running();
    let changes = (0..12_000).map(|channel| (IO, Diagnosis { channel, ..FAULT }, true));
    rig.device.set_diagnoses(rig.now, &Vec::from_iter(changes));
    let channel = |it: &Alarm| u16::from_be_bytes([it.data()[28], it.data()[29]]);
    assert!(rig.acknowledge_all().iter().map(channel).eq(0..12_000));
    assert_eq!(rig.connections(), 1);
}

#[test]
fn too_many_alarms_end_the_connection_rather_than_get_lost() {
    let (mut rig, plc) = Rig::running();
    for channel in 0..=u16::MAX {
        let diagnosis = Diagnosis { channel, error_type: 7, ..FAULT };
        rig.device.set_diagnoses(rig.now, &[true, false].map(|appears| (IO, diagnosis, appears)));
    }
    assert_eq!(rig.connections(), 1);
    diagnose(&mut rig, true);
    assert_eq!(rig.alarms().pop().unwrap().data(), hex("cf81fd03"));
    assert_eq!(rig.start(&plc).states(), [(1, 0x8040)]);
}

#[test]
fn the_problem_indicator_follows_faults_alone() {
    let (mut rig, _) = Rig::running();
    let worn = Diagnosis { maintenance: Maintenance::Required, error_type: 7, ..FAULT };
    let second = Diagnosis { error_type: 8, ..FAULT };
    for (diagnosis, appears, problem, tail) in [
        (FAULT, true, true, "a800  8000 0003 0800 0006"),
        (second, true, true, "a801  8000 0003 0800 0008"),
        (FAULT, false, true, "a802  8000 0003 1800 0006"),
        (second, false, false, "0003  8000 0003 1000 0008"),
        (worn, true, false, "0804  8100 0f00 0008 0100 0000 00000001  8000 0003 0a00 0007"),
        (worn, false, false, "0005  8100 0f00 0008 0100 0000 00000000  8000 0003 1200 0007"),
    ] {
        for _ in 0..2 {
            rig.device.set_diagnosis(rig.now, IO, diagnosis, appears).unwrap();
        }
        assert_eq!(only(rig.acknowledge_all()).data()[24..], hex(tail));
        assert_eq!(rig.host().exchange.connections[0].problem, problem);
    }
}

#[test]
fn no_diagnosis_is_lost_during_the_start_up() {
    let (mut rig, plc) = (Rig::new(), Plc::new(1));
    rig.connect(&plc).ok();
    diagnose(&mut rig, true);
    rig.prm_end(&plc).ok();
    rig.device.set_diagnosis(rig.now, OUT, FAULT, true).unwrap();
    assert_eq!(rig.alarms(), []);
    assert_eq!(rig.confirm(&plc).states(), [(1, 0x8040)]);
    assert_eq!(rig.subjects(), [(0x01, 2)]);
}
