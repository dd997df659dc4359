//! The options for the log.

use std::backtrace::{Backtrace, BacktraceStatus};

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use pnrt::log::Format;

const FORMATS: [(&str, Format, &str); 4] = [
    ("terminal", Format::Terminal, "Level and message"),
    ("text", Format::Text, "Time, level and message"),
    ("journal", Format::Journal, "The priority as journald reads it, and the message"),
    ("json", Format::Json, "An object with time, level and message on each line"),
];

#[derive(Clone, Copy, Debug, Default, clap::Args)]
#[group(id = "log")]
pub(super) struct Args {
    /// The form of the log [default: what suits standard error]
    #[arg(long, value_name = "FORMAT", ignore_case = true, value_parser = format_parser())]
    log_format: Option<Format>,
    /// Log every line, however often it repeats
    #[arg(long)]
    log_repeats: bool,
}

fn format_parser() -> impl TypedValueParser<Value = Format> {
    let names = FORMATS.map(|(name, _, help)| PossibleValue::new(name).help(help));
    PossibleValuesParser::new(names).try_map(|word| {
        let found = FORMATS.iter().find(|(name, ..)| name.eq_ignore_ascii_case(&word));
        found.map(|(_, format, _)| *format).ok_or("no such format")
    })
}

pub(super) fn start(args: Args) -> Format {
    let format = args.log_format.unwrap_or_else(Format::of_stderr);
    pnrt::log::start(format, !args.log_repeats);
    format
}

/// Whether the reader of this format expects nothing but lines of the log.
pub(super) fn is_strict(format: Format) -> bool {
    matches!(format, Format::Journal | Format::Json)
}

/// Makes a panic a line of the log, in its format and within its bounds.
pub(super) fn catch_panics() {
    std::panic::set_hook(Box::new(|panic| {
        let (thread, backtrace) = (std::thread::current(), Backtrace::capture());
        let name = thread.name().unwrap_or("a thread");
        match backtrace.status() {
            BacktraceStatus::Captured => tracing::error!("{name} {panic}; {backtrace}"),
            _ => tracing::error!("{name} {panic}"),
        }
    }));
}
