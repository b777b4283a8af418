//! `spec.bindings`: how a class's DataPoints and operations appear on the network.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::layout::Device;
use crate::ontology::Class;

/// One DataPoint or operation of a service class, on every device that offers it.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Binding {
    /// The service's class. The binding also serves its subclasses.
    pub service: String,
    /// Limits the binding to devices of this class.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub device: Option<String>,
    /// The DataPoint to bind. Give this or operation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub data_point: Option<String>,
    /// The operation to bind.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub operation: Option<String>,
    /// Pairs the device's values with the DataPoint's. Any other value is refused.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<Pair>,
    /// The DataPoint's value is the device's times scale, plus offset.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scale: Option<f64>,
    /// Added after scaling.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub offset: Option<f64>,
    /// A JSON pointer to the value, or to an operation's output, in what the device sends.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pointer: Option<String>,
    /// The device sends and takes plain text, not JSON.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub raw: bool,
    /// A template for what is sent to the device. Takes {value}, or {id}, {input} and
    /// {input.<Name>}, and the placeholders of a topic.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub payload: Option<String>,
    /// Topics. They take {prefix}, {address}, {name}, {service} and {index}.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mqtt: Option<MqttBinding>,
    /// Requests. Paths take {address}, {name}, {service}, {index} and the payload's placeholders.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub http: Option<HttpBinding>,
    /// Registers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub modbus: Option<ModbusBinding>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct Pair {
    /// As the device writes it. Quote ON and OFF, which YAML reads as booleans.
    #[schemars(schema_with = "any_value")]
    pub device: Value,
    /// As applications see it.
    #[schemars(schema_with = "any_value")]
    pub value: Value,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MqttBinding {
    /// Where the device reports the DataPoint.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub state_topic: Option<String>,
    /// Where it takes the DataPoint's value or the invocation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub command_topic: Option<String>,
    /// Where it answers the operation. An answer with no "id" goes to the oldest open invocation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub result_topic: Option<String>,
    /// Where it starts the operation itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub event_topic: Option<String>,
    /// The QoS of commands. Defaults to 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = 2))]
    pub qos: Option<u8>,
    /// Has the broker retain the DataPoint's command.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub retain: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct HttpBinding {
    /// The path to GET the DataPoint from. Bindings with the same path share one request.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub poll: Option<String>,
    /// Takes the DataPoint from documents that the device POSTs to its push URL.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub push: bool,
    /// The path, with any query, that takes the DataPoint's value or the invocation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    /// The method for path. Defaults to PUT for a DataPoint and POST for an operation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub method: Option<Method>,
    /// The body's media type. Placeholders are escaped to suit JSON, XML or a form.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub content_type: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum Method {
    Get,
    Post,
    Put,
    Patch,
    Delete,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ModbusBinding {
    /// Which of the four tables holds the value.
    pub table: Table,
    /// The address on the wire, counted from 0: a manual's 40001 is holding register 0.
    pub address: u16,
    /// How registers encode the value. Defaults to UInt16.
    #[serde(default, rename = "type", skip_serializing_if = "Option::is_none")]
    pub encoding: Option<Encoding>,
    /// How many registers a String has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 123))]
    pub length: Option<u16>,
    /// The order of the two bytes in a register.
    #[serde(default)]
    pub byte_order: Order,
    /// The order of a number's registers.
    #[serde(default)]
    pub word_order: Order,
    /// How far the address moves for each further instance of the service.
    #[serde(default)]
    pub stride: u16,
    /// The least change, after scaling, that is reported.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub deadband: Option<f64>,
    /// What an operation writes. Defaults to its one input.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub write: Option<f64>,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize, JsonSchema,
)]
pub enum Table {
    Coil,
    DiscreteInput,
    HoldingRegister,
    InputRegister,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum Encoding {
    Int16,
    #[default]
    UInt16,
    Int32,
    UInt32,
    Int64,
    UInt64,
    Float32,
    Float64,
    String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum Order {
    #[default]
    BigEndian,
    LittleEndian,
}

fn any_value(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
    schemars::json_schema!({"x-kubernetes-preserve-unknown-fields": true})
}

#[derive(Clone, Default, PartialEq)]
pub struct Bindings(pub Arc<[Arc<Binding>]>);

/// How closely a binding's class fits: 2 for the class itself, 1 for an ancestor.
fn fit(class: &Class, name: &str) -> Option<u8> {
    let name = name.rsplit(['#', '/']).next().unwrap_or(name);
    if *class.name == *name {
        Some(2)
    } else {
        class.ancestors.iter().any(|ancestor| **ancestor == *name).then_some(1)
    }
}

impl Binding {
    pub fn member(&self) -> &str {
        self.data_point.as_deref().or(self.operation.as_deref()).unwrap_or_default()
    }
}

impl Bindings {
    /// The most specific binding for a DataPoint or an operation, by its name in the tree.
    pub fn find(&self, device: &Device, service: usize, member: &str) -> Option<&Arc<Binding>> {
        let rank = |binding: &Binding| {
            let by_device = binding
                .device
                .as_ref()
                .map_or(Some(0), |name| fit(&device.instance.class, name))?;
            Some((by_device, fit(&device.services[service].class, &binding.service)?))
        };
        let candidates = self.0.iter().filter(|binding| binding.member() == member);
        candidates
            .filter_map(|binding| Some((rank(binding)?, binding)))
            .max_by_key(|(rank, _)| *rank)
            .map(|(_, binding)| binding)
    }
}

/// Which of the device's services of this class it is, counted from 1.
pub fn index(device: &Device, service: usize) -> usize {
    let class = &device.services[service].class.name;
    device.services[..=service].iter().filter(|other| other.class.name == *class).count()
}
