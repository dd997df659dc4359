//! The records that show a submodule's IO data, and its substitute values.

use super::unknown_index;
use crate::device::calls::{Refusal, ensure};
use crate::device::{Device, Host, IoSample};
use crate::model::{Address, Substitute};
use crate::wire::cyclic::Ioxs;
use crate::wire::record::index;
use crate::wire::status::Error;
use crate::wire::{Reader, Writer, block_type};

impl<H: Host> Device<H> {
    /// `None` if the submodule has no data in that direction. One without any IO counts as an input.
    pub(super) fn read_io(&mut self, address: Address, index: u16) -> Option<Vec<u8>> {
        let IoSample { input, input_status, output, output_status, output_valid } =
            self.host.io_data(address);
        let (mode, substitute) = match &self.rack.get(address)?.substitute {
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

    pub(super) fn write_substitute(
        &mut self,
        address: Address,
        data: &[u8],
    ) -> Result<(), Refusal> {
        let real = self.rack.get_mut(address).ok_or_else(unknown_index)?;
        let submodule = &real.plugged.submodule;
        let length = submodule.output.length();
        ensure!(length > 0, Error::INVALID_INDEX, "the submodule has no outputs");
        ensure!(
            submodule.fixed_substitute.is_none(),
            Error::ACCESS_DENIED,
            "the configuration sets its substitute values"
        );
        let body = Reader::new(data).block_of(block_type::SUBSTITUTE_VALUE).map(|block| block.body);
        real.substitute = match body {
            Ok([0, 0, ..]) => Substitute::Zero,
            Ok([0, 1, ..]) => Substitute::LastValue,
            Ok([0, 2, _iocs, value @ .., _valid]) => {
                ensure!(
                    value.len() == length,
                    Error::WRITE_LENGTH,
                    "the submodule has {length} bytes of outputs"
                );
                Substitute::Replacement(value.into())
            }
            _ => {
                return Err(Refusal::new(
                    Error::INVALID_PARAMETER,
                    "it is no SubstituteValue of mode 0, 1 or 2",
                ));
            }
        };
        self.exchange_outdated = true;
        Ok(())
    }
}
