//! Submodules and their IO data.

use std::sync::Arc;

use super::xml::{Node, integer};
use super::{Reader, Result};
use crate::gsdml::SubmoduleItem;
use crate::model::{
    Channel, DataItem, DataType, IoData, MAX_IO_DATA, Quality, QualityFormat, Submodule,
};

impl Reader<'_> {
    /// Any kind of submodule. A built-in one comes with the name of its `module`.
    pub(super) fn submodule(
        &self,
        node: &Node,
        module: Option<&str>,
    ) -> Result<Arc<SubmoduleItem>> {
        let names = [self.text_at(node, "ModuleInfo/Name"), self.text(node)];
        let name = names.iter().map(|name| &**name).find(|name| !name.is_empty());
        let name = name.or(module).or(node.get("ID")).unwrap_or_default();
        let mut submodule = Submodule {
            api: node.optional("API", integer)?.unwrap_or(0),
            ident: node.required("SubmoduleIdentNumber", integer)?,
            name: self.copy(name)?,
            input: self.io_data(node.first("IOData/Input"))?,
            output: self.io_data(node.first("IOData/Output"))?,
            process_alarms: node.flag("MayIssueProcessAlarm", false)?,
            ..Submodule::default()
        };
        let (safety, records): (Vec<_>, _) = node
            .all("RecordDataList/*")
            .into_iter()
            .partition(|record| record.name().starts_with("F_"));
        submodule.records = self.each(records, |record| self.record(record))?;
        let is_trailer = |item: &DataItem| {
            matches!(
                item.data_type,
                DataType::FMessageTrailer4Byte | DataType::FMessageTrailer5Byte
            )
        };
        Ok(Arc::new(SubmoduleItem {
            id: node.get("ID").unwrap_or_default().into(),
            built_in: module.is_some(),
            profisafe: node.flag("PROFIsafeSupported", false)?
                || !safety.is_empty()
                || submodule.input.items.iter().chain(&submodule.output.items).any(is_trailer),
            submodule: Arc::new(submodule),
        }))
    }

    fn io_data(&self, node: Option<&Node>) -> Result<IoData> {
        let Some(node) = node else { return Ok(IoData::default()) };
        // Without one of its items, all later ones would be in the wrong place.
        let items = node.all("DataItem").into_iter().map(|item| self.data_item(item));
        let mut data = items.collect::<Result<IoData, _>>()?;
        let length = data.length();
        if length >= MAX_IO_DATA {
            return Err(node.faulty(format_args!("has {length} bytes, more than fit in a frame")));
        }
        data.channels = self.each(node.all("Channel"), |node| channel(node, length))?;
        Ok(data)
    }

    fn data_item(&self, node: &Node) -> Result<DataItem> {
        Ok(DataItem {
            name: self.copy(&self.text(node))?,
            data_type: data_type(node)?,
            use_as_bits: node.flag("UseAsBits", false)?,
            bits: self.each(node.all("BitDataItem"), |bit| {
                Ok((bit.required("BitOffset", integer)?, self.copy(&self.text(bit))?))
            })?,
        })
    }
}

pub(super) fn data_type(node: &Node) -> Result<DataType> {
    let sized = node.required("DataType", |name| DataType::from_name(name, Some(0)))?;
    let length = sized.length().map(|_| node.required("Length", integer)).transpose()?;
    Ok(DataType::from_name(sized.name(), length).unwrap_or(sized))
}

/// A channel in data of `length` bytes.
fn channel(node: &Node, length: usize) -> Result<Channel> {
    let bits = |node: &Node, name| node.required(name, integer::<u16>).map(usize::from);
    let data = node.first("Data").ok_or_else(|| node.faulty("has no Data"))?;
    let start = bits(data, "BitOffset")?;
    let end = start + bits(data, "BitLength")?;
    if end > 8 * length {
        return Err(node.faulty("reaches beyond its IO data"));
    }
    let quality = node.first("Quality").map(|node| {
        let format = |name: &str| QualityFormat::ALL.into_iter().find(|own| own.name() == name);
        Ok(Quality {
            bit_offset: bits(node, "BitOffset")?,
            format: node.required("Format", format)?,
            opposite_direction: node.flag("OppositeDirection", false)?,
        })
    });
    let (number, quality) = (node.required("Number", integer)?, quality.transpose()?);
    Ok(Channel { number, bits: start..end, quality })
}
