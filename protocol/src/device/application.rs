//! What the application can tell its controllers about a submodule.

use std::time::Duration;

use super::ar::Stage;
use super::{Device, Host};
use crate::model::Address;
use crate::wire::Writer;
use crate::wire::alarm::AlarmType;
use crate::wire::diagnosis::Diagnosis;

/// Why the application's request was not carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ApplicationError {
    /// Nothing is plugged there.
    #[error("nothing is plugged in {0}")]
    NoSubmodule(Address),
    /// Nothing was pulled from there.
    #[error("nothing was pulled from {0}")]
    NotPulled(Address),
    /// A process alarm has nobody to go to.
    #[error("no controller exchanges data with {0}")]
    NoController(Address),
    /// The payload is longer than the controller takes.
    #[error("the controller takes at most {0} bytes in an alarm")]
    TooLong(usize),
    /// The controller has not acknowledged the earlier alarms.
    #[error("too many alarms wait for the controller; try again later")]
    Busy,
}

type Outcome = Result<(), ApplicationError>;

impl<H: Host> Device<H> {
    /// Makes a diagnosis appear, or disappear.
    pub fn set_diagnosis(
        &mut self,
        now: Duration,
        address: Address,
        diagnosis: Diagnosis,
        appears: bool,
    ) -> Outcome {
        let changed = self.step(now, |device| device.change_diagnosis(address, diagnosis, appears));
        changed.ok_or(ApplicationError::NoSubmodule(address))
    }

    /// The same for many, with one change of the exchange at most, since each costs the host a cycle.
    /// Those of a submodule that has gone are passed over.
    pub fn set_diagnoses(&mut self, now: Duration, changes: &[(Address, Diagnosis, bool)]) {
        self.step(now, |device| {
            for &(address, diagnosis, appears) in changes {
                device.change_diagnosis(address, diagnosis, appears);
            }
        });
    }

    /// Sends a process alarm. A `structure` below 0x8000 leaves the form of `data` to the vendor.
    pub fn process_alarm(
        &mut self,
        now: Duration,
        address: Address,
        structure: u16,
        data: &[u8],
    ) -> Outcome {
        self.step(now, |device| {
            let listener =
                device.listener(address).and_then(|i| Some((i, device.ars[i].alarms.as_ref()?)));
            let (index, alarms) = listener.ok_or(ApplicationError::NoController(address))?;
            let room = alarms.max_payload() - size_of_val(&structure);
            if data.len() > room {
                return Err(ApplicationError::TooLong(room));
            }
            if !alarms.takes_process_alarm() {
                return Err(ApplicationError::Busy);
            }
            device.raise(
                index,
                AlarmType::Process,
                address,
                &Writer::new().u16(structure).bytes(data).finish(),
            );
            Ok(())
        })
    }

    /// Turns a submodule's IOPS and IOCS bad, or good again with a Return of Submodule alarm.
    pub fn set_available(&mut self, now: Duration, address: Address, available: bool) -> Outcome {
        self.step(now, |device| {
            let real =
                device.rack.get_mut(address).ok_or(ApplicationError::NoSubmodule(address))?;
            if std::mem::replace(&mut real.available, available) != available {
                device.exchange_outdated = true;
                if let Some(index) = device.listener(address).filter(|_| available) {
                    device.raise(index, AlarmType::ReturnOfSubmodule, address, &[]);
                }
            }
            Ok(())
        })
    }

    /// Sends the Return of Submodule alarm for inputs whose IOPS the cycle itself has made good again.
    pub fn tell_return(&mut self, now: Duration, address: Address) {
        self.step(now, |device| {
            if let Some(index) = device.listener(address) {
                device.raise(index, AlarmType::ReturnOfSubmodule, address, &[]);
            }
        })
    }

    /// Takes a submodule out, with its diagnosis and parameters.
    pub fn pull(&mut self, now: Duration, address: Address) -> Outcome {
        self.step(now, |device| {
            device.rack.get(address).ok_or(ApplicationError::NoSubmodule(address))?;
            for index in 0..device.ars.len() {
                // Its owner hears of it, and so does an AR for which it was the wrong one.
                let member = device.ars[index].members().get(&address);
                if member.is_some_and(|member| member.stage != Stage::Locked) {
                    device.raise(index, AlarmType::Pull, address, &[]);
                }
                device.set_stage(index, address, Stage::Absent);
            }
            device.rack.pull(address);
            device.exchange_outdated = true;
            Ok(())
        })
    }

    /// Puts a pulled submodule back.
    pub fn plug(&mut self, now: Duration, address: Address) -> Outcome {
        self.step(now, |device| {
            device.rack.plug(address).ok_or(ApplicationError::NotPulled(address))?;
            device.exchange_outdated = true;
            device.offer_to_waiting();
            for index in 0..device.ars.len() {
                let member = device.ars[index].members().get(&address);
                if member.is_some_and(|member| !device.rack.serves(address, member)) {
                    device.raise(index, AlarmType::PlugWrongSubmodule, address, &[]);
                }
            }
            device.check_port();
            Ok(())
        })
    }
}
