use super::*;

const CLEAN: &str = "Time,Pressure,Valve\n0,1.5,1\n0.25,1234.5,0\n1,,1\n";

fn format() -> Format {
    let columns = vec![("Pressure".into(), Kind::F64), ("Valve".into(), Kind::Bool)];
    Format { columns, timing: Timing::Column("Time".into(), None), decimal: None }
}

fn parse(text: impl AsRef<[u8]>) -> std::result::Result<Replay, String> {
    Replay::parse(text.as_ref(), &format(), true)
        .map_err(|(cause, remedy)| format!("{cause}; {remedy}"))
}

#[test]
fn a_row_holds_until_the_next_and_the_last_as_long_as_the_one_before() {
    let pressure = |replay: &Replay, ms| replay.at(Duration::from_millis(ms))[0].map(Number::float);
    let (replay, once) =
        (parse(CLEAN).unwrap(), Replay::parse(CLEAN.as_bytes(), &format(), false).unwrap());
    let expected = [Some(1.5), Some(1.5), Some(1234.5), None, None, Some(1.5), Some(1234.5)];
    assert_eq!([0, 249, 250, 1000, 1749, 1750, 2000].map(|ms| pressure(&replay, ms)), expected);
    assert_eq!(once.at(Duration::from_secs(99)), [None, Some(1.into())]);
}

#[test]
fn files_as_spreadsheets_save_them_are_all_the_same() {
    let utf_16 = "\u{FEFF}Time\tPressure\tValve\r\n0\t1,5\t1\r\n0,25\t1234,5\t0\r\n1\t\t1\r\n";
    let files: [&[u8]; 13] = [
        b"Time,Pressure,Valve,Note\n-,-,,text\n0,1.5,1\n0.25,1234.5,0\n1,,1\n",
        b"Time [s],Pressure,Valve\n45000,1.5,1\n45000.25,1234.5,0\n45001,,1\n",
        b"Time,Pressure,Valve\n[ms],bar,-\n0,1.5,1\n250,1234.5,0\n1000,#DIV/0!,1\n",
        &Vec::from_iter(utf_16.encode_utf16().flat_map(u16::to_le_bytes)),
        b"\xEF\xBB\xBFsep=;\r\nTIME;pressure ;Valve\r\n0;1,5;WAHR\r\n0,25;1.234,5;FALSCH\r\n1;#NV;WAHR\r\n;;\r\n",
        b"Pr\xFCfstand 3, Pressure\n\nValve;Time [s];Pressure (\xB0);\n1;0;1,5;\n0;0,25;1 234,5;\n1;1\n",
        b"Time,Pressure,Valve\r0,\"1.5\",TRUE\r\r0.25,\"1,234.50\",FALSE\r1,N/A,TRUE\r\x1A",
        b"Time,Pressure,Valve\n0,\"1,5\",1\n\"0,25\",\"1,2345E+03\",0\n1,,1",
        b"Time (ms), Pressure, Valve\n1000, 1.5, on\n1250, 1'234.5, off\n2000, , on\n",
        b"Time,Pressure,Valve\n2024-02-28T23:59:59.5Z,1.5,1\n2024-02-28T23:59:59.75Z,1234.5,0\n2024-02-29T00:00:00.5Z,,1\n",
        b"Time;Pressure;Valve\n23:59:59,5;1,5;1\n23:59:59,75;1234,5;0\n00:00:00,5;;1\n",
        b"Time,Pressure,Valve\n1/2/24 12:59:59.5 PM,1.5,1\n1/2/24 12:59:59.75 PM,1234.5,0\n1/2/24 1:00:00.5 PM,,1\n",
        b"Time,Pressure,Valve\n00:59.5,1.5,1\n00:59.75,1234.5,0\n01:00.5,,1\n",
    ];
    for file in files {
        assert_eq!(parse(file), parse(CLEAN), "{}", String::from_utf8_lossy(file));
    }
}

#[test]
fn what_is_unclear_is_refused_with_its_line() {
    for (file, message) in [
        (
            "Time;Pressure;Valve\n0;1.234;1\n",
            "has \"1.234\" in line 2, which can be read in two ways",
        ),
        (
            "Time,Pressure,Valve\n0,\"1,234\",1\n",
            "has \"1,234\" in line 2, which can be read in two ways",
        ),
        ("Time;Pressure;Valve\n0;1,5;1\n\n1;2.5;1\n", "has \"2.5\" in line 4, which is no number"),
        ("Time,Pressure,Valve\n0,1,5,1\n", "has \"1\" in line 2, which is beyond the last heading"),
        ("Time,Pressure,Valve\n0,1,2\n", "has \"2\" in line 2, which does not fit bool"),
        (
            "Time,Pressure,Valve\n1,1,1\n0,1,1\n",
            "has \"0\" in line 3, which is before the time above",
        ),
        ("Time,Pressure,Valve\n0,1,1\nTotal,1,1\n", "has \"Total\" in line 3, which is no time"),
        (
            "Time,Druck,Valve\n0,1,1\n",
            "has no column \"Pressure\"; its headings seem to be \"Time\", \"Druck\"",
        ),
        (
            "Time,Pressure,Valve\n45350.5,1,1\n",
            "has \"45350.5\" in line 2, which can be seconds or a date",
        ),
        ("Time (h),Pressure,Valve\n1e308,1,1\n", "has \"1e308\" in line 2, which is far from"),
        ("Time,Pressure,Valve,valve\n0,1,1,1\n", "has several columns \"Valve\""),
        ("Time,Pressure,Valve\n", "has no rows"),
        ("", "is empty"),
        ("PK\x03\x04", "is a workbook"),
    ] {
        let error = parse(file).unwrap_err();
        assert!(error.starts_with(message), "{error}");
    }
}

#[test]
fn the_decimal_mark_and_the_period_can_be_given() {
    let (columns, timing) = (vec![("p".into(), Kind::F64)], Timing::Period(Duration::from_secs(2)));
    let format = Format { columns, timing, decimal: Some(',') };
    let replay = Replay::parse(b"p\n1,234\n1.234\n", &format, true).unwrap();
    let values =
        [1, 2, 4].map(|seconds| replay.at(Duration::from_secs(seconds))[0].unwrap().float());
    assert_eq!(values, [1.234, 1234.0, 1.234]);
}
