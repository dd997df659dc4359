//! Mode, manual value and simulation of PA channels, and the methods that set them.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use opcua::types::custom::DynamicStructure;
use opcua::types::{StatusCode, Variant, VariantScalarTypeId};
use pnrt_profiles::rio::{self, Change, Invalid, Mode, Operation, ValueType};
use pnrt_profiles::{Command, Summary};
use pnrt_protocol::model::Direction;

use super::value::{field, number, pair};
use super::{Group, settings};
use crate::instances::builder::{Builder, Result};
use crate::instances::module::ModuleHandle;
use crate::instances::view::{Value, View};
use crate::methods::{Lock, Outcome, Refusal};

/// Makes a change of a method's arguments, whose types are the declared ones.
type Parse = fn(ValueType, &[Variant]) -> Result<Change, Refusal>;

const SET_MODE: Parse = |_, arguments| {
    let mode = Mode::ALL.into_iter().find(|mode| *arguments == [Variant::Int32(*mode as i32)]);
    Ok(Change::Mode(mode.ok_or(StatusCode::BadNotSupported)?))
};
const SET_MANUAL: Parse =
    |value_type, arguments| Ok(Change::ManualValue(value(value_type, arguments)?));
const SET_SIMULATION: Parse =
    |_, arguments| Ok(Change::Simulation(arguments.first() == Some(&true.into())));
const SET_SIMULATION_VALUE: Parse = |value_type, arguments| match arguments {
    [_, Variant::Byte(status), ..] => {
        Ok(Change::SimulationValue(value(value_type, arguments)?, *status))
    }
    _ => Err(StatusCode::BadInternalError.into()),
};

/// Refuses the argument at `index`, of `count`.
fn refuse(count: usize, index: usize, status: StatusCode) -> Refusal {
    Refusal::Arguments(
        (0..count).map(|i| if i == index { status } else { StatusCode::Good }).collect(),
    )
}

/// The first argument: a Boolean, or a RioAnalogDataType that holds the channel's own type.
fn value(value_type: ValueType, arguments: &[Variant]) -> Result<f64, Refusal> {
    let value = match arguments.first() {
        Some(Variant::Boolean(value)) => Some(f64::from(*value)),
        Some(Variant::ExtensionObject(union)) => {
            let member = union.inner_as::<DynamicStructure>().and_then(|it| it.values().first());
            member
                .filter(|it| it.type_id() == number(value_type, 0.0).type_id())
                .and_then(Variant::as_f64)
        }
        _ => None,
    };
    value.ok_or_else(|| refuse(arguments.len(), 0, StatusCode::BadTypeMismatch))
}

/// Has the group make the change of a method with `count` arguments.
async fn run(module: ModuleHandle, numbers: Range<u16>, change: Change, count: usize) -> Outcome {
    let command = rio::Command { numbers, change };
    match module.call(|reply| Command::RemoteIo(command, reply)).await {
        Ok(Ok(())) => Ok(Vec::new()),
        Ok(Err(Invalid::Value)) => Err(refuse(count, 0, StatusCode::BadOutOfRange)),
        Ok(Err(Invalid::Status)) => Err(refuse(count, 1, StatusCode::BadOutOfRange)),
        Ok(Err(Invalid::Channel)) | Err(_) => Err(StatusCode::BadUnexpectedError.into()),
    }
}

fn simulation_value(view: &View, value_type: ValueType, operation: Operation) -> Value {
    pair(view.structures, value_type, operation.simulation_value, operation.simulation_status)
}

pub(super) fn of_channel(
    builder: &mut Builder,
    channel: &str,
    group: &Group,
    number: u16,
    lock: &Arc<Lock>,
) -> Result<()> {
    let value_type = group.setup.value_type;
    let (manual, set_manual) = match group.setup.kind(number).direction {
        Direction::Input => ("ManualProcessValue", "SetManualProcessValue"),
        Direction::Output => ("ManualOutValue", "SetManualOutValue"),
    };
    let operation = move |view: &View| settings(view, number).map(|it| it.operation);
    builder.cyclic(channel, "Mode", move |view| Ok((operation(view)?.mode as i32).into()))?;
    builder.cyclic(channel, "SimulationEnabled", move |v| Ok(operation(v)?.simulation.into()))?;
    if !builder.capabilities.has_handlers {
        return Ok(());
    }
    builder.cyclic(channel, manual, move |view| {
        field(view.structures, value_type, operation(view)?.manual_value)
    })?;
    builder.cyclic(channel, "SimulationValue", move |view| {
        simulation_value(view, value_type, operation(view)?)
    })?;
    for (name, parse) in [
        ("SetMode", SET_MODE),
        (set_manual, SET_MANUAL),
        ("SetSimulation", SET_SIMULATION),
        ("SetSimulationValue", SET_SIMULATION_VALUE),
    ] {
        let module = group.module.clone();
        builder.method(channel, name, Some(lock), move |_, arguments| {
            let (module, command) = (ModuleHandle::clone(&module), parse(value_type, &arguments));
            async move { run(module, number..number + 1, command?, arguments.len()).await }
        })?;
    }
    Ok(())
}

/// The group's methods need its `lock`, and leave a channel alone that another session has locked.
pub(super) fn of_group(
    builder: &mut Builder,
    group: &Group,
    lock: &Arc<Lock>,
    channel_locks: Arc<[Arc<Lock>]>,
) -> Result<()> {
    let (value_type, count) = (group.setup.value_type, group.setup.all().end);
    builder.cyclic(&group.path, "SimulationEnabled", |view| {
        let summary = view.summary(Summary::remote_io)?;
        Ok(Vec::from_iter(summary.channels.iter().map(|it| it.operation.simulation)).into())
    })?;
    builder.cyclic(&group.path, "SimulationValues", move |view| {
        let summary = view.summary(Summary::remote_io)?;
        let pairs =
            summary.channels.iter().map(|it| simulation_value(view, value_type, it.operation));
        Ok((VariantScalarTypeId::ExtensionObject, pairs.collect::<Result<Vec<_>, _>>()?).into())
    })?;
    for (name, parse) in
        [("SetSimulation", SET_SIMULATION), ("SetSimulationValue", SET_SIMULATION_VALUE)]
    {
        let (module, locks) = (group.module.clone(), channel_locks.clone());
        builder.method(&group.path, name, Some(lock), move |caller, arguments| {
            let (module, locks) = (ModuleHandle::clone(&module), locks.clone());
            async move {
                let length = arguments.len();
                let numbers = match arguments.last() {
                    Some(Variant::Int16(-1)) => 0..count,
                    Some(&Variant::Int16(index @ 0..)) if (index as u16) < count => {
                        index as u16..index as u16 + 1
                    }
                    _ => return Err(refuse(length, length - 1, StatusCode::BadOutOfRange)),
                };
                let mut locks = locks.iter().skip(numbers.start.into()).take(numbers.len());
                if locks.any(|it| {
                    it.admit(caller.session, Instant::now()) == Err(StatusCode::BadLocked)
                }) {
                    return Err(StatusCode::BadLocked.into());
                }
                run(module, numbers, parse(value_type, &arguments)?, length).await
            }
        })?;
    }
    Ok(())
}
