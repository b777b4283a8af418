//! Values to registers and back, and which registers to read together.

use serde_json::Value;

use crate::network::binding::{Encoding, ModbusBinding, Order, Table};
use crate::network::codec::decimal;

impl Table {
    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::DiscreteInput)
    }
}

impl ModbusBinding {
    pub fn count(&self) -> u16 {
        match self.encoding.unwrap_or_default() {
            Encoding::Int16 | Encoding::UInt16 => 1,
            Encoding::Int32 | Encoding::UInt32 | Encoding::Float32 => 2,
            Encoding::Int64 | Encoding::UInt64 | Encoding::Float64 => 4,
            Encoding::String => self.length.unwrap_or(1),
        }
    }

    /// Between the device's order and big-endian, either way.
    fn reorder(&self, mut words: Vec<u16>) -> Vec<u16> {
        if self.word_order == Order::LittleEndian && self.encoding != Some(Encoding::String) {
            words.reverse();
        }
        if self.byte_order == Order::LittleEndian {
            words.iter_mut().for_each(|word| *word = word.swap_bytes());
        }
        words
    }

    /// A bit comes as a word of 0 or 1.
    pub fn decode(&self, words: &[u16]) -> Result<Value, String> {
        let words =
            if self.table.holds_bits() { words.to_vec() } else { self.reorder(words.to_vec()) };
        let bits = words.iter().fold(0u64, |bits, &word| bits << 16 | u64::from(word));
        // By its shortest text, so that a Float32 of 0.1 is not 0.10000000149.
        let real = |text: String| {
            text.parse()
                .ok()
                .and_then(serde_json::Number::from_f64)
                .map(Value::from)
                .ok_or("the registers hold no finite number".to_owned())
        };
        Ok(match self.encoding.unwrap_or_default() {
            Encoding::UInt16 | Encoding::UInt32 | Encoding::UInt64 => bits.into(),
            Encoding::Int16 => (bits as i16).into(),
            Encoding::Int32 => (bits as i32).into(),
            Encoding::Int64 => (bits as i64).into(),
            Encoding::Float32 => real(f32::from_bits(bits as u32).to_string())?,
            Encoding::Float64 => real(f64::from_bits(bits).to_string())?,
            Encoding::String => {
                let bytes = words
                    .iter()
                    .flat_map(|word| word.to_be_bytes())
                    .take_while(|&byte| byte != 0)
                    .collect();
                String::from_utf8(bytes)
                    .map_err(|_| "the registers hold no UTF-8 text")?
                    .trim_end()
                    .into()
            }
        })
    }

    /// A number is rounded to the nearest integer that the registers hold, and never wrapped.
    pub fn encode(&self, value: &Value) -> Result<Vec<u16>, String> {
        let (count, encoding) = (usize::from(self.count()), self.encoding.unwrap_or_default());
        let unfit = || {
            format!(
                "the value does not fit {}",
                if self.table.holds_bits() {
                    "a bit".into()
                } else {
                    format!("the type {encoding:?}")
                }
            )
        };
        let value = value.as_bool().map_or(value.clone(), |flag| u8::from(flag).into());
        let mut bytes = match encoding {
            Encoding::String => value
                .as_str()
                .filter(|text| text.len() <= 2 * count)
                .ok_or_else(unfit)?
                .as_bytes()
                .to_vec(),
            Encoding::Float32 => value
                .as_f64()
                .map(|real| real as f32)
                .filter(|real| real.is_finite())
                .ok_or_else(unfit)?
                .to_be_bytes()
                .to_vec(),
            Encoding::Float64 => value.as_f64().ok_or_else(unfit)?.to_be_bytes().to_vec(),
            _ => {
                let rounded = decimal(&value).map(|number| {
                    number.round_dp_with_strategy(
                        0,
                        rust_decimal::RoundingStrategy::MidpointAwayFromZero,
                    )
                });
                let size = if self.table.holds_bits() { 2 } else { 1i128 << (16 * count) };
                let least =
                    if matches!(encoding, Encoding::Int16 | Encoding::Int32 | Encoding::Int64) {
                        -size / 2
                    } else {
                        0
                    };
                let whole = rounded
                    .map(|number| number.normalize().mantissa())
                    .filter(|whole| (least..least + size).contains(whole));
                whole.ok_or_else(unfit)?.to_be_bytes()[16 - 2 * count..].to_vec()
            }
        };
        bytes.resize(2 * count, 0);
        let words = bytes.chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect();
        Ok(if self.table.holds_bits() { words } else { self.reorder(words) })
    }
}

/// One read request, and the positions of the spans that it serves.
#[derive(Debug, PartialEq)]
pub struct Block {
    pub table: Table,
    pub start: u16,
    pub count: u16,
    pub spans: Vec<usize>,
}

/// Joins spans, given as table, address and count, that lie within `max_gap` of each other.
pub fn blocks(spans: &[(Table, u16, u16)], max_gap: u16) -> Vec<Block> {
    let mut order: Vec<_> = (0..spans.len()).collect();
    order.sort_by_key(|&i| spans[i]);
    let mut blocks: Vec<Block> = Vec::new();
    for i in order {
        let (table, start, count) = spans[i];
        // The protocol's limits for one request.
        let limit = if table.holds_bits() { 2000 } else { 125 };
        let reach = |block: &Block| u32::from(start - block.start) + u32::from(count);
        match blocks.last_mut() {
            Some(block)
                if block.table == table
                    && start - block.start <= block.count.saturating_add(max_gap)
                    && reach(block) <= limit =>
            {
                block.count = block.count.max(reach(block) as u16);
                block.spans.push(i);
            }
            _ => blocks.push(Block { table, start, count, spans: vec![i] }),
        }
    }
    blocks
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn binding(fields: Value) -> ModbusBinding {
        let mut all = json!({"table": "HoldingRegister", "address": 0});
        all.as_object_mut().unwrap().extend(crate::onem2m::attributes(fields));
        serde_json::from_value(all).unwrap()
    }

    #[test]
    fn values_have_their_known_encodings() {
        for (fields, value, words) in [
            (json!({"type": "Int16"}), json!(-2), vec![0xfffe]),
            (
                json!({"type": "UInt32", "wordOrder": "LittleEndian"}),
                json!(0x0102_0304),
                vec![0x0304, 0x0102],
            ),
            (
                json!({"type": "UInt32", "byteOrder": "LittleEndian"}),
                json!(0x0102_0304),
                vec![0x0201, 0x0403],
            ),
            (json!({"type": "UInt64"}), json!(u64::MAX), vec![0xffff; 4]),
            (json!({"type": "Float32"}), json!(0.1), vec![0x3dcc, 0xcccd]),
            (json!({"type": "Float64"}), json!(-2.5), vec![0xc004, 0, 0, 0]),
            (json!({"type": "String", "length": 3}), json!("abc"), vec![0x6162, 0x6300, 0]),
        ] {
            assert_eq!(binding(fields.clone()).encode(&value).unwrap(), words, "{fields}");
            assert_eq!(binding(fields).decode(&words).unwrap(), value);
        }
    }

    #[test]
    fn what_does_not_fit_is_refused() {
        assert!(binding(json!({})).encode(&json!(65536)).is_err());
        assert!(binding(json!({})).encode(&json!(-1)).is_err());
        assert!(binding(json!({"type": "Float32"})).decode(&[0x7fc0, 0]).is_err());
        assert_eq!(binding(json!({})).encode(&json!(302.5)).unwrap(), [303]);
    }

    proptest! {
        #![proptest_config(crate::ontology::tests::seeded(256))]

        #[test]
        fn every_span_lies_in_one_legal_block(raw in prop::collection::vec((0..400u16, 1..5u16), 0..80), gap in 0..4u16) {
            let spans: Vec<_> = raw.iter().map(|&(start, count)| (Table::InputRegister, start, count)).collect();
            let blocks = blocks(&spans, gap);
            prop_assert_eq!(blocks.iter().map(|block| block.spans.len()).sum::<usize>(), spans.len());
            for block in blocks {
                prop_assert!(block.count <= 125);
                prop_assert!(block.spans.iter().all(|&i| raw[i].0 >= block.start && raw[i].0 + raw[i].1 <= block.start + block.count));
            }
        }
    }
}
