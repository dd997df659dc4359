use encoding_rs::{GBK, SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};

use super::*;

fn utf_16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn a_byte_order_mark_decides_for_every_kind_of_file() {
    let text = "<?xml version='1.0' encoding='ISO-8859-1'?><Größe/>";
    let marked = format!("\u{FEFF}{text}");
    let files = [utf_16(&marked, u16::to_le_bytes), utf_16(&marked, u16::to_be_bytes)];
    for file in files.into_iter().chain([marked.into_bytes()]) {
        for decode in [decode, decode_xml, decode_csv] {
            assert_eq!(decode(&file).unwrap(), text);
        }
        assert_eq!(decode_lossy(&file), text);
    }
}

#[test]
fn what_is_not_utf_8_is_refused_with_its_line() {
    let error = decode(b"a\r\nb\rGr\xF6\xDFe").unwrap_err();
    assert_eq!(error.to_string(), "line 3 is not UTF-8; save the file as UTF-8");
    assert_eq!(decode(&utf_16("unmarked", u16::to_le_bytes)), Err(Error::Binary));
    assert_eq!(decode_lossy(b"Gr\xF6\xDFe"), "Gr\u{FFFD}\u{FFFD}e");
}

#[test]
fn xml_is_read_as_it_declares() {
    let declaring = |label| format!("\r\n<?xml version='1.0' encoding=\"{label}\"?>\n<Größe/>");
    for (label, encoding) in [("iso-8859-1", WINDOWS_1252), ("UTF-8", UTF_8), ("utf-16", UTF_8)] {
        assert_eq!(decode_xml(&encoding.encode(&declaring(label)).0).unwrap(), declaring(label));
    }
    let mislabelled = WINDOWS_1252.encode(&declaring("UTF-8")).0.into_owned();
    assert_eq!(decode_xml(&mislabelled), Err(Error::Malformed { line: 3, encoding: "UTF-8" }));
}

#[test]
fn csv_is_read_in_the_code_pages_of_spreadsheets() {
    for (encoding, text) in [
        (UTF_8, "Zeit;Größe"),
        (UTF_8, "Zeit;Notiz\r\n0;a\0b"),
        (WINDOWS_1252, "Zeit;Größe"),
        (WINDOWS_1252, "Zeit;Füllstand"),
        (WINDOWS_1252, "Zeit;Höhe"),
        (WINDOWS_1252, "Zeit;Öl"),
        (WINDOWS_1252, "Time;Temperature [°C]"),
        (WINDOWS_1252, "Time;T (°C)"),
        (WINDOWS_1252, "Time [µs];Level"),
        (WINDOWS_1252, "Time;Flow [m³/h]"),
        (WINDOWS_1252, "Temps;Débit\r\n0;1\u{A0}234,5"),
        (WINDOWS_1252, "Time;Level\r\n0;1\u{A0}234,5"),
        (WINDOWS_1252, "Time;Level\r\n0;1’234.5"),
        (WINDOWS_1252, "Datum;Wert\r\n3. März 2024;1"),
        (WINDOWS_1251, "Время;Давление"),
        (SHIFT_JIS, "時間,圧力,温度"),
        (GBK, "时间,压力,温度"),
    ] {
        let text = format!("{text}\r\n0;1\r\n");
        assert_eq!(decode_csv(&encoding.encode(&text).0).unwrap(), text);
    }
}

#[test]
fn a_typo_finds_its_word_and_another_word_finds_none() {
    let known = ["station_name", "weight", "slot"];
    assert_eq!(did_you_mean("wieght", known), Some("weight"));
    assert_eq!(did_you_mean(" Station-Nam", known), Some("station_name"));
    assert_eq!(did_you_mean("colour", known), None);
}
