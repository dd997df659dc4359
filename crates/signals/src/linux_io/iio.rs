//! A channel of the Industrial I/O subsystem, by the attributes of the kernel's `sysfs-bus-iio`.

mod converter;
mod counts;

use std::path::{Path, PathBuf};

use pnrt_protocol::model::Number;
use serde::{Deserialize, Serialize};

use self::converter::{Converter, check_reach};
use crate::linux_io::{HardwareError, OpenBackend, Result, sysfs};

const BUS: &str = "/sys/bus/iio/devices";
/// The types of channel whose unit in the kernel is not that of a signal: the signal's unit, and
/// how many of the kernel's it is.
const UNITS: [(&str, &str, f64); 4] = [
    ("voltage", "V", 1e3),
    ("current", "mA", 1.0),
    ("temp", "°C", 1e3),
    ("humidityrelative", "%", 1e3),
];

/// One channel.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Iio {
    /// Its device's folder, label or name.
    pub device: String,
    /// Such as `voltage0`, `voltage0-voltage1`, `temp_ambient` or `accel_x`.
    pub channel: String,
    /// The signal is the channel's value times this, plus `offset`.
    pub factor: Option<f64>,
    /// In the signal's unit.
    pub offset: f64,
    /// The lowest and the highest nominal signal, if it is a current or a voltage.
    pub nominal: Option<[f64; 2]>,
}

impl Iio {
    /// The unit of the channel's value, if it is one that signals have too.
    pub fn unit(&self) -> Option<&'static str> {
        self.row().map(|row| row.1)
    }

    fn row(&self) -> Option<(&'static str, &'static str, f64)> {
        let kind = self.channel.split(|c: char| !c.is_ascii_alphabetic()).next();
        UNITS.into_iter().find(|row| Some(row.0) == kind)
    }

    /// The channel's own attribute, or one that it shares with its type, its direction or all.
    fn attribute(&self, folder: &Path, direction: &str, name: &str) -> Option<PathBuf> {
        let unnumbered = self.channel.split('_').enumerate().map(|(place, part)| match place {
            0 => part.replace(|c: char| c.is_ascii_digit(), ""),
            _ => part.into(),
        });
        let unnumbered = Vec::from_iter(unnumbered);
        let owners = [self.channel.clone(), unnumbered.join("_"), unnumbered[0].clone()];
        let files = owners.into_iter().map(|owner| format!("{direction}_{owner}_{name}"));
        let files = files.chain([format!("{direction}_{name}"), name.into()]);
        files.map(|file| folder.join(file)).find(|path| path.exists())
    }
}

/// The files of a channel. Scale and offset are read each time, since they follow a device's gain.
struct Files {
    value: PathBuf,
    scale: Option<PathBuf>,
    offset: Option<PathBuf>,
    /// From the kernel's unit to the signal's.
    factor: f64,
}

impl Files {
    fn find(iio: &Iio, direction: &str) -> Result<Self> {
        let folder = sysfs::find(Path::new(BUS), &iio.device)?;
        let own = |name| folder.join(format!("{direction}_{}_{name}", iio.channel));
        let factor = iio.factor.unwrap_or(1.0);
        let converted = factor / iio.row().map_or(1.0, |row| row.2);
        if direction == "in" && own("input").exists() {
            return Ok(Self { value: own("input"), scale: None, offset: None, factor: converted });
        }
        let value = own("raw");
        let [scale, offset] =
            ["scale", "offset"].map(|name| iio.attribute(&folder, direction, name));
        match &scale {
            _ if !value.exists() => Err(HardwareError::NoChannel(value)),
            None if iio.factor.is_none() => Err(HardwareError::NoScale(value)),
            None => Ok(Self { value, scale, offset, factor }),
            Some(_) => Ok(Self { value, scale, offset, factor: converted }),
        }
    }

    /// What is added to a raw value, and the signal of one count.
    fn scaling(&self) -> Result<(f64, f64)> {
        let read = |path: &Option<PathBuf>, default| {
            path.as_deref().map_or(Ok(default), sysfs::read::<f64>)
        };
        Ok((read(&self.offset, 0.0)?, read(&self.scale, 1.0)? * self.factor))
    }
}

/// The files are looked for anew after a failure.
pub(crate) struct OpenIio {
    iio: Iio,
    files: Option<Files>,
    converter: Option<Converter>,
}

impl OpenIio {
    pub fn new(iio: Iio) -> Self {
        Self { iio, files: None, converter: None }
    }
}

impl OpenBackend for OpenIio {
    fn read(&mut self, values: &mut [Option<Number>]) -> Result<()> {
        let files = self.files.take().map_or_else(|| Files::find(&self.iio, "in"), Ok)?;
        let (offset, scale) = files.scaling()?;
        let value = (sysfs::read::<f64>(&files.value)? + offset) * scale;
        (values[0], self.files) = (Some((value + self.iio.offset).into()), Some(files));
        Ok(())
    }

    fn write(&mut self, value: f64) -> Result<f64> {
        let mut converter = self.converter.take().map_or_else(|| Converter::find(&self.iio), Ok)?;
        let driven = converter.write(&self.iio, value)?;
        self.converter = Some(converter);
        check_reach(&self.iio, value, driven).map(|()| driven)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(
        channel: &str,
        factor: Option<f64>,
        files: &[(&str, &str)],
    ) -> std::result::Result<f64, String> {
        let folder = tempfile::tempdir().unwrap();
        files
            .iter()
            .for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
        let device = folder.path().display().to_string();
        let mut values = [None];
        OpenIio::new(Iio { device, channel: channel.into(), factor, offset: 0.0, nominal: None })
            .read(&mut values)
            .map_err(|error| error.to_string())?;
        Ok((values[0].unwrap().float() * 1e6).round() / 1e6)
    }

    #[test]
    fn values_are_scaled_as_the_abi_says() {
        let own = [
            ("in_voltage1_raw", "100\n"),
            ("in_voltage1_scale", "2.5\n"),
            ("in_voltage_scale", "9"),
        ];
        assert_eq!(read("voltage1", None, &own), Ok(0.25));
        assert_eq!(read("voltage1", Some(4.0), &own), Ok(1.0));
        let shared = [
            ("in_current0_raw", "1000"),
            ("in_current_offset", "-200"),
            ("in_current_scale", "0.01"),
        ];
        assert_eq!(read("current0", None, &shared), Ok(8.0));
        let differential = [
            ("in_voltage0-voltage1_raw", "-50"),
            ("in_voltage-voltage_scale", "2"),
            ("in_voltage_scale", "9"),
        ];
        assert_eq!(read("voltage0-voltage1", None, &differential), Ok(-0.1));
        assert_eq!(
            read("accel_x", None, &[("in_accel_x_raw", "100"), ("in_accel_scale", "0.0981")]),
            Ok(9.81)
        );
        let processed = [("in_temp_input", "21500"), ("in_temp_raw", "1"), ("in_temp_scale", "9")];
        assert_eq!(read("temp", None, &processed), Ok(21.5));
        assert_eq!(read("pressure", None, &[("in_pressure_input", "101.325")]), Ok(101.325));
    }

    #[test]
    fn counts_without_a_scale_are_not_taken_for_millivolts() {
        let bare = [("in_voltage0_raw", "2048")];
        assert!(read("voltage0", None, &bare).unwrap_err().contains("has no scale"));
        assert_eq!(read("voltage0", Some(0.001), &bare), Ok(2.048));
        assert!(read("voltage1", None, &bare).unwrap_err().starts_with("there is no"));
    }
}
