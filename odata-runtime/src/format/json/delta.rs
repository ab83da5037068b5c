//! Writes what only a delta has: removed entities, and in 4.0 links (JSON Format 15).

use super::instance::Setting;
use super::scalar::Writer;
use crate::engine::ResultNode;
use crate::format::delta::{Kind, Record};
use crate::format::{LinkBuilder, Style};
use crate::plan::Projection;
use crate::support::json::{Json, write_string};
use crate::support::limits::Limits;

/// Whether a client sees the same of two entities, apart from what they are related to.
pub(crate) fn alike(
    links: LinkBuilder<'_>,
    limits: &Limits,
    [old, new]: [&ResultNode; 2],
    projection: &Projection,
) -> bool {
    let style = Style::default();
    let written = |node: &ResultNode| {
        let mut writer = Writer {
            out: Vec::new(),
            links,
            style: &style,
            limits,
        };
        writer.node(&node.alone(projection), projection, false);
        writer.out
    };
    written(old) == written(new)
}

impl Writer<'_> {
    /// The members of a removed entity in 4.01.
    pub(super) fn removed(&mut self, node: &ResultNode, projection: &Projection, reason: &str) {
        let set = projection
            .ty
            .structured()
            .and_then(|shape| shape.set)
            .filter(|_| self.is_full());
        if let Some((set, entity)) = set.zip(node.value.instance()) {
            let (links, id) = (self.links, self.links.entity(set, entity).0);
            self.control_text(
                "",
                "context",
                &format!(
                    "{}#{}/$deletedEntity",
                    links.metadata(),
                    links.collection_of(&id)
                ),
            );
        }
        self.control("", "removed");
        Json::object([("reason", Json::string(reason))]).write(&mut self.out);
        self.reference(&node.value, &projection.ty);
    }

    pub(super) fn records(&mut self, records: &[Record<'_>]) {
        self.out.push(b'[');
        for Record { collection, kind } in records {
            if self.is_overfull() {
                break;
            }
            self.next();
            self.out.push(b'{');
            let metadata = self.links.metadata();
            let mut context = |suffix: &str| {
                self.control_text("", "context", &format!("{metadata}#{collection}/{suffix}"))
            };
            match kind {
                Kind::Entity {
                    node,
                    projection,
                    nested,
                } => {
                    if *nested {
                        context("$entity");
                    }
                    node.value.instance().into_iter().for_each(|entity| {
                        self.members(entity, Setting::of_node(node, projection))
                    });
                }
                Kind::Removed { id, reason } => {
                    context("$deletedEntity");
                    self.texts(&[("id", id), ("reason", reason)]);
                }
                Kind::Link {
                    source,
                    relationship,
                    target,
                    exists,
                } => {
                    context(if *exists { "$link" } else { "$deletedLink" });
                    self.texts(&[
                        ("source", source),
                        ("relationship", relationship),
                        ("target", target),
                    ]);
                }
            }
            self.out.push(b'}');
        }
        self.out.push(b']');
    }

    fn texts(&mut self, members: &[(&str, &str)]) {
        for (name, text) in members {
            self.identifier(name);
            write_string(&mut self.out, text);
        }
    }
}
