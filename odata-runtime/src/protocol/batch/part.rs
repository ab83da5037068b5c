//! The requests and the responses inside a batch, whatever its format.

use crate::error::{Code, ODataError};
use crate::protocol::{Request, Response};

/// The headers that a request in a batch must not have (Protocol 11.7.7.1). The request always gets
/// them from the batch.
const FORBIDDEN_HEADERS: [&str; 8] = [
    "authorization",
    "proxy-authorization",
    "cookie",
    "expect",
    "from",
    "max-forwards",
    "range",
    "te",
];

/// One request of a batch.
pub(super) struct BatchPart {
    pub(super) id: Option<String>,
    /// The ids of the requests and groups that must have succeeded before this request runs.
    pub(super) depends_on: Vec<String>,
    /// Whether the part itself has no `OData-Version` header.
    pub(super) inherits_version: bool,
    pub(super) request: Request,
    /// The error that answers the request in place of running it. The batch is still well-formed.
    pub(super) rejection: Option<ODataError>,
}

/// A change set, or one request that is in no change set.
pub(super) struct PartGroup {
    pub(super) is_change_set: bool,
    /// The name of the atomicity group, which only the JSON format has.
    pub(super) name: Option<String>,
    pub(super) parts: Vec<BatchPart>,
}

/// The response to one request of a batch.
pub(super) struct PartResponse {
    pub(super) id: Option<String>,
    pub(super) response: Response,
}

/// The responses to a [`PartGroup`].
pub(super) struct GroupOutcome {
    pub(super) is_change_set: bool,
    pub(super) name: Option<String>,
    pub(super) responses: Vec<PartResponse>,
    /// The position of the response that says why the group has failed, or `None` on success.
    pub(super) failed_part: Option<usize>,
}

impl BatchPart {
    pub(super) fn new(
        batch: &Request,
        id: Option<String>,
        depends_on: Vec<String>,
        mut request: Request,
    ) -> Self {
        // A forbidden header is tolerated if it only repeats the header of the batch.
        let forbidden_header = FORBIDDEN_HEADERS.into_iter().find(|name| {
            let value = request.header_value(name);
            value.is_some() && value != batch.header_value(name)
        });
        let rejection = forbidden_header.map(|name| {
            Code::InvalidHeader.error(format!(
                "A request in a batch cannot have the header {name}"
            ))
        });
        request.root.clone_from(&batch.root);
        request.dialect = batch.dialect;
        request.caller = batch.caller.clone();
        Self {
            id,
            depends_on,
            inherits_version: request.header_value("OData-Version").is_none(),
            request,
            rejection,
        }
    }

    /// Copies the headers of the batch that the request lacks, unless they apply only to the batch.
    pub(super) fn inherit_headers(&mut self, batch: &Request) {
        let inherited: Vec<_> = batch
            .headers
            .iter()
            .filter(|(name, _)| is_inheritable(name) && self.request.header_value(name).is_none())
            .cloned()
            .collect();
        self.request.headers.extend(inherited);
    }
}

fn is_inheritable(header: &str) -> bool {
    let header = header.to_ascii_lowercase();
    let applies_to_one_message = header.starts_with("content-")
        || header.starts_with("if-")
        || matches!(
            &*header,
            "accept" | "prefer" | "slug" | "x-http-method" | "transfer-encoding"
        );
    !applies_to_one_message
}
