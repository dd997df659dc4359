//! Which frames the kernel lets through to a packet socket.

use nix::libc::{self, BPF_ABS, BPF_H, BPF_JEQ, BPF_JGE, BPF_JGT, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
use pnrt_protocol::wire::alarm::Priority;
use pnrt_protocol::wire::cyclic::FRAME_IDS;
use pnrt_protocol::wire::dcp::frame_id;
use pnrt_protocol::wire::ethernet::{self, Mac};
use socket2::SockFilter;

/// Where a frame without a tag has them.
const SOURCE: u32 = 6;
const FRAME_ID: u32 = 14;

/// The frames that a socket receives. The kernel has taken their VLAN tags off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frames {
    /// Incoming PROFINET frames with cyclic data.
    Cyclic,
    /// The other incoming PROFINET frames.
    Acyclic,
    /// Of those, alarms of both priorities.
    Alarms,
    /// Of those, DCP Identify requests.
    Identify,
    /// Of those, DCP Get and Set.
    GetSet,
    /// All incoming PROFINET frames.
    Profinet,
    /// Incoming LLDP frames.
    Lldp,
    /// All that the kernel receives or sends.
    All,
    /// None, for a socket that is only to change what the card accepts.
    Nothing,
}

impl Frames {
    pub(super) fn ether_type(self) -> u16 {
        match self {
            Self::Lldp => ethernet::LLDP,
            Self::All => libc::ETH_P_ALL as u16,
            Self::Nothing => 0,
            _ => ethernet::PROFINET,
        }
    }

    /// The first and last FrameID of each range; `None` for all.
    fn frame_ids(self) -> Option<Vec<(u16, u16)>> {
        let each = |ids: &[u16]| Some(ids.iter().map(|&id| (id, id)).collect());
        match self {
            Self::Cyclic => Some(vec![(0, *FRAME_IDS.end())]),
            Self::Acyclic => Some(vec![(FRAME_IDS.end() + 1, u16::MAX)]),
            Self::Alarms => each(&[Priority::High, Priority::Low].map(Priority::frame_id)),
            Self::Identify => each(&[frame_id::IDENTIFY]),
            Self::GetSet => each(&[frame_id::GET_SET]),
            Self::Profinet | Self::Lldp | Self::All | Self::Nothing => None,
        }
    }

    /// The program that accepts these frames from `sources`, or from anyone. `None` if the EtherType
    /// says it all.
    pub(super) fn filter(self, sources: Option<&[Mac]>) -> Option<Vec<SockFilter>> {
        let load = |size, at| SockFilter::new((BPF_LD | size | BPF_ABS) as u16, 0, 0, at);
        // If the test holds it skips `yes` instructions, and else `no`.
        let jump = |test, value, yes, no| SockFilter::new((BPF_JMP | test) as u16, yes, no, value);
        let take = |bytes| SockFilter::new(BPF_RET as u16, 0, 0, bytes);

        let (ranges, mut program) = (self.frame_ids()?, vec![load(BPF_H, FRAME_ID)]);
        for (&(first, last), left) in ranges.iter().zip((0..ranges.len() as u8).rev()) {
            program.push(jump(BPF_JGE, first.into(), 0, 1));
            program.push(jump(BPF_JGT, last.into(), 0, 2 * left + 1));
        }
        program.push(take(0));
        for &Mac([a, b, c, d, e, f]) in sources.into_iter().flatten() {
            program.extend([
                load(BPF_W, SOURCE),
                jump(BPF_JEQ, u32::from_be_bytes([a, b, c, d]), 0, 3),
                load(BPF_H, SOURCE + 4),
                jump(BPF_JEQ, u16::from_be_bytes([e, f]).into(), 0, 1),
                take(u32::MAX),
            ]);
        }
        program.push(take(if sources.is_some() { 0 } else { u32::MAX }));
        Some(program)
    }
}
