//! The alarm relation of an AR: two channels that each carry one alarm at a time.
//!
//! An alarm is sent again until the transport acknowledges it (APMS). The next one waits until the
//! controller's program has answered with an AlarmAck (ALPMI). The same holds the other way (APMR and
//! ALPMR), so our AlarmAcks take turns with our alarms.

mod queue;

use std::time::Duration;

pub use queue::Alarm;
use queue::AlarmQueue;

use super::Env;
use crate::wire::alarm::{AlarmAck, Notification, Priority, Rta, RtaHeader, pdu_type, specifier};
use crate::wire::block_type::RESPONSE;
use crate::wire::connect::{AlarmCrBlockReq, AlarmCrBlockRes};
use crate::wire::ethernet::{Frame, Mac, PROFINET};
use crate::wire::status::{Abort, Error, Service, Status};
use crate::wire::{Reader, Writer};

/// The most alarms that wait on one channel: three each for 43,000 diagnoses.
const MAX_QUEUED: usize = 1 << 17;
/// Process alarms can be turned down, and leave the rest of a shared channel to those that cannot.
const MAX_QUEUED_PROCESS: usize = 4096;
/// The bytes of an alarm before its payload.
const HEADER_LENGTH: usize = 26;
const WINDOW: u8 = 0x01;
const PLEASE_ACKNOWLEDGE: u8 = 0x10;

/// A sequence number: 0xFFFF at first, then 0 to 0x7FFF over and over.
#[derive(Clone, Copy, Debug)]
struct Sequence {
    current: u16,
    previous: u16,
}

impl Default for Sequence {
    fn default() -> Self {
        Self { current: 0xFFFF, previous: 0xFFFE }
    }
}

impl Sequence {
    fn advance(&mut self) {
        *self = Self { current: self.current.wrapping_add(1) & 0x7FFF, previous: self.current };
    }
}

/// A block that the transport has yet to acknowledge.
#[derive(Debug)]
struct Transfer {
    block: Vec<u8>,
    is_alarm: bool,
    deadline: Duration,
    retries: u16,
}

#[derive(Debug, Default)]
struct Channel {
    transfer: Option<Transfer>,
    queue: AlarmQueue,
    /// Whether the first in the queue has been sent.
    awaits_alarm_ack: bool,
    /// The answer to the controller's alarm, until it is sent.
    alarm_ack: Option<AlarmAck>,
    sent: Sequence,
    received: Sequence,
    /// Of the first in the queue.
    alarm_sequence: u16,
}

impl Channel {
    /// The block to send next, and whether it is an alarm.
    fn take(&mut self, priority: Priority) -> Option<(Vec<u8>, bool)> {
        let mut block = Writer::new();
        if let Some(ack) = self.alarm_ack.take() {
            return Some((
                block.block_with(priority.block_type() | RESPONSE, &ack).finish(),
                false,
            ));
        }
        let Alarm { notification, payload, .. } =
            self.queue.first().filter(|_| !self.awaits_alarm_ack)?;
        let specifier = notification.specifier | self.alarm_sequence;
        let notification = &Notification { specifier, ..*notification };
        block.block(priority.block_type(), |w| _ = w.put(notification).bytes(payload));
        self.awaits_alarm_ack = true;
        Some((block.finish(), true))
    }

    /// Whether `ack` is for the alarm that is under way.
    fn is_answered_by(&self, ack: AlarmAck) -> bool {
        self.queue.first().filter(|_| self.awaits_alarm_ack).is_some_and(|alarm| {
            ack.alarm_type == alarm.notification.alarm_type
                && ack.specifier & specifier::SEQUENCE == self.alarm_sequence
        })
    }
}

#[derive(Debug)]
pub struct AlarmCr {
    request: AlarmCrBlockReq,
    reference: u16,
    own_mac: Mac,
    controller_mac: Mac,
    channels: [Channel; 2],
}

impl AlarmCr {
    pub fn new(
        request: AlarmCrBlockReq,
        reference: u16,
        own_mac: Mac,
        controller_mac: Mac,
    ) -> Self {
        Self { request, reference, own_mac, controller_mac, channels: Default::default() }
    }

    pub fn reference(&self) -> u16 {
        self.reference
    }

    pub fn response(&self) -> AlarmCrBlockRes {
        AlarmCrBlockRes {
            alarm_cr_type: 1,
            alarm_reference: self.reference,
            max_alarm_data_length: self.request.max_alarm_data_length,
        }
    }

    /// The longest payload that the controller takes.
    pub fn max_payload(&self) -> usize {
        usize::from(self.request.max_alarm_data_length) - HEADER_LENGTH
    }

    /// A controller may ask for all alarms on the low priority.
    fn channel_for(&self, priority: Priority) -> usize {
        if self.request.properties & 1 == 0 { priority as usize } else { Priority::Low as usize }
    }

    pub fn takes_process_alarm(&self) -> bool {
        self.channels[self.channel_for(Priority::High)].queue.len() < MAX_QUEUED_PROCESS
    }

    pub fn has_overflowed(&self) -> bool {
        self.channels.iter().any(|channel| channel.queue.len() > MAX_QUEUED)
    }

    /// Queues an alarm, and gives its sequence number.
    pub fn push(&mut self, priority: Priority, alarm: Alarm) -> u16 {
        let channel = &mut self.channels[self.channel_for(priority)];
        channel.queue.push(alarm);
        channel.alarm_sequence.wrapping_add((channel.queue.len() - 1) as u16) & specifier::SEQUENCE
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.channels.iter().filter_map(|channel| Some(channel.transfer.as_ref()?.deadline)).min()
    }

    fn timeout(&self) -> Duration {
        Duration::from_millis(100) * self.request.timeout_factor.into()
    }

    /// Sends the next block of each channel whose transport is free.
    pub fn transmit(&mut self, env: &mut Env) {
        let deadline = env.now + self.timeout();
        for priority in Priority::ALL.into_iter().rev() {
            let channel = &mut self.channels[priority as usize];
            if channel.transfer.is_none()
                && let Some((block, is_alarm)) = channel.take(priority)
            {
                channel.transfer = Some(Transfer { block, is_alarm, deadline, retries: 0 });
                self.send_transfer(priority, env);
            }
        }
    }

    pub fn handle_timeout(&mut self, env: &mut Env) -> Result<(), Abort> {
        let deadline = env.now + self.timeout();
        for priority in Priority::ALL {
            let transfer = self.channels[priority as usize].transfer.as_mut();
            let Some(transfer) = transfer.filter(|it| it.deadline <= env.now) else { continue };
            if transfer.retries >= self.request.retries {
                return Err(if transfer.is_alarm {
                    Abort::ALARM_SEND
                } else {
                    Abort::ALARM_ACK_SEND
                });
            }
            (transfer.deadline, transfer.retries) = (deadline, transfer.retries + 1);
            self.send_transfer(priority, env);
        }
        Ok(())
    }

    /// Whether a frame comes from this relation's controller and is meant for it.
    pub fn is_addressed_by(&self, frame: &Frame<'_>, rta: &Rta<'_>) -> bool {
        (frame.source, frame.destination) == (self.controller_mac, self.own_mac)
            && (rta.header.source, rta.header.destination)
                == (self.request.alarm_reference, self.reference)
    }

    /// Takes a frame other than ERR, and gives the controller's alarm if it is a new one. No
    /// submodule takes alarms, and the AlarmAck will say so.
    pub fn handle(&mut self, rta: &Rta<'_>, env: &mut Env) -> Result<Option<Notification>, Abort> {
        let Rta { priority, header, data } = *rta;
        let channel = &mut self.channels[priority as usize];
        let is_data = header.pdu_type == pdu_type::DATA;
        let is_new = is_data && header.send_sequence == channel.received.current;
        if header.pdu_type == pdu_type::NACK {
            return Err(Abort::SEQUENCE);
        }
        let block = |block_type| Reader::new(data).block_of(block_type).ok().filter(|_| is_new);
        let alarm = block(priority.block_type()).and_then(|it| it.parse().ok());
        let ack = block(priority.block_type() | RESPONSE).and_then(|it| it.parse().ok());
        let is_answer = ack.is_some_and(|ack| channel.is_answered_by(ack));
        // An AlarmAck proves that the alarm arrived, even if the transport's own word got lost.
        let has_arrived = |transfer: &mut Transfer| {
            is_answer && transfer.is_alarm || header.ack_sequence == channel.sent.current
        };
        if channel.transfer.take_if(has_arrived).is_some() {
            channel.sent.advance();
        }
        if is_answer {
            channel.queue.remove_first();
            channel.alarm_sequence = (channel.alarm_sequence + 1) & specifier::SEQUENCE;
            channel.awaits_alarm_ack = false;
        }
        if let Some(Notification { alarm_type, address, specifier, .. }) = alarm {
            let status = Error::ALARM_TYPE_NOT_SUPPORTED.of(Service::AlarmAck);
            let ack = AlarmAck { alarm_type, address, specifier, status };
            if channel.alarm_ack.replace(ack).is_some() {
                // It has not waited for the answer to the one before.
                return Err(Abort::PROTOCOL_VIOLATION);
            }
        }
        if is_new {
            channel.received.advance();
        }
        if is_data {
            let is_known = header.send_sequence == channel.received.previous;
            let (pdu_type, sequence) =
                (if is_known { pdu_type::ACK } else { pdu_type::NACK }, channel.sent.previous);
            self.send(priority, pdu_type, sequence, &[], env);
        }
        Ok(alarm)
    }

    /// Sends the ERR-RTA that ends the AR.
    pub fn send_error(&self, status: Status, env: &mut Env) {
        let sequence = self.channels[Priority::Low as usize].sent.current;
        self.send(Priority::Low, pdu_type::ERR, sequence, &status.0.to_be_bytes(), env);
    }

    fn send_transfer(&self, priority: Priority, env: &mut Env) {
        let channel = &self.channels[priority as usize];
        if let Some(Transfer { block, .. }) = &channel.transfer {
            self.send(priority, pdu_type::DATA, channel.sent.current, block, env);
        }
    }

    fn send(
        &self,
        priority: Priority,
        pdu_type: u8,
        send_sequence: u16,
        data: &[u8],
        env: &mut Env,
    ) {
        let header = RtaHeader {
            destination: self.request.alarm_reference,
            source: self.reference,
            pdu_type,
            flags: if pdu_type == pdu_type::DATA { WINDOW | PLEASE_ACKNOWLEDGE } else { WINDOW },
            send_sequence,
            ack_sequence: self.channels[priority as usize].received.previous,
        };
        let tag = Some(match priority {
            Priority::Low => self.request.tag_header_low,
            Priority::High => self.request.tag_header_high,
        });
        let payload = &Rta { priority, header, data }.encode();
        let (source, destination) = (self.own_mac, self.controller_mac);
        env.host.send_frame(
            &Frame { destination, source, tag, ether_type: PROFINET, payload }.encode(),
        );
    }
}
