//! The typed handles of `pnrt_signals`, on a device that has not started.

use crate::{Description, Device, ErrorKind, Module, Octets, Sample};

#[test]
fn names_may_be_made_at_run_time_and_an_output_has_its_substitute_before_the_start() {
    let (label, name) = (String::from("Valve"), format!("AO_{}", 1));
    let module = Module::analog_output(1, 1).set("name", &label).set("signal", "4-20mA");
    let device = Device::new(&Description::new("valve").module(module.set("range", vec![0, 9])));
    let (signals, names) = (device.unwrap().signals(), vec![name.clone()]);
    let readers = [signals.reader(&name), signals.reader(&names), signals.reader(&names[..])];
    for reader in readers.into_iter().chain([signals.reader(name)]) {
        let sample: Sample<f64> = reader.unwrap().read();
        assert_eq!((sample.value, sample.is_valid, sample.cycle), (4.0, false, 0));
    }
}

#[test]
fn a_wrong_handle_or_description_is_refused_with_its_remedy() {
    let module = Module::free_form(1, 1).input::<f32>("weight").output::<Octets<3>>("code");
    let describe = |module| Description::new("scale").module(module);
    let mut device = Device::new(&describe(module.clone())).unwrap();
    let signals = device.signals();
    let _taken = signals.writer::<f32>("weight").unwrap();
    for (error, text) in [
        (signals.reader::<f64>("weight").err(), "has the type float32; use `f32`"),
        (signals.reader::<Octets<4>>("code").err(), "use `Octets<3>`"),
        (signals.reader::<[f32; 2]>("weight").err(), "has 2 values, but 1 signals"),
        (signals.reader::<f32>("wieght").err(), "did you mean \"weight\"?"),
        (signals.writer::<Octets<3>>("code").err(), "is an output"),
        (signals.writer::<f32>("1/1/weight").err(), "one writer at a time"),
        (device.on_cycle::<f32, ()>("weight", (), |_| None).err(), "use a reader"),
        (device.on_write(2, 1, 1, |_| Ok(())).err(), "slot 2 has no subslot 1"),
        (Device::new(&describe(module.clone().input::<u8>("code"))).err(), "is empty or taken"),
        (Device::new(&describe(module.set("idnet", 2))).err(), "did you mean `ident`?"),
    ] {
        assert!(error.as_ref().is_some_and(|it| it.to_string().contains(text)), "{error:?}");
    }
    let kind = |name| signals.writer::<f32>(name).unwrap_err().kind();
    let kinds = [ErrorKind::NotFound, ErrorKind::InvalidInput, ErrorKind::Busy];
    assert_eq!(["wieght", "code", "weight"].map(kind), kinds);
}
