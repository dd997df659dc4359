//! An output channel: it is woken if it is powered down, and clipped at the ends of its range.

use std::io;
use std::path::{Path, PathBuf};

use super::counts::{Counts, Register};
use super::{Files, Iio};
use crate::linux_io::{HardwareError, Result, sysfs};

/// The part of an output's nominal span that its converter may lack.
const TOLERANCE: f64 = 0.01;

/// The files of an output, and what is known of its range.
pub(super) struct Converter {
    files: Files,
    powerdown: Option<PathBuf>,
    available: Option<PathBuf>,
    /// With the offset and scale that it holds for.
    counts: Option<((f64, f64), Counts)>,
}

impl Converter {
    pub fn find(iio: &Iio) -> Result<Self> {
        let files = Files::find(iio, "out")?;
        let [powerdown, available] = ["powerdown", "raw_available"]
            .map(|name| iio.attribute(files.value.parent()?, "out", name));
        Ok(Self { files, powerdown, available, counts: None })
    }

    /// Gives the signal that it has then.
    pub fn write(&mut self, iio: &Iio, value: f64) -> Result<f64> {
        let (scaling @ (offset, scale), path) = (self.files.scaling()?, self.files.value.as_path());
        if !scale.is_normal() || !offset.is_finite() {
            return Err(HardwareError::UnusableScale(path.into()));
        }
        let count_of = |value: f64| ((value - iio.offset) / scale - offset).round() as i64;
        let (wanted, top) =
            (count_of(value), iio.nominal.and_then(|it| it.map(count_of).into_iter().max()));
        let known = self.counts.take().filter(|it| it.0 == scaling).map(|it| it.1);
        let mut counts = known.unwrap_or_else(|| self.range(top));
        if let Some(powerdown) = &self.powerdown
            && sysfs::read::<u8>(powerdown).ok() == Some(1)
        {
            // So that it does not wake with an old value. Some take none while they are down.
            _ = sysfs::store(path, counts.nearest(wanted));
            sysfs::write(powerdown, 0)?;
        }
        let count = counts.write(&mut { path }, wanted);
        let count = count.map_err(|source| HardwareError::Write {
            path: path.into(),
            value: wanted.to_string(),
            source,
        })?;
        self.counts = Some((scaling, counts));
        Ok(if count == wanted { value } else { (count as f64 + offset) * scale + iio.offset })
    }

    /// What the driver tells, or else no more bits than the `top` of the nominal signal needs. Of the
    /// kernel's converters, only one without a scale takes negative counts.
    fn range(&self, top: Option<i64>) -> Counts {
        let told = self.available.as_ref().and_then(|it| sysfs::read::<String>(it).ok());
        told.and_then(|it| Counts::parse(&it)).unwrap_or_else(|| {
            let top = top.unwrap_or(i64::MAX).clamp(1, i32::MAX.into());
            let highest = top.unsigned_abs().next_power_of_two() as i64 - 1;
            Counts::new(if self.files.scale.is_some() { 0 } else { -highest }, highest)
        })
    }
}

/// Clipping may cost an output its overrange and underrange, but not its nominal signal.
pub(super) fn check_reach(iio: &Iio, wanted: f64, driven: f64) -> Result<()> {
    match iio.nominal {
        Some([low, high])
            if (wanted.clamp(low, high) - driven.clamp(low, high)).abs()
                > TOLERANCE * (high - low) =>
        {
            Err(HardwareError::OutOfRange { driven, wanted })
        }
        _ => Ok(()),
    }
}

impl Register for &Path {
    fn write(&mut self, count: i64) -> io::Result<()> {
        sysfs::store(self, count)
    }

    fn read(&mut self) -> Option<i64> {
        sysfs::read(self).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linux_io::OpenBackend;
    use crate::linux_io::iio::OpenIio;

    /// The count in the file after a write of each value, and the signal that the write has given.
    fn write<const N: usize>(
        nominal: Option<[f64; 2]>,
        files: &[(&str, &str)],
        values: [f64; N],
    ) -> [(i64, Option<f64>); N] {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(format!("out_{name}"));
        for (name, text) in files.iter().chain(&[("voltage0_raw", "0")]) {
            std::fs::write(path(name), text).unwrap();
        }
        let (device, channel) = (folder.path().display().to_string(), "voltage0".into());
        let mut backend = OpenIio::new(Iio { device, channel, factor: None, offset: 0.0, nominal });
        values.map(|value| {
            let driven = backend.write(value).ok().map(|it| (it * 1e3).round() / 1e3);
            assert_ne!(sysfs::read::<u8>(&path("voltage_powerdown")).ok(), Some(1));
            (sysfs::read(&path("voltage0_raw")).unwrap(), driven)
        })
    }

    #[test]
    fn outputs_are_clipped_at_the_ends_of_their_converter() {
        let twelve_bits = [("voltage_scale", "2.441406250")];
        assert_eq!(
            write(Some([0.0, 10.0]), &twelve_bits, [5.0, 10.0, 11.76, -0.1]),
            [(2048, Some(5.0)), (4095, Some(9.998)), (4095, Some(9.998)), (0, Some(0.0))]
        );
        let bipolar = [("voltage_scale", "0.305175781"), ("voltage_offset", "-32768")];
        assert_eq!(
            write(Some([-10.0, 10.0]), &bipolar, [10.0, -11.0, 0.0]),
            [(65535, Some(10.0)), (0, Some(-10.0)), (32768, Some(0.0))]
        );
    }

    #[test]
    fn a_converter_that_cannot_reach_a_nominal_signal_fails_at_its_end() {
        let small = [("voltage_scale", "1"), ("voltage0_raw_available", "[0 1 4095]\n")];
        assert_eq!(
            write(Some([-10.0, 10.0]), &small, [4.0, 6.0, -1.0]),
            [(4000, Some(4.0)), (4095, None), (0, None)]
        );
        assert_eq!(write(None, &small, [6.0]), [(4095, Some(4.095))]);
    }

    #[test]
    fn a_converter_that_is_powered_down_is_woken() {
        let ad5791 = [("voltage_scale", "1"), ("voltage_powerdown", "1\n")];
        assert_eq!(write(None, &ad5791, [1.0]), [(1000, Some(1.0))]);
    }
}
