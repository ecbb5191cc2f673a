//! Reads a YAML value as JSON, also if it has a whole number that does not fit in 64 bits.
//!
//! Documents that went through JavaScript round the bounds of a 64-bit integer outward, as in
//! `minimum: -9223372036854776000`. serde_json reads such a number from JSON as a float, but refuses it from YAML.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value as Json};

pub struct YamlValue(pub Json);

impl<'de> Deserialize<'de> for YamlValue {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(YamlValueVisitor).map(Self)
    }
}

struct YamlValueVisitor;

impl<'de> Visitor<'de> for YamlValueVisitor {
    type Value = Json;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value that JSON can hold")
    }

    fn visit_unit<E: Error>(self) -> Result<Json, E> {
        Ok(Json::Null)
    }

    fn visit_none<E: Error>(self) -> Result<Json, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E: Error>(self, flag: bool) -> Result<Json, E> {
        Ok(flag.into())
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Json, E> {
        Ok(number.into())
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<Json, E> {
        Ok(number.into())
    }

    fn visit_i128<E: Error>(self, number: i128) -> Result<Json, E> {
        Ok(i64::try_from(number).map_or(Json::from(number as f64), Json::from))
    }

    fn visit_u128<E: Error>(self, number: u128) -> Result<Json, E> {
        Ok(u64::try_from(number).map_or(Json::from(number as f64), Json::from))
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<Json, E> {
        Ok(number.into())
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Json, E> {
        Ok(text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut sequence: A) -> Result<Json, A::Error> {
        let mut items = Vec::new();
        while let Some(YamlValue(item)) = sequence.next_element()? {
            items.push(item);
        }
        Ok(Json::Array(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut mapping: A) -> Result<Json, A::Error> {
        let mut members = Map::new();
        while let Some((key, YamlValue(value))) = mapping.next_entry::<Option<String>, _>()? {
            // A property may be named `null`, which YAML reads as no value.
            members.insert(key.unwrap_or_else(|| "null".into()), value);
        }
        Ok(Json::Object(members))
    }
}
