//! `pnrt inspect`.

mod json;
mod text;

use std::path::{Path, PathBuf};

use pnrt_protocol::model::{Coding, Field, FieldType};
use pnrt_protocol::wire::cyclic::TICK;

use super::{Failure, print, warn};
use crate::library::{Choice, Library};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// A GSDML file, or a ZIP or folder with the files for one device
    gsdml: PathBuf,
    /// Print it as JSON
    #[arg(long)]
    json: bool,
    /// The language of the texts, such as de, where the file has them so
    #[arg(long, value_name = "CODE")]
    language: Option<String>,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let choice = choose(&args.gsdml, args.language.as_deref())?;
    let languages = &choice.description.languages;
    if let Some(wanted) = args.language.as_ref().filter(|wanted| !wanted.eq_ignore_ascii_case("en"))
        && !languages.iter().any(|own| own.eq_ignore_ascii_case(wanted))
    {
        let known: String = languages.iter().map(|language| format!(", {language}")).collect();
        warn(&format!("the file has no texts in `{wanted}`; use one of: en{known}"));
    }
    print(|out| match args.json {
        true => writeln!(out, "{:#}", json::of(&choice)),
        false => text::write(out, &choice),
    })
}

/// The best file at `path`. What is wrong with it, or with others there, is printed.
pub(super) fn choose(path: &Path, language: Option<&str>) -> Result<Choice, Failure> {
    let library = Library::open(path, language)?;
    library.warnings.iter().for_each(|warning| warn(warning));
    let choice = library.only()?;
    for warning in &choice.description.warnings {
        warn(&format!("{}: {warning}", choice.path.display()));
    }
    Ok(choice)
}

fn microseconds(ticks: u16) -> f64 {
    (TICK * ticks.into()).as_nanos() as f64 / 1000.0
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

/// A field of `record` that is no number.
fn string(field: &Field, record: &[u8]) -> String {
    let bytes = record.get(field.bytes()).unwrap_or_default();
    match field.field_type {
        FieldType::Data(data_type) if data_type.coding() == Coding::Text => {
            String::from_utf8_lossy(bytes).trim_end_matches('\0').into()
        }
        _ => hex(bytes),
    }
}
