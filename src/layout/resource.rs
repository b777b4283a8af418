//! A resource that should exist, and what the three mappings share in building a device's.

use serde_json::{Value, json};

use super::{
    DISCOVERED, Device, DevicesAs, ENTITY_TYPE, Instance, Layout, Mapping, Policy, Service,
    containers, descriptor, generic, specialized,
};
use crate::onem2m::{Attributes, Path, Ty};
use crate::ontology::{Class, Kind};

/// The name of each of the IPE's subscriptions.
pub const SUBSCRIPTION: &str = "ipe-subscription";
pub const DESCRIPTOR: &str = "semanticDescriptor";

#[derive(Clone, Debug)]
pub struct Resource {
    pub path: Path,
    pub ty: Ty,
    /// The key that wraps it in JSON.
    pub key: String,
    /// A null one must be absent. Any other attribute is the CSE's or the bridge's business.
    pub attributes: Attributes,
    /// Others may add their own.
    pub labels: Vec<String>,
    pub policy: Option<Policy>,
    /// The target of its nodeLink, once that exists.
    pub node: Option<Path>,
    /// Who creates it, if not the IPE's AE.
    pub creator: Option<String>,
    /// Its DataPoints or parameters.
    pub variables: Vec<String>,
    /// Whether the bridge adds contentInstances to it.
    pub holds_values: bool,
    /// Whether it changes with every report and carries no commands.
    pub volatile: bool,
}

impl Resource {
    pub fn new(path: Path, ty: Ty) -> Self {
        Self {
            path,
            ty,
            key: ty.key().into(),
            attributes: Attributes::new(),
            labels: Vec::new(),
            policy: None,
            node: None,
            creator: None,
            variables: Vec::new(),
            holds_values: false,
            volatile: false,
        }
    }

    pub fn set(mut self, name: &str, value: Value) -> Self {
        self.attributes.insert(name.into(), value);
        self
    }

    pub fn guarded(self, policy: Policy) -> Self {
        Self { policy: Some(policy), ..self }
    }
}

/// What a subscription asks to be told of.
pub enum Interest {
    /// Any UPDATE, an empty one included.
    Updates,
    /// UPDATEs of these attributes.
    Attributes(Vec<String>),
    Children(Ty),
}

pub struct Builder<'a> {
    pub layout: &'a Layout,
    pub device: &'a Device,
    pub out: Vec<Resource>,
    technology: String,
    descriptors: bool,
}

impl<'a> Builder<'a> {
    pub fn build(layout: &'a Layout, device: &'a Device) -> Vec<Resource> {
        Self::run(layout, device, layout.options.descriptors)
    }

    /// Without descriptors, which are slow to write and cannot be wrong.
    pub fn outline(layout: &'a Layout, device: &'a Device) -> Vec<Resource> {
        Self::run(layout, device, false)
    }

    fn run(layout: &'a Layout, device: &'a Device, descriptors: bool) -> Vec<Resource> {
        let technology = layout.technology_label();
        let mut builder = Self { layout, device, out: Vec::new(), technology, descriptors };
        builder.add(&device.instance, &device.root);
        if let Some(top) = builder.out.first_mut().filter(|_| device.discovered) {
            top.labels.push(DISCOVERED.into());
        }
        builder.out
    }

    fn add(&mut self, instance: &Instance, path: &Path) {
        let (mapping, start) = (self.layout.mapping(), self.out.len());
        if let Some(service) = self.device.services.iter().find(|service| service.resource == *path)
        {
            match mapping {
                Mapping::Specialized => specialized::service(self, service),
                Mapping::Generic => generic::service(self, service),
                Mapping::Containers => containers::service(self, service),
            }
        } else if *path == self.device.root
            && self.layout.options.identity.devices_as == DevicesAs::Ae
        {
            self.device_ae(instance);
        } else if mapping == Mapping::Specialized {
            specialized::device(self, instance, path);
        } else {
            containers::device(self, instance, path);
        }
        // TS-0030 6.1.2: the parts of one device share its node.
        let linkable = instance.class.kind == Kind::Device && self.out[start].ty != Ty::Container;
        if linkable && self.layout.options.nodes {
            let native = self.device.native.as_ref().map_or(&*self.device.name, |root| root.name());
            self.out[start].node = Some(self.layout.node_path(native));
        }
        if self.descriptors {
            self.out.extend(descriptor::descriptors(self.layout, self.device, instance, path));
        }
        for child in instance.children.iter().filter(|child| child.class.kind != Kind::Operation) {
            self.add(child, &path.join(&child.name));
        }
    }

    /// TS-0030 6.2.2.2.3. An AE has no custom attributes, so ThingProperties become containers.
    fn device_ae(&mut self, instance: &Instance) {
        let (identity, root) = (&self.layout.options.identity, &self.device.root);
        let mut ae = self.typed(
            self.layout.ae_resource(root.clone(), identity.app_id(), false),
            &instance.class,
        );
        ae.labels.push(identity.owner_label());
        ae.creator = Some(identity.device_id(&instance.name));
        self.out.push(ae);
        containers::properties(self, instance, root);
    }

    /// Adds a class's ontologyRef and labels, and lets applications observe.
    pub fn typed(&self, mut resource: Resource, class: &Class) -> Resource {
        resource.labels = vec![self.technology.clone(), format!("{ENTITY_TYPE}{}", class.name)];
        resource.set("or", json!(class.iri)).guarded(Policy::Observe)
    }

    pub fn subscribe(&mut self, path: &Path, interest: Interest) {
        let (options, flavor) = (&self.layout.options, self.layout.options.flavor);
        let modified = if flavor.notifies_whole_resource() { 1 } else { 2 };
        let (content, criteria) = match interest {
            Interest::Children(ty) => (1, json!({"net": [3], "chty": [ty as u16]})),
            Interest::Attributes(names) if flavor.filters_by_attribute() => {
                // The standard wants a subscription even where nothing can be commanded. One on
                // an attribute that never changes spares the CSE a notification for each report.
                (
                    modified,
                    json!({"net": [1], "atr": if names.is_empty() { vec!["cnd".into()] } else { names }}),
                )
            }
            Interest::Attributes(_) | Interest::Updates => (modified, json!({"net": [1]})),
        };
        let inbox = options.identity.inbox_id();
        let subscription = Resource::new(path.join(SUBSCRIPTION), Ty::Subscription)
            .set("nu", json!([inbox]))
            .set("nct", json!(content))
            .set("enc", criteria);
        self.out.push(Resource { creator: Some(inbox), ..subscription.guarded(Policy::Private) });
    }

    pub fn point_path(&self, service: &Service, point: &str) -> Path {
        self.device.point_path(self.layout.mapping(), service, point)
    }
}
