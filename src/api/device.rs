//! The InterworkedDevice kind.

use std::sync::Arc;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::decode::typed;
use super::{Kind, Standing, Strictness};
use crate::layout::inventory::DeviceSpec;
use crate::network::config::NameRef;
use crate::problem::Problem;

/// A device and the proxy that serves it.
#[derive(Clone, Debug, PartialEq, CustomResource, Deserialize, Serialize, JsonSchema)]
#[kube(
    group = "ipe.onem2m.io",
    version = "v1alpha1",
    kind = "InterworkedDevice",
    plural = "interworkeddevices",
    shortname = "iwd",
    category = "onem2m",
    namespaced,
    status = "DeviceStatus",
    doc = "One device of a proxy's inventory.",
    printcolumn(
        name = "Ready",
        type_ = "string",
        json_path = ".status.conditions[?(@.type==\"Ready\")].status"
    ),
    printcolumn(name = "Proxy", type_ = "string", json_path = ".spec.proxyRef.name"),
    printcolumn(name = "Class", type_ = "string", json_path = ".spec.class"),
    printcolumn(name = "Reachable", type_ = "boolean", json_path = ".status.reachable"),
    printcolumn(
        name = "Status",
        type_ = "string",
        json_path = ".status.conditions[?(@.type==\"Ready\")].reason"
    ),
    printcolumn(
        name = "Message",
        type_ = "string",
        json_path = ".status.conditions[?(@.type==\"Ready\")].message",
        priority = 1
    ),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
pub struct InterworkedDeviceSpec {
    /// The InterworkingProxy that serves it.
    pub proxy_ref: NameRef,
    #[serde(flatten)]
    pub device: DeviceSpec,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct DeviceStatus {
    #[serde(flatten)]
    pub standing: Standing,
    /// Its resource's address in the CSE.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    /// Whether the network reaches it. Unset while that is unknown.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reachable: Option<bool>,
}

/// A device that cannot be read still belongs to its proxy, whose tree must keep it.
#[derive(Clone)]
pub struct DeviceInput {
    pub proxy: String,
    pub device: Result<Arc<DeviceSpec>, Problem>,
}

impl Kind for InterworkedDevice {
    type Input = DeviceInput;
    type State = DeviceStatus;

    fn decode(mut spec: Value, name: &str, strictness: Strictness) -> Result<DeviceInput, Problem> {
        let reference =
            spec.as_object_mut().and_then(|spec| spec.remove("proxyRef")).unwrap_or_default();
        let reference: NameRef = typed(reference, "spec.proxyRef.", strictness)?;
        let named = |device: DeviceSpec| {
            if device.name.is_empty() { DeviceSpec { name: name.into(), ..device } } else { device }
        };
        Ok(DeviceInput {
            proxy: reference.name,
            device: typed(spec, "spec.", strictness).map(named).map(Arc::new),
        })
    }

    fn standing(status: &DeviceStatus) -> &Standing {
        &status.standing
    }
}
