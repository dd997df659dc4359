//! What the records I&M0 to I&M4 say.

use super::{Malformed, Reader, block_type, padded_text};

/// Identification and maintenance data. Texts come without the blanks that fill their fields.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Im {
    pub vendor_id: u16,
    pub order_id: String,
    pub serial_number: String,
    pub hardware_revision: u16,
    /// Such as `V2.1.7`.
    pub software_revision: String,
    pub revision_counter: u16,
    pub profile_id: u16,
    pub profile_specific_type: u16,
    /// Major and minor.
    pub version: [u8; 2],
    /// Bit N is set if there is an I&M N.
    pub supported: u16,
    pub tag_function: String,
    pub tag_location: String,
    /// `YYYY-MM-DD HH:MM`, if whoever wrote it kept to the form.
    pub date: String,
    pub descriptor: String,
    pub signature: Vec<u8>,
}

impl Im {
    /// Reads the blocks of any of the records, one after the other.
    pub fn parse(records: &[u8]) -> Result<Self, Malformed> {
        let mut im = Self::default();
        for block in Reader::new(records).blocks()? {
            let fields = &mut block.reader();
            match block.block_type.wrapping_sub(block_type::IM0) {
                0 => {
                    im.vendor_id = fields.get()?;
                    (im.order_id, im.serial_number) = (text(fields, 20)?, text(fields, 16)?);
                    im.hardware_revision = fields.get()?;
                    let [prefix, major, minor, patch]: [u8; 4] = fields.get()?;
                    im.software_revision = format!("{}{major}.{minor}.{patch}", char::from(prefix));
                    im.revision_counter = fields.get()?;
                    (im.profile_id, im.profile_specific_type) = (fields.get()?, fields.get()?);
                    (im.version, im.supported) = (fields.get()?, fields.get()?);
                }
                1 => (im.tag_function, im.tag_location) = (text(fields, 32)?, text(fields, 22)?),
                2 => im.date = text(fields, 16)?,
                3 => im.descriptor = text(fields, 54)?,
                4 => im.signature = fields.take(54)?.into(),
                _ => {}
            }
        }
        Ok(im)
    }
}

fn text(fields: &mut Reader<'_>, length: usize) -> Result<String, Malformed> {
    fields.take(length).map(padded_text)
}
