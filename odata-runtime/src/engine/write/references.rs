//! Changes a relationship at its `$ref` (Protocol 11.4.6).

use std::collections::BTreeSet;

use super::bulk::BulkWork;
use super::{WriteMode, WriteTarget, Writer, not_stored};
use crate::engine::data::{
    BodyObject, BodyValue, NavigationSource, ResolvedPath, WriteMethod, WriteOutcome, WriteRequest,
    malformed_body, no_such_value,
};
use crate::engine::read::Reader;
use crate::error::{Code, Result};
use crate::model::{NavigationKind, NavigationRoute, StructId};
use crate::plan::Resource;
use crate::store::Lock;

impl Writer<'_> {
    pub(super) async fn write_references(
        self,
        resource: &Resource,
        resolved: ResolvedPath,
        ty: StructId,
        request: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let mut target = WriteTarget::at(&resolved, ty)?;
        let source = target.source.as_mut().ok_or_else(not_stored)?;
        // The source is locked, so that its ETag holds and writers of the same link take turns. To
        // give it one more dependent without a condition needs no more than a foreign key does.
        let adds_dependent = request.method == WriteMethod::Post
            && matches!(source.navigation.route, NavigationRoute::Matching { .. });
        if request.preconditions.is_conditional() || !adds_dependent {
            source.owner = self.session.load(&source.owner.location).await?;
        }
        self.check_source_etag(source, request)?;
        self.linker().check_switch(source)?;

        let ids = referenced_ids(resource, request)?;
        let as_object = |id| BodyObject {
            id: Some(id),
            ..BodyObject::default()
        };
        let objects: Vec<_> = ids.iter().copied().map(as_object).collect();
        // What leaves is unlinked and never deleted, so it is not foreseen as a replacement.
        let work = BulkWork::Members {
            target: &target,
            entities: &objects,
            mode: WriteMode::Merge,
            replaces: false,
        };
        let change = || change_references(self, &resolved, &target, &ids, request);
        work.run(self.session, || Box::pin(change())).await?;
        Ok(WriteOutcome::default())
    }

    /// The source's ETag is required only where the relationship is part of the source.
    fn check_source_etag(
        self,
        source: &NavigationSource,
        request: &WriteRequest<'_>,
    ) -> Result<()> {
        let etag = self
            .reader()
            .etag(&ResolvedPath::of_entity(source.owner.clone()));
        if self.is_stored_in(source) {
            request.preconditions.check_entity(etag)
        } else {
            request.preconditions.check_write(etag.as_slice())
        }
    }

    /// Whether the source is on the side that declares the relationship.
    fn is_stored_in(self, source: &NavigationSource) -> bool {
        matches!(
            self.model[source.navigation.navigation].kind,
            NavigationKind::Forward(_)
        )
    }
}

/// Makes a target lose and gain entities, as the request does with these ids.
async fn change_references(
    writer: Writer<'_>,
    resolved: &ResolvedPath,
    target: &WriteTarget,
    ids: &[&str],
    request: &WriteRequest<'_>,
) -> Result<()> {
    let source = target.source.as_ref().ok_or_else(not_stored)?;
    let referring = writer.session.with_lock(Lock::Keep);
    let mut named = Vec::new();
    for id in ids {
        named.push(
            Reader::new(&referring)
                .find_by_id(id, Some(target.set), target.ty)
                .await?,
        );
    }
    let leaving = match request.method {
        WriteMethod::Delete if request.id.is_some() => {
            let entity = named.pop().ok_or_else(no_such_value)?;
            writer.check_member(target, &entity).await?;
            vec![entity]
        }
        WriteMethod::Delete => writer.located_members(resolved).await?,
        // A single reference that is stored in the source is simply overwritten.
        WriteMethod::Put if source.navigation.collection || !writer.is_stored_in(source) => {
            let staying = BTreeSet::from_iter(named.iter().map(|entity| &entity.location.key));
            let mut members = writer.current_members(target).await?;
            members.retain(|member| !staying.contains(&member.location.key));
            members
        }
        _ => Vec::new(),
    };
    let unlink_all = async || {
        for entity in &leaving {
            writer.linker().unlink(source, entity).await?;
        }
        Ok(())
    };
    let work = BulkWork::Removals {
        target,
        entities: &leaving,
        unlinks_only: true,
    };
    work.run(writer.session, || Box::pin(unlink_all())).await?;
    for entity in &named {
        writer.linker().link(source, entity).await?;
    }
    Ok(())
}

/// The ids of the entities that a request names, in its body or in `$id`.
fn referenced_ids<'r>(resource: &Resource, request: &WriteRequest<'r>) -> Result<Vec<&'r str>> {
    let references = match request.method {
        WriteMethod::Delete => return Ok(Vec::from_iter(request.id)),
        WriteMethod::Put if resource.ty.is_list() => {
            request.body.members().map_err(malformed_body)?
        }
        _ => vec![request.body],
    };
    let id_of = |reference: &'r dyn BodyValue| reference.object().ok()?.id;
    references
        .into_iter()
        .map(id_of)
        .collect::<Option<_>>()
        .ok_or_else(|| {
            Code::InvalidBody.error(
                "A reference needs the URL of an entity: an @odata.id, or before version 4 a uri",
            )
        })
}
