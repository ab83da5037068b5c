//! Answers a request that reads a resource.

use super::Response;
use super::exchange::{Exchange, LinkState};
use super::http::preconditions::{ETagCoverage, respond_conditionally};
use super::render::{Renderer, ResponseContent, is_raw};
use super::tracking::ChangeTracker;
use crate::engine::{Invoker, Reader, ResultSet, Session, UnitOfWork};
use crate::error::Result;
use crate::format::Style;
use crate::plan::{Binder, NestedProjection, PathStep, PathSuffix, Projection, ReadPlan, Resource};
use crate::store::Access;

/// Plans a read, and runs it in the enclosing change set, in a snapshot, or in a unit of work of
/// its own.
pub(super) async fn respond(
    exchange: &Exchange<'_>,
    mut binder: Binder<'_>,
    resource: &Resource,
) -> Result<Response> {
    let plan = binder.plan_read(resource, &exchange.url.options)?;
    let style = if is_raw(resource) {
        Style::default()
    } else {
        Renderer::new(exchange, resource).negotiate_style(&resource.result_type())?
    };
    let read = |session| read_in_session(exchange, session, resource, &plan, &style);
    if let Some(change_set) = exchange.batch.change_set {
        return read(change_set.session(exchange.request_context())).await;
    }
    let Some(shared) = exchange.find_or_take_snapshot().await? else {
        let is_single_query =
            plan.is_single_query(resource) && !ChangeTracker::new(exchange).is_involved();
        let access = if is_single_query {
            Access::SINGLE_READ
        } else {
            Access::READ
        };
        let work = UnitOfWork::begin(exchange.engine(), access).await?;
        return read(work.session(exchange.request_context())).await;
    };
    let shared = exchange.snapshot.get_or_init(|| shared);
    let response = shared
        .run_exclusively(|snapshot| Box::pin(read(snapshot.session(exchange.request_context()))))
        .await?;
    let limits = &exchange.engine().limits;
    exchange.endpoint.snapshots.keep_if_linked(shared, limits);
    Ok(response)
}

async fn read_in_session(
    exchange: &Exchange<'_>,
    session: Session,
    resource: &Resource,
    plan: &ReadPlan,
    style: &Style,
) -> Result<Response> {
    let engine = exchange.engine();
    let preferences = &exchange.preferences;
    let mut applied_preferences = Vec::new();
    if let Some(preferred) = &preferences.max_page_size {
        let size = preferred.value.min(engine.limits.page_size);
        applied_preferences.push(format!("{}={size}", preferred.text));
    }

    let tracker = ChangeTracker::new(exchange);
    if tracker.is_involved()
        && let Some(response) = Box::pin(tracker.respond(&session, resource, plan, style)).await?
    {
        if let Some(track_changes) = &preferences.track_changes {
            applied_preferences.push(track_changes.text.clone());
        }
        return Ok(exchange.add_preference_applied(response, applied_preferences));
    }

    let mut resolved = Reader::new(&session).find(resource).await?;
    if let PathSuffix::EachFunction(invocation) = &resource.suffix {
        resolved = Box::pin(Invoker::new(&session).call_on_each(&resolved, invocation)).await?;
    }
    let mut results = if is_raw(resource) && !matches!(resource.suffix, PathSuffix::Count) {
        ResultSet::default()
    } else {
        Reader::new(&session).present(&resolved, plan).await?
    };
    if let Some(allow_references) = &preferences.allow_entity_references
        && !exchange.version.is_legacy()
        && !is_raw(resource)
    {
        results.refer_to_repeats(&engine.model, &plan.projection);
        applied_preferences.push(allow_references.text.clone());
    }
    exchange.set_link_state(&results, LinkState::default());

    let renderer = Renderer::new(exchange, resource);
    let etag = renderer.etag(&session, &resolved);
    let coverage = match etag {
        Some(_) => etag_coverage(resource, plan),
        None => ETagCoverage::Incomplete,
    };
    let mut response = respond_conditionally(exchange.request, etag, coverage, || {
        renderer.render(ResponseContent {
            resolved: &resolved,
            plan,
            results: &results,
            style,
        })
    })?;
    response.subject = exchange.subject_path(&resolved);
    Ok(exchange.add_preference_applied(response, applied_preferences))
}

/// Whether the ETag of an entity stands for everything that a read of it returns.
fn etag_coverage(resource: &Resource, plan: &ReadPlan) -> ETagCoverage {
    let calls_function = resource
        .steps
        .iter()
        .any(|step| matches!(step, PathStep::Call(_)));
    let is_covered = !calls_function
        && !matches!(resource.suffix, PathSuffix::References)
        && is_stored_in_entity(&plan.projection)
        && plan.query.filter.is_none()
        && plan.query.order.is_empty();
    if is_covered {
        ETagCoverage::WholeResponse
    } else {
        ETagCoverage::Incomplete
    }
}

/// Whether everything that a projection selects is stored in the entity itself.
fn is_stored_in_entity(projection: &Projection) -> bool {
    let is_stored_property = |nested: &NestedProjection| {
        nested.field.is_some()
            && nested.query.filter.is_none()
            && nested.query.order.is_empty()
            && is_stored_in_entity(&nested.projection)
    };
    !projection.media
        && projection
            .ty
            .structured()
            .is_none_or(|ty| ty.attached.is_empty())
        && projection.nested.iter().all(is_stored_property)
}
