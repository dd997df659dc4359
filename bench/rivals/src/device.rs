//! A PROFINET device on the crate `pnio`, whose application does nothing.

use std::net::Ipv4Addr;
use std::{env, fs, thread};

use pnio::api::{IoDevice, StartOptions};
use pnio::config::{DeviceConfig, Slot};
use pnio::data::FieldType;
use pnio::device::RtOptions;
use pnio::gsdml::{GsdmlMeta, render};

use crate::Result;

/// One module with so many `words` each way. Its GSDML goes to `pnio.xml`.
pub fn run(words: usize, cpu: usize, priority: u8) -> Result<()> {
    let fields = vec![FieldType::Word; words];
    let config = DeviceConfig::builder(&env::var("STATION")?)
        .min_device_interval(16)
        .submodule(Slot(1), "data", &fields, &fields)
        .build()?;
    let [vendor_name, product_family, info_text] = ["pnio"; 3].map(String::from);
    let meta = GsdmlMeta { vendor_name, product_family, info_text, date: (2026, 1, 1) };
    // Its own file plugs nothing by default, which leaves the benchmark the first module.
    fs::write("pnio.xml", render(&config, &meta))?;

    let (iface, ip) = (env::var("INTERFACE")?, env::var("ADDRESS")?.parse::<Ipv4Addr>()?.octets());
    let rt = RtOptions {
        iface: iface.clone(),
        cpu_pin: Some(cpu),
        rt_priority: Some(priority),
        lock_memory: true,
    };
    let _device = IoDevice::start(
        config,
        StartOptions { iface, ip, rt: Some(rt), app_cpus: None, im_store: None },
    )?;
    loop {
        thread::park();
    }
}
