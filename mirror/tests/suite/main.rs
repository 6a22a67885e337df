//! A real mirror, on a real database and port, which follows upstreams that the tests control.

#![cfg(test)]

mod audit;
mod chain;
mod folder;
mod follow;
mod reads;
mod support;
mod upstream;
