//! The user's word that a remembered layout still holds. It is never stored: the project may change
//! the next time that the tap is off.

use std::sync::mpsc;
use std::time::{Duration, SystemTime};

use super::Plant;

/// Longer than the tap's thread may be silent.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(3);

/// The stations that were confirmed, or cause and remedy.
type Answer = Result<Vec<String>, String>;
/// A station's name or MAC address, or `None` for all; and who waits for the answer.
pub(super) type Request = (Option<String>, mpsc::SyncSender<Answer>);

/// Takes confirmations to a tap, from any thread.
#[derive(Clone, Debug)]
pub struct Confirmer(pub(super) mpsc::Sender<Request>);

impl Confirmer {
    /// Confirms the remembered layouts of the `station` with that name or MAC address, or of all.
    /// Gives the names of those that needed it, whose values count by then.
    pub fn confirm(&self, station: Option<&str>) -> Answer {
        let (sender, answer) = mpsc::sync_channel(1);
        _ = self.0.send((station.map(String::from), sender));
        let silent = |_| Err("the tap does not answer; see `pnrt status`".into());
        answer.recv_timeout(ANSWER_TIMEOUT).unwrap_or_else(silent)
    }
}

impl Plant {
    pub(super) fn serve_confirmations(&mut self, time: SystemTime) {
        while let Ok((station, asker)) = self.requests.try_recv() {
            let answer = self.confirm(station.as_deref());
            self.pass_on(time);
            self.report();
            _ = asker.send(answer);
        }
    }

    fn confirm(&mut self, wanted: Option<&str>) -> Answer {
        let mut confirmed = Vec::new();
        let is_meant = |station: &&super::Station| wanted.is_none_or(|it| station.is_called(it));
        let stations = Vec::from_iter(self.devices.all.iter().filter(is_meant));
        for station in &stations {
            let ids = self.devices.indices.keys().filter(|id| station.has(**id));
            if ids.filter(|id| self.observer.confirm(**id)).count() > 0 {
                confirmed.push(station.name().to_owned());
            }
        }
        match wanted {
            Some(name) if stations.is_empty() => {
                Err(format!("the tap has no station {name:?}; `pnrt status` lists them"))
            }
            Some(name) if !stations.iter().any(|station| station.is_exchanging()) => {
                Err(format!("the tap decodes no data of {name:?}; `pnrt status` says why"))
            }
            _ => Ok(confirmed),
        }
    }
}
