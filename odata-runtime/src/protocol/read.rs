//! Answers a request that reads a resource.

use super::Response;
use super::exchange::{Exchange, LinkState};
use super::http::preconditions::{self, ETagCoverage, respond_conditionally};
use super::large::{Export, LargePage};
use super::render::{Renderer, ResponseContent, is_raw};
use super::tracking::ChangeTracker;
use crate::engine::{Invoker, Reader, ResolvedPath, ResultSet, Session, UnitOfWork};
use crate::error::Result;
use crate::format::Style;
use crate::plan::{Binder, NestedProjection, PathStep, PathSuffix, Projection, ReadPlan, Resource};
use crate::store::Access;

/// What a read has come to when its transaction ends.
enum ReadOutcome {
    Response(Response),
    /// A page that is sent without the transaction, however slowly the client reads.
    LargePage(Box<LargePage>),
}

/// Plans a read, runs it, and answers with its result.
pub(super) async fn respond(
    exchange: &Exchange<'_>,
    mut binder: Binder<'_>,
    resource: &Resource,
) -> Result<Response> {
    let mut plan = binder.plan_read(resource, &exchange.url.options)?;
    if Export::is_asked_for(exchange, resource)? {
        return Box::pin(export(exchange, resource, &mut plan)).await;
    }
    let style = if is_raw(resource) {
        Style::default()
    } else {
        Renderer::new(exchange, resource).negotiate_style(&resource.result_type())?
    };
    let is_single_query =
        plan.is_single_query(resource) && !ChangeTracker::new(exchange).is_involved();
    let access = if is_single_query {
        Access::SINGLE_READ
    } else {
        Access::READ
    };
    let read = |session| read_in_session(exchange, session, resource, &plan, &style);
    match in_session(exchange, access, read).await? {
        ReadOutcome::Response(response) => Ok(response),
        ReadOutcome::LargePage(page) => {
            Box::pin(page.send(exchange, resource, &plan, &style)).await
        }
    }
}

/// Runs a read in the enclosing change set, in a snapshot, or in a unit of work of its own.
async fn in_session<T: Send, F: Future<Output = Result<T>> + Send>(
    exchange: &Exchange<'_>,
    access: Access,
    read: impl FnOnce(Session) -> F + Send,
) -> Result<T> {
    if let Some(change_set) = exchange.batch.change_set {
        return read(change_set.session(exchange.request_context())).await;
    }
    let Some(shared) = exchange.find_or_take_snapshot().await? else {
        let work = UnitOfWork::begin(exchange.engine(), access).await?;
        return read(work.session(exchange.request_context())).await;
    };
    let shared = exchange.snapshot.get_or_init(|| shared);
    let outcome = shared
        .run_exclusively(|snapshot| Box::pin(read(snapshot.session(exchange.request_context()))))
        .await?;
    let limits = &exchange.engine().limits;
    exchange.endpoint.snapshots.keep_if_linked(shared, limits);
    Ok(outcome)
}

async fn export(
    exchange: &Exchange<'_>,
    resource: &Resource,
    plan: &mut ReadPlan,
) -> Result<Response> {
    preconditions::parse(exchange.request).check_match(Some(&[]))?;
    let export = &Export::prepare(exchange, resource, plan).await?;
    let plan = &*plan;
    let read = |session: Session| async move {
        let resolved = resolve(&session, resource).await?;
        export.run(&session, &resolved, plan).await
    };
    in_session(exchange, Access::READ, read).await
}

/// Finds what a resource addresses, which may be the results of a function on each member.
async fn resolve(session: &Session, resource: &Resource) -> Result<ResolvedPath> {
    let resolved = Reader::new(session).find(resource).await?;
    match &resource.suffix {
        PathSuffix::EachFunction(invocation) => {
            Box::pin(Invoker::new(session).call_on_each(&resolved, invocation)).await
        }
        _ => Ok(resolved),
    }
}

async fn read_in_session(
    exchange: &Exchange<'_>,
    session: Session,
    resource: &Resource,
    plan: &ReadPlan,
    style: &Style,
) -> Result<ReadOutcome> {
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
        let response = exchange.add_preference_applied(response, applied_preferences);
        return Ok(ReadOutcome::Response(response));
    }

    let resolved = resolve(&session, resource).await?;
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
    let mut is_large = false;
    let mut response = respond_conditionally(exchange.request, etag, coverage, || {
        let whole = renderer.render_unless_large(ResponseContent {
            resolved: &resolved,
            plan,
            results: &results,
            style,
        })?;
        is_large = whole.is_none();
        let head =
            || Response::new(200).with_header("Content-Type", style.content_type(exchange.version));
        Ok(whole.unwrap_or_else(head))
    })?;
    response.subject = exchange.subject_path(&resolved);
    let head = exchange.add_preference_applied(response, applied_preferences);
    Ok(if is_large {
        ReadOutcome::LargePage(Box::new(LargePage {
            head,
            resolved,
            results,
        }))
    } else {
        ReadOutcome::Response(head)
    })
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
