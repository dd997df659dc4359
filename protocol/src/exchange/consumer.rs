//! The consumer protocol machine (CPM): which frames count, and the data hold timer.

use std::time::Duration;

use super::Cr;
use crate::wire::Reader;
use crate::wire::cyclic::{ApduStatus, data_status};
use crate::wire::ethernet::Frame;

/// A cycle counter that is further ahead than this is taken to be behind.
const WINDOW: u16 = 0xF000;

/// What a consumer made of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It counts.
    Accepted,
    /// It has another sender, receiver or FrameID.
    Foreign,
    /// It is shorter or longer than the relation's frames.
    WrongLength,
    /// It repeats or precedes an earlier frame.
    OutOfSequence,
    /// Its own DataStatus or TransferStatus disowns it.
    Invalid,
}

/// Receives the frames of one relation and keeps the latest.
#[derive(Debug)]
pub struct Consumer {
    cr: Cr,
    data: Box<[u8]>,
    /// The status and time of the latest frame.
    latest: Option<(ApduStatus, Duration)>,
}

impl Consumer {
    /// A consumer that has not had a frame. Its data hold timer starts with the first.
    pub fn new(cr: &Cr) -> Self {
        Self { cr: *cr, data: vec![0; cr.data_length].into(), latest: None }
    }

    /// Checks a frame, and keeps it if it counts.
    pub fn receive(&mut self, now: Duration, frame: &Frame<'_>) -> Verdict {
        let addressed = (frame.source, frame.destination) == (self.cr.source, self.cr.destination);
        let Some((_, rest)) =
            frame.profinet().filter(|(id, _)| addressed && *id == self.cr.frame_id)
        else {
            return Verdict::Foreign;
        };
        let mut reader = Reader::new(rest);
        let (Ok(data), Ok(status)) = (reader.take(self.data.len()), reader.get::<ApduStatus>())
        else {
            return Verdict::WrongLength;
        };
        if !reader.is_empty() {
            return Verdict::WrongLength;
        }
        if status.transfer_status != 0 || status.data_status & data_status::DATA_VALID == 0 {
            return Verdict::Invalid;
        }
        let step =
            |(latest, _): (ApduStatus, _)| status.cycle_counter.wrapping_sub(latest.cycle_counter);
        if self.latest.map(step).is_some_and(|step| !(1..=WINDOW).contains(&step)) {
            return Verdict::OutOfSequence;
        }
        self.data.copy_from_slice(data);
        self.latest = Some((status, now));
        Verdict::Accepted
    }

    /// The data of the latest frame; zeros before the first.
    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// The DataStatus of the latest frame.
    pub fn data_status(&self) -> Option<u8> {
        self.latest.map(|(status, _)| status.data_status)
    }

    /// The cycle counter of the latest frame.
    pub fn cycle_counter(&self) -> Option<u16> {
        self.latest.map(|(status, _)| status.cycle_counter)
    }

    /// By how much that counter rises from one frame to the next.
    pub fn period(&self) -> u32 {
        self.cr.period
    }

    /// Whether the provider is the primary one and in RUN.
    pub fn is_running(&self) -> bool {
        const RUNNING: u8 = data_status::PRIMARY | data_status::RUN;
        self.data_status().is_some_and(|status| status & RUNNING == RUNNING)
    }

    /// When the data hold timer expires.
    pub fn deadline(&self) -> Option<Duration> {
        self.latest.map(|(_, time)| time + self.cr.data_hold)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exchange::Provider;
    use crate::wire::ethernet::Mac;

    const MS: Duration = Duration::from_millis(1);
    const CR: Cr = Cr {
        source: Mac([2, 0, 0, 0, 0, 1]),
        destination: Mac([2, 0, 0, 0, 0, 2]),
        tag: 0xC000,
        frame_id: 0x8000,
        data_length: 40,
        period: 128,
        offset: 64,
        data_hold: Duration::from_millis(12),
    };

    #[test]
    fn a_provider_keeps_its_phase_and_sends_no_burst() {
        let mut provider = Provider::new(&CR);
        assert_eq!(provider.deadline(), 2 * MS);
        assert_eq!(provider.next_frame(0x35)[60..], [0, 64, 0x35, 0]);
        assert_eq!(provider.skip_past(5 * MS), 0);
        assert_eq!(provider.skip_past(14 * MS), 3);
        assert_eq!(provider.deadline(), 18 * MS);
        assert_eq!(provider.next_frame(0x15)[60..], [2, 64, 0x15, 0]);
    }

    #[test]
    fn only_the_right_frames_count() {
        let (mut provider, mut consumer) = (Provider::new(&CR), Consumer::new(&CR));
        let older = provider.next_frame(0x35).to_vec();
        provider.data_mut()[0] = 7;
        let first = provider.next_frame(0x35).to_vec();
        provider.data_mut()[0] = 8;
        let next = provider.next_frame(0x35).to_vec();
        let with = |at: usize, byte| [&next[..at], &[byte], &next[at + 1..]].concat();
        assert_eq!(consumer.deadline(), None);
        for (millis, (frame, verdict)) in (1..).zip([
            (first.clone(), Verdict::Accepted),
            (first, Verdict::OutOfSequence),
            (older, Verdict::OutOfSequence),
            (with(11, 9), Verdict::Foreign),
            (with(19, 1), Verdict::Foreign),
            (next[..63].to_vec(), Verdict::WrongLength),
            (with(62, 0x31), Verdict::Invalid),
            (with(63, 1), Verdict::Invalid),
        ]) {
            assert_eq!(consumer.receive(millis * MS, &Frame::parse(&frame).unwrap()), verdict);
            assert_eq!((consumer.data()[0], consumer.deadline()), (7, Some(13 * MS)));
        }
        let untagged = [&next[..12], &next[16..]].concat();
        assert_eq!(consumer.receive(9 * MS, &Frame::parse(&untagged).unwrap()), Verdict::Accepted);
        assert_eq!((consumer.data()[0], consumer.deadline()), (8, Some(21 * MS)));
    }

    #[test]
    fn the_cycle_counter_wraps() {
        let (mut provider, mut consumer) = (Provider::new(&CR), Consumer::new(&CR));
        for _ in 0..1100 {
            let frame = Frame::parse(provider.next_frame(0x35)).unwrap();
            assert_eq!(consumer.receive(MS, &frame), Verdict::Accepted);
        }
    }
}
