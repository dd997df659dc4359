//! The names of the OPC UA StatusCodes that values can have.

/// The name of `code`. One that is not listed has that of its severity.
pub(super) fn status_name(code: u32) -> &'static str {
    match code >> 16 {
        0x0096 => "GoodLocalOverride",
        0x00DC => "GoodEdited",
        0x0401 => "GoodCascadeInitializationAcknowledged",
        0x0402 => "GoodCascadeInitializationRequest",
        0x0403 => "GoodCascadeNotInvited",
        0x0404 => "GoodCascadeNotSelected",
        0x0407 => "GoodFaultStateActive",
        0x0408 => "GoodInitiateFaultState",
        0x0409 => "GoodCascade",
        0x4090 => "UncertainLastUsableValue",
        0x4091 => "UncertainSubstituteValue",
        0x4092 => "UncertainInitialValue",
        0x4093 => "UncertainSensorNotAccurate",
        0x4094 => "UncertainEngineeringUnitsExceeded",
        0x4095 => "UncertainSubNormal",
        0x4209 => "UncertainSimulatedValue",
        0x420A => "UncertainSensorCalibration",
        0x420F => "UncertainConfigurationError",
        0x8005 => "BadCommunicationError",
        0x8031 => "BadNoCommunication",
        0x803C => "BadOutOfRange",
        0x8089 => "BadConfigurationError",
        0x808A => "BadNotConnected",
        0x808B => "BadDeviceFailure",
        0x808C => "BadSensorFailure",
        0x808D => "BadOutOfService",
        0x809B => "BadNoData",
        ..0x4000 => "Good",
        0x4000..0x8000 => "Uncertain",
        _ => "Bad",
    }
}

#[cfg(test)]
mod tests {
    use opcua_types::StatusCode;
    use pnrt_profiles::rio::StatusMode::{Classic, Condensed, Detailed};

    use super::*;
    use pnrt_profiles::signal::Quality;

    #[test]
    fn every_status_has_the_name_that_an_opc_ua_library_gives_it() {
        let of_channels = [Condensed, Detailed, Classic]
            .into_iter()
            .flat_map(|mode| (0..=255).map(move |status| mode.grade(status).code));
        let others = [Quality::OUT_OF_RANGE, Quality::NO_DATA].map(|quality| quality.0);
        for code in of_channels.chain(others) {
            assert_eq!(status_name(code), StatusCode::from(code).sub_code().name());
        }
    }
}
