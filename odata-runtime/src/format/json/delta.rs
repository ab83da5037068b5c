//! Writes the objects that only a delta has: removed entities, and the added and deleted links of
//! 4.0 (JSON Format 15).

use super::instance::{NodeForm, ValueContext};
use super::writer::{JsonWriter, OBJECT};
use crate::engine::ResultNode;
use crate::format::delta::{DeltaChange, DeltaRecord};
use crate::format::{LinkBuilder, Style};
use crate::plan::Projection;
use crate::support::json::Json;
use crate::support::limits::Limits;

/// Whether two states of an entity have the same JSON, apart from their related entities. A client
/// cannot tell such states apart.
pub(crate) fn have_same_json(
    links: LinkBuilder<'_>,
    limits: &Limits,
    [old, new]: [&ResultNode; 2],
    projection: &Projection,
) -> bool {
    let style = Style::default();
    let to_bytes = |node: &ResultNode| {
        let mut writer = JsonWriter {
            out: Vec::new(),
            links,
            style: &style,
            limits,
        };
        writer.write_node(&node.alone(projection), projection, NodeForm::Content);
        writer.out
    };
    to_bytes(old) == to_bytes(new)
}

impl JsonWriter<'_> {
    /// Writes the members of a removed entity in the form of 4.01.
    pub(super) fn write_removed_members(
        &mut self,
        node: &ResultNode,
        projection: &Projection,
        reason: &str,
    ) {
        if self.has_full_metadata()
            && let Some(set) = projection.ty.structured().and_then(|ty| ty.set)
            && let Some(entity) = node.value.instance()
        {
            let id = self.links.entity_id(set, entity);
            let collection = self.links.collection_path(&id.url);
            self.write_delta_context(collection, "$deletedEntity");
        }
        self.start_control(OBJECT, "removed");
        Json::object([("reason", Json::string(reason))]).write(&mut self.out);
        self.write_reference_id(&node.value, &projection.ty);
    }

    /// Writes a flattened delta as an array, which is the form of 4.0.
    pub(super) fn write_flat_delta(&mut self, records: &[DeltaRecord<'_>]) {
        self.out.push(b'[');
        for record in records {
            if self.exceeds_size_limit() {
                break;
            }
            self.write_separator();
            self.out.push(b'{');
            self.write_record_members(record);
            self.out.push(b'}');
        }
        self.out.push(b']');
    }

    fn write_record_members(&mut self, record: &DeltaRecord<'_>) {
        let collection = &record.collection;
        match &record.kind {
            DeltaChange::Entity {
                node,
                projection,
                nested,
            } => {
                if *nested {
                    self.write_delta_context(collection, "$entity");
                }
                if let Some(entity) = node.value.instance() {
                    self.write_members(entity, ValueContext::of_node(node, projection));
                }
            }
            DeltaChange::Removed { id, reason } => {
                self.write_delta_context(collection, "$deletedEntity");
                self.write_string_member("id", id);
                self.write_string_member("reason", reason);
            }
            DeltaChange::Link {
                source,
                relationship,
                target,
                exists,
            } => {
                let suffix = if *exists { "$link" } else { "$deletedLink" };
                self.write_delta_context(collection, suffix);
                self.write_string_member("source", source);
                self.write_string_member("relationship", relationship);
                self.write_string_member("target", target);
            }
        }
    }

    /// Writes the context URL of one object in a delta. `suffix` says what kind of object it is.
    fn write_delta_context(&mut self, collection: &str, suffix: &str) {
        let context_url = format!("{}#{collection}/{suffix}", self.links.metadata_url());
        self.write_control(OBJECT, "context", &context_url);
    }
}
