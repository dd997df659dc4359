use super::*;

const CLEAN: &str = "Time,Pressure,Valve\n0,1.5,1\n0.25,1234.5,0\n1,,1\n";

fn format() -> Format {
    let columns = vec![("Pressure".into(), Kind::F64), ("Valve".into(), Kind::Bool)];
    Format { columns, timing: Timing::Column(vec!["Time".into()], None), decimal: None }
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
        (
            "Time;Pressure;Valve\n0.25;1,250;1\n",
            "has \"1,250\" in line 2, which can be read in two",
        ),
        ("Time,Pressure,Valve,Note\n0,1,1,\"stuck\n1,1,1,\n2,1,1,\n", "has a quote in line 2"),
        ("Time,Pressure,Valve,Note\n0,1,1,\"\n1,1,1,\"\n2,1,1,\n", "has a quote in line 2"),
        ("Time (ticks),Pressure,Valve\n0,1,1\n", "has \"0\" in line 2, which has a unit in its"),
        (
            "Time,Pressure,Valve\n1706745599000,1,1\n",
            "has \"1706745599000\" in line 2, which is too large",
        ),
        (
            "Time,Pressure,Valve\n2024-02-02 23:59:59,1,1\n2024-01-01 00:00:00,1,1\n",
            "has \"2024-01-01 00:00:00\" in line 3, which is before the time above",
        ),
        (
            "Time,Pressure,Valve\n31 févr 23:59:59,1,1\n1 x 2 00:00:00,1,1\n",
            "has \"1 x 2 00:00:00\" in line 3, which has a date that cannot be read",
        ),
        ("Time [10 ms],Pressure,Valve\n0,1,1\n", "has \"0\" in line 2, which has a unit in its"),
        (
            "Time,Pressure,Valve\nMon 12:00,1,1\nTue 12:01,1,1\n",
            "has \"Tue 12:01\" in line 3, which has a date",
        ),
        (
            "Time,Pressure,Valve\n12:00 2024-01-31,1,1\n",
            "has \"12:00 2024-01-31\" in line 2, which is no time",
        ),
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

/// The seconds from the first row to the second.
fn step(heading: &str, first: &str, second: &str) -> f64 {
    let timing = Timing::Column(heading.split(';').map(String::from).collect(), None);
    let format = Format { columns: vec![("p".into(), Kind::F64)], timing, decimal: None };
    let file = format!("p;{heading}\n1;{first}\n2;{second}\n");
    Replay::parse(file.as_bytes(), &format, true).expect(&file).times[1].as_secs_f64()
}

#[test]
fn a_heading_may_spell_its_unit_in_many_ways() {
    let units = [
        (
            1.0,
            "Time|Timestamp|Seconds|Zeit [Sek.]|t (s)|TIMES|TimeTag|Time of day|SecondsOfDay|Time Std|Time [s] relative|t (seconds since start)",
        ),
        (
            1e-3,
            "ms|Time (msec)|Time [milliseconds]|Time ( ms )|TimeMs|t_mS|millis|TimeMS|time_ms_rel|X(ms) [10.12.2014 20:36:13 141 UTC]",
        ),
        (1e-6, "Time (μs)|Time (µs)|usec"),
        (60.0, "Time (minutes)|Minuten"),
        (3600.0, "Time (hours)|Zeit in Std"),
        (86_400.0, "Days|t [day]"),
    ];
    for (seconds, headings) in units {
        headings.split('|').for_each(|it| assert_eq!(step(it, "0", "1"), seconds, "{it}"));
    }
}

#[test]
fn dates_and_zones_count() {
    for (heading, first, second, seconds) in [
        ("t", "1/31/2024 11:59:59 PM EST", "2/1/2024 12:00:01 AM EST", 2),
        ("t", "2024-10-27T02:59:59+02:00", "2024-10-27T02:00:01+01:00", 2),
        ("t", "01/02/2024 23:59:59", "02/02/2024 00:00:01", 2),
        ("t", "31.01.24 23:59:59", "01.02.24 00:00:01", 2),
        ("t", "31-Dec-2023 23:59:59", "1-Jan-2024 00:00:01", 2),
        ("t", "Feb 28, 2024 00:00", "Mar 1, 2024 00:00", 2 * 86_400),
        ("t", "20240131 23:59:58", "20240201 00:00:00", 2),
        ("t", "2024-01-31 23:59:58", "2024-02-01", 2),
        ("t", "23:59:59", "1 day, 0:00:01", 2),
        ("t", "30Jan2024 23:59:59", "31Jan2024 00:00:01", 2),
        ("t", "2024年1月31日 23:59:59", "2024年2月1日 00:00:01", 2),
        ("t", "2024-03-31 01:59:59 +0100 CET", "2024-03-31 03:00:01 +0200 CEST", 2),
        ("t", "01.01.2024 00:00", "01.02.2024 00:00", 31 * 86_400),
        ("t", "12:59:59 p. m.", "1:00:01 p. m.", 2),
        ("t", "12:00:00 250 UTC", "12:00:02 250 UTC", 2),
        ("t", "-00:00:01", "00:00:01", 2),
        ("t", "59:59.5", "00:01.5", 2),
        ("t", "12:00:00:250", "12:00:02:250", 2),
        ("t (mm:ss)", "00:00", "00:02", 2),
        ("t (hh:mm)", "00:00", "00:02", 120),
        ("Date;Time", "2024-01-31;17:00:00", "2024-02-01;08:00:00", 15 * 3600),
    ] {
        assert_eq!(step(heading, first, second), f64::from(seconds), "{second}");
    }
}

#[test]
fn with_a_period_no_row_is_dropped_or_added_in_silence() {
    let columns = vec![("p".into(), Kind::I32)];
    let format = Format { columns, timing: Timing::Period(Duration::from_secs(1)), decimal: None };
    let parse = |text: &str| Replay::parse(text.as_bytes(), &format, true).map_err(|it| it.0);
    let noted = "# p,q\nbar,\n,\n1,\"a note\nin two lines\"\n#pump off\n\n2,\n,\n#---\n//END\n";
    assert_eq!(parse(noted), parse("p\n1\n2\n"));
    assert_eq!(parse("p\n1\n#N/A\n").unwrap().count(), 2);
    for (file, message) in [
        ("p,q\n1,\n,\n2,\n", "only empty cells in line 3"),
        ("p,q\n15 bar,\n2,\n", "is no number"),
        ("p\n2.5\n", "does not fit int32"),
    ] {
        assert!(parse(file).unwrap_err().contains(message), "{file}");
    }
}
