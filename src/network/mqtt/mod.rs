//! Devices that speak MQTT, on the default topics or on those of their bindings.

pub(super) mod routes;
pub(super) mod session;

use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::json;

use super::binding::{Binding, Bindings};
use super::config::MqttSpec;
use super::template::{Scope, Syntax};
use super::{Command, Delivery, Events, Network, Settings, Undelivered, refuse};
use crate::layout::Device;
use crate::onem2m::to_content;
use crate::problem::Problem;
use routes::Routes;
use session::Session;

pub struct Mqtt {
    session: Session,
    routes: Arc<Mutex<Routes>>,
    prefix: String,
    bindings: Bindings,
    events: Events,
}

impl Mqtt {
    pub fn start(spec: &MqttSpec, settings: &Settings, events: Events) -> Result<Self, Problem> {
        let routes = Routes::new(spec.clone(), settings.bindings.clone());
        let filters = routes.filters();
        let routes = Arc::new(Mutex::new(routes));
        let session = Session::start(&spec.url, filters, settings, routes.clone(), events.clone())?;
        Ok(Self {
            session,
            routes,
            prefix: spec.prefix().into(),
            bindings: settings.bindings.clone(),
            events,
        })
    }

    fn publish(
        &self,
        device: &Device,
        service: usize,
        command: Command,
    ) -> Result<Delivery, String> {
        let plain = Binding::default();
        let binding =
            self.bindings.find(device, service, command.name()).map_or(&plain, |binding| binding);
        let mqtt = binding.mqtt.clone().unwrap_or_default();
        let command = binding.translate(command)?;
        let scope =
            Scope { prefix: &self.prefix, device, service: Some(service), command: Some(&command) };
        let topic = match (&mqtt.command_topic, &command) {
            (Some(template), _) => scope.render(template, Syntax::Text)?,
            (None, Command::Set { .. }) => routes::default_topic(scope, command.name(), "/set"),
            (None, Command::Invoke { .. }) => {
                routes::default_topic(scope, command.name(), "/invoke")
            }
        };
        let payload = match (&binding.payload, &command) {
            (Some(template), _) => scope.render(template, Syntax::of(template, binding.raw))?,
            (None, Command::Set { value, .. }) if binding.raw => to_content(value),
            (None, Command::Set { value, .. }) => value.to_string(),
            (None, Command::Invoke { id, input, .. }) => {
                json!({"id": id, "input": input}).to_string()
            }
        };
        Ok(self.session.publish(topic, payload, mqtt.qos.unwrap_or(1), mqtt.retain))
    }
}

impl Network for Mqtt {
    fn attach(&mut self, device: &Arc<Device>) {
        self.routes.lock().attach(device).into_iter().for_each(|event| self.events.send_now(event));
    }

    fn detach(&mut self, device: &Device) {
        self.routes.lock().detach(&device.root);
    }

    fn send(&mut self, device: &Device, service: usize, command: Command) -> Delivery {
        self.publish(device, service, command)
            .unwrap_or_else(|why| refuse(Undelivered::Permanent(why)))
    }
}
