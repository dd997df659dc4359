//! Base mode parameter access of PROFIdrive: requests and responses, whatever the parameters.

use pnrt_protocol::model::{Coding, DataType, Number};
use pnrt_protocol::wire::{Malformed, Reader, Writer};

/// The longest request and response.
pub(crate) const BLOCK: usize = 240;
/// The most parameters in a request.
pub(crate) const PARAMETERS: u8 = 39;

const READ: u8 = 0x01;
const CHANGE: u8 = 0x02;
const FAILED: u8 = 0x80;
const ZERO: u8 = 0x40;
const ERROR: u8 = 0x44;

/// The formats that name a type.
const TYPES: [(u8, DataType); 16] = [
    (0x01, DataType::Boolean),
    (0x02, DataType::Integer8),
    (0x03, DataType::Integer16),
    (0x04, DataType::Integer32),
    (0x05, DataType::Unsigned8),
    (0x06, DataType::Unsigned16),
    (0x07, DataType::Unsigned32),
    (0x08, DataType::Float32),
    (0x09, DataType::VisibleString(1)),
    (0x0A, DataType::OctetString(1)),
    (0x0F, DataType::Float64),
    (0x37, DataType::Integer64),
    (0x38, DataType::Unsigned64),
    (0x71, DataType::N2),
    (0x72, DataType::N4),
    (0x73, DataType::V2),
];
/// The formats that name only a size.
const SIZES: [(u8, usize); 3] = [(0x41, 1), (0x42, 2), (0x43, 4)];

/// The standard's error numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Error {
    NoSuchParameter = 0x00,
    ReadOnly = 0x01,
    OutOfLimits = 0x02,
    NoSuchSubindex = 0x03,
    NoArray = 0x04,
    WrongType = 0x05,
    OnlyReset = 0x06,
    DescriptionReadOnly = 0x07,
    NoDescription = 0x09,
    NoRight = 0x0B,
    NoText = 0x0F,
    WrongState = 0x11,
    NotAllowed = 0x14,
    ResponseTooLong = 0x15,
    BadAddress = 0x16,
    BadFormat = 0x17,
    WrongCount = 0x18,
    NoSuchObject = 0x19,
    TextReadOnly = 0x20,
    NoSuchService = 0x21,
    TooManyParameters = 0x22,
}

/// What is asked of a parameter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Address {
    pub attribute: u8,
    pub elements: u8,
    pub number: u16,
    pub subindex: u16,
}

impl Address {
    pub const VALUE: u8 = 0x10;
    pub const DESCRIPTION: u8 = 0x20;
    pub const TEXT: u8 = 0x30;

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let [attribute, elements] = reader.get()?;
        Ok(Self { attribute, elements, number: reader.get()?, subindex: reader.get()? })
    }
}

/// The values of one parameter, as they are on the wire.
#[derive(Clone, Debug)]
pub(crate) struct Values {
    format: u8,
    count: usize,
    bytes: Vec<u8>,
}

impl Values {
    /// A number that its type cannot hold has all bits set.
    pub fn new(data_type: DataType, numbers: &[Number]) -> Self {
        let (size, coding) = (data_type.size(), data_type.coding());
        let is_integer = matches!(coding, Coding::Signed(_) | Coding::Unsigned(_));
        let sized = SIZES.iter().find(|it| is_integer && it.1 == size).map(|it| it.0);
        let typed = TYPES.iter().find(|it| it.1 == data_type).map(|it| it.0);
        let holder = if size == 1 { DataType::Unsigned8 } else { data_type };
        let mut bytes = vec![0xFF; size * numbers.len()];
        for (bytes, number) in bytes.chunks_mut(size).zip(numbers) {
            holder.write(bytes, *number);
        }
        Self { format: sized.or(typed).unwrap_or(ZERO), count: numbers.len(), bytes }
    }

    fn error(error: Error) -> Self {
        Self { format: ERROR, count: 1, bytes: (error as u16).to_be_bytes().into() }
    }

    /// The one number, if they are one of that type.
    pub fn single(&self, data_type: DataType) -> Result<Number, Error> {
        let fits = TYPES.contains(&(self.format, data_type))
            || SIZES.contains(&(self.format, data_type.size()));
        match data_type.read(&self.bytes) {
            _ if !fits => Err(Error::WrongType),
            Some(number) if self.count == 1 => Ok(number),
            _ => Err(Error::WrongCount),
        }
    }

    /// `None` for an unknown format, behind which nothing can be read.
    fn read(reader: &mut Reader<'_>) -> Result<Option<Self>, Malformed> {
        let [format, count] = reader.get()?;
        let mut sizes = TYPES.iter().map(|&(format, it)| (format, it.size())).chain(SIZES);
        let Some((_, size)) = sizes.find(|it| it.0 == format) else { return Ok(None) };
        let bytes = reader.take(size * usize::from(count))?.to_vec();
        reader.skip(bytes.len() % 2);
        Ok(Some(Self { format, count: count.into(), bytes }))
    }

    fn length(&self) -> usize {
        2 + self.bytes.len().next_multiple_of(2)
    }
}

/// Carries out a request, and gives its response. `serve` reads a parameter, or changes it if there
/// are values. Nothing is done of a request that cannot be read to its end.
pub(crate) fn answer(
    request: &[u8],
    knows_object: impl FnOnce(u8) -> bool,
    mut serve: impl FnMut(Address, Option<&Values>) -> Result<Option<Values>, Error>,
) -> Result<Vec<u8>, Malformed> {
    let mut reader = Reader::new(request);
    let [reference, service, object, count] = reader.get()?;
    let respond = |results: Vec<Result<Option<Values>, Error>>| {
        let has_failed = results.iter().any(Result::is_err);
        let mut writer = Writer::new();
        let service = if has_failed { service | FAILED } else { service };
        writer.put(&[reference, service, object, results.len() as u8]);
        for result in results.into_iter().filter(|_| service != CHANGE) {
            match result.unwrap_or_else(|error| Some(Values::error(error))) {
                Some(it) => writer.u8(it.format).u8(it.count as u8).bytes(&it.bytes).align(2),
                None => writer.u8(ZERO).u8(0),
            };
        }
        Ok(writer.finish())
    };
    let refuse = |error, count: u8| respond(vec![Err(error); count.into()]);
    match (service, count) {
        (READ | CHANGE, 0) => return refuse(Error::BadAddress, 1),
        (READ | CHANGE, 1..=PARAMETERS) if request.len() > BLOCK => return Err(Malformed),
        (READ | CHANGE, 1..=PARAMETERS) => {}
        (READ | CHANGE, _) => return refuse(Error::TooManyParameters, 1),
        _ => return refuse(Error::NoSuchService, 1),
    }
    let addresses = (0..count).map(|_| Address::read(&mut reader));
    let addresses = addresses.collect::<Result<Vec<_>, _>>()?;
    let mut values = Vec::new();
    for _ in (0..count).filter(|_| service == CHANGE) {
        let Some(next) = Values::read(&mut reader)? else { return refuse(Error::BadFormat, count) };
        values.push(next);
    }
    if !knows_object(object) {
        return refuse(Error::NoSuchObject, count);
    }
    // Each parameter has room for an error, and shares what is left with the others.
    const LEAST: usize = 4;
    let mut room = BLOCK - 4 - LEAST * addresses.len();
    let results = addresses.into_iter().enumerate().map(|(place, address)| {
        let result = serve(address, values.get(place))?;
        let more = result.as_ref().map_or(0, |values| values.length().saturating_sub(LEAST));
        room = room.checked_sub(more).ok_or(Error::ResponseTooLong)?;
        Ok(result)
    });
    respond(results.collect())
}
