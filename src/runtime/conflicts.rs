//! Whether devices can run in one process. It is decided before anything is set up.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use pnrt_rt_core::DeviceOptions;

use crate::config::Config;

/// Why they cannot.
#[derive(Debug, thiserror::Error)]
pub(super) enum Conflict {
    #[error("a runtime needs a device; give it at least one")]
    NoDevice,
    #[error("two devices are called {0:?}; give each a name of its own")]
    Name(String),
    #[error("{first:?} and {second:?} both use the {what} {which}; give each its own")]
    Shared { first: String, second: String, what: &'static str, which: PathBuf },
    #[error(
        "{first:?} and {second:?} differ in {what}, of which a process has only one; give all its devices the same"
    )]
    Settings { first: String, second: String, what: &'static str },
}

/// Each device comes with its configuration, and with what it is to be started with.
pub(super) fn check(devices: &[(&Config, &DeviceOptions)]) -> Result<(), Conflict> {
    let &(first, _) = devices.first().ok_or(Conflict::NoDevice)?;
    let (mut names, mut owners) = (HashMap::new(), HashMap::new());
    for &(config, options) in devices {
        let name = &config.station.name;
        if let Some(name) = names.insert(name.to_ascii_lowercase(), name) {
            return Err(Conflict::Name(name.clone()));
        }
        for (what, which) in resources(config, options) {
            // A port that one device names twice is no conflict between two.
            if let Some(owner) = owners.insert((what, which.clone()), name).filter(|it| *it != name)
            {
                let (first, second) = (owner.clone(), name.clone());
                return Err(Conflict::Shared { first, second, what, which });
            }
        }
        if let Some(what) = difference(first, config) {
            let (first, second) = (first.station.name.clone(), name.clone());
            return Err(Conflict::Settings { first, second, what });
        }
    }
    Ok(())
}

/// What a device has to have for itself.
fn resources(config: &Config, options: &DeviceOptions) -> Vec<(&'static str, PathBuf)> {
    let files = [
        ("state directory", options.state_dir.as_deref()),
        ("socket", config.shared_memory.as_ref().map(|it| &*it.socket)),
        ("capture", options.capture.as_ref().map(|it| &*it.path)),
    ];
    let files = files.into_iter().filter_map(|(what, path)| Some((what, resolved(path?))));
    options.ports.iter().map(|port| ("interface", port.into())).chain(files).collect()
}

/// The same for all ways to write it, although its last parts may not exist yet.
fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let resolve = |base: &Path| {
        let mut resolved = base.canonicalize().ok()?;
        resolved.extend(path.strip_prefix(base).ok()?);
        Some(resolved)
    };
    path.ancestors().find_map(resolve).unwrap_or_else(|| path.clone())
}

/// A default counts like any other value, so that no device is served in a way that its own
/// configuration does not allow.
fn difference(a: &Config, b: &Config) -> Option<&'static str> {
    let differences = [
        (a.cyclic != b.cyclic, "`cpu`, `priority` or `optimize` under [realtime]"),
        (a.opcua != b.opcua, "[opcua]"),
        (a.monitoring.web != b.monitoring.web, "[web]"),
        (a.monitoring.mqtt != b.monitoring.mqtt, "[mqtt]"),
    ];
    differences.into_iter().find_map(|(differs, what)| differs.then_some(what))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Device, ErrorKind, Runtime};

    fn device(name: &str, more: &str) -> Device {
        let text = format!("[device]\nname = '{name}'\n{more}");
        let config = Config::parse(text.as_bytes(), Path::new("")).unwrap();
        Device::of(config).unwrap().interface(&format!("none-{name}")).without_state()
    }

    #[test]
    fn each_conflict_is_named_before_anything_is_set_up() {
        let folder = tempfile::tempdir().unwrap();
        let (state, link) = (folder.path().join("state"), folder.path().join("link"));
        std::os::unix::fs::symlink(folder.path(), &link).unwrap();
        let (a, b) = (|| device("a", ""), || device("b", ""));
        let socket = "[shared_memory]\nsocket = 's.sock'";
        for (devices, words) in [
            (vec![], "needs a device"),
            (vec![a(), b(), a()], "two devices are called \"a\""),
            (vec![a(), b().interface("none-a")], "\"a\" and \"b\" both use the interface none-a"),
            (vec![a().state_dir(&state), b().state_dir(link.join("state"))], "the state directory"),
            (vec![device("a", socket), device("b", socket)], "both use the socket"),
            (vec![a().capture("c", 1), b().capture("./c", 1)], "both use the capture"),
            (vec![a(), device("b", "[realtime]\npriority = 70")], "`priority`"),
            (vec![a(), device("b", "[opcua]\nenabled = false")], "differ in [opcua]"),
            (vec![device("a", "[web]\nenabled = false"), b()], "differ in [web]"),
            (vec![a(), device("b", "[mqtt]\nbroker = 'mqtt://localhost'")], "differ in [mqtt]"),
            (vec![a().ports(["x", "y"])], "a device has only one; name one of: x, y"),
        ] {
            let error = Runtime::start(devices).unwrap_err();
            assert!(error.to_string().contains(words), "{error}");
            assert_eq!(error.kind(), ErrorKind::Configuration);
        }
        assert!(!state.exists());
    }
}
