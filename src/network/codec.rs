//! Translates between a device's values and a DataPoint's. No error repeats a value.

use std::str::FromStr;

use rust_decimal::Decimal;
use serde_json::Value;

use super::binding::Binding;
use super::{Command, MAX_PAYLOAD};
use crate::onem2m::{same, to_content};
use crate::ontology::{Class, Type};

pub fn text(payload: &[u8]) -> Result<&str, String> {
    if payload.len() > MAX_PAYLOAD {
        return Err(format!("the payload is larger than the limit of {MAX_PAYLOAD} bytes"));
    }
    let text = std::str::from_utf8(payload).map_err(|_| "the payload is not UTF-8")?;
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches('\0').trim())
}

/// JSON, or a bare word as a string.
pub fn parse(payload: &[u8]) -> Result<Value, String> {
    let text = text(payload)?;
    serde_json::from_str(text).or_else(|error| match text.starts_with(['{', '[', '"']) {
        true => Err(format!(
            "the payload is broken JSON at line {}, column {}",
            error.line(),
            error.column()
        )),
        false => Ok(text.into()),
    })
}

/// Exact, so that 303 × 0.1 is 30.3.
pub fn decimal(value: &Value) -> Option<Decimal> {
    let text = to_content(value);
    Decimal::from_str(&text).or_else(|_| Decimal::from_scientific(&text)).ok()
}

pub fn number(decimal: Decimal) -> Value {
    serde_json::from_str(&decimal.normalize().to_string()).unwrap_or_default()
}

impl Binding {
    fn line(&self) -> Option<(Decimal, Decimal)> {
        let exact = |factor: Option<f64>, default| {
            factor.and_then(|factor| decimal(&factor.into())).unwrap_or(default)
        };
        (self.scale.is_some() || self.offset.is_some())
            .then(|| (exact(self.scale, Decimal::ONE), exact(self.offset, Decimal::ZERO)))
    }

    /// The part of a payload that is this binding's. A shared payload need not hold it every time.
    fn select(&self, payload: &[u8]) -> Result<Option<Value>, String> {
        match &self.pointer {
            Some(pointer) => match parse(payload)? {
                mut document if document.is_object() || document.is_array() => Ok(document
                    .pointer_mut(pointer)
                    .map(Value::take)
                    .filter(|value| !value.is_null())),
                _ => Err("the payload is not a JSON object".into()),
            },
            None if self.raw => Ok(Some(text(payload)?.into())),
            None => parse(payload).map(Some),
        }
    }

    /// A DataPoint's value, if the payload holds one.
    pub fn read(&self, payload: &[u8], ty: &Type) -> Result<Option<Value>, String> {
        self.select(payload)?.map(|value| self.decode(value, ty)).transpose()
    }

    pub fn decode(&self, value: Value, ty: &Type) -> Result<Value, String> {
        if !self.values.is_empty() {
            let pair = self.values.iter().find(|pair| {
                same(&pair.device, &value) || to_content(&pair.device) == to_content(&value)
            });
            return pair
                .map(|pair| pair.value.clone())
                .ok_or("the device's value is not in the binding's values".into());
        }
        match (self.line(), value) {
            (Some((scale, offset)), value) => {
                let scaled =
                    decimal(&value).and_then(|value| value.checked_mul(scale)?.checked_add(offset));
                scaled
                    .map(number)
                    .ok_or("the device's value is not a number that can be scaled".into())
            }
            (None, Value::String(text)) if self.raw => Ok(ty.parse_text(&text)),
            (None, value) => Ok(value),
        }
    }

    pub fn encode(&self, value: &Value) -> Result<Value, String> {
        if !self.values.is_empty() {
            let pair = self.values.iter().find(|pair| same(&pair.value, value));
            return pair
                .map(|pair| pair.device.clone())
                .ok_or("the value is not in the binding's values".into());
        }
        let Some((scale, offset)) = self.line() else { return Ok(value.clone()) };
        let unscaled =
            decimal(value).and_then(|value| value.checked_sub(offset)?.checked_div(scale));
        unscaled.map(number).ok_or("the value is not a number that can be scaled".into())
    }

    /// A command with its value as the device takes it.
    pub fn translate(&self, command: Command) -> Result<Command, String> {
        match command {
            Command::Set { point, value } => {
                Ok(Command::Set { value: self.encode(&value)?, point })
            }
            invocation => Ok(invocation),
        }
    }

    /// An operation's outputs out of a payload that was not made for us, and so may hold more.
    pub fn output(&self, payload: &[u8], operation: &Class) -> Result<Option<Value>, String> {
        let outputs: Vec<_> = operation.outputs().collect();
        if outputs.is_empty() && self.pointer.is_none() {
            return Ok(Some(Value::Null));
        }
        let Some(value) = self.select(payload)? else { return Ok(None) };
        let has = |name: &str| value.get(name).map(|value| (name.to_owned(), value.clone()));
        Ok(Some(match outputs[..] {
            [only] if has(&only.name).is_none() => {
                Value::from_iter([(only.name.to_string(), self.decode(value, &only.ty)?)])
            }
            _ => outputs.iter().filter_map(|output| has(&output.name)).collect(),
        }))
    }
}
