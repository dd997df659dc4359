//! A whole device: a scale that the PLC can tare. Its GSDML and its state go to the current folder.
//!
//!     cargo build --release --example scale && sudo target/release/examples/scale eth1

use std::time::Duration;

use pnrt::{Description, Device, Interrupt, Module};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    pnrt::log_to_stderr();
    let interface = std::env::args().nth(1).ok_or("name the network interface")?;
    let module = Module::free_form(1, 0x100).input::<f32>("weight").output::<bool>("tare");
    let device = Device::new(&Description::new("scale").module(module))?;
    device.write_gsdml("gsdml")?;
    let mut weight = device.signals().writer::<f32>("weight")?;
    let mut tare = device.signals().reader::<bool>("tare")?;

    let interrupt = Interrupt::catch()?;
    let running = device.interface(&interface).state_dir("state").start()?;
    let mut zero = 0.0;
    while !interrupt.wait(Duration::from_millis(10)) {
        let load = 12.5; // your sensor
        if tare.read().valid() == Some(true) {
            zero = load;
        }
        weight.write(load - zero);
        running.check()?;
    }
    Ok(())
}
