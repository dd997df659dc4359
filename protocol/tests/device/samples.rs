//! Valid traffic of each kind, and how it is damaged. The fuzzers start from it too.

use pnrt_protocol::model::Address;
use uuid::uuid;

use crate::plc::*;
use crate::rig::*;

pub const INTERFACE: Address = Address { api: 0, slot: 0, subslot: 0x8000 };
/// From port-002 of "sw", good for 7 s.
pub const LLDP: &str = "0180c200000e 020000000009 88cc 0203 07 7377 0409 07 706f72742d303032
    0602 0007 100c 0501 c0000209 02 00000001 00 fe09 00120f01 03 0400 0010 0000";
/// With a ResponseDelayFactor of 100.
pub const IDENTIFY: &str = "010ecf000000 020000000001 8892 fefe 0500 00000007 0064 0004 ffff 0000";
pub const SET_NAME: &str = "0202 0004 0001 6162";
pub const SET_ADDRESS: &str = "0102 000e 0001 c0000264 ffffff00 00000000";
/// PDPortDataCheck with that neighbour.
pub const CHECK_PEER: &str =
    "0200 001c 0100 0000 0000 8001  020a 0010 0100 01 08 706f72742d303032 02 7377 00";
/// SNMP sets sysName to "a".
pub const SNMP_SET: &str = "3028 020101 0407 70726976617465 a31a 020101 020100 020100
    300f 300d 0608 2b06010201010500 040161";

pub fn dcp_set(block: &str) -> Vec<u8> {
    let header = "020000000107 020000000001 8892 fefd 0400 00000007 0000";
    hex(&format!("{header} {:04x} {block}", hex(block).len()))
}

/// Xorshift.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, end: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 16) as usize % end
    }

    pub fn pick<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.below(items.len())]
    }

    /// Up to three changes; a copy without any moves the device on to other states.
    pub fn mutate(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        for _ in 0..self.below(4) {
            let Some(last) = bytes.len().checked_sub(1) else { break };
            let at = self.below(last + 1);
            match self.below(8) {
                0 => bytes.truncate(at),
                1 => bytes.extend_from_within(at..),
                2 | 3 => bytes[at..=last.min(at + 1)].fill(*self.pick(&[0, 0xFF])),
                4 | 5 => bytes[at] ^= 1 << self.below(8),
                _ => bytes[at] = self.below(256) as u8,
            }
        }
        bytes
    }
}

pub fn frames() -> Vec<Vec<u8>> {
    let get = "020000000107 020000000001 8892 fefd 0300 00000007 0000 0006 0202 0206 ffff";
    let rta = |rest| hex(&format!("020000000107 020000000001 8892 fe01 0000 0001 {rest}"));
    let alarm_ack = "1111 ffff ffff 0016 8002 0012 0100 0001 00000000 0001 0001 a800 00000000";
    let mut frames = [LLDP, IDENTIFY, get].map(hex).to_vec();
    frames.extend([SET_NAME, SET_ADDRESS, "0503 0004 0000 0100", "0506 0002 0004"].map(dcp_set));
    frames.extend([alarm_ack, "1301 fffe ffff 0000", "1401 ffff ffff 0004 cf81fd05"].map(rta));
    frames
}

pub fn snmp() -> Vec<Vec<u8>> {
    let request = |pdu| {
        format!(
            "3026 020101 0406 7075626c6963 {pdu}19 020101 020100 020105
            300e 300c 0608 2b06010201010100 0500"
        )
    };
    [request("a0"), request("a1"), request("a5"), SNMP_SET.into()].map(|text| hex(&text)).into()
}

/// Records that the device accepts.
pub fn records() -> Vec<(Address, u16, Vec<u8>)> {
    let (port, blank) = (Address::PORT, |header, length| [hex(header), vec![0; length]].concat());
    let adjust = "0202 0020 0100 0000 0000 8001  0224 0008 0100 0000 00000000
        0225 0008 0100 0000 00000000";
    let hello = "0608 001c 0100 0000  0600 0014 0100 0000 00000002 0000001e 00000003 00000064";
    let container = format!("0401 0030 0100 0000 00000000 0000 8001 0000 802b {CHECK_PEER}");
    vec![
        (IO, 1, hex("0102")),
        (IO, 0x801E, hex("0014 0008 0100 0002 80 0102 80")),
        (IO, 0xAFF1, blank("0021 0038 0100", 54)),
        (IO, 0xAFF2, blank("0022 0012 0100", 16)),
        (IO, 0xAFF3, blank("0023 0038 0100", 54)),
        (IO, 0xAFF4, blank("0024 0038 0100", 54)),
        (IO, 0xE050, blank("0609 0004 0100", 2)),
        (port, 0x802B, hex(CHECK_PEER)),
        (port, 0x802F, hex(adjust)),
        (port, 0x8053, blank("0214 0014 0100", 18)),
        (INTERFACE, 0x8051, blank("0213 0018 0100", 22)),
        (INTERFACE, 0x8052, blank("0211 001c 0100", 26)),
        (INTERFACE, 0x8070, blank("0230 0004 0100", 2)),
        (INTERFACE, 0x8071, hex("0250 0008 0100 0000 00000001")),
        (INTERFACE, 0x8090, hex(hello)),
        (INTERFACE, 0x80B0, hex(&container)),
    ]
}

/// A rig in one of five states: idle, parameterizing, announcing, running, and shared.
pub fn rig_in_state(state: u64) -> Rig {
    let (mut rig, plc) = (Rig::new(), Plc::new(1));
    let steps: [fn(&mut Rig, &Plc) -> Message; 4] =
        [Rig::connect, Rig::prm_end, Rig::confirm, |rig, _| rig.start(&Plc::new(2))];
    rig.device.set_link(rig.now, LINK);
    steps.iter().take(state as usize).for_each(|step| _ = step(&mut rig, &plc));
    rig.device.set_diagnosis(rig.now, IO, FAULT, true).unwrap();
    rig
}

/// A request to the endpoint mapper for its first entry.
pub fn lookup(plc: &Plc, sequence: u32) -> Vec<u8> {
    let body = hex(&format!("00000000 01000000 {:032} 02000000 {:088} 01000000", 0, 0));
    let mut lookup = plc.packet(sequence, 2, &body);
    lookup.call.interface = uuid!("e1af8308-5d1f-11c9-91a4-08002b14a0fa");
    lookup.encode()
}

/// Two forms of one controller, a second one, a supervisor and a tool.
pub fn plcs() -> [Plc; 5] {
    let mut plcs =
        [Plc::new(1), Plc::new(1), Plc::new(2), Plc::with_slots(3, &[1]), Plc::device_access(4)];
    plcs[1].connect.ar.properties |= 0x08;
    plcs[3].connect.ar.ar_type = 6;
    plcs
}
