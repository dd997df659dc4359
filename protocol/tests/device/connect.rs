//! What Connect refuses, tolerates and answers.

use std::time::Duration;

use pnrt_protocol::controller::Connect;
use pnrt_protocol::device::Socket;
use pnrt_protocol::model::DeviceModel;
use uuid::Uuid;

use crate::plc::*;
use crate::rig::*;

/// A change to a valid request, ErrorCode1 and ErrorCode2, and a word of the logged reason.
type Row = (fn(&mut Connect), u16, &'static str);

#[track_caller]
fn assert_refused(blocks: &[u8], code: u16, word: &str) {
    let mut rig = Rig::new();
    let answer = rig.call(&Plc::new(1), CONNECT, blocks);
    assert_eq!(format!("{:08X}", answer.status), format!("DB81{code:04X}"), "{word}");
    rig.assert_logged(word);
    assert_eq!(rig.connections(), 0);
}

fn assert_rows(rows: &[Row]) {
    for (change, code, word) in rows {
        let mut connect = Plc::new(1).connect;
        change(&mut connect);
        assert_refused(&connect.encode(), *code, word);
    }
}

#[test]
fn each_field_of_the_ar_is_checked() {
    assert_rows(&[
        (|c| c.ar.ar_type = 2, 0x0104, "ARType"),
        (|c| c.ar.ar_type = 0x10, 0x0104, "IRT"),
        (|c| c.ar.ar_type = 0x20, 0x0104, "redundancy"),
        (|c| c.ar.ar_uuid = Uuid::nil(), 0x0105, "ARUUID"),
        (|c| c.ar.initiator_mac.0[0] = 1, 0x0107, "multicast"),
        (|c| c.ar.initiator_object = Uuid::max(), 0x0108, "object UUID"),
        (|c| c.ar.properties = 0x10, 0x0109, "active"),
        (|c| c.ar.properties = 0x01, 0x0109, "parameter server"),
        (|c| c.ar.properties = 0x211, 0x0109, "companion"),
        (|c| c.ar.properties = 0x1000_0011, 0x0109, "TSN"),
        (|c| c.ar.properties = 0x111, 0x0109, "device access"),
        (|c| (c.ar.ar_type, c.ar.properties) = (6, 0x111), 0x4001, "no IO data"),
        (|c| c.ar.activity_timeout_factor = 0, 0x010A, "activity"),
        (|c| c.ar.activity_timeout_factor = 1001, 0x010A, "activity"),
        (|c| c.ar.udp_rt_port = 80, 0x010B, "port 80"),
        (|c| c.ar.station_name.clear(), 0x010C, "240"),
        (|c| c.ar.station_name = "a\nb".into(), 0x010D, r#""a\nb""#),
    ]);
}

#[test]
fn each_field_of_the_iocrs_is_checked() {
    assert_rows(&[
        (|c| _ = c.iocrs.pop(), 0x4002, "no Output"),
        (|c| c.iocrs.push(c.iocrs[0].clone()), 0x4007, "2 Input"),
        (|c| c.iocrs[0].iocr_type = 3, 0x0204, "multicast"),
        (|c| c.iocrs[0].iocr_type = 0, 0x0204, "IOCRType"),
        (|c| c.iocrs[1].reference = 1, 0x0205, "reference"),
        (|c| c.iocrs[0].ether_type = 0x0800, 0x0206, "UDP"),
        (|c| c.iocrs[0].properties = 3, 0x0207, "IRT"),
        (|c| c.iocrs[1].properties = 4, 0x0207, "class 4"),
        (|c| c.iocrs[0].data_length = 39, 0x0208, "DataLength"),
        (|c| c.iocrs[1].data_length = 1441, 0x0208, "DataLength"),
        (|c| c.iocrs[0].frame_id = 0xFFFF, 0x0209, "FrameID"),
        (|c| c.iocrs[1].frame_id = 0xFC01, 0x0209, "FrameID"),
        (|c| c.iocrs[0].send_clock_factor = 0, 0x020A, "SendClockFactor"),
        (|c| c.iocrs[0].send_clock_factor = 129, 0x020A, "SendClockFactor"),
        (|c| c.iocrs[1].send_clock_factor = 4, 0x020A, "below the device's 250µs"),
        (|c| c.iocrs[0].reduction_ratio = 0, 0x020B, "ReductionRatio"),
        (|c| c.iocrs[0].reduction_ratio = 513, 0x020B, "ReductionRatio"),
        (|c| c.iocrs[0].phase = 0, 0x020C, "Phase"),
        (|c| c.iocrs[0].phase = 2, 0x020C, "Phase"),
        (|c| c.iocrs[0].frame_send_offset = 1_000_000, 0x020E, "FrameSendOffset"),
        (|c| c.iocrs[0].watchdog_factor = 0, 0x020F, "WatchdogFactor"),
        (|c| c.iocrs[1].data_hold_factor = 0, 0x0210, "DataHoldFactor"),
        (|c| c.iocrs[1].data_hold_factor = 1921, 0x0210, "1.92s"),
        (|c| c.iocrs[0].apis.clear(), 0x0213, "no API"),
        (|c| c.iocrs[0].apis[0].api = 7, 0x0214, "API 0x7"),
        (|c| c.iocrs[0].apis[0].data_objects[0].slot = 9, 0x0216, "slot 9"),
        (|c| c.iocrs[0].apis[0].data_objects[0].subslot = 9, 0x0217, "subslot 9"),
        (|c| c.iocrs[0].apis[0].data_objects[1].offset = 0, 0x0218, "overlaps"),
        (|c| c.iocrs[0].apis[0].data_objects[3].offset = 38, 0x0218, "end of the Input"),
        (|c| c.iocrs[1].apis[0].iocs[0].slot = 9, 0x021A, "slot 9"),
        (|c| c.iocrs[1].apis[0].iocs[0].subslot = 9, 0x021B, "subslot 9"),
        (|c| c.iocrs[1].apis[0].iocs[0].offset = 0xFFFF, 0x021C, "end of the Output"),
    ]);
}

#[test]
fn each_field_of_the_expected_submodules_is_checked() {
    assert_rows(&[
        (|c| c.modules.clear(), 0x0300, "no submodule"),
        (|c| c.modules[1].slot = 0x8000, 0x0306, "reserved"),
        (|c| c.modules[2].slot = 1, 0x0307, "two modules"),
        (|c| c.modules[1].submodules.clear(), 0x0309, "slot 1"),
        (|c| c.modules[1].submodules[0].subslot = 0, 0x030A, "reserved"),
        (|c| c.modules.push(c.modules[1].clone()), 0x030A, "twice"),
        (|c| c.modules[2].submodules[0].properties = 1, 0x030D, "type"),
        (|c| c.modules[2].submodules[0].data[0].length = 1440, 0x030E, "1440 bytes"),
        (|c| c.modules[0].submodules[0].data[0].length = 1, 0x030E, "1 bytes"),
        (|c| c.modules[1].submodules[0].data[0].length_iops = 2, 0x030F, "IOPS"),
        (|c| c.modules[1].submodules[0].data[1].length_iocs = 0, 0x0310, "IOCS"),
    ]);
}

#[test]
fn each_field_of_the_alarm_cr_is_checked() {
    assert_rows(&[
        (|c| c.alarm_cr.alarm_cr_type = 2, 0x0404, "AlarmCRType"),
        (|c| c.alarm_cr.ether_type = 0x0800, 0x0405, "UDP"),
        (|c| c.alarm_cr.properties = 2, 0x0406, "UDP"),
        (|c| c.alarm_cr.timeout_factor = 0, 0x0407, "RTATimeoutFactor"),
        (|c| c.alarm_cr.retries = 2, 0x0408, "RTARetries"),
        (|c| c.alarm_cr.max_alarm_data_length = 199, 0x040A, "MaxAlarmDataLength"),
        (|c| c.alarm_cr.tag_header_high = 0, 0x040B, "priority 6"),
        (|c| c.alarm_cr.tag_header_low = 0, 0x040C, "priority 5"),
    ]);
}

#[test]
fn the_blocks_are_checked() {
    let valid = Plc::new(1).connect.encode();
    let with = |block| [valid.clone(), hex(block)].concat();
    let version = |version: [u8; 2]| [&valid[..4], &version, &valid[6..]].concat();
    assert_refused(&[], 0x0100, "ARBlockReq");
    assert_refused(&version([2, 0]), 0x0102, "version 2.0");
    assert_refused(&version([1, 1]), 0x0103, "version 1.1");
    assert_refused(&valid[..valid.len() - 1], 0x4000, "beyond the end");
    assert_refused(&valid[..valid.len() - 26], 0x4003, "0 AlarmCRs");
    assert_refused(&with("0102 0004 0100 0001"), 0x0201, "length");
    assert_refused(&with("0107 0004 0100 0050"), 0x0704, "port 80");
    assert_refused(&with("0109 0002 0100"), 0x4001, "IRT");
    assert_refused(&with("010a 0002 0100"), 0x4001, "redundancy");
    assert_refused(&with("0777 0002 0100"), 0x4001, "0x0777");
}

#[test]
fn the_answer_follows_the_start_up_mode() {
    let legacy = "8101 001e 0100 0001 00000001000080008000020000000001 0001 020000000107 8892
        8102 0008 0100 0001 0001 8000  8102 0008 0100 0002 0002 8000
        8103 0008 0100 0001 0000 0100";
    for (properties, server) in [(0x11, ""), (0x4000_0011, "8106 000c 0100 0006 646576696365 0000")]
    {
        let (mut rig, mut plc) = (Rig::new(), Plc::new(1));
        plc.connect.ar.properties = properties;
        assert_eq!(rig.start(&plc).blocks, [hex(legacy), hex(server)].concat());
        rig.assert_logged("in data exchange");
    }
}

#[test]
fn optional_blocks_are_tolerated() {
    let (mut rig, plc) = (Rig::new(), Plc::new(1));
    let optional = "010b 0004 0100 0000  b001 0004 0100 abcd  0107 0004 0100 c001
        0108 000c 0100 0001 00003d00 01020304  0000";
    let answer = rig.call(&plc, CONNECT, &[plc.connect.encode(), hex(optional)].concat()).ok();
    assert_eq!(answer.bodies(0x8107), [hex("8894")]);
    assert_eq!(answer.bodies(0x8108), [hex("0001 00003d00")]);
    rig.prm_end(&plc).ok();
    assert_eq!(only(rig.sent(Socket::RpcClient)).to.port(), 0xC001);
}

#[test]
fn controllers_and_tools_are_limited_apart() {
    let mut rig = Rig::new();
    let mut statuses = |plcs: [Plc; 3]| plcs.map(|plc| rig.connect(&plc).status);
    assert_eq!(statuses([1, 2, 3].map(Plc::new)), [0, 0, 0xDB81_4004]);
    assert_eq!(statuses([4, 5, 6].map(Plc::device_access)), [0, 0, 0xDB81_4004]);
    rig.connect(&Plc::new(2)).ok();
    rig.release(&Plc::new(1)).ok();
    rig.connect(&Plc::new(3)).ok();
}

#[test]
fn send_clocks_go_down_to_the_configured_minimum() {
    for (minimum, factor, ratio, nanos) in
        [(1, 1, 1, 31_250), (8, 8, 1, 250_000), (8, 1, 8, 250_000), (8, 128, 128, 512_000_000)]
    {
        let (mut model, mut plc) = (model(), Plc::new(1));
        model.limits.min_device_interval = minimum;
        for iocr in &mut plc.connect.iocrs {
            (iocr.send_clock_factor, iocr.reduction_ratio, iocr.phase) = (factor, ratio, ratio);
        }
        let mut rig = Rig::with(model);
        rig.start(&plc);
        let (connection, cycle) =
            (&rig.host().exchange.connections[0], Duration::from_nanos(nanos));
        assert_eq!((connection.input.cycle(), connection.output.data_hold), (cycle, 3 * cycle));
        assert_eq!(connection.input.offset, u32::from(factor * (ratio - 1)));
    }
}

#[test]
fn output_frames_get_a_free_frame_id_of_their_class() {
    let mut model = model();
    model.limits.controllers = 5;
    let mut rig = Rig::with(model);
    let rows = [
        (2, 0xFFFF, 0x8000),
        (2, 0xFFFF, 0x8001),
        (1, 0xFFFF, 0xC000),
        (1, 0xC123, 0xC123),
        (1, 0xC123, 0xC001),
    ];
    for (number, (class, asked, given)) in (1..).zip(rows) {
        let mut plc = Plc::new(number);
        (plc.connect.iocrs[1].properties, plc.connect.iocrs[1].frame_id) = (class, asked);
        assert_eq!(rig.connect(&plc).ok().bodies(0x8102)[1][4..], u16::to_be_bytes(given));
        assert_eq!(rig.host().exchange.connections.last().unwrap().output.frame_id, given);
    }
}

#[test]
fn a_frame_may_be_full() {
    let slots = vec![slot(1, [module(1, [submodule(1, 1438, 1438)])])];
    let model = DeviceModel { slots, ..model() };
    let (plc, mut rig) = (Plc::expecting(1, model.default_plugged()), Rig::with(model));
    rig.start(&plc);
    let mapping = &rig.host().exchange.connections[0].submodules[0];
    assert_eq!((&mapping.input.data, mapping.input.iops), (&Some(0..1438), Some(1438)));
    assert_eq!((mapping.output.iocs, mapping.status.0), (Some(1439), 0x80));
}
