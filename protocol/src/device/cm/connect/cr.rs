//! Checks the communication relations that a Connect asks for.

use std::time::Duration;

use super::{NO_IRT, Result, check_range, ensure};
use crate::model::{Direction, Limits, MAX_IO_DATA};
use crate::wire::connect::{ANY_FRAME_ID, AlarmCrBlockReq, IocrBlockReq};
use crate::wire::cyclic::{FRAME_IDS, MAX_DATA_HOLD, MIN_DATA_LENGTH, TICK};
use crate::wire::ethernet::PROFINET;
use crate::wire::status::{Error, Faulty};

pub(super) const NO_MULTICAST: &str = "multicast relations are not supported";

const MAX_FACTOR: u16 = 0x1E00;
const AS_SOON_AS_POSSIBLE: u32 = 0xFFFF_FFFF;

pub(super) fn check_iocrs(iocrs: &[IocrBlockReq], limits: &Limits) -> Result {
    iocrs.iter().try_for_each(|iocr| check_iocr(iocr, limits))?;
    for direction in [Direction::Input, Direction::Output] {
        let count = iocrs.iter().filter(|iocr| iocr.iocr_type == direction.code()).count();
        ensure!(count > 0, Error::IOCR_MISSING, "it has no {direction:?} IOCR");
        ensure!(
            count == 1,
            Error::OUT_OF_CR_RESOURCES,
            "it has {count} {direction:?} IOCRs, and one is supported"
        );
    }
    let error = Error::faulty(Faulty::Iocr, 5);
    ensure!(iocrs[0].reference != iocrs[1].reference, error, "both IOCRs have the same reference");
    Ok(())
}

fn check_iocr(iocr: &IocrBlockReq, limits: &Limits) -> Result {
    let faulty = |field| Error::faulty(Faulty::Iocr, field);
    let &IocrBlockReq { iocr_type, data_length, frame_id, send_clock_factor, .. } = iocr;
    let class = iocr.properties & 0xF;
    ensure!(!matches!(iocr_type, 3 | 4), faulty(4), "{NO_MULTICAST}");
    ensure!(matches!(iocr_type, 1 | 2), faulty(4), "IOCRType {iocr_type} is unknown");
    ensure!(iocr.ether_type == PROFINET, faulty(6), "cyclic data over UDP are not supported");
    ensure!(class != 3, faulty(7), "{NO_IRT}");
    ensure!(matches!(class, 1 | 2), faulty(7), "RT class {class} is not supported");
    ensure!(
        data_length >= MIN_DATA_LENGTH,
        faulty(8),
        "DataLength {data_length} is below {MIN_DATA_LENGTH}"
    );
    ensure!(
        usize::from(data_length) <= MAX_IO_DATA,
        faulty(8),
        "the modules take {data_length} bytes (DataLength), and a frame has {MAX_IO_DATA}; \
         take some out of the PLC project"
    );
    let is_open = frame_id == ANY_FRAME_ID && iocr_type == Direction::Output.code();
    ensure!(
        is_open || FRAME_IDS.contains(&frame_id),
        faulty(9),
        "FrameID {frame_id:#06x} is not one for cyclic data"
    );
    check_range("SendClockFactor", send_clock_factor, 1..=128, faulty(10))?;
    check_range("ReductionRatio", iocr.reduction_ratio, 1..=512, faulty(11))?;
    let (cycle, shortest) = (TICK * iocr.period(), TICK * limits.min_device_interval.into());
    ensure!(
        cycle >= shortest,
        faulty(10),
        "a cycle of {cycle:?} is below the device's {shortest:?}; \
         raise the update time in the PLC project, or lower min_cycle_us"
    );
    check_range("Phase", iocr.phase, 1..=iocr.reduction_ratio, faulty(12))?;
    let fits =
        Duration::from_nanos(iocr.frame_send_offset.into()) < TICK * send_clock_factor.into();
    ensure!(
        fits || iocr.frame_send_offset == AS_SOON_AS_POSSIBLE,
        faulty(14),
        "FrameSendOffset is beyond the send clock"
    );
    check_range("WatchdogFactor", iocr.watchdog_factor, 1..=MAX_FACTOR, faulty(15))?;
    check_range("DataHoldFactor", iocr.data_hold_factor, 1..=MAX_FACTOR, faulty(16))?;
    let data_hold = cycle * iocr.data_hold_factor.into();
    ensure!(
        data_hold <= MAX_DATA_HOLD,
        faulty(16),
        "a watchdog time of {data_hold:?} is above {MAX_DATA_HOLD:?}"
    );
    ensure!(!iocr.apis.is_empty(), faulty(19), "an IOCR lists no API");
    Ok(())
}

pub(super) fn check_alarm_cr(alarm_cr: &AlarmCrBlockReq) -> Result {
    const OVER_UDP: u32 = 2;
    let faulty = |field| Error::faulty(Faulty::AlarmCr, field);
    let &AlarmCrBlockReq { alarm_cr_type, retries, max_alarm_data_length: length, .. } = alarm_cr;
    ensure!(alarm_cr_type == 1, faulty(4), "AlarmCRType {alarm_cr_type} is unknown");
    ensure!(alarm_cr.ether_type == PROFINET, faulty(5), "alarms over UDP are not supported");
    ensure!(alarm_cr.properties & OVER_UDP == 0, faulty(6), "alarms over UDP are not supported");
    ensure!(alarm_cr.timeout_factor > 0, faulty(7), "RTATimeoutFactor is 0");
    check_range("RTARetries", retries, 3..=15, faulty(8))?;
    check_range("MaxAlarmDataLength", length, 200..=1432, faulty(10))?;
    ensure!(
        alarm_cr.tag_header_high >> 13 == 6,
        faulty(11),
        "high-priority alarms do not have VLAN priority 6"
    );
    ensure!(
        alarm_cr.tag_header_low >> 13 == 5,
        faulty(12),
        "low-priority alarms do not have VLAN priority 5"
    );
    Ok(())
}
