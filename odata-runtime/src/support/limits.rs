//! The bounds on what one request may cost.

use std::sync::Arc;
use std::time::Duration;

use super::memory::MemoryBudget;
use crate::error::{Code, ODataError};

/// Bounds on what one request may cost. Every bound is on by default.
///
/// ```
/// let limits = odata_runtime::Limits::default().page_size(200).expand_depth(3);
/// ```
#[derive(Clone, Debug)]
pub struct Limits {
    pub(crate) page_size: usize,
    pub(crate) url_length: Limit,
    pub(crate) body_size: Limit,
    pub(crate) nesting: Limit,
    pub(crate) expand_depth: Limit,
    pub(crate) response_entities: Limit,
    pub(crate) query_size: Limit,
    pub(crate) held_rows: Limit,
    pub(crate) stream_size: Limit,
    pub(crate) batch_requests: Limit,
    pub(crate) held_bytes: Limit,
    pub(crate) batch_rows: usize,
    pub(crate) memory: Arc<MemoryBudget>,
    pub(crate) memory_time: Duration,
    pub(crate) time: Duration,
    pub(crate) stall_time: Duration,
    pub(crate) export_rows: Limit,
    pub(crate) export_time: Duration,
    pub(crate) exports: usize,
    pub(crate) history: usize,
    pub(crate) snapshots: usize,
    pub(crate) snapshot_time: Duration,
    pub(crate) jobs: usize,
    pub(crate) job_time: Duration,
    pub(crate) result_time: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        let limit = |name, value, code| Limit { name, value, code };
        Self {
            page_size: 1_000,
            url_length: limit("url_length", 32 << 10, Code::UrlTooLong),
            body_size: limit("body_size", 16 << 20, Code::BodyTooLarge),
            nesting: limit("nesting", 64, Code::LimitExceeded),
            expand_depth: limit("expand_depth", 8, Code::LimitExceeded),
            response_entities: limit("response_entities", 100_000, Code::LimitExceeded),
            query_size: limit("query_size", 50_000, Code::LimitExceeded),
            held_rows: limit("held_rows", 1_000_000, Code::LimitExceeded),
            stream_size: limit("stream_size", 1 << 30, Code::BodyTooLarge),
            batch_requests: limit("batch_requests", 1_000, Code::LimitExceeded),
            held_bytes: limit("held_bytes", 256 << 20, Code::LimitExceeded),
            batch_rows: 2_000,
            memory: MemoryBudget::new(256 << 20),
            memory_time: Duration::from_secs(10),
            time: Duration::from_secs(30),
            stall_time: Duration::from_secs(60),
            export_rows: limit("export_rows", 10_000_000, Code::LimitExceeded),
            export_time: Duration::from_secs(30 * 60),
            exports: 4,
            history: 100_000,
            snapshots: 8,
            snapshot_time: Duration::from_secs(5 * 60),
            jobs: 100,
            job_time: Duration::from_secs(60 * 60),
            result_time: Duration::from_secs(60 * 60),
        }
    }
}

impl Limits {
    /// Runs a request that takes its memory from the budget of these limits.
    pub(crate) fn meter<F: Future>(&self, request: F) -> impl Future<Output = F::Output> + use<F> {
        self.memory.meter(self.memory_time, request)
    }

    /// Sets the most members in one page, at every level of `$expand`. The least is 1, and the
    /// default is 1,000.
    #[must_use]
    pub fn page_size(mut self, members: usize) -> Self {
        self.page_size = members.max(1);
        self
    }

    /// Sets the greatest length of a URL's path and query, counted from the service root. The
    /// default is 32 KiB.
    #[must_use]
    pub fn url_length(mut self, bytes: usize) -> Self {
        self.url_length.value = bytes;
        self
    }

    /// Sets the greatest size of a request body, after decompression. The default is 16 MiB.
    #[must_use]
    pub fn body_size(mut self, bytes: usize) -> Self {
        self.body_size.value = bytes;
        self
    }

    /// Sets the deepest nesting of expressions, aliases and bodies. Each level takes stack space on
    /// the worker's thread. The default is 64.
    #[must_use]
    pub fn nesting(mut self, levels: usize) -> Self {
        self.nesting.value = levels;
        self
    }

    /// Sets the deepest nesting of `$expand`. The default is 8.
    #[must_use]
    pub fn expand_depth(mut self, levels: usize) -> Self {
        self.expand_depth.value = levels;
        self
    }

    /// Sets the most entities in one response, expanded entities included. The default is 100,000.
    #[must_use]
    pub fn response_entities(mut self, entities: usize) -> Self {
        self.response_entities.value = entities;
        self
    }

    /// Sets the most parts that a query may have once its aliases, `$levels` and rollups are
    /// written out in full. The default is 50,000.
    #[must_use]
    pub fn query_size(mut self, parts: usize) -> Self {
        self.query_size.value = parts;
        self
    }

    /// Sets the most rows that the service holds at once to evaluate a query itself: members to be
    /// sorted, groups, distinct values or related entities. Rows that only pass through do not
    /// count. The default is 1,000,000.
    #[must_use]
    pub fn held_rows(mut self, rows: usize) -> Self {
        self.held_rows.value = rows;
        self
    }

    /// Sets the most rows that the service reads from a store in one batch, where it evaluates or
    /// exports them as they arrive. The least is 1, and the default is 2,000.
    #[must_use]
    pub fn batch_rows(mut self, rows: usize) -> Self {
        self.batch_rows = rows.max(1);
        self
    }

    /// Sets the memory that all requests may hold together. Beyond it, one request at a time goes
    /// on within its own limits, and the others wait. The default is 256 MiB.
    ///
    /// Services that are given clones of one `Limits` share this budget.
    #[must_use]
    pub fn memory(mut self, bytes: usize) -> Self {
        self.memory = MemoryBudget::new(bytes);
        self
    }

    /// Sets how long a request waits for [memory](Self::memory) or for its turn to
    /// [export](Self::exports), before it fails with a 503. The default is 10 seconds.
    #[must_use]
    pub fn memory_time(mut self, time: Duration) -> Self {
        self.memory_time = time;
        self
    }

    /// Sets how long a client may read nothing of a large response before the response is aborted.
    /// The default is 60 seconds.
    #[must_use]
    pub fn stall_time(mut self, time: Duration) -> Self {
        self.stall_time = time;
        self
    }

    /// Sets the most rows in one CSV export. With 0, the service has no export. The default is
    /// 10,000,000.
    #[must_use]
    pub fn export_rows(mut self, rows: usize) -> Self {
        self.export_rows.value = rows;
        self
    }

    /// Sets how long a CSV export or another large response may take in all. Its first bytes are
    /// due within the limit [`time`](Self::time). The default is 30 minutes.
    #[must_use]
    pub fn export_time(mut self, time: Duration) -> Self {
        self.export_time = time;
        self
    }

    /// Sets the most CSV exports that run at once. Each holds a connection to its database. The
    /// least is 1, and the default is 4.
    #[must_use]
    pub fn exports(mut self, requests: usize) -> Self {
        self.exports = requests.max(1);
        self
    }

    /// Sets the greatest size of a media stream that a client uploads. The default is 1 GiB.
    #[must_use]
    pub fn stream_size(mut self, bytes: usize) -> Self {
        self.stream_size.value = bytes;
        self
    }

    /// Sets the greatest size of a response other than a media stream, and the most memory that the
    /// values computed by a query may take. The same limit bounds the history of the sets in
    /// memory, and the results of jobs. The default is 256 MiB.
    #[must_use]
    pub fn held_bytes(mut self, bytes: usize) -> Self {
        self.held_bytes.value = bytes;
        self
    }

    /// Sets how long a request or a whole batch may take, from when its body has arrived. The
    /// default is 30 seconds.
    #[must_use]
    pub fn time(mut self, time: Duration) -> Self {
        self.time = time;
        self
    }

    /// Sets the most requests in one batch. The default is 1,000.
    #[must_use]
    pub fn batch_requests(mut self, requests: usize) -> Self {
        self.batch_requests.value = requests;
        self
    }

    /// Sets how many changes of entities and links each store remembers for delta links. The least
    /// is 1, and the default is 100,000.
    #[must_use]
    pub fn history(mut self, changes: usize) -> Self {
        self.history = changes.max(1);
        self
    }

    /// Sets the most snapshots that one process keeps for next links. Each snapshot holds a
    /// connection to its database. The least is 1, and the default is 8.
    #[must_use]
    pub fn snapshots(mut self, snapshots: usize) -> Self {
        self.snapshots = snapshots.max(1);
        self
    }

    /// Sets how long a snapshot is kept, from when it was taken. The default is 5 minutes.
    #[must_use]
    pub fn snapshot_time(mut self, time: Duration) -> Self {
        self.snapshot_time = time;
        self
    }

    /// Sets the most asynchronous requests that wait or run in one process. The default is 100.
    #[must_use]
    pub fn jobs(mut self, requests: usize) -> Self {
        self.jobs = requests;
        self
    }

    /// Sets how long an asynchronous request may take, waiting included. The default is 1 hour.
    #[must_use]
    pub fn job_time(mut self, time: Duration) -> Self {
        self.job_time = time;
        self
    }

    /// Sets how long the result of an asynchronous request is kept. The default is 1 hour.
    #[must_use]
    pub fn result_time(mut self, time: Duration) -> Self {
        self.result_time = time;
        self
    }
}

/// One numeric limit, with what is needed to report that a request exceeds it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limit {
    /// The name of the method of [`Limits`] that sets the limit.
    name: &'static str,
    pub(crate) value: usize,
    code: Code,
}

impl Limit {
    /// The nesting limit for stored JSON, which may have been accepted under a higher limit than
    /// the present one.
    pub(crate) const STORED_NESTING: Self = Self {
        name: "nesting",
        value: 512,
        code: Code::LimitExceeded,
    };

    /// Fails if `amount` is over the limit. `what` is the subject of the error message.
    pub(crate) fn check(self, amount: usize, what: &str) -> Result<(), ODataError> {
        if amount <= self.value {
            return Ok(());
        }
        Err(self.code.error(format!(
            "{what} exceeds the limit {} of {}",
            self.name, self.value
        )))
    }
}
