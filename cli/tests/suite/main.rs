//! The real binary, and networks of it.

#![cfg(test)]

mod amend;
mod checked_reads;
mod damage;
mod discovery;
mod duplicates;
mod fees;
mod flood;
mod fork;
mod hosts;
mod lab;
mod links;
mod manual;
mod one_node;
mod operator;
mod peers;
mod power;
mod proxy;
mod recovery;
mod releases;
mod scenarios;
mod send;
mod stopping;
mod succession;
mod support;
mod testnet;
mod tls;
mod upgrade;
mod upgrade_v2;
mod wallet;
