//! Requests to one CSE.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use reqwest::Method;
use serde_json::{Value, json};
use url::Url;

use super::gate::{self, Gate};
use super::{Attributes, Error, Flavor, Found, Lane, Ty, rsc};
use crate::egress::{self, Allowlist, Credentials, Http};
use crate::metrics::METRICS;
use crate::problem::{Problem, Reason};
use crate::text::one_line;

const TIMEOUT: Duration = Duration::from_secs(15);
/// For requests whose work grows with the tree.
const LONG_TIMEOUT: Duration = Duration::from_secs(300);
const MAX_RESPONSE: usize = 64 << 20;

#[derive(Clone, PartialEq)]
pub struct Connection {
    pub url: String,
    pub release: String,
    pub flavor: Flavor,
    pub slots: usize,
    pub credentials: Credentials,
}

pub struct Client {
    pub connection: Connection,
    url: Url,
    http: reqwest::Client,
    gate: Arc<Gate>,
    requests: AtomicU64,
    is_acme: AtomicBool,
    /// How many seconds the CSE's clock is ahead of ours.
    skew: AtomicI64,
}

impl Client {
    pub fn new(connection: Connection, allowlist: &Allowlist) -> Result<Arc<Self>, Problem> {
        let url = egress::parse_url(&connection.url, &["http", "https"])?;
        let http =
            Http { allowlist, credentials: &connection.credentials, follow_redirects: false }
                .client(&url)?;
        let gate = Gate::new(connection.slots.max(1));
        let requests = AtomicU64::new(rand::random::<u64>() >> 8);
        Ok(Arc::new(Self {
            connection,
            url,
            http,
            gate,
            requests,
            is_acme: false.into(),
            skew: 0.into(),
        }))
    }

    /// The configured flavor. ACME, which the standard's rules also suit, is known by its answers.
    pub fn flavor(&self) -> Flavor {
        match self.connection.flavor {
            Flavor::Standard if self.is_acme.load(Relaxed) => Flavor::Acme,
            flavor => flavor,
        }
    }

    /// How many requests a lane can have under way.
    pub fn width(&self, lane: Lane) -> usize {
        let share = if lane == Lane::Sync && self.flavor().works_serially() { 2 } else { 1 };
        gate::width((self.connection.slots / share).max(1), lane)
    }

    /// The time on the CSE's clock, to about a second.
    pub fn now(&self) -> Timestamp {
        let now = Timestamp::now();
        now.checked_add(jiff::SignedDuration::from_secs(self.skew.load(Relaxed))).unwrap_or(now)
    }

    pub fn session(self: &Arc<Self>, originator: &str, lane: Lane) -> Session {
        Session { client: self.clone(), originator: originator.into(), lane }
    }

    fn unavailable(&self, problem: Problem) -> Error {
        let place = format!("the CSE at {}", self.url.origin().ascii_serialization());
        Error::Unavailable(problem.within(place))
    }
}

/// A client, as one originator, in one lane.
#[derive(Clone)]
pub struct Session {
    pub client: Arc<Client>,
    originator: Arc<str>,
    lane: Lane,
}

pub(super) struct Reply {
    pub body: Value,
    /// Where to go on from, when the CSE says that the content is partial.
    pub next_offset: Option<usize>,
}

impl Session {
    pub fn acting_as(&self, originator: &str) -> Self {
        self.client.session(originator, self.lane)
    }

    pub async fn create(
        &self,
        parent: &str,
        ty: Ty,
        key: &str,
        attributes: &Attributes,
    ) -> Result<Found, Error> {
        self.resource(
            self.send(Method::POST, parent, &[], Some(ty), Some(json!({key: attributes}))).await?,
        )
    }

    pub async fn update(
        &self,
        path: &str,
        key: &str,
        attributes: &Attributes,
    ) -> Result<Found, Error> {
        let reply = self.send(Method::PUT, path, &[], None, Some(json!({key: attributes}))).await?;
        Ok(Found::unwrap(reply.body).unwrap_or_default())
    }

    /// A resource that is already gone counts as deleted.
    pub async fn delete(&self, path: &str) -> Result<(), Error> {
        match self.send(Method::DELETE, path, &[], None, None).await {
            Err(error) if !error.is(rsc::NOT_FOUND) => Err(error),
            _ => Ok(()),
        }
    }

    pub async fn notify(&self, path: &str, notification: Value) -> Result<(), Error> {
        self.send(Method::POST, path, &[], None, Some(json!({"m2m:sgn": notification})))
            .await
            .map(drop)
    }

    pub(super) fn resource(&self, reply: Reply) -> Result<Found, Error> {
        Found::unwrap(reply.body).ok_or_else(|| self.malformed())
    }

    pub(super) fn malformed(&self) -> Error {
        self.client.unavailable(
            Reason::CseUnreachable.with("its answer is not the oneM2M JSON that was asked for"),
        )
    }

    pub(super) async fn send(
        &self,
        method: Method,
        path: &str,
        query: &[(&str, String)],
        ty: Option<Ty>,
        body: Option<Value>,
    ) -> Result<Reply, Error> {
        let operation = match (&method, ty) {
            (&Method::POST, Some(_)) => "create",
            (&Method::POST, None) => "notify",
            (&Method::PUT, _) => "update",
            (&Method::DELETE, _) => "delete",
            _ => "retrieve",
        };
        let client = &*self.client;
        let mut url = client.url.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            // TS-0009 6.2.2.1: absolute and SP-relative addresses.
            let scope = if path.starts_with("//") {
                Some("_")
            } else {
                path.starts_with('/').then_some("~")
            };
            segments.pop_if_empty().extend(scope).extend(path.trim_start_matches('/').split('/'));
        }
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        let timeout =
            if query.is_empty() && method != Method::DELETE { TIMEOUT } else { LONG_TIMEOUT };
        let mut request = (client.http.request(method, url).timeout(timeout))
            .header("X-M2M-Origin", &*self.originator)
            .header("X-M2M-RI", client.requests.fetch_add(1, Relaxed))
            .header("X-M2M-RVI", &client.connection.release)
            .header("Accept", "application/json");
        if let Some(body) = body {
            let content_type = ty.map_or("application/json".into(), |ty| {
                format!("application/json;ty={}", ty as u16)
            });
            let text = body.to_string();
            request = request
                .header("Content-Type", content_type)
                .body(if client.flavor().needs_ascii() { to_ascii(&text) } else { text });
        }

        let _permit = client.gate.enter(self.lane).await;
        let started = Instant::now();
        let result = self.exchange(request).await;
        METRICS.cse_latency.observe(started.elapsed().as_secs_f64());
        let outcome = match &result {
            Ok(_) => "ok",
            Err(error) if error.is_transient() => "unavailable",
            Err(_) => "refused",
        };
        METRICS.cse_requests.get_or_create(&[("operation", operation), ("result", outcome)]).inc();
        tracing::trace!(operation, path, outcome, "CSE request");
        result
    }

    async fn exchange(&self, request: reqwest::RequestBuilder) -> Result<Reply, Error> {
        let (client, reason) = (&*self.client, Reason::CseUnreachable);
        let response = request
            .send()
            .await
            .map_err(|error| client.unavailable(egress::explain(error, reason)))?;
        let header = |name| response.headers().get(name).and_then(|value| value.to_str().ok());
        let Some(code) = header("X-M2M-RSC").and_then(|code| code.parse::<u16>().ok()) else {
            let status = response.status().as_u16();
            return Err(client.unavailable(match status {
                401 | 403 => Reason::AccessDenied
                    .with(format!("it answered HTTP {status}; check spec.credentialsRef")),
                _ => reason.with(format!(
                    "it answered HTTP {status} with no oneM2M status code; check spec.url"
                )),
            }));
        };
        client.is_acme.store(
            response
                .headers()
                .get_all("Server")
                .iter()
                .any(|value| value.as_bytes().windows(4).any(|w| w == b"ACME")),
            Relaxed,
        );
        if let Some(time) = header("Date")
            .and_then(|date| jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(date).ok())
        {
            client.skew.store(time.as_second() - Timestamp::now().as_second(), Relaxed);
        }
        let next_offset = header("X-M2M-CTO")
            .filter(|_| header("X-M2M-CTS") == Some("1"))
            .and_then(|offset| offset.parse().ok());
        let bytes = egress::read_body(response, MAX_RESPONSE, reason)
            .await
            .map_err(|problem| client.unavailable(problem))?;
        let body: Option<Value> =
            if bytes.is_empty() { Some(Value::Null) } else { serde_json::from_slice(&bytes).ok() };
        if code >= 4000 {
            let detail =
                body.as_ref().and_then(|body| body["m2m:dbg"].as_str()).unwrap_or_default();
            // The callback URL holds a secret.
            let words: Vec<_> = detail
                .split(' ')
                .map(|word| if word.contains("/notify/") { "<callback>" } else { word })
                .collect();
            return Err(Error::Refused { code, detail: one_line(&words.join(" "), 300) });
        }
        Ok(Reply { body: body.ok_or_else(|| self.malformed())?, next_offset })
    }
}

/// In JSON text, anything beyond ASCII lies inside a string, where an escape can replace it.
fn to_ascii(json: &str) -> String {
    json.encode_utf16()
        .map(
            |unit| {
                if unit < 0x80 {
                    (unit as u8 as char).to_string()
                } else {
                    format!("\\u{unit:04x}")
                }
            },
        )
        .collect()
}
