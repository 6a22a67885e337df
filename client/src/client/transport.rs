//! One JSON-RPC call over HTTP, and what its failures mean.

use std::thread;
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use ureq::http::HeaderMap;

use super::Client;
use crate::api::ApiError;
use crate::{ClientError, RpcError, redact_url};

/// How much is read of an answer whose status is an error, and the longest error object.
const MAX_ERROR_BYTES: u64 = 64 << 10;
const BUSY_PAUSE: Duration = Duration::from_millis(50);
/// The pause after a proxy's status that may pass, unless it asks for a longer one.
const PROXY_PAUSE: Duration = Duration::from_millis(250);
/// The body of the status 503 that a node itself gives.
const TOO_MANY_CONNECTIONS: &[u8] = b"too many connections\n";

#[derive(Serialize)]
struct Call<'a, P> {
    jsonrpc: &'static str,
    id: u8,
    method: &'a str,
    params: P,
}

#[derive(Deserialize)]
struct Answer<'a> {
    #[serde(rename = "jsonrpc")]
    _version: &'a str,
    #[serde(borrow)]
    result: Option<&'a RawValue>,
    #[serde(borrow)]
    error: Option<&'a RawValue>,
}

/// An HTTP response.
struct Reply {
    status: u16,
    headers: HeaderMap,
    body: Vec<u8>,
}

impl Reply {
    fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }
}

impl Client {
    pub(super) fn call<T: DeserializeOwned>(
        &self,
        method: &str,
        params: impl Serialize,
    ) -> Result<T, ClientError> {
        Ok(self.call_for_result(method, params)??)
    }

    pub(super) fn not_a_node(&self, cause: impl ToString) -> ClientError {
        // The cause may quote the answer.
        let cause = cause.to_string().replace(char::is_control, " ").chars().take(300).collect();
        ClientError::NotANode { url: redact_url(&self.url), cause }
    }

    /// The node's result or its error object, if it gave either. Any call may be made twice, since a transfer or an
    /// amendment that is submitted again changes nothing.
    #[doc(hidden)]
    pub fn call_for_result<T: DeserializeOwned>(
        &self,
        method: &str,
        params: impl Serialize,
    ) -> Result<Result<T, RpcError>, ClientError> {
        let call = Call { jsonrpc: "2.0", id: 1, method, params };
        let body = serde_json::to_vec(&call).map_err(|cause| self.not_a_node(cause))?;
        let started = Instant::now();
        loop {
            let reply = self.post(&body)?;
            let answer = self.interpret(&reply);
            let pause = match &answer {
                // A request that is too large has the same code, and would be refused again.
                Ok(Err(error)) if error.message == ApiError::Busy.to_string() => BUSY_PAUSE,
                Err(error @ ClientError::Http { .. }) if error.may_pass() => {
                    let asked =
                        reply.header("retry-after").and_then(|text| text.parse::<u32>().ok());
                    PROXY_PAUSE.max(Duration::from_secs(asked.unwrap_or(0).into()))
                }
                _ => return answer,
            };
            if started.elapsed() + pause >= self.busy_patience {
                return answer;
            }
            thread::sleep(pause);
        }
    }

    fn post(&self, body: &[u8]) -> Result<Reply, ClientError> {
        let unreachable = |cause: ureq::Error| ClientError::Unreachable {
            url: redact_url(&self.url),
            cause: explain(&cause),
        };
        let request = self.agent.post(&self.url).content_type("application/json");
        let (head, mut body) = request.send(body).map_err(unreachable)?.into_parts();
        let body = if head.status.is_success() {
            body.with_config().limit(self.max_answer_bytes).read_to_vec().map_err(unreachable)?
        } else {
            // The status says enough without the page that comes with it.
            body.with_config().limit(MAX_ERROR_BYTES).read_to_vec().unwrap_or_default()
        };
        Ok(Reply { status: head.status.as_u16(), headers: head.headers, body })
    }

    fn interpret<T: DeserializeOwned>(
        &self,
        reply: &Reply,
    ) -> Result<Result<T, RpcError>, ClientError> {
        match (reply.status, serde_json::from_slice(&reply.body)) {
            // Its `data` may be any JSON, which takes a hundred times its length in memory.
            (_, Ok(Answer { error: Some(error), .. }))
                if error.get().len() as u64 > MAX_ERROR_BYTES =>
            {
                Err(self.not_a_node("its error is too long"))
            }
            (_, Ok(Answer { error: Some(error), .. }))
                if let Ok(error) = serde_json::from_str(error.get()) =>
            {
                Ok(Err(error))
            }
            (200..300, Ok(Answer { error: Some(_), .. })) => {
                Err(self.not_a_node("its error is not one of JSON-RPC"))
            }
            (200..300, Ok(Answer { result, .. })) => {
                let result = serde_json::from_str(result.unwrap_or(RawValue::NULL).get());
                result.map(Ok).map_err(|cause| self.not_a_node(cause))
            }
            (200..300, Err(cause)) => Err(self.not_a_node(cause)),
            (503, _) if reply.body == TOO_MANY_CONNECTIONS => Err(ClientError::Rpc {
                code: RpcError::OVER_LIMIT,
                message: "the node has too many connections".into(),
            }),
            (status, _) => Err(ClientError::Http {
                url: redact_url(&self.url),
                status,
                location: reply.header("location").map(redact_url),
            }),
        }
    }
}

fn explain(error: &ureq::Error) -> String {
    if matches!(error, ureq::Error::BadUri(_) | ureq::Error::Http(_)) {
        // The error would quote the URL.
        return "this is not a valid URL; percent-encode any special characters in it".to_owned();
    }
    let cause = error.to_string();
    if cause.contains("UnknownIssuer") {
        return format!(
            "{cause}; to trust its authority, give that one's certificate with --ca-cert"
        );
    }
    if cause.contains("CaUsedAsEndEntity") {
        return format!(
            "{cause}; the server shows an authority's own certificate, and needs one with CA:FALSE"
        );
    }
    cause
}
