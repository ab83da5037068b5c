//! Writes streams: the content of a media entity, and stream properties (Protocol 11.4.7).

use super::validate::check_media_type;
use super::{WriteMode, WriteTarget, Writer, not_stored};
use crate::engine::data::{
    BodyMember, BodyObject, FieldValue, Location, MemberKind, Preconditions, ResolvedPath,
    WriteMethod, WriteOutcome, WriteRequest, malformed_body, no_such_value,
};
use crate::error::{Code, Result};
use crate::model::{Property, StructId};
use crate::plan::Permission;
use crate::value::Value;

impl Writer<'_> {
    /// Creates a media entity. The body is its stream, and only the `Slug` can give a property.
    pub(super) async fn create_media_entity(
        self,
        target: &WriteTarget,
        media: &Property,
        request: &WriteRequest<'_>,
    ) -> Result<Location> {
        self.uploaded_stream(target.ty, media.field, request)?;
        let mut object = BodyObject::default();
        let slug_property = self.model[target.ty]
            .structural_properties()
            .find(|property| property.descriptor.slug);
        if let Some((property, slug)) = slug_property.zip(request.slug.as_ref()) {
            object
                .members
                .push(BodyMember::new(property.name(), MemberKind::Value, slug));
        }
        object
            .members
            .push(BodyMember::new("$value", MemberKind::Value, request.body));
        self.create(target, &object, Vec::new(), WriteMode::Upload)
            .await
    }

    /// Replaces the stream of a media entity. To delete the stream is to delete the entity.
    pub(super) async fn write_media(
        self,
        resolved: ResolvedPath,
        declared: StructId,
        field: usize,
        request: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let entity = resolved.located().ok_or_else(not_stored)?;
        let old_stream = entity.value.read_property(|entity| entity.get(field));
        self.check_value_preconditions(&resolved, &old_stream, request.preconditions)?;
        if request.method != WriteMethod::Put {
            return self.write_entity(&resolved, request).await;
        }
        self.authorizer()
            .check_switch(entity.location.set, Permission::Update)?;
        let actual = entity
            .value
            .instance()
            .and_then(|entity| self.model.type_of(entity));
        let stream = self.uploaded_stream(actual.unwrap_or(declared), field, request)?;
        self.persister()
            .assign(
                &entity.location,
                vec![FieldValue {
                    field,
                    value: stream,
                }],
            )
            .await?;
        Ok(WriteOutcome::updated(
            self.session.load(&entity.location).await?,
        ))
    }

    /// The stream that a request uploads, if the field accepts its media type.
    pub(super) fn uploaded_stream(
        self,
        ty: StructId,
        field: usize,
        request: &WriteRequest<'_>,
    ) -> Result<Value<'static>> {
        let property = self.model[ty]
            .properties
            .get(field)
            .ok_or_else(no_such_value)?;
        let stream = request
            .body
            .scalar(self.model, &property.ty)
            .map_err(malformed_body)?;
        match check_media_type(self.model, ty, property, &stream) {
            Ok(()) => Ok(stream),
            Err(error) => {
                Err(Code::UnsupportedMediaType.error(format!("The stream is refused: {error}")))
            }
        }
    }

    /// Checks the preconditions of a write to a value inside an entity. They are met by the
    /// entity's ETag, and for a stream also by that stream's own.
    pub(super) fn check_value_preconditions(
        self,
        resolved: &ResolvedPath,
        value: &Value<'_>,
        preconditions: &Preconditions,
    ) -> Result<()> {
        let stream_etag = match value {
            Value::Stream(stream) => stream.etag(),
            _ => None,
        };
        let entity_etag = self.reader().etag(resolved);
        let is_versioned = entity_etag.is_some();
        let etags: Vec<_> = stream_etag.into_iter().chain(entity_etag).collect();
        preconditions.check_write(&etags)?;
        if is_versioned {
            preconditions.require_if_match()
        } else {
            Ok(())
        }
    }
}
