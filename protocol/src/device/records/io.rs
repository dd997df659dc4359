//! The records that show a submodule's IO data, and its substitute values.

use crate::device::IoSample;
use crate::device::error::{Result, bail, ensure};
use crate::model::{Submodule, Substitute};
use crate::wire::cyclic::Ioxs;
use crate::wire::record::index;
use crate::wire::status::Error;
use crate::wire::{Reader, Writer, block_type};

/// `None` if the submodule has no data in that direction. One without any IO counts as an input.
pub fn read(sample: IoSample, substitute: &Substitute, index: u16) -> Option<Vec<u8>> {
    let IoSample { input, input_status, output, output_status, output_valid } = sample;
    let (mode, substitute) = match substitute {
        Substitute::Zero => (0, &vec![0; output.len()]),
        Substitute::LastValue => (1, &output),
        Substitute::Replacement(data) => (2, data),
    };
    let substitute =
        |w: &mut Writer| _ = w.u16(mode).put(&Ioxs::GOOD).bytes(substitute).put(&Ioxs::GOOD);
    let mut writer = Writer::new();
    match index {
        index::INPUT_DATA if !input.is_empty() || output.is_empty() => {
            let [iops, iocs] = &input_status;
            writer.block(block_type::INPUT_DATA, |w| {
                w.u8(1).put(iocs).u8(1).put(iops).u16(input.len() as u16).bytes(&input);
            })
        }
        index::OUTPUT_DATA if !output.is_empty() => {
            let [iops, iocs] = &output_status;
            writer.block(block_type::OUTPUT_DATA, |w| {
                w.u16((!output_valid).into()).u8(1).u8(1).u16(output.len() as u16);
                w.put(iocs)
                    .bytes(&output)
                    .put(iops)
                    .block(block_type::SUBSTITUTE_VALUE, substitute);
            })
        }
        index::SUBSTITUTE_VALUE if !output.is_empty() => {
            writer.block(block_type::SUBSTITUTE_VALUE, substitute)
        }
        _ => return None,
    };
    Some(writer.finish())
}

pub fn parse_substitute(submodule: &Submodule, data: &[u8]) -> Result<Substitute> {
    let length = submodule.output.length();
    ensure!(length > 0, Error::INVALID_INDEX, "the submodule has no outputs");
    ensure!(
        submodule.fixed_substitute.is_none(),
        Error::ACCESS_DENIED,
        "the configuration sets its substitute values"
    );
    match Reader::new(data).block_of(block_type::SUBSTITUTE_VALUE).map(|block| block.body) {
        Ok([0, 0, ..]) => Ok(Substitute::Zero),
        Ok([0, 1, ..]) => Ok(Substitute::LastValue),
        Ok([0, 2, _iocs, value @ .., _valid]) => {
            let fits = value.len() == length;
            ensure!(fits, Error::WRITE_LENGTH, "the submodule has {length} bytes of outputs");
            Ok(Substitute::Replacement(value.into()))
        }
        _ => bail!(Error::INVALID_PARAMETER, "it is no SubstituteValue of mode 0, 1 or 2"),
    }
}
