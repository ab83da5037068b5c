//! The place where a page ended, as a `$skiptoken`: the sort values of its last member. It needs no state on the server.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::QueryPlan;
use crate::error::{Code, Result};
use crate::value::text::{self, Text};
use crate::value::{Primitive, Value, digest};

#[derive(Clone)]
pub(crate) struct Cursor {
    /// The values of the order, unless they are left out, and then those of the tie.
    pub(crate) values: Vec<Value<'static>>,
    /// Stands for values of the order that are too long for a URL. They are then read from the member itself.
    pub(crate) digest: Option<String>,
}

/// The type of each value is one letter.
const TAGS: [(char, Primitive); 12] = [
    ('i', Primitive::Int64),
    ('s', Primitive::String),
    ('m', Primitive::Decimal),
    ('b', Primitive::Boolean),
    ('d', Primitive::Double),
    ('f', Primitive::Single),
    ('x', Primitive::Binary),
    ('g', Primitive::Guid),
    ('y', Primitive::Date),
    ('t', Primitive::TimeOfDay),
    ('o', Primitive::DateTimeOffset),
    ('p', Primitive::Duration),
];

fn tagged(value: &Value<'_>) -> Option<String> {
    let primitive = if matches!(value, Value::Integer(_)) {
        Some(Primitive::Int64)
    } else {
        value.primitive()
    };
    let tag = TAGS.iter().find(|(_, known)| Some(*known) == primitive)?.0;
    Some(format!("{tag}{}", Text(value)))
}

impl Cursor {
    const LONGEST: usize = 1024;

    /// `values` are those of the order, `ordered` of them, and then those of the tie.
    pub(crate) fn new(mut values: Vec<Value<'static>>, ordered: usize) -> Self {
        let length = |value: &Value<'_>| {
            if value.is_null() {
                0
            } else {
                tagged(value).map_or(Self::LONGEST, |text| text.len())
            }
        };
        if values.iter().take(ordered).map(length).sum::<usize>() < Self::LONGEST {
            return Self {
                values,
                digest: None,
            };
        }
        let tie = values.split_off(ordered.min(values.len()));
        Self {
            values: tie,
            digest: Some(digest(&values)),
        }
    }

    pub(crate) fn encode(&self) -> String {
        let digest = self.digest.iter().map(|digest| format!("#{digest}"));
        let parts = digest.chain(
            self.values
                .iter()
                .map(|value| tagged(value).unwrap_or_default()),
        );
        URL_SAFE_NO_PAD.encode(parts.collect::<serde_json::Value>().to_string())
    }

    pub(super) fn decode(token: &str, query: &QueryPlan) -> Result<Self> {
        let value = |part: &String| match part.split_at_checked(1) {
            Some((tag, text)) => text::parse(
                TAGS.iter().find(|(known, _)| tag.starts_with(*known))?.1,
                text,
            )
            .ok(),
            None => part.is_empty().then_some(Value::Null),
        };
        let cursor = || {
            let parts: Vec<String> =
                serde_json::from_slice(&URL_SAFE_NO_PAD.decode(token).ok()?).ok()?;
            let digest = parts.first()?.strip_prefix('#').map(str::to_owned);
            let values: Vec<_> = parts
                .iter()
                .skip(digest.iter().len())
                .map(value)
                .collect::<Option<_>>()?;
            let width = query.tie.width()
                + if digest.is_some() {
                    0
                } else {
                    query.order.len()
                };
            (values.len() == width).then_some(Self { values, digest })
        };
        cursor().ok_or_else(|| {
            Code::InvalidQueryOption.error(
                "$skiptoken is not one that this query gave out; follow the next link as it is",
            )
        })
    }
}
