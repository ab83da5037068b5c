//! Compares types and their members.

use std::collections::BTreeSet;

use super::values::Flow;
use super::{Comparison, is_tagged, items, shown};
use crate::format::csdl::{Csdl, Node};

impl Comparison<'_> {
    pub(super) fn ty(&mut self, name: &str, old: &Node) {
        let Some(new) = self.kept(name, old, self.new.element(name)) else {
            return;
        };
        let [was, is] = [old, new].map(|ty| ty.get("UnderlyingType").unwrap_or("Edm.Int32"));
        self.changed(name, "underlying type", Some(was), Some(is));
        match &*old.kind {
            "EnumType" => self.enumeration(name, old, new),
            // Its facets are compared where it is used, since only there is it known who sends the values.
            "TypeDefinition" => {}
            _ => self.structure(name, old, new),
        }
    }

    fn enumeration(&mut self, name: &str, old: &Node, new: &Node) {
        self.turned(
            name,
            "a set of flags",
            old.flag("IsFlags", false),
            new.flag("IsFlags", false),
        );
        for (position, member) in old.all("Member").enumerate() {
            let at = format!("{name}/{}", member.name());
            if let Some(now) = self.kept(&at, member, new.named(member.name())) {
                let was = member
                    .get("Value")
                    .map_or_else(|| position.to_string(), str::to_owned);
                self.changed(&at, "value", Some(&was), now.get("Value"));
            }
        }
        // Protocol 5.2 does not list a new member as safe: a generated client cannot read it.
        for member in new
            .all("Member")
            .filter(|member| old.named(member.name()).is_none())
        {
            self.report(
                &format!("{name}/{}", member.name()),
                "is a new member, which clients cannot read",
            );
        }
    }

    fn structure(&mut self, name: &str, old: &Node, new: &Node) {
        // A type may get a new base between itself and the one it had.
        if old
            .get("BaseType")
            .is_some_and(|base| self.new.lineage(name).all(|(own, _)| own != base))
        {
            self.changed(name, "base type", old.get("BaseType"), new.get("BaseType"));
        }
        let sides = [self.old, self.new];
        let inherited =
            |flag| sides.map(|csdl| csdl.lineage(name).any(|(_, ty)| ty.flag(flag, false)));
        let ([was_open, is_open], [had_stream, has_stream]) =
            (inherited("OpenType"), inherited("HasStream"));
        self.turned(name, "open", was_open, was_open && is_open);
        self.turned(name, "a media entity type", had_stream, has_stream);
        let was_abstract = old.flag("Abstract", false);
        self.turned(
            name,
            "abstract",
            was_abstract,
            was_abstract || new.flag("Abstract", false),
        );
        if old.child("Key").is_some() {
            self.changed(
                name,
                "key",
                key(self.old, name).as_deref(),
                key(self.new, name).as_deref(),
            );
        }
        let remaining: BTreeSet<_> = self
            .new
            .lineage(name)
            .flat_map(|(_, ty)| alternate_keys(ty))
            .collect();
        for lost in alternate_keys(old).difference(&remaining) {
            self.report(name, format!("its alternate key {lost} is removed"));
        }
        self.media_types(name, old, new);
        for property in properties(old) {
            let at = format!("{name}/{}", property.name());
            match self.kept(
                &at,
                property,
                self.new.resolve(name, property.name()).map(|(_, now)| now),
            ) {
                Some(now) if now.kind == "Property" => self.property(&at, property, now),
                Some(now) => self.navigation(&at, property, now),
                None => {}
            }
        }
        self.additions(name);
    }

    /// What a type has gained. That which comes from a base it had before is reported for the base.
    fn additions(&mut self, name: &str) {
        let (old, new) = (self.old, self.new);
        let own = new
            .lineage(name)
            .filter(|(ty, _)| old.lineage(name).skip(1).all(|(base, _)| base != *ty));
        for added in own
            .flat_map(|(_, ty)| properties(ty))
            .filter(|added| old.resolve(name, added.name()).is_none())
        {
            if !added.flag("Nullable", true) && !added.is_collection() && !has_own_value(added) {
                self.report(
                    &format!("{name}/{}", added.name()),
                    "is new, and is neither nullable nor has a default",
                );
            }
        }
    }

    fn property(&mut self, at: &str, old: &Node, new: &Node) {
        let was_computed = is_tagged(old, "Computed");
        self.value(
            at,
            old,
            new,
            if was_computed && is_tagged(new, "Computed") {
                Flow::Out
            } else {
                Flow::Both
            },
        );
        if !was_computed && !is_read_only(old) {
            let was_immutable = is_tagged(old, "Immutable");
            self.turned(
                at,
                "immutable",
                was_immutable,
                was_immutable || is_tagged(new, "Immutable"),
            );
            self.turned(at, "computed", false, is_tagged(new, "Computed"));
            self.turned(at, "read-only", false, is_read_only(new));
        }
        if old.get("DefaultValue").is_some() {
            self.default(at, old.get("DefaultValue"), new.get("DefaultValue"));
        } else if has_own_value(old) && !has_own_value(new) {
            self.report(at, "no longer gets a value from the service");
        }
    }

    fn navigation(&mut self, at: &str, old: &Node, new: &Node) {
        self.value(at, old, new, Flow::Both);
        self.turned(
            at,
            "a containment",
            old.flag("ContainsTarget", false),
            new.flag("ContainsTarget", false),
        );
        self.withdrawn(at, "partner", old.get("Partner"), new.get("Partner"));
        self.withdrawn(
            at,
            "referential constraint",
            constraint(old).as_deref(),
            constraint(new).as_deref(),
        );
        let [was, is] =
            [old, new].map(|own| own.child("OnDelete").map(|rule| rule.required("Action")));
        // Where nothing was promised, only a delete that reaches further than before is a danger.
        if was.is_some() || is == Some("Cascade") {
            self.changed(at, "OnDelete", was, is);
        }
        self.capabilities(at, old, new);
    }
}

fn properties(ty: &Node) -> impl Iterator<Item = &Node> {
    ty.all("Property").chain(ty.all("NavigationProperty"))
}

fn is_read_only(property: &Node) -> bool {
    property
        .annotation("Org.OData.Core.V1.Permissions")
        .is_some_and(|permissions| permissions == "Read")
}

/// Whether the service gives a property a value when a client gives none.
fn has_own_value(property: &Node) -> bool {
    property.get("DefaultValue").is_some()
        || is_tagged(property, "Computed")
        || is_tagged(property, "ComputedDefaultValue")
}

/// The order matters, since a key can be written as segments.
fn key(csdl: &Csdl, ty: &str) -> Option<String> {
    let key = csdl.lineage(ty).find_map(|(_, ty)| ty.child("Key"))?;
    Some(format!(
        "({})",
        key.all("PropertyRef")
            .map(Node::name)
            .collect::<Vec<_>>()
            .join(", ")
    ))
}

fn alternate_keys(ty: &Node) -> BTreeSet<String> {
    let key = |key: &serde_json::Value| {
        let names: BTreeSet<_> = items(key.get("Key"))
            .iter()
            .filter_map(|part| part.get("Name"))
            .map(shown)
            .collect();
        format!("({})", Vec::from_iter(names).join(", "))
    };
    items(ty.annotation("Org.OData.Core.V1.AlternateKeys").as_ref())
        .iter()
        .map(key)
        .collect()
}

fn constraint(navigation: &Node) -> Option<String> {
    let pair = |own: &Node| {
        format!(
            "{} = {}",
            own.required("Property"),
            own.required("ReferencedProperty")
        )
    };
    let pairs: BTreeSet<_> = navigation.all("ReferentialConstraint").map(pair).collect();
    (!pairs.is_empty()).then(|| format!("({})", Vec::from_iter(pairs).join(", ")))
}
