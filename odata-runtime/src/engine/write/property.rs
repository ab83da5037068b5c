//! Writes a property, or a member of a collection of values, at its own URL (Protocol 11.4.8 to
//! 11.4.11).

use super::assemble::{Assembler, dynamic_type};
use super::{WriteMode, Writer};
use crate::engine::data::{
    Contents, Location, LocationStep, ResolvedPath, WriteMethod, WriteOutcome, WriteRequest,
    malformed_body, no_such_value, position_of,
};
use crate::error::{Code, Result};
use crate::model::{TypeRef, ValueKind};
use crate::plan::{PathSuffix, Permission, Resource};
use crate::value::Value;

impl Writer<'_> {
    /// Applies a request to a path that ends in values that are not entities.
    pub(super) async fn write_values(
        self,
        resource: &Resource,
        resolved: ResolvedPath,
        request: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        if !matches!(resource.suffix, PathSuffix::Each) {
            self.check_property_write(&resolved, request).await?;
            return self.write_value(resource, resolved, request).await;
        }
        let members = self.located_members(&resolved).await?;
        if resolved.location.is_none() && members.is_empty() {
            return Ok(WriteOutcome::default());
        }
        self.check_property_write(&resolved, request).await?;
        // Positions change as members go, so the last member is written first.
        for member in members.into_iter().rev() {
            self.write_value(resource, resolved.member(member), request)
                .await?;
        }
        Ok(WriteOutcome::default())
    }

    /// Refuses a write to a value that cannot be changed, or that is inside one.
    async fn check_property_write(
        self,
        resolved: &ResolvedPath,
        request: &WriteRequest<'_>,
    ) -> Result<()> {
        let location = resolved.location.as_ref().ok_or_else(no_such_value)?;
        self.authorizer()
            .check_switch(location.set, Permission::Update)?;
        let mut outer = Location::root(location.set, location.key.clone());
        for step in &location.path {
            outer.path.push(step.clone());
            if let LocationStep::Named(name) = step {
                self.authorizer()
                    .check_dynamic_writable(name, &self.session.load(&outer).await?.value)?;
                break;
            }
        }
        for step in &location.path {
            let LocationStep::Field(ty, field) = step else {
                continue;
            };
            let Some(property) = self.model[*ty].properties.get(*field) else {
                continue;
            };
            self.authorizer().check_writable(property)?;
            let field = property.descriptor;
            if field.key || field.computed || field.immutable {
                return Err(Code::Restricted
                    .error(format!("{} cannot be changed", field.name))
                    .with_target(field.name));
            }
        }
        self.check_value_preconditions(resolved, resolved.value(), request.preconditions)
    }

    async fn write_value(
        self,
        resource: &Resource,
        resolved: ResolvedPath,
        request: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let location = resolved.location.clone().ok_or_else(no_such_value)?;
        let new = self.new_value(resource, &location, request).await?;
        self.persister().replace(&location, new).await?;
        if request.method == WriteMethod::Delete {
            return Ok(WriteOutcome::default());
        }
        let entity = match &resolved.entity {
            Some(entity) => Some(self.session.load(&entity.location).await?),
            None => None,
        };
        let contents = Contents::of(self.session.load(&location).await?.value);
        Ok(WriteOutcome::showing(Some(ResolvedPath {
            contents,
            entity,
            ..resolved
        })))
    }

    /// The value that a request puts at a location. `None` takes a member out of its collection.
    async fn new_value(
        self,
        resource: &Resource,
        location: &Location,
        request: &WriteRequest<'_>,
    ) -> Result<Option<Value<'static>>> {
        let ty = self.body_type(resource, request)?;
        let old = self.session.load(location).await?.value;
        let mut assembler = Assembler::new(
            self.session,
            Some(location.set),
            WriteMode::of_update(request.method),
        );
        let new = match (request.method, location.path.last()) {
            (WriteMethod::Delete, Some(LocationStep::Index(_))) => return Ok(None),
            (WriteMethod::Delete, _) if is_whole_collection(resource) => {
                Some(Value::Collection(Vec::new()))
            }
            (WriteMethod::Put, Some(LocationStep::Field(owner, field))) if ty.is_stream() => {
                Some(self.uploaded_stream(*owner, *field, request)?)
            }
            (WriteMethod::Post, _) => {
                let member = assembler.value(&ty, request.body, Value::Null).await?;
                member
                    .map(|member| with_inserted(old, member, request.index))
                    .transpose()?
            }
            _ => assembler.value(&ty, request.body, old).await?,
        };
        let name = resource
            .property(self.model)
            .map_or("", |property| property.name());
        assembler.faults.nest_under(0, name);
        Ok(Some(assembler.finish(new)?.value))
    }

    /// The type of the value in the body.
    fn body_type(self, resource: &Resource, request: &WriteRequest<'_>) -> Result<TypeRef> {
        let mut ty = match resource.property(self.model) {
            Some(property) => TypeRef {
                collection: false,
                ..property.ty.clone()
            },
            None => dynamic_type(self.model, request.type_name).map_err(malformed_body)?,
        };
        if let ValueKind::Struct(cast) = resource.ty.kind() {
            ty.kind = ValueKind::Struct(cast);
        }
        // A `POST` to a collection has only the new member.
        ty.collection |= is_whole_collection(resource) && request.method != WriteMethod::Post;
        Ok(ty)
    }
}

/// Whether a write goes to a collection as a whole, and not to its members one by one.
fn is_whole_collection(resource: &Resource) -> bool {
    resource.ty.is_list() && !matches!(resource.suffix, PathSuffix::Each)
}

/// A collection with one more member, at the position that `$index` gives or else at the end.
fn with_inserted(
    collection: Value<'static>,
    member: Value<'static>,
    index: Option<i64>,
) -> Result<Value<'static>> {
    const END: i64 = -1;
    let mut members = collection.into_members();
    let count = members.len();
    let Some(position) = position_of(index.unwrap_or(END), count + 1) else {
        return Err(Code::InvalidQueryOption.error(format!(
            "$index is outside the collection, which has {count} members"
        )));
    };
    members.insert(position, member);
    Ok(Value::Collection(members))
}
