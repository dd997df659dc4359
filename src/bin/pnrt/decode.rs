//! `pnrt decode`.

use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use pnrt_protocol::observer::Observer;
use pnrt_tap::capture::{Capture, Frame};
use pnrt_tap::csv::Csv;
use pnrt_tap::report::{self, CaptureReport};

use super::{Failure, printable, warn};
use pnrt::library::catalog;

/// How long a file is read before progress shows, and between two of its lines.
const PROGRESS: Duration = Duration::from_millis(250);

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The capture: pcap or pcapng, plain or in gzip
    file: PathBuf,
    /// GSDML files for names and signals: a folder, a ZIP or one file
    #[arg(long, value_name = "DIR")]
    gsdml: Option<PathBuf>,
    /// An earlier capture with the start-ups that this one lacks; may be given several times
    #[arg(long, value_name = "FILE")]
    layouts: Vec<PathBuf>,
    /// The project has not changed, so values by the layout of an earlier start-up are valid
    #[arg(long)]
    confirm_layouts: bool,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Print each change of each signal as CSV, in place of the report
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    match decode(args).map_err(|failure| failure.downcast::<io::Error>()) {
        Ok(()) => Ok(()),
        Err(Ok(error)) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        Err(Ok(error)) => {
            Err(format!("cannot write the result: {error}; send it elsewhere").into())
        }
        Err(Err(other)) => Err(other),
    }
}

fn decode(args: &Args) -> Result<(), Failure> {
    let capture = Capture::open(&args.file)?;
    let (catalog, mut warnings) =
        args.gsdml.as_deref().map(catalog).transpose()?.unwrap_or_default();
    let mut observer = Observer::default();
    if args.confirm_layouts {
        observer.confirm_all();
    }
    for path in &args.layouts {
        warnings.extend(learn(path, &mut observer)?);
    }

    let mut out = BufWriter::new(io::stdout().lock());
    if args.csv {
        let mut csv = Csv::new(out, &catalog);
        // Rows on a terminal show progress well enough.
        let shows_progress = !io::stdout().is_terminal();
        warnings
            .extend(read(capture, shows_progress, |frame| csv.handle_frame(&mut observer, frame))?);
        csv.finish()?;
        warnings.extend(report::warnings(&observer));
    } else {
        let mut report = CaptureReport::new(observer, &catalog);
        warnings.extend(read(capture, true, |frame| {
            report.handle_frame(frame);
            Ok(())
        })?);
        warnings.extend(report.warnings());
        if args.json {
            report.write_json(&mut out, &warnings)?
        } else {
            report.write_text(&mut out)?
        }
        out.flush()?;
    }
    for warning in warnings.into_iter().chain(catalog.warnings()) {
        warn(&printable(&warning));
    }
    Ok(())
}

/// Gives `observer` the layouts of an earlier capture, and tells its warnings.
pub(super) fn learn(path: &Path, observer: &mut Observer) -> Result<Vec<String>, Failure> {
    let mut earlier = Observer::default();
    let warnings = read(Capture::open(path)?, true, |frame| {
        earlier.handle_frame(frame.time, frame.bytes);
        while earlier.next_event().is_some() {}
        Ok(())
    })?;
    let path = path.display();
    if earlier.layouts().filter(|layout| observer.remember(&layout.bytes).is_ok()).count() == 0 {
        let remedy =
            "give --layouts a capture that was running while the device or the controller started";
        return Err(format!("{path}: no connection starts in it; {remedy}").into());
    }
    Ok(warnings.iter().map(|warning| format!("{path}: {warning}")).collect())
}

/// Passes each frame to `take`, and tells the capture's warnings.
fn read(
    mut capture: Capture,
    shows_progress: bool,
    mut take: impl FnMut(&Frame<'_>) -> io::Result<()>,
) -> Result<Vec<String>, Failure> {
    let mut progress = (shows_progress && io::stderr().is_terminal())
        .then(|| Progress { since: Instant::now(), is_shown: false });
    while let Some(frame) = capture.next_frame() {
        take(&frame)?;
        if let Some(progress) = progress.as_mut().filter(|_| capture.packets().is_multiple_of(1024))
        {
            progress.show(&capture);
        }
    }
    Ok(capture.finish()?)
}

/// A line on the terminal that is gone when the reading ends.
struct Progress {
    since: Instant,
    is_shown: bool,
}

impl Progress {
    fn show(&mut self, capture: &Capture) {
        if self.since.elapsed() >= PROGRESS {
            (self.since, self.is_shown) = (Instant::now(), true);
            let (read, size) = capture.progress();
            let share =
                (read * 100).checked_div(size).map(|percent| format!(", {} %", percent.min(100)));
            _ = write!(
                io::stderr(),
                "\rreading: {} frames{}",
                capture.packets(),
                share.unwrap_or_default()
            );
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_shown {
            _ = write!(io::stderr(), "\r\x1b[K");
        }
    }
}
