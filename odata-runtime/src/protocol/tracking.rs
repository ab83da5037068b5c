//! Gives out delta links and answers them (Protocol 11.3). A link holds everything that is needed
//! to answer it, so any replica of the service can do so.
//!
//! A state of the data is identified by the number of the last change that it includes.

use std::hash::Hasher;

use siphasher::sip128::{Hasher128, SipHasher24};

use super::Response;
use super::exchange::{Exchange, LinkState};
use super::render::{Renderer, ResponseContent};
use crate::backend::HistoryHead;
use crate::engine::{DeltaReader, Reader, ResolvedPath, ResultSet, Session, TrackedQuery};
use crate::error::{Code, ODataError, Result};
use crate::format::{self, MetadataLevel, Style, query_link};
use crate::plan::{PathSuffix, QueryDependencies, ReadPlan, Resource};

/// The options that choose a part of a result, and so do not belong to the defining query.
const PAGING_OPTIONS: [&str; 6] = [
    "$top",
    "$skip",
    "$count",
    "$orderby",
    "$skiptoken",
    "$deltatoken",
];

/// The tag of the `$skiptoken` suffix that has the token of the state that all pages read.
const STATE_TAG: char = 't';

/// Answers a read that asks for change tracking, or that follows a link of a tracked query.
#[derive(Clone, Copy)]
pub(super) struct ChangeTracker<'a> {
    exchange: &'a Exchange<'a>,
}

impl<'a> ChangeTracker<'a> {
    pub(super) fn new(exchange: &'a Exchange<'a>) -> Self {
        Self { exchange }
    }

    /// Whether the request has anything to do with change tracking.
    pub(super) fn is_involved(self) -> bool {
        self.exchange.preferences.track_changes.is_some() || self.follows_tracking_link()
    }

    pub(super) fn follows_delta_link(self) -> bool {
        self.exchange.url.options.get("$deltatoken").is_some()
    }

    /// Whether the request follows a delta link, or a next link of a tracked query.
    fn follows_tracking_link(self) -> bool {
        self.follows_delta_link() || self.exchange.skiptoken_suffix(STATE_TAG).is_some()
    }

    /// Returns `None` if the request only prefers tracking, and its query cannot be tracked.
    pub(super) async fn respond(
        self,
        session: &Session,
        resource: &Resource,
        plan: &ReadPlan,
        style: &Style,
    ) -> Result<Option<Response>> {
        let version = self.exchange.version;
        let is_first_page =
            plan.query.cursor.is_none() && matches!(resource.suffix, PathSuffix::Itself);
        if !self.follows_tracking_link() && !is_first_page {
            return Ok(None);
        }
        if !version.is_legacy()
            && let Some(dependencies) =
                QueryDependencies::of(&self.exchange.engine().model, resource, plan)
            && let Some(head) = DeltaReader::new(session).history(&dependencies).await?
        {
            let plan = ReadPlan {
                query: plan.query.clone(),
                projection: plan.projection.unpaged(),
            };
            let query = TrackedQuery {
                resource,
                plan: &plan,
                dependencies: &dependencies,
                is_flat: style.flattens_deltas(version),
            };
            let response = self.read_tracked(session, query, &head, style).await;
            return response
                .map(Some)
                .map_err(|error| self.add_restart_link(error));
        }
        if !self.follows_tracking_link() {
            return Ok(None);
        }
        let error = Code::Gone
            .error("The changes of this query are not tracked, or not inside a change set");
        Err(self.add_restart_link(error))
    }

    /// If an error means that a link is no longer valid, makes it a 410 whose `Location` tells the
    /// client where to start again.
    fn add_restart_link(self, error: ODataError) -> ODataError {
        let error = match error.status() {
            404 if self.follows_tracking_link() => Code::Gone.error(error.message().to_owned()),
            410 => error,
            _ => return error,
        };
        error.with_header("Location", self.defining_query_url(None))
    }

    /// Answers with one page of the query's result, or with one page of its changes.
    async fn read_tracked(
        self,
        session: &Session,
        query: TrackedQuery<'_>,
        head: &HistoryHead,
        style: &Style,
    ) -> Result<Response> {
        let state = match self.exchange.skiptoken_suffix(STATE_TAG) {
            Some(token) => self.verify_token(head, token)?,
            None => head.newest,
        };
        let page = TrackedPage {
            query,
            resolved: Reader::new(session).find(query.resource).await?,
            state,
            token: self.sign_token(head, state),
        };
        let options = &self.exchange.url.options;
        if let Some(delta_token) = options.get("$deltatoken") {
            options.refuse(&["$top", "$skip", "$orderby"], "a delta link")?;
            let since = self.verify_token(head, delta_token)?;
            return self.read_changes(session, &page, since, style).await;
        }
        let results = if state == head.newest {
            Reader::new(session)
                .present(&page.resolved, query.plan)
                .await?
        } else {
            DeltaReader::new(session)
                .present_as_of(query, state)
                .await?
        };
        self.render_page(&page, &results, style)
    }

    /// Answers a delta link with the changes between the state `since` and the state of the page.
    async fn read_changes(
        self,
        session: &Session,
        page: &TrackedPage<'_>,
        since: i64,
        style: &Style,
    ) -> Result<Response> {
        let tracked = page.query;
        let ReadPlan { query, projection } = tracked.plan;
        let interval = DeltaReader::new(session)
            .interval(tracked.dependencies, since, page.state)
            .await?;
        let links = self.exchange.links();
        let limits = &self.exchange.engine().limits;
        let is_unchanged = |old: &_, new: &_, projection: &_| {
            format::json::have_same_json(links, limits, [old, new], projection)
        };
        let mut count = None;
        if query.count {
            let all_changes = interval
                .delta(tracked, None, usize::MAX, &is_unchanged)
                .await?;
            count = Some(if tracked.is_flat {
                links.flatten_delta(&all_changes, projection).len()
            } else {
                all_changes.nodes.len()
            });
        }
        if let (PathSuffix::Count, Some(count)) = (&tracked.resource.suffix, count) {
            return Ok(Response::new(200).with_body("text/plain", count.to_string()));
        }
        let cursor = query.cursor.as_ref();
        let mut changes = interval
            .delta(tracked, cursor, query.max_page_length(), &is_unchanged)
            .await?;
        changes.count = count;
        // A client could not read a delta that has no control information.
        let mut style = style.clone();
        style.always_writes_ids = true;
        if style.metadata == MetadataLevel::None {
            style.metadata = MetadataLevel::Minimal;
        }
        let mut response = self.render_page(page, &changes, &style)?;
        response.is_empty_delta = changes.nodes.is_empty();
        Ok(response)
    }

    /// Writes a page whose next link stays at the same state. The last page has the delta link.
    fn render_page(
        self,
        page: &TrackedPage<'_>,
        results: &ResultSet,
        style: &Style,
    ) -> Result<Response> {
        let is_last_page = results.next.is_none();
        let link_state = LinkState {
            skiptoken_suffixes: format!("~{STATE_TAG}{}", page.token),
            delta_link: is_last_page.then(|| self.defining_query_url(Some(&page.token))),
        };
        self.exchange.set_link_state(results, link_state);
        Renderer::new(self.exchange, page.query.resource).render(ResponseContent {
            resolved: &page.resolved,
            plan: page.query.plan,
            results,
            style,
        })
    }

    /// The URL of the query whose changes are tracked. With a token, that URL is a delta link.
    fn defining_query_url(self, delta_token: Option<&str>) -> String {
        let all_options = self.exchange.url.options.raw.iter();
        let mut options: Vec<_> = all_options
            .filter(|(name, _)| !PAGING_OPTIONS.contains(&&**name))
            .cloned()
            .collect();
        if let Some(token) = delta_token {
            options.push(("$deltatoken".to_owned(), token.to_owned()));
        }
        let url = self.exchange.url_without_query();
        query_link(url.strip_suffix("/$count").unwrap_or(&url), &options)
    }

    /// The token of a state, signed for this query and this caller. The signature keeps callers
    /// from looking further back than they have read, and makes a caller whose rights have changed
    /// start again.
    fn sign_token(self, head: &HistoryHead, state: i64) -> String {
        let mut signature = SipHasher24::new_with_key(head.secret.as_bytes());
        let mut sign = |text: &str| {
            signature.write(&(text.len() as u64).to_le_bytes());
            signature.write(text.as_bytes());
        };
        let url = &self.exchange.url;
        for segment in url.path.iter().filter(|segment| segment.text != "$count") {
            sign(&segment.text);
        }
        let defines_query = |name: &str| {
            name.starts_with(['$', '@']) && name != "$format" && !PAGING_OPTIONS.contains(&name)
        };
        let mut options: Vec<_> = url
            .options
            .raw
            .iter()
            .filter(|(name, _)| defines_query(name))
            .collect();
        options.sort();
        for (name, value) in options {
            sign(name);
            sign(value);
        }
        sign(&state.to_string());
        sign(&self.exchange.request.caller_digest().to_string());
        format!("{state}-{:032x}", signature.finish128().as_u128())
    }

    /// The state that a token names. Fails unless the token was signed for this query and this
    /// caller, and the history still reaches back to that state.
    fn verify_token(self, head: &HistoryHead, token: &str) -> Result<i64> {
        let state = token
            .split_once('-')
            .and_then(|(state, _)| state.parse().ok());
        let Some(state) = state else {
            return Err(Code::InvalidQueryOption.error(
                "The token is not one that the service gave out; follow the link as it is",
            ));
        };
        if token != self.sign_token(head, state) {
            return Err(
                Code::Gone.error("The link is for another query, caller or history; start again")
            );
        }
        if !(head.forgotten..=head.newest).contains(&state) {
            return Err(
                Code::Gone.error("The link is older than the limit history allows; start again")
            );
        }
        Ok(state)
    }
}

/// A page of a tracked query that is about to be read.
struct TrackedPage<'a> {
    query: TrackedQuery<'a>,
    resolved: ResolvedPath,
    /// The state that this page and the following pages read.
    state: i64,
    /// The signed token of `state`.
    token: String,
}
