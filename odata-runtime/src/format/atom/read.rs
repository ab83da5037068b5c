//! Reads entries, feeds, links and values from a request.

use std::collections::{BTreeMap, BTreeSet};

use super::{NAMES, gml, space_of};
use crate::error::{Code, Result};
use crate::format::parsed::{Form, Relation, is_deferred, type_name};
use crate::format::xml::{Element, Space, malformed, unescaped};
use crate::format::{ParsedBody, Version};
use crate::support::limits::Limit;
use crate::support::wording::excerpt;

/// `entities` says that an entry or a feed is expected. Any other element must be a link, or have a name that
/// `is_named` accepts.
pub(crate) fn read(
    text: &str,
    version: Version,
    root: &str,
    nesting: Limit,
    entities: bool,
    is_named: impl Fn(&str) -> bool,
) -> Result<ParsedBody> {
    let element = Element::parse(text, nesting, space_of)?;
    let reader = Reader {
        legacy: version.is_legacy(),
        root,
        base: "",
        nesting,
        depth: 0,
    };
    if element.is(Space::Data, "uri") && !is_named("uri") {
        return Ok(ParsedBody {
            id: Some(element.text.trim().to_owned()),
            ..ParsedBody::default()
        });
    }
    if is_entities(&element) {
        return reader.entities(&element);
    }
    let is_value =
        element.is(Space::Metadata, "value") || element.is(Space::Metadata, "parameters");
    if !entities
        && (is_value || (element.space == Space::Data && is_named(&unescaped(&element.name))))
    {
        return reader.value(&element);
    }
    let wanted = if entities {
        "an entry in the namespace of Atom"
    } else {
        "that of this resource, in OData's namespace"
    };
    Err(malformed(format!(
        "the element {} is not {wanted}",
        excerpt(&element.name)
    )))
}

/// Such an element would otherwise be read as an empty string.
fn is_misplaced_null(element: &Element) -> bool {
    let is_true = |(space, name)| matches!(element.attribute(space, name), Some("true" | "1"));
    [
        (Space::SchemaInstance, "nil"),
        (Space::Data, "null"),
        (Space::Other, "null"),
    ]
    .into_iter()
    .any(is_true)
}

fn is_entities(element: &Element) -> bool {
    element.is(Space::Atom, "entry")
        || element.is(Space::Atom, "feed")
        || element.is(Space::Metadata, "ref")
}

/// What follows the part of a URI that is OData's.
fn relation(uri: &str) -> Option<&str> {
    NAMES
        .iter()
        .find_map(|names| uri.trim().strip_prefix(names.base))
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    legacy: bool,
    root: &'a str,
    /// The `xml:base` in force.
    base: &'a str,
    nesting: Limit,
    depth: usize,
}

impl<'a> Reader<'a> {
    fn inside(self, element: &'a Element) -> Result<Self> {
        self.nesting.check(self.depth, "The nesting of the body")?;
        Ok(Self {
            base: element.attribute(Space::Xml, "base").unwrap_or(self.base),
            depth: self.depth + 1,
            ..self
        })
    }

    fn absolute(self, url: &str) -> String {
        let is_root = self.base.trim_end_matches('/') == self.root.trim_end_matches('/');
        let folder = self
            .base
            .rsplit_once('/')
            .filter(|_| !is_root && !url.contains("://") && !url.starts_with(['/', '$']));
        folder.map_or_else(
            || url.trim().to_owned(),
            |(folder, _)| format!("{folder}/{}", url.trim()),
        )
    }

    fn entities(self, element: &'a Element) -> Result<ParsedBody> {
        let inner = self.inside(element)?;
        if element.is(Space::Atom, "entry") {
            return inner.entry(element);
        }
        if element.is(Space::Metadata, "ref") {
            let id = element
                .attribute(Space::None, "id")
                .ok_or_else(|| malformed("a ref needs an id"))?;
            return Ok(ParsedBody {
                id: Some(inner.absolute(id)),
                ..ParsedBody::default()
            });
        }
        let is_change = |child: &&Element| {
            child.name.starts_with("deleted-")
                || child.is(Space::Metadata, "link")
                || (child.name == "entry" && child.space != Space::Atom)
        };
        if let Some(child) = element.children.iter().find(is_change) {
            return Err(malformed(format!(
                "a feed can have entries of Atom and references, but not {}",
                excerpt(&child.name)
            )));
        }
        let items = element
            .children
            .iter()
            .filter(|child| is_entities(child))
            .map(|child| inner.entities(child));
        Ok(ParsedBody::of(
            self.legacy,
            Form::List(items.collect::<Result<_>>()?),
        ))
    }

    fn entry(self, element: &'a Element) -> Result<ParsedBody> {
        let mut entry = ParsedBody::of(self.legacy, Form::Object);
        // Atom demands an id, so a client makes one up for an entity that is new.
        let id = element.child(Space::Atom, "id").map(|id| id.text.trim());
        let is_address = |id: &&str| {
            !id.is_empty()
                && !["urn:", "odata:", "uuid:"]
                    .iter()
                    .any(|scheme| id.starts_with(scheme))
        };
        entry.id = id.filter(is_address).map(|id| self.absolute(id));
        entry.etag = element
            .attribute(Space::Metadata, "etag")
            .map(str::to_owned);
        let contents = || {
            element
                .children
                .iter()
                .filter(|child| child.is(Space::Atom, "content"))
        };
        let is_xml =
            |content: &&Element| content.attribute(Space::None, "type") == Some("application/xml");
        contents()
            .filter(is_xml)
            .chain([element])
            .try_for_each(only_elements)?;
        let in_content = contents()
            .flat_map(|content| &content.children)
            .map(|child| (child, true));
        for (child, in_content) in element
            .children
            .iter()
            .map(|child| (child, false))
            .chain(in_content)
        {
            if child.is(Space::Metadata, "properties") {
                self.properties(child, &mut entry)?;
            } else if child.is(Space::Atom, "category")
                && child.attribute(Space::None, "scheme").and_then(relation) == Some("scheme")
            {
                entry.type_name = child.attribute(Space::None, "term").map(type_name);
            } else if child.is(Space::Metadata, "annotation") {
                self.annotation(child, &mut entry)?;
            } else if child.space == Space::None
                && ["category", "id", "link"].contains(&&*child.name)
            {
                return Err(malformed(format!(
                    "{} is not in the namespace of Atom",
                    child.name
                )));
            } else if in_content
                || child.space == Space::Data
                || child.is(Space::Metadata, "inline")
                || child.name == "properties"
                || (child.name == "content" && child.space != Space::Atom)
            {
                let name = excerpt(&child.name);
                return Err(malformed(format!(
                    "{name} is out of place; values go in properties, in OData's namespace for metadata"
                )));
            }
        }
        self.links(element, &mut entry)?;
        checked(entry)
    }

    fn links(self, element: &'a Element, parent: &mut ParsedBody) -> Result<()> {
        let mut bound: BTreeMap<String, Vec<String>> = BTreeMap::new();
        let is_own =
            |link: &&Element| matches!(link.attribute(Space::None, "rel"), Some("edit" | "self"));
        let edit = element
            .children
            .iter()
            .find(is_own)
            .and_then(|link| link.attribute(Space::None, "href"));
        let own = parent.id.clone().or(edit.map(str::to_owned));
        for link in element
            .children
            .iter()
            .filter(|child| child.is(Space::Atom, "link"))
        {
            let name = link
                .attribute(Space::None, "rel")
                .and_then(relation)
                .and_then(|rel| rel.strip_prefix("related/"));
            let Some(name) =
                name.map(|name| percent_encoding::percent_decode_str(name).decode_utf8_lossy())
            else {
                continue;
            };
            let inner = Self {
                depth: self.depth,
                ..self.inside(link)?
            };
            let inline = link.child(Space::Metadata, "inline");
            inline.map(only_elements).transpose()?;
            let is_feed = link
                .attribute(Space::None, "type")
                .is_some_and(|ty| ty.contains("feed"));
            match (
                inline.map(|inline| &inline.children[..]),
                link.attribute(Space::None, "href"),
            ) {
                (Some([]), _) if is_feed => {}
                (Some([]), _) => parent.add(
                    &name,
                    Relation::Value,
                    ParsedBody::of(self.legacy, Form::Null),
                ),
                (Some([only]), _) if is_entities(only) => {
                    parent.add_inline(&name, inner.entities(only)?)
                }
                (None, Some(url))
                    if link
                        .children
                        .iter()
                        .all(|child| child.name != "inline" && !is_entities(child)) =>
                {
                    // An entry with no address has no links of its own, so `Products(1)/Category` names an entity.
                    if !(is_deferred(own.as_deref(), &name, url) && (own.is_some() || is_feed)) {
                        bound
                            .entry(name.into_owned())
                            .or_default()
                            .push(inner.absolute(url));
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
        bound
            .into_iter()
            .for_each(|(name, ids)| parent.add_ids(&name, ids));
        Ok(())
    }

    fn annotation(self, element: &'a Element, parent: &mut ParsedBody) -> Result<()> {
        let term = element
            .attribute(Space::None, "term")
            .ok_or_else(|| malformed("an annotation needs a term"))?;
        let on = element.attribute(Space::None, "target").unwrap_or("");
        parent.add(
            on,
            Relation::Annotation(term.to_owned()),
            self.value(element)?,
        );
        Ok(())
    }

    /// An element of another namespace is an extension if it names a target; otherwise it is taken for a mistake.
    fn properties(self, element: &'a Element, parent: &mut ParsedBody) -> Result<()> {
        only_elements(element)?;
        for child in &element.children {
            match child.space {
                Space::Data => {
                    parent.add(&unescaped(&child.name), Relation::Value, self.value(child)?)
                }
                Space::Metadata if child.name == "annotation" => self.annotation(child, parent)?,
                Space::Atom if child.name == "link" && element.name != "properties" => {}
                Space::Other if child.attribute(Space::Metadata, "target").is_some() => {}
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

    fn value(self, element: &'a Element) -> Result<ParsedBody> {
        let inner = self.inside(element)?;
        let declared = element.attribute(Space::Metadata, "type").map(type_name);
        let is_member = |child: &Element| {
            child.name == "element" && matches!(child.space, Space::Data | Space::Metadata)
        };
        let is_bare = element.text.trim_ascii().is_empty();
        let form = match (
            element.attribute(Space::Metadata, "null").map(str::trim),
            &element.children[..],
        ) {
            (Some("true" | "1"), []) if is_bare => Form::Null,
            (Some(null), _) if !matches!(null, "false" | "0") => {
                return Err(malformed(format!(
                    "null on {} is true or false, and true only if it is empty",
                    excerpt(&element.name)
                )));
            }
            _ if element.attribute(Space::None, "null").is_some() || is_misplaced_null(element) => {
                return Err(malformed(format!(
                    "null on {} is not in OData's namespace for metadata",
                    excerpt(&element.name)
                )));
            }
            (_, []) => Form::Text(element.text.clone()),
            (_, [only]) if is_bare && is_entities(only) => return inner.entities(only),
            (_, [only]) if is_bare && only.space == Space::Gml => {
                let wrong = || {
                    malformed(format!(
                        "{} is not a point, line, polygon or collection of GML",
                        excerpt(&element.name)
                    ))
                };
                gml::read(only)
                    .map(|(figure, srid)| Form::Figure(figure, srid))
                    .ok_or_else(wrong)?
            }
            (_, all)
                if is_bare
                    && all.iter().all(is_member)
                    && declared
                        .as_ref()
                        .is_none_or(|name| name.starts_with("Collection(")) =>
            {
                Form::List(
                    all.iter()
                        .map(|member| inner.value(member))
                        .collect::<Result<_>>()?,
                )
            }
            _ => Form::Object,
        };
        let mut value = ParsedBody {
            type_name: declared,
            ..ParsedBody::of(self.legacy, form)
        };
        if matches!(value.form, Form::Object) {
            inner.properties(element, &mut value)?;
            inner.links(element, &mut value)?;
        }
        checked(value)
    }
}

fn only_elements(element: &Element) -> Result<()> {
    if element.text.trim_ascii().is_empty() {
        return Ok(());
    }
    Err(malformed(format!(
        "{} has text where only elements can be",
        excerpt(&element.name)
    )))
}

fn checked(parsed: ParsedBody) -> Result<ParsedBody> {
    let mut names = BTreeSet::new();
    match parsed
        .members
        .iter()
        .find(|member| member.relation == Relation::Value && !names.insert(&member.name))
    {
        Some(member) => Err(Code::InvalidBody.error(format!(
            "The body has '{}' twice in one element",
            excerpt(&member.name)
        ))),
        None => Ok(parsed),
    }
}
