//! From the tables `[web]` and `[mqtt]` to their servers.

use std::path::Path;
use std::sync::Arc;

use pnrt_access::{Users, secrets};
use pnrt_monitor::config::Mqtt;
use pnrt_monitor::status::{Gsdml, Monitor};
use pnrt_monitor::{mqtt, tls, web};

use super::{Servers, listener};
use crate::config::{Monitoring, Problem, Web};
use crate::{Error, ErrorKind};

#[derive(Debug, thiserror::Error)]
#[error("a login to the status page needs users; name a state directory")]
struct NoUsers;

pub(super) struct Bound {
    web: Option<web::Options>,
    mqtt: Option<mqtt::Options>,
    /// They wait, since a start that fails is to say one thing only.
    warnings: Vec<String>,
}

impl Bound {
    pub fn new(
        settings: &Monitoring,
        state_dir: Option<&Path>,
        gsdml: Option<Gsdml>,
    ) -> Result<Self, Error> {
        let mut warnings = Vec::new();
        let mqtt = settings.mqtt.clone().map(mqtt).transpose().map_err(unusable)?;
        let web = settings.web.as_ref().map(|it| web(it, state_dir, gsdml, &mut warnings));
        Ok(Self { web: web.transpose()?.flatten(), mqtt, warnings })
    }

    pub fn start(self, monitor: &Arc<Monitor>, servers: &mut Servers) -> Result<(), Error> {
        self.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        if let Some(options) = self.mqtt {
            servers.keep(mqtt::Publisher::start(options, monitor))?;
        }
        if let Some(options) = self.web {
            servers.keep(web::Server::start(options, monitor.clone()).inspect(|server| {
                let url = server.url().to_owned();
                tracing::info!("status page on {url}");
                monitor.page.set(move || url.clone());
            }))?;
        }
        Ok(())
    }
}

pub(super) fn unusable_files(settings: &Monitoring) -> Vec<Problem> {
    let web = settings.web.as_ref().and_then(|web| tls::server(web.identity.as_ref()?).err());
    let mqtt = settings.mqtt.clone().and_then(|it| mqtt(it).err());
    web.iter().chain(&mqtt).map(Problem::of_message).collect()
}

fn unusable(error: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::new(ErrorKind::Configuration, error)
}

fn web(
    web: &Web,
    state_dir: Option<&Path>,
    gsdml: Option<Gsdml>,
    warnings: &mut Vec<String>,
) -> Result<Option<web::Options>, Error> {
    let tls = web.identity.as_ref().map(tls::server).transpose().map_err(unusable)?;
    let otherwise = "set another `listen` under [web]";
    let listener = match listener::bind(web.listen, "the status page", "web", otherwise) {
        Ok(listener) => listener,
        Err(error) if web.is_named => return Err(error),
        Err(error) => {
            warnings.push(error.to_string());
            return Ok(None);
        }
    };
    let mut users = None;
    if !web.allow_anonymous {
        let directory = state_dir.ok_or(NoUsers).map_err(unusable)?;
        let users = users
            .insert(Users::open(directory).map_err(|error| Error::new(ErrorKind::Storage, error))?);
        if users.all().is_ok_and(|all| all.is_empty()) {
            warnings.push("nobody can log in to the status page yet; run `pnrt user add`".into());
        }
    }
    let host_names = web.host_names.iter().cloned().chain([pnrt_access::machine_name()]).collect();
    Ok(Some(web::Options { listener, host_names, tls, users, gsdml }))
}

fn mqtt(mqtt: Mqtt) -> Result<mqtt::Options, tls::Error> {
    let tls =
        mqtt.is_encrypted.then(|| tls::client(mqtt.ca_file.as_deref(), mqtt.identity.as_ref()));
    let password = mqtt.password_file.as_deref().map(secrets::password).transpose()?;
    let login = mqtt.user.clone().map(|user| (user, password.unwrap_or_default()));
    Ok(mqtt::Options { tls: tls.transpose()?, login, settings: mqtt })
}
