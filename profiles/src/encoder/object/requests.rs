//! Parameter requests: who may read and change which PNU, and what a change sets off.

use pnrt_protocol::device::{RecordAccess, Refusal};
use pnrt_protocol::model::{DataType, Number};
use pnrt_protocol::wire::record::index::{PARAMETERS_GLOBAL, PARAMETERS_LOCAL};
use pnrt_protocol::wire::status;

use super::pnu::{self, Read, Source, TABLE, Write, numbers};
use super::{EncoderObject, Rejection};
use crate::ModuleContext;
use crate::encoder::parameters::control;
use crate::encoder::{Condition, Parameters};
use crate::profidrive::parameter_access::{self, Address, BLOCK, Error, Values};

/// The unread responses that are kept. Connections that have gone leave theirs behind.
const RESPONSES: usize = 64;
/// The values of PNU 972.
const RESET: u16 = 1;
const ACTIVATE: u16 = 100;

impl From<Rejection> for Error {
    fn from(rejection: Rejection) -> Self {
        match rejection {
            Rejection::Invalid => Self::NotAllowed,
            Rejection::Protected => Self::NoRight,
            Rejection::Controlled | Rejection::NoPosition | Rejection::NotStored => {
                Self::WrongState
            }
        }
    }
}

fn is_request(access: RecordAccess) -> bool {
    matches!(access.index, PARAMETERS_LOCAL | PARAMETERS_GLOBAL)
}

impl EncoderObject {
    /// Its DO-ID is its slot. In a slot beyond these it has only 0, which is whatever is addressed.
    pub(super) fn id(&self) -> u8 {
        self.access_point.as_ref().and_then(|it| it.address.slot.try_into().ok()).unwrap_or(0)
    }

    pub(super) fn take_request(
        &mut self,
        context: &mut dyn ModuleContext,
        access: RecordAccess,
        request: &[u8],
    ) -> Option<Result<(), Refusal>> {
        let ar = access.ar.filter(|_| is_request(access))?;
        self.responses.retain(|(other, _)| *other != ar);
        let own = self.id();
        let is_ours = |id| access.index == PARAMETERS_LOCAL || id == 0 || id == own;
        let response = parameter_access::answer(request, is_ours, |address, values| match values {
            Some(values) => self.change(context, access, address, values).map(|()| None),
            None => self.read(context, address).map(Some),
        });
        let Ok(response) = response else {
            let reason = format!("the parameter request is cut short, or has over {BLOCK} bytes");
            return Some(Err(Refusal::new(status::Error::WRITE_LENGTH, reason)));
        };
        self.responses.push_front((ar, response));
        self.responses.truncate(RESPONSES);
        Some(Ok(()))
    }

    pub(super) fn take_response(
        &mut self,
        access: RecordAccess,
    ) -> Option<Result<Vec<u8>, status::Error>> {
        is_request(access).then(|| {
            let index = self.responses.iter().position(|(ar, _)| Some(*ar) == access.ar);
            let response = index.and_then(|index| self.responses.remove(index));
            response.map(|(_, response)| response).ok_or(status::Error::ACCESS_STATE_CONFLICT)
        })
    }

    fn read(&self, context: &dyn ModuleContext, address: Address) -> Result<Values, Error> {
        let (_, data_type, read, _) = row(address)?;
        match address.attribute {
            Address::VALUE => {}
            Address::TEXT if address.number == pnu::FAULT_TEXTS => return fault_text(address),
            Address::TEXT => return Err(Error::NoText),
            _ => return Err(Error::NoDescription),
        }
        let device = context.device();
        let source = Source { object: self, device: device.as_deref(), now: context.now() };
        let (first, count) = (usize::from(address.subindex), usize::from(address.elements.max(1)));
        let part = |all: Vec<Number>| {
            Ok(Values::new(*data_type, all.get(first..first + count).ok_or(Error::NoSuchSubindex)?))
        };
        match read {
            Read::Simple(_) if !is_simple(address) => Err(Error::NoArray),
            Read::Simple(read) => Ok(Values::new(*data_type, &[read(&source)])),
            Read::Array(read) => part(read(&source)),
            Read::Octets(read) if is_simple(address) => {
                // In whole words, because Wireshark does not skip a pad byte.
                let mut octets = read(&source);
                octets.resize(octets.len().next_multiple_of(2), 0);
                Ok(Values::new(*data_type, &numbers(octets)))
            }
            Read::Octets(read) => {
                let mut octets = read(&source);
                // The station's name is the one of varying length. Its array has room for any.
                if address.number == 61000 {
                    octets.resize(240, 0);
                }
                part(numbers(octets))
            }
        }
    }

    fn change(
        &mut self,
        context: &mut dyn ModuleContext,
        access: RecordAccess,
        address: Address,
        values: &Values,
    ) -> Result<(), Error> {
        let (_, data_type, _, write) = row(address)?;
        let is_free = |bit| self.parameters.control & bit == 0;
        let is_writable = match (address.attribute, write) {
            (Address::DESCRIPTION, _) => return Err(Error::DescriptionReadOnly),
            (Address::TEXT, _) => return Err(Error::TextReadOnly),
            (_, Write::Never) => return Err(Error::ReadOnly),
            _ if !is_simple(address) => return Err(Error::NoArray),
            (_, Write::Control | Write::Save) => is_free(control::PROTECTS_ITSELF),
            (_, Write::Reset) => is_free(control::PROTECTS_RESET),
            _ => self.parameters.is_writable(access.is_supervisor),
        };
        let number = values.single(*data_type)?;
        if !is_writable || !access.may_write && !access.is_supervisor {
            return Err(Error::NoRight);
        }
        let (axis, is_foreign, mut wanted) =
            (self.encoder.axis, !access.may_write, self.parameters);
        let mut staged = Parameters { scaling: self.staged.unwrap_or(wanted.scaling), ..wanted };
        // What PNU 952, 971 and 972 are told.
        let order = number.integer().and_then(|it| u16::try_from(it).ok());
        match (write, order) {
            (Write::Now(set), _) => {
                set(&mut wanted, axis, number)?;
                self.adopt(context, wanted, is_foreign)?;
            }
            (Write::Control, _) => {
                pnu::set_control(&mut wanted, number)?;
                self.adopt(context, wanted, is_foreign)?;
            }
            (Write::Staged(set), _) => {
                set(&mut staged.scaling, axis, number)?;
                self.staged = Some(staged.scaling);
            }
            (Write::ClearFaults, Some(0)) => self.delete_logbook(context)?,
            (Write::ClearFaults, _) => return Err(Error::OnlyReset),
            (Write::Save | Write::Reset, Some(0)) => {}
            (Write::Save, Some(1)) => {
                staged.check(&self.encoder).map_err(|_| Error::NotAllowed)?;
                self.save(context, staged)?;
            }
            (Write::Save, _) => return Err(Error::OutOfLimits),
            (Write::Reset, Some(ACTIVATE)) => self.adopt(context, staged, is_foreign)?,
            (Write::Reset, Some(RESET)) => self.restart(context, is_foreign)?,
            (Write::Reset | Write::Never, _) => return Err(Error::NotAllowed),
        }
        Ok(())
    }

    /// Starts this encoder anew with its saved parameters. The connections go on, so the
    /// controller's records count again as if it had sent them.
    fn restart(
        &mut self,
        context: &mut dyn ModuleContext,
        is_foreign: bool,
    ) -> Result<(), Rejection> {
        let is_guarded = is_foreign && !self.encoder.allows_jumps;
        if is_guarded && self.in_cycle(context, |cyclic| cyclic.is_controlled) == Some(true) {
            return Err(Rejection::Controlled);
        }
        self.adopt(context, self.started_from(self.saved), is_foreign)?;
        self.staged = None;
        self.in_cycle(context, |cyclic| cyclic.restart());
        Ok(())
    }
}

fn row(address: Address) -> Result<&'static (u16, DataType, Read, Write), Error> {
    let is_known =
        matches!(address.attribute, Address::VALUE | Address::DESCRIPTION | Address::TEXT);
    if !is_known || address.elements > 234 {
        return Err(Error::BadAddress);
    }
    TABLE.iter().find(|row| row.0 == address.number).ok_or(Error::NoSuchParameter)
}

fn is_simple(address: Address) -> bool {
    address.elements <= 1 && address.subindex == 0
}

fn fault_text(address: Address) -> Result<Values, Error> {
    let fault = Condition::from_code(address.subindex).filter(|it| !it.is_warning());
    match fault {
        _ if address.elements > 1 => Err(Error::BadAddress),
        Some(fault) => Ok(Values::new(DataType::VisibleString(1), &numbers(fault.text().bytes()))),
        None => Err(Error::NoSuchSubindex),
    }
}
