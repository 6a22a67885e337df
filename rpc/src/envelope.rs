//! JSON-RPC 2.0 itself: requests, notifications, batches and the standard errors.

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;
use vers_client::RpcError;
use vers_client::api::ApiError;

use crate::Written;
use crate::unread::Held;

/// The most calls in one batch.
const MAX_BATCH: usize = 100;
/// Once a batch's answers are this long, its remaining calls are refused.
const MAX_BATCH_BYTES: usize = 16 << 20;

/// The answer to a request whose id could not be read.
pub(crate) fn answer_without_id(error: RpcError) -> String {
    answer(RawValue::NULL, &Err(error))
}

/// A call's result as JSON, or its error.
pub type CallResult = Result<Box<RawValue>, RpcError>;

/// Encodes a result.
pub fn result(value: &impl Serialize) -> CallResult {
    serde_json::value::to_raw_value(value).map_err(|error| RpcError::new(RpcError::INTERNAL, error))
}

/// Whatever carries out calls.
pub(crate) trait Methods {
    fn call(&mut self, written: Written<'_>) -> impl Future<Output = CallResult> + Send;
}

#[derive(Deserialize)]
struct Call<'a> {
    #[serde(borrow, default, deserialize_with = "present")]
    jsonrpc: Option<&'a RawValue>,
    #[serde(borrow, default, deserialize_with = "present")]
    method: Option<&'a RawValue>,
    #[serde(borrow, default, deserialize_with = "present")]
    params: Option<&'a RawValue>,
    #[serde(borrow, default, deserialize_with = "present")]
    id: Option<&'a RawValue>,
}

/// Tells a member that is `null` from one that is missing: only the second makes a notification.
fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<&'de RawValue>, D::Error> {
    Deserialize::deserialize(deserializer).map(Some)
}

fn starts_with(value: &RawValue, characters: &str) -> bool {
    value.get().starts_with(|first| characters.contains(first))
}

fn answer(id: &RawValue, result: &CallResult) -> String {
    match result {
        // A result may be megabytes long, and `concat` allocates exactly what it needs.
        Ok(result) => {
            [r#"{"jsonrpc":"2.0","id":"#, id.get(), r#","result":"#, result.get(), "}"].concat()
        }
        Err(error) => {
            format!(r#"{{"jsonrpc":"2.0","id":{id},"error":{}}}"#, serde_json::json!(error))
        }
    }
}

/// Carries out what `body` asks for. The answer is `None` if it held only notifications.
pub(crate) async fn respond(
    body: &[u8],
    methods: &mut (impl Methods + Send),
    held: &mut Held,
) -> Option<String> {
    let whole: &RawValue = match serde_json::from_slice(body) {
        Ok(whole) => whole,
        Err(error) => {
            return Some(answer_without_id(RpcError::new(
                RpcError::PARSE,
                format!("Parse error: {error}"),
            )));
        }
    };
    let Ok(calls) = serde_json::from_str::<Vec<&RawValue>>(whole.get()) else {
        return respond_to_one(whole, methods, held, false).await;
    };
    if calls.is_empty() {
        return Some(answer_without_id(RpcError::new(
            RpcError::INVALID_REQUEST,
            "Invalid Request: the batch is empty",
        )));
    }
    if calls.len() > MAX_BATCH {
        let message = format!("the batch has {} calls, and the limit is {MAX_BATCH}", calls.len());
        return Some(answer_without_id(RpcError::new(RpcError::OVER_LIMIT, message)));
    }
    let mut answers: Vec<String> = Vec::new();
    for call in calls {
        let is_full = answers.iter().map(String::len).sum::<usize>() > MAX_BATCH_BYTES;
        answers.extend(respond_to_one(call, methods, held, is_full).await);
    }
    (!answers.is_empty()).then(|| format!("[{}]", answers.join(",")))
}

async fn respond_to_one(
    call: &RawValue,
    methods: &mut (impl Methods + Send),
    held: &mut Held,
    is_full: bool,
) -> Option<String> {
    let invalid = |id, why: &str| {
        Some(answer(
            id,
            &Err(RpcError::new(RpcError::INVALID_REQUEST, format!("Invalid Request: {why}"))),
        ))
    };
    let Some(call) =
        serde_json::from_str::<Call<'_>>(call.get()).ok().filter(|_| starts_with(call, "{"))
    else {
        return invalid(RawValue::NULL, "expected an object");
    };
    if call.id.is_some_and(|id| starts_with(id, "{[tf")) {
        return invalid(RawValue::NULL, "id must be a string, a number or null");
    }
    let id = call.id.unwrap_or(RawValue::NULL);
    let text = |value: Option<&RawValue>| serde_json::from_str::<String>(value?.get()).ok();
    if text(call.jsonrpc).as_deref() != Some("2.0") {
        return invalid(id, "jsonrpc must be \"2.0\"");
    }
    let Some(method) = text(call.method) else {
        return invalid(id, "method must be a string");
    };
    if call.params.is_some_and(|params| !starts_with(params, "{[")) {
        return invalid(id, "params must be an array or an object");
    }
    let result = if is_full {
        let problem = "the answers to this batch are too long; send smaller batches";
        Err(RpcError::new(RpcError::OVER_LIMIT, problem))
    } else {
        methods.call(Written { method: &method, params: call.params }).await
    };
    let id = call.id?;
    if result.as_ref().is_ok_and(|result| !held.add(result.get().len())) {
        return Some(answer(id, &Err(ApiError::Busy.into())));
    }
    Some(answer(id, &result))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Answers every call with a mebibyte.
    struct Verbose;

    impl Methods for Verbose {
        async fn call(&mut self, _: Written<'_>) -> CallResult {
            Ok(serde_json::value::to_raw_value(&"x".repeat(1 << 20)).unwrap())
        }
    }

    #[tokio::test]
    async fn a_batch_is_refused_from_where_its_answers_are_too_long() {
        let batch = [r#"{"jsonrpc": "2.0", "id": 1, "method": "any"}"#; 20].join(",");
        let answer = respond(
            format!("[{batch}]").as_bytes(),
            &mut Verbose,
            &mut crate::unread::Unread::default().hold(0),
        )
        .await
        .unwrap();
        assert_eq!(answer.matches("\"result\"").count(), 16);
        assert_eq!(answer.matches("-32005").count(), 4);
    }
}
