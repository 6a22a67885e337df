//! How a call to a node fails.

use serde::{Deserialize, Serialize};

use crate::api::ApiError;

/// A call that gave no result.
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
}

impl From<RpcError> for ClientError {
    fn from(RpcError { code, message, .. }: RpcError) -> Self {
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
        matches!(self, Self::Rpc { code: RpcError::OVER_LIMIT, .. })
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
            | ApiError::NoSuchShard { .. } => Self::NOT_FOUND,
            ApiError::Missed(_)
            | ApiError::TooFewShares { .. }
            | ApiError::NoKeeper(_)
            | ApiError::Forked(_)
            | ApiError::Behind => Self::UNAVAILABLE,
            ApiError::Busy => Self::OVER_LIMIT,
            ApiError::Amendment(_) | ApiError::NotReady(_) | ApiError::Superseded(_) => {
                Self::REFUSED
            }
        };
        Self::new(code, error)
    }
}
