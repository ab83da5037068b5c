//! Writes single values as JSON, for a format that embeds them.

use super::instance::{NodeForm, ValueContext};
use super::writer::JsonWriter;
use crate::engine::ResultNode;
use crate::format::{LinkBuilder, Style, Version};
use crate::model::ValueKind;
use crate::plan::{ExprType, Projection};
use crate::support::limits::Limits;
use crate::value::Value;

/// Writes one value after another into the same buffer, in the JSON of version 4.
pub(in crate::format) struct JsonFragments<'a>(JsonWriter<'a>);

impl<'a> JsonFragments<'a> {
    pub(in crate::format) fn new(
        links: LinkBuilder<'a>,
        style: &'a Style,
        limits: &'a Limits,
    ) -> Self {
        Self(JsonWriter {
            out: Vec::new(),
            links: LinkBuilder {
                version: Version::V401,
                ..links
            },
            style,
            limits,
        })
    }

    pub(in crate::format) fn of_scalar(&mut self, value: &Value<'_>) -> &str {
        self.written(|writer| writer.write_scalar(value, ValueKind::Untyped, None))
    }

    pub(in crate::format) fn of_value(&mut self, value: &Value<'_>, ty: &ExprType) -> &str {
        self.written(|writer| writer.write_value(value, ValueContext::of_type(ty.member())))
    }

    pub(in crate::format) fn of_nodes(
        &mut self,
        nodes: &[ResultNode],
        projection: &Projection,
    ) -> &str {
        self.written(|writer| writer.write_nodes(nodes, projection, NodeForm::Content))
    }

    fn written(&mut self, write: impl FnOnce(&mut JsonWriter<'a>)) -> &str {
        self.0.out.clear();
        write(&mut self.0);
        // The writer only ever appends whole strings.
        str::from_utf8(&self.0.out).unwrap_or_default()
    }
}
