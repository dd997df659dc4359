//! A configuration, the device that it describes, and the way of that through its own GSDML.

#![no_main]

use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use pnrt::config::{Config, TapConfig};
use pnrt_fuzz::stations;
use pnrt_profiles::Station;
use pnrt_protocol::gsdml;

/// It has the files that a configuration can name.
static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    pnrt_fuzz::file("pressure.csv", include_bytes!("../../examples/pressure.csv"));
    let sample = include_bytes!("../../protocol/src/gsdml/read/sample.xml");
    pnrt_fuzz::file("device.xml", sample).parent().unwrap().into()
});
const TWIN: &str = "[device]\nname = 'twin'\ngsdml = 'device.xml'\naccess_point = 'Head'
[[module]]\nslot = 2\nid = 'Plain'\nloopback = true";

libfuzzer_sys::fuzz_target!(init: pnrt_fuzz::seed(seeds()), |data: &[u8]| run(data));

fn run(data: &[u8]) {
    if may_leave_folder(data) {
        return;
    }
    _ = TapConfig::parse(data, &FOLDER);
    match Config::parse(data, &FOLDER) {
        Ok(config) => {
            stations::start(&config.station);
            if config.gsdml.is_none() {
                check_gsdml(&config.station);
            }
        }
        Err(problem) => assert!(!problem.cause.is_empty() && !problem.remedy.is_empty()),
    }
}

/// Whether it could have a path that is absolute or goes up, however that is encoded or escaped.
fn may_leave_folder(data: &[u8]) -> bool {
    let marks = data.iter().filter(|byte| byte.is_ascii_graphic()).map(|&byte| char::from(byte));
    let marks = String::from_iter(marks);
    ["\"/", "'/", "..", "\\"].iter().any(|mark| marks.contains(mark))
}

/// It is read back without a fault, with each submodule as it is.
fn check_gsdml(station: &Station) {
    let [file, _] = gsdml::files(&station.model, &station.name, "20240131");
    let description = gsdml::read(&file.content, None).unwrap();
    assert_eq!(description.warnings, [""; 0]);
    for plugged in station.model.default_plugged() {
        let (address, module, submodule) = (plugged.address, &plugged.module, &plugged.submodule);
        let lengths = [submodule.input.length(), submodule.output.length()];
        assert!(description.find(address, module.ident, submodule.ident, lengths).is_some());
    }
}

/// The examples and those of the manual, whole and a table at a time.
fn seeds() -> Vec<Vec<u8>> {
    let files = |folder: PathBuf, extension: &'static str| {
        let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        let paths = paths.filter(move |path| path.extension().is_some_and(|it| it == extension));
        paths.map(|path| fs::read_to_string(path).unwrap())
    };
    let mut texts = Vec::from_iter(files(stations::examples(), "toml").chain([TWIN.into()]));
    for page in files(stations::examples().join("../docs"), "md") {
        let blocks = page.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next());
        texts.extend(blocks.map(String::from));
    }
    let mut seeds = vec![pnrt_fuzz::utf_16(TWIN)];
    for text in texts {
        let lines = text.lines().filter_map(|line| line.split('#').next());
        let lines = lines.filter(|line| !may_leave_folder(line.as_bytes()));
        let text = String::from_iter(lines.map(|line| format!("{}\n", line.trim())));
        let tables = text.split("\n\n").filter(|table| table.trim().starts_with('['));
        seeds.extend(tables.map(|table| format!("[device]\nname = 'a'\n{table}").into()));
        seeds.push(text.into());
    }
    seeds
}
