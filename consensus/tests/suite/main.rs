//! One round among engines that hold nothing but their shares. Whole chains, with losses and
//! restarts, are the simulator's to test.

#![cfg(test)]

mod net;
mod proposals;
mod refusals;
mod round;
