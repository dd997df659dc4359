//! `pnrt get`, `pnrt set` and `pnrt watch`.

use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use pnrt_protocol::model::Number;
use pnrt_protocol::observer::text::hex;
use pnrt_signals::{GOOD, Kind, RawReader, RawSample, RawWriter, Signal, Signals, WriterOptions};
use serde_json::{Value, json};

use super::{Failure, printable, say, stream};
use pnrt::config::Config;

/// Longer than the longest cycle of a connection.
const CYCLE_TIMEOUT: Duration = Duration::from_secs(5);
const BAD: &str = "bad";
const STOPPED: &str = "the device has stopped";

#[derive(Debug, clap::Args)]
pub(super) struct Read {
    /// The running device's configuration file, or its socket
    device: PathBuf,
    /// Such as weight, Switches.DI_1 or 2/1/DI_1 [default: all]
    #[arg(value_name = "SIGNAL")]
    names: Vec<String>,
    /// Print one line of JSON for a cycle
    #[arg(long)]
    json: bool,
}

#[derive(Debug, clap::Args)]
pub(super) struct Set {
    /// The running device's configuration file, or its socket
    device: PathBuf,
    /// Inputs, each followed by a number, true, false, bytes in hexadecimal, or bad
    #[arg(value_names = ["SIGNAL", "VALUE"], required = true, num_args = 1.., allow_hyphen_values = true)]
    words: Vec<String>,
}

fn connect(device: &Path) -> Result<Signals, Failure> {
    let is_socket = match device.metadata() {
        Ok(it) => it.file_type().is_socket(),
        Err(_) => device.extension().is_none_or(|it| it != "toml"),
    };
    if is_socket {
        return Ok(Signals::connect(device)?);
    }
    let listen = Config::load(device)?.shared_memory.ok_or_else(|| {
        let remedy = "add `socket = \"pnrt.sock\"` under [shared_memory], and restart the device";
        format!("{} offers no shared memory; {remedy}", device.display())
    })?;
    Ok(Signals::connect(&listen.socket)?)
}

/// The signals that are named, or all, each with what it is called in the output.
fn chosen(access: &Signals, names: &[String]) -> Result<Vec<(String, usize)>, Failure> {
    let catalog = access.catalog();
    if names.is_empty() {
        return Ok(catalog.signals.iter().map(|it| it.name.clone()).zip(0..).collect());
    }
    names.iter().map(|name| Ok((name.clone(), catalog.find(name)?))).collect()
}

/// One signal in one cycle.
struct Shown<'a> {
    name: &'a str,
    signal: &'a Signal,
    words: &'a [u64],
}

impl Shown<'_> {
    fn is_valid(&self) -> bool {
        self.words[0] == GOOD
    }

    fn value(&self) -> String {
        match self.signal.kind {
            Kind::Bool => (self.words[1] != 0).to_string(),
            Kind::Bytes => {
                let mut bytes = vec![0; self.signal.size];
                Kind::Bytes.encode(self.words[1..].iter().copied(), &mut bytes);
                hex(&bytes)
            }
            kind => kind.number(self.words[1]).to_string(),
        }
    }

    fn text(&self) -> String {
        if self.is_valid() { self.value() } else { BAD.into() }
    }

    fn json(&self) -> Value {
        let Signal { name, path, unit, kind, is_output, is_writable, .. } = self.signal;
        // JSON has no NaN.
        let value = if *kind == Kind::Bytes {
            json!(self.value())
        } else {
            self.value().parse().unwrap_or(Value::Null)
        };
        json!({
            "name": name, "path": path, "type": kind.name(), "unit": unit, "output": is_output,
            "writable": is_writable, "valid": self.is_valid(), "value": value,
        })
    }
}

fn shown<'a>(
    access: &'a Signals,
    chosen: &'a [(String, usize)],
    mut set: &'a [u64],
) -> Vec<Shown<'a>> {
    let show = |(name, index): &'a (String, usize)| {
        let signal = &access.catalog().signals[*index];
        Shown { name, signal, words: set.split_off(..signal.words()).unwrap_or_default() }
    };
    chosen.iter().map(show).collect()
}

fn to_json(snapshot: &RawSample<'_>, signals: &[Shown<'_>]) -> Value {
    json!({ "cycle": snapshot.cycle, "signals": Vec::from_iter(signals.iter().map(Shown::json)) })
}

pub(super) fn get(args: &Read) -> Result<(), Failure> {
    let access = connect(&args.device)?;
    let chosen = chosen(&access, &args.names)?;
    let mut reader = RawReader::new(&access, &Vec::from_iter(chosen.iter().map(|it| it.1)));
    let snapshot = reader.read();
    let signals = shown(&access, &chosen, snapshot.set);
    if args.json {
        say(to_json(&snapshot, &signals))?;
    } else if args.names.is_empty() {
        let width =
            |of: fn(&Signal) -> &str| signals.iter().map(|it| of(it.signal).chars().count()).max();
        let [names, paths] =
            [width(|it| &it.name), width(|it| &it.path)].map(Option::unwrap_or_default);
        for it in &signals {
            let Signal { name, path, unit, is_output, is_writable, .. } = it.signal;
            let side = if *is_output {
                "output"
            } else if *is_writable {
                "input"
            } else {
                "read-only"
            };
            let (kind, unit) =
                (it.signal.type_name(), if it.is_valid() { unit.as_str() } else { "" });
            say(printable(
                format!("{name:names$}  {path:paths$}  {side:9}  {kind:9}  {} {unit}", it.text())
                    .trim_end(),
            ))?;
        }
    } else {
        signals.iter().try_for_each(|it| say(it.text()))?;
        if let Some(Shown { signal, .. }) = signals.iter().find(|it| !it.is_valid()) {
            let why = if signal.is_output {
                "no controller in RUN provides it"
            } else {
                "it has no good source"
            };
            return Err(format!("{signal} is bad: {why}").into());
        }
    }
    Ok(())
}

pub(super) fn watch(args: &Read) -> Result<(), Failure> {
    let access = connect(&args.device)?;
    let chosen = chosen(&access, &args.names)?;
    let mut reader = RawReader::new(&access, &Vec::from_iter(chosen.iter().map(|it| it.1)));
    let mut before = Vec::new();
    loop {
        let snapshot = reader.read();
        if snapshot.has_stopped {
            return Err(STOPPED.into());
        }
        let signals = shown(&access, &chosen, snapshot.set);
        let texts = Vec::from_iter(signals.iter().map(Shown::text));
        let changed = signals
            .iter()
            .zip(&texts)
            .enumerate()
            .filter(|(place, (_, text))| before.get(*place) != Some(*text));
        let changed = String::from_iter(
            changed.map(|(_, (it, text))| format!("  {}={text}", printable(it.name))),
        );
        if !changed.is_empty() {
            let line = if args.json {
                to_json(&snapshot, &signals).to_string()
            } else {
                format!("{}{changed}", snapshot.cycle)
            };
            if !stream(line)? {
                return Ok(());
            }
        }
        before = texts;
        reader.wait(CYCLE_TIMEOUT);
    }
}

pub(super) fn set(args: &Set) -> Result<(), Failure> {
    let access = connect(&args.device)?;
    let (mut words, mut inputs, mut set) = (args.words.iter(), Vec::new(), Vec::new());
    while let Some(word) = words.next() {
        let joined = word.rsplit_once('=').filter(|_| access.catalog().find(word).is_err());
        let pair = joined.or_else(|| Some((word, words.next()?)));
        let (name, text) = pair
            .ok_or_else(|| format!("{word:?} has no value; write SIGNAL VALUE or SIGNAL=VALUE"))?;
        let index = access.catalog().find(name)?;
        set.extend(parse(access.catalog().writable(index)?, text)?);
        inputs.push(index);
    }
    let mut writer =
        RawWriter::new(&access, &inputs, WriterOptions { timeout: None, keep: true }, "pnrt set")?;
    writer.set.copy_from_slice(&set);
    writer.commit();
    // The cycle that is under way may have missed it.
    let mut reader = RawReader::new(&access, &[]);
    for _ in 0..2 {
        reader.read();
        if !reader.wait(CYCLE_TIMEOUT) || reader.read().has_stopped {
            return Err(STOPPED.into());
        }
    }
    Ok(())
}

/// The status and the value that `text` stands for.
fn parse(signal: &Signal, text: &str) -> Result<Vec<u64>, Failure> {
    let (mut words, word) = (vec![0; signal.words()], text.trim().to_lowercase());
    let digits = word.trim_start_matches("0x").replace([' ', ':'], "");
    let (result, example) = match signal.kind {
        _ if word == BAD => return Ok(words),
        Kind::Bytes => {
            let byte = |at: usize| u8::from_str_radix(digits.get(2 * at..2 * at + 2)?, 16).ok();
            let bytes = (0..signal.size).map(byte).collect::<Option<Vec<_>>>();
            let bytes = bytes.filter(|_| digits.len() == 2 * signal.size && !digits.contains('+'));
            (
                bytes.map(|bytes| Kind::store_bytes(&bytes, &mut words[1..])),
                "two hexadecimal digits for each byte",
            )
        }
        kind => {
            let number = match word.as_str() {
                "true" | "on" => Some(true.into()),
                "false" | "off" => Some(false.into()),
                _ if word.starts_with("0x") => {
                    i128::from_str_radix(&digits, 16).ok().map(Number::from)
                }
                _ => word
                    .parse::<i128>()
                    .map(Number::from)
                    .or(word.parse::<f64>().map(Number::from))
                    .ok(),
            };
            let word =
                number.filter(|it| it.float().is_finite()).and_then(|number| kind.word(number));
            let example = match kind {
                Kind::Bool => "true or false",
                Kind::F32 | Kind::F64 => "a number such as 12.5",
                _ => "a whole number in its range",
            };
            (word.map(|word| words[1] = word), example)
        }
    };
    result.ok_or_else(|| {
        format!("{text:?} does not fit {signal}, of type {}; write {example}", signal.type_name())
    })?;
    words[0] = GOOD;
    Ok(words)
}
