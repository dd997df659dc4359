//! What each path answers.

use std::sync::Arc;

use crate::status::Monitor;
use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};
use pnrt_process_image::Component;

use crate::web::auth::Connection;
use crate::web::{Context, live};

type Response = hyper::Response<Full<Bytes>>;

const TEXT: &str = "text/plain; charset=utf-8";
const JSON: &str = "application/json";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const METRICS: &str = "text/plain; version=0.0.4; charset=utf-8";
const FILES: [(&str, &str, &str); 9] = [
    ("/", "text/html; charset=utf-8", include_str!("../../page/index.html")),
    ("/page/style.css", "text/css; charset=utf-8", include_str!("../../page/style.css")),
    ("/page/icon.svg", "image/svg+xml", include_str!("../../page/icon.svg")),
    ("/page/main.js", SCRIPT, include_str!("../../page/main.js")),
    ("/page/dom.js", SCRIPT, include_str!("../../page/dom.js")),
    ("/page/parts.js", SCRIPT, include_str!("../../page/parts.js")),
    ("/page/rack.js", SCRIPT, include_str!("../../page/rack.js")),
    ("/page/station.js", SCRIPT, include_str!("../../page/station.js")),
    ("/page/timing.js", SCRIPT, include_str!("../../page/timing.js")),
];
/// The browser loads nothing from elsewhere, and refuses to make markup from text.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

fn respond(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    headers.into_iter().fold(response, |response, (name, value)| with(response, name, value))
}

fn with(mut response: Response, name: HeaderName, value: &str) -> Response {
    response.headers_mut().extend(HeaderValue::from_str(value).map(|value| (name, value)));
    response
}

fn say(status: StatusCode, line: &str) -> Response {
    respond(status, TEXT, format!("{line}\n"))
}

pub(crate) fn failure() -> Response {
    say(StatusCode::INTERNAL_SERVER_ERROR, "this is a bug in pnrt; please report it with the log")
}

pub(crate) async fn answer(
    context: Arc<Context>,
    client: Arc<Connection>,
    request: Parts,
) -> Response {
    let (path, query) = (request.uri.path(), request.uri.query().unwrap_or_default());
    if !context.auth.knows_host(&request.headers) {
        let line = "pnrt does not answer under this name; use its address, or add the name to \
                    `host_names` under [web]";
        return say(StatusCode::MISDIRECTED_REQUEST, line);
    }
    if !matches!(request.method, Method::GET | Method::HEAD) {
        let response = say(StatusCode::METHOD_NOT_ALLOWED, "this server is read-only");
        return with(response, header::ALLOW, "GET, HEAD");
    }
    // It gives nothing away, and most probes cannot log in.
    if path == "/healthz" {
        return health(&context.monitor);
    }
    if !context.auth.admits(&client, &request.headers).await {
        let response =
            say(StatusCode::UNAUTHORIZED, "log in as a user that `pnrt user list` shows");
        return with(response, header::WWW_AUTHENTICATE, "Basic realm=\"pnrt\", charset=\"UTF-8\"");
    }
    let json = |json: serde_json::Result<Vec<u8>>| {
        json.map_or_else(|_| failure(), |json| respond(StatusCode::OK, JSON, json))
    };
    match (path, &context.gsdml) {
        ("/metrics", _) => respond(StatusCode::OK, METRICS, context.monitor.status().metrics()),
        ("/status.json", _) => json(serde_json::to_vec(&context.monitor.status())),
        ("/page/live", gsdml) => {
            json(serde_json::to_vec(&live::view(&context.monitor, query, gsdml.is_some())))
        }
        ("/gsdml", Some(gsdml)) => {
            let mut query = form_urlencoded::parse(query.as_bytes());
            match gsdml(query.find(|(key, _)| key == "station").as_ref().map(|(_, name)| &**name)) {
                Some(Ok(file)) => download(&file.name, file.content),
                Some(Err(cause)) => say(StatusCode::INTERNAL_SERVER_ERROR, &cause.to_string()),
                None => {
                    say(StatusCode::NOT_FOUND, "there is no such device; /status.json lists them")
                }
            }
        }
        _ => match FILES.iter().find(|file| file.0 == path) {
            Some(&(_, content_type, content)) => respond(StatusCode::OK, content_type, content),
            None => say(StatusCode::NOT_FOUND, "there is no such page; the status page is at /"),
        },
    }
}

/// Engineering tools insist on the file's name, whatever characters a vendor has put in it.
fn download(name: &str, content: Vec<u8>) -> Response {
    let name =
        String::from_iter(form_urlencoded::byte_serialize(name.as_bytes())).replace('+', "%20");
    let response = respond(StatusCode::OK, "application/xml", content);
    with(response, header::CONTENT_DISPOSITION, &format!("attachment; filename*=UTF-8''{name}"))
}

/// Whether all threads work. A PLC that is switched off or a disk that is full does not change that,
/// since a restart would mend neither.
fn health(monitor: &Monitor) -> Response {
    let threads = Component::ALL.into_iter().filter(|part| part.is_thread());
    match Vec::from_iter(threads.filter_map(|part| monitor.stations.health().trouble(part))) {
        troubles if troubles.is_empty() => say(StatusCode::OK, "ok"),
        troubles => say(StatusCode::SERVICE_UNAVAILABLE, &troubles.join("\n")),
    }
}
