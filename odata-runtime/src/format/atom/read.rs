//! Reads entries, feeds, links and values from a request body.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use percent_encoding::percent_decode_str;

use super::{ALL_URIS, gml, namespace_of};
use crate::error::{Code, Result};
use crate::format::parsed::{BodyForm, MemberRole, is_navigation_link, normalize_type_name};
use crate::format::xml::{XmlElement, XmlNamespace, malformed, unescape_name};
use crate::format::{ParsedBody, Version};
use crate::support::limits::Limit;
use crate::support::wording::excerpt;

/// Parses a request body.
///
/// An entry, a feed, an entity reference or a link is always accepted as the root element. Unless
/// `expects_entities` is set, the root may also be `m:value`, `m:parameters`, or a property whose
/// name `is_expected_name` accepts.
pub(crate) fn read(
    text: &str,
    version: Version,
    service_root: &str,
    nesting: Limit,
    expects_entities: bool,
    is_expected_name: impl Fn(&str) -> bool,
) -> Result<ParsedBody> {
    let root = XmlElement::parse(text, nesting, namespace_of)?;
    let reader = AtomReader {
        version,
        service_root,
        base_url: "",
        nesting,
        depth: 0,
    };
    // V2 and V3 write a link as `uri`, which can also be the name of a property.
    if root.is(XmlNamespace::Data, "uri") && !is_expected_name("uri") {
        return Ok(entity_reference(root.text.trim().to_owned()));
    }
    if is_entry_feed_or_ref(&root) {
        return reader.read_entities(&root);
    }
    let expected = if expects_entities {
        "an entry in the namespace of Atom"
    } else {
        let is_value = root.is(XmlNamespace::Metadata, "value")
            || root.is(XmlNamespace::Metadata, "parameters")
            || (root.namespace == XmlNamespace::Data
                && is_expected_name(&unescape_name(&root.name)));
        if is_value {
            return reader.read_value(&root);
        }
        "that of this resource, in OData's namespace"
    };
    let name = excerpt(&root.name);
    Err(malformed(format!("the element {name} is not {expected}")))
}

/// The context in which an element is read. Each level of nesting has a copy.
#[derive(Clone, Copy)]
struct AtomReader<'a> {
    version: Version,
    service_root: &'a str,
    /// The innermost `xml:base`, or the empty string if there is none.
    base_url: &'a str,
    nesting: Limit,
    /// The number of feeds, entries and values around the element.
    depth: usize,
}

impl<'a> AtomReader<'a> {
    /// The context for the content of `element`. Fails if the body is nested too deeply.
    fn enter(self, element: &'a XmlElement) -> Result<Self> {
        self.nesting.check(self.depth, "The nesting of the body")?;
        let base_url = element.attribute_in(XmlNamespace::Xml, "base");
        Ok(Self {
            base_url: base_url.unwrap_or(self.base_url),
            depth: self.depth + 1,
            ..self
        })
    }

    /// Resolves a relative URL against `xml:base`. The URL stays relative if the base is the
    /// service root, or if the URL starts with `/` or `$`.
    fn resolve_url(self, url: &str) -> String {
        let base_is_service_root =
            self.base_url.trim_end_matches('/') == self.service_root.trim_end_matches('/');
        let is_relative = !url.contains("://") && !url.starts_with(['/', '$']);
        match self.base_url.rsplit_once('/') {
            Some((directory, _)) if is_relative && !base_is_service_root => {
                format!("{directory}/{}", url.trim())
            }
            _ => url.trim().to_owned(),
        }
    }

    /// Reads an entry, a feed or an entity reference.
    fn read_entities(self, element: &'a XmlElement) -> Result<ParsedBody> {
        let inner = self.enter(element)?;
        if element.is(XmlNamespace::Atom, "entry") {
            inner.read_entry(element)
        } else if element.is(XmlNamespace::Metadata, "ref") {
            let id = element
                .attribute("id")
                .ok_or_else(|| malformed("a ref needs an id"))?;
            Ok(entity_reference(inner.resolve_url(id)))
        } else {
            inner.read_feed(element)
        }
    }

    fn read_feed(self, feed: &'a XmlElement) -> Result<ParsedBody> {
        // Skipping the changes of a delta, or an entry in the wrong namespace, would lose data.
        let is_unsupported = |child: &&XmlElement| {
            child.name.starts_with("deleted-")
                || child.is(XmlNamespace::Metadata, "link")
                || (child.name == "entry" && child.namespace != XmlNamespace::Atom)
        };
        if let Some(child) = feed.children.iter().find(is_unsupported) {
            return Err(malformed(format!(
                "a feed can have entries of Atom and references, but not {}",
                excerpt(&child.name)
            )));
        }
        let members = feed
            .children
            .iter()
            .filter(|child| is_entry_feed_or_ref(child))
            .map(|child| self.read_entities(child))
            .collect::<Result<_>>()?;
        Ok(ParsedBody::new(self.version, BodyForm::List(members)))
    }

    fn read_entry(self, entry: &'a XmlElement) -> Result<ParsedBody> {
        let mut entity = ParsedBody::new(self.version, BodyForm::Object);
        entity.id = entity_id(entry).map(|id| self.resolve_url(id));
        entity.etag = entry
            .attribute_in(XmlNamespace::Metadata, "etag")
            .map(str::to_owned);

        for content in entry.children_named(XmlNamespace::Atom, "content") {
            if content.attribute("type") == Some("application/xml") {
                reject_text(content)?;
            }
        }
        reject_text(entry)?;

        for child in &entry.children {
            self.read_entry_child(child, EntryPart::Entry, &mut entity)?;
        }
        for content in entry.children_named(XmlNamespace::Atom, "content") {
            for child in &content.children {
                self.read_entry_child(child, EntryPart::Content, &mut entity)?;
            }
        }
        self.read_navigation_links(entry, &mut entity)?;
        reject_duplicate_properties(entity)
    }

    /// Adds the properties, the type or the annotation that `child` has to `entity`. Any other
    /// element is skipped, unless it looks like data in the wrong place or namespace.
    fn read_entry_child(
        self,
        child: &'a XmlElement,
        parent: EntryPart,
        entity: &mut ParsedBody,
    ) -> Result<()> {
        if child.is(XmlNamespace::Metadata, "properties") {
            self.read_properties(child, entity)?;
        } else if is_type_category(child) {
            entity.type_name = child.attribute("term").map(normalize_type_name);
        } else if child.is(XmlNamespace::Metadata, "annotation") {
            self.read_annotation(child, entity)?;
        } else if child.namespace == XmlNamespace::None
            && matches!(&*child.name, "category" | "id" | "link")
        {
            let name = &child.name;
            return Err(malformed(format!("{name} is not in the namespace of Atom")));
        } else if parent == EntryPart::Content || is_misplaced_in_entry(child) {
            return Err(malformed(format!(
                "{} is out of place; values go in properties, in OData's namespace for metadata",
                excerpt(&child.name)
            )));
        }
        Ok(())
    }

    /// Adds the navigation links of an entry or a complex value to `parent`. A link either has
    /// related entities inline, or binds an existing entity by its URL.
    fn read_navigation_links(self, element: &'a XmlElement, parent: &mut ParsedBody) -> Result<()> {
        let parent_url = parent.id.clone().or(edit_link(element).map(str::to_owned));
        let mut bindings: BTreeMap<String, Vec<String>> = BTreeMap::new();
        for link in element.children_named(XmlNamespace::Atom, "link") {
            let Some(name) = navigation_property_name(link) else {
                continue;
            };
            // A link can have an `xml:base`, but does not count as a level of nesting.
            let inner = Self {
                depth: self.depth,
                ..self.enter(link)?
            };
            let inline = link.child(XmlNamespace::Metadata, "inline");
            if let Some(inline) = inline {
                reject_text(inline)?;
            }
            let is_feed = link
                .attribute("type")
                .is_some_and(|media_type| media_type.contains("feed"));
            let inline_children = inline.map(|inline| &inline.children[..]);
            match (inline_children, link.attribute("href")) {
                (Some([]), _) if is_feed => {}
                (Some([]), _) => {
                    let null = ParsedBody::new(self.version, BodyForm::Null);
                    parent.add_member(&name, MemberRole::Value, null);
                }
                (Some([related]), _) if is_entry_feed_or_ref(related) => {
                    parent.add_inline(&name, inner.read_entities(related)?);
                }
                (None, Some(url)) if !has_misplaced_inline_content(link) => {
                    // A link that only repeats the navigation link of a response binds nothing.
                    // An entry without a URL has no navigation links, so in such an entry a
                    // single-valued link like `Products(1)/Category` names an entity to bind.
                    let is_navigation_link = is_navigation_link(parent_url.as_deref(), &name, url)
                        && (parent_url.is_some() || is_feed);
                    if !is_navigation_link {
                        let ids = bindings.entry(name.into_owned()).or_default();
                        ids.push(inner.resolve_url(url));
                    }
                }
                _ => {
                    return Err(malformed(format!(
                        "the link {} needs an href, or one entry or feed inline",
                        excerpt(&name)
                    )));
                }
            }
        }
        for (name, ids) in bindings {
            parent.add_binding(&name, ids);
        }
        Ok(())
    }

    fn read_annotation(self, element: &'a XmlElement, parent: &mut ParsedBody) -> Result<()> {
        let term = element
            .attribute("term")
            .ok_or_else(|| malformed("an annotation needs a term"))?;
        let target = element.attribute("target").unwrap_or("");
        let value = self.read_value(element)?;
        parent.add_member(target, MemberRole::Annotation(term.to_owned()), value);
        Ok(())
    }

    /// Adds the properties and annotations in `m:properties` or in a complex value to `parent`.
    fn read_properties(self, element: &'a XmlElement, parent: &mut ParsedBody) -> Result<()> {
        reject_text(element)?;
        for child in &element.children {
            match child.namespace {
                XmlNamespace::Data => {
                    let name = unescape_name(&child.name);
                    parent.add_member(&name, MemberRole::Value, self.read_value(child)?);
                }
                XmlNamespace::Metadata if child.name == "annotation" => {
                    self.read_annotation(child, parent)?;
                }
                // The navigation links of a complex value are read separately.
                XmlNamespace::Atom if child.name == "link" && element.name != "properties" => {}
                // An element of a foreign namespace is an extension if it names a target, and is
                // otherwise taken for a mistake.
                XmlNamespace::Other
                    if child
                        .attribute_in(XmlNamespace::Metadata, "target")
                        .is_some() => {}
                _ => {
                    return Err(malformed(format!(
                        "the property {} is not in OData's namespace for data",
                        excerpt(&child.name)
                    )));
                }
            }
        }
        Ok(())
    }

    /// Reads the value of a property, an annotation, a parameter or a member of a collection.
    fn read_value(self, element: &'a XmlElement) -> Result<ParsedBody> {
        let inner = self.enter(element)?;
        let declared_type = element
            .attribute_in(XmlNamespace::Metadata, "type")
            .map(normalize_type_name);
        let may_be_collection = declared_type
            .as_ref()
            .is_none_or(|name| name.starts_with("Collection("));
        let is_null = read_null_attribute(element)?;
        let form = match &element.children[..] {
            [] if is_null => BodyForm::Null,
            [] => BodyForm::Text(element.text.clone()),
            // Text beside child elements is refused when the properties are read.
            _ if element.has_text() => BodyForm::Object,
            [child] if is_entry_feed_or_ref(child) => return inner.read_entities(child),
            [child] if child.namespace == XmlNamespace::Gml => read_spatial(element, child)?,
            children if may_be_collection && children.iter().all(is_collection_member) => {
                let members = children.iter().map(|member| inner.read_value(member));
                BodyForm::List(members.collect::<Result<_>>()?)
            }
            _ => BodyForm::Object,
        };
        let mut value = ParsedBody {
            type_name: declared_type,
            ..ParsedBody::new(self.version, form)
        };
        if matches!(value.form, BodyForm::Object) {
            inner.read_properties(element, &mut value)?;
            inner.read_navigation_links(element, &mut value)?;
        }
        reject_duplicate_properties(value)
    }
}

/// The element of an entry that a child is directly inside of.
#[derive(Clone, Copy, PartialEq, Eq)]
enum EntryPart {
    Entry,
    Content,
}

fn entity_reference(id: String) -> ParsedBody {
    ParsedBody {
        id: Some(id),
        ..ParsedBody::default()
    }
}

fn is_entry_feed_or_ref(element: &XmlElement) -> bool {
    element.is(XmlNamespace::Atom, "entry")
        || element.is(XmlNamespace::Atom, "feed")
        || element.is(XmlNamespace::Metadata, "ref")
}

fn is_collection_member(element: &XmlElement) -> bool {
    element.name == "element"
        && matches!(
            element.namespace,
            XmlNamespace::Data | XmlNamespace::Metadata
        )
}

/// Whether an element is the `category` that names the type of an entity.
fn is_type_category(element: &XmlElement) -> bool {
    element.is(XmlNamespace::Atom, "category")
        && element.attribute("scheme").and_then(strip_odata_prefix) == Some("scheme")
}

/// Whether a child of an entry holds data, but belongs in another element or namespace.
fn is_misplaced_in_entry(child: &XmlElement) -> bool {
    child.namespace == XmlNamespace::Data
        || child.is(XmlNamespace::Metadata, "inline")
        || child.name == "properties"
        || (child.name == "content" && child.namespace != XmlNamespace::Atom)
}

/// Whether a link that lacks `m:inline` has entities as direct children, or has `inline` in the
/// wrong namespace.
fn has_misplaced_inline_content(link: &XmlElement) -> bool {
    link.children
        .iter()
        .any(|child| child.name == "inline" || is_entry_feed_or_ref(child))
}

/// The id of an entry, if the id is a URL that can address an entity. Atom requires an id in every
/// entry, so clients send an empty or invented id for a new entity.
fn entity_id(entry: &XmlElement) -> Option<&str> {
    let id = entry.child(XmlNamespace::Atom, "id")?.text.trim();
    let is_placeholder = id.is_empty()
        || ["urn:", "odata:", "uuid:"]
            .iter()
            .any(|scheme| id.starts_with(scheme));
    (!is_placeholder).then_some(id)
}

/// The URL of the first `edit` or `self` link in an element.
fn edit_link(element: &XmlElement) -> Option<&str> {
    element
        .children
        .iter()
        .find(|link| matches!(link.attribute("rel"), Some("edit" | "self")))?
        .attribute("href")
}

/// The navigation property that a link stands for, or `None` for any other kind of link.
fn navigation_property_name(link: &XmlElement) -> Option<Cow<'_, str>> {
    let relation = strip_odata_prefix(link.attribute("rel")?)?;
    let name = relation.strip_prefix("related/")?;
    Some(percent_decode_str(name).decode_utf8_lossy())
}

/// The rest of a link relation or a category scheme after OData's prefix, or `None` if the URI is
/// not one of OData's.
fn strip_odata_prefix(uri: &str) -> Option<&str> {
    ALL_URIS
        .iter()
        .find_map(|uris| uri.trim().strip_prefix(uris.prefix))
}

/// Whether `m:null` marks an element as null. Fails if the attribute is invalid, contradicts the
/// content, or is in the wrong namespace.
fn read_null_attribute(element: &XmlElement) -> Result<bool> {
    let is_empty = element.children.is_empty() && !element.has_text();
    let attribute = element.attribute_in(XmlNamespace::Metadata, "null");
    match attribute.map(str::trim) {
        Some("true" | "1") if is_empty => Ok(true),
        None | Some("false" | "0") if has_misplaced_null(element) => Err(malformed(format!(
            "null on {} is not in OData's namespace for metadata",
            excerpt(&element.name)
        ))),
        None | Some("false" | "0") => Ok(false),
        Some(_) => Err(malformed(format!(
            "null on {} is true or false, and true only if it is empty",
            excerpt(&element.name)
        ))),
    }
}

/// Whether an element marks null with an attribute other than `m:null`. If that attribute were
/// ignored, the element would be read as an empty string.
fn has_misplaced_null(element: &XmlElement) -> bool {
    let is_true =
        |namespace, name| matches!(element.attribute_in(namespace, name), Some("true" | "1"));
    element.attribute("null").is_some()
        || is_true(XmlNamespace::SchemaInstance, "nil")
        || is_true(XmlNamespace::Data, "null")
        || is_true(XmlNamespace::Other, "null")
}

/// Reads the GML element `shape`, which is the value of `property`.
fn read_spatial(property: &XmlElement, shape: &XmlElement) -> Result<BodyForm> {
    match gml::read(shape) {
        Some(value) => Ok(BodyForm::Shape(value.shape, value.srid)),
        None => Err(malformed(format!(
            "{} is not a point, line, polygon or collection of GML",
            excerpt(&property.name)
        ))),
    }
}

/// Fails if an element that may contain only elements has text.
fn reject_text(element: &XmlElement) -> Result<()> {
    if element.has_text() {
        return Err(malformed(format!(
            "{} has text where only elements can be",
            excerpt(&element.name)
        )));
    }
    Ok(())
}

/// Returns `body` unchanged, or fails if it has two values for one property.
fn reject_duplicate_properties(body: ParsedBody) -> Result<ParsedBody> {
    let mut names = BTreeSet::new();
    for member in &body.members {
        if member.role == MemberRole::Value && !names.insert(&member.name) {
            return Err(Code::InvalidBody.error(format!(
                "The body has '{}' twice in one element",
                excerpt(&member.name)
            )));
        }
    }
    Ok(body)
}
