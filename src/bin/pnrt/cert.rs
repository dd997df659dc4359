//! `pnrt cert`.

use std::path::Path;

use pnrt_ua_layer::{Certificate, Pki, PkiError, TrustState};

use super::state::Device;
use super::{Failure, printable, say};

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// List the server's certificate, and those of trusted and rejected clients
    List(Device),
    /// Let a client in
    Trust(Client),
    /// Shut a client out
    Reject(Client),
    /// Make a new key and certificate, which the server uses from its next start
    Renew(Device),
}

#[derive(Debug, clap::Args)]
pub(super) struct Client {
    /// A thumbprint from `pnrt cert list`, or a certificate's file in DER or PEM
    certificate: String,
    #[command(flatten)]
    device: Device,
}

pub(super) fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::List(device) => {
            for (state, certificate) in Pki::open(&device.existing_directory()?)?.list()? {
                show(state, &certificate)?;
            }
        }
        Command::Trust(client) => set_trust(&client, TrustState::Trusted, Pki::trust)?,
        Command::Reject(client) => set_trust(&client, TrustState::Rejected, Pki::reject)?,
        Command::Renew(device) => {
            let configured =
                device.config()?.and_then(|config| Some(config.opcua?.identity(&config.name)));
            let (pki, identity) = match configured {
                Some(identity) => (Pki::open(&device.directory()?)?, identity),
                None => {
                    let pki = Pki::open(&device.existing_directory()?)?;
                    let own = pki.own().map_err(|_| {
                        "there is no certificate to take the names from; name a CONFIG in which OPC UA is enabled"
                    })?;
                    (pki, own.identity())
                }
            };
            show(TrustState::Next, &pki.renew(&identity)?)?;
            say("The server uses it from its next start. Its clients have to trust it anew.")?;
        }
    }
    Ok(())
}

fn set_trust(
    Client { certificate, device }: &Client,
    state: TrustState,
    change: fn(&Pki, &Certificate) -> Result<(), PkiError>,
) -> Result<(), Failure> {
    let (pki, certificate) = if Path::new(certificate).exists() {
        let certificate = Certificate::read(Path::new(certificate))?;
        (Pki::open(&device.directory()?)?, certificate)
    } else {
        let pki = Pki::open(&device.existing_directory()?)?;
        let certificate = pki.client(certificate)?;
        (pki, certificate)
    };
    change(&pki, &certificate)?;
    show(state, &certificate)
}

fn show(state: TrustState, certificate: &Certificate) -> Result<(), Failure> {
    let (identity, thumbprint) = (certificate.identity(), certificate.thumbprint());
    let names =
        format!("{}  {}  {}", certificate.subject(), identity.uri, identity.hosts.join(","));
    let (state, until) = (state.name(), certificate.last_day());
    say(format_args!("{state:8}  {thumbprint}  until {until}  {}", printable(names.trim_end())))
}
