use super::*;
use crate::Device;
use crate::settings::*;

/// The description is valid, and says what this file says.
#[track_caller]
fn assert_is(description: Description, file: &str) {
    assert_eq!(description.0, file.parse::<Table>().unwrap());
    _ = Device::new(&description).unwrap();
}

#[test]
fn the_example_in_the_manual_is_the_one_that_rustdoc_runs() {
    let page = include_str!("../../settings.rs").replace("//! ", "").replace("//!", "");
    let example = page.split("```").nth(1).unwrap();
    assert!(include_str!("../../../docs/api.md").contains(example));
}

#[test]
fn the_settings_of_the_process_become_their_tables() {
    let opcua = OpcuaSettings::default().host_names(["press".into()]).rio_profile(RioProfile::Base);
    let description = Description::new("a")
        .device(DeviceSettings::default().vendor_id(7).min_cycle_us(62.5))
        .realtime(RealtimeSettings::default().mode(Mode::AfPacket).optimize(Optimize::Cpu))
        .opcua(opcua.max_sessions(1))
        .set("opcua.max_queue_size", 2)
        .opcua(OpcuaSettings::default().max_sessions(3))
        .web(WebSettings::default().enabled(false))
        .mqtt(MqttSettings::default().broker("mqtt://localhost").interval_ms(100))
        .snmp(SnmpSettings::default().write_community("b"))
        .shared_memory(SharedMemorySettings::default().socket("a.sock"));
    let file = "
        device = { name = 'a', vendor_id = 7, min_cycle_us = 62.5 }
        realtime = { mode = 'af-packet', optimize = 'cpu' }
        opcua = { host_names = ['press'], rio_profile = 'base', max_sessions = 3, max_queue_size = 2 }
        web.enabled = false
        mqtt = { broker = 'mqtt://localhost', interval_ms = 100 }
        snmp.write_community = 'b'
        shared_memory.socket = 'a.sock'";
    assert_is(description, file);
}

#[test]
fn an_encoder_takes_its_sensor_and_its_simulation() {
    let motion = EncoderSimulation::default()
        .mm_per_s(5)
        .ramp([Ramp::default().mm_per_s(9).duration_s(2)])
        .oscillation(Oscillation::default().steps(3).period_s(4))
        .temperature(Temperature::Swinging(Swing::default().min(1).max(2).period_s(3)))
        .fault([EncoderFault::default().code(0x100)]);
    let encoder = EncoderSettings::default().telegram([81, 83]).xist1(Xist1::Position);
    let encoder = encoder.axis(AxisKind::Linear).step_nm(500).simulate(motion);
    let file = "
        device.name = 'a'
        [[module]]
        slot = 1
        type = 'encoder'
        telegram = [81, 83]
        xist1 = 'position'
        axis = 'linear'
        step_nm = 500
        [module.simulate]
        mm_per_s = 5.0
        ramp = [{ mm_per_s = 9.0, duration_s = 2.0 }]
        oscillation = { steps = 3.0, period_s = 4.0 }
        temperature = { min = 1.0, max = 2.0, period_s = 3.0 }
        fault = [{ code = 0x100 }]";
    assert_is(Description::new("a").module(Module::encoder(1).with(encoder)), file);
}

#[test]
fn channels_take_their_keys_for_all_or_for_some() {
    let wave = ChannelSimulation::default().wave(Shape::Sine).max(ProcessValue::Number(8.0));
    let fault = ChannelFault::default().fault(FaultKind::WireBreak);
    let channels = RemoteIoSettings::default()
        .profile(IoProfile::Pa)
        .status(StatusMode::Classic)
        .data_type(AnalogType::UInt16)
        .signal(SignalType::Voltage0To10)
        .input([ChannelSettings::default().number(2).simulate(wave).simulate_faults([fault])])
        .output([ChannelSettings::default().number(1).substitute_policy(Policy::LastValidValue)]);
    let description = Description::new("a")
        .module(Module::analog_io(1, 2, 1).with(channels))
        .module(Module::digital_io(1, 3, 4).alternative());
    let file = "
        device.name = 'a'
        [[module]]
        slot = 1
        type = 'analog-io'
        inputs = 2
        outputs = 1
        profile = 'pa'
        status = 'classic'
        data_type = 'uint16'
        signal = '0-10V'
        output = [{ number = 1, substitute_policy = 'last-valid-value' }]
        [[module.input]]
        number = 2
        simulate = { wave = 'sine', max = 8.0 }
        simulate_faults = [{ fault = 'wire-break' }]
        [[module]]
        slot = 1
        type = 'digital-io'
        inputs = 3
        outputs = 4
        alternative = true";
    assert_is(description, file);
}

#[test]
fn linux_io_needs_no_file() {
    let item = |name, data_type| ItemSettings::default().name(name).data_type(data_type);
    let numbers = ["level", "count", "pressure"].map(|name| item(name, ItemType::Float64));
    let submodules = [
        SubmoduleSettings::default().subslot(1).input(numbers),
        SubmoduleSettings::default().subslot(2).output([item("lamp", ItemType::Bool)]),
    ];
    let gpio = GpioSettings::default().signal("lamp").chip("gpiochip0");
    let csv = CsvSettings::default().signal(["pressure".into()]).file("examples/pressure.csv");
    let csv = csv.time(["Time (s)".into()]).time_unit(TimeUnit::S).date_order(DateOrder::Dmy);
    let description = Description::new("a")
        .module(Module::free_form(1, 9).with(CustomSettings::default().submodule(submodules)))
        .gpio(gpio.clone().line(GpioLine::Number(17)).bias(Bias::PullUp))
        .gpio(gpio.line(GpioLine::Name("LED".into())).poll_ms(5))
        .iio(IioSettings::default().signal("level").device("adc").channel("voltage0"))
        .counter(CounterSettings::default().signal("count").device("counter0").ceiling(99))
        .csv(csv);
    let file = "
        device.name = 'a'
        gpio = [
            { signal = 'lamp', chip = 'gpiochip0', line = 17, bias = 'pull-up' },
            { signal = 'lamp', chip = 'gpiochip0', line = 'LED', poll_ms = 5.0 },
        ]
        iio = [{ signal = 'level', device = 'adc', channel = 'voltage0' }]
        counter = [{ signal = 'count', device = 'counter0', ceiling = 99 }]
        [[csv]]
        signal = ['pressure']
        file = 'examples/pressure.csv'
        time = ['Time (s)']
        time_unit = 's'
        date_order = 'dmy'
        [[module]]
        slot = 1
        type = 'custom'
        ident = 9
        [[module.submodule]]
        subslot = 1
        input = [
            { name = 'level', type = 'float64' },
            { name = 'count', type = 'float64' },
            { name = 'pressure', type = 'float64' },
        ]
        [[module.submodule]]
        subslot = 2
        output = [{ name = 'lamp', type = 'bool' }]";
    assert_is(description, file);
}

#[test]
fn a_twin_needs_only_the_vendors_file() {
    let gsdml = "protocol/src/gsdml/read/sample.xml";
    let description = Description::new("a")
        .device(DeviceSettings::default().gsdml(gsdml))
        .module(Module::from_gsdml(2, "Plain").loopback());
    let module = "module = [{ slot = 2, id = 'Plain', loopback = true }]";
    assert_is(description, &format!("device = {{ name = 'a', gsdml = '{gsdml}' }}\n{module}"));
}

#[test]
fn a_wrong_value_is_named_by_the_keys_that_lead_to_it() {
    let message = |module| {
        let description = Description::new("a").module(Module::encoder(1)).module(module);
        Device::new(&description).unwrap_err().to_string()
    };
    let motion = |motion| Module::encoder(2).with(EncoderSettings::default().simulate(motion));
    assert_eq!(
        message(motion(EncoderSimulation::default().rpm(f64::NAN))),
        "module[1].simulate.rpm: `rpm` is out of range; write a finite number"
    );
    assert_eq!(
        message(motion(EncoderSimulation::default().ramp([Ramp::default().rpm(1)]))),
        "module[1].simulate.ramp[0]: [ramp] has no `duration_s`; add a line such as `duration_s = 2`"
    );
    let foreign = Module::digital_input(2, 1).with(EncoderSettings::default().revolutions(1));
    assert!(message(foreign).contains("unknown key `revolutions` in [module]"));
}

#[test]
fn a_list_loses_nothing_between_set_and_its_own_method() {
    let second = GpioSettings::default().signal("DI_2").chip("b");
    let description = Description::new("a")
        .module(Module::digital_input(1, 2))
        .set("gpio.signal", "DI_1")
        .set("gpio.chip", "a")
        .set("gpio.line", 1)
        .gpio(second)
        .set("gpio.line", 2);
    let file = "
        device.name = 'a'
        module = [{ slot = 1, type = 'digital-input', channels = 2 }]
        gpio = [{ signal = 'DI_1', chip = 'a', line = 1 }, { signal = 'DI_2', chip = 'b', line = 2 }]";
    assert_is(description, file);
}

#[test]
fn settings_add_to_the_items_that_a_module_has() {
    let more = CustomSettings::default()
        .input([ItemSettings::default().name("second").data_type(ItemType::UInt8)]);
    let module = Module::free_form(1, 1).input::<u8>("first").with(more);
    let signals = crate::Device::new(&Description::new("both").module(module)).unwrap().signals();
    assert!(signals.reader::<[u8; 2]>(["first", "second"]).is_ok());
}
