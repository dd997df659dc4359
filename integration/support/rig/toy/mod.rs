//! A toy profile: a weighing scale. It shows all that a new profile needs, which is this folder and
//! one line that registers it.
//!
//! An application writes the gross weight, the PLC sends the tare, and both get the net weight.

use std::sync::Arc;

use pnrt_profiles::config::{CommonKeys, ModuleConfig, Result, required};
use pnrt_profiles::signal::{Kind, Quality, Reading, Signal, SubmoduleData};
use pnrt_profiles::{
    Cycle, CyclicHandler, PluggableModule, SubmoduleProfile, Summary, WrittenValue,
};
use pnrt_protocol::model::{DataItem, DataType, Module, Submodule, Subslot};
use schemars::JsonSchema;
use serde::Deserialize;

/// The index of `gross` in the signal table.
const GROSS: usize = 0;

/// The keys of a `[[module]]` with `type = "scale"`.
#[derive(Deserialize, JsonSchema)]
pub struct ScaleSettings {
    /// The most that it weighs.
    #[schemars(range(min = 1, max = 1000))]
    capacity_kg: Option<f64>,
}

impl ModuleConfig for ScaleSettings {
    const TYPES: &[&str] = &["scale"];
    type Shared = ();

    fn module(&self, _: CommonKeys<'_>, _: &mut ()) -> Result<PluggableModule> {
        let item = |name| [DataItem::new(name, DataType::Integer32)].into_iter().collect();
        let submodule = Submodule {
            ident: 1,
            name: "Scale".into(),
            input: item("net_g"),
            output: item("tare_g"),
            ..Submodule::default()
        };
        let subslots = vec![Subslot::fixed(1, submodule)];
        let module = Module { ident: 0x5CA1E, name: "Scale".into(), subslots, ..Module::default() };
        let scale = Scale { capacity: required("capacity_kg", self.capacity_kg, "30")? };
        let profiles = [((1, 1), Arc::new(scale) as _)].into();
        Ok(PluggableModule { profiles, ..PluggableModule::passive(module) })
    }
}

/// Its one decoded value is the net weight in kilograms, or NaN.
#[derive(Debug)]
struct Scale {
    capacity: f64,
}

impl SubmoduleProfile for Scale {
    fn signals(&self, submodule: &Submodule, _: Option<&Summary>) -> Vec<Signal> {
        let gross = Signal::written("gross", Kind::F64, "kg");
        let net = Signal::decoded("net", Kind::F64, "kg", net);
        [vec![gross, net], Signal::of_items(submodule, &[])].concat()
    }

    fn value_words(&self) -> usize {
        1
    }

    fn cyclic_handler(&self) -> Option<Box<dyn CyclicHandler>> {
        Some(Box::new(Weighing { capacity: self.capacity, has_weight: false }))
    }

    fn causes(&self, _: &Signal, data: &SubmoduleData<'_>) -> Vec<&'static str> {
        Vec::from_iter(
            (net(data).quality == Quality::SENSOR_FAILURE).then_some("Overload, or no load cell"),
        )
    }
}

fn net(data: &SubmoduleData<'_>) -> Reading<'static> {
    match data.decoded::<f64>(0) {
        Ok(net) if net.is_nan() => Quality::SENSOR_FAILURE.into(),
        Ok(net) => Reading::number(*net, Quality::GOOD),
        Err(quality) => quality.into(),
    }
}

#[derive(Debug)]
struct Weighing {
    capacity: f64,
    has_weight: bool,
}

impl CyclicHandler for Weighing {
    fn step(&mut self, cycle: Cycle<'_>) {
        let gross = match cycle.written.get(GROSS) {
            WrittenValue::Good(gross) if gross.float() <= self.capacity => gross.float(),
            _ => f64::NAN,
        };
        let tare = DataType::Integer32.read(cycle.output).map_or(0.0, |it| it.float());
        let net = gross - tare / 1000.0;
        cycle.input.copy_from_slice(&((net * 1000.0).round() as i32).to_be_bytes());
        (cycle.values[0], self.has_weight) = (net.to_bits(), net.is_finite());
    }

    fn has_good_input(&self) -> bool {
        self.has_weight
    }
}
