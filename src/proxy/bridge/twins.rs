//! Keeps an abstract device in step with the device that it mirrors.
//!
//! A converted value is written as our own, so it causes no further conversion.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::Value;

use super::Bridge;
use super::instances::Progress;
use super::operations::{Parameters, Site};
use super::state::{Place, ServiceKey};
use crate::layout::{Device, Port};
use crate::onem2m::Path;
use crate::ontology::Class;
use crate::problem::Reason;
use crate::text::Name;

/// Converted values by target device and port.
type Converted = BTreeMap<(Path, Port), Parameters>;

impl Bridge {
    /// `None` if a conversion fails, since half of a command is worse than none.
    fn convert(&mut self, device: &Device, from: Port, values: &Parameters) -> Option<Converted> {
        let mut converted = Converted::new();
        for link in device.links.iter().filter(|link| link.from == from) {
            let target = || (link.device.clone(), link.to);
            let Some((source, rule, variable)) = &link.conversion else {
                converted.entry(target()).or_default();
                continue;
            };
            let Some(value) = values.get(&*source.name) else { continue };
            match rule.apply(value, &source.ty, &variable.ty) {
                Ok(None) => {}
                Ok(Some(value)) => drop(
                    converted.entry(target()).or_default().insert(variable.name.to_string(), value),
                ),
                Err(why) => {
                    tracing::debug!(why, "conversion failed");
                    let message = format!(
                        "its conversion to {} failed or gave a value outside that type",
                        variable.name
                    );
                    self.alert(
                        &ServiceKey::of(device, from.service),
                        &source.name,
                        Reason::InvalidValue,
                        &message,
                    );
                    return None;
                }
            }
        }
        Some(converted)
    }

    /// Records the values that are for DataPoints, and returns those that are for operations.
    fn distribute(&mut self, converted: Converted, as_commands: bool) -> Vec<Site> {
        let mut sites = Vec::new();
        for ((root, port), values) in converted {
            let Some(device) = self.slots.get(&root).map(|slot| slot.device.clone()) else {
                continue;
            };
            let Some(service) = device.services.get(port.service) else { continue };
            let key = ServiceKey::of(&device, port.service);
            if let Some(operation) = port.operation.and_then(|n| service.operations.get(n)) {
                sites.push(Site {
                    service: key,
                    operation: operation.clone(),
                    input: values,
                    instance: None,
                });
                continue;
            }
            for (name, value) in values {
                let point = key.point(&name.into());
                if as_commands {
                    self.command(&point, value.clone());
                }
                self.report(&point, value, true);
            }
        }
        sites
    }

    /// A native DataPoint has a new value.
    pub(super) fn mirror(&mut self, device: &Device, port: Port, name: &Name, value: &Value) {
        if !device.links.is_empty()
            && let Some(converted) = self.convert(
                device,
                port,
                &Parameters::from_iter([(name.to_string(), value.clone())]),
            )
        {
            self.distribute(converted, false);
        }
    }

    fn port(&mut self, service: &ServiceKey, operation: &Class) -> Option<(Arc<Device>, Port)> {
        let (device, i, _) = self.service(service)?;
        let n = device.services[i].operation(&operation.resource_name)?;
        Some((device, Port { service: i, operation: Some(n) }))
    }

    /// A native operation has these inputs or outputs. Returns the abstract operations' outputs.
    pub(super) fn mirror_parameters(
        &mut self,
        service: &ServiceKey,
        operation: &Class,
        values: &Parameters,
    ) -> Vec<Site> {
        let converted = self
            .port(service, operation)
            .and_then(|(device, port)| self.convert(&device, port, values));
        self.distribute(converted.unwrap_or_default(), false)
    }

    pub(super) fn set_through_twin(&mut self, place: &Place, value: &Value) {
        let values =
            Parameters::from_iter([(place.attribute().variable.name.to_string(), value.clone())]);
        let converted =
            self.convert(&place.device, Port { service: place.service, operation: None }, &values);
        for site in self.distribute(converted.unwrap_or_default(), true) {
            self.call(site, None);
        }
    }

    pub(super) fn invoke_through_twin(&mut self, origin: Site) {
        let Some(converted) = self
            .port(&origin.service, &origin.operation)
            .and_then(|(device, port)| self.convert(&device, port, &origin.input))
        else {
            return self.advance(&origin, Progress::Failed);
        };
        if converted.is_empty() {
            return self.fail(
                &origin,
                Reason::OperationFailed,
                "no conversion or shared Command joins it to the device",
            );
        }
        let mut origin = Some(origin);
        for site in self.distribute(converted, true) {
            self.call(site, origin.take());
        }
        origin.iter().for_each(|origin| self.finish(origin, &Parameters::new()));
    }
}
