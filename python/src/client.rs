//! Keys, and the client of a node or a mirror.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pyo3::import_exception;
use pyo3::prelude::*;
use serde_json::value::RawValue;
use vers_chain::{Hash, Receiver, SecretKey, Shard, Spec, Transfer};
use vers_client::{ClientError, Epochs, Order, OrderError, PaymentProof, ProofError, Roots};
use vers_files::genesis::GenesisFile;
use vers_files::key::{self, KeyFile};

use crate::{parse, to_json, value_error};

import_exception!(vers.errors, VersError);

fn failure(kind: &'static str, error: impl Display) -> PyErr {
    VersError::new_err((error.to_string(), kind))
}

fn client_error(error: ClientError) -> PyErr {
    VersError::new_err((error.to_string(), error.kind(), error.may_pass()))
}

fn order_error(error: OrderError) -> PyErr {
    let may_pass = matches!(&error, OrderError::Client(error) if error.may_pass());
    let hash = error.hash().map(|hash| hash.to_string());
    VersError::new_err((error.to_string(), error.kind(), may_pass, hash, error.live_nonce()))
}

fn read_genesis(path: &Path) -> PyResult<Arc<Spec>> {
    Ok(Arc::new(
        GenesisFile::open(path).map_err(|error| failure("bad-file", error))?.spec().clone(),
    ))
}

fn seconds(seconds: f64) -> PyResult<Duration> {
    // The system's clock cannot add every duration.
    Duration::try_from_secs_f64(seconds.min(1e9)).map_err(value_error)
}

#[pyclass(frozen, module = "vers._native")]
pub(crate) struct Key(SecretKey);

#[pymethods]
impl Key {
    #[staticmethod]
    fn generate() -> Self {
        Self(SecretKey::generate())
    }

    #[staticmethod]
    fn of_testnet(account: &str) -> PyResult<Self> {
        Ok(Self(vers_testnet::account_key(parse(account)?)))
    }

    /// The key, and a warning if others can read its file.
    #[staticmethod]
    fn load(
        py: Python<'_>,
        path: PathBuf,
        passphrase: Option<&str>,
    ) -> PyResult<(Self, Option<String>)> {
        let opened = py.detach(|| {
            passphrase
                .map_or_else(|| KeyFile::open(&path), |phrase| KeyFile::open_with(&path, phrase))
        });
        let file = opened.map_err(|error| failure("bad-file", error))?;
        Ok((Self(file.key().clone()), file.exposure()))
    }

    fn save(&self, py: Python<'_>, path: PathBuf, passphrase: Option<&str>) -> PyResult<()> {
        let written = py.detach(|| match passphrase {
            Some(passphrase) => key::write_encrypted(&path, &self.0, passphrase),
            None => key::write(&path, &self.0, None),
        });
        written.map_err(|error| failure("bad-file", error))
    }

    fn public(&self) -> String {
        self.0.public().to_string()
    }

    /// Signs a transfer, in the JSON of `vers_submit`.
    fn sign(&self, transfer: &str, chain: &str) -> PyResult<String> {
        let transfer: Transfer = serde_json::from_str(transfer).map_err(value_error)?;
        to_json(&transfer.sign(&self.0, &parse(chain)?))
    }
}

#[pyclass(frozen, module = "vers._native")]
pub(crate) struct Client {
    /// The first choice first. It is never empty.
    nodes: Vec<vers_client::Client>,
    roots: Roots,
    /// The epochs that have been proven from genesis, if that was given, and the hash that they must have.
    epochs: Option<Mutex<Epochs>>,
    pinned: Option<Hash>,
}

impl Client {
    /// Asks the nodes in turn, until one answers or fails for good.
    fn ask<T, E>(
        &self,
        may_pass: fn(&E) -> bool,
        mut call: impl FnMut(&vers_client::Client) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut answer = call(&self.nodes[0]);
        for node in &self.nodes[1..] {
            if answer.as_ref().is_err_and(may_pass) {
                answer = call(node);
            }
        }
        answer
    }
}

#[pymethods]
impl Client {
    #[new]
    fn new(
        urls: Vec<String>,
        timeout: f64,
        ca_cert: Option<PathBuf>,
        genesis: Option<PathBuf>,
        epoch: Option<&str>,
    ) -> PyResult<Self> {
        if urls.is_empty() {
            return Err(value_error("a client needs the URL of at least one node"));
        }
        let (mut roots, timeout) = (Roots::default(), seconds(timeout)?);
        if let Some(path) = ca_cert {
            roots.add_file(&path).map_err(|error| failure("bad-file", error))?;
        }
        Ok(Self {
            nodes: urls
                .into_iter()
                .map(|url| vers_client::Client::with_roots(url, timeout, &roots))
                .collect(),
            roots,
            epochs: genesis
                .as_deref()
                .map(read_genesis)
                .transpose()?
                .map(Epochs::new)
                .map(Mutex::new),
            pinned: epoch.map(parse).transpose()?,
        })
    }

    /// Both the parameters and the result are JSON.
    fn call(&self, py: Python<'_>, method: &str, params: String) -> PyResult<String> {
        let params = RawValue::from_string(params).map_err(value_error)?;
        let call = |node: &vers_client::Client| {
            Ok(node.call_for_result::<Box<RawValue>>(method, &params)??)
        };
        let result = py.detach(|| self.ask(ClientError::may_pass, call)).map_err(client_error)?;
        Ok(result.get().to_owned())
    }

    fn verified_account(&self, py: Python<'_>, account: &str) -> PyResult<String> {
        let id = parse(account)?;
        let epochs = self
            .epochs
            .as_ref()
            .ok_or_else(|| value_error("to verify a read, give the client `genesis`"))?;
        let may_pass =
            |error: &ProofError| matches!(error, ProofError::Client(error) if error.may_pass());
        let verified = py.detach(|| {
            let mut epochs = epochs.lock().unwrap_or_else(PoisonError::into_inner);
            self.ask(may_pass, |node| node.verified_account(id, &mut epochs, self.pinned))
        });
        to_json(&verified.map_err(|error| match error {
            ProofError::Client(error) => client_error(error),
            error => failure("unproven", error),
        })?)
    }

    /// `to` is an account, or a public key with the shard to open its account in.
    #[expect(clippy::too_many_arguments, reason = "they are the fields of an order")]
    fn pay(
        &self,
        py: Python<'_>,
        key: &Key,
        sender: &str,
        to: (String, Option<u16>),
        amount: u64,
        fee: Option<u64>,
        nonce: Option<u64>,
        timeout: f64,
    ) -> PyResult<String> {
        let from: vers_chain::AccountId = parse(sender)?;
        let to = match to {
            (account, None) if account.contains('.') => Receiver::Account(parse(&account)?),
            (owner, shard) => {
                Receiver::New { shard: shard.map_or(from.shard, Shard), owner: parse(&owner)? }
            }
        };
        let mut order = Order::new(from, to, amount);
        (order.fee, order.pays_least_fee) = (fee.unwrap_or(0), fee.is_none());
        (order.nonce, order.timeout) = (nonce, seconds(timeout)?);
        let urls = || self.nodes.iter().map(|node| node.url().to_owned()).collect();
        to_json(&py.detach(|| order.pay_trusting(&key.0, &urls, &self.roots)).map_err(order_error)?)
    }
}

#[pyfunction]
pub(crate) fn verify_payment(
    py: Python<'_>,
    proof: &str,
    genesis: PathBuf,
    epoch: Option<&str>,
) -> PyResult<String> {
    let proof: PaymentProof =
        serde_json::from_str(proof).map_err(|error| failure("unproven", error))?;
    let pinned = epoch.map(parse).transpose()?;
    py.detach(|| {
        to_json(
            &proof
                .verify(&read_genesis(&genesis)?, pinned)
                .map_err(|error| failure("unproven", error))?,
        )
    })
}
