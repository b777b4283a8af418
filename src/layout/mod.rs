//! Turns a model and an inventory into the resources that should exist, with no I/O.
//!
//! A tree is a foundation (the AE, the inbox and three access policies) and any number of
//! [`Unit`]s. A unit is one subtree that is synced on its own, and whose resources are built on
//! demand, so a large fleet's tree is never in memory at once.

mod abstraction;
mod containers;
mod descriptor;
mod device;
mod foundation;
mod generic;
mod identity;
mod instance;
pub mod inventory;
mod resource;
mod specialized;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use serde_json::json;

pub use abstraction::{Link, Port};
pub use device::{Address, Device, Service};
pub use foundation::{Access, Policy};
pub use generic::{OPERATION_INSTANCE, data_link};
pub use identity::{DevicesAs, Identity, Mapping};
pub use instance::Instance;
pub use resource::{DESCRIPTOR, Resource, SUBSCRIPTION};

use crate::onem2m::{Flavor, Path, Ty};
use crate::ontology::{Kind, Model};
use crate::problem::{Problem, Reason};
use crate::schema::xsd;

/// Marks the top resource of a device that the network found.
pub const DISCOVERED: &str = "ipe-discovered:true";

/// The starts of the labels of TS-0030 6.2.2.2.2.
pub const TECHNOLOGY: &str = "Iwked-Technology:";
pub const ENTITY_TYPE: &str = "Iwked-Entity-Type:";

/// All that shapes a proxy's tree, apart from its devices.
#[derive(Clone, Debug, PartialEq)]
pub struct Options {
    pub identity: Identity,
    pub prefix: String,
    pub flavor: Flavor,
    pub release: String,
    pub descriptors: bool,
    pub nodes: bool,
    pub access: Vec<Access>,
    /// The contentInstances that a container of values keeps.
    pub max_instances: u32,
}

#[derive(Clone)]
pub struct Layout {
    pub model: Arc<Model>,
    pub options: Options,
    pub ae: Path,
    pub storage: Path,
    /// What makes a CSE-relative address absolute, as far as it is known: `//provider/cse-id/`.
    pub scope: String,
}

#[derive(Clone)]
pub enum Unit {
    Storage,
    /// A Proxied Device, an abstract one, or one of the IPE's network services.
    Device(Arc<Device>),
    Node(Arc<Device>),
}

impl Layout {
    pub fn new(model: Arc<Model>, options: Options) -> Result<Self, Problem> {
        let Options { identity, flavor, .. } = &options;
        identity.check(*flavor)?;
        for (wanted, ty, field) in [
            (options.descriptors, Ty::Descriptor, "semanticDescriptors"),
            (options.nodes, Ty::Node, "nodes"),
        ] {
            if wanted && !flavor.has_type(ty) {
                return Err(Reason::InvalidSpec.with(format!(
                    "spec.{field}: this CSE's flavor has no such resources; turn it off"
                )));
            }
        }
        let ae = identity.ae();
        Ok(Self {
            storage: ae.join(&model.storage_name()),
            ae,
            model,
            options,
            scope: String::new(),
        })
    }

    pub fn mapping(&self) -> Mapping {
        self.options.identity.mapping
    }

    /// Whether the two give the same resources for every unit. Access lives in the foundation.
    pub fn same_units(&self, other: &Self) -> bool {
        let plain = |layout: &Self| Options { access: Vec::new(), ..layout.options.clone() };
        Arc::ptr_eq(&self.model, &other.model) && plain(self) == plain(other)
    }

    /// Only specializations have XSDs.
    pub fn storage_unit(&self) -> Option<(Path, Unit)> {
        (self.mapping() == Mapping::Specialized).then(|| (self.storage.clone(), Unit::Storage))
    }

    /// A device's units, each after those that it links to.
    pub fn units(&self, device: &Arc<Device>) -> impl Iterator<Item = (Path, Unit)> + use<> {
        let node = self
            .has_node(device)
            .then(|| (self.node_path(&device.name), Unit::Node(device.clone())));
        node.into_iter().chain([(device.root.clone(), Unit::Device(device.clone()))])
    }

    fn has_node(&self, device: &Device) -> bool {
        self.options.nodes && device.native.is_none() && device.instance.class.kind == Kind::Device
    }

    fn technology_label(&self) -> String {
        format!("{TECHNOLOGY}{}", self.storage.name())
    }

    pub fn node_path(&self, device: &str) -> Path {
        format!("{}.{device}.node", self.ae).into()
    }

    /// Parents come before their children.
    pub fn resources(&self, unit: &Unit) -> Vec<Resource> {
        let mut out = match unit {
            Unit::Storage => self.xsd_storage(),
            Unit::Node(device) => vec![self.node(device)],
            Unit::Device(device) => resource::Builder::build(self, device),
        };
        for resource in
            out.iter_mut().filter(|resource| !self.options.flavor.takes_ontology_ref(resource.ty))
        {
            resource.attributes.remove("or");
        }
        out
    }

    /// TS-0030 6.2.1.2, steps 2 and 3.
    fn xsd_storage(&self) -> Vec<Resource> {
        let writer = xsd::Writer::new(&self.model, &self.options.prefix, xsd::DEFAULT_IMPORT);
        let storage = Resource::new(self.storage.clone(), Ty::Container)
            .set("or", json!(self.model.iri))
            .guarded(Policy::Observe);
        let files = self.model.classes.values().filter_map(|class| {
            let text = writer.write(class);
            (text.len() <= self.options.flavor.max_content()).then(|| {
                Resource::new(self.storage.join(&xsd::file_name(class)), Ty::Instance)
                    .set("cnf", json!("application/xml:0"))
                    .set("con", json!(text))
                    .set("or", json!(class.iri))
            })
        });
        std::iter::once(storage).chain(files).collect()
    }

    fn node(&self, device: &Device) -> Resource {
        let identity = &self.options.identity;
        let mut node =
            Resource::new(self.node_path(&device.name), Ty::Node).guarded(Policy::Observe);
        node.labels.push(identity.owner_label());
        node.labels.extend(device.discovered.then(|| DISCOVERED.into()));
        node.set("ni", json!(identity.urn(&device.name)))
    }
}
