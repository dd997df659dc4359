//! `pnrt doctor`.

mod checks;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use pnrt_protocol::wire::cyclic::TICK;
use pnrt_rt_core::net::Card;
use serde_json::json;

use super::{Failure, demo, fail, print, printable};
use checks::wake_up::WakeUps;
use checks::{Finding, Machine, Setup, Status};
use pnrt::config::Config;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// A device's configuration, for its interface, [realtime] and [snmp]
    config: Option<PathBuf>,
    /// The network interface to examine, in place of the configured one
    #[arg(long, value_name = "IF")]
    interface: Option<String>,
    /// The cycle to hold, in microseconds: 31.25, 62.5, 125, 250, 500, 1000, 2000 and so on
    #[arg(long = "cycle-us", value_name = "N", default_value = "1000", value_parser = demo::parse_cycle)]
    ticks: u16,
    /// The length of the wake-up test; 0 leaves it out
    #[arg(long, value_name = "N", default_value = "3")]
    seconds: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// For the tuning script: each command's check, the command, its undo, and the socket of the
    /// pnrt whose link it may drop, with tabs between
    #[arg(long, hide = true)]
    for_tune: bool,
    /// For that script's dry run, which may look at an interface that is in use
    #[arg(long, hide = true)]
    dry_run: bool,
    /// For tests: where proc, sys, run and etc are
    #[arg(long, hide = true, default_value = "/")]
    root: PathBuf,
}

struct Report {
    cycle: Duration,
    core: usize,
    card: Option<Card>,
    findings: Vec<(&'static str, Finding)>,
    wake_ups: Option<WakeUps>,
}

pub(super) fn run(args: &Args) -> ExitCode {
    let printed = examine(args).and_then(|report| {
        print(|out| match args {
            Args { for_tune: true, .. } => report.commands(out),
            Args { json: true, .. } => writeln!(out, "{:#}", report.json()),
            _ => report.text(out),
        })?;
        Ok(report.status())
    });
    // 1 and 2 mean what they do for all commands.
    match printed {
        Err(error) => fail(error),
        Ok(Status::Warning) if !args.for_tune => 3.into(),
        Ok(Status::Fault) if !args.for_tune => 4.into(),
        Ok(_) => ExitCode::SUCCESS,
    }
}

fn examine(args: &Args) -> Result<Report, Failure> {
    let config = match &args.config {
        Some(path) => Config::load(path)?,
        None => Config::parse(b"device.name = 'a'", Path::new(""))?,
    };
    let interface = args.interface.clone().or(config.interface.clone());
    let card = interface.as_deref().map(Card::read).transpose()?;
    let machine = &Machine::at(args.root.clone());
    let will_tune = args.for_tune && !args.dry_run;
    if let Some(card) = card.as_ref().filter(|card| will_tune && machine.is_using(card)) {
        Err(format!("pnrt is running on {}, whose link tuning would reset; stop it", card.name))?;
    }
    let (options, cyclic) = (&config.options(), config.cyclic);
    let (cycle, core) = (TICK * args.ticks.into(), machine.core(cyclic.cpu)?);
    let mut findings = Setup { machine, options, cyclic, cycle, core }.examine(card.as_ref());
    let span = Duration::from_secs(args.seconds.into());
    let wake_ups = (!span.is_zero() && !args.for_tune)
        .then(|| WakeUps::measure(cyclic, cycle, span))
        .transpose()?;
    findings.extend(wake_ups.as_ref().map(|it| ("wake-up", it.finding(cycle))));
    Ok(Report { cycle, core, card, findings, wake_ups })
}

fn microseconds(duration: Duration) -> f64 {
    duration.as_nanos() as f64 / 1e3
}

impl Report {
    /// What the machine cannot tell, and advice, do not count.
    fn status(&self) -> Status {
        let all = self.findings.iter().map(|(_, finding)| finding.status);
        all.filter(|status| *status >= Status::Warning).max().unwrap_or(Status::Ok)
    }

    fn text(&self, out: &mut dyn Write) -> io::Result<()> {
        for (check, Finding { status, summary, commands }) in &self.findings {
            writeln!(out, "{:8} {check:18} {}", status.name(), printable(summary))?;
            for command in commands {
                let caution = if command.may_drop_link { "  # may take the link down" } else { "" };
                writeln!(out, "{:8} as root: {}{caution}", "", printable(&command.run))?;
            }
        }
        let verdict = match self.status() {
            Status::Fault => "As it is, this machine cannot hold",
            Status::Warning => "This machine may not always hold",
            _ => "Nothing was found against",
        };
        let (cycle, core) = (microseconds(self.cycle), self.core);
        writeln!(out, "\n{verdict} a cycle of {cycle} µs on core {core}.")?;
        if self.card.is_none() {
            writeln!(out, "No network card was examined; name one with --interface.")?;
        }
        Ok(())
    }

    fn json(&self) -> serde_json::Value {
        let finding = |(check, Finding { status, summary, commands }): &(&str, Finding)| {
            let commands = commands.iter().map(
                |it| json!({ "run": it.run, "undo": it.undo, "may_drop_link": it.may_drop_link }),
            );
            json!({
                "check": check,
                "status": status.name(),
                "summary": summary,
                "commands": Vec::from_iter(commands),
            })
        };
        let wake_up = self.wake_ups.as_ref().map(|it| {
            json!({
                "real_time": it.is_real_time,
                "count": it.count,
                "late": it.late,
                "median_us": microseconds(it.quantile(0.5)),
                "p99_us": microseconds(it.quantile(0.99)),
                "max_us": microseconds(it.max),
            })
        });
        json!({
            "status": self.status().name(),
            "cycle_us": microseconds(self.cycle),
            "cpu": self.core,
            "interface": self.card.as_ref().map(|it| &it.name),
            "findings": Vec::from_iter(self.findings.iter().map(finding)),
            "wake_up": wake_up,
        })
    }

    fn commands(&self, out: &mut dyn Write) -> io::Result<()> {
        for (check, finding) in &self.findings {
            if finding.commands.is_empty()
                && matches!(finding.status, Status::Warning | Status::Fault)
            {
                writeln!(out, "{check}\t{}\t", finding.summary)?;
            }
            for command in &finding.commands {
                let undo = command.undo.as_deref().unwrap_or_default();
                let card = self.card.as_ref().filter(|_| command.may_drop_link && !undo.is_empty());
                let claim = card.map_or("", |it| &it.claim);
                writeln!(out, "{check}\t{}\t{undo}\t{claim}", command.run)?;
            }
        }
        Ok(())
    }
}
