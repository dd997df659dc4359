//! An SNMP agent for versions 1 and 2c. Their messages have the same form, so one path serves both.

mod mib;

use std::net::SocketAddrV4;
use std::ops::Bound;

use rasn::types::{Integer, ObjectIdentifier};
use rasn_smi::v2::{ObjectSyntax, SimpleSyntax};
use rasn_snmp::v2::{BulkPdu, Pdu, Pdus, Response, VarBind, VarBindValue};
use rasn_snmp::v2c::Message;

use super::pdev::PhysicalDevice;
use super::storage::Storage;
use super::{Env, Socket};
use mib::Mib;

/// The longest message, in either direction: one Ethernet frame.
const MAX_MESSAGE: usize = 1472;
/// More than fit in a message.
const MAX_BINDINGS: usize = 128;

/// The passwords of SNMP, which travel in clear text.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Communities {
    /// For reading.
    pub read: Option<String>,
    /// For reading and writing.
    pub write: Option<String>,
}

/// An error status, and the position of the binding that it is about.
type Failure = (u32, usize);

pub(super) fn handle(
    env: &mut Env,
    pdev: &PhysicalDevice,
    storage: &mut Storage,
    communities: &Communities,
    from: SocketAddrV4,
    bytes: &[u8],
) {
    let message = (bytes.len() <= MAX_MESSAGE).then(|| rasn::ber::decode::<Message<Pdus>>(bytes));
    let Some(Ok(Message { version, community, data })) = message else { return };
    let is = |known: &Option<String>| known.as_ref().is_some_and(|it| it.as_bytes() == &*community);
    let (may_write, is_v1) = (is(&communities.write), version == Integer::from(0));
    if !(may_write || is(&communities.read)) || !(is_v1 || version == Integer::from(1)) {
        return;
    }
    let mib = mib::build(env, pdev, storage.settings());
    let each = |pdu: &Pdu, find: fn(&Mib, &VarBind) -> VarBind| {
        let found = Vec::from_iter(pdu.variable_bindings.iter().map(|asked| find(&mib, asked)));
        // Version 1 has no exceptions in place of values.
        match found.iter().position(|binding| !matches!(binding.value, VarBindValue::Value(_))) {
            Some(position) if is_v1 => Err((Pdu::ERROR_STATUS_NO_SUCH_NAME, position)),
            _ => Ok(found),
        }
    };
    let is_bulk = matches!(data, Pdus::GetBulkRequest(_));
    let mut pdu = match data {
        Pdus::GetRequest(request) => respond(each(&request.0, get), request.0),
        Pdus::GetNextRequest(request) => respond(each(&request.0, get_next), request.0),
        Pdus::GetBulkRequest(bulk) if !is_v1 => success(bulk.0.request_id, get_bulk(&mib, &bulk.0)),
        Pdus::SetRequest(request) => {
            let bindings = request.0.variable_bindings.clone();
            let result = set(env, storage, &bindings, may_write).map(|()| bindings);
            respond(if is_v1 { result.map_err(in_v1) } else { result }, request.0)
        }
        _ => return,
    };
    loop {
        let (version, community) = (version.clone(), community.clone());
        let data = Pdus::Response(Response(pdu.clone()));
        match rasn::ber::encode(&Message { version, community, data }) {
            Ok(bytes) if bytes.len() <= MAX_MESSAGE => {
                return env.host.send_datagram(Socket::Snmp, from, &bytes);
            }
            _ if pdu.variable_bindings.is_empty() => return,
            _ if is_bulk => pdu.variable_bindings.truncate(pdu.variable_bindings.len() * 3 / 4),
            _ => {
                let error_status = Pdu::ERROR_STATUS_TOO_BIG;
                pdu = Pdu { error_status, ..success(pdu.request_id, Vec::new()) };
            }
        }
    }
}

fn success(request_id: i32, variable_bindings: Vec<VarBind>) -> Pdu {
    Pdu { request_id, error_status: 0, error_index: 0, variable_bindings }
}

/// The answer to a request that has failed repeats its bindings.
fn respond(result: Result<Vec<VarBind>, Failure>, request: Pdu) -> Pdu {
    match result {
        Ok(bindings) => success(request.request_id, bindings),
        Err((error_status, position)) => {
            Pdu { error_status, error_index: position as u32 + 1, ..request }
        }
    }
}

/// Sets sysContact, sysName and sysLocation, all or none.
fn set(
    env: &mut Env,
    storage: &mut Storage,
    bindings: &[VarBind],
    may_write: bool,
) -> Result<(), Failure> {
    let check = |binding: &VarBind| match (binding.name.strip_prefix(mib::SYSTEM), &binding.value) {
        _ if !may_write => Err(Pdu::ERROR_STATUS_NO_ACCESS),
        (
            Some(&[number @ 4..=6, 0]),
            VarBindValue::Value(ObjectSyntax::Simple(SimpleSyntax::String(text))),
        ) => (text.len() <= 255)
            .then(|| (number, text.to_vec()))
            .ok_or(Pdu::ERROR_STATUS_WRONG_LENGTH),
        (Some([4..=6, 0]), _) => Err(Pdu::ERROR_STATUS_WRONG_TYPE),
        _ => Err(Pdu::ERROR_STATUS_NOT_WRITABLE),
    };
    let checked = bindings
        .iter()
        .enumerate()
        .map(|(position, binding)| check(binding).map_err(|status| (status, position)));
    let values: Vec<_> = checked.collect::<Result<_, _>>()?;
    storage.change(env, |settings| settings.system.extend(values)).map_err(|error| {
        env.refused("SNMP Set", error);
        (Pdu::ERROR_STATUS_COMMIT_FAILED, 0)
    })
}

/// The coarser errors of version 1, as RFC 3584 maps them.
fn in_v1((status, position): Failure) -> Failure {
    let status = match status {
        Pdu::ERROR_STATUS_NO_ACCESS | Pdu::ERROR_STATUS_NOT_WRITABLE => {
            Pdu::ERROR_STATUS_NO_SUCH_NAME
        }
        Pdu::ERROR_STATUS_WRONG_TYPE | Pdu::ERROR_STATUS_WRONG_LENGTH => {
            Pdu::ERROR_STATUS_BAD_VALUE
        }
        _ => Pdu::ERROR_STATUS_GEN_ERR,
    };
    (status, position)
}

fn get(mib: &Mib, asked: &VarBind) -> VarBind {
    let name: &[u32] = &asked.name;
    let object = &name[..name.len().saturating_sub(1)];
    let value = match mib.get(name) {
        Some(value) => VarBindValue::Value(value.clone()),
        None if mib
            .keys()
            .any(|known| known.split_last().is_some_and(|(_, o)| o == object || o == name)) =>
        {
            VarBindValue::NoSuchInstance
        }
        None => VarBindValue::NoSuchObject,
    };
    VarBind { name: asked.name.clone(), value }
}

fn get_next(mib: &Mib, asked: &VarBind) -> VarBind {
    match mib.range((Bound::Excluded(asked.name.to_vec()), Bound::Unbounded)).next() {
        Some((name, value)) => VarBind {
            name: ObjectIdentifier::new_unchecked(name.clone().into()),
            value: VarBindValue::Value(value.clone()),
        },
        None => VarBind { name: asked.name.clone(), value: VarBindValue::EndOfMibView },
    }
}

fn get_bulk(mib: &Mib, bulk: &BulkPdu) -> Vec<VarBind> {
    let mut found: Vec<_> =
        bulk.variable_bindings.iter().map(|binding| get_next(mib, binding)).collect();
    let once = found.len().min(bulk.non_repeaters as usize);
    let repeaters = found.len() - once;
    let total = repeaters.saturating_mul(bulk.max_repetitions as usize).saturating_add(once);
    found.truncate(total);
    let has_ended =
        |row: &[VarBind]| row.iter().all(|binding| binding.value == VarBindValue::EndOfMibView);
    while found.len() < total.min(MAX_BINDINGS) && !has_ended(&found[found.len() - repeaters..]) {
        found.push(get_next(mib, &found[found.len() - repeaters]));
    }
    found
}
