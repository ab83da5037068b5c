//! The rules for a struct: those that its syntax shows, and those that the compiler checks on each field's type.

use proc_macro2::TokenStream;
use quote::quote;

use super::Structure;
use super::field::{Field, ROLES, Role};
use super::navigation::{Navigation, OPTIONS};
use crate::facets::Constant;
use crate::names::check_distinct;
use crate::report::{Report, refuse};

/// Pairs of attributes that contradict each other.
const CONTRADICTIONS: [(&str, &str, &str); 11] = [
    (
        "key",
        "hidden",
        "a key is in every URL, so it cannot be hidden",
    ),
    (
        "key",
        "etag",
        "a key never changes, so it cannot be the version",
    ),
    ("key", "alternate_key", "a key is not also an alternate key"),
    (
        "alternate_key",
        "hidden",
        "an alternate key is in URLs, so it cannot be hidden",
    ),
    (
        "computed",
        "immutable",
        "a computed field is never written by clients, so `immutable` adds nothing",
    ),
    ("etag", "immutable", "a version changes with every write"),
    ("etag", "default", "the service gives a version its values"),
    ("references", "computed", "a foreign key is not computed"),
    (
        "slug",
        "computed",
        "a computed field cannot be set from the Slug header",
    ),
    (
        "slug",
        "hidden",
        "a hidden field cannot be set from the Slug header",
    ),
    ("accepts", "hidden", "clients do not write a hidden stream"),
];

const OF_ENTITIES: [&str; 7] = [
    "key",
    "alternate_key",
    "index",
    "etag",
    "contained",
    "media",
    "slug",
];

/// The attributes that a role leaves room for, where it does not leave room for all.
fn allowed_with(role: &Role) -> Option<&'static [&'static str]> {
    Some(match role {
        Role::Property | Role::Hidden => return None,
        Role::Base | Role::Dynamic => &[],
        Role::Skip => &["default"],
        Role::Contained => &["rename", "description", "annotate", "column"],
        Role::Media => &["accepts", "max_length", "column"],
        Role::Annotation(..) => &["on", "computed", "default", "with", "column"],
    })
}

impl Field<'_> {
    fn check(&self, entity: bool, report: &mut Report) {
        let mut roles = self
            .given()
            .iter()
            .filter(|given| ROLES.iter().any(|role| *given == role));
        let role = roles.next();
        if let Some((first, second)) = role.zip(roles.next()) {
            return report.add(
                second,
                format!("a field cannot be both `{first}` and `{second}`"),
            );
        }
        // Several attributes that are out of place have one cause, so only the first is reported.
        let stray = self
            .given()
            .iter()
            .filter(|given| Some(*given) != role)
            .find_map(|given| {
                let is = |names: &[&str]| names.iter().any(|name| given == name);
                let problem = match role {
                    Some(role) if allowed_with(&self.role).is_some_and(|allowed| !is(allowed)) => {
                        format!("does not apply to a field that is `{role}`")
                    }
                    _ if is(&OPTIONS) && self.has("references").is_none() => {
                        "needs `references = Type` on the same field".into()
                    }
                    _ if given == "on" && self.has("annotation").is_none() => {
                        "needs `annotation = \"Term\"` on the same field".into()
                    }
                    _ => return None,
                };
                Some((given, problem))
            });
        if let Some((given, problem)) = stray {
            return report.add(given, format!("`{given}` {problem}"));
        }
        if let Some(given) = OF_ENTITIES
            .iter()
            .find_map(|attribute| self.has(attribute))
            .filter(|_| !entity)
        {
            return report.add(
                given,
                format!("`{given}` is for entity types; derive `EntityType`, or remove it"),
            );
        }
        for (one, other, reason) in CONTRADICTIONS {
            self.has(one)
                .and(self.has(other))
                .into_iter()
                .for_each(|at| report.add(at, reason));
        }
    }

    /// Statements that see the `facts` of the field's type.
    pub(super) fn type_checks(&self) -> Vec<TokenStream> {
        let ty = self.ty;
        let mut checks = vec![
            refuse(
                ty,
                quote!(facts.nested),
                "OData has no type for an `Option` of an `Option`, or a `Vec` of a `Vec`",
            ),
            refuse(
                ty,
                quote!(facts.optional_collection),
                "a collection is never null in OData; use a `Vec`, which may be empty",
            ),
            refuse(
                ty,
                quote!(facts.stream && facts.collection),
                "OData has no collections of streams",
            ),
        ];
        checks.push(match self.role {
            Role::Contained => refuse(ty, quote!(!facts.entity || (facts.collection && facts.optional_members)), "a contained field holds an entity type, or an `Option` or a `Vec` of one"),
            Role::Media => refuse(ty, quote!(!facts.stream), "the `media` field is a `Stream`"),
            _ => refuse(ty, quote!(facts.entity), "this is an entity type; refer to it by its key with `#[odata(references = …)]`, or hold it with `#[odata(contained)]`"),
        });
        const KEY_TYPES: &str = "a key is an integer, a decimal, a string, a Boolean, a UUID, a date, a time, a duration or an enumeration";
        if self.has("key").is_some() {
            checks.push(refuse(
                ty,
                quote!(facts.nullable),
                "a key cannot be an `Option`; for one that the service assigns, write `#[odata(key, computed)]`",
            ));
        }
        if self.has("key").or(self.has("alternate_key")).is_some() {
            checks.push(refuse(ty, quote!(!facts.key_type), KEY_TYPES));
        }
        let literal = self
            .default
            .iter()
            .flatten()
            .any(|default| Constant::of(default).is_some());
        let generated = self.has("key").is_some() && self.default.is_none();
        let rules = [
            (
                "computed",
                quote!(#generated && !facts.generated),
                "the service generates integer and UUID keys; for another type, add `default = expression`",
            ),
            (
                "etag",
                quote!(!facts.version),
                "a version is an `i32`, `i64`, `u32`, `u64`, `Uuid` or `DateTime`; for an ETag from content, write `#[entity_set(etag)]`",
            ),
            (
                "index",
                quote!(!facts.literal || facts.spatial),
                "only a single primitive or enumeration value can be indexed",
            ),
            (
                "slug",
                quote!(!facts.string || facts.collection),
                "the `slug` field is a string",
            ),
            ("accepts", quote!(!facts.stream), "`accepts` is for streams"),
            (
                "default",
                quote!(#literal && !facts.literal),
                "a literal default is for a primitive or enumeration value; write a Rust expression",
            ),
        ];
        checks.extend(rules.into_iter().filter_map(|(attribute, wrong, message)| {
            Some(refuse(self.has(attribute)?, wrong, message))
        }));
        checks.extend(
            self.default
                .iter()
                .flatten()
                .filter_map(|default| Some(Constant::of(default)?.check(default))),
        );
        checks.extend(self.facets.checks.iter().cloned());
        checks
    }
}

impl Structure<'_> {
    pub(super) fn check(&self, report: &mut Report) {
        self.fields
            .iter()
            .for_each(|field| field.check(self.entity, report));
        self.navigations
            .iter()
            .for_each(|navigation| self.check_navigation(navigation, report));
        for single in ["base", "dynamic", "media", "slug"] {
            for again in self
                .fields
                .iter()
                .filter_map(|field| field.has(single))
                .skip(1)
            {
                report.add(again, format!("a struct has at most one `{single}` field"));
            }
        }
        for field in &self.fields {
            if let Role::Annotation(_, Some(on)) = &field.role
                && !self
                    .fields
                    .iter()
                    .any(|other| other.ident == on && matches!(other.role, Role::Property))
            {
                report.add(on, format!("this struct has no property `{on}`"));
            }
        }
        let properties = self
            .fields
            .iter()
            .filter(|field| matches!(field.role, Role::Property | Role::Hidden | Role::Contained));
        let navigations = self
            .navigations
            .iter()
            .filter_map(|navigation| navigation.name.as_ref());
        check_distinct(
            properties.map(|field| &field.name).chain(navigations),
            "property",
            report,
        );
        let has_key = self
            .fields
            .iter()
            .any(|field| field.has("key").or(field.has("base")).is_some());
        if self.entity && !self.is_abstract && !has_key {
            report.add(
                &self.input.ident,
                "an entity type needs a key: put `#[odata(key)]` on a field, or derive `ComplexType`",
            );
        }
    }

    fn check_navigation(&self, navigation: &Navigation, report: &mut Report) {
        for part in &navigation.foreign_key {
            match self.fields.iter().find(|field| field.ident == part) {
                None => report.add(part, format!("this struct has no field `{part}`")),
                // With `references` on the field itself, the field's own check has said so.
                Some(field) if !field.is_stored() && field.has("references").is_none() => {
                    report
                        .add(part, format!("a foreign key is a property or a `hidden` field, and `{part}` is neither"));
                }
                Some(_) => {}
            }
        }
        let rule = navigation.on_delete.as_ref().map(|(rule, _)| rule);
        if let Some(rule) = rule.filter(|rule| {
            navigation.foreign_key.is_empty() && (navigation.to_many || *rule == "set_default")
        }) {
            report.add(
                rule,
                "deleting an entity removes its links; this rule needs a foreign key",
            );
        }
        if let Some(partner_set) = navigation
            .partner_set
            .as_ref()
            .filter(|_| navigation.partner.is_none())
        {
            report.add(partner_set, "`partner_set` needs `partner = \"Name\"`");
        }
        if self.entity {
            return;
        }
        if navigation.foreign_key.is_empty() {
            report.add(
                &navigation.target,
                "a complex value has no key to link from; give it a foreign key with `references`",
            );
        }
        navigation.partner.iter().for_each(|partner| {
            report.add(
                partner,
                "a navigation property cannot lead back to a complex type",
            )
        });
        navigation.unique.iter().for_each(|unique| {
            report.add(unique, "a relationship of a complex type cannot be unique")
        });
    }
}
