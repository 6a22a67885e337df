//! How a call to a node fails.

use serde::{Deserialize, Serialize};

use crate::api::ApiError;

/// How much of a node's error message is kept, since it ends up in logs.
const MAX_MESSAGE_CHARS: usize = 2_000;

/// A call that gave no result. A URL in it has no password, path or query, since those may be secrets.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum ClientError {
    #[error("cannot reach a node at {url}: {cause}")]
    Unreachable { url: String, cause: String },
    #[error("what answers at {url} is not a Vers node: {cause}")]
    NotANode { url: String, cause: String },
    /// The node answered with a JSON-RPC error.
    #[error("{message}")]
    Rpc { code: i32, message: String },
    /// Something in front of the node, such as a proxy, answered with an HTTP error or a redirect.
    #[error("{url} answered with HTTP status {status}{}", explain_status(*status, location.as_deref()))]
    Http { url: String, status: u16, location: Option<String> },
}

fn explain_status(status: u16, location: Option<&str>) -> String {
    let explanation = match (status, location) {
        (300..=399, Some(location)) => {
            return format!(
                ", a redirect to {location}; redirects are not followed, so use that URL"
            );
        }
        (300..=399, None) => ", a redirect; redirects are not followed, so use the final URL",
        (401, _) => " (Unauthorized); give the right credentials in the URL, as USER:PASSWORD@HOST",
        (403, _) => " (Forbidden); a proxy or a firewall does not let this client call the node",
        (404, _) => " (Not Found); check the URL's path, since a node serves its calls at /",
        (413, _) => {
            " (Content Too Large); a proxy limits the size of requests, so send less at once"
        }
        (429, _) => " (Too Many Requests); a proxy limits this client's rate, so try again later",
        (502, _) => " (Bad Gateway); a proxy cannot reach the node behind it",
        (503, _) => " (Service Unavailable); a proxy has no node to pass the call to",
        (504, _) => " (Gateway Timeout); the node behind a proxy did not answer in time",
        _ => "",
    };
    explanation.to_owned()
}

/// A URL as it may be shown: its scheme, host and port. `…` stands for a path or a query, which may hold a token.
pub fn redact_url(url: &str) -> String {
    let (scheme, rest) = match url.split_once("://") {
        Some((scheme, rest)) if scheme.chars().all(char::is_alphanumeric) => {
            (format!("{scheme}://"), rest)
        }
        _ => (String::new(), url),
    };
    let delimiters = ['/', '?', '#'];
    let host_and_path = match rest.rsplit_once('@') {
        // Either the password has a delimiter or the path has an @, so either side may be a secret.
        Some((before, _)) if before.contains(delimiters) => return format!("{scheme}…"),
        Some((_, after)) => after,
        None => rest,
    };
    let (host, path) = host_and_path.split_once(delimiters).unwrap_or((host_and_path, ""));
    let host = host.replace(char::is_control, " ");
    format!("{scheme}{host:.200}{}", if path.is_empty() { "" } else { "/…" })
}

impl From<RpcError> for ClientError {
    fn from(RpcError { code, message, .. }: RpcError) -> Self {
        let message: String = message.chars().take(MAX_MESSAGE_CHARS).collect();
        Self::Rpc { code, message: message.replace(char::is_control, " ") }
    }
}

impl ClientError {
    /// Whether the node does not know the method, as one of an earlier release may not.
    pub fn is_unknown_method(&self) -> bool {
        matches!(self, Self::Rpc { code: RpcError::NO_SUCH_METHOD, .. })
    }

    /// Whether the node was only over a limit, so that the same call may work shortly.
    pub fn is_busy(&self) -> bool {
        matches!(
            self,
            Self::Rpc { code: RpcError::OVER_LIMIT, .. } | Self::Http { status: 429 | 503, .. }
        )
    }

    /// Whether the same call may work later: the node is busy, out of reach, or cannot answer now.
    pub fn may_pass(&self) -> bool {
        self.is_busy()
            || matches!(
                self,
                Self::Unreachable { .. }
                    | Self::Rpc { code: RpcError::UNAVAILABLE, .. }
                    | Self::Http { status: 408 | 502 | 504, .. }
            )
    }

    /// A fixed word for the error, for scripts.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Unreachable { .. } => "unreachable",
            Self::NotANode { .. } => "not-a-node",
            Self::Http { .. } => "http",
            Self::Rpc { code, .. } => match *code {
                RpcError::NOT_FOUND => "not-found",
                RpcError::UNAVAILABLE => "unavailable",
                RpcError::REFUSED => "refused",
                RpcError::OVER_LIMIT => "busy",
                RpcError::NOT_SERVED | RpcError::NO_SUCH_METHOD => "not-served",
                _ => "rpc",
            },
        }
    }
}

/// A JSON-RPC error object, as a node writes it and a client reads it.
#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RpcError {
    pub code: i32,
    pub message: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub data: Option<serde_json::Value>,
}

impl RpcError {
    pub const PARSE: i32 = -32700;
    pub const INVALID_REQUEST: i32 = -32600;
    pub const NO_SUCH_METHOD: i32 = -32601;
    pub const INVALID_PARAMS: i32 = -32602;
    pub const INTERNAL: i32 = -32603;
    pub const NOT_FOUND: i32 = -32001;
    pub const UNAVAILABLE: i32 = -32002;
    pub const REFUSED: i32 = -32003;
    pub const NOT_SERVED: i32 = -32004;
    pub const OVER_LIMIT: i32 = -32005;

    pub fn new(code: i32, message: impl ToString) -> Self {
        Self { code, message: message.to_string(), data: None }
    }
}

impl From<ApiError> for RpcError {
    fn from(error: ApiError) -> Self {
        let code = match error {
            ApiError::NoSuchRound { .. }
            | ApiError::NoSuchAccount { .. }
            | ApiError::NoSuchTransfer(_)
            | ApiError::NoSuchShard { .. } => Self::NOT_FOUND,
            ApiError::Missed(_)
            | ApiError::TooFewShares { .. }
            | ApiError::TooFewAttestations { .. }
            | ApiError::NoKeeper(_)
            | ApiError::Forked(_)
            | ApiError::Behind => Self::UNAVAILABLE,
            ApiError::NeedsMirror | ApiError::NeedsNode => Self::NOT_SERVED,
            ApiError::Busy => Self::OVER_LIMIT,
            ApiError::Amendment(_) | ApiError::NotReady(_) | ApiError::Superseded(_) => {
                Self::REFUSED
            }
        };
        Self::new(code, error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_shown_without_anything_that_may_be_a_secret() {
        for (url, shown) in [
            ("http://127.0.0.1:7200", "http://127.0.0.1:7200"),
            ("http://[::1]:7200/", "http://[::1]:7200"),
            ("https://alice:secret@node.example", "https://node.example"),
            ("https://alice:sec@ret@node.example", "https://node.example"),
            ("https://node.example/v1/secret", "https://node.example/…"),
            ("https://node.example?token=secret", "https://node.example/…"),
            ("https://alice:sec/ret@node.example", "https://…"),
            ("https://node.example/?key=se@cret", "https://…"),
            ("alice:secret@node.example:80", "node.example:80"),
        ] {
            assert_eq!(redact_url(url), shown);
        }
    }
}
