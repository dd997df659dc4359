//! Vendors' GSDML files as users keep them: one file, a ZIP or a folder.
//!
//! [`Library::open`] notes which device each file is for, [`Library::choose`] imports the best one
//! for a device, and [`Description::find`] gives the items behind a connection's idents.

mod error;
mod files;

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use error::Cause;
pub use error::Error;
use pnrt_protocol::gsdml::{self, Description};
use pnrt_tap::catalog::{Catalog, Gsdml};

/// The GSDML files at `path`, and why others there were passed over.
pub fn catalog(path: &Path) -> Result<(Catalog, Vec<String>), Error> {
    let library = Library::open(path, None)?;
    let warnings = library.warnings.iter().map(Error::to_string).collect();
    let choose = move |(vendor_id, device_id), idents: &[u32]| {
        let choice = library.choose(vendor_id, device_id, idents);
        let Choice { path, description, reason } = choice.map_err(|error| error.to_string())?;
        Ok(Gsdml { path: path.display().to_string(), reason, content: description })
    };
    Ok((Catalog::new(choose), warnings))
}

/// The GSDML files at a path.
#[derive(Debug)]
pub struct Library {
    path: PathBuf,
    language: Option<String>,
    /// The newest first.
    entries: Vec<Entry>,
    /// Why files were passed over that seem meant as GSDML.
    pub warnings: Vec<Error>,
}

#[derive(Debug)]
struct Entry {
    path: PathBuf,
    ids: (u16, u16),
    imported: OnceLock<Result<Arc<Description>, Error>>,
}

/// The file that describes a device.
#[derive(Clone, Debug)]
pub struct Choice {
    /// Its path, which may go on inside a ZIP.
    pub path: PathBuf,
    /// Its content.
    pub description: Arc<Description>,
    /// Why this file, such as `the newest of 2 files for this device`.
    pub reason: String,
}

impl Library {
    /// Looks through `path`, which has to hold a GSDML. Texts will be in `language` if there is one.
    pub fn open(path: &Path, language: Option<&str>) -> Result<Self, Error> {
        let (mut entries, mut warnings, mut others) = (Vec::new(), Vec::new(), Vec::new());
        files::walk(path, &mut |file, content| {
            let bytes = match content {
                Ok(bytes) => bytes,
                Err(cause) => return warnings.push(Error::new(file, cause)),
            };
            match gsdml::identify(&bytes) {
                Ok(ids) => {
                    let imported = OnceLock::new();
                    if file == path {
                        // It may be a pipe, which can be read only once.
                        imported.get_or_init(|| import(file, &bytes, language));
                    }
                    entries.push(Entry { path: file.into(), ids, imported });
                }
                Err(error) if is_unrelated(file, &error) => {
                    others.push((error != gsdml::Error::Profibus, Error::new(file, error)));
                }
                Err(error) => warnings.push(Error::new(file, error)),
            }
        });
        if entries.is_empty() {
            let other = others.into_iter().min_by_key(|(rank, _)| *rank).map(|(_, error)| error);
            let first = warnings.into_iter().next().or(other);
            return Err(first.unwrap_or_else(|| Error::new(path, Cause::NoGsdml)));
        }
        entries.sort_by_cached_key(|entry| Reverse(age(&entry.path)));
        Ok(Self { path: path.into(), language: language.map(String::from), entries, warnings })
    }

    /// The file for a device: of those that can be imported, the one that knows the most of
    /// `module_idents`, and then the newest.
    pub fn choose(
        &self,
        vendor_id: u16,
        device_id: u16,
        module_idents: &[u32],
    ) -> Result<Choice, Error> {
        let wanted = BTreeSet::from_iter(module_idents);
        let entries = self.entries.iter().filter(|entry| entry.ids == (vendor_id, device_id));
        let (mut sound, mut faults) = (Vec::new(), Vec::new());
        for entry in entries.clone() {
            match entry.imported.get_or_init(|| {
                import(&entry.path, &content(&entry.path)?, self.language.as_deref())
            }) {
                Ok(description) => {
                    let knows =
                        |ident: &&&u32| description.all_modules().any(|m| m.ident == ***ident);
                    let known = wanted.iter().filter(knows).count();
                    sound.push((known, entry, description));
                    if known == wanted.len() {
                        break;
                    }
                }
                Err(error) => faults.push(error.clone()),
            }
        }
        let best = sound.iter().enumerate().min_by_key(|(_, (known, ..))| Reverse(*known));
        let Some((newer, &(known, entry, description))) = best else {
            let unknown = || Error::new(&self.path, Cause::UnknownDevice(vendor_id, device_id));
            return Err(faults.into_iter().next().unwrap_or_else(unknown));
        };
        let mut reason = match (entries.count(), newer) {
            (1, _) => "the only file for this device".into(),
            (count, 0) => format!("the newest of {count} files for this device"),
            (count, _) => format!(
                "of {count} files for this device it knows the most modules, {known} of {}",
                wanted.len()
            ),
        };
        reason.extend(faults.iter().map(|fault| format!(", apart from {fault}")));
        Ok(Choice { path: entry.path.clone(), description: description.clone(), reason })
    }

    /// The best file, where all are for one device.
    pub fn only(&self) -> Result<Choice, Error> {
        let devices = BTreeSet::from_iter(self.entries.iter().map(|entry| entry.ids));
        if let (1, Some(&(vendor_id, device_id))) = (devices.len(), devices.first()) {
            return self.choose(vendor_id, device_id, &[]);
        }
        let newest = devices.iter().flat_map(|ids| self.entries.iter().find(|e| e.ids == *ids));
        let list: String = newest.map(|entry| format!("\n  {}", entry.path.display())).collect();
        Err(Error::new(&self.path, Cause::SeveralDevices(devices.len(), list)))
    }
}

/// The bytes of one file, whose path may go on inside a ZIP.
pub fn content(path: &Path) -> Result<Vec<u8>, Error> {
    let mut found = Err(Cause::Gone);
    files::walk(path, &mut |_, content| found = content);
    found.map_err(|cause| Error::new(path, cause))
}

fn import(path: &Path, bytes: &[u8], language: Option<&str>) -> Result<Arc<Description>, Error> {
    gsdml::read(bytes, language).map(Arc::new).map_err(|error| Error::new(path, error))
}

/// Whether a file was never meant as a GSDML. A translation has the name of the one it belongs to.
fn is_unrelated(path: &Path, error: &gsdml::Error) -> bool {
    *error == gsdml::Error::Translation || error.is_foreign() && !name(path).starts_with("gsdml")
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The date, the time and the schema version of a name such as
/// `GSDML-V2.35-Vendor-Device-20240131-120000.xml`. Only the name has them. As text, version 2.4
/// rightly comes after 2.35.
fn age(path: &Path) -> [Option<String>; 3] {
    let name = name(path);
    let numbers: Vec<_> = name.split(|c: char| !c.is_ascii_digit()).collect();
    let date = numbers.iter().rposition(|number| number.len() == 8);
    let time = date.and_then(|date| numbers.get(date + 1)).filter(|time| time.len() == 6);
    let version = name.split('-').nth(1).and_then(|word| word.strip_prefix('v'));
    [date.map(|date| numbers[date]), time.copied(), version].map(|part| part.map(String::from))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLE: &str = include_str!("../../protocol/src/gsdml/read/sample.xml");

    #[test]
    fn names_tell_which_file_is_newer() {
        let names = [
            "device.xml",
            "GSDML-V2.43-A-12345678-20190101.xml",
            "GSDML-V2.35-A-B-20200101.xml",
            "gsdml-v2.4-a-b-20200101 (1).XML",
            "GSDML-V2.3-A-B-20200101-080000.xml",
        ];
        assert!(names.map(|name| age(Path::new(name))).is_sorted_by(|a, b| a < b));
    }

    #[test]
    fn the_file_that_knows_the_modules_beats_a_newer_one() {
        let folder = tempfile::tempdir().unwrap();
        let write = |date, text: &str| {
            let path = folder.path().join(format!("GSDML-V2.3-A-B-{date}.xml"));
            std::fs::write(&path, text).map(|()| path).unwrap()
        };
        let old = write(20200101, SAMPLE);
        let new = write(20210101, &SAMPLE.replace("\"0x30\"", "\"0x31\""));
        write(20220101, &SAMPLE[..1000]);
        let library = Library::open(folder.path(), None).unwrap();
        let choose = |idents| library.choose(0xFFF0, 7, idents).unwrap();
        assert_eq!((choose(&[]).path, choose(&[0x10, 0x99]).path), (new.clone(), new));
        let Choice { path, reason, .. } = choose(&[0x10, 0x30, 0x99]);
        assert_eq!(path, old);
        assert!(
            reason.contains("2 of 3") && reason.contains("20220101.xml: it is cut off"),
            "{reason}"
        );
        assert!(library.choose(0xFFF0, 8, &[]).unwrap_err().to_string().contains("device 0x0008"));
    }
}
