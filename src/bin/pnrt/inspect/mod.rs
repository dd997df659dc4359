//! `pnrt inspect`.

mod json;
mod lazy;
mod text;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use pnrt_protocol::model::{Field, ValueList};
use pnrt_protocol::wire::cyclic::TICK;

use super::{Failure, print, warn};
use pnrt::library::{Choice, Library};

/// A text is printed wherever it is referred to, so a small file can make any amount of output.
const MAX_OUTPUT: usize = 1 << 30;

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
    let mut room = Some(MAX_OUTPUT);
    let printed = print(|out| {
        let out = &mut Limited { out, room: &mut room };
        if args.json { json::write(out, &choice) } else { text::write(out, &choice) }
    });
    let too_much =
        "it makes more than 1 GiB of output, which is the limit; get the original from the vendor";
    room.ok_or_else(|| format!("{}: {too_much}", choice.path.display()))?;
    printed
}

/// Fails once its `room` is used up, which is `None` from then on.
struct Limited<'a> {
    out: &'a mut dyn Write,
    room: &'a mut Option<usize>,
}

impl Write for Limited<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        *self.room = self.room.and_then(|room| room.checked_sub(bytes.len()));
        self.room.ok_or(io::ErrorKind::FileTooLarge)?;
        self.out.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// What tells a value list from the others: the fields that refer to one have it at one address.
type ListKey = usize;

fn list_key(list: &ValueList) -> ListKey {
    list.as_ptr().addr()
}

/// The best file at `path`. What is wrong with it, or with others there, is printed.
pub(super) fn choose(path: &Path, language: Option<&str>) -> Result<Choice, Failure> {
    let library = Library::open(path, language)?;
    library.warnings.iter().for_each(|warning| warn(&warning.to_string()));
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
    field.text(record).unwrap_or_else(|| hex(record.get(field.bytes()).unwrap_or_default()))
}
