//! Which web pages may call a node. A browser names the page in `Origin`, and other clients do not.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_MAX_AGE, HOST, ORIGIN, VARY,
};
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

const REFUSAL: &str = "this page may not call; add its origin to rpc.allowed_origins, or on a mirror to --allow-origin\n";

pub(crate) struct Origins {
    pub(crate) allowed: Vec<String>,
    /// Whether only this host can reach the port.
    pub(crate) is_on_loopback: bool,
}

impl Origins {
    /// `host` is the `Host` that the request names.
    fn allows(&self, origin: &str, host: Option<&str>) -> bool {
        if self.allowed.iter().any(|allowed| allowed == "*" || allowed.eq_ignore_ascii_case(origin))
        {
            return true;
        }
        let Some((scheme @ ("http" | "https"), authority)) = origin.split_once("://") else {
            return false;
        };
        let is_port = |port: &str| port.parse::<u16>().is_ok();
        let name = authority
            .rsplit_once(':')
            .filter(|(_, port)| is_port(port))
            .map_or(authority, |(name, _)| name);
        let address = name.trim_matches(['[', ']']).parse::<IpAddr>().ok();
        if name == "localhost"
            || name.ends_with(".localhost")
            || address.is_some_and(|address| address.is_loopback())
        {
            return true;
        }
        // Anybody can point a name of theirs at loopback, and their page would pass for the node's own.
        let may_be_rebound = self.is_on_loopback && scheme == "http" && address.is_none();
        host.is_some_and(|host| host.eq_ignore_ascii_case(authority)) && !may_be_rebound
    }
}

/// Refuses a foreign page, answers a preflight, and lets an allowed page read its answer.
pub(crate) async fn guard(
    State(origins): State<Arc<Origins>>,
    request: Request,
    next: Next,
) -> Response {
    let Some(origin) = request.headers().get(ORIGIN).cloned() else {
        return next.run(request).await;
    };
    let host = request.headers().get(HOST).and_then(|host| host.to_str().ok());
    if !origin.to_str().is_ok_and(|origin| origins.allows(origin, host)) {
        return (StatusCode::FORBIDDEN, REFUSAL).into_response();
    }
    let mut response = if request.method() == Method::OPTIONS {
        let headers = [
            (ACCESS_CONTROL_ALLOW_METHODS, "GET, POST"),
            (ACCESS_CONTROL_ALLOW_HEADERS, "content-type"),
            (ACCESS_CONTROL_MAX_AGE, "600"),
        ];
        (StatusCode::NO_CONTENT, headers).into_response()
    } else {
        next.run(request).await
    };
    response.headers_mut().insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    response.headers_mut().insert(VARY, HeaderValue::from_static("origin"));
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_may_call_if_it_is_listed_on_loopback_or_the_nodes_own() {
        for (origin, host, on_loopback, elsewhere) in [
            ("https://wallet.example", "127.0.0.1:7200", true, true),
            ("https://wallet.example:8443", "127.0.0.1:7200", false, false),
            ("http://localhost:3000", "127.0.0.1:7200", true, true),
            ("http://app.localhost", "127.0.0.1:7200", true, true),
            ("http://127.0.0.2:3000", "127.0.0.1:7200", true, true),
            ("http://[::1]:3000", "127.0.0.1:7200", true, true),
            ("http://[::1]", "127.0.0.1:7200", true, true),
            ("http://localhost.example", "127.0.0.1:7200", false, false),
            ("http://127.0.0.1.example:80", "127.0.0.1:7200", false, false),
            ("null", "127.0.0.1:7200", false, false),
            ("http://192.0.2.1:7200", "192.0.2.1:7200", true, true),
            ("http://192.0.2.1:80", "192.0.2.1:7200", false, false),
            ("https://node.example", "node.example", true, true),
            ("http://node.example:7200", "node.example:7200", false, true),
        ] {
            for (is_on_loopback, expected) in [(true, on_loopback), (false, elsewhere)] {
                let origins =
                    Origins { allowed: vec!["https://Wallet.example".into()], is_on_loopback };
                assert_eq!(origins.allows(origin, Some(host)), expected, "{origin} at {host}");
            }
        }
    }
}
