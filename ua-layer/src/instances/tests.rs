//! Values and statuses in situations that a controller on the wire does not easily bring about.

use std::time::Duration;

use opcua::types::custom::DynamicStructure;
use opcua::types::{ByteString, Variant};
use pnrt_process_image::Capabilities;
use pnrt_profiles::encoder::simulation::Simulation;
use pnrt_profiles::encoder::{Axis, Encoder, TELEGRAMS, g1, stw2};
use pnrt_profiles::rio::simulation::{Simulated, Source as Signal};
use pnrt_profiles::rio::{
    Cause, ChannelEvent, ChannelGroup, ChannelSetup, Kind, Parameters, Policy, Profile, SignalType,
    Summary, ValueType,
};
use pnrt_profiles::signal::IoStatus;
use pnrt_profiles::{Cycle, ModuleEvent, ModuleKey, PluggableModule, Station};
use pnrt_protocol::model::{Direction, Identity};
use pnrt_protocol::wire::cyclic::Ioxs;

use super::*;
use crate::model::INSTANCES;

const RUN: IoStatus = IoStatus {
    exchanging: true,
    output_valid: true,
    input_failed: false,
    output_failed: false,
    input_provider: Ioxs::GOOD,
    input_consumer: Ioxs::GOOD,
    output_provider: Ioxs::GOOD,
    output_consumer: Ioxs::GOOD,
    cycle_counter: 0,
};
const STOP: IoStatus =
    IoStatus { output_valid: false, output_provider: Ioxs::BAD_BY_CONTROLLER, ..RUN };

/// The values after one cycle of a station `s` with `offer` in slot 1.
fn cycle(offer: PluggableModule, status: IoStatus, output: &[u8]) -> Values {
    cycle_of(offer, status, output, Capabilities::DEVICE)
}

/// The same, for a station that a tap may observe.
fn cycle_of(
    offer: PluggableModule,
    status: IoStatus,
    output: &[u8],
    capabilities: Capabilities,
) -> Values {
    let station =
        Station::new("s".into(), Identity::default(), Default::default(), vec![(1, offer)]);
    let image = Arc::new(Image::new(Layout::new(&station, &station.model.default_plugged())));
    let (mut snapshot, layout) = (image.blank(), image.layout().submodules.last().unwrap());
    snapshot.set_status(layout, status);
    snapshot.set_worked(layout, 1);
    let parts = snapshot.parts(layout);
    parts.output.copy_from_slice(output);
    layout.profile.cyclic_handler().unwrap().step(Cycle {
        submodule: &layout.plugged.submodule,
        written: Default::default(),
        lost_events: &Default::default(),
        now: Duration::from_secs(1),
        output,
        output_valid: status.output_valid,
        input: parts.input,
        values: parts.values,
    });
    image.publish(&snapshot);
    let model = Arc::new(Model::load("urn:test").unwrap());
    let handle = StationHandle::new(image, capabilities, Arc::default());
    let instances = Instances::new(model, handle, Arc::default());
    Arc::new(instances.unwrap()).latest()
}

fn get(values: &Values, path: &str) -> Value {
    values.get(&NodeId::new(INSTANCES, format!("s/1/{path}"))).expect(path)
}

fn fields(value: Value) -> Vec<Variant> {
    let Ok(Variant::ExtensionObject(object)) = value else { panic!("{value:?}") };
    object.inner_as::<DynamicStructure>().unwrap().values().to_vec()
}

fn encoder(has_sensor: bool) -> PluggableModule {
    let sensor = has_sensor.then(|| Arc::new(Simulation::turning(-100.0)) as _);
    let axis = Axis::Rotary { steps_per_revolution: 400, revolutions: 1 };
    Encoder { axis, sensor, ..Encoder::default() }.offer("E".into(), &[&TELEGRAMS[1]])
}

fn group(
    direction: Direction,
    signal_type: SignalType,
    channels: u16,
    signal: f64,
) -> PluggableModule {
    let (is_analog, is_input) = (!signal_type.is_digital(), direction == Direction::Input);
    let value_type = if is_analog { ValueType::Int16 } else { ValueType::Boolean };
    let parameters = Parameters {
        policy: Policy::SubstituteValue,
        substitute_value: value_type.fit(13824.0),
        ..Parameters::new(Kind { is_pa: false, is_analog, direction }, value_type, signal_type)
    };
    let setup = ChannelSetup { label: "".into(), unit: "".into(), range: None, parameters };
    let terminals = Simulated(vec![(Signal::Constant(signal), Vec::new()); channels.into()]);
    ChannelGroup {
        profile: Profile::Fa,
        value_type,
        channels: vec![setup; channels.into()],
        inputs: if is_input { channels } else { 0 },
        readback: false,
        terminals: Some(Arc::new(terminals)),
    }
    .offer("G".into())
}

#[test]
fn a_parked_or_failed_sensor_has_no_position_but_a_state() {
    let park = [stw2::CONTROL_BY_PLC.to_be_bytes(), g1::PARK.to_be_bytes()].concat();
    for (has_sensor, output, position, state) in [
        (true, &[0; 4][..], Ok(270.0.into()), 0),
        (true, &park, Err(StatusCode::BadOutOfService), 8),
        (false, &[0; 4], Err(StatusCode::BadSensorFailure), 2),
    ] {
        let values = cycle(encoder(has_sensor), RUN, output);
        assert_eq!(get(&values, "2/Encoder/Position"), position);
        assert_eq!(get(&values, "2/Encoder/EncoderChannelState"), Ok(state.into()));
    }
}

#[test]
fn an_observed_encoder_has_its_values_and_nothing_that_needs_a_handler() {
    let values = cycle_of(encoder(true), RUN, &[0; 4], Capabilities::OBSERVED);
    assert_eq!(get(&values, "2/Encoder/Position"), Ok(270.0.into()));
    assert_eq!(get(&values, "2/Encoder/NIST_A"), Ok((-15i16).into()));
    for absent in ["Temperature", "Sensor/PresetControl", "AxisConfig", "Logbook", "Probes"] {
        let id = NodeId::new(INSTANCES, format!("s/1/2/Encoder/{absent}"));
        assert!(!values.instances.has(&id), "{absent}");
    }
    let failed = cycle_of(encoder(false), RUN, &[0; 4], Capabilities::OBSERVED);
    assert_eq!(get(&failed, "2/Encoder/Position"), Err(StatusCode::BadSensorFailure));
}

#[test]
fn a_controller_in_stop_makes_outputs_bad_and_leaves_inputs_good() {
    let values = cycle(encoder(true), STOP, &[0; 4]);
    assert_eq!(get(&values, "2/Encoder/G1_STW"), Err(StatusCode::BadOutOfService));
    assert_eq!(get(&values, "2/Telegram/Output/IoTelegramImage"), Err(StatusCode::BadOutOfService));
    assert_eq!(get(&values, "2/Telegram/Output/ProviderStatus"), Ok(4.into()));
    assert_eq!(get(&values, "2/Encoder/NIST_A"), Ok((-15i16).into()));
}

#[test]
fn an_output_without_valid_data_is_bad_and_drives_its_substitute() {
    let values = cycle(group(Direction::Output, SignalType::Voltage0To10, 1, 0.0), STOP, &[0; 2]);
    assert_eq!(get(&values, "1/Channels/AO_1/ProcessValue"), Err(StatusCode::Bad));
    let signal = graded(5.0, StatusCode::UncertainSubstituteValue);
    assert_eq!(get(&values, "1/Channels/AO_1/SignalValue"), signal);
}

#[test]
fn a_bad_qualifier_makes_the_value_bad_and_is_good_itself() {
    let values = cycle(group(Direction::Input, SignalType::Current4To20, 1, 30.0), RUN, &[]);
    for path in ["AI_1/ProcessValue", "AI_1/ProcessValue/DataValue", "InputImageValues"] {
        assert_eq!(get(&values, &format!("1/Channels/{path}")), Err(StatusCode::Bad));
    }
    assert_eq!(get(&values, "1/Channels/AI_1/ProcessValue/QualifierValue"), Ok(false.into()));
    assert_eq!(get(&values, "1/Channels/AI_1/ProcessValue/QualifierValue/Quality"), Ok(2.into()));
    let image = ByteString::from(vec![0x36, 0, 0]);
    assert_eq!(get(&values, "1/Telegram/Input/IoTelegramImage"), Ok(image.into()));
}

#[test]
fn inputs_with_a_bad_provider_status_are_bad() {
    let status = IoStatus { input_provider: Ioxs::BAD_BY_SLOT, ..RUN };
    let values = cycle(encoder(true), status, &[0; 4]);
    assert_eq!(get(&values, "2/Encoder/Position"), Err(StatusCode::BadOutOfService));
    assert_eq!(get(&values, "2/Telegram/Input/ProviderStatus"), Ok(2.into()));
}

#[test]
fn bit_fields_are_split_at_32_channels() {
    let offer = group(Direction::Output, SignalType::Digital24V, 35, 0.0);
    let values = cycle(offer, RUN, &[0x01, 0, 0, 0x80, 0b110]);
    let bits = |name| fields(get(&values, &format!("1/Channels/{name}")));
    assert_eq!(bits("OutputImage_0_31"), [0x8000_0001u32.into(), u32::MAX.into()]);
    assert_eq!(bits("OutputImage_32_34"), [0b110u32.into(), 0b111u32.into()]);
    assert_eq!(bits("OutputImageQualifiers_32_34"), [0b111u32.into(), 0b111u32.into()]);
    assert_eq!(get(&values, "1/Channels/OutputImage_32_34/Offset"), Ok(32u16.into()));
}

#[test]
fn an_instance_that_does_not_fit_its_type_is_refused() {
    let model = Model::load("urn:test").unwrap();
    let mut builder = Builder::new(&model);
    let path = builder.object(None, "e", Some("EncoderChannelType")).unwrap();
    assert_eq!(builder.member(&path, "Speed").unwrap_err().to_string(), "e has no member Speed");
    assert_eq!(builder.finish().err().unwrap().to_string(), "e/Sensor/PositionOffset has no value");
}

#[test]
fn a_method_that_does_nothing_is_refused() {
    let model = Model::load("urn:test").unwrap();
    let mut builder = Builder::new(&model);
    builder.object(None, "l", Some("LockingServicesType")).unwrap();
    for property in ["Locked", "LockingClient", "LockingUser", "RemainingLockTime"] {
        builder.fixed("l", property, 0).unwrap();
    }
    // Any of its four methods may be the first to be checked.
    assert!(builder.finish().err().unwrap().to_string().ends_with("Lock does nothing"));
}

#[test]
fn alarms_are_right_even_if_their_events_were_lost() {
    let offer = group(Direction::Input, SignalType::Digital24V, 2, 1.0);
    let mut instances = cycle(offer, RUN, &[]).instances;
    let (handle, submodule) =
        (instances.handle.clone(), instances.image.layout().submodules.last());
    let Some(Companion::RemoteIo(profile)) = submodule.unwrap().profile.companion() else {
        panic!()
    };
    let (module, time) = (ModuleKey::of(&submodule.unwrap().plugged), SystemTime::now());
    let [first, second] = [0, 1].map(|number| {
        ChannelEvent::appearing(&profile.group, number, Cause::Supply, Policy::ActualValue)
    });
    let mut alarms = || {
        instances.notify();
        let id = |name| NodeId::new(INSTANCES, format!("s/1/1/Channels/{name}/Supply"));
        ["DI_1", "DI_2"].map(|name| instances.retained.events.is_active(&id(name)))
    };
    let raise = |event| handle.events().push(time, StationEvent::Module(module, event));
    raise(ModuleEvent::RemoteIo(first));
    assert_eq!(alarms(), [true, false]);

    let active = [((1, Cause::Supply), (time, second))].into();
    let summary = Arc::new(Summary { channels: Arc::default(), active });
    handle.modules().publish_summary(module, pnrt_profiles::Summary::RemoteIo(summary));
    (0..70_000).for_each(|_| raise(ModuleEvent::RemoteIo(second)));
    assert_eq!(alarms(), [false, true]);
}
