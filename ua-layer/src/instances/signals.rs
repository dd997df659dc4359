//! A variable for each signal of a table, where no companion specification says more.

use pnrt_profiles::signal::{ItemPart, Signal, Visibility};

use super::builder::{Builder, Result, Source};
use super::telegram::{self, Telegram};
use super::units::{Unit, range};
use super::view::reader;

pub(super) fn add(
    builder: &mut Builder,
    submodule: &str,
    telegram: &Telegram,
    table: Vec<Signal>,
) -> Result<()> {
    let (object, mut ids) =
        (builder.object(Some(submodule), "Signals", Some("SignalsType"))?, 1..=u16::MAX);
    for signal in table.into_iter().filter(|it| it.visibility != Visibility::Applications) {
        let (name, label) = names(&signal);
        let declared = format!("<{:?}>", signal.built_in_type());
        let variable = builder.member_as(&object, &declared, &name, None)?;
        if !label.is_empty() {
            builder.label(&variable, &label)?;
        }
        if !signal.unit.is_empty() {
            builder.fixed(&variable, "EngineeringUnits", Unit::of_symbol(&signal.unit))?;
        }
        if let Some(values) = signal.range.clone() {
            builder.fixed(&variable, "EURange", range(values))?;
        }
        if signal.item().is_some_and(|item| item.part == ItemPart::Whole) {
            telegram.link(builder, &signal, ids.next().unwrap_or_default(), &variable)?;
        }
        builder.bind(&variable, Source::Cyclic(builder.submodule, Box::new(reader(signal))))?;
    }
    Ok(())
}

/// The BrowseName and the DisplayName. Data items go by their places, as in `Input_1`, since a
/// vendor's names change with language and version.
fn names(signal: &Signal) -> (String, String) {
    let Some(item) = signal.item() else { return (signal.name.clone(), signal.label.clone()) };
    let name = format!("{}_{}", telegram::name(signal.direction), item.number);
    match item.part {
        ItemPart::Whole => (name, signal.name.clone()),
        ItemPart::Bit { offset, .. } => (format!("{name}_Bit_{offset}"), signal.label.clone()),
        ItemPart::Status => (format!("{name}_Status"), format!("{}: status", signal.name)),
    }
}
