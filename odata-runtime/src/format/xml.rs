//! XML as requests and responses have it: read by namespace into a tree, and written so that text stays text.

use std::borrow::Cow;

use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::name::ResolveResult;
use quick_xml::{NsReader, XmlVersion};

use crate::error::{Code, ODataError, Result};
use crate::support::limits::Limit;
use crate::support::wording::excerpt;

fn is_illegal(letter: char) -> bool {
    matches!(letter, '\0'..='\x08' | '\x0b' | '\x0c' | '\x0e'..='\x1f' | '\u{fffe}' | '\u{ffff}')
}

/// Replaces the characters that no XML document may have.
pub(super) fn legal(text: &str) -> Cow<'_, str> {
    if text.contains(is_illegal) {
        text.replace(is_illegal, "\u{fffd}").into()
    } else {
        text.into()
    }
}

/// The character of an escape `_xHHHH_` at the start of a name, and what follows it.
fn escaped(name: &str) -> Option<(Option<char>, &str)> {
    let (digits, rest) = name.strip_prefix("_x")?.split_once('_')?;
    let code = u32::from_str_radix(digits, 16)
        .ok()
        .filter(|_| matches!(digits.len(), 4 | 8));
    if digits.is_empty() {
        Some((None, rest))
    } else {
        Some((Some(char::from_u32(code?)?), rest))
    }
}

/// Any text as the name of an element. A character that a name cannot have becomes `_xHHHH_`, as in SQL/XML.
pub(super) fn name(text: &str) -> Cow<'_, str> {
    let fits = |(at, letter): (usize, char)| match letter {
        '_' => escaped(text.get(at..).unwrap_or_default()).is_none(),
        '0'..='9' | '-' | '.' => at > 0,
        'a'..='z' | 'A'..='Z' => true,
        _ => {
            letter.is_alphabetic()
                && matches!(letter, '\u{c0}'..='\u{2ff}' | '\u{370}'..='\u{1fff}' | '\u{3001}'..='\u{d7ff}')
        }
    };
    if text.is_empty() {
        return "_x_".into();
    }
    if text.char_indices().all(fits) {
        return text.into();
    }
    let spelled = |(at, letter): (usize, char)| match u32::from(letter) {
        // With the escapes that follow it, any `_x` could pass for the start of one.
        _ if fits((at, letter)) && !text.get(at..).is_some_and(|rest| rest.starts_with("_x")) => {
            letter.to_string()
        }
        code @ ..0x1_0000 => format!("_x{code:04X}_"),
        code => format!("_x{code:08X}_"),
    };
    text.char_indices().map(spelled).collect::<String>().into()
}

/// The reverse of [`name`].
pub(super) fn unescaped(mut name: &str) -> String {
    let mut text = String::new();
    loop {
        let mut letters = name.chars();
        let Some(first) = letters.next() else {
            return text;
        };
        let (letter, rest) = escaped(name).unwrap_or((Some(first), letters.as_str()));
        text.extend(letter);
        name = rest;
    }
}

pub(super) type Attributes<'a> = &'a [(&'a str, Option<&'a str>)];

pub(super) struct Writer(String);

impl Writer {
    pub(super) fn new() -> Self {
        Self("<?xml version=\"1.0\" encoding=\"utf-8\"?>\n".to_owned())
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn finish(self) -> Vec<u8> {
        self.0.into_bytes()
    }

    /// A reader turns CR into LF, and in an attribute all white space into blanks, unless they are references.
    fn escape(&mut self, text: &str, in_attribute: bool) {
        for letter in text.chars() {
            match letter {
                '&' => self.0.push_str("&amp;"),
                '<' => self.0.push_str("&lt;"),
                '>' => self.0.push_str("&gt;"),
                '\r' => self.0.push_str("&#13;"),
                '"' if in_attribute => self.0.push_str("&quot;"),
                '\n' if in_attribute => self.0.push_str("&#10;"),
                '\t' if in_attribute => self.0.push_str("&#9;"),
                _ => self.0.push(if is_illegal(letter) {
                    '\u{fffd}'
                } else {
                    letter
                }),
            }
        }
    }

    fn tag(&mut self, name: &str, attributes: Attributes<'_>, end: &str) {
        self.0.extend(["<", name]);
        for (name, value) in attributes
            .iter()
            .filter_map(|(name, value)| Some((name, (*value)?)))
        {
            self.0.extend([" ", name, "=\""]);
            self.escape(value, true);
            self.0.push('"');
        }
        self.0.push_str(end);
    }

    pub(super) fn open(&mut self, name: &str, attributes: Attributes<'_>) {
        self.tag(name, attributes, ">");
    }

    pub(super) fn close(&mut self, name: &str) {
        self.0.extend(["</", name, ">"]);
    }

    pub(super) fn empty(&mut self, name: &str, attributes: Attributes<'_>) {
        self.tag(name, attributes, "/>");
    }

    pub(super) fn leaf(&mut self, name: &str, attributes: Attributes<'_>, text: &str) {
        self.open(name, attributes);
        self.escape(text, false);
        self.close(name);
    }
}

/// The namespaces that a reader cares for. Versions differ in their URIs, and not in what they mean.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Space {
    #[default]
    None,
    Atom,
    Data,
    Metadata,
    Edm,
    Edmx,
    Gml,
    Xml,
    SchemaInstance,
    Other,
}

#[derive(Default)]
pub(super) struct Element {
    pub(super) space: Space,
    pub(super) name: String,
    attributes: Vec<(Space, String, String)>,
    pub(super) children: Vec<Element>,
    pub(super) text: String,
}

pub(super) fn malformed(problem: impl std::fmt::Display) -> ODataError {
    Code::InvalidBody.error(format!(
        "The body is not the XML that is expected: {problem}"
    ))
}

impl Element {
    /// `space_of` knows the namespaces. An entity takes up to four levels of elements, and `nesting` counts entities.
    pub(super) fn parse(text: &str, nesting: Limit, space_of: fn(&str) -> Space) -> Result<Self> {
        let mut reader = NsReader::from_str(text);
        reader.config_mut().expand_empty_elements = true;
        let (mut current, mut open) = (Self::default(), Vec::new());
        loop {
            let event = reader.read_event();
            match event.map_err(|error| {
                malformed(format!(
                    "{}, at byte {}",
                    excerpt(&error.to_string()),
                    reader.error_position()
                ))
            })? {
                Event::Start(start) => {
                    nesting.check(open.len() / 4, "The nesting of the body")?;
                    open.push(std::mem::replace(
                        &mut current,
                        Self::start(&reader, &start, space_of)?,
                    ));
                }
                Event::End(_) => {
                    let parent = open
                        .pop()
                        .ok_or_else(|| malformed("an end tag has no start tag"))?;
                    let child = std::mem::replace(&mut current, parent);
                    current.children.push(child);
                }
                Event::Text(text) => current.text.push_str(&text.xml10_content()),
                Event::CData(text) => current.text.push_str(&text.xml10_content()),
                Event::GeneralRef(reference) => match reference
                    .resolve_char_ref()
                    .map_err(malformed)?
                {
                    Some(letter) => current.text.push(letter),
                    None => current
                        .text
                        .push_str(resolve_xml_entity(&reference).ok_or_else(|| {
                            malformed(format!("&{}; is not an entity of XML", excerpt(&reference)))
                        })?),
                },
                Event::DocType(_) => {
                    return Err(
                        Code::InvalidBody.error("The body has a DOCTYPE, which is not allowed")
                    );
                }
                Event::Eof if !open.is_empty() => {
                    return Err(malformed(format!(
                        "it ends inside the element {}",
                        excerpt(&current.name)
                    )));
                }
                Event::Eof => break,
                _ => {}
            }
        }
        let root = current
            .children
            .pop()
            .filter(|_| current.children.is_empty() && current.text.trim_ascii().is_empty());
        root.ok_or_else(|| malformed("it must be one element, with no text around it"))
    }

    fn start(
        reader: &NsReader<&[u8]>,
        start: &BytesStart<'_>,
        space_of: fn(&str) -> Space,
    ) -> Result<Self> {
        const MOST_ATTRIBUTES: usize = 128;
        let space = |resolved: ResolveResult<'_>| match resolved {
            ResolveResult::Unbound => Ok(Space::None),
            ResolveResult::Bound(namespace) => Ok(space_of(namespace.0.trim())),
            ResolveResult::Unknown(prefix) => Err(malformed(format!(
                "the prefix {} is not declared",
                excerpt(&prefix)
            ))),
        };
        let (resolved, name) = reader.resolver().resolve_element(start.name());
        let mut element = Self {
            space: space(resolved)?,
            name: name.into_inner().to_owned(),
            ..Self::default()
        };
        for attribute in start.attributes() {
            let attribute = attribute.map_err(malformed)?;
            let (resolved, name) = reader.resolver().resolve_attribute(attribute.key);
            let value = attribute
                .normalized_value(XmlVersion::Implicit1_0)
                .map_err(|error| malformed(excerpt(&error.to_string())))?;
            let own = if attribute.key.as_namespace_binding().is_some() {
                Space::Other
            } else {
                space(resolved)?
            };
            element
                .attributes
                .push((own, name.into_inner().to_owned(), value.into_owned()));
            if element.attributes.len() > MOST_ATTRIBUTES {
                return Err(malformed(format!(
                    "an element has more than {MOST_ATTRIBUTES} attributes"
                )));
            }
        }
        Ok(element)
    }

    /// The examples of V2 write some names of Atom with a capital.
    pub(super) fn is(&self, space: Space, name: &str) -> bool {
        self.space == space && self.name.eq_ignore_ascii_case(name)
    }

    pub(super) fn attribute(&self, space: Space, name: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|(own, known, _)| *own == space && known == name)
            .map(|(.., value)| &**value)
    }

    /// The attributes that are in no namespace.
    pub(super) fn plain_attributes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.attributes
            .iter()
            .filter(|(space, ..)| *space == Space::None)
            .map(|(_, name, value)| (&**name, &**value))
    }

    pub(super) fn child(&self, space: Space, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.is(space, name))
    }
}
