//! What is plugged beside what is expected, and the diagnosis.

use std::collections::{BTreeMap, BTreeSet};

use pnrt_process_image::{Layout, Snapshot};
use pnrt_protocol::device::state::{self, Expected, State};
use pnrt_protocol::model::Address;
use pnrt_protocol::observer::text;
use pnrt_protocol::wire::connect::{ArInfo, IdentInfo, ModuleState};
use pnrt_protocol::wire::diagnosis::{self, Diagnosis, WHOLE_SUBMODULE};
use serde::Serialize;

use crate::status::words;

words! {
    /// How what is plugged compares with what controllers expect, from good to bad.
    #[derive(Default)]
    Match {
        #[default]
        Unused "unused",
        Unconfirmed "unconfirmed",
        Ok "ok",
        Substitute "substitute",
        Locked "locked",
        Missing "missing",
        Wrong "wrong",
    }
}

impl Match {
    pub(crate) fn of(expected: &Expected) -> Self {
        match (expected.module_state, expected.ident_info) {
            (ModuleState::Wrong, _) | (_, IdentInfo::Wrong) => Self::Wrong,
            (ModuleState::NoModule, _) | (_, IdentInfo::NoSubmodule) => Self::Missing,
            _ if expected.ar_info != ArInfo::Own => Self::Locked,
            (ModuleState::Substitute, _) | (_, IdentInfo::Substitute) => Self::Substitute,
            _ => Self::Ok,
        }
    }

    /// Whether the controller has to do without it.
    pub(crate) fn is_difference(self) -> bool {
        self > Self::Substitute
    }
}

words! {
    /// How bad a diagnosis is, from mild to worst.
    Severity {
        Advice "advice",
        MaintenanceRequired "maintenance-required",
        MaintenanceDemanded "maintenance-demanded",
        Fault "fault",
    }
}

impl Severity {
    pub(crate) fn of(diagnosis: &Diagnosis) -> Self {
        match diagnosis.severity() {
            diagnosis::Severity::Advice => Self::Advice,
            diagnosis::Severity::MaintenanceRequired => Self::MaintenanceRequired,
            diagnosis::Severity::MaintenanceDemanded => Self::MaintenanceDemanded,
            diagnosis::Severity::Fault => Self::Fault,
        }
    }
}

/// A slot in which something is plugged or expected.
#[derive(Debug, Default, Serialize)]
#[allow(missing_docs)]
pub struct Module {
    pub slot: u16,
    pub label: String,
    pub name: String,
    pub ident: Option<u32>,
    pub expected_ident: Option<u32>,
    pub state: Match,
    pub severity: Option<Severity>,
    pub submodules: Vec<Submodule>,
}

#[derive(Debug, Default, Serialize)]
pub struct Submodule {
    pub api: u32,
    pub subslot: u16,
    pub name: String,
    pub ident: Option<u32>,
    pub expected_ident: Option<u32>,
    pub state: Match,
    pub input_length: usize,
    pub output_length: usize,
    pub exchanging: bool,
}

impl Module {
    /// Its submodule at `address`, which is added if need be.
    fn submodule(&mut self, Address { api, subslot, .. }: Address) -> &mut Submodule {
        let index = self.submodules.partition_point(|it| (it.subslot, it.api) < (subslot, api));
        if self.submodules.get(index).is_none_or(|it| (it.subslot, it.api) != (subslot, api)) {
            self.submodules.insert(index, Submodule { api, subslot, ..Submodule::default() });
        }
        &mut self.submodules[index]
    }

    /// A tap lays a station out as its controller expects it. Where that differs, it does not know
    /// what is plugged.
    pub(crate) fn forget_differing(&mut self, state: Option<&State>) {
        let expected = state.iter().flat_map(|state| &state.relations).flat_map(|it| &it.expected);
        let mut own = expected.filter(|(address, _)| address.slot == self.slot);
        if own.any(|(_, it)| it.module_state != ModuleState::Proper) {
            self.ident = None;
        }
        let differs = |it: &&mut Submodule| it.state > Match::Ok && it.state != Match::Locked;
        self.submodules.iter_mut().filter(differs).for_each(|it| it.ident = None);
    }

    /// Of what several controllers expect in one place, the worst match is shown.
    pub(crate) fn all(layout: &Layout, snapshot: &Snapshot, state: Option<&State>) -> Vec<Self> {
        let mut modules = BTreeMap::new();
        for it in &layout.submodules {
            let (plugged, slot) = (&it.plugged, it.plugged.address.slot);
            let module = modules.entry(slot).or_insert_with(|| Self {
                label: it.label.clone(),
                name: plugged.module.name.clone(),
                ident: Some(plugged.module.ident),
                slot,
                ..Self::default()
            });
            let submodule = module.submodule(plugged.address);
            submodule.name.clone_from(&plugged.submodule.name);
            submodule.ident = Some(plugged.submodule.ident);
            submodule.input_length = plugged.submodule.input.length();
            submodule.output_length = plugged.submodule.output.length();
            submodule.exchanging = snapshot.status(it).exchanging;
        }
        let unconfirmed = layout.submodules.iter().filter(|it| snapshot.is_unconfirmed(it));
        let unconfirmed = BTreeSet::from_iter(unconfirmed.map(|it| it.plugged.address));
        let relations = state.iter().flat_map(|state| &state.relations);
        for (&address, expected) in relations.flat_map(|relation| &relation.expected) {
            let slot = address.slot;
            let module = modules.entry(slot).or_insert_with(|| Self { slot, ..Self::default() });
            let state = match Match::of(expected) {
                Match::Ok if unconfirmed.contains(&address) => Match::Unconfirmed,
                state => state,
            };
            if state > module.state {
                (module.state, module.expected_ident) = (state, Some(expected.module_ident));
            }
            let submodule = module.submodule(address);
            if state > submodule.state {
                (submodule.state, submodule.expected_ident) = (state, Some(expected.ident));
            }
        }
        for finding in state.iter().flat_map(|state| &state.diagnoses) {
            let severity = Some(Severity::of(&finding.diagnosis));
            modules
                .entry(finding.address.slot)
                .and_modify(|it| it.severity = it.severity.max(severity));
        }
        modules.into_values().collect()
    }
}

/// A diagnosis, in the user's names.
#[derive(Debug, Serialize)]
#[allow(missing_docs)]
pub struct NamedDiagnosis {
    pub slot: u16,
    pub subslot: u16,
    /// `None` for the whole submodule.
    pub channel: Option<u16>,
    pub severity: Severity,
    pub error_type: u16,
    pub extended_error_type: Option<u16>,
    /// Such as `Pressures AI_1`.
    pub source: String,
    pub text: String,
    pub help: String,
}

impl NamedDiagnosis {
    /// Names a diagnosis by what is plugged at its address.
    pub fn of(layout: &Layout, finding: &state::DiagnosisEntry) -> Self {
        let (address, diagnosis) = (finding.address, &finding.diagnosis);
        let submodule = layout.position(address).map(|index| &layout.submodules[index]);
        let channel = Some(diagnosis.channel).filter(|&channel| channel != WHOLE_SUBMODULE);
        let mut source = submodule.map_or(format!("Slot {}", address.slot), |it| it.label.clone());
        if let Some(number) = channel {
            source = match submodule.and_then(|submodule| submodule.profile.channel(number)) {
                Some((name, label)) => format!("{source} {name} {label}"),
                None => format!("{source} channel {number}"),
            };
        }
        let mut texts =
            submodule.iter().flat_map(|submodule| &submodule.plugged.submodule.diagnosis_texts);
        let known = texts.find(|text| text.error_type == diagnosis.error_type);
        let told = Some(&*finding.message).filter(|message| !message.is_empty());
        let message = told.or(known.map(|text| &*text.name)).or(text::error_type(diagnosis));
        Self {
            slot: address.slot,
            subslot: address.subslot,
            channel,
            severity: Severity::of(diagnosis),
            error_type: diagnosis.error_type,
            extended_error_type: diagnosis.extended.map(|(error_type, _)| error_type),
            source: source.trim_end().into(),
            text: message.map_or(format!("error type {:#06x}", diagnosis.error_type), Into::into),
            help: known.map_or(&*finding.help, |text| &text.help).into(),
        }
    }
}
