//! Reading and writing fields, with the length checked in one place.

use std::net::Ipv4Addr;

use uuid::Uuid;

/// The bytes are not what their format says: too short, or with a value that cannot be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("malformed")]
pub struct Malformed;

/// PROFINET is big-endian. Only DCE/RPC lets the sender choose.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ByteOrder {
    #[default]
    Big,
    Little,
}

/// A type with one form on the wire.
pub trait Wire: Sized {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed>;
    fn write(&self, writer: &mut Writer);
}

/// Takes fields from the front of some bytes.
#[derive(Clone, Debug)]
pub struct Reader<'a> {
    rest: &'a [u8],
    order: ByteOrder,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self::with_order(bytes, ByteOrder::Big)
    }

    pub fn with_order(bytes: &'a [u8], order: ByteOrder) -> Self {
        Self { rest: bytes, order }
    }

    pub fn get<T: Wire>(&mut self) -> Result<T, Malformed> {
        T::read(self)
    }

    pub fn take(&mut self, length: usize) -> Result<&'a [u8], Malformed> {
        self.rest.split_off(..length).ok_or(Malformed)
    }

    /// Text behind a length of type `L`. Bytes that are not UTF-8 are replaced.
    pub fn text<L: Wire + Into<usize>>(&mut self) -> Result<String, Malformed> {
        let length = self.get::<L>()?.into();
        Ok(String::from_utf8_lossy(self.take(length)?).into_owned())
    }

    /// Passes over padding, of which the sender may have left out what would end the message.
    pub fn skip(&mut self, length: usize) -> &mut Self {
        self.rest = self.rest.get(length..).unwrap_or(&[]);
        self
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }
}

/// The text in a field of fixed length. The standard fills it with blanks, and some tools with zeros.
pub fn padded_text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).trim_end_matches([' ', '\0']).into()
}

/// Appends fields to a message.
#[derive(Clone, Debug, Default)]
pub struct Writer {
    bytes: Vec<u8>,
    order: ByteOrder,
}

impl Writer {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn with_order(order: ByteOrder) -> Self {
        Self { bytes: Vec::new(), order }
    }

    pub fn put<T: Wire>(&mut self, value: &T) -> &mut Self {
        value.write(self);
        self
    }

    pub fn u8(&mut self, value: u8) -> &mut Self {
        self.put(&value)
    }

    pub fn u16(&mut self, value: u16) -> &mut Self {
        self.put(&value)
    }

    pub fn u32(&mut self, value: u32) -> &mut Self {
        self.put(&value)
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.bytes.extend_from_slice(bytes);
        self
    }

    /// Text behind a length byte.
    pub fn short_text(&mut self, text: &str) -> &mut Self {
        let bytes = &text.as_bytes()[..text.len().min(255)];
        self.u8(bytes.len() as u8).bytes(bytes)
    }

    /// Text cut or filled with blanks to `length` bytes.
    pub fn visible(&mut self, text: &str, length: usize) -> &mut Self {
        self.bytes.extend(text.bytes().chain(std::iter::repeat(b' ')).take(length));
        self
    }

    pub fn zeros(&mut self, length: usize) -> &mut Self {
        self.bytes.resize(self.bytes.len() + length, 0);
        self
    }

    /// Pads to a multiple of `boundary` bytes.
    pub fn align(&mut self, boundary: usize) -> &mut Self {
        self.bytes.resize(self.bytes.len().next_multiple_of(boundary), 0);
        self
    }

    pub fn finish(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.bytes)
    }
}

macro_rules! wire_integer {
    ($($type:ty),*) => {$(
        impl Wire for $type {
            fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
                let bytes = reader.get()?;
                Ok(match reader.order {
                    ByteOrder::Big => Self::from_be_bytes(bytes),
                    ByteOrder::Little => Self::from_le_bytes(bytes),
                })
            }

            fn write(&self, writer: &mut Writer) {
                writer.bytes(&match writer.order {
                    ByteOrder::Big => self.to_be_bytes(),
                    ByteOrder::Little => self.to_le_bytes(),
                });
            }
        }
    )*};
}
wire_integer!(u8, u16, u32, u64);

impl<const N: usize> Wire for [u8; N] {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        reader.take(N)?.try_into().map_err(|_| Malformed)
    }

    fn write(&self, writer: &mut Writer) {
        writer.bytes(self);
    }
}

impl Wire for Uuid {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self::from_fields(reader.get()?, reader.get()?, reader.get()?, &reader.get()?))
    }

    fn write(&self, writer: &mut Writer) {
        let (low, middle, high, rest) = self.as_fields();
        writer.u32(low).u16(middle).u16(high).put(rest);
    }
}

impl Wire for Ipv4Addr {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        reader.get::<[u8; 4]>().map(Self::from)
    }

    fn write(&self, writer: &mut Writer) {
        writer.bytes(&self.octets());
    }
}

/// Text behind a 16-bit length.
impl Wire for String {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        reader.text::<u16>()
    }

    fn write(&self, writer: &mut Writer) {
        writer.u16(self.len() as u16).bytes(self.as_bytes());
    }
}

/// Items behind a 16-bit count.
impl<T: Wire> Wire for Vec<T> {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        (0..reader.get::<u16>()?).map(|_| reader.get()).collect()
    }

    fn write(&self, writer: &mut Writer) {
        writer.u16(self.len() as u16);
        self.iter().for_each(|item| item.write(writer));
    }
}

/// Declares structures whose fields follow each other on the wire as they do in the source.
macro_rules! wire_struct {
    ($($(#[$meta:meta])* pub struct $name:ident {
        $($(#[$field_meta:meta])* pub $field:ident: $type:ty,)*
    })*) => {$(
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub struct $name {
            $($(#[$field_meta])* pub $field: $type,)*
        }

        impl $crate::wire::Wire for $name {
            fn read(reader: &mut $crate::wire::Reader<'_>) -> Result<Self, $crate::wire::Malformed> {
                Ok(Self { $($field: reader.get()?,)* })
            }

            fn write(&self, writer: &mut $crate::wire::Writer) {
                $(writer.put(&self.$field);)*
            }
        }
    )*};
}
pub(crate) use wire_struct;
