//! An encoder, channels, an answer within the cycle, a record, events, an alarm and a diagnosis.
//!
//!     cargo build --release --example conveyor && sudo target/release/examples/conveyor eth1

use std::sync::Arc;
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pnrt::{Description, Device, Diagnosis, Event, Interrupt, Module, Refusal, Sample};

const END_REACHED: Diagnosis = Diagnosis::new(0x100);

fn main() -> Result<(), Box<dyn std::error::Error>> {
    pnrt::log_to_stderr();
    let interface = std::env::args().nth(1).ok_or("name the network interface")?;
    let gate = Module::free_form(4, 0x400)
        .name("Gate")
        .output::<u32>("request")
        .input::<u32>("answer")
        .record(1, "Length of the belt in steps", &1000u16.to_be_bytes())
        .diagnosis(0x100, "The belt is at its end")
        .set("process_alarms", true);
    let description = Description::new("conveyor")
        .module(Module::encoder(1).name("Belt").set("telegram", 81))
        .module(Module::digital_output(2, 1).name("Motor"))
        .module(Module::digital_input(3, 1).name("Contactor"))
        .module(gate);
    let mut device = Device::new(&description)?;
    device.write_gsdml("gsdml")?;

    // In the cycle: the next frame already answers these outputs.
    let (outputs, inputs) = (["request", "Motor.DO_1"], ["answer", "Contactor.DI_1"]);
    device.on_cycle(outputs, inputs, |outputs: Sample<(u32, bool)>| {
        let (request, motor) = outputs.value;
        Some((request.wrapping_add(1), motor))
    })?;

    let length = Arc::new(AtomicU16::new(1000));
    let written = length.clone();
    let gate = device.submodule("Gate")?;
    gate.on_write(1, move |data| {
        let steps = u16::from_be_bytes(data.try_into().map_err(|_| Refusal::Length)?);
        if steps == 0 {
            return Err(Refusal::InvalidParameter);
        }
        written.store(steps, Relaxed);
        Ok(())
    })?;

    let mut motor = device.signals().reader::<bool>("Motor.DO_1")?;
    let mut belt = device.signals().writer::<i64>("Belt.steps")?;
    let (events, interrupt) = (device.events(), Interrupt::catch()?);
    let running = device.interface(&interface).state_dir("state").start()?;
    let mut steps = 0;
    while !interrupt.wait(Duration::from_millis(10)) {
        running.check()?;
        let end = i64::from(length.load(Relaxed));
        if motor.read().valid() == Some(true) && steps < end {
            steps = end.min(steps + 10);
            if steps == end {
                gate.diagnose(END_REACHED, true)?;
                if let Err(error) = gate.process_alarm(0x10, &steps.to_be_bytes()) {
                    eprintln!("{error}");
                }
            }
        }
        for event in events.try_iter() {
            println!("{event:?}");
            if let Event::Disconnected { .. } = event {
                steps = 0;
                gate.diagnose(END_REACHED, false)?;
            }
        }
        belt.write(steps);
    }
    Ok(())
}
