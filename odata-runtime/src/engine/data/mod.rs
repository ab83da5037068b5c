//! The values that the parts of the engine hand to each other, and to the formats. Nothing here
//! reads or writes the storage.

mod body;
mod content_ids;
mod location;
mod preconditions;
mod resolved;
mod results;
mod selection;
mod write_request;

pub(crate) use body::{BodyMember, BodyObject, BodyValue, MemberKind, Removal, inline_expansion};
pub(crate) use content_ids::ContentIds;
pub(crate) use location::{LocatedValue, Location, LocationStep};
pub(super) use location::{contained_entities, containing_field, has_key, no_such_value};
pub(crate) use preconditions::Preconditions;
pub(super) use preconditions::check_body_etag;
pub(crate) use resolved::{ALL_SET, Contents, NavigationSource, ResolvedPath};
pub(super) use resolved::{FieldValue, no_such_resource};
pub(crate) use results::{DeltaState, ResultNode, ResultSet};
pub(crate) use selection::Selection;
pub(super) use selection::{Page, RelatedGroups, SelectionSource, position_of};
pub(super) use write_request::malformed_body;
pub(crate) use write_request::{WriteMethod, WriteOutcome, WriteRequest};
