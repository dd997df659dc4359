//! The records about connections: ARData and APIData.

use std::collections::BTreeSet;

use uuid::Uuid;

use crate::device::Env;
use crate::device::cm::{Ar, RealIdentification};
use crate::wire::{Writer, block_type, rpc};

fn apis(ar: &Ar) -> BTreeSet<u32> {
    ar.submodules().keys().map(|address| address.api).collect()
}

pub fn api_data(real: &RealIdentification) -> Vec<u8> {
    let apis: BTreeSet<u32> = real.iter().map(|real| real.plugged.address.api).collect();
    Writer::new().block_with(block_type::API_DATA, &Vec::from_iter(apis)).finish()
}

/// All ARs, or those that use `api`; nothing if there are none.
pub fn ar_data(env: &mut Env, ars: &[Ar], api: Option<u32>) -> Vec<u8> {
    let ars: Vec<_> =
        ars.iter().filter(|ar| api.is_none_or(|api| apis(ar).contains(&api))).collect();
    if ars.is_empty() {
        return Vec::new();
    }
    let body = |w: &mut Writer| {
        w.u16(ars.len() as u16);
        for ar in &ars {
            let (request, alarm_cr) = (&ar.request().ar, ar.request().alarm_cr.as_ref());
            w.put(&request.ar_uuid).put(&request.initiator_object).put(&Uuid::nil());
            w.u32(request.properties).u16(request.ar_type).u16(alarm_cr.is_some().into());
            w.u16(ar.alarms.as_ref().map_or(0, |alarms| alarms.reference()));
            w.u16(alarm_cr.map_or(0, |cr| cr.alarm_reference));
            w.u16(ar.controller_port().port()).u16(rpc::PORT).put(&request.station_name).align(4);
            w.put(&String::new()).align(4).u16(ar.request().iocrs.len() as u16).align(4);
            for iocr in &ar.request().iocrs {
                let status = env.host.apdu_status(ar.id)[usize::from(iocr.iocr_type == 2)];
                w.u32(iocr.properties).u16(iocr.iocr_type).u16(iocr.frame_id).put(&status);
            }
            let apis = apis(ar);
            w.u16(apis.len() as u16).align(4);
            apis.into_iter().fold(&mut *w, Writer::u32).u16(0).align(4);
        }
    };
    Writer::new().block_version(block_type::AR_DATA, 1, body).finish()
}
