//! The two outputs of `pnrt decode`, and `pnrt tap`, each with an observer before it.

use std::io;

use pnrt_protocol::observer::Observer;
use pnrt_tap::capture::Frame;
use pnrt_tap::csv::Csv;
use pnrt_tap::report::CaptureReport;

use crate::traffic::catalog;

/// Passes each frame to its argument.
pub type Frames<'a> = &'a mut dyn FnMut(&mut dyn FnMut(&Frame<'_>));

pub const ALL: [fn(Observer, Frames<'_>); 3] = [report, csv, tap];

fn report(observer: Observer, frames: Frames<'_>) {
    let (catalog, mut json) = (catalog(), Vec::new());
    let mut report = CaptureReport::new(observer, &catalog);
    frames(&mut |frame| report.handle_frame(frame));
    report.write_text(&mut Vec::new()).unwrap();
    report.write_json(&mut json, &report.warnings()).unwrap();
    serde_json::from_slice::<serde_json::Value>(&json).unwrap();
}

fn csv(mut observer: Observer, frames: Frames<'_>) {
    let catalog = catalog();
    let mut csv = Csv::new(io::Cursor::new(Vec::new()), &catalog);
    frames(&mut |frame| csv.handle_frame(&mut observer, frame).unwrap());
    csv.finish().unwrap();
    // A tap does not start with a stored layout that it cannot read.
    for layout in observer.layouts() {
        let mut later = Observer::default();
        later.remember(&layout.bytes).unwrap();
    }
}

fn tap(observer: Observer, frames: Frames<'_>) {
    pnrt_tap::live::follow(observer, catalog(), frames);
}
