//! Defines the output buffer that all JSON formats share, and writes the names of members.

use std::ops::Range;

use crate::format::advertised::{Advertise, OperationLink};
use crate::format::{LinkBuilder, MetadataLevel, Style, Version};
use crate::support::json::{Json, write_string};
use crate::support::limits::Limits;

/// Takes the place of a property's name in control information that describes the whole object.
pub(super) const OBJECT: &str = "";

/// Writes a JSON response straight to bytes. The other modules of this folder add methods for the
/// parts of a response.
pub(super) struct JsonWriter<'a> {
    pub(super) out: Vec<u8>,
    pub(super) links: LinkBuilder<'a>,
    pub(super) style: &'a Style,
    pub(super) limits: &'a Limits,
}

impl JsonWriter<'_> {
    /// Writes the comma before a member of an object or an array, unless the member is the first.
    pub(super) fn write_separator(&mut self) {
        if !matches!(self.out.last(), Some(b'{' | b'[')) {
            self.out.push(b',');
        }
    }

    /// Starts a member of an object. The name is escaped, and can be any text.
    pub(super) fn start_member(&mut self, name: &str) {
        self.write_separator();
        write_string(&mut self.out, name);
        self.out.push(b':');
    }

    /// Starts a member of an object without escaping the name, which must be an identifier.
    pub(super) fn start_identifier(&mut self, name: &str) {
        self.write_separator();
        self.out.push(b'"');
        self.out.extend_from_slice(name.as_bytes());
        self.out.extend_from_slice(b"\":");
    }

    pub(super) fn write_member(&mut self, name: &str, value: &Json) {
        self.start_member(name);
        value.write(&mut self.out);
    }

    /// Writes a member whose name is an identifier and whose value is a string.
    pub(super) fn write_string_member(&mut self, name: &str, text: &str) {
        self.start_identifier(name);
        write_string(&mut self.out, text);
    }

    /// Starts the version 4 control information `name` of a property, or of the [`OBJECT`].
    pub(super) fn start_control(&mut self, property: &str, name: &str) {
        let prefix = if self.links.version == Version::V4 {
            "@odata."
        } else {
            "@"
        };
        if !property.is_empty() {
            return self.start_member(&[property, prefix, name].concat());
        }
        self.write_separator();
        for part in ["\"", prefix, name, "\":"] {
            self.out.extend_from_slice(part.as_bytes());
        }
    }

    /// Writes version 4 control information whose value is a string.
    pub(super) fn write_control(&mut self, property: &str, name: &str, text: &str) {
        self.start_control(property, name);
        write_string(&mut self.out, text);
    }

    /// Advertises operations, each of which comes with its target URL.
    pub(super) fn write_operations(&mut self, operations: &[OperationLink<'_>]) {
        for OperationLink { advertised, target } in operations {
            self.write_member(&advertised.name, &advertised.to_json(Some(target)));
        }
    }

    /// Where the members are of the array that begins at `start`, and has just been written.
    pub(super) fn members_since(&self, start: usize) -> Range<usize> {
        start + 1..self.out.len().saturating_sub(1)
    }

    /// Whether the response has grown past the size limit. The caller refuses such a response, so
    /// the rest need not be written.
    pub(super) fn exceeds_size_limit(&self) -> bool {
        self.out.len() > self.limits.held_bytes.value
    }

    pub(super) fn has_full_metadata(&self) -> bool {
        self.style.metadata == MetadataLevel::Full
    }

    /// Which operations an instance advertises at the metadata level of the response.
    pub(super) fn operations_to_advertise(&self) -> Advertise {
        if self.has_full_metadata() {
            Advertise::All
        } else {
            Advertise::Minimal
        }
    }

    /// Whether the metadata level is minimal or full.
    pub(super) fn has_metadata(&self) -> bool {
        self.style.metadata != MetadataLevel::None
    }
}
