//! Prints the position of another vendor's encoder whenever it changes, from a mirror port.
//!
//!     cargo build --release --example listen && sudo target/release/examples/listen eth1 saw-encoder

use std::time::Duration;

use pnrt::Tap;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    pnrt::log_to_stderr();
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [interface, station] = &arguments[..] else { Err("name an interface and a station")? };
    let mut tap = Tap::listen(interface, None)?;
    println!("waiting for {station} to connect");
    while !tap.stations().contains(station) {
        tap.check()?;
        std::thread::sleep(Duration::from_millis(50));
    }
    let mut position = tap.signals(station)?.reader::<u32>("G1_XIST1")?;
    let mut shown = None;
    loop {
        tap.check()?;
        let Some(sample) = position.wait(Duration::from_secs(1)) else { continue };
        if shown.replace(sample.valid()) != Some(sample.valid()) {
            println!("{:?}", sample.valid());
        }
    }
}
