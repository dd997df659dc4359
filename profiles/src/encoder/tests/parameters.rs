//! Start-up records, parameter requests, a client's changes, and who wins.

use super::*;

const RECORD: RecordAccess = RecordAccess { index: 0xBF00, ..OWNER };

#[test]
fn requests_are_answered_as_the_standard_says() {
    let mut rig = Rig::new(81);
    for (request, response) in [
        ("0102 0001 1000 fde8 0000 4301 0000 0064", "0102 0001"),
        ("0101 0001 1000 fde8 0000", "0101 0001 4301 0000 0064"),
        ("0702 0102 1001 fde8 0000 1001 ea60 0000 0401 ffff ffff 0801 4120 0000", "0702 0102"),
        (
            "0801 0103 1001 039a 0000 1000 fde8 0000 1002 03d3 0001",
            "0801 0103 4201 0051 4301 ffff ffff 4302 8000 0002 0000 03e8",
        ),
        ("0901 0002 1000 0001 0000 1000 ea60 0000", "0981 0002 4401 0000 0801 4120 0000"),
        ("0a02 0002 1000 039d 0000 1000 039a 0000 0601 0005 0601 0052", "0a82 0002 4000 4401 0001"),
        ("0b03 0001 1000 039d 0000", "0b83 0001 4401 0021"),
        ("0c01 0028", "0c81 0001 4401 0022"),
        ("0d01 0000", "0d81 0001 4401 0016"),
        ("0e01 0002 1040 03b4 0000 1001 039d 0000", "0e81 0002 4401 0015 4201 0005"),
        ("0f01 0001 3001 03b7 0116", "0f01 0001 090c 4d65 6d6f 7279 2065 7272 6f72"),
    ] {
        assert_eq!(rig.request(OWNER, request), response);
    }
    assert_eq!(rig.read(OWNER), Err(Error::ACCESS_STATE_CONFLICT), "a response is read once");
    rig.write(OWNER, &bytes("0101 0001 1000 039a 0000")).unwrap();
    assert_eq!(rig.read(SUPERVISOR), Err(Error::ACCESS_STATE_CONFLICT), "and by who has asked");
    let global = RecordAccess { index: 0xB02F, ..OWNER };
    assert_eq!(rig.request(global, "0101 0101 1000 039a 0000"), "0101 0101 4201 0051");
    assert_eq!(rig.request(global, "0101 0201 1000 039a 0000"), "0181 0201 4401 0019");
}

#[test]
fn each_listed_parameter_can_be_read() {
    let mut rig = Rig::new(81);
    let list = bytes(&rig.get(980, 0, 38));
    let numbers = Vec::from_iter(list[2..].as_chunks().0.iter().map(|&it| u16::from_be_bytes(it)));
    assert!(numbers[..37].is_sorted() && numbers[37] == 0);
    for &number in &numbers[..37] {
        assert!(!rig.get(number, 0, 1).starts_with("44"), "{number}");
    }
}

#[test]
fn a_bad_request_gets_its_error_and_changes_nothing() {
    let mut rig = Rig::new(81);
    let before = rig.summary().parameters;
    for (service, rest, error) in [
        (1, "1001 03d3 000b", 0x03),
        (1, "1002 039d 0000", 0x04),
        (1, "2001 039d 0000", 0x09),
        (1, "3001 039d 0000", 0x0F),
        (1, "4001 039d 0000", 0x16),
        (1, "10eb 03b1 0000", 0x16),
        (2, "1001 fde9 0000 4301 0000 0000", 0x01),
        (2, "1001 fde8 0000 4301 0000 0fa0", 0x02),
        (2, "1001 ea60 0000 0801 7fc0 0000", 0x02),
        (2, "1001 ea60 0000 0801 0000 0000", 0x02),
        (2, "1001 ea61 0000 0601 0005", 0x02),
        (2, "1001 fdec 0000 0701 0000 0040", 0x02),
        (2, "1001 fdee 0000 0701 0000 03e9", 0x02),
        (2, "1001 fdef 0000 0701 0000 0000", 0x02),
        (2, "1001 03cb 0000 0601 0002", 0x02),
        (2, "1001 039d 0001 0601 0002", 0x04),
        (2, "1001 039d 0000 0701 0000 0002", 0x05),
        (2, "1001 fde8 0000 0801 0000 0002", 0x05),
        (2, "1001 03b8 0000 0601 0001", 0x06),
        (2, "2001 039d 0000 0601 0002", 0x07),
        (2, "1001 03cc 0000 0601 0002", 0x14),
        (2, "1001 fded 0000 0601 0002", 0x14),
        (2, "1001 039d 0000 9901 0002", 0x17),
        (2, "1001 039d 0000 0602 0002 0002", 0x18),
        (2, "3001 03b7 0000 0901 4100", 0x20),
    ] {
        let response = rig.request(OWNER, &format!("010{service} 0001 {rest}"));
        assert_eq!(response, format!("018{service} 0001 4401 {error:04x}"), "{rest}");
    }
    let other_controller = RecordAccess { may_write: false, ..OWNER };
    assert_eq!(rig.set_as(other_controller, 925, "0002"), Some(0x0B));
    let two = bytes("0102 0002 1001 039d 0000 1001 039d 0000 0601 0002 0601 0003");
    for length in 0..two.len() {
        assert_eq!(rig.write(OWNER, &two[..length]), Err(Error::WRITE_LENGTH), "{length}");
    }
    for bad in [
        record(SCALED, 0, 100, 3, 1.0),
        record(SCALED, 1001, 100, 3, 1.0),
        record(SCALED, 100, 0, 3, 1.0),
        record(SCALED, 100, 401, 3, 1.0),
        record(SCALED, u64::MAX, u64::MAX, 3, 1.0),
        record(PLAIN, 0, 0, 5, 1.0),
        record(PLAIN, 0, 0, 4, 0.0),
        record(PLAIN, 0, 0, 3, f32::NAN),
    ] {
        assert_eq!(rig.write(RECORD, &bad), Err(Error::INVALID_PARAMETER), "{bad:x?}");
    }
    assert_eq!(rig.summary().parameters, before);
    assert_eq!(rig.get(65006, 0, 0), "4301 0000 03e8");
    assert!(rig.bench.context.stored.is_empty());
}

#[test]
fn no_request_and_no_stored_value_makes_it_panic() {
    let (mut rig, mut rng) = (Rig::new(83), fastrand::Rng::with_seed(47));
    let numbers =
        [925, 945, 951, 952, 971, 972, 60000, 61000, 65000, 65004, 65006, 65007, 65009u16];
    for _ in 0..20_000 {
        let (number, format) =
            (rng.choice(numbers).unwrap(), rng.choice([0x42, 0x43, 0x38]).unwrap());
        let mut request =
            [&[1, rng.u8(1..3), 0, 1, 0x10, 1][..], &number.to_be_bytes(), &[0, 0, format, 1]]
                .concat();
        request.extend((0..8).map(|_| rng.choice([0, 0, 0, 1, 100, 0x3A, 0xFF]).unwrap()));
        let place = rng.usize(..3 * request.len());
        request.get_mut(place).into_iter().for_each(|byte| *byte = rng.u8(..));
        if rig.write(OWNER, &request).is_ok() {
            assert!(rig.read(OWNER).unwrap().len() <= 240);
        }
        rig.cycle(&format!("{:08x}", rng.u32(..)));
    }
    assert_eq!(rig.bench.context.stored.len(), 3);
    for (key, value) in rig.bench.context.stored.clone() {
        for place in 0..value.len().min(100) {
            let stored =
                |value: &[u8]| TestBench::new(&rig.offer, [(key.clone(), value.into())].into());
            // A position may end before what it says of laps and losses.
            let is_whole = (&*key, place) == ("position", 65);
            assert_eq!(stored(&value[..place]).is_some(), is_whole, "{key} cut at {place}");
            let other = [&value[..place], &[!value[place]], &value[place + 1..]].concat();
            stored(&other).iter_mut().for_each(|bench| bench.cycle(Duration::ZERO, None));
        }
    }
}

#[test]
fn scaling_waits_for_activation_and_lasts_once_it_is_saved() {
    let mut rig = Rig::new(81);
    rig.shaft(|shaft| shaft.steps = 1500);
    let steps = |rig: &mut Rig| (rig.control(0), rig.values().steps).1;
    assert_eq!([rig.set(65004, "0000 003a"), rig.set(65006, "0000 0064")], [None; 2]);
    assert_eq!([rig.set(972, "0064"), rig.set(971, "0001")], [Some(0x14); 2], "range too large");
    assert_eq!((rig.set(65007, "0000 0190"), steps(&mut rig)), (None, 1500));
    assert_eq!((rig.set_as(SUPERVISOR, 972, "0064"), steps(&mut rig)), (Some(0x11), 1500));
    assert_eq!((rig.set(972, "0064"), steps(&mut rig)), (None, 150));
    assert_eq!(rig.read(RECORD).unwrap()[..23], record(SCALED, 100, 400, 3, 3000.0)[..23]);

    rig.bench.context.is_disk_full = true;
    assert_eq!(rig.set(971, "0001"), Some(0x11));
    rig.bench.context.is_disk_full = false;
    assert_eq!([rig.set(971, "0001"), rig.set(925, "0007"), rig.set(972, "0001")], [None; 3]);
    assert_eq!(rig.get(925, 0, 0), "4201 0001");
    rig.power_cycle();
    assert_eq!(steps(&mut rig), 150);

    let project = record(PLAIN, 0, 0, 3, 0.0);
    rig.start_up(&[(0x1001, &[0, 0]), (0xBF00, &project)]);
    assert_eq!(steps(&mut rig), 1500);
    rig.start_up(&[(0xBF00, &project), (0x1001, &[1, 0])]);
    assert_eq!(steps(&mut rig), 150);

    let other =
        Encoder { axis: Encoder::default().axis, ..small() }.offer(String::new(), &[rig.telegram]);
    rig.bench = TestBench::new(&other, rig.bench.context.stored.clone()).unwrap();
    assert_eq!(rig.get(979, 2, 1), "4301 0000 2000", "saved for another sensor");
}

#[test]
fn parameter_control_protects() {
    for (control, allowed) in [
        (0x00, [true, true, true, true, true]),
        (0x04, [false, false, false, true, true]),
        (0x08, [true, false, false, true, true]),
        (0x0C, [false, true, true, true, true]),
        (0x20, [true, true, true, false, true]),
        (0x40, [true, true, true, true, false]),
    ] {
        let mut rig = Rig::new(81);
        rig.start_up(&[(0x1001, &[control, 0])]);
        let by_client = rig.configure(|it| it.tolerance = 9);
        let by_client = by_client
            .err()
            .map(|rejection| crate::profidrive::parameter_access::Error::from(rejection) as u8);
        let results = [
            rig.set(925, "0002"),
            rig.set_as(SUPERVISOR, 925, "0003"),
            by_client,
            rig.set(971, "0001"),
            rig.set(972, "0064"),
        ];
        assert_eq!(results, allowed.map(|it| (!it).then_some(0x0B)), "{control:#x}");
        assert_eq!(rig.write(RECORD, &record(PLAIN, 0, 0, 0, 0.0)).is_ok(), allowed[0]);
        assert_eq!(rig.set(65005, "0000").is_none(), allowed[3]);
    }
}

#[test]
fn a_client_cannot_make_the_position_jump_under_a_plc() {
    let reverse = |it: &mut Parameters| it.set(function::COUNTERCLOCKWISE, true);
    for (allows_jumps, output, expected) in [
        (false, Some("0400 0000"), Err(Rejection::Controlled)),
        (false, Some("0000 0000"), Ok(())),
        (false, None, Ok(())),
        (true, Some("0400 0000"), Ok(())),
    ] {
        let mut rig = Rig::of(Encoder { allows_jumps, ..small() }, 81);
        rig.cycle_after(1, output.map(bytes).as_deref());
        assert_eq!(rig.configure(reverse), expected);
        assert_eq!(rig.command(Command::Preset(5)), expected);
        assert_eq!(rig.configure(|it| it.preset = 6), Ok(()));
        rig.control(0);
        assert_eq!(rig.values().steps, if expected.is_ok() { 5 } else { 0 });
    }
}

#[test]
fn a_static_change_saves_only_what_was_passed() {
    let mut rig = Rig::new(81);
    rig.configure(|it| (it.is_dynamic, it.tolerance) = (true, 5)).unwrap();
    rig.configure(|it| it.preset = 6).unwrap();
    assert!(rig.bench.context.stored.is_empty());
    rig.configure(|it| (it.is_dynamic, it.shifts) = (false, [1, 2])).unwrap();
    rig.bench.context.is_disk_full = true;
    assert_eq!(rig.configure(|it| it.shifts = [3, 4]), Err(Rejection::NotStored));
    assert_eq!(rig.summary().parameters.shifts, [1, 2]);
    rig.power_cycle();
    assert_eq!(
        rig.summary().parameters,
        Parameters { shifts: [1, 2], ..Parameters::new(&small()) }
    );
}

#[test]
fn a_static_change_that_needs_the_scaling_saves_nothing_else_with_it() {
    let mut rig = Rig::new(81);
    rig.start_up(&[(0x1001, &[0x40, 0]), (0xBF00, &record(SCALED, 100, 400, 0, 0.0))]);
    rig.configure(|it| (it.is_dynamic, it.tolerance) = (true, 5)).unwrap();
    rig.configure(|it| (it.is_dynamic, it.shifts) = (false, [0, 23])).unwrap();
    rig.power_cycle();
    let scaling = Scaling { function: SCALED, units: 100, range: 400 };
    let expected = Parameters { scaling, shifts: [0, 23], ..Parameters::new(&small()) };
    assert_eq!(rig.summary().parameters, expected);
}

#[test]
fn a_clients_shift_factor_gives_way_to_the_controllers_range() {
    let mut rig = Rig::new(81);
    rig.start_up(&[(0xBF00, &record(SCALED, 100, 400, 3, 0.0))]);
    rig.configure(|it| it.shifts = [2, 23]).unwrap();
    let plain = record(PLAIN, 0, 0, 3, 0.0);
    assert_eq!(rig.write(RECORD, &plain), Err(Error::INVALID_PARAMETER), "only at a start-up");
    rig.start_up(&[(0xBF00, &plain)]);
    assert_eq!(rig.get(979, 2, 3), "4303 0000 03e8 0000 0002 0000 0000");
}

#[test]
fn a_reset_keeps_what_the_controllers_records_say() {
    for (control, steps) in [(0x20, 150), (0x21, 1500)] {
        let mut rig = Rig::new(81);
        rig.shaft(|shaft| shaft.steps = 1500);
        rig.start_up(&[(0x1001, &[control, 0]), (0xBF00, &record(SCALED, 100, 400, 3, 0.0))]);
        assert_eq!([rig.set(925, "0007"), rig.set(972, "0001")], [None; 2]);
        rig.control(0);
        assert_eq!((rig.values().steps, &*rig.get(925, 0, 0)), (steps, "4201 0001"));
        assert_eq!(rig.set(65005, "0000"), Some(0x0B));
    }
}
