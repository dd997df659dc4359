//! The device's settings in the state directory. The keys are part of the stored format.

use pnrt_protocol::device::Settings;
use pnrt_protocol::wire::{Reader, Writer};
use pnrt_store::{Error, Section, Store};

const SECTION: &str = "device";

pub(crate) fn load(store: &Store) -> Result<Settings, Error> {
    let mut settings = Settings::default();
    for (key, value) in store.load(SECTION)? {
        decode(&mut settings, &key, value)
            .ok_or_else(|| store.damaged(format!("the setting {key:?} makes no sense")))?;
    }
    Ok(settings)
}

pub(super) fn save(store: &mut Store, settings: &Settings) -> Result<(), Error> {
    let Settings { name, address, records, system } = settings;
    let mut section = Section::new();
    section.extend(name.clone().map(|name| ("name".into(), name.into())));
    section.extend(address.map(|address| ("address".into(), Writer::new().put(&address).finish())));
    section.extend(records.iter().map(|((slot, subslot, index), data)| {
        (format!("record/{slot}/{subslot}/{index}"), data.clone())
    }));
    section.extend(system.iter().map(|(number, text)| (format!("system/{number}"), text.clone())));
    store.replace(SECTION, &section)
}

fn decode(settings: &mut Settings, key: &str, value: Vec<u8>) -> Option<()> {
    match key.split('/').collect::<Vec<_>>()[..] {
        ["name"] => settings.name = Some(String::from_utf8(value).ok()?),
        ["address"] => settings.address = Some(Reader::new(&value).get().ok()?),
        ["record", slot, subslot, index] => {
            settings
                .records
                .insert((slot.parse().ok()?, subslot.parse().ok()?, index.parse().ok()?), value);
        }
        ["system", number] => _ = settings.system.insert(number.parse().ok()?, value),
        _ => return None,
    }
    Some(())
}
