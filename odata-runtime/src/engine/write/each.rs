//! Updates or deletes every entity that a path with `$each` addresses (Protocol 11.4.13 and
//! 11.4.14).

use super::bulk::BulkWork;
use super::{WriteMode, Writer};
use crate::engine::data::{
    BodyMember, BodyObject, Contents, LocatedValue, ResolvedPath, Selection, WriteMethod,
    WriteOutcome, WriteRequest, no_such_value,
};
use crate::error::Result;
use crate::model::{Lookup, Model, NavigationKind, SetId};
use crate::value::Value;

impl Writer<'_> {
    pub(super) async fn write_each_entity(
        self,
        resolved: ResolvedPath,
        request: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let members = self.located_members(&resolved).await?;
        for member in &members {
            let etag = self.reader().etag(&ResolvedPath::of_entity(member.clone()));
            request.preconditions.check_entity(etag)?;
        }
        // A body that is no object is refused when the first member is updated.
        let object = request.object().unwrap_or_default();
        let work = match request.method {
            WriteMethod::Delete => BulkWork::Deletes {
                entities: &members,
                dependents: 0,
            },
            method => BulkWork::Updates {
                entities: &members,
                object: &object,
                mode: WriteMode::of_update(method),
            },
        };
        let write = || write_each_member(self, &members, &object, request);
        let updated = work.run(self.session, || Box::pin(write())).await?;
        if request.method == WriteMethod::Delete {
            return Ok(WriteOutcome::default());
        }
        let contents = Contents::Many(Selection::values(updated));
        Ok(WriteOutcome::showing(Some(ResolvedPath {
            contents,
            ..resolved
        })))
    }
}

/// Applies the request to each member, and gives those that it has updated as they are stored.
async fn write_each_member(
    writer: Writer<'_>,
    members: &[LocatedValue],
    object: &BodyObject<'_>,
    request: &WriteRequest<'_>,
) -> Result<Vec<Value<'static>>> {
    let Some(set) = members.first().map(|member| member.location.set) else {
        return Ok(Vec::new());
    };
    // To read a member right after its update would make a bulk write send that update alone.
    let reads_at_end =
        writer.session.bulk().is_some() && !may_change_others(writer.model, set, object);
    let mut updated = Vec::new();
    let mut unread = Vec::new();
    for member in members {
        // The delete of an earlier member may have cascaded to this one.
        if !writer.exists(member).await? {
            continue;
        }
        let resolved = ResolvedPath::of_entity(member.clone());
        writer.change_entity(&resolved, member, request).await?;
        match request.method {
            WriteMethod::Delete => {}
            _ if reads_at_end => unread.push(member.location.key.clone()),
            _ => updated.push(writer.session.load(&member.location).await?.value),
        }
    }
    if !unread.is_empty() {
        let lock = writer.session.row_lock();
        for mut rows in writer
            .session
            .find_rows(set, Lookup::Key, &unread, lock)
            .await?
        {
            updated.push(Value::from_shared(rows.pop().ok_or_else(no_such_value)?));
        }
    }
    Ok(updated)
}

/// Whether applying an object to an entity of a set may change other entities too.
fn may_change_others(model: &Model, set: SetId, object: &BodyObject<'_>) -> bool {
    let changes_others = |member: &BodyMember<'_>, kind: NavigationKind| match kind {
        NavigationKind::Forward(_) => !member.is_binding(),
        NavigationKind::Backward(..) | NavigationKind::Contained(_) => true,
    };
    object.members.iter().any(|member| {
        let types = model[set].concrete_types.iter();
        let mut navigations = types.filter_map(|ty| model.navigation_named(*ty, member.name));
        navigations.any(|id| changes_others(member, model[id].kind))
    })
}
