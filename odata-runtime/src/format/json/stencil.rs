//! Writes many entities of one plain type, with their names and kinds worked out once.

use std::borrow::Cow;
use std::mem::ManuallyDrop;

use super::scalar::Writer;
use crate::engine::{DeltaState, ResultNode};
use crate::model::ValueKind;
use crate::plan::{ExpandForm, Projection};
use crate::value::Value;

/// The text before a value.
struct Label {
    /// Padded, because a copy of a length that is known beforehand takes no call.
    text: Vec<u8>,
    length: usize,
}

impl Label {
    const SHORT: usize = 32;

    fn new(is_first: bool, name: &str) -> Self {
        let mut text = Vec::with_capacity(Self::SHORT);
        [if is_first { "{\"" } else { ",\"" }, name, "\":"]
            .iter()
            .for_each(|part| text.extend(part.as_bytes()));
        let length = text.len();
        text.resize(length.max(Self::SHORT), 0);
        Self { text, length }
    }

    #[inline]
    fn write(&self, out: &mut Vec<u8>) {
        let end = out.len() + self.length;
        match <&[u8; Self::SHORT]>::try_from(self.text.as_slice()) {
            Ok(short) => out.extend_from_slice(short),
            Err(_) => out.extend_from_slice(&self.text),
        }
        out.truncate(end);
    }
}

/// How entities are written that show only scalars and other such entities, and no control information.
pub(super) struct Stencil<'a> {
    projection: &'a Projection,
    /// Each with its field.
    scalars: Vec<(Label, usize, ValueKind)>,
    /// Each with whether it is a collection.
    children: Vec<(Label, bool, Stencil<'a>)>,
}

impl<'a> Stencil<'a> {
    pub(super) fn new(writer: &Writer<'_>, projection: &'a Projection) -> Option<Self> {
        let (model, shape) = (writer.links.model, projection.ty.structured()?);
        let (id, set) = shape.ty.zip(shape.set)?;
        let ty = &model[id];
        let is_plain = !(writer.is_full() || writer.style.ids || shape.partial || projection.media)
            && !(ty.open
                || ty.annotated
                || ty.conditional
                || ty.versioned
                || model[set].switches.etag)
            && (ty.derived.is_empty()
                && ty.media().is_none()
                && shape.extras.is_empty()
                && projection.operations.is_empty())
            && ty.fields(&ty.key).all(|key| projection.shows(key.name()));
        let (mut scalars, mut children) = (Vec::new(), Vec::new());
        for column in projection
            .columns(id)
            .filter(|columns| is_plain && !columns.is_empty())?
        {
            let property = ty
                .properties
                .get(column.field)
                .filter(|own| column.child.is_none() && own.ty.is_scalar())?;
            scalars.push((
                Label::new(scalars.is_empty(), property.name()),
                column.field,
                property.ty.kind,
            ));
        }
        for child in &projection.children {
            child.link().filter(|_| {
                child.form == ExpandForm::Content && child.only.is_none() && child.field.is_none()
            })?;
            children.push((
                Label::new(false, &child.name),
                child.collection,
                Self::new(writer, &child.projection)?,
            ));
        }
        Some(Self {
            projection,
            scalars,
            children,
        })
    }

    pub(super) fn write_all(&self, writer: &mut Writer<'_>, nodes: &[ResultNode]) {
        writer.out.push(b'[');
        for (position, node) in nodes.iter().enumerate() {
            if writer.is_overfull() {
                break;
            }
            writer.out.extend((position > 0).then_some(b','));
            self.write(writer, node);
        }
        writer.out.push(b']');
    }

    fn write(&self, writer: &mut Writer<'_>, node: &ResultNode) {
        let fits = node.delta_state == DeltaState::New
            && !node.is_reference
            && node.content_id.is_none()
            && node
                .children
                .iter()
                .all(|branch| branch.count.is_none() && branch.next.is_none() && !branch.is_delta);
        let Some(entity) = node
            .value
            .instance()
            .filter(|entity| fits && entity.record().is_none())
        else {
            return writer.node(node, self.projection, false);
        };
        for (label, field, kind) in &self.scalars {
            label.write(&mut writer.out);
            // Dropping a value is a call, which those that own nothing can do without.
            let value = ManuallyDrop::new(entity.get(*field));
            writer.scalar(&value, *kind, None);
            use Value::{Boolean, Date, Decimal, Integer, Null, String};
            if !matches!(
                *value,
                Null | Boolean(_) | Integer(_) | Decimal(_) | Date(_) | String(Cow::Borrowed(_))
            ) {
                drop(ManuallyDrop::into_inner(value));
            }
        }
        for ((label, collection, stencil), branch) in self.children.iter().zip(&node.children) {
            label.write(&mut writer.out);
            match branch.nodes.first() {
                _ if *collection => stencil.write_all(writer, &branch.nodes),
                Some(related) => stencil.write(writer, related),
                None => writer.out.extend_from_slice(b"null"),
            }
        }
        writer.out.push(b'}');
    }
}
