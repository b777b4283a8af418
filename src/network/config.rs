//! `spec.network`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::problem::{Problem, Reason};
use crate::timing::Span;

/// An object in the same namespace.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct NameRef {
    /// The object's name.
    #[schemars(length(min = 1, max = 253), regex(pattern = r"^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$"))]
    pub name: String,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct NetworkSpec {
    /// Devices that speak MQTT.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mqtt: Option<MqttSpec>,
    /// Zigbee devices behind Zigbee2MQTT.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub zigbee2mqtt: Option<ZigbeeSpec>,
    /// Devices with an HTTP API.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub http: Option<HttpSpec>,
    /// Modbus TCP devices and gateways.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub modbus: Option<ModbusSpec>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MqttSpec {
    /// The broker: mqtt://host:1883 or mqtts://host:8883.
    #[schemars(regex(pattern = r"^mqtts?://"))]
    pub url: String,
    /// What the default topics start with. Defaults to <namespace>/<proxy name>.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub topic_prefix: Option<String>,
    /// Adds the devices that announce themselves on <topicPrefix>/<address>/$announce.
    #[serde(default)]
    pub discovery: bool,
    /// Where devices say online or offline, if not on $status. Takes {prefix}, {address} and {name}.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub status_topic: Option<String>,
    /// A Secret with username and password, tls.crt and tls.key, or ca.crt.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub credentials_ref: Option<NameRef>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ZigbeeSpec {
    /// The broker: mqtt://host:1883 or mqtts://host:8883.
    #[schemars(regex(pattern = r"^mqtts?://"))]
    pub url: String,
    /// Zigbee2MQTT's base_topic.
    #[serde(default = "default_base_topic")]
    pub base_topic: String,
    /// A Secret with username and password, tls.crt and tls.key, or ca.crt.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub credentials_ref: Option<NameRef>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct HttpSpec {
    /// What the bindings' paths are appended to. Takes {address} and {name}.
    #[serde(default = "default_http_url")]
    #[schemars(regex(pattern = r"^https?://"))]
    pub url: String,
    /// The time between two polls of a device.
    #[serde(default = "seconds::<10>")]
    pub poll_interval: Span,
    /// How long a request may take.
    #[serde(default = "seconds::<5>")]
    pub timeout: Span,
    /// A Secret with token, username and password, tls.crt and tls.key, or ca.crt for requests to
    /// devices, and with pushToken for requests from them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub credentials_ref: Option<NameRef>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ModbusSpec {
    /// The gateway, tcp://host:502, of the devices whose address is only a unit ID.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(regex(pattern = r"^tcp://"))]
    pub url: Option<String>,
    /// The time between two polls of a device.
    #[serde(default = "seconds::<1>")]
    pub poll_interval: Span,
    /// How long a request may take.
    #[serde(default = "seconds::<1>")]
    pub timeout: Span,
    /// How many unbound registers or bits one read may span. Many devices refuse any.
    #[serde(default)]
    pub max_gap: u16,
}

pub fn seconds<const N: u64>() -> Span {
    Span::seconds(N)
}

fn default_base_topic() -> String {
    "zigbee2mqtt".into()
}

fn default_http_url() -> String {
    "http://{address}".into()
}

/// The one network that a proxy has.
#[derive(Clone, Debug, PartialEq)]
pub enum Driver {
    Mqtt(MqttSpec),
    Zigbee(ZigbeeSpec),
    Http(HttpSpec),
    Modbus(ModbusSpec),
}

impl NetworkSpec {
    pub fn driver(&self, default_prefix: &str) -> Result<Option<Driver>, Problem> {
        let Self { mqtt, zigbee2mqtt, http, modbus } = self.clone();
        let with_prefix = |spec: MqttSpec| MqttSpec {
            topic_prefix: spec.topic_prefix.clone().or(Some(default_prefix.into())),
            ..spec
        };
        let all = [
            mqtt.map(with_prefix).map(Driver::Mqtt),
            zigbee2mqtt.map(Driver::Zigbee),
            http.map(Driver::Http),
            modbus.map(Driver::Modbus),
        ];
        let mut given = all.into_iter().flatten();
        match (given.next(), given.next()) {
            (Some(a), Some(b)) => Err(Reason::InvalidSpec.with(format!(
                "spec.network has both {} and {}; keep one, and give the other its own proxy",
                a.field(),
                b.field()
            ))),
            (one, _) => Ok(one),
        }
    }
}

impl MqttSpec {
    pub fn prefix(&self) -> &str {
        self.topic_prefix.as_deref().unwrap_or_default().trim_end_matches('/')
    }
}

impl Driver {
    pub fn field(&self) -> &'static str {
        match self {
            Self::Mqtt(_) => "mqtt",
            Self::Zigbee(_) => "zigbee2mqtt",
            Self::Http(_) => "http",
            Self::Modbus(_) => "modbus",
        }
    }

    pub fn credentials_ref(&self) -> Option<&NameRef> {
        match self {
            Self::Mqtt(MqttSpec { credentials_ref, .. })
            | Self::Zigbee(ZigbeeSpec { credentials_ref, .. })
            | Self::Http(HttpSpec { credentials_ref, .. }) => credentials_ref.as_ref(),
            Self::Modbus(_) => None,
        }
    }

    pub fn discovers(&self) -> bool {
        matches!(self, Self::Zigbee(_) | Self::Mqtt(MqttSpec { discovery: true, .. }))
    }
}
