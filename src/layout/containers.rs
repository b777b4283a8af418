//! The `Containers` mapping: TS-0030's paths, built from the one type that every CSE has.

use serde_json::json;

use super::resource::{Builder, Interest};
use super::{Instance, Policy, Resource, Service};
use crate::onem2m::{Path, Ty, to_content};
use crate::text::digest;

pub fn device(builder: &mut Builder<'_>, instance: &Instance, path: &Path) {
    builder.out.push(builder.typed(Resource::new(path.clone(), Ty::Container), &instance.class));
    properties(builder, instance, path);
}

/// A container for each ThingProperty that has a value. A contentInstance cannot change, so it
/// is named after its content and an edit replaces it.
pub fn properties(builder: &mut Builder<'_>, instance: &Instance, path: &Path) {
    for variable in instance.class.attributes.iter().map(|attribute| &attribute.variable) {
        let Some(content) = instance.property(&variable.name).map(to_content) else { continue };
        let container = path.join(&variable.name);
        let value =
            Resource::new(container.join(&format!("value-{}", digest(&content, 12))), Ty::Instance);
        builder.out.push(
            Resource::new(container, Ty::Container)
                .set("or", json!(variable.iri))
                .guarded(Policy::Observe),
        );
        builder.out.push(value.set("con", json!(content)));
    }
}

pub fn service(builder: &mut Builder<'_>, service: &Service) {
    let container = |path| Resource::new(path, Ty::Container);
    builder.out.push(builder.typed(container(service.resource.clone()), &service.class));
    data_points(builder, service);
    for operation in &service.operations {
        values(
            builder,
            builder.typed(container(service.operation_path(operation)), operation),
            true,
        );
        if operation.has_outputs() {
            values(
                builder,
                builder.typed(container(service.result_path(operation)), operation),
                false,
            );
        }
    }
}

pub fn data_points(builder: &mut Builder<'_>, service: &Service) {
    for attribute in &service.class.attributes {
        let path = builder.point_path(service, &attribute.variable.name);
        values(
            builder,
            Resource::new(path, Ty::Container).set("or", json!(attribute.variable.iri)),
            attribute.input,
        );
    }
}

/// A bounded container, which applications may write to if it carries commands.
fn values(builder: &mut Builder<'_>, container: Resource, commands: bool) {
    let policy = if commands { Policy::Control } else { Policy::Observe };
    let container =
        container.set("mni", json!(builder.layout.options.max_instances)).guarded(policy);
    let path = container.path.clone();
    builder.out.push(Resource { holds_values: true, volatile: !commands, ..container });
    if commands {
        builder.subscribe(&path, Interest::Children(Ty::Instance));
    }
}
