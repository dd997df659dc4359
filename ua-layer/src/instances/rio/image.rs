//! A group's process variables: arrays and bit fields (OPC 30142, 6.8.3 and 7.1.3 to 7.1.6).

use opcua::types::StatusCode;
use pnrt_profiles::rio::{BIT_FIELD, ProcessValue};

use super::value::{field, pair};
use crate::instances::builder::{Builder, Result, Source};
use crate::instances::telegram;
use crate::instances::view::{View, code, graded};

/// Adds the array of the `points` of one direction. Digital FA channels have none.
pub(super) fn array(
    builder: &mut Builder,
    group: &str,
    points: &[ProcessValue],
) -> Result<Option<String>> {
    let Some(kind) = points.first().map(|point| point.kind()) else { return Ok(None) };
    let suffix = match (kind.is_pa, kind.is_analog) {
        (false, false) => return Ok(None),
        (false, true) => "ImageValues",
        (true, false) => "Image",
        (true, true) => "Values",
    };
    let points = points.to_vec();
    let read = move |view: &View| {
        let (mut items, mut severity) = (Vec::new(), StatusCode::Good);
        for point in &points {
            // What keeps the status from being read is the same for all, and worth telling.
            point.status(&view.data).map_err(code)?;
            let (value, status, grade) = point.read(&view.data).map_err(|_| StatusCode::Bad)?;
            if StatusCode::from(grade.code).is_uncertain() {
                severity = StatusCode::Uncertain;
            }
            let item = match kind.is_pa {
                true => pair(view.structures, point.value_type(), value, status)?,
                false => field(view.structures, point.value_type(), value)?,
            };
            items.push(item);
        }
        graded((opcua::types::VariantScalarTypeId::ExtensionObject, items), severity)
    };
    builder.cyclic(group, &format!("{}{suffix}", telegram::name(kind.direction)), read).map(Some)
}

/// Adds the bit field of the values or the qualifiers of `points`, from the one at `first` on.
pub(super) fn bit_field(
    builder: &mut Builder,
    group: &str,
    points: &[ProcessValue],
    first: u16,
    is_status: bool,
) -> Result<String> {
    let own = Vec::from_iter(points.iter().skip(first.into()).take(BIT_FIELD.into()).copied());
    let side = own.first().map_or("", |point| telegram::name(point.wire.direction));
    let declared = format!("{side}Image{}", if is_status { "Qualifiers" } else { "" });
    bits(builder, group, &declared, first, points.len(), move |view, index| {
        let point = own.get(index).ok_or(StatusCode::BadInternalError)?;
        Ok(match is_status {
            true => point.status(&view.data).map_err(code)?.0 != 0,
            false => point.raw(&view.data).map_err(code)? != 0.0,
        })
    })
}

/// Adds the RioBitFieldVariableType for up to 32 of `count` bits, from `first` on. `bit` counts
/// from there.
pub(super) fn bits(
    builder: &mut Builder,
    parent: &str,
    declared: &str,
    first: u16,
    count: usize,
    bit: impl Fn(&View, usize) -> Result<bool, StatusCode> + Send + Sync + 'static,
) -> Result<String> {
    let length = (count - usize::from(first)).min(BIT_FIELD.into());
    let name = match length == count {
        true => declared.into(),
        false => format!("{declared}_{first}_{}", usize::from(first) + length - 1),
    };
    let path = builder.member_as(parent, declared, &name, None)?;
    builder.fixed(&path, "Offset", first)?;
    let read = move |view: &View| {
        let (mut data, mut used) = (0u32, 0u32);
        for index in 0..length {
            data |= u32::from(bit(view, index)?) << index;
            used |= 1 << index;
        }
        let fields = [("BitData", data.into()), ("BitUsed", used.into())];
        Ok(view.structures.structure("RioBitFieldDataType", &fields)?.into())
    };
    builder.bind(&path, Source::Cyclic(builder.submodule, Box::new(read)))?;
    Ok(path)
}
