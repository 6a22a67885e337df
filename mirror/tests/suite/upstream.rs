//! An upstream that serves a test's chain on a real port, and lies as it is told to.

use std::sync::{Arc, Mutex, MutexGuard};

use tokio::net::TcpListener;
use tokio::runtime::{self, Runtime};
use tokio::sync::watch;
use vers_chain::{AccountId, Block, NodeIndex, Outcome, Round};
use vers_client::api::{ApiError, Feed, RoundInfo, State, Status};
use vers_client::spans::{MAX_BULK_ROUNDS, OutcomeRun, Span, each_round, span_around};
use vers_client::{CertifiedOutcome, Encoded, EpochProof, RpcError};
use vers_consensus::FinalRound;
use vers_rpc::{Backend, Call, CallResult, Health, Limits, Written, result};

use crate::chain::{Chain, millis_of};

/// What an upstream does to each kind of true answer.
#[derive(Clone, Copy)]
pub(crate) struct Lies {
    pub(crate) certificate: fn(&mut CertifiedOutcome),
    pub(crate) epochs: fn(&mut EpochProof),
    pub(crate) span: fn(&mut Span),
    pub(crate) blocks: fn(Round, &mut Vec<Block>),
}

pub(crate) const HONEST: Lies =
    Lies { certificate: |_| (), epochs: |_| (), span: |_| (), blocks: |_, _| () };

pub(crate) struct Served {
    pub(crate) chain: Chain,
    pub(crate) lies: Lies,
    /// The method of each call so far, except for the polls for a new round.
    pub(crate) calls: Vec<String>,
}

impl Served {
    fn outcomes(&self, first: Round, mut last: Round) -> Vec<Span> {
        let first = first.max(last.minus(MAX_BULK_ROUNDS).next());
        let mut spans = Vec::new();
        while first <= last {
            let rounds = *span_around(last).start()..=last;
            let outcomes: Vec<Outcome> = each_round(&rounds)
                .map(|round| self.chain.round(round).outcome().clone())
                .collect();
            let run = OutcomeRun::of(&outcomes, &self.chain.epochs).unwrap();
            let mut span = Span { run, times: each_round(&rounds).map(millis_of).collect() };
            (self.lies.span)(&mut span);
            spans.push(span);
            last = rounds.start().minus(1);
        }
        spans
    }

    fn answer(&self, call: Call) -> CallResult {
        let Self { chain, lies, .. } = self;
        match call {
            Call::Status => {
                result(&Status::new(&chain.spec(), NodeIndex(0), &chain.tip, State::Running))
            }
            Call::Certificate { after } => {
                let last = chain.rounds.last().filter(|last| last.outcome().round > after);
                let mut certified = last.map(CertifiedOutcome::of);
                certified.iter_mut().for_each(lies.certificate);
                result(&certified.map(Encoded))
            }
            Call::EpochProof { after } => {
                let mut proof = chain.epochs.proof_after(after);
                // The chain's own epochs lack one that begins with an invalid amendment.
                let ends_badly = |last: &&FinalRound| {
                    last.blocks[0].is_amending()
                        && chain.epochs.ending(last.outcome().round).is_none()
                };
                proof.rounds.extend(chain.rounds.last().filter(ends_badly).cloned());
                (lies.epochs)(&mut proof);
                result(&Encoded(proof))
            }
            Call::Outcomes { last, .. } if last > chain.tip.round => {
                Err(ApiError::NoSuchRound { round: last, last: chain.tip.round }.into())
            }
            Call::Outcomes { first, last } => result(&Encoded(self.outcomes(first, last))),
            Call::RawBlocks(rounds) => {
                let blocks_of = |round| {
                    let mut blocks = chain.round(round).blocks.clone();
                    (lies.blocks)(round, &mut blocks);
                    blocks
                };
                result(&Encoded(rounds.into_iter().map(blocks_of).collect::<Vec<_>>()))
            }
            Call::Submit(signed) => result(&signed.transfer.hash(chain.spec().id())),
            _ => Err(ApiError::NeedsMirror.into()),
        }
    }
}

struct Mock(Arc<Mutex<Served>>);

impl Backend for Mock {
    async fn answer(&self, call: Call, written: Written<'_>) -> CallResult {
        let mut served = self.0.lock().unwrap();
        if !matches!(call, Call::Certificate { .. } | Call::Status) {
            served.calls.push(written.method.to_owned());
        }
        served.answer(call)
    }

    fn admit(&self, _: u32) -> Result<(), RpcError> {
        Ok(())
    }

    fn tip(&self) -> watch::Receiver<Round> {
        watch::channel(Round(0)).1
    }

    async fn round(&self, _: Round) -> Result<Arc<RoundInfo>, RpcError> {
        Err(ApiError::NeedsMirror.into())
    }

    async fn feed(&self, _: Arc<[AccountId]>, _: Round) -> Result<Feed, RpcError> {
        Err(ApiError::NeedsMirror.into())
    }

    async fn health(&self) -> Option<Health> {
        None
    }

    async fn metrics(&self) -> Option<String> {
        None
    }
}

/// It stops when it is dropped.
pub(crate) struct Upstream {
    pub(crate) url: String,
    served: Arc<Mutex<Served>>,
    _server: Runtime,
}

impl Upstream {
    pub(crate) fn start(chain: &Chain, lies: Lies) -> Self {
        let served = Arc::new(Mutex::new(Served { chain: chain.clone(), lies, calls: Vec::new() }));
        let server =
            runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = server.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let limits = Limits { max_connections: 16, allowed_origins: Vec::new() };
        server.spawn(vers_rpc::serve(listener, limits, Mock(Arc::clone(&served))));
        Self { url, served, _server: server }
    }

    pub(crate) fn served(&self) -> MutexGuard<'_, Served> {
        self.served.lock().unwrap()
    }

    /// Serves this chain from now on.
    pub(crate) fn show(&self, chain: &Chain) {
        self.served().chain = chain.clone();
    }
}
