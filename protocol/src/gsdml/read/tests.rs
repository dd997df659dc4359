use std::sync::Arc;

use super::*;
use crate::gsdml::{files, merge};
use crate::model::{Address, DeviceModel, Module, QualityFormat, Slot};

const SAMPLE: &str = include_str!("sample.xml");
const SLOT_1: Address = Address { api: 0, slot: 1, subslot: 1 };

fn sample() -> Description {
    read(SAMPLE.as_bytes(), None).unwrap()
}

fn changed(from: &str, to: &str) -> Result<Description, Error> {
    assert!(SAMPLE.contains(from));
    read(SAMPLE.replacen(from, to, 1).as_bytes(), None)
}

#[test]
fn idents_lead_to_data_channels_and_records() {
    let description = sample();
    assert_eq!(description.warnings, [""; 0]);
    assert_eq!(identify(SAMPLE.as_bytes()), Ok((0xFFF0, 7)));
    assert!(description.find(SLOT_1, 0x20, 0x101, [6, 0]).is_none());
    assert!(description.find(Address { subslot: 2, ..SLOT_1 }, 0x20, 0x101, [7, 0]).is_none());
    let plugged = description.find(SLOT_1, 0x20, 0x101, [7, 0]).unwrap().plugged();
    assert_eq!(plugged.submodule.name, "Inputs with status");
    let (input, record) = (&plugged.submodule.input, &plugged.submodule.records[0]);
    assert_eq!(input.items[0].bits, [(1, "On".into())]);
    let (channel, quality) = (&input.channels[0], input.channels[0].quality.unwrap());
    assert_eq!((channel.number, channel.bits.clone()), (4, 16..48));
    assert_eq!((quality.bit_offset, quality.format), (48, QualityFormat::Status));
    assert_eq!(record.default, [0xF2, 0xEB, 0xFF, 0xFE, 0x3F, 0xC0, 0, 0, b'A', 0]);
    assert!(record.fields[0].names.contains(&(1.into(), "On".into())));
    assert!(record.fields[1].allows(7.into()) && !record.fields[1].allows(3.into()));
    assert_eq!(&*description.diagnosis(0, 256, None).unwrap().name, "Above 80 °C");
}

#[test]
fn a_translation_falls_back_on_the_primary_language() {
    let description = read(SAMPLE.as_bytes(), Some("DE")).unwrap();
    let names: Vec<_> = description.diagnoses.iter().map(|text| &*text.name).collect();
    assert_eq!(names, ["Above 80 °C", "Größe"]);
}

#[test]
fn items_with_one_ident_merge_and_profisafe_stays_out() {
    let items = sample().modules;
    let subslots = |module: Module| -> Vec<_> {
        let idents = |s: &crate::model::Subslot| s.submodules.iter().map(|s| s.ident).collect();
        module.subslots.iter().map(|s| (s.number, s.optional, idents(s))).collect()
    };
    assert_eq!(subslots(merge(&[&items[1], &items[0]]).unwrap()), [(1, false, vec![0x101, 1])]);
    assert_eq!(subslots(merge(&[&items[2]]).unwrap()), [(1, true, vec![1]), (2, false, vec![1])]);
}

#[test]
fn what_is_written_reads_back_the_same() {
    let items = sample().modules;
    let modules = [Module::access_point("x"), merge(&[&items[1]]).unwrap()].map(Arc::new);
    let slot = |(module, number): (&Arc<Module>, u16)| Slot {
        number,
        modules: vec![module.clone()],
        optional: false,
    };
    let slots = modules.iter().zip(0..).map(slot).collect();
    let model = DeviceModel { identity: Default::default(), limits: Default::default(), slots };
    let again = read(&files(&model, "x", "20240101")[0].content, None).unwrap();
    assert_eq!(merge(&[&again.modules[0]]).as_ref(), Some(&*modules[1]));
}

fn declaring(label: &str) -> String {
    SAMPLE.replace("UTF-8", label)
}

fn windows(text: &str) -> Vec<u8> {
    encoding_rs::WINDOWS_1252.encode(text).0.into_owned()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn files_as_people_save_them_mean_the_same() {
    let variants = [
        format!("\u{FEFF}{SAMPLE}").into_bytes(),
        format!("\u{FEFF}{}", declaring("iso-8859-1")).into(),
        format!("\r\n{}\u{1A}", SAMPLE.replace('\n', "\r\n")).into(),
        SAMPLE.split_once('\n').unwrap().1.into(),
        declaring("utf-16").into(),
        windows(&declaring("ISO-8859-1")),
        utf16(&format!("\u{FEFF}{SAMPLE}"), u16::to_le_bytes),
        utf16(&format!("\u{FEFF}{SAMPLE}"), u16::to_be_bytes),
        SAMPLE.replace("0xF0,0xFF", "0xF00xFF").into(),
        SAMPLE.replace("Input>", "input>").replace("=\"Unsigned8", "=\"unsigned8").into(),
    ];
    for (number, variant) in variants.iter().enumerate() {
        assert_eq!(read(variant, None), Ok(sample()), "variant {number}");
    }
}

#[test]
fn an_encoding_that_is_not_as_declared_is_not_guessed() {
    let (undeclared, (head, tail)) =
        (SAMPLE.split_once('\n').unwrap().1, SAMPLE.split_once("Söhne").unwrap());
    for (content, words) in [
        (declaring("iso-8859-1").into(), "declares windows-1252, but is valid UTF-8"),
        (windows(&declaring("utf-16")), "line 6 is not UTF-8"),
        (windows(SAMPLE), "line 6 is not UTF-8"),
        (windows(undeclared), "line 5 is not UTF-8"),
        ([head.as_bytes(), &windows("Söhne"), tail.as_bytes()].concat(), "line 6 is not UTF-8"),
        (utf16(SAMPLE, u16::to_le_bytes), "UTF-16 without a byte-order mark"),
        (utf16(undeclared, u16::to_be_bytes), "UTF-16 without a byte-order mark"),
        (windows("; Größe\r\n#Profibus_DP"), "for PROFIBUS"),
        (SAMPLE.as_bytes()[..head.len() + 2].into(), "cut off in line 6"),
    ] {
        let message = read(&content, None).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn other_files_are_named_for_what_they_are() {
    let root = "<ISO15745Profile>";
    for (content, words) in [
        (" \r\n", "is empty"),
        ("; A drive\r\n#Profibus_DP\r\nGSD_Revision = 3", "for PROFIBUS"),
        ("BM6\0\0\0", "not XML"),
        ("BM6\0\0\0(", "not text"),
        ("<!DOCTYPE html><html lang=en><br></html>", "a web page"),
        ("<?xml version='1.0'?><UANodeSet/>", "<UANodeSet>"),
        ("<ISO15745Profile/>", "another kind"),
        (&format!("<!DOCTYPE a [<!ENTITY b SYSTEM 'sample.xml'>]>{root}"), "entities"),
        (&root.repeat(100_000), "64 levels"),
        (&SAMPLE.replace("&amp;", "&"), "line 6 is faulty"),
        (&SAMPLE.replace("</DeviceFunction>", ""), "DeviceFunction"),
        (&SAMPLE.replace("\"0x10\"", "\"ten\""), "line 11 is faulty"),
    ] {
        let message = read(content.as_bytes(), None).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_file_is_cut_off_wherever_it_ends() {
    for end in (1..SAMPLE.len() - 1).step_by(7) {
        let result = read(&SAMPLE.as_bytes()[..end], None);
        assert!(matches!(result, Err(Error::CutOff { .. })), "{end}: {result:?}");
    }
}

#[test]
fn a_faulty_item_costs_only_itself() {
    let description = changed("\"N2\"", "\"N3\"").unwrap();
    assert_eq!((description.modules.len(), description.submodules.len()), (3, 1));
    let expected = [
        "line 78: DataItem cannot have DataType=\"N3\", so the SubmoduleItem is left out",
        "line 71: SubmoduleItemRef refers to \"Speed\", which is missing, so the SubmoduleItemRef is left out",
    ];
    assert_eq!(description.warnings, expected);
    let description = changed("DefaultValue=\"2\"", "DefaultValue=\"8\"").unwrap();
    let found = description.find(SLOT_1, 0x20, 0x101, [7, 0]).unwrap();
    assert_eq!(
        (found.plugged().submodule.records[0].fields.len(), description.warnings.len()),
        (4, 1)
    );
}

#[test]
fn no_attribute_has_a_value_that_panics() {
    let parts: Vec<_> = SAMPLE.split('"').collect();
    for place in (1..parts.len()).step_by(2) {
        for value in ["", "-1", "255", "18446744073709551615", "9..0 65535"] {
            let mut parts = parts.clone();
            parts[place] = value;
            if let Ok(description) = read(parts.join("\"").as_bytes(), None) {
                assert_eq!(description.access_points.len(), 1);
            }
        }
    }
}

#[test]
fn a_small_file_cannot_grow_without_bound() {
    let records = "<ParameterRecordDataItem Index='1' Length='65535'/>".repeat(5000);
    let result = changed("<RecordDataList>", &format!("<RecordDataList>{records}"));
    assert!(matches!(result, Err(Error::Limit(_))));
}

#[test]
fn what_many_refer_to_is_in_memory_once() {
    let values = "<Assign Content='1' TextId='Long'/>".repeat(500);
    let field = "<Ref DataType='Bit' ByteOffset='0' TextId='Long' ValueItemTarget='Many'/>";
    let record = format!(
        "<ParameterRecordDataItem Index='9' Length='1'><Name TextId='Long'/>{field}</ParameterRecordDataItem>"
    );
    let texts = "<Name TextId='Long'/><Help TextId='Long'/>";
    let additions = [
        ("PrimaryLanguage", format!("<Text TextId='Long' Value='{}'/>", "a".repeat(100_000))),
        (
            "ValueList",
            format!("<ValueItem ID='Many'><Assignments>{values}</Assignments></ValueItem>"),
        ),
        ("RecordDataList", record.repeat(500)),
        (
            "ChannelDiagList",
            format!("<ChannelDiagItem ErrorType='300'>{texts}</ChannelDiagItem>").repeat(500),
        ),
    ];
    let file = additions.iter().fold(SAMPLE.to_owned(), |file, (element, more)| {
        assert!(file.contains(&format!("<{element}>")));
        file.replacen(&format!("<{element}>"), &format!("<{element}>{more}"), 1)
    });
    let memory = allocation_counter::measure(|| {
        let description = read(file.as_bytes(), None).unwrap();
        assert_eq!((description.diagnoses.len(), description.warnings.len()), (502, 0));
    });
    assert!(memory.bytes_max < 10 * file.len() as u64, "{memory:?}");
}
