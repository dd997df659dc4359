//! Two devices in one process: a coupler that passes a number between the PLCs of two networks.
//!
//!     cargo build --release --example coupler && sudo target/release/examples/coupler eth1 eth2

use std::time::Duration;

use pnrt::{Description, Device, Diagnosis, Error, Interrupt, Module, Runtime};

const PARTNER_MISSING: Diagnosis = Diagnosis::new(0x100);

fn side(name: &str, interface: &str) -> Result<Device, Error> {
    let module = Module::free_form(1, 0x100)
        .name("Partner")
        .input::<u32>("received")
        .output::<u32>("sent")
        .diagnosis(0x100, "The other PLC is not connected");
    let device = Device::new(&Description::new(name).module(module))?;
    device.write_gsdml(format!("{name}/gsdml"))?;
    Ok(device.interface(interface).state_dir(format!("{name}/state")))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    pnrt::log_to_stderr();
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [left, right] = &arguments[..] else { Err("name two network interfaces")? };
    let sides = [side("left", left)?, side("right", right)?];
    let mut directions = Vec::new();
    for (from, to) in [(0, 1), (1, 0)] {
        let sent = sides[from].signals().reader::<u32>("sent")?;
        let received = sides[to].signals().writer::<u32>("received")?;
        directions.push((sent, received, sides[to].submodule("Partner")?, None));
    }

    let interrupt = Interrupt::catch()?;
    let runtime = Runtime::start(sides)?;
    while !interrupt.wait(Duration::from_millis(10)) {
        runtime.check()?;
        for (from, (sent, received, partner, known)) in
            runtime.devices().iter().zip(&mut directions)
        {
            received.write(sent.read().valid().unwrap_or(0));
            let is_connected = from.is_connected();
            if known.replace(is_connected) != Some(is_connected) {
                partner.diagnose(PARTNER_MISSING, !is_connected)?;
                println!("{}: connected {is_connected}, {:?}", from.name(), from.timing());
            }
        }
    }
    Ok(())
}
