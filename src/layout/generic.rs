//! The `Generic` mapping: TS-0012 Release 2, clauses 8 and 9. Devices and DataPoints are
//! containers. Operation instances come and go, so they are the bridge's and not part of the plan.

use serde_json::{Value, json};

use super::resource::{Builder, Interest};
use super::{Policy, Resource, Service, containers};
use crate::onem2m::{Path, Ty};
use crate::ontology::Attribute;
use crate::schema::policy::GENERIC_SERVICE;

pub const OPERATION_INSTANCE: &str = "m2m:gio";

/// One of the triples of clause 9.2: name, container and attribute.
pub fn data_link(name: &str, container: &Path) -> Value {
    json!({"nm": name, "dcid": container, "atn": "#latest"})
}

pub fn service(builder: &mut Builder<'_>, service: &Service) {
    let links = |wanted: fn(&Attribute) -> bool| {
        let names = service
            .class
            .attributes
            .iter()
            .filter(|attribute| wanted(attribute))
            .map(|attribute| &attribute.variable.name);
        names.map(|name| data_link(name, &builder.point_path(service, name))).collect()
    };
    let resource = (builder
        .typed(Resource::new(service.resource.clone(), Ty::Flex), &service.class))
    .set("cnd", json!(GENERIC_SERVICE))
    .set("gisn", json!(service.class.name))
    .set("giip", links(|attribute| attribute.input))
    .set("giop", links(|attribute| attribute.output))
    .guarded(Policy::Control);
    builder.out.push(Resource { key: "m2m:gis".into(), ..resource });
    builder.subscribe(&service.resource, Interest::Children(Ty::Flex));
    containers::data_points(builder, service);
}
