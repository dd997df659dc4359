//! OPC UA clients, as a load and as a measure.

mod client;
pub mod latency;
pub mod throughput;

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use opcua::types::NodeId;
use pnrt_bench::Result;

use crate::contestant::Size;
use crate::harness::Harness;
use client::Client;

const PORT: u16 = 4840;
const INSTANCES: u16 = 6;

/// A node of the station that the benchmarks run.
fn node(path: &str) -> NodeId {
    NodeId::new(INSTANCES, format!("bench/{path}"))
}

/// Ten clients with 1,000 monitored items each, which are sampled and published every 100 ms.
pub struct ClientLoad {
    alive: Arc<()>,
    /// Each gives the values that it has had.
    clients: Vec<JoinHandle<Result<usize>>>,
}

impl ClientLoad {
    const ITEMS: usize = 1000;

    pub fn start(harness: &Harness, size: Size) -> Result<Self> {
        // All of them change all the time.
        let paths: &[_] = match size {
            Size::Small => &[
                "1/2/Encoder/Position",
                "1/2/Encoder/G1_XIST1",
                "1/2/Telegram/Input/IoTelegramImage",
                "4/1/Channels/AI_1/ProcessValue",
                "4/1/Channels/AI_2/SignalValue",
            ],
            Size::Full => &["CycleStatistics/FramesSent", "CycleStatistics/FramesAccepted"],
        };
        let nodes = Vec::from_iter(paths.iter().map(|path| node(path)).cycle().take(Self::ITEMS));
        let mut this = Self { alive: Arc::new(()), clients: Vec::new() };
        for _ in 0..10 {
            let (mut client, alive) =
                (Client::connect(harness, PORT)?, Arc::downgrade(&this.alive));
            client.subscribe(&nodes, 100.0, 100.0)?;
            this.clients.push(thread::spawn(move || {
                let mut values = 0;
                while alive.strong_count() > 0 {
                    values += client.publish()?.len();
                }
                client.close().map(|()| values)
            }));
        }
        Ok(this)
    }

    /// Fails unless each client has had more than its first values.
    pub fn finish(self) -> Result<()> {
        drop(self.alive);
        for client in self.clients {
            if client.join().map_err(|_| "a client has panicked")?? <= Self::ITEMS {
                return Err("an OPC UA client has had no changes; give it more --seconds".into());
            }
        }
        Ok(())
    }
}
