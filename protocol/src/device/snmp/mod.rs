//! An SNMP agent for versions 1 and 2c. Their messages have the same form, so one path serves both.

mod mib;

use std::net::SocketAddrV4;
use std::ops::Bound;

use rasn::types::{Integer, ObjectIdentifier};
use rasn_smi::v2::{ObjectSyntax, SimpleSyntax};
use rasn_snmp::v2::{BulkPdu, Pdu, Pdus, Response, VarBind, VarBindValue};
use rasn_snmp::v2c::Message;

use super::{Device, Host, Socket};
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

/// An error status, and the place of the binding that it is about.
type Failure = (u32, usize);

impl<H: Host> Device<H> {
    pub(super) fn handle_snmp(&mut self, from: SocketAddrV4, bytes: &[u8]) {
        let message =
            (bytes.len() <= MAX_MESSAGE).then(|| rasn::ber::decode::<Message<Pdus>>(bytes));
        let Some(Ok(Message { version, community, data })) = message else { return };
        let is = |known: &Option<String>| {
            known.as_ref().is_some_and(|known| known.as_bytes() == &*community)
        };
        let may_write = is(&self.setup.communities.write);
        let is_v1 = version == Integer::from(0);
        if !(may_write || is(&self.setup.communities.read))
            || !(is_v1 || version == Integer::from(1))
        {
            return;
        }
        let mib = self.mib();
        let each = |pdu: &Pdu, find: fn(&Mib, &VarBind) -> VarBind| {
            let found: Vec<_> =
                pdu.variable_bindings.iter().map(|binding| find(&mib, binding)).collect();
            // Version 1 has no exceptions in place of values.
            match found.iter().position(|binding| !matches!(binding.value, VarBindValue::Value(_)))
            {
                Some(place) if is_v1 => Err((Pdu::ERROR_STATUS_NO_SUCH_NAME, place)),
                _ => Ok(found),
            }
        };
        let is_bulk = matches!(data, Pdus::GetBulkRequest(_));
        let (request_id, result, asked) = match data {
            Pdus::GetRequest(get_request) => (
                get_request.0.request_id,
                each(&get_request.0, get),
                get_request.0.variable_bindings,
            ),
            Pdus::GetNextRequest(next) => {
                (next.0.request_id, each(&next.0, get_next), next.0.variable_bindings)
            }
            Pdus::GetBulkRequest(bulk) if !is_v1 => {
                (bulk.0.request_id, Ok(get_bulk(&mib, &bulk.0)), Vec::new())
            }
            Pdus::SetRequest(set) => {
                let bindings = set.0.variable_bindings;
                let result = self.snmp_set(&bindings, may_write).map(|()| bindings.clone());
                (
                    set.0.request_id,
                    result.map_err(|failure| if is_v1 { in_v1(failure) } else { failure }),
                    bindings,
                )
            }
            _ => return,
        };
        let mut pdu = match result {
            Ok(variable_bindings) => {
                Pdu { request_id, error_status: 0, error_index: 0, variable_bindings }
            }
            Err((error_status, place)) => Pdu {
                request_id,
                error_status,
                error_index: place as u32 + 1,
                variable_bindings: asked,
            },
        };
        loop {
            let data = Pdus::Response(Response(pdu.clone()));
            match rasn::ber::encode(&Message {
                version: version.clone(),
                community: community.clone(),
                data,
            }) {
                Ok(bytes) if bytes.len() <= MAX_MESSAGE => {
                    return self.host.send_datagram(Socket::Snmp, from, &bytes);
                }
                _ if pdu.variable_bindings.is_empty() => return,
                _ if is_bulk => pdu.variable_bindings.truncate(pdu.variable_bindings.len() * 3 / 4),
                _ => {
                    pdu = Pdu {
                        request_id,
                        error_status: Pdu::ERROR_STATUS_TOO_BIG,
                        error_index: 0,
                        variable_bindings: Vec::new(),
                    }
                }
            }
        }
    }

    /// Sets sysContact, sysName and sysLocation, all or none.
    fn snmp_set(&mut self, bindings: &[VarBind], may_write: bool) -> Result<(), Failure> {
        let check =
            |binding: &VarBind| match (binding.name.strip_prefix(mib::SYSTEM), &binding.value) {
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
            .map(|(place, binding)| check(binding).map_err(|status| (status, place)));
        let values: Vec<_> = checked.collect::<Result<_, _>>()?;
        self.change_settings(|settings| settings.system.extend(values)).map_err(|error| {
            self.refused("SNMP Set".into(), error);
            (Pdu::ERROR_STATUS_COMMIT_FAILED, 0)
        })
    }
}

/// The coarser errors of version 1, as RFC 3584 maps them.
fn in_v1((status, place): Failure) -> Failure {
    let status = match status {
        Pdu::ERROR_STATUS_NO_ACCESS | Pdu::ERROR_STATUS_NOT_WRITABLE => {
            Pdu::ERROR_STATUS_NO_SUCH_NAME
        }
        Pdu::ERROR_STATUS_WRONG_TYPE | Pdu::ERROR_STATUS_WRONG_LENGTH => {
            Pdu::ERROR_STATUS_BAD_VALUE
        }
        _ => Pdu::ERROR_STATUS_GEN_ERR,
    };
    (status, place)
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
