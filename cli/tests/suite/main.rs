//! The real binary, and networks of it.

#![cfg(test)]

mod amend;
mod backup;
mod checked_reads;
mod containers;
mod damage;
mod discovery;
mod duplicates;
mod fees;
mod flood;
mod fork;
mod history;
mod hosts;
mod keys;
mod lab;
mod links;
mod manual;
mod members;
mod old_chain;
mod one_node;
mod operator;
mod payouts;
mod peers;
mod power;
mod proofs;
mod proxied;
mod proxy;
mod recovery;
mod releases;
mod replay;
mod restore_guards;
mod scenarios;
mod send;
mod send_reports;
mod statements;
mod stopping;
mod subscriptions;
mod succession;
mod support;
mod terminal;
mod testnet;
mod tls;
mod upgrade;
mod upgrade_v2;
mod wallet;
