//! Writes collections of simple entities quickly, by preparing the names and types of their
//! properties once for the whole collection.
//!
//! The output is the same as the output of the general writer in `instance`.

use std::borrow::Cow;
use std::mem::ManuallyDrop;

use super::instance::NodeForm;
use super::writer::JsonWriter;
use crate::engine::{DeltaState, ResultNode, ResultSet};
use crate::model::{SetId, StructId, ValueKind};
use crate::plan::{ExpandForm, Projection, StructuredType};
use crate::value::Value;

/// The prepared layout of entities that need no control information, and that consist only of
/// scalar properties and expansions of other such entities.
pub(super) struct EntityTemplate<'a> {
    projection: &'a Projection,
    /// The scalar properties. There is at least one, and its prefix opens the object.
    scalars: Vec<ScalarTemplate>,
    /// One template for each child of `projection`.
    expansions: Vec<ExpansionTemplate<'a>>,
}

struct ScalarTemplate {
    prefix: MemberPrefix,
    /// The number of the field that stores the property.
    field: usize,
    kind: ValueKind,
}

struct ExpansionTemplate<'a> {
    prefix: MemberPrefix,
    is_collection: bool,
    /// The template of the related entities.
    target: EntityTemplate<'a>,
}

impl<'a> EntityTemplate<'a> {
    /// Prepares a template. Returns `None` if the entities need the general writer.
    pub(super) fn new(writer: &JsonWriter<'_>, projection: &'a Projection) -> Option<Self> {
        let planned_type = projection.ty.structured()?;
        let ty = planned_type.ty?;
        if !has_only_declared_properties(writer, projection, planned_type, ty)
            || needs_control_information(writer, projection, ty, planned_type.set?)
        {
            return None;
        }

        let mut scalars = Vec::new();
        for selected in projection.selected_properties(ty)? {
            let property = writer.links.model[ty].properties.get(selected.field)?;
            if selected.nested.is_some() || !property.ty.is_scalar() {
                return None;
            }
            let punctuation = if scalars.is_empty() { b'{' } else { b',' };
            scalars.push(ScalarTemplate {
                prefix: MemberPrefix::new(punctuation, property.name()),
                field: selected.field,
                kind: property.ty.kind,
            });
        }
        if scalars.is_empty() {
            return None;
        }

        let mut expansions = Vec::new();
        for nested in &projection.nested {
            let is_plain_expansion = nested.navigation().is_some()
                && nested.form == ExpandForm::Content
                && nested.required_type.is_none()
                && nested.field.is_none();
            if !is_plain_expansion {
                return None;
            }
            expansions.push(ExpansionTemplate {
                prefix: MemberPrefix::new(b',', &nested.name),
                is_collection: nested.collection,
                target: Self::new(writer, &nested.projection)?,
            });
        }
        Some(Self {
            projection,
            scalars,
            expansions,
        })
    }

    pub(super) fn write_array(&self, writer: &mut JsonWriter<'_>, nodes: &[ResultNode]) {
        writer.out.push(b'[');
        for (position, node) in nodes.iter().enumerate() {
            if writer.exceeds_size_limit() {
                break;
            }
            if position > 0 {
                writer.out.push(b',');
            }
            self.write_entity(writer, node);
        }
        writer.out.push(b']');
    }

    /// Writes one entity. An entity that does not fit the template goes to the general writer.
    fn write_entity(&self, writer: &mut JsonWriter<'_>, node: &ResultNode) {
        let is_plain_result = |results: &ResultSet| {
            results.count.is_none() && results.next.is_none() && !results.is_delta
        };
        let fits_template = node.delta_state == DeltaState::New
            && !node.is_reference
            && node.content_id.is_none()
            && node.children.iter().all(is_plain_result);
        let entity = match node.value.instance() {
            Some(entity) if fits_template && entity.record().is_none() => entity,
            _ => return writer.write_node(node, self.projection, NodeForm::Content),
        };
        for scalar in &self.scalars {
            scalar.prefix.write(&mut writer.out);
            // Dropping a `Value` costs a function call, which is skipped for the common variants
            // that own no memory.
            let value = ManuallyDrop::new(entity.get(scalar.field));
            writer.write_scalar(&value, scalar.kind, None);
            let owns_no_memory = matches!(
                *value,
                Value::Null
                    | Value::Boolean(_)
                    | Value::Integer(_)
                    | Value::Decimal(_)
                    | Value::Date(_)
                    | Value::String(Cow::Borrowed(_))
            );
            if !owns_no_memory {
                drop(ManuallyDrop::into_inner(value));
            }
        }
        for (expansion, related) in self.expansions.iter().zip(&node.children) {
            expansion.prefix.write(&mut writer.out);
            if expansion.is_collection {
                expansion.target.write_array(writer, &related.nodes);
            } else if let Some(node) = related.nodes.first() {
                expansion.target.write_entity(writer, node);
            } else {
                writer.out.extend_from_slice(b"null");
            }
        }
        writer.out.push(b'}');
    }
}

/// Whether every entity has exactly the properties that `ty` declares, and no instance annotations.
fn has_only_declared_properties(
    writer: &JsonWriter<'_>,
    projection: &Projection,
    planned_type: &StructuredType,
    ty: StructId,
) -> bool {
    let ty = &writer.links.model[ty];
    !planned_type.maybe_aggregated
        && planned_type.attached.is_empty()
        && !projection.media
        && !ty.open
        && !ty.has_instance_annotations
        && ty.derived.is_empty()
}

/// Whether an entity may need an id, an ETag, media information or advertised operations.
fn needs_control_information(
    writer: &JsonWriter<'_>,
    projection: &Projection,
    ty: StructId,
    set: SetId,
) -> bool {
    let model = writer.links.model;
    let ty = &model[ty];
    let omits_key = ty
        .properties_at(&ty.key)
        .any(|key| !projection.shows(key.name()));
    let needs_id = writer.has_full_metadata() || writer.style.always_writes_ids || omits_key;
    let has_etag = ty.versioned || model[set].switches.etag;
    let advertises_operations = ty.has_conditional_operations || !projection.operations.is_empty();
    needs_id || has_etag || advertises_operations || ty.media_stream().is_some()
}

/// The bytes before the value of a member, such as `,"Name":`.
struct MemberPrefix {
    /// The bytes, padded to at least `PADDED_LENGTH`. A copy whose length is a constant compiles to
    /// a few instructions instead of a call to `memcpy`.
    padded: Vec<u8>,
    /// The number of bytes before the padding.
    length: usize,
}

impl MemberPrefix {
    const PADDED_LENGTH: usize = 32;

    /// `punctuation` is `{` for the first member of an object, and `,` for the others.
    fn new(punctuation: u8, name: &str) -> Self {
        let mut padded = Vec::with_capacity(Self::PADDED_LENGTH);
        padded.extend_from_slice(&[punctuation, b'"']);
        padded.extend_from_slice(name.as_bytes());
        padded.extend_from_slice(b"\":");
        let length = padded.len();
        padded.resize(length.max(Self::PADDED_LENGTH), 0);
        Self { padded, length }
    }

    #[inline]
    fn write(&self, out: &mut Vec<u8>) {
        let end = out.len() + self.length;
        match <&[u8; Self::PADDED_LENGTH]>::try_from(self.padded.as_slice()) {
            Ok(fixed_size) => out.extend_from_slice(fixed_size),
            Err(_) => out.extend_from_slice(&self.padded),
        }
        out.truncate(end);
    }
}
