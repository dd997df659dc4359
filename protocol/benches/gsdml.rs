//! Reads a large GSDML, and tells the processor time and the memory that it takes.
//!
//!     cargo bench -p pnrt-protocol --bench gsdml [-- FILE]
//!
//! Without a file it makes one of over 30 MB like that of a modular station, in which many fields
//! share long lists of values.

use std::error::Error;
use std::fmt::{self, Write};
use std::fs;

use pnrt_protocol::gsdml;

const GOAL_SECONDS: f64 = 2.0;
const GOAL_MB: f64 = 300.0;

const MODULES: usize = 1300;
const FIELDS: usize = 96;
const TEXTS: usize = 16_000;
/// Every tenth is long.
const LISTS: usize = 400;

fn main() -> Result<(), Box<dyn Error>> {
    let file = match std::env::args().skip(1).find(|word| !word.starts_with("--")) {
        Some(path) => fs::read(path)?,
        None => generate()?.into_bytes(),
    };
    let before = processor_seconds()?;
    gsdml::identify(&file)?;
    let description = gsdml::read(&file, None)?;
    let (seconds, megabytes) = (processor_seconds()? - before, peak_megabytes()?);

    let placed = description.all_modules().flat_map(|module| &module.submodules);
    let fields = placed.flat_map(|it| &it.item.submodule.records).flat_map(|it| &it.fields);
    let fields = Vec::from_iter(fields);
    println!(
        "{:.1} MB with {} modules, whose {} fields refer to {} named values: {seconds:.2} s, {megabytes:.0} MB",
        file.len() as f64 / 1e6,
        description.modules.len(),
        fields.len(),
        fields.iter().map(|field| field.names.len()).sum::<usize>(),
    );
    if seconds >= GOAL_SECONDS || megabytes >= GOAL_MB {
        Err(format!("the goal is under {GOAL_SECONDS} s and {GOAL_MB} MB"))?;
    }
    Ok(())
}

/// In user space and in the kernel. Linux counts both in hundredths.
fn processor_seconds() -> Result<f64, Box<dyn Error>> {
    let stat = fs::read_to_string("/proc/self/stat")?;
    let times = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(11).take(2);
    Ok(times.map(str::parse::<f64>).sum::<Result<f64, _>>()? / 100.0)
}

/// Of the whole process, with the file's bytes.
fn peak_megabytes() -> Result<f64, Box<dyn Error>> {
    let status = fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap_or_default();
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0 / 1e6)
}

fn generate() -> Result<String, fmt::Error> {
    let mut out = String::from(
        "<ISO15745Profile><ProfileBody><DeviceIdentity VendorID='0xFFF0' DeviceID='1'/>
<ApplicationProcess><DeviceAccessPointList>
<DeviceAccessPointItem ID='Head' PhysicalSlots='0..64' ModuleIdentNumber='0'><UseableModules>\n",
    );
    for number in 1..=MODULES {
        writeln!(out, "<ModuleItemRef ModuleItemTarget='M{number}' AllowedInSlots='1..64'/>")?;
    }
    out += "</UseableModules></DeviceAccessPointItem></DeviceAccessPointList><ModuleList>\n";
    (1..=MODULES).try_for_each(|number| module(&mut out, number))?;
    out += "</ModuleList><ValueList>\n";
    for list in 0..LISTS {
        writeln!(out, "<ValueItem ID='V{list}'><Assignments>")?;
        for value in 0..if list % 10 == 0 { 570 } else { 6 } {
            writeln!(out, "<Assign Content='{value}' TextId='T{}'/>", (list * 40 + value) % TEXTS)?;
        }
        out += "</Assignments></ValueItem>\n";
    }
    out += "</ValueList><ExternalTextList>\n";
    for language in ["", "de", "fr", "es", "it", "zh"] {
        let element = if language.is_empty() { "PrimaryLanguage" } else { "Language" };
        writeln!(out, "<{element} xml:lang='{language}'>")?;
        for text in 0..TEXTS {
            writeln!(out, "<Text TextId='T{text}' Value='Measured quantity {text} {language}'/>")?;
        }
        writeln!(out, "</{element}>")?;
    }
    Ok(out + "</ExternalTextList></ApplicationProcess></ProfileBody></ISO15745Profile>")
}

fn module(out: &mut String, number: usize) -> fmt::Result {
    let text = |place: usize| (number * FIELDS + place) % TEXTS;
    writeln!(
        out,
        "<ModuleItem ID='M{number}' ModuleIdentNumber='{number}'>
<ModuleInfo><Name TextId='T{number}'/><InfoText TextId='T{number}'/></ModuleInfo>
<VirtualSubmoduleList><VirtualSubmoduleItem ID='S{number}' SubmoduleIdentNumber='1'><IOData><Input>"
    )?;
    for item in 0..24 {
        writeln!(out, "<DataItem DataType='Integer16' TextId='T{}'/>", text(item))?;
    }
    let length = 2 * FIELDS;
    writeln!(out, "</Input></IOData><RecordDataList>")?;
    writeln!(out, "<ParameterRecordDataItem Index='128' Length='{length}'>")?;
    for field in 0..FIELDS {
        let (offset, list, text) = (2 * field, (number + field) % LISTS, text(field));
        writeln!(
            out,
            "<Ref ID='P{field}' DataType='Unsigned16' ByteOffset='{offset}' DefaultValue='0' \
             AllowedValues='0 1 3..5' ValueItemTarget='V{list}' TextId='T{text}' Changeable='true'/>"
        )?;
    }
    *out += "<MenuList><MenuItem ID='Menu'>\n";
    for field in 0..FIELDS {
        writeln!(out, "<ParameterRef ParameterTarget='P{field}'/>")?;
    }
    writeln!(
        out,
        "</MenuItem></MenuList></ParameterRecordDataItem></RecordDataList>
</VirtualSubmoduleItem></VirtualSubmoduleList></ModuleItem>"
    )
}
