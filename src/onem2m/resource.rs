//! Addresses, resource types, timestamps and resources as a CSE returns them.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde_json::Value;

use crate::text::string_type;

string_type! {
    /// A structured, CSE-relative address, such as `cse-in/laundry/washer-1`.
    Path
}

impl Path {
    pub fn join(&self, name: &str) -> Self {
        format!("{self}/{name}").into()
    }

    pub fn name(&self) -> &str {
        self.rsplit('/').next().unwrap_or_default()
    }

    pub fn parent(&self) -> &str {
        self.rsplit_once('/').map_or("", |(parent, _)| parent)
    }

    /// Whether this is `root` or lies below it.
    pub fn is_within(&self, root: &str) -> bool {
        self.strip_prefix(root).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ty {
    Policy = 1,
    Ae = 2,
    Container = 3,
    Instance = 4,
    Node = 14,
    Subscription = 23,
    Descriptor = 24,
    Flex = 28,
}

impl Ty {
    /// The key that wraps a resource in JSON. A flexContainer has its specialization's instead.
    pub fn key(self) -> &'static str {
        match self {
            Self::Policy => "m2m:acp",
            Self::Ae => "m2m:ae",
            Self::Container => "m2m:cnt",
            Self::Instance => "m2m:cin",
            Self::Node => "m2m:nod",
            Self::Subscription => "m2m:sub",
            Self::Descriptor => "m2m:smd",
            Self::Flex => "m2m:fcnt",
        }
    }

    pub fn has_creator(self) -> bool {
        !matches!(self, Self::Policy | Self::Ae | Self::Node)
    }
}

/// A resource's attributes by short name.
pub type Attributes = serde_json::Map<String, Value>;

/// The members of a `json!` object.
pub fn attributes(object: Value) -> Attributes {
    match object {
        Value::Object(members) => members,
        _ => Attributes::new(),
    }
}

/// Equality that takes 3 and 3.0 as one number, since tinyIoT returns every number as a float.
pub fn same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Number(x), Value::Number(y)) if x.is_f64() || y.is_f64() => {
            x.as_f64() == y.as_f64()
        }
        (Value::Array(x), Value::Array(y)) => {
            x.len() == y.len() && x.iter().zip(y).all(|(a, b)| same(a, b))
        }
        (Value::Object(x), Value::Object(y)) => {
            x.len() == y.len() && x.iter().all(|(key, a)| y.get(key).is_some_and(|b| same(a, b)))
        }
        _ => a == b,
    }
}

/// A value as a contentInstance's text, the one form that every CSE takes: a string as it is,
/// anything else as JSON.
pub fn to_content(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

pub fn timestamp(time: Timestamp) -> String {
    time.strftime("%Y%m%dT%H%M%S").to_string()
}

fn parse_time(text: &str) -> Option<Timestamp> {
    let time: jiff::civil::DateTime = text.trim_end_matches('Z').parse().ok()?;
    jiff::tz::Offset::UTC.to_timestamp(time).ok()
}

/// Orders the changes to one resource, by the CSE's clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stamp {
    pub micros: i64,
    /// The stateTag, where the clock shows only whole seconds.
    pub tag: u32,
}

impl Stamp {
    /// Whether two changes could share this stamp.
    pub fn is_coarse(self) -> bool {
        self.micros % 1_000_000 == 0 && self.tag == 0
    }
}

#[derive(Clone, Debug, Default)]
pub struct Found {
    pub key: String,
    pub attributes: Attributes,
}

/// Resources by address, so each parent sorts before its children.
pub type Tree = BTreeMap<Path, Found>;

impl Found {
    /// Takes the `{"m2m:cnt": {…}}` form.
    pub fn unwrap(body: Value) -> Option<Self> {
        let (key, inner) = attributes(body).into_iter().find(|(_, inner)| inner.is_object())?;
        Some(Self { key, attributes: attributes(inner) })
    }

    /// An attribute that is set.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.attributes.get(name).filter(|value| !value.is_null())
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str()
    }

    pub fn time(&self, name: &str) -> Option<Timestamp> {
        parse_time(self.text(name)?)
    }

    pub fn texts(&self, name: &str) -> impl Iterator<Item = &str> {
        self.get(name).and_then(Value::as_array).into_iter().flatten().filter_map(Value::as_str)
    }

    pub fn has_label(&self, label: &str) -> bool {
        self.texts("lbl").any(|other| other == label)
    }

    /// The stamp of `lt` or of `ct`.
    pub fn stamp(&self, attribute: &str) -> Stamp {
        let micros = self.time(attribute).map_or(0, |time| time.as_microsecond());
        // A flexContainer's stateTag counts its updates, so it says nothing about its creation.
        let tagged =
            micros % 1_000_000 == 0 && (attribute == "lt" || self.key == Ty::Instance.key());
        let tag = self.get("st").and_then(Value::as_f64).filter(|_| tagged);
        Stamp { micros, tag: tag.unwrap_or_default() as u32 }
    }

    /// Moves this resource and the children embedded in it into a tree.
    pub fn flatten(mut self, path: Path, tree: &mut Tree) {
        let embedded = |key: &String, value: &Value| key.contains(':') && value.is_array();
        let keys: Vec<_> = self
            .attributes
            .iter()
            .filter(|(key, value)| embedded(key, value))
            .map(|(key, _)| key.clone())
            .collect();
        for key in keys {
            let Some(Value::Array(children)) = self.attributes.remove(&key) else { continue };
            for child in children {
                let child = Self { key: key.clone(), attributes: attributes(child) };
                if let Some(path) = child.text("rn").map(|name| path.join(name)) {
                    child.flatten(path, tree);
                }
            }
        }
        tree.insert(path, self);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn stamps_order_by_fraction_or_else_by_state_tag() {
        let stamp =
            |lt, st| Found::unwrap(json!({"x:y": {"lt": lt, "st": st}})).unwrap().stamp("lt");
        assert!(stamp("20260101T000000,25", 9.0) > stamp("20260101T000000,100000", 9.0));
        assert_eq!(stamp("20260101T000000,25", 1.0), stamp("20260101T000000,250000", 2.0));
        assert!(stamp("20260101T000000", 3.0) > stamp("20260101T000000", 2.0));
    }
}
