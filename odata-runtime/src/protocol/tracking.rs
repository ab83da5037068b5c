//! Gives out delta links and answers them (Protocol 11.3). A link holds all that is needed, so any replica can answer it.

use std::hash::Hasher;

use siphasher::sip128::{Hasher128, SipHasher24};

use super::Response;
use super::exchange::{Exchange, LinkState};
use crate::backend::HistoryHead;
use crate::engine::{DeltaReader, Reader, ResolvedPath, ResultSet, Session, TrackedQuery};
use crate::error::{Code, ODataError, Result};
use crate::format::{self, MetadataLevel, Style, query_link};
use crate::plan::{PathSuffix, QueryDependencies, ReadPlan, Resource};

/// The options that say which part of a result is wanted, and not what the result is.
const OF_PAGES: [&str; 6] = [
    "$top",
    "$skip",
    "$count",
    "$orderby",
    "$skiptoken",
    "$deltatoken",
];

/// The mark in a `$skiptoken` of the state that all pages show.
pub(super) const AS_OF: char = 't';

impl Exchange<'_> {
    /// The URL of the query whose changes are tracked, with perhaps one more option.
    fn defining(&self, token: Option<String>) -> String {
        let options = self
            .url
            .options
            .raw
            .iter()
            .filter(|(name, _)| !OF_PAGES.contains(&&**name))
            .cloned();
        let url = self.address();
        let options: Vec<_> = options
            .chain(token.map(|token| ("$deltatoken".to_owned(), token)))
            .collect();
        query_link(url.strip_suffix("/$count").unwrap_or(&url), &options)
    }

    /// A state, signed for this query and this caller. Nobody can so look further back than they have read, and a
    /// caller whose rights have changed starts again.
    fn token(&self, head: &HistoryHead, number: i64) -> String {
        let mut signature = SipHasher24::new_with_key(head.secret.as_bytes());
        let defines = |(name, _): &&(String, String)| {
            name.starts_with(['$', '@']) && name != "$format" && !OF_PAGES.contains(&&**name)
        };
        let mut options: Vec<_> = self.url.options.raw.iter().filter(defines).collect();
        options.sort();
        let path = self
            .url
            .path
            .iter()
            .map(|segment| &segment.text)
            .filter(|text| *text != "$count");
        let texts = path.chain(options.into_iter().flat_map(|(name, value)| [name, value]));
        for text in texts.chain([&number.to_string(), &self.request.owner().to_string()]) {
            signature.write(&(text.len() as u64).to_le_bytes());
            signature.write(text.as_bytes());
        }
        format!("{number}-{:032x}", signature.finish128().as_u128())
    }

    fn state_in(&self, head: &HistoryHead, token: &str) -> Result<i64> {
        let number = token
            .split_once('-')
            .and_then(|(number, _)| number.parse().ok())
            .ok_or_else(|| {
                Code::InvalidQueryOption.error(
                    "The token is not one that the service gave out; follow the link as it is",
                )
            })?;
        if token != self.token(head, number) {
            return Err(
                Code::Gone.error("The link is for another query, caller or history; start again")
            );
        }
        if !(head.forgotten..=head.newest).contains(&number) {
            return Err(
                Code::Gone.error("The link is older than the limit history allows; start again")
            );
        }
        Ok(number)
    }

    pub(super) fn follows_delta_link(&self) -> bool {
        self.url.options.get("$deltatoken").is_some()
    }

    pub(super) fn concerns_tracking(&self) -> bool {
        self.preferences.track_changes.is_some()
            || self.follows_delta_link()
            || self.carried(AS_OF).is_some()
    }

    /// `None` if the request asks for tracking where it cannot be done.
    pub(super) async fn track(
        &self,
        session: &Session,
        resource: &Resource,
        reading: &ReadPlan,
        style: &Style,
    ) -> Result<Option<Response>> {
        let is_link = self.follows_delta_link() || self.carried(AS_OF).is_some();
        let is_first_page =
            reading.query.cursor.is_none() && matches!(resource.suffix, PathSuffix::Itself);
        if !is_link && !is_first_page {
            return Ok(None);
        }
        let footprint = QueryDependencies::of(&self.engine().model, resource, reading)
            .filter(|_| !self.version.is_legacy());
        let head = match &footprint {
            Some(footprint) => DeltaReader::new(session).history(footprint).await?,
            None => None,
        };
        let answer = match (footprint.zip(head), is_link) {
            (Some((footprint, head)), _) => {
                let reading = &ReadPlan {
                    query: reading.query.clone(),
                    projection: reading.projection.unpaged(),
                };
                self.tracked(
                    session,
                    TrackedQuery {
                        resource,
                        plan: reading,
                        dependencies: &footprint,
                        is_flat: style.flattens_deltas(self.version),
                    },
                    &head,
                    style,
                )
                .await
            }
            (None, false) => return Ok(None),
            (None, true) => Err(Code::Gone
                .error("The changes of this query are not tracked, or not inside a change set")),
        };
        let restart = |error: ODataError| {
            let error = match error.status() {
                404 if is_link => Code::Gone.error(error.message().to_owned()),
                410 => error,
                _ => return error,
            };
            error.with_header("Location", self.defining(None))
        };
        answer.map(Some).map_err(restart)
    }

    async fn tracked(
        &self,
        session: &Session,
        tracked: TrackedQuery<'_>,
        head: &HistoryHead,
        style: &Style,
    ) -> Result<Response> {
        let TrackedQuery {
            resource,
            plan: reading,
            dependencies: footprint,
            is_flat,
        } = tracked;
        let until = self
            .carried(AS_OF)
            .map_or(Ok(head.newest), |token| self.state_in(head, token))?;
        let (found, token) = (
            Reader::new(&session).find(resource).await?,
            self.token(head, until),
        );
        let Some(from) = self.url.options.get("$deltatoken") else {
            let branch = match until == head.newest {
                true => Reader::new(&session).present(&found, reading).await?,
                false => {
                    DeltaReader::new(session)
                        .present_as_of(tracked, until)
                        .await?
                }
            };
            return self.page(tracked, &found, &branch, style, token);
        };
        self.url
            .options
            .refuse(&["$top", "$skip", "$orderby"], "a delta link")?;
        let interval = DeltaReader::new(session)
            .interval(footprint, self.state_in(head, from)?, until)
            .await?;
        let (links, limits, query) = (self.links(), &self.engine().limits, &reading.query);
        let alike = |old: &_, new: &_, projection: &_| {
            format::json::have_same_json(links, limits, [old, new], projection)
        };
        let mut count = None;
        if query.count {
            let whole = interval.delta(tracked, None, usize::MAX, &alike).await?;
            count = Some(if is_flat {
                links.flatten_delta(&whole, &reading.projection).len()
            } else {
                whole.nodes.len()
            });
        }
        if let (PathSuffix::Count, Some(count)) = (&resource.suffix, count) {
            return Ok(Response::new(200).content("text/plain", count.to_string()));
        }
        let branch = ResultSet {
            count,
            ..interval
                .delta(
                    tracked,
                    query.cursor.as_ref(),
                    query.max_page_length(),
                    &alike,
                )
                .await?
        };
        // Without control information a delta could not be read.
        let metadata = if style.metadata == MetadataLevel::None {
            MetadataLevel::Minimal
        } else {
            style.metadata
        };
        let response = self.page(
            tracked,
            &found,
            &branch,
            &Style {
                metadata,
                always_writes_ids: true,
                ..style.clone()
            },
            token,
        )?;
        Ok(Response {
            is_empty_delta: branch.nodes.is_empty(),
            ..response
        })
    }

    fn page(
        &self,
        tracked: TrackedQuery<'_>,
        found: &ResolvedPath,
        branch: &ResultSet,
        style: &Style,
        token: String,
    ) -> Result<Response> {
        let delta_link = branch
            .next
            .is_none()
            .then(|| self.defining(Some(token.clone())));
        self.lead_on(
            branch,
            LinkState {
                marks: format!("~{AS_OF}{token}"),
                delta_link,
            },
        );
        self.shown(tracked.resource, found, tracked.plan, branch, style)
    }
}
