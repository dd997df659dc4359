//! A submodule on the cyclic thread.

use std::cell::Cell;
use std::time::Duration;

use pnrt_process_image::{CyclicApplication, Parts, Snapshot, SubmoduleLayout};
use pnrt_profiles::signal::IoStatus;
use pnrt_profiles::{Cycle, CyclicHandler, InputOrigin, Written};
use pnrt_protocol::exchange::Mapping;
use pnrt_protocol::model::Substitute;
use pnrt_protocol::wire::cyclic::Ioxs;

use super::ar::CyclicAr;

/// One pass over the submodules.
pub(super) struct Pass<'a> {
    pub now: Duration,
    /// Whether they only decode their outputs, ahead of the step.
    pub is_look_ahead: bool,
    /// It provides the inputs that no handler does.
    pub application: &'a mut dyn CyclicApplication,
    pub lost_events: &'a Cell<u64>,
}

/// A submodule at work.
#[derive(Debug)]
pub(super) struct CyclicSubmodule {
    /// It is `None` until the plan takes over, if it [keeps](Self::keeps_handler) the one before.
    pub handler: Option<Box<dyn CyclicHandler>>,
    pub substitute: Substitute,
    /// The index of the connection that exchanges its data, and where they are in the frames.
    pub ar: Option<(usize, Mapping)>,
    /// Its place in the plan before.
    pub before: Option<usize>,
    /// Whether the handler that is at work there goes on.
    pub keeps_handler: bool,
}

impl CyclicSubmodule {
    pub(super) fn work(
        &mut self,
        layout: &SubmoduleLayout,
        snapshot: &mut Snapshot,
        ar: Option<&mut CyclicAr>,
        pass: &mut Pass<'_>,
    ) {
        let ar = ar.zip(self.ar.as_ref().map(|(_, mapping)| mapping));
        let status = ar.as_ref().map_or(IoStatus::default(), |(ar, it)| status(ar, it));
        snapshot.set_status(layout, status);
        if !layout.has_data() {
            return;
        }
        let Parts { input, output, values } = snapshot.parts(layout);
        let received = ar
            .as_ref()
            .filter(|_| status.output_valid)
            .and_then(|(ar, mapping)| Some(&ar.consumer.data()[mapping.output.data.clone()?]));
        match (received, &self.substitute) {
            (Some(data), _) => output.copy_from_slice(data),
            (None, Substitute::Zero) => output.fill(0),
            (None, Substitute::LastValue) => {}
            (None, Substitute::Replacement(data)) => output.copy_from_slice(data),
        }
        let (application, is_own) =
            (&mut *pass.application, layout.input_origin == InputOrigin::Handler);
        if let Some(handler) = &mut self.handler {
            let cycle = Cycle {
                now: pass.now,
                submodule: &layout.plugged.submodule,
                output,
                output_valid: status.output_valid,
                written: if is_own { application.written(layout) } else { Written(None) },
                input,
                values,
                lost_events: pass.lost_events,
            };
            match pass.is_look_ahead {
                true => handler.drive(cycle),
                false => handler.step(cycle),
            }
        }
        if pass.is_look_ahead {
            return;
        }
        let is_good = match is_own {
            true => self.handler.as_ref().is_none_or(|it| it.has_good_input()),
            false => input.is_empty() || application.provide(layout, input),
        };
        let iops = if is_good { status.input_provider } else { Ioxs::default() };
        let output_failed = !output.is_empty() && !application.consume(layout);
        let iocs = if output_failed { Ioxs::BAD_BY_SUBSLOT } else { status.output_consumer };
        if let Some((ar, mapping)) = ar {
            let data = ar.provider.data_mut();
            mapping.output.iocs.inspect(|&at| data[at] = iocs.0);
            if let Some(range) = mapping.input.data.clone() {
                data[range].copy_from_slice(input);
                mapping.input.iops.inspect(|&at| data[at] = iops.0);
            }
        }
        if !is_good || output_failed {
            let input_failed = !is_good && status.input_provider.is_good();
            let status = IoStatus {
                input_provider: iops,
                output_consumer: iocs,
                input_failed,
                output_failed,
                ..status
            };
            snapshot.set_status(layout, status);
        }
    }
}

fn status(ar: &CyclicAr, mapping: &Mapping) -> IoStatus {
    let data = ar.consumer.data();
    let ioxs = |offset: Option<usize>| offset.map_or(Ioxs::GOOD, |offset| Ioxs(data[offset]));
    let output_provider = ioxs(mapping.output.iops);
    IoStatus {
        exchanging: ar.consumer.data_status().is_some(),
        output_valid: mapping.output.data.is_some()
            && ar.consumer.is_running()
            && output_provider.is_good(),
        input_failed: false,
        output_failed: false,
        input_provider: mapping.status,
        input_consumer: ioxs(mapping.input.iocs),
        output_provider,
        output_consumer: mapping.status,
        cycle_counter: ar.provider.cycle_counter(),
    }
}
