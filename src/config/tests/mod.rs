mod channels;
mod rio;

use pnrt_rt_core::net::Mode;

use super::*;

const DEMO: &str = include_str!("../../../examples/demo.toml");

fn parse(bytes: impl AsRef<[u8]>) -> Result<Config, Problem> {
    Config::parse(bytes.as_ref(), Path::new("/etc/pnrt"))
}

/// All that a file leads to, in a form that can be compared.
fn meaning(bytes: impl AsRef<[u8]>) -> String {
    let config = parse(bytes).unwrap();
    let station = &config.station;
    let profiles: Vec<_> = station
        .model
        .default_plugged()
        .iter()
        .map(|p| (station.label(p).to_owned(), station.profile(p)))
        .collect();
    format!(
        "{} {:?} {profiles:?} {:?} {:?}",
        station.name, station.model, config.opcua, config.warnings
    )
}

#[test]
fn files_as_people_save_them_mean_the_same() {
    let clean = DEMO.replace("Shaft", "Welle Ä");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let variants = [
        format!("\u{FEFF}{clean}").into_bytes(),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        clean.replace(' ', "\u{A0}").into(),
        utf16(&format!("\u{FEFF}{clean}"), u16::to_le_bytes),
        utf16(&format!("\u{FEFF}{clean}"), u16::to_be_bytes),
        [b"# Gr\xF6\xDFe", &clean.as_bytes()[1..]].concat(),
        clean
            .replace("[device]", "[Device]")
            .replace("slot =", "SLOT =")
            .replace("pnrt-demo", " PNRT-Demo ")
            .into(),
        clean
            .replace("digital-input", "Digital Input")
            .replace("4-20mA", "4-20 ma")
            .replace("+-10V", "±10 V")
            .into(),
    ];
    for variant in variants {
        assert_eq!(meaning(&variant), meaning(&clean));
    }
}

#[test]
fn settings_arrive_where_they_belong() {
    let text = r#"
        [device]
        name = "a"
        ip = "10.0.0.2/255.255.0.0"
        gateway = "10.0.9.1"
        state_dir = "state"
        min_cycle_us = 62.5
        vendor_id = 0x1234
        [realtime]
        mode = "generic"
        cpu = 3
        [opcua]
        enabled = false
        [snmp]
        write_community = "secret"
    "#;
    let config = parse(text).unwrap();
    let (options, cyclic) = (config.options(), config.cyclic);
    assert_eq!(options.address.unwrap().to_string(), "10.0.0.2/16 via 10.0.9.1");
    assert_eq!((options.mode, cyclic.cpu, cyclic.priority), (Some(Mode::Generic), Some(3), 80));
    assert_eq!(
        options.communities,
        Communities { read: Some("public".into()), write: Some("secret".into()) }
    );
    assert_eq!(options.station.model.limits.min_device_interval, 2);
    assert_eq!(
        (config.state_dir, config.opcua, config.warnings),
        (Some("/etc/pnrt/state".into()), None, vec![])
    );
}

#[test]
fn only_loopback_is_open_unless_the_file_says_so() {
    let cases = [
        ("", (true, true)),
        ("listen = '[::1]:4840'", (true, true)),
        ("allow_anonymous = false", (false, false)),
        ("allow_unencrypted = false", (true, false)),
        ("listen = '0.0.0.0:4840'", (false, false)),
        ("listen = '[::]:4840'", (false, false)),
        ("listen = '10.0.0.2:4840'\nallow_anonymous = true", (true, false)),
    ];
    for (lines, expected) in cases {
        let opcua =
            parse(format!("[device]\nname = 'a'\n[opcua]\n{lines}")).unwrap().opcua.unwrap();
        assert_eq!((opcua.allow_anonymous, opcua.allow_unencrypted), expected, "{lines}");
    }
}

#[test]
fn each_mistake_has_its_line_cause_and_remedy() {
    const INPUTS: &str = "[[module]]|slot = 1|type = 'digital-input'|channels = 8";
    const CUSTOM: &str =
        "[[module]]|slot = 1|type = 'custom'|ident = 1|[[module.submodule]]|subslot = 1";
    // Each follows `[device]` and its name; `|` ends a line.
    let cases = [
        (
            "vendor_id = 70000",
            "3: `vendor_id = 70000` is out of range; write a whole number from 0 to 65535",
        ),
        (
            "vendor_id = '42'",
            "3: `vendor_id = '42'` is not a whole number; write a whole number from 0 to 65535, without quotes",
        ),
        ("NAME = 'b'", "3: `NAME` is set twice; remove one"),
        ("colour = 1", "3: unknown key `colour` in [device]; use one of: access_point, device_id"),
        ("min_cycle_us = 300", "3: `min_cycle_us = 300` is no PROFINET cycle; use one of: 31.25"),
        (
            "ip = '10.0.0.2'",
            "3: `ip = '10.0.0.2'` is not an address with its subnet; write it like",
        ),
        (
            "ip = '10.0.0.2/24'|gateway = '10.0.1.1'",
            "4: `gateway = '10.0.1.1'` cannot be used: the gateway is outside",
        ),
        (
            "order_id = 'Größe'",
            "3: `order_id = 'Größe'` does not fit PROFINET; use 1 to 20 ASCII characters",
        ),
        ("[opcua]|listen = '0.0.0.0'", "4: `listen = '0.0.0.0'` is not an address with a port"),
        (
            "[opcua]|listen = '0.0.0.0:4840'|allow_unencrypted = true",
            "5: `allow_unencrypted = true` serves anonymous clients only",
        ),
        ("[opcua]|host_names = ['a', 'b:4840']", "4: `host_names = 'b:4840'` is no host name"),
        ("[opcua]|max_sessions = 0", "4: `max_sessions = 0` is out of range"),
        ("[realtime]|mode = 'natve'", "4: `mode = 'natve'` is unknown; did you mean `native`?"),
        ("[[modules]]", "3: unknown key `modules` in the file; did you mean `module`?"),
        (
            "[[module]]|slot = 1|typ = 'encoder'",
            "5: unknown key `typ` in [module]; did you mean `type`?",
        ),
        ("[[module]]|type = 'encoder'", "3: [module] has no `slot`; add a line such as `slot = 1`"),
        ("[[module]]|slot = 0|type = 'encoder'", "4: `slot = 0` is the device's one access point"),
        (
            "[[module]]|slot = 1|type = 'encoder'|telegram = [81, 80]",
            "6: `telegram = 80` is unknown or listed twice; choose from: 81",
        ),
        (
            "[[module]]|slot = 1|type = 'encoder'|revolutions = 1000000",
            "3: `steps_per_revolution` times `revolutions`",
        ),
        (
            "[[module]]|slot = 1|type = 'encoder'|simulate = { rpm = nan }",
            "6: `rpm = nan` is out of range",
        ),
        (
            &format!("{INPUTS}|{INPUTS}"),
            "8: `slot = 1` is taken; choose another, or add `alternative = true`",
        ),
        (
            &format!("{INPUTS}|{INPUTS}|alternative = true"),
            "7: a PLC cannot tell this alternative from an earlier one",
        ),
        (
            &format!("{INPUTS}|signal = '0-10V'"),
            "7: `signal = '0-10V'` does not suit this `type`; use one of: 24V, NAMUR",
        ),
        (&format!("{CUSTOM}|input_bytes = 1440"), "9: `input_bytes = 1440` is out of range"),
        (
            &format!("{CUSTOM}|record = {{ index = 0xAFF0, length = 1 }}"),
            "9: `index = 0xAFF0` belongs to the standard",
        ),
        (
            &format!("{CUSTOM}|record = {{ index = 1, default = '1F 2' }}"),
            "9: `default = '1F 2'` is not a row of bytes",
        ),
    ];
    for (lines, expected) in cases {
        let text = format!("[device]\nname = 'a'\n{}", lines.replace('|', "\n"));
        let message = parse(text).unwrap_err().in_file("a.toml").to_string();
        assert!(message.starts_with(&format!("a.toml:{expected}")), "{message}");
    }
}

#[test]
fn what_is_not_toml_gets_the_remedy_that_fits() {
    for (line, remedy) in [
        ("min_cycle_us = 62,5", "write a decimal point"),
        ("simulate = { start = 0, rpm = 1,5 }", "write a decimal point"),
        ("ip = 192.168.0.10", "put text and addresses in quotes"),
        ("state_dir = \"C:\\pnrt\"", "put text with backslashes in single quotes"),
        ("signal_led = True # on", "write `true` or `false`"),
        ("device_id = 0X2A", "write a number such as"),
        ("min_cycle_us = 250 us", "write a number such as"),
        ("device_id = 16#002A", "begin such a number with 0x"),
        ("state_dir = '~/pnrt'", "write the whole path"),
        ("// the device", "begin a comment with `#`"),
        ("vendor = “ACME”", "use straight quotes"),
        ("name = 'b'", "set each key once"),
        ("<?xml version='1.0'?>", "this looks like XML"),
        ("vendor = 'ACME", "write `key = value`"),
    ] {
        let problem = parse(format!("[device]\nname = 'a'\n{line}\n")).unwrap_err();
        assert!(problem.line == Some(3) && problem.remedy.starts_with(remedy), "{problem:?}");
    }
}

#[test]
fn what_is_no_configuration_is_said_to_be_none() {
    let message = |bytes: &[u8]| parse(bytes).unwrap_err().to_string();
    assert_eq!(message(b""), "[device] has no `name`; add a line such as `name = \"conveyor-io\"`");
    assert!(message(b"\x7FELF\x02\x01\0\0").starts_with("this is not a text file"));
    assert!(message(b"[\0t\0a\0p\0]\0").contains("UTF-16 without a byte-order mark"));
    assert!(
        message(b"[device]\nname = 'a'\nvendor = 'M\xFCller'").ends_with("save the file as UTF-8")
    );
    assert!(message(b"[device]\nname = \"\x95\\\"").starts_with("this line is not UTF-8"));
    assert!(message(b"[device]\nname = 'a_b'").contains("is no station name: only the letters"));
}
