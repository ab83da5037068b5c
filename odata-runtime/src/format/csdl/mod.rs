//! Writes and reads the metadata document, whose language is CSDL.
//!
//! For writing, `schema` and `container` (or `legacy`, for V2 and V3) build a tree of elements from
//! the model, and `xml` or `json` serializes the tree. For reading, `read` parses CSDL XML into the
//! separate tree of `node`.

mod container;
mod element;
mod json;
mod legacy;
mod node;
mod read;
mod schema;
mod xml;

pub(crate) use json::write as json;
pub(crate) use node::CsdlNode;
pub(crate) use read::{Csdl, SchemaElement};
pub(crate) use xml::{write as xml, write_legacy as legacy};
