//! Devices and their attributes in sysfs.

use std::fmt::Display;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use crate::linux_io::{HardwareError, Result};

/// The folder of a device: a path, or in `bus` the one with this folder name, `label` or `name`.
/// Numbers can change from one boot to the next, and when a device returns.
pub(crate) fn find(bus: &Path, device: &str) -> Result<PathBuf> {
    if device.contains('/') || bus.join(device).is_dir() {
        return Ok(bus.join(device));
    }
    let has_name = |folder: &PathBuf| {
        ["label", "name"]
            .iter()
            .any(|it| fs::read_to_string(folder.join(it)).is_ok_and(|it| it.trim() == device))
    };
    let folders = fs::read_dir(bus).into_iter().flatten().flatten().map(|entry| entry.path());
    match &Vec::from_iter(folders.filter(has_name))[..] {
        [folder] => Ok(folder.clone()),
        [] => Err(HardwareError::NoDevice { bus: bus.into(), device: device.into() }),
        _ => Err(HardwareError::AmbiguousDevice { bus: bus.into(), device: device.into() }),
    }
}

pub(crate) fn read<T: FromStr>(path: &Path) -> Result<T> {
    let text = fs::read_to_string(path)
        .map_err(|source| HardwareError::Read { path: path.into(), source })?;
    text.trim()
        .parse()
        .map_err(|_| HardwareError::Malformed { path: path.into(), text: text.trim().into() })
}

/// An attribute that not every driver has.
pub(crate) fn optional<T: FromStr>(path: &Path) -> Result<Option<T>> {
    path.exists().then(|| read(path)).transpose()
}

pub(crate) fn write(path: &Path, value: impl Display) -> Result<()> {
    store(path, &value).map_err(|source| HardwareError::Write {
        path: path.into(),
        value: value.to_string(),
        source,
    })
}

/// In one piece, as sysfs wants it. The file is never made anew.
pub(crate) fn store(path: &Path, value: impl Display) -> io::Result<()> {
    let mut file = fs::OpenOptions::new().write(true).truncate(true).open(path)?;
    file.write_all(format!("{value}\n").as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_is_found_by_folder_label_name_or_path() {
        let bus = tempfile::tempdir().unwrap();
        let folder = |number: u8| bus.path().join(format!("iio:device{number}"));
        for (number, name) in [(0, "ads1015\n"), (1, "ads1015\n"), (2, "tmp117\n")] {
            fs::create_dir(folder(number)).unwrap();
            fs::write(folder(number).join("name"), name).unwrap();
        }
        fs::write(folder(1).join("label"), "tank\n").unwrap();
        let find = |device| find(bus.path(), device).map_err(|error| error.to_string());
        assert_eq!(["iio:device0", "tank", "tmp117"].map(find), [0, 1, 2].map(|it| Ok(folder(it))));
        assert_eq!(find("/elsewhere/adc"), Ok("/elsewhere/adc".into()));
        assert!(find("ads1015").unwrap_err().starts_with("several devices"));
        assert!(find("mcp3208").unwrap_err().contains("has no device"));
    }
}
