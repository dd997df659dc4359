use super::*;

const CLEAN: &str = "Time,Pressure,Valve\n0,1.5,1\n0.25,1234.5,0\n1,,1\n";

fn time_column(headings: &str) -> TimeColumn {
    TimeColumn {
        headings: headings.split(';').map(String::from).collect(),
        ..TimeColumn::default()
    }
}

fn format() -> Format {
    let columns = vec![("Pressure".into(), Kind::F64), ("Valve".into(), Kind::Bool)];
    Format { columns, timing: Timing::Column(time_column("Time")), decimal: None }
}

fn parse(text: impl AsRef<[u8]>) -> Result<Replay, String> {
    Replay::parse(text.as_ref(), &format(), true).map_err(|error| error.to_string())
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
        ("T\0i\0m\0e\0", "cannot be read: it is not text, or is UTF-16 without"),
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

/// The seconds from each of these times to the next.
fn steps(column: TimeColumn, times: &[&str]) -> Result<Vec<f64>, String> {
    let file = format!("p;{}\n1;{}\n", column.headings.join(";"), times.join("\n1;"));
    let (columns, timing) = (vec![("p".into(), Kind::F64)], Timing::Column(column));
    let replay = Replay::parse(file.as_bytes(), &Format { columns, timing, decimal: None }, true);
    let times = replay.map_err(|error| error.to_string())?.times;
    Ok(times.windows(2).map(|it| (it[1] - it[0]).as_secs_f64()).collect())
}

fn step(heading: &str, first: &str, second: &str) -> f64 {
    steps(time_column(heading), &[first, second]).unwrap()[0]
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
        ("t", "01/12/2024 23:59:59", "01/13/2024 00:00:01", 2),
        ("t", "01.31.2024 23:59:59", "02.01.2024 00:00:01", 2),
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
fn an_order_of_dates_that_matters_is_asked_for() {
    for (times, days) in [
        (["01/02/2024", "02/02/2024"], [None, Some(1), Some(31)]),
        (["01/02/2024 12:00", "01/03/2024 12:00"], [None, Some(29), Some(1)]),
        (["24-01-30", "24-01-31"], [Some(1), Some(365), None]),
    ] {
        let error = steps(time_column("t"), &times).unwrap_err();
        assert!(error.contains("in line 3") && error.contains("set `date_order`"), "{error}");
        for ((_, order), days) in DATE_ORDERS.into_iter().zip(days) {
            let column = TimeColumn { date_order: Some(order), ..time_column("t") };
            assert_eq!(steps(column, &times).ok(), days.map(|it| vec![f64::from(it * 86_400)]));
        }
    }
}

/// By its rule, so that the tests need no file of the system.
const CENTRAL_EUROPE: &str = "CET-1CEST,M3.5.0,M10.5.0/3";

fn in_zone(zone: &str, times: &[&str]) -> Result<Vec<f64>, String> {
    steps(TimeColumn { zone: Some(Zone::named(zone).unwrap()), ..time_column("t [d]") }, times)
}

#[test]
fn a_change_of_summer_time_is_asked_about_and_then_replayed() {
    let (europe, america) = (CENTRAL_EUROPE, "EST5EDT,M3.2.0,M11.1.0");
    let changes: [(_, &[_], &[_]); 9] = [
        (europe, &["2024-03-31 01:59:59", "2024-03-31 03:00:01"], &[2]),
        (europe, &["31.03.2024 00:00", "31.03.2024 01:00", "31.03.2024 03:00"], &[3600, 3600]),
        (europe, &["2024-10-27 02:59:59", "2024-10-27 02:00:01", "2024-10-27 03:00"], &[2, 3599]),
        (
            europe,
            &["27.10.24 01:00", "27.10.24 02:00", "27.10.24 02:00", "27.10.24 03:00"],
            &[3600; 3],
        ),
        (europe, &["2024-03-30 12:00 CET", "2024-03-31 12:00 CEST"], &[23 * 3600]),
        (europe, &["45382.0625", "45382.125"], &[1800]),
        (
            america,
            &["3/10/2024 1:59:59 AM", "3/10/2024 3:00:01 AM", "3/13/2024 3:00:01 AM"],
            &[2, 259_200],
        ),
        (america, &["2024-11-03 01:45", "2024-11-03 01:00", "2024-11-03 01:00"], &[900, 0]),
        ("CST5CDT,M3.2.0/0,M11.1.0/1", &["2024-03-09 23:59", "2024-03-10 01:00"], &[60]),
    ];
    for (zone, times, seconds) in changes {
        let error = steps(time_column("t [d]"), times).unwrap_err();
        assert!(error.contains("summer time; set `time_zone`"), "{error}");
        assert_eq!(
            in_zone(zone, times),
            Ok(Vec::from_iter(seconds.iter().map(|&it| f64::from(it))))
        );
    }
}

#[test]
fn other_gaps_and_other_clocks_are_taken_as_written() {
    for (first, second) in [
        ("2024-03-27 01:59:59", "2024-03-27 03:00:01"),
        ("2024-06-30 01:59:59", "2024-06-30 03:00:01"),
        ("2024-03-31 11:59:59", "2024-03-31 13:00:01"),
        ("2024-03-31T01:59:59Z", "2024-03-31T03:00:01Z"),
        ("2024-03-31 01:59:59+01:00", "2024-03-31 03:00:01+01:00"),
    ] {
        assert_eq!(step("t", first, second), 3602.0);
        assert_eq!(in_zone(CENTRAL_EUROPE, &[first, second]), Ok(vec![3602.0]));
    }
    let undated = ["01:59:59", "03:00:01"];
    assert!(steps(time_column("t"), &undated).unwrap_err().contains("summer time"));
    assert!(in_zone(CENTRAL_EUROPE, &undated).unwrap_err().contains("has no date"));
    assert_eq!(in_zone("UTC", &undated), Ok(vec![3602.0]));
    let late = ["2024-10-27 02:59:59", "2024-10-27 03:00:01"];
    assert_eq!(in_zone(CENTRAL_EUROPE, &late), Ok(vec![2.0]));
    assert!(in_zone(CENTRAL_EUROPE, &["2024-03-31 02:30"]).unwrap_err().contains("was skipped"));
    let twice = ["27.10.24 02:59", "27.10.24 02:00", "27.10.24 02:59", "27.10.24 02:00"];
    assert!(in_zone(CENTRAL_EUROPE, &twice).unwrap_err().contains("in line 5, which is before"));
}

#[test]
fn with_a_period_no_row_is_dropped_or_added_in_silence() {
    let columns = vec![("p".into(), Kind::I32)];
    let format = Format { columns, timing: Timing::Period(Duration::from_secs(1)), decimal: None };
    let parse =
        |text: &str| Replay::parse(text.as_bytes(), &format, true).map_err(|it| it.to_string());
    let noted = "# p,q\nbar,\n,\n1,\"a note\nin two lines\"\n#pump off\n\n2,\n,\n#---\n//END\n";
    assert_eq!(parse(noted), parse("p\n1\n2\n"));
    assert_eq!(parse("p,q\n1,\n  \n2,\n"), parse("p\n1\n2\n"));
    assert_eq!(parse("p\n1\n#N/A\n").unwrap().count(), 2);
    for (file, message) in [
        ("p,q\n1,\n,\n2,\n", "only empty cells in line 3"),
        ("p,q\n15 bar,\n2,\n", "is no number"),
        ("p\n2.5\n", "does not fit int32"),
        ("q,p\na,1\nEnd of log\n", "in line 3, which is in a row that ends before its values"),
        ("q,p\ns,-\na,1\n", "in line 2, which can be a unit or a bad value"),
        ("q,p\na,1\nb,2\nTotal:,3\n", "has \"Total:\" in line 4, which marks a row of totals"),
        ("q,p\na,1\nb,2\nMax,2\n", "has \"Max\" in line 4, which marks a row of totals"),
    ] {
        assert!(parse(file).unwrap_err().contains(message), "{file}");
    }
}
