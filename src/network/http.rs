//! Devices with an HTTP API: polled, commanded by request, and free to push.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde_json::Value;
use subtle::ConstantTimeEq;
use url::Url;

use super::binding::{Binding, Bindings, Method};
use super::config::HttpSpec;
use super::template::{self, Scope, Syntax};
use super::worker::{Conversation, Workers};
use super::{
    Command, Delivery, Event, Events, MAX_PAYLOAD, Message, Network, Presence, Push, Settings,
    Undelivered, codec,
};
use crate::egress::{self, Allowlist};
use crate::layout::{Address, Device};
use crate::ontology::Variable;
use crate::problem::{Problem, Reason};

/// Without its closing slash.
pub fn base_url(spec: &HttpSpec, address: &str, name: &str) -> Result<String, String> {
    let path_start = spec.url.match_indices('/').nth(2).map_or(spec.url.len(), |(i, _)| i);
    let (origin, path) = spec.url.split_at(path_start);
    if origin.contains("{address}")
        && !address
            .chars()
            .all(|c| crate::names::is_resource_char(c) || matches!(c, ':' | '[' | ']'))
    {
        return Err("write a host name or an IP address, with any port".into());
    }
    let fill = |template, syntax| {
        template::render(template, syntax, |key| {
            Some(if key == "address" { address } else { name }.into())
        })
    };
    let url = fill(origin, Syntax::Text)? + &fill(path, Syntax::Url)?;
    egress::parse_url(&url, &["http", "https"]).map_err(|problem| problem.message)?;
    Ok(url.trim_end_matches('/').into())
}

fn value(binding: &Binding, variable: &Variable, body: &[u8], repeat: bool) -> Option<Message> {
    match binding.read(body, &variable.ty) {
        Ok(value) => {
            value.map(|value| Message::Value { point: variable.name.clone(), value, repeat })
        }
        Err(why) => Some(Message::Malformed(format!("{}: {why}", variable.name))),
    }
}

pub struct Http {
    spec: HttpSpec,
    settings: Settings,
    client: reqwest::Client,
    events: Events,
    devices: HashMap<Address, Arc<Device>>,
    workers: Workers,
}

impl Http {
    pub fn start(spec: &HttpSpec, settings: &Settings, events: Events) -> Result<Self, Problem> {
        // Only the scheme counts here; each request's own host is checked when it is made.
        let scheme = egress::parse_url(
            if spec.url.starts_with("https") { "https://device" } else { "http://device" },
            &["http", "https"],
        )?;
        let client = egress::Http {
            allowlist: &settings.allowlist,
            credentials: &settings.credentials,
            follow_redirects: false,
        }
        .client(&scheme)?;
        events.send_now(Event::Link(Ok(())));
        events.send_now(Event::Settled(None));
        Ok(Self {
            spec: spec.clone(),
            settings: settings.clone(),
            client,
            events,
            devices: HashMap::new(),
            workers: Workers::default(),
        })
    }

    /// `None` when the path names nothing.
    fn read_push(&self, device: &Device, path: &str, body: &[u8]) -> Option<Vec<(usize, Message)>> {
        let mut messages = Vec::new();
        for (i, service) in device.services.iter().enumerate() {
            let member = path.strip_prefix(&*service.path).and_then(|rest| rest.strip_prefix('/'));
            for variable in service.class.outputs() {
                let binding = self.settings.bindings.find(device, i, &variable.name);
                if member == Some(&variable.name) {
                    let whole = Binding {
                        pointer: None,
                        ..binding.map(|binding| (**binding).clone()).unwrap_or_default()
                    };
                    return Some(Vec::from_iter(
                        value(&whole, variable, body, false).map(|message| (i, message)),
                    ));
                }
                let pushed = binding.filter(|binding| {
                    path.is_empty() && binding.http.as_ref().is_some_and(|http| http.push)
                });
                messages.extend(
                    pushed
                        .and_then(|binding| value(binding, variable, body, false))
                        .map(|message| (i, message)),
                );
            }
            if let Some(n) =
                member.and_then(|member| service.operation(member.strip_suffix("/event")?))
            {
                let envelope = if body.is_empty() { Ok(Value::Null) } else { codec::parse(body) };
                let event = |envelope: Value| Message::Event {
                    operation: service.operations[n].resource_name.clone(),
                    output: envelope["output"].clone(),
                };
                return Some(vec![(i, envelope.map_or_else(Message::Malformed, event))]);
            }
        }
        path.is_empty().then_some(messages)
    }
}

impl Network for Http {
    fn attach(&mut self, device: &Arc<Device>) {
        self.devices.insert(device.address.clone(), device.clone());
        let Ok(base) = base_url(&self.spec, &device.address, &device.name) else { return };
        let Settings { bindings, allowlist, .. } = self.settings.clone();
        let endpoint = Endpoint {
            device: device.clone(),
            base,
            client: self.client.clone(),
            timeout: self.spec.timeout.0,
            bindings,
            allowlist,
            events: self.events.clone(),
        };
        self.workers.spawn(device, self.spec.poll_interval.0, self.events.clone(), endpoint);
    }

    fn detach(&mut self, device: &Device) {
        if self.devices.get(&device.address).is_some_and(|known| known.root == device.root) {
            self.devices.remove(&device.address);
        }
        self.workers.remove(device);
    }

    fn send(&mut self, device: &Device, service: usize, command: Command) -> Delivery {
        self.workers.send(device, service, command)
    }

    fn push(&mut self, push: &Push) -> u16 {
        if !self
            .settings
            .credentials
            .push_token
            .as_ref()
            .is_some_and(|token| token.as_bytes().ct_eq(push.bearer.as_bytes()).into())
        {
            return 401;
        }
        let (address, path) = push.path.split_once('/').unwrap_or((&push.path, ""));
        let [address, path] = [address, path]
            .map(|part| percent_encoding::percent_decode_str(part).decode_utf8_lossy());
        let Some(device) = self.devices.get(&*address) else { return 404 };
        let Some(messages) = self.read_push(device, &path, &push.body) else { return 404 };
        let status = if messages.iter().any(|(_, message)| matches!(message, Message::Malformed(_)))
        {
            400
        } else {
            202
        };
        self.events.send_now(Event::Presence(device.address.clone(), Presence::Online));
        messages.into_iter().for_each(|(service, message)| {
            self.events.send_now(Event::of(device, service, message))
        });
        status
    }
}

struct Endpoint {
    device: Arc<Device>,
    base: String,
    client: reqwest::Client,
    timeout: std::time::Duration,
    bindings: Bindings,
    allowlist: Allowlist,
    events: Events,
}

/// A body, or why there is none; and what that says about the device.
type Answer = (Result<Vec<u8>, Undelivered>, Presence);

impl Endpoint {
    fn scope<'a>(&'a self, service: usize, command: Option<&'a Command>) -> Scope<'a> {
        Scope { prefix: "", device: &self.device, service: Some(service), command }
    }

    fn url(&self, path: &str, scope: Scope<'_>) -> Result<Url, String> {
        let url = Url::parse(&format!("{}{}", self.base, scope.render(path, Syntax::Url)?))
            .map_err(|error| error.to_string())?;
        self.allowlist.check_literal(&url).map_err(|problem| problem.message)?;
        Ok(url)
    }

    fn request(
        &self,
        binding: &Binding,
        service: usize,
        command: &Command,
    ) -> Result<reqwest::RequestBuilder, String> {
        let (http, path) = binding
            .http
            .as_ref()
            .and_then(|http| Some((http, http.path.as_ref()?)))
            .ok_or("its binding has no http.path")?;
        let (scope, is_set) =
            (self.scope(service, Some(command)), matches!(command, Command::Set { .. }));
        let method = match http.method.unwrap_or(if is_set { Method::Put } else { Method::Post }) {
            Method::Get => return Ok(self.client.get(self.url(path, scope)?)),
            Method::Post => reqwest::Method::POST,
            Method::Put => reqwest::Method::PUT,
            Method::Patch => reqwest::Method::PATCH,
            Method::Delete => reqwest::Method::DELETE,
        };
        let template =
            binding.payload.as_deref().unwrap_or(if is_set { "{value}" } else { "{input}" });
        let is_form = http.content_type.as_ref().is_some_and(|ty| ty.contains("urlencoded"));
        let syntax = if is_form { Syntax::Url } else { Syntax::of(template, binding.raw) };
        let default_type = match syntax {
            Syntax::Json => "application/json",
            Syntax::Xml => "application/xml",
            _ => "text/plain; charset=utf-8",
        };
        let request = self
            .client
            .request(method, self.url(path, scope)?)
            .body(scope.render(template, syntax)?);
        Ok(request.header("Content-Type", http.content_type.as_deref().unwrap_or(default_type)))
    }

    async fn ask(&self, request: reqwest::RequestBuilder) -> Answer {
        let reason = Reason::DeliveryFailed;
        let response = match request.timeout(self.timeout).send().await {
            Ok(response) => response,
            Err(error) => {
                return (
                    Err(Undelivered::Temporary(egress::explain(error, reason).message)),
                    Presence::Unreachable,
                );
            }
        };
        let (status, why) = (
            response.status().as_u16(),
            format!("the device answered HTTP {}", response.status().as_u16()),
        );
        match status {
            // It has taken a command, whatever became of the body.
            200..300 => (
                egress::read_body(response, MAX_PAYLOAD, reason)
                    .await
                    .map_err(|problem| Undelivered::Permanent(problem.message)),
                Presence::Online,
            ),
            // What a gateway says about a device behind it.
            410 | 502..=504 => (Err(Undelivered::Temporary(why)), Presence::Offline),
            408 | 429 | 500.. => (Err(Undelivered::Temporary(why)), Presence::Online),
            _ => (Err(Undelivered::Permanent(why)), Presence::Online),
        }
    }
}

impl Conversation for Endpoint {
    async fn poll(&mut self) -> Option<Presence> {
        let mut polls = BTreeMap::<_, Vec<_>>::new();
        for (i, service) in self.device.services.iter().enumerate() {
            for variable in service.class.outputs() {
                let Some(binding) = self.bindings.find(&self.device, i, &variable.name) else {
                    continue;
                };
                let Some(path) = binding.http.as_ref().and_then(|http| http.poll.as_ref()) else {
                    continue;
                };
                polls
                    .entry(self.url(path, self.scope(i, None)))
                    .or_default()
                    .push((i, variable, binding));
            }
        }
        let mut seen = None;
        for (url, points) in polls {
            let (body, presence) = match url {
                Ok(url) => self.ask(self.client.get(url)).await,
                Err(why) => (Err(Undelivered::Permanent(why)), Presence::Unreachable),
            };
            if presence != Presence::Online {
                tracing::debug!(device = %self.device.name, why = ?body.err(), "poll failed");
                return Some(presence);
            }
            seen = Some(presence);
            for (service, variable, binding) in points {
                let message = body.as_ref().map_or_else(
                    |why| Some(Message::Malformed(format!("{}: {why}", variable.name))),
                    |body| value(binding, variable, body, true),
                );
                if let Some(message) = message {
                    self.events.send(Event::of(&self.device, service, message)).await;
                }
            }
        }
        seen
    }

    async fn command(
        &mut self,
        service: usize,
        command: Command,
    ) -> (Result<(), Undelivered>, Option<Presence>) {
        let Some(binding) = self.bindings.find(&self.device, service, command.name()) else {
            return (Err(Undelivered::Permanent("it has no binding".into())), None);
        };
        let prepared = binding
            .translate(command)
            .and_then(|command| Ok((self.request(binding, service, &command)?, command)));
        let (request, command) = match prepared {
            Ok(prepared) => prepared,
            Err(why) => return (Err(Undelivered::Permanent(why)), None),
        };
        let (body, presence) = self.ask(request).await;
        if let (Command::Invoke { operation, id, .. }, Ok(body)) = (command, &body) {
            let outcome = binding.output(body, &operation).and_then(|output| {
                output.ok_or("the answer has nothing at the binding's pointer".into())
            });
            self.events
                .send(Event::of(
                    &self.device,
                    service,
                    Message::Result {
                        operation: operation.resource_name.clone(),
                        id: Some(id),
                        outcome,
                    },
                ))
                .await;
        }
        (body.map(drop), Some(presence))
    }
}
