//! Checks a network's settings, its bindings and its devices' addresses, with no I/O.

use super::binding::{Binding, Encoding, HttpBinding, ModbusBinding, MqttBinding, Table};
use super::config::Driver;
use super::template::{self, Syntax};
use super::{http, modbus};
use crate::egress::parse_url;
use crate::ontology::{Kind, Model, Variable};
use crate::problem::{Problem, Reason};
use crate::text::{quote, suggest};

const DEVICE_NAMES: [&str; 3] = ["prefix", "address", "name"];
const SERVICE_NAMES: [&str; 5] = ["prefix", "address", "name", "service", "index"];

/// Every problem, each naming its field, and with the position of its binding if it is one's.
pub fn check(
    driver: Option<&Driver>,
    bindings: &[Binding],
    model: &Model,
) -> Vec<(Option<usize>, Problem)> {
    let mut problems =
        Vec::from_iter(driver.and_then(|driver| Some((None, driver.check().err()?))));
    for (i, binding) in bindings.iter().enumerate() {
        let same = |other: &Binding| {
            (&other.service, &other.device, other.member())
                == (&binding.service, &binding.device, binding.member())
        };
        let outcome = match bindings[..i].iter().position(same) {
            Some(first) => {
                Err(format!("it binds the same member as spec.bindings[{first}]; merge the two"))
            }
            None => check_binding(binding, driver, model),
        };
        problems.extend(outcome.err().map(|why| {
            (Some(i), Reason::InvalidBinding.with(format!("spec.bindings[{i}]: {why}")))
        }));
    }
    problems
}

fn require(condition: bool, why: &str) -> Result<(), String> {
    if condition { Ok(()) } else { Err(why.into()) }
}

fn check_names(field: &str, text: &str, allowed: &[&str]) -> Result<(), String> {
    match template::placeholders(text).find(|name| !allowed.contains(name)) {
        Some(name) => Err(format!(
            "{field}: {{{name}}} is not a placeholder here; {}",
            suggest(name, allowed.iter().copied())
        )),
        None => Ok(()),
    }
}

fn check_topic(field: &str, topic: &str, allowed: &[&str]) -> Result<(), String> {
    let valid = !topic.is_empty()
        && topic.len() < 1000
        && !topic.contains(|c: char| c == '+' || c == '#' || c.is_control());
    require(valid, &format!("{field}: {} is not a topic; write one without + or #", quote(topic)))?;
    check_names(field, topic, allowed)
}

impl Driver {
    fn check(&self) -> Result<(), Problem> {
        let url = |text: &str, schemes| {
            parse_url(text, schemes).map(drop).map_err(|problem| format!("url: {problem}"))
        };
        let outcome = match self {
            Self::Mqtt(spec) => url(&spec.url, &["mqtt", "mqtts"])
                .and(check_topic("topicPrefix", spec.prefix(), &[]))
                .and(
                    spec.status_topic
                        .iter()
                        .try_for_each(|topic| check_topic("statusTopic", topic, &DEVICE_NAMES)),
                ),
            Self::Zigbee(spec) => url(&spec.url, &["mqtt", "mqtts"]).and(check_topic(
                "baseTopic",
                &spec.base_topic,
                &[],
            )),
            Self::Http(spec) => check_names("url", &spec.url, &DEVICE_NAMES[1..])
                .and(http::base_url(spec, "1", "a").map(drop).map_err(|why| format!("url: {why}"))),
            Self::Modbus(spec) => spec.url.iter().try_for_each(|text| url(text, &["tcp"])),
        };
        outcome
            .map_err(|why| Reason::InvalidSpec.with(format!("spec.network.{}.{why}", self.field())))
    }

    pub fn check_address(&self, address: &str, name: &str) -> Result<(), Problem> {
        let outcome = match self {
            Self::Mqtt(_) => require(
                !address.contains(['+', '#', '/']) && !address.starts_with('$'),
                "it is one level of a topic, so it cannot hold +, # or /, or start with $",
            ),
            Self::Zigbee(_) => require(
                address.starts_with("0x"),
                "write the device's IEEE address, such as 0x00158d0001234567",
            ),
            Self::Http(spec) => http::base_url(spec, address, name).map(drop),
            Self::Modbus(spec) => modbus::Target::parse(address, spec).map(drop),
        };
        outcome.map_err(|why| {
            Reason::InvalidDevice.with(format!("address: {} cannot be used: {why}", quote(address)))
        })
    }
}

/// What a binding is bound to.
struct Member<'a> {
    /// The DataPoint, or an operation's only input.
    variable: Option<&'a Variable>,
    is_operation: bool,
    takes: bool,
    gives: bool,
    placeholders: Vec<&'a str>,
}

fn check_binding(binding: &Binding, driver: Option<&Driver>, model: &Model) -> Result<(), String> {
    let service =
        model.find(Kind::Service, &binding.service).map_err(|why| format!("service: {why}"))?;
    binding.device.iter().try_for_each(|name| {
        model.find(Kind::Device, name).map(drop).map_err(|why| format!("device: {why}"))
    })?;
    let inputs: Vec<String>;
    let member = match (&binding.data_point, &binding.operation) {
        (Some(name), None) => {
            let unknown = || {
                format!(
                    "dataPoint: {} has no DataPoint {}; {}",
                    service.name,
                    quote(name),
                    suggest(name, service.attribute_names())
                )
            };
            let point = service.attribute(name).ok_or_else(unknown)?;
            let placeholders = [&SERVICE_NAMES[..], &["value"]].concat();
            Member {
                variable: Some(&point.variable),
                is_operation: false,
                takes: point.input,
                gives: point.output,
                placeholders,
            }
        }
        (None, Some(name)) => {
            let all = || {
                service
                    .parts
                    .iter()
                    .filter(|part| part.kind == Kind::Operation)
                    .filter_map(|part| model.classes.get(&part.class))
            };
            let unknown = || {
                format!(
                    "operation: {} has no operation {}; {}",
                    service.name,
                    quote(name),
                    suggest(name, all().map(|class| &*class.resource_name))
                )
            };
            let operation =
                all().find(|class| *class.resource_name == **name).ok_or_else(unknown)?;
            inputs = operation.inputs().map(|input| format!("input.{}", input.name)).collect();
            let placeholders = SERVICE_NAMES
                .into_iter()
                .chain(["id", "input"])
                .chain(inputs.iter().map(String::as_str))
                .collect();
            let variable =
                operation.inputs().next().filter(|_| inputs.len() == 1).map(|input| &**input);
            Member {
                variable,
                is_operation: true,
                takes: true,
                gives: operation.has_outputs(),
                placeholders,
            }
        }
        _ => return Err("give either dataPoint or operation".into()),
    };
    check_values(binding, &member)?;
    match (driver, &binding.mqtt, &binding.http, &binding.modbus) {
        (Some(Driver::Mqtt(_)), mqtt, None, None) => {
            mqtt.iter().try_for_each(|mqtt| check_mqtt(mqtt, &member))
        }
        (Some(Driver::Http(_)), None, Some(http), None) => check_http(http, &member),
        (Some(Driver::Modbus(_)), None, None, Some(modbus)) => {
            check_modbus(binding, modbus, &member)
        }
        (Some(Driver::Zigbee(_)), ..) => Err("Zigbee2MQTT needs no bindings; remove it".into()),
        (Some(driver), ..) => Err(format!(
            "the network is {0}, so give it a {0} section and no other",
            driver.field()
        )),
        (None, ..) => Err("the proxy has no network; add spec.network".into()),
    }
}

fn check_values(binding: &Binding, member: &Member<'_>) -> Result<(), String> {
    let scaled = binding.scale.is_some() || binding.offset.is_some();
    require(
        binding.scale.is_none_or(|scale| (1e-12..=1e12).contains(&scale.abs())),
        "scale: write a factor between 1e-12 and 1e12, or its negative",
    )?;
    require(binding.offset.is_none_or(|offset| offset.abs() <= 1e18), "offset: it is too large")?;
    require(
        !scaled || binding.values.is_empty(),
        "it has both values and a scale or offset; keep one",
    )?;
    require(
        binding.pointer.as_ref().is_none_or(|pointer| pointer.starts_with('/')),
        "pointer: a JSON pointer starts with /, as in /ENERGY/Power",
    )?;
    if let Some(point) = member.variable.filter(|_| !member.is_operation) {
        require(
            !scaled || point.ty.scalar().is_some_and(|ty| ty.is_numeric()),
            &format!("scale: {} is not a number", point.name),
        )?;
        for (i, pair) in binding.values.iter().enumerate() {
            point.ty.check(&pair.value).map_err(|why| format!("values[{i}].value: {why}"))?;
        }
    }
    let Some(payload) = &binding.payload else { return Ok(()) };
    check_names("payload", payload, &member.placeholders)?;
    let sample = template::render(payload, Syntax::Json, |_| Some(1.into()))?;
    let is_json = Syntax::of(payload, binding.raw) != Syntax::Json
        || serde_json::from_str::<serde_json::Value>(&sample).is_ok();
    require(is_json, "payload: it starts like JSON but is not; correct it")
}

fn check_mqtt(mqtt: &MqttBinding, member: &Member<'_>) -> Result<(), String> {
    for (field, topic, applies) in [
        ("mqtt.stateTopic", &mqtt.state_topic, !member.is_operation && member.gives),
        ("mqtt.commandTopic", &mqtt.command_topic, member.takes),
        ("mqtt.resultTopic", &mqtt.result_topic, member.is_operation),
        ("mqtt.eventTopic", &mqtt.event_topic, member.is_operation),
    ] {
        let Some(topic) = topic else { continue };
        require(applies, &format!("{field}: nothing flows that way for this member; remove it"))?;
        check_topic(field, topic, &SERVICE_NAMES)?;
        let echoes = field != "mqtt.commandTopic" && mqtt.command_topic.as_ref() == Some(topic);
        require(
            !echoes,
            &format!(
                "{field}: it is also the commandTopic, so commands would come back as reports"
            ),
        )?;
    }
    require(mqtt.qos.is_none_or(|qos| qos <= 2), "mqtt.qos: write 0, 1 or 2")?;
    require(
        !(mqtt.retain && member.is_operation),
        "mqtt.retain: a retained invocation would run again at each reconnection; remove it",
    )
}

fn check_http(http: &HttpBinding, member: &Member<'_>) -> Result<(), String> {
    let reads = http.poll.is_some() || http.push;
    require(reads || http.path.is_some(), "http: give poll, push or path")?;
    require(
        !reads || member.gives && !member.is_operation,
        "http: poll and push are for OutputDataPoints",
    )?;
    require(
        http.path.is_none() || member.takes,
        "http.path: it is for InputDataPoints and operations",
    )?;
    require(
        http.content_type.iter().all(|text| reqwest::header::HeaderValue::from_str(text).is_ok()),
        "http.contentType: it is not a media type",
    )?;
    for (field, path, allowed) in [
        ("http.poll", &http.poll, &SERVICE_NAMES[1..]),
        ("http.path", &http.path, &member.placeholders[1..]),
    ] {
        let Some(path) = path else { continue };
        require(path.starts_with('/'), &format!("{field}: start it with /"))?;
        check_names(field, path, allowed)?;
    }
    Ok(())
}

fn check_modbus(
    binding: &Binding,
    modbus: &ModbusBinding,
    member: &Member<'_>,
) -> Result<(), String> {
    let is_string = modbus.encoding == Some(Encoding::String);
    require(
        !member.takes || matches!(modbus.table, Table::Coil | Table::HoldingRegister),
        "modbus.table: only a Coil or a HoldingRegister can be written",
    )?;
    require(
        !modbus.table.holds_bits() || modbus.encoding.is_none(),
        "modbus.type: a bit has no type; remove it",
    )?;
    require(
        is_string == modbus.length.is_some_and(|length| (1..=123).contains(&length)),
        "modbus.length: a String, and only a String, needs one from 1 to 123",
    )?;
    require(
        u32::from(modbus.address) + u32::from(modbus.count()) <= 65536,
        "modbus.address: the value runs past address 65535",
    )?;
    require(
        modbus.deadband.is_none_or(|deadband| deadband >= 0.0),
        "modbus.deadband: it cannot be negative",
    )?;
    require(
        binding.pointer.is_none() && binding.payload.is_none(),
        "pointer and payload do not apply to Modbus; remove them",
    )?;
    require(modbus.write.is_none() || member.is_operation, "modbus.write: it is for operations")?;
    require(
        !member.is_operation || !member.gives,
        "Modbus cannot return an operation's outputs; model them as OutputDataPoints",
    )?;
    if modbus.write.is_some() {
        return Ok(());
    }
    let variable = member
        .variable
        .ok_or("modbus.write: the operation has no single input, so say what to write")?;
    let ty = variable
        .ty
        .scalar()
        .ok_or(format!("{} is a list or a structure, which no register holds", variable.name))?;
    require(
        !binding.values.is_empty() || ty.is_textual() == is_string,
        &format!("modbus.type: it does not suit {}, an xs:{}", variable.name, ty.name),
    )
}
