//! A device's GSDML as files.

use std::io;
use std::path::{Path, PathBuf};

use pnrt_profiles::Station;
use pnrt_protocol::gsdml;

use super::{Error, kind_of_io};
use crate::config::Config;

#[derive(Debug, thiserror::Error)]
#[error("cannot write to {folder}: {source}; name a writable folder with room")]
struct CannotWrite {
    folder: PathBuf,
    source: io::Error,
}

/// The GSDML, and then what goes with it. A `twin` has no description but the vendor's.
pub(crate) fn gsdml_files(
    station: &Station,
    twin: Option<&Path>,
) -> Result<Vec<gsdml::File>, Error> {
    let today = chrono::Utc::now().date_naive().to_string().replace('-', "");
    Ok(match twin {
        Some(file) => {
            let name = file.file_name().unwrap_or_default().to_string_lossy().into();
            vec![gsdml::File {
                name,
                content: crate::library::content(file).map_err(Error::other)?,
            }]
        }
        None => gsdml::files(&station.model, &station.name, &today).into(),
    })
}

/// Writes the GSDML and its icon into `folder`, and returns the path of the former.
pub fn write_gsdml(config: &Config, folder: &Path) -> Result<PathBuf, Error> {
    let files = gsdml_files(&config.station, config.gsdml.as_deref())?;
    let write = |gsdml::File { name, content }: &gsdml::File| {
        let path = folder.join(name);
        let is_there = std::fs::read(&path).is_ok_and(|old| old == *content);
        if is_there {
            return Ok(());
        }
        // By way of a draft, so that a full disk leaves the earlier file whole.
        let draft = folder.join(format!(".{name}.{}", std::process::id()));
        let written = std::fs::write(&draft, content).and_then(|()| std::fs::rename(&draft, path));
        written.inspect_err(|_| _ = std::fs::remove_file(&draft))
    };
    let written = std::fs::create_dir_all(folder).and_then(|()| files.iter().try_for_each(write));
    written.map_err(|source| {
        Error::new(kind_of_io(&source), CannotWrite { folder: folder.into(), source })
    })?;
    Ok(folder.join(&files[0].name))
}
