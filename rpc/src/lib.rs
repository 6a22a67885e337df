//! The port for clients, which voting nodes and mirrors share: JSON-RPC over HTTP and WebSocket, the dashboard,
//! `/health` and `/metrics`.
//!
//! This crate takes connections, parses each request into a [`Call`], and keeps clients within their limits. A
//! [`Backend`] gives the answers. It is a part of `vers-node` and `vers-mirror`, and may change in any release. A
//! program that calls a node needs `vers-client` instead.

mod accept;
mod backend;
mod bucket;
mod call;
mod dashboard;
mod envelope;
mod origins;
mod routes;
mod socket;
mod subscription;
mod unread;
mod upgrade;

use std::time::Duration;

pub use backend::{Backend, Health};
pub use bucket::Bucket;
pub use call::{Call, Written};
pub use envelope::{CallResult, result};
pub use routes::{Limits, serve};
pub use subscription::BACKLOG;

/// How long a client may take over a request's headers, and then over its body.
const READ_TIMEOUT: Duration = Duration::from_secs(10);

/// An answer to `vers_rawBlocks` has no further round once its blocks have this many bytes.
pub const RAW_BLOCKS_BYTES: usize = 2 << 20;
