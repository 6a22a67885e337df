//! How a driver runs a node's logic.

use vers_consensus::Time;

use super::Replica;
use crate::error::NodeError;
use crate::io::{Input, Output, Route};
use crate::wire::Message;

/// A node's logic, as its driver sees it. [`Replica`] is the honest one, and an adversary wraps
/// that and rewrites its outputs.
///
/// A driver gives it inputs, calls `advance`, and carries out all outputs in order. It advances
/// it again after further inputs, or by the time that `alarm` gives.
pub trait Machine {
    /// Takes one input.
    fn handle(&mut self, now: Time, input: Input);

    /// Does what the inputs and the time call for, and finalizes at most one round.
    /// After an error the node must stop, and its outputs must not be carried out.
    fn advance(&mut self, now: Time) -> Result<(), NodeError>;

    /// The next thing to do.
    fn poll_output(&mut self) -> Option<Output>;

    /// How to carry out an [`Output::Gossip`]. The node itself gets the message as it is.
    fn route(&mut self, _message: &Message) -> Route {
        Route::Whole { relay: true }
    }

    /// Has heavy work come out as [`Output::Job`]s from now on, for a driver that runs this many at once. Until
    /// then, and with 0 `workers`, the node does that work itself when it advances.
    ///
    /// By default this does nothing, since a machine that wraps a replica may not pass jobs on.
    fn hand_out_jobs(&mut self, _workers: usize) {}

    /// When to advance again if no input comes.
    fn alarm(&self) -> Option<Time>;

    /// The honest node inside.
    fn replica(&self) -> &Replica;
}
