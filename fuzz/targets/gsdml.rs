//! A GSDML or its ZIP, and the twin that is made of it.

#![no_main]

use std::io::{Cursor, Write};

use pnrt::config::Config;
use pnrt_fuzz::stations;
use pnrt_protocol::gsdml;

const SAMPLE: &str = include_str!("../../protocol/src/gsdml/read/sample.xml");
const TWIN: &[u8] = b"[device]\nname = 'twin'\ngsdml = 'device.xml'";

libfuzzer_sys::fuzz_target!(init: pnrt_fuzz::seed(seeds()), |data: &[u8]| run(data));

fn run(data: &[u8]) {
    let is_read = gsdml::read(data, Some("de")).is_ok();
    if is_read || data.starts_with(b"PK") {
        let path = pnrt_fuzz::file("device.xml", data);
        if let Ok(config) = Config::parse(TWIN, path.parent().unwrap()) {
            stations::start(&config.station);
        }
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let compact = |text: &str| String::from_iter(text.lines().map(str::trim));
    let model = stations::example("tank.toml").model;
    let [ours, _] = gsdml::files(&model, "tank", "20240131");
    let (sample, ours) = (compact(SAMPLE), compact(str::from_utf8(&ours.content).unwrap()));
    let encoder = sample.replace("14848", "15616").replace("\"0x1\" API", "\"81\" API");
    let archive = zip("inner.zip", &zip("GSDML-V2.35-A-B-20240131.xml", sample.as_bytes()));
    vec![pnrt_fuzz::utf_16(&sample), sample.into(), ours.into(), encoder.into(), archive]
}

fn zip(name: &str, content: &[u8]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
    archive.write_all(content).unwrap();
    archive.finish().unwrap().into_inner()
}
