//! Writes XML, escaped in such a way that a parser reads back the same text.

use super::is_illegal;

/// The names and values of an element's attributes. An attribute without a value is left out.
pub(crate) type XmlAttributes<'a> = &'a [(&'a str, Option<&'a str>)];

/// An XML document that is being written. The caller must close each element that it opens.
pub(crate) struct XmlWriter {
    buffer: String,
}

/// Where text is written, which decides the characters that need escaping.
#[derive(Clone, Copy, PartialEq, Eq)]
enum TextContext {
    ElementContent,
    AttributeValue,
}

impl XmlWriter {
    /// Starts a document with the XML declaration.
    pub(crate) fn new() -> Self {
        Self {
            buffer: "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n".to_owned(),
        }
    }

    /// The number of bytes written so far.
    pub(crate) fn len(&self) -> usize {
        self.buffer.len()
    }

    pub(crate) fn finish(self) -> Vec<u8> {
        self.buffer.into_bytes()
    }

    /// Writes a start tag.
    pub(crate) fn open(&mut self, name: &str, attributes: XmlAttributes<'_>) {
        self.write_tag(name, attributes, ">");
    }

    /// Writes an end tag.
    pub(crate) fn close(&mut self, name: &str) {
        self.buffer.extend(["</", name, ">"]);
    }

    /// Writes an element that has no content.
    pub(crate) fn empty_element(&mut self, name: &str, attributes: XmlAttributes<'_>) {
        self.write_tag(name, attributes, "/>");
    }

    /// Writes an element whose only content is text.
    pub(crate) fn text_element(&mut self, name: &str, attributes: XmlAttributes<'_>, text: &str) {
        self.open(name, attributes);
        self.write_escaped(text, TextContext::ElementContent);
        self.close(name);
    }

    fn write_tag(&mut self, name: &str, attributes: XmlAttributes<'_>, terminator: &str) {
        self.buffer.extend(["<", name]);
        for &(attribute, value) in attributes {
            if let Some(value) = value {
                self.buffer.extend([" ", attribute, "=\""]);
                self.write_escaped(value, TextContext::AttributeValue);
                self.buffer.push('"');
            }
        }
        self.buffer.push_str(terminator);
    }

    /// Escapes markup, and also the white space that a parser would normalize: a parser turns CR
    /// into LF, and all white space in an attribute into blanks, but leaves references alone.
    fn write_escaped(&mut self, text: &str, context: TextContext) {
        let in_attribute = context == TextContext::AttributeValue;
        for character in text.chars() {
            match character {
                '&' => self.buffer.push_str("&amp;"),
                '<' => self.buffer.push_str("&lt;"),
                '>' => self.buffer.push_str("&gt;"),
                '\r' => self.buffer.push_str("&#13;"),
                '"' if in_attribute => self.buffer.push_str("&quot;"),
                '\n' if in_attribute => self.buffer.push_str("&#10;"),
                '\t' if in_attribute => self.buffer.push_str("&#9;"),
                _ if is_illegal(character) => self.buffer.push('\u{fffd}'),
                _ => self.buffer.push(character),
            }
        }
    }
}
