//! Why a file is no GSDML.

const ORIGINAL: &str = "get the original from the vendor";
const LOOK_FOR: &str = "name a file such as GSDML-V2.35-Vendor-Device-20240131.xml";

pub(super) type Result<T, E = Error> = std::result::Result<T, E>;

/// What a file is instead, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
pub enum Error {
    #[error("it is empty; {ORIGINAL}")]
    Empty,
    #[error("it is a GSD for PROFIBUS, not a GSDML for PROFINET; {LOOK_FOR}")]
    Profibus,
    #[error("it is not XML; {LOOK_FOR}")]
    NotXml,
    #[error(transparent)]
    Encoding(pnrt_text::Error),
    #[error("it is a translation of another file's texts, not a GSDML; {LOOK_FOR}")]
    Translation,
    /// With what it is.
    #[error("it is {0}, not a GSDML; {LOOK_FOR}")]
    OtherXml(String),
    #[error("it is cut off in line {line}; copy or download it again")]
    CutOff { line: usize },
    #[error("line {line} is faulty: {cause}; mend it, or {ORIGINAL}")]
    Faulty { line: usize, cause: String },
    #[error("it declares entities, which GSDML does not have and pnrt does not read; {ORIGINAL}")]
    Entities,
    /// With the limit that it passes.
    #[error("it has more than {0}, which is the limit; {ORIGINAL}")]
    Limit(&'static str),
}

impl Error {
    /// Whether the file is something else altogether, rather than a GSDML with a fault.
    pub fn is_foreign(&self) -> bool {
        matches!(
            self,
            Self::Empty | Self::Profibus | Self::NotXml | Self::Translation | Self::OtherXml(_)
        ) || *self == Self::Encoding(pnrt_text::Error::Binary)
    }

    /// For text that does not begin like XML.
    pub(super) fn not_xml(text: &str) -> Self {
        let mark = "#profibus_dp";
        let is_mark = |line: &str| {
            line.trim().get(..mark.len()).is_some_and(|s| s.eq_ignore_ascii_case(mark))
        };
        match text {
            "" => Self::Empty,
            _ if text.lines().any(is_mark) => Self::Profibus,
            _ => Self::NotXml,
        }
    }

    /// For XML with another `root` element.
    pub(super) fn other_xml(root: &str) -> Self {
        Self::OtherXml(match root {
            "html" | "HTML" => "a web page".into(),
            "IODevice" => "an IODD for IO-Link".into(),
            "EtherCATInfo" => "an ESI file for EtherCAT".into(),
            "ISO15745ProfileContainer" => "an XDD file for POWERLINK or CANopen".into(),
            "ExternalTextDocument" => return Self::Translation,
            _ => format!("XML with the root element <{root:.60}>"),
        })
    }
}
