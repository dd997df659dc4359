//! The LED that DCP's Signal flashes: three times, once a second.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use crate::error::Error;

const HALF_PERIODS: u128 = 6;
const HALF_PERIOD_MS: u128 = 500;

#[derive(Debug)]
pub(crate) struct Led {
    /// A file that takes `1` and `0`, such as an LED's `brightness`.
    path: Option<PathBuf>,
    /// The same for the application.
    flag: Option<Arc<AtomicBool>>,
    since: Option<Instant>,
    is_lit: bool,
}

impl Led {
    /// Switches the LED off, which also shows that it can be switched.
    pub(crate) fn new(path: Option<PathBuf>, flag: Option<Arc<AtomicBool>>) -> Result<Self, Error> {
        let mut led = Self { path, flag, since: None, is_lit: true };
        led.set(false).map(|()| led)
    }

    pub(super) fn flash(&mut self) {
        self.since = Some(Instant::now());
    }

    pub(super) fn is_flashing(&self) -> bool {
        self.since.is_some()
    }

    pub(super) fn tick(&mut self) {
        let Some(half_period) =
            self.since.map(|since| since.elapsed().as_millis() / HALF_PERIOD_MS)
        else {
            return;
        };
        self.since.take_if(|_| half_period >= HALF_PERIODS);
        if let Err(error) = self.set(self.is_flashing() && half_period.is_multiple_of(2)) {
            tracing::warn!("{error}");
            self.since = None;
        }
    }

    fn set(&mut self, lit: bool) -> Result<(), Error> {
        self.flag.iter().for_each(|flag| flag.store(lit, Relaxed));
        let Some(path) = self.path.as_ref().filter(|_| self.is_lit != lit) else { return Ok(()) };
        self.is_lit = lit;
        // Never made anew: a mistyped path must not pass for an LED.
        let file = fs::OpenOptions::new().write(true).truncate(true).open(path);
        file.and_then(|mut file| {
            std::io::Write::write_all(&mut file, if lit { b"1\n" } else { b"0\n" })
        })
        .map_err(|source| Error::Led { path: path.clone(), source })
    }
}

impl Drop for Led {
    fn drop(&mut self) {
        _ = self.set(false);
    }
}
