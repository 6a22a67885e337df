//! The real binary, and networks of it.

#![cfg(test)]

mod damage;
mod first_release;
mod flood;
mod lab;
mod manual;
mod operator;
mod power;
mod proxy;
mod recovery;
mod scenarios;
mod send;
mod stopping;
mod support;
mod testnet;
mod upgrade;
