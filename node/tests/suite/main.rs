//! A node's port and its files. Its logic is tested in the simulator, and networks of it by the
//! command's tests.

#![cfg(test)]

mod files;
mod formats;
mod genesis;
mod rpc;
