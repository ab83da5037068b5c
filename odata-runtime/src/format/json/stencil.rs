//! Writes many entities of one plain type, with their names and kinds worked out once.

use std::ops::Range;

use super::scalar::Writer;
use crate::engine::{Fate, Node};
use crate::model::Kind;
use crate::plan::{Form, Projection};

/// How entities are written that show only scalars and other such entities, and no control information.
pub(super) struct Stencil<'a> {
    projection: &'a Projection,
    /// All that comes between the values.
    text: Vec<u8>,
    /// Each with the text before it.
    scalars: Vec<(Range<usize>, usize, Kind)>,
    /// Each with the text before it, and whether it is a collection.
    children: Vec<(Range<usize>, bool, Stencil<'a>)>,
}

impl<'a> Stencil<'a> {
    pub(super) fn new(writer: &Writer<'_>, projection: &'a Projection) -> Option<Self> {
        let (model, shape) = (writer.links.model, projection.ty.shape()?);
        let (id, set) = shape.ty.zip(shape.set)?;
        let ty = &model[id];
        let is_plain = !(writer.is_full() || writer.style.ids || shape.partial || projection.media)
            && !(ty.open || ty.annotated || ty.conditional || ty.versioned || model[set].switches.etag)
            && (ty.derived.is_empty()
                && ty.media().is_none()
                && shape.extras.is_empty()
                && projection.operations.is_empty())
            && ty.fields(&ty.key).all(|key| projection.shows(key.name()));
        let mut text = Vec::new();
        let mut label = |name: &str| {
            let start = text.len();
            [if start == 0 { "{\"" } else { ",\"" }, name, "\":"]
                .iter()
                .for_each(|part| text.extend_from_slice(part.as_bytes()));
            start..text.len()
        };
        let (mut scalars, mut children) = (Vec::new(), Vec::new());
        for column in projection.columns(id).filter(|columns| is_plain && !columns.is_empty())? {
            let property =
                ty.properties.get(column.field).filter(|own| column.child.is_none() && own.ty.is_scalar())?;
            scalars.push((label(property.name()), column.field, property.ty.kind));
        }
        for child in &projection.children {
            child.link().filter(|_| child.form == Form::Content && child.only.is_none() && child.field.is_none())?;
            children.push((label(&child.name), child.collection, Self::new(writer, &child.projection)?));
        }
        Some(Self { projection, text, scalars, children })
    }

    pub(super) fn write_all(&self, writer: &mut Writer<'_>, nodes: &[Node]) {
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

    fn write(&self, writer: &mut Writer<'_>, node: &Node) {
        let fits = node.fate == Fate::New
            && !node.is_reference
            && node.content_id.is_none()
            && node.branches.iter().all(|branch| branch.count.is_none() && branch.next.is_none() && !branch.is_delta);
        let Some(entity) = node.value.instance().filter(|entity| fits && entity.record().is_none()) else {
            return writer.node(node, self.projection, false);
        };
        let label = |writer: &mut Writer<'_>, at: &Range<usize>| {
            writer.out.extend_from_slice(self.text.get(at.clone()).unwrap_or_default())
        };
        for (at, field, kind) in &self.scalars {
            label(writer, at);
            writer.scalar(&entity.get(*field), *kind, None);
        }
        for ((at, collection, stencil), branch) in self.children.iter().zip(&node.branches) {
            label(writer, at);
            match branch.nodes.first() {
                _ if *collection => stencil.write_all(writer, &branch.nodes),
                Some(related) => stencil.write(writer, related),
                None => writer.out.extend_from_slice(b"null"),
            }
        }
        writer.out.push(b'}');
    }
}
