//! From the tables `[web]` and `[mqtt]` to their servers.

use std::io;
use std::path::Path;
use std::sync::Arc;

use pnrt_access::{Users, secrets};
use pnrt_monitor::mqtt::Publisher;
use pnrt_monitor::status::Monitor;
use pnrt_monitor::tls;

use super::{Gsdml, Service};
use crate::config::{KeyPair, Monitoring, Mqtt, Web};

pub(super) struct Prepared {
    web: Option<pnrt_monitor::web::Options>,
    mqtt: Option<pnrt_monitor::mqtt::Options>,
    /// They wait, since a start that fails is to say one thing only.
    warnings: Vec<String>,
}

impl Prepared {
    pub fn new(
        settings: &Monitoring,
        state_dir: Option<&Path>,
        gsdml: Option<Gsdml>,
    ) -> Result<Self, String> {
        let mut warnings = Vec::new();
        let mqtt = settings.mqtt.clone().map(mqtt).transpose().map_err(|it| it.to_string())?;
        let web = settings.web.as_ref().map(|it| web(it, state_dir, gsdml, &mut warnings));
        Ok(Self { web: web.transpose()?.flatten(), mqtt, warnings })
    }

    pub fn start(self, monitor: &Arc<Monitor>) -> io::Result<Vec<Service>> {
        self.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        let mut services = Vec::<Service>::new();
        if let Some(options) = self.mqtt {
            services.push(Box::new(Publisher::start(options, monitor)?));
        }
        if let Some(options) = self.web {
            let server = pnrt_monitor::web::Server::start(options, monitor.clone())?;
            let url = server.url().to_owned();
            tracing::info!("status page on {url}");
            monitor.page.set(move || url.clone());
            services.push(Box::new(server));
        }
        Ok(services)
    }
}

pub(super) fn unusable_files(settings: &Monitoring) -> Vec<String> {
    let web =
        settings.web.as_ref().and_then(|web| tls::server(paths(web.identity.as_ref()?)).err());
    let mqtt = settings.mqtt.clone().and_then(|it| mqtt(it).err());
    web.iter().chain(&mqtt).map(ToString::to_string).collect()
}

fn paths(pair: &KeyPair) -> tls::KeyPair<'_> {
    (&pair.certificate, &pair.key)
}

fn web(
    web: &Web,
    state_dir: Option<&Path>,
    gsdml: Option<Gsdml>,
    warnings: &mut Vec<String>,
) -> Result<Option<pnrt_monitor::web::Options>, String> {
    let tls = web
        .identity
        .as_ref()
        .map(paths)
        .map(tls::server)
        .transpose()
        .map_err(|it| it.to_string())?;
    let otherwise = "set another `listen` under [web]";
    let listener = match crate::port::bind(web.listen, "the status page", "web", otherwise) {
        Ok(listener) => listener,
        Err(message) if web.is_named => return Err(message),
        Err(message) => {
            warnings.push(message);
            return Ok(None);
        }
    };
    let mut users = None;
    if !web.allow_anonymous {
        let directory =
            state_dir.ok_or("a login to the status page needs users; name a state directory")?;
        let users = users.insert(Users::open(directory).map_err(|error| error.to_string())?);
        if users.all().is_ok_and(|all| all.is_empty()) {
            warnings.push("nobody can log in to the status page yet; run `pnrt user add`".into());
        }
    }
    let host_names = web.host_names.iter().cloned().chain([pnrt_access::machine_name()]).collect();
    Ok(Some(pnrt_monitor::web::Options { listener, host_names, tls, users, gsdml }))
}

fn mqtt(mqtt: Mqtt) -> Result<pnrt_monitor::mqtt::Options, tls::Error> {
    let tls = mqtt
        .is_encrypted
        .then(|| tls::client(mqtt.ca_file.as_deref(), mqtt.identity.as_ref().map(paths)));
    let password = mqtt.password_file.as_deref().map(secrets::password).transpose()?;
    let Mqtt { host, port, publisher_id, prefix, interval, queue_bytes, user, .. } = mqtt;
    Ok(pnrt_monitor::mqtt::Options {
        settings: pnrt_monitor::mqtt::Settings {
            host,
            port,
            publisher_id,
            prefix,
            interval,
            queue_bytes,
        },
        login: user.map(|user| (user, password.unwrap_or_default())),
        tls: tls.transpose()?,
    })
}
