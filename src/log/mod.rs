//! The log on standard error, for a terminal, a file, the journal or a program.

mod repeats;
mod writer;

use std::fmt::{Debug, Write as _};
use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use chrono::{SecondsFormat, Utc};
use libsystemd::logging::connected_to_journal;
use repeats::Repeats;
use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;
use writer::Writer;

use pnrt_text::printable;

/// It starts with the first line, since only a process with one thread can enter a user namespace.
static WRITER: OnceLock<Option<Arc<Writer>>> = OnceLock::new();

/// How a line of the log looks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Level and message
    Terminal,
    /// Time, level and message
    Text,
    /// The priority as journald reads it, and the message
    Journal,
    /// An object with time, level and message on each line
    Json,
}

impl Format {
    /// The format that suits what standard error is.
    pub fn of_stderr() -> Self {
        if io::stderr().is_terminal() {
            Self::Terminal
        } else if connected_to_journal() {
            Self::Journal
        } else {
            Self::Text
        }
    }

    /// Puts text among the lines of the log.
    pub fn write(self, text: &str) {
        let notice = move |lost| {
            self.line(
                Level::WARN,
                &format!("the log has lost {lost} lines, which were not read in time"),
            )
        };
        match WRITER.get_or_init(|| Writer::start(io::stderr(), notice)) {
            Some(writer) => writer.write(text),
            None => _ = io::stderr().write_all(text.as_bytes()),
        }
    }

    /// async-opcua logs what clients send as it is, which must not pass for a line of its own.
    fn line(self, level: Level, message: &str) -> String {
        let time = Utc::now().to_rfc3339_opts(SecondsFormat::Micros, true);
        match self {
            Self::Terminal => format!("{level:>5} {}\n", printable(message)),
            Self::Text => format!("{time} {level:>5} {}\n", printable(message)),
            Self::Journal => format!("<{}>{}\n", priority(level), printable(message)),
            Self::Json => {
                let level = level.as_str().to_ascii_lowercase();
                let message = serde_json::Value::from(message);
                format!("{{\"time\":\"{time}\",\"level\":\"{level}\",\"message\":{message}}}\n")
            }
        }
    }
}

/// As syslog has them.
fn priority(level: Level) -> u8 {
    match level {
        Level::ERROR => 3,
        Level::WARN => 4,
        _ => 6,
    }
}

/// Sends the log to standard error, as the `pnrt` command does, unless the program has a `tracing`
/// subscriber already. It holds back lines that repeat.
pub fn log_to_stderr() {
    start(Format::of_stderr(), true);
}

/// Like [`log_to_stderr`], in any format.
pub fn start(format: Format, limits_repeats: bool) {
    let filter = Targets::new().with_target("pnrt", Level::INFO).with_default(Level::ERROR);
    // It would miss the demo's certificate at each connection. Its other errors end a connection,
    // which is logged with the status.
    let filter = filter.with_target("opcua_core::comms::secure_channel", LevelFilter::OFF);
    let log = Log { format, start: Instant::now(), repeats: limits_repeats.then(Mutex::default) };
    _ = tracing_subscriber::registry().with(log).with(filter).try_init();
}

/// Gives the lines that wait a second to get out, before the process ends.
pub fn drain() {
    WRITER.get().into_iter().flatten().for_each(|writer| writer.drain(Duration::from_secs(1)));
}

struct Log {
    format: Format,
    start: Instant,
    repeats: Option<Mutex<Repeats>>,
}

/// The fields of a span, such as `name=conveyor`.
struct SpanFields(String);

/// Appends each field to `text`.
fn append_to(text: &mut String) -> impl Visit {
    |field: &Field, value: &dyn Debug| {
        let blank = if text.is_empty() { "" } else { " " };
        _ = match field.name() {
            "message" => write!(text, "{blank}{value:?}"),
            name => write!(text, "{blank}{name}={value:?}"),
        };
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Log {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let mut fields = String::new();
        attributes.record(&mut append_to(&mut fields));
        context.span(id).inspect(|span| span.extensions_mut().insert(SpanFields(fields)));
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let mut message = String::new();
        if let Some(span) = context.event_span(event)
            && let Some(SpanFields(fields)) = span.extensions().get()
        {
            message = format!("{} {fields}:", span.name());
        }
        event.record(&mut append_to(&mut message));
        let message = match &self.repeats {
            Some(repeats) => {
                let mut repeats = repeats.lock().unwrap_or_else(PoisonError::into_inner);
                repeats.filter(self.start.elapsed(), message)
            }
            None => Some(message),
        };
        if let Some(message) = message {
            let line = self.format.line(*event.metadata().level(), &message);
            self.format.write(&line);
        }
    }
}
