//! A device of the inventory, checked against the model and placed in the tree.

use std::collections::HashSet;
use std::sync::Arc;

use super::instance::{self, Details, Expander};
use super::inventory::{DeviceSpec, ServiceSpec};
use super::{DevicesAs, Instance, Layout, Link, Mapping, Policy, abstraction, resource};
use crate::names;
use crate::onem2m::Path;
use crate::ontology::{Class, Kind};
use crate::problem::{Problem, Reason};
use crate::text::{Name, quote, string_type};

string_type! {
    /// A device's address on its area network.
    Address
}

/// The address of the IPE's own network services.
const OWN_ADDRESS: &str = "$ipe";

#[derive(Debug)]
pub struct Device {
    pub name: Name,
    pub address: Address,
    pub root: Path,
    /// A device, or one of the IPE's network services.
    pub instance: Instance,
    /// Every service and sub-service, at any depth.
    pub services: Box<[Service]>,
    pub discovered: bool,
    /// For an abstract device, the root of the device that it mirrors.
    pub native: Option<Path>,
    /// To its abstract devices, or from an abstract device to the native one.
    pub links: Vec<Link>,
}

#[derive(Debug)]
pub struct Service {
    /// Below the device, as in topics: `Cuff_01/Pressure`.
    pub path: Name,
    pub resource: Path,
    pub class: Arc<Class>,
    pub operations: Box<[Arc<Class>]>,
}

impl Service {
    pub fn operation(&self, name: &str) -> Option<usize> {
        self.operations.iter().position(|operation| *operation.resource_name == *name)
    }

    pub fn operation_path(&self, operation: &Class) -> Path {
        self.resource.join(&operation.resource_name)
    }

    /// TS-0030 6.2.2.5.3.
    pub fn result_path(&self, operation: &Class) -> Path {
        self.operation_path(operation).join(&format!("{}_result", operation.resource_name))
    }
}

impl Device {
    fn new(name: &str, address: &str, root: Path, instance: Instance, discovered: bool) -> Self {
        fn collect(instance: &Instance, resource: &Path, skip: usize, out: &mut Vec<Service>) {
            if instance.class.kind == Kind::Service {
                let operations =
                    instance.operations().map(|operation| operation.class.clone()).collect();
                out.push(Service {
                    path: resource[skip..].into(),
                    resource: resource.clone(),
                    class: instance.class.clone(),
                    operations,
                });
            }
            for child in
                instance.children.iter().filter(|child| child.class.kind != Kind::Operation)
            {
                collect(child, &resource.join(&child.name), skip, out);
            }
        }
        let above = if instance.class.kind == Kind::Device { &*root } else { root.parent() };
        let mut services = Vec::new();
        collect(&instance, &root, above.len() + 1, &mut services);
        Self {
            name: name.into(),
            address: address.into(),
            root,
            instance,
            services: services.into(),
            discovered,
            native: None,
            links: Vec::new(),
        }
    }

    pub fn service(&self, path: &str) -> Option<usize> {
        self.services.iter().position(|service| *service.path == *path)
    }

    /// The resource that holds a DataPoint's value.
    pub fn point_path(&self, mapping: Mapping, service: &Service, point: &str) -> Path {
        match mapping {
            Mapping::Specialized => service.resource.clone(),
            Mapping::Containers => service.resource.join(point),
            Mapping::Generic => {
                // Clause 8.2.2 puts them below the device, so the name says whose they are.
                let is_service =
                    |path: &str| self.services.iter().any(|other| *other.resource == *path);
                let mut holder = &*service.resource;
                while is_service(holder) && *holder != *self.root {
                    holder = holder.rsplit_once('/').map_or("", |(parent, _)| parent);
                }
                let mut name: Vec<_> =
                    service.resource[holder.len()..].split('/').skip(1).collect();
                name.push(point);
                format!("{holder}/{}", name.join(".")).into()
            }
        }
    }
}

impl Layout {
    pub fn device_root(&self, name: &str) -> Path {
        match self.options.identity.devices_as {
            DevicesAs::FlexContainer => self.ae.join(name),
            DevicesAs::Ae => Path::from(&*self.options.identity.cse_base).join(name),
        }
    }

    /// Whether the IPE needs the address for itself.
    pub fn is_reserved(&self, root: &Path) -> bool {
        let policies = Policy::ALL.map(|policy| policy.path(&self.ae));
        [&self.storage, &self.ae, &self.options.identity.inbox()]
            .into_iter()
            .chain(&policies)
            .any(|path| path == root)
    }

    /// The device first, then its abstract devices.
    pub fn devices(
        &self,
        spec: &DeviceSpec,
        discovered: bool,
    ) -> Result<Vec<Arc<Device>>, Problem> {
        if spec.address().is_empty()
            || spec.address().len() > 200
            || spec.address().contains(char::is_control)
        {
            let field = if spec.address.is_some() { "address" } else { "name" };
            return Err(
                Reason::InvalidDevice.with(format!("{field}: write 1 to 200 printable characters"))
            );
        }
        let build = |name: &str, class: &str, details| {
            names::check_resource_name(name).map_err(|why| {
                Reason::InvalidDevice.with(format!("name: {} cannot be used: {why}", quote(name)))
            })?;
            let class = instance::find(&self.model, Kind::Device, class)?;
            let instance = Expander::new(&self.model).device(name, class, details)?;
            self.checked(Device::new(
                name,
                spec.address(),
                self.device_root(name),
                instance,
                discovered,
            ))
        };
        let details = Details {
            properties: Some(&spec.properties),
            services: &spec.services,
            sub_devices: &spec.sub_devices,
            operations: &[],
        };
        let mut native = build(&spec.name, &spec.class, details)?;
        let mut twins = Vec::new();
        for (i, appearance) in spec.appears_as.iter().enumerate() {
            let within = |problem: Problem| problem.within(format_args!("appearsAs[{i}]"));
            let mut twin =
                build(&appearance.name(&spec.name), &appearance.class, Details::default())
                    .map_err(within)?;
            abstraction::connect(&mut native, &mut twin).map_err(within)?;
            twins.push(twin);
        }
        Ok(std::iter::once(native).chain(twins).map(Arc::new).collect())
    }

    /// TS-0030 6.2.1.2, step 4.
    pub fn network_services(&self, specs: &[ServiceSpec]) -> Result<Vec<Arc<Device>>, Problem> {
        let place = |instance: Instance| {
            let name = instance.name.clone();
            self.checked(Device::new(&name, OWN_ADDRESS, self.ae.join(&name), instance, false))
                .map(Arc::new)
        };
        Expander::new(&self.model).services(specs)?.into_iter().map(place).collect()
    }

    /// Refuses a device whose resources the CSE would refuse, before any is created.
    fn checked(&self, device: Device) -> Result<Device, Problem> {
        let invalid = |why: String| Err(Reason::InvalidDevice.with(why));
        let flavor = self.options.flavor;
        if self.is_reserved(&device.root) {
            return invalid(format!("name: the IPE itself uses {}; choose another", device.root));
        }
        let mut seen = HashSet::new();
        for resource in resource::Builder::outline(self, &device) {
            let path = resource.path;
            if let Err(why) = names::check_resource_name(path.name()) {
                return invalid(format!("{path} cannot be created: {why}"));
            }
            if path.len() > flavor.max_path() {
                return invalid(format!(
                    "{path} is longer than the {} characters that this CSE takes; shorten a name",
                    flavor.max_path()
                ));
            }
            if resource
                .attributes
                .get("con")
                .and_then(|text| text.as_str())
                .is_some_and(|text| text.len() > flavor.max_content())
            {
                return invalid(format!(
                    "the value of {} is longer than the {} bytes that this CSE takes",
                    path.parent(),
                    flavor.max_content()
                ));
            }
            if let Some(path) = seen.replace(path) {
                return invalid(format!("two resources would be named {path}; rename a class"));
            }
        }
        Ok(device)
    }
}
