//! The records about connections: ARData, APIData and the logbook.

use std::collections::BTreeSet;
use std::time::Duration;

use uuid::Uuid;

use crate::device::ar::Ar;
use crate::device::{Device, Host};
use crate::wire::cyclic::TICK;
use crate::wire::status::Status;
use crate::wire::{Writer, block_type, rpc};

const LOG_ENTRIES: usize = 32;

/// A refused Connect or an abort.
#[derive(Debug)]
pub(in crate::device) struct LogEntry {
    time: Duration,
    ar_uuid: Uuid,
    status: Status,
}

fn ticks(time: Duration) -> u64 {
    (time.as_nanos() / TICK.as_nanos()) as u64
}

fn apis(ar: &Ar) -> BTreeSet<u32> {
    ar.members().keys().map(|address| address.api).collect()
}

impl<H: Host> Device<H> {
    pub(in crate::device) fn log(&mut self, ar_uuid: Uuid, status: Status) {
        self.log_book.truncate(LOG_ENTRIES - 1);
        self.log_book.push_front(LogEntry { time: self.now, ar_uuid, status });
    }

    /// The newest entry comes first.
    pub(super) fn log_book(&self) -> Vec<u8> {
        let body = |w: &mut Writer| {
            w.put(&ticks(self.now)).u16(self.log_book.len() as u16);
            for entry in &self.log_book {
                w.put(&ticks(entry.time)).put(&entry.ar_uuid).put(&entry.status).u32(0);
            }
        };
        Writer::new().block(block_type::LOG_BOOK, body).finish()
    }

    pub(super) fn api_data(&self) -> Vec<u8> {
        let apis: BTreeSet<u32> = self.rack.iter().map(|real| real.plugged.address.api).collect();
        Writer::new().block_with(block_type::API_DATA, &Vec::from_iter(apis)).finish()
    }

    /// All ARs, or those that use `api`; nothing if there are none.
    pub(super) fn ar_data(&mut self, api: Option<u32>) -> Vec<u8> {
        let ars: Vec<_> =
            self.ars.iter().filter(|ar| api.is_none_or(|api| apis(ar).contains(&api))).collect();
        if ars.is_empty() {
            return Vec::new();
        }
        let body = |w: &mut Writer| {
            w.u16(ars.len() as u16);
            for ar in &ars {
                let (request, alarm_cr) = (&ar.request.ar, ar.request.alarm_cr.as_ref());
                w.put(&request.ar_uuid).put(&request.initiator_object).put(&Uuid::nil());
                w.u32(request.properties).u16(request.ar_type).u16(alarm_cr.is_some().into());
                w.u16(ar.alarms.as_ref().map_or(0, |alarms| alarms.reference()));
                w.u16(alarm_cr.map_or(0, |cr| cr.alarm_reference));
                w.u16(ar.controller_port().port())
                    .u16(rpc::PORT)
                    .put(&request.station_name)
                    .align(4);
                w.put(&String::new()).align(4).u16(ar.request.iocrs.len() as u16).align(4);
                for iocr in &ar.request.iocrs {
                    let status = self.host.apdu_status(ar.id)[usize::from(iocr.iocr_type == 2)];
                    w.u32(iocr.properties).u16(iocr.iocr_type).u16(iocr.frame_id).put(&status);
                }
                let apis = apis(ar);
                w.u16(apis.len() as u16).align(4);
                apis.into_iter().fold(&mut *w, Writer::u32).u16(0).align(4);
            }
        };
        Writer::new().block_version(block_type::AR_DATA, 1, body).finish()
    }
}
