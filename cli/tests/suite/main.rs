//! The real binary, and networks of it.

#![cfg(test)]

mod first_release;
mod flood;
mod lab;
mod manual;
mod operator;
mod recovery;
mod scenarios;
mod support;
mod testnet;
mod upgrade;
