//! What the fuzz targets share.

pub mod device;
pub mod input;
pub mod listeners;
pub mod stations;
pub mod traffic;

#[path = "../../protocol/tests/device/plc.rs"]
pub mod plc;
#[path = "../../protocol/tests/device/rig.rs"]
#[allow(clippy::new_without_default)]
pub mod rig;
#[path = "../../protocol/tests/device/round_trips.rs"]
pub mod round_trips;
#[path = "../../protocol/tests/device/samples.rs"]
pub mod samples;

use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::{env, fs};

/// Writes a target's first inputs to the folder in `PNRT_FUZZ_SEEDS`, if that is set.
pub fn seed(seeds: impl IntoIterator<Item = impl AsRef<[u8]>>) {
    let Some(folder) = env::var_os("PNRT_FUZZ_SEEDS") else { return };
    for (number, seed) in seeds.into_iter().enumerate() {
        fs::write(Path::new(&folder).join(format!("seed-{number}")), seed).unwrap();
    }
}

/// Gives a file of this process that content, for what is only read by its path.
pub fn file(name: &str, content: &[u8]) -> PathBuf {
    static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
        let folder = env::temp_dir().join(format!("pnrt-fuzz-{}", std::process::id()));
        fs::create_dir_all(&folder).map(|()| folder).unwrap()
    });
    let path = FOLDER.join(name);
    fs::write(&path, content).map(|()| path).unwrap()
}

/// As Windows saves "Unicode".
pub fn utf_16(text: &str) -> Vec<u8> {
    [0xFEFF].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect()
}
