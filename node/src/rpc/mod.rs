//! A voting node's answers to its clients. `vers-rpc` runs the port itself.

mod member_metrics;
mod methods;
mod observer;
mod raw;

use std::sync::Arc;

use tokio::sync::watch;
use vers_chain::{AccountId, Round, Spec};
use vers_client::RpcError;
use vers_rpc::{Backend, Bucket, Call, CallResult, Health, Written};

pub(crate) use self::observer::Observer;
use crate::api::{
    ApiError, Feed, MemberInfo, PeerInfo, Request, Response, RoundInfo, State, Status,
};
use crate::mailbox::Mailbox;
use crate::net::View;
use crate::net::guests::GuestData;

pub(crate) struct NodeBackend {
    pub(crate) mailbox: Mailbox,
    pub(crate) network: watch::Receiver<View>,
    /// The epochs and the last certificate, which can be had without asking the replica.
    pub(crate) guest_data: watch::Receiver<GuestData>,
    pub(crate) observer: Arc<Observer>,
    /// The limit on the rate of requests. The driver charges the later steps of a request to it.
    pub(crate) requests: Arc<Bucket>,
}

impl NodeBackend {
    async fn ask(&self, request: Request) -> Result<Response, ApiError> {
        if !self.requests.spend(request.weight()) {
            return Err(ApiError::Busy);
        }
        self.ask_for_free(request).await
    }

    /// Asks for work in bulk. A flood of that must leave room for a single transfer, and for the reads that its wallet
    /// makes.
    async fn ask_if_spare(&self, request: Request) -> Result<Response, ApiError> {
        if !self.requests.spend_spare(request.weight()) {
            return Err(ApiError::Busy);
        }
        self.ask_for_free(request).await
    }

    async fn ask_for_free(&self, request: Request) -> Result<Response, ApiError> {
        Ok(self.complete(self.mailbox.ask(request).await?))
    }

    /// Adds to an answer what only the network's thread knows.
    fn complete(&self, mut response: Response) -> Response {
        let network = self.network.borrow();
        match &mut response {
            Response::Status(status) => {
                let has_quorum = network.peers.len() + 1 >= Spec::quorum_among(status.nodes);
                if status.state == State::Running && !has_quorum {
                    status.state = State::Stalled;
                }
                status.peer_problems.clone_from(&network.troubles);
            }
            Response::Members(members) => {
                for member in members.iter_mut().filter(|member| member.version.is_none()) {
                    member.version = network.releases.get(&member.node).cloned();
                }
            }
            _ => {}
        }
        response
    }

    /// The members, or none if the node has stopped at a fork. It is free of the rate limit, like [`status`](Self::status).
    async fn members(&self) -> Vec<MemberInfo> {
        match self.ask_for_free(Request::Members).await {
            Ok(Response::Members(members)) => members,
            _ => Vec::new(),
        }
    }

    /// The connected peers. The last round trip says nothing of one that no longer answers.
    async fn peers(&self) -> Vec<PeerInfo> {
        let members = self.members().await;
        let mut peers = self.network.borrow().peers.clone();
        for peer in &mut peers {
            peer.ping_us
                .take_if(|_| members.iter().any(|member| member.node == peer.node && !member.up));
        }
        peers
    }

    /// Monitoring is not subject to the rate limit, so that a busy node does not look dead.
    async fn status(&self) -> Option<Status> {
        match self.ask_for_free(Request::Status).await {
            Ok(Response::Status(status)) => Some(*status),
            _ => None,
        }
    }
}

/// A subscriber that keeps up within so many rounds pays nothing. One that replays older rounds pays for each.
const FREE_ROUNDS: u64 = 2;

/// The error for a response that does not belong to its request.
fn mismatched() -> RpcError {
    RpcError::new(RpcError::INTERNAL, "the node's logic has answered another request")
}

impl Backend for NodeBackend {
    async fn answer(&self, call: Call, _: Written<'_>) -> CallResult {
        self.carry_out(call).await
    }

    fn admit(&self, weight: u32) -> Result<(), RpcError> {
        if self.requests.spend(weight) { Ok(()) } else { Err(ApiError::Busy.into()) }
    }

    fn tip(&self) -> watch::Receiver<Round> {
        self.observer.tip()
    }

    async fn round(&self, round: Round) -> Result<Arc<RoundInfo>, RpcError> {
        if let Some(info) = self.observer.recent(round) {
            if *self.tip().borrow() > round.plus(FREE_ROUNDS) && !self.requests.spend_spare(1) {
                return Err(ApiError::Busy.into());
            }
            return Ok(info);
        }
        match self.ask_if_spare(Request::Round(Some(round))).await? {
            Response::Round(info) => Ok(info.into()),
            _ => Err(mismatched()),
        }
    }

    async fn feed(&self, _: Arc<[AccountId]>, _: Round) -> Result<Feed, RpcError> {
        Err(ApiError::NeedsMirror.into())
    }

    async fn health(&self) -> Option<Health> {
        let status = self.status().await?;
        Some(Health::new(status, self.network.borrow().peers.len()))
    }

    async fn metrics(&self) -> Option<String> {
        let status = self.status().await?;
        let members = self.members().await;
        self.observer.metrics(&status, &self.network.borrow().peers, &members).ok()
    }
}
