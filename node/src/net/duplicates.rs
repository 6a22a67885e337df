//! Detecting that two processes run under one peer's key.
//!
//! Two connections under one key prove nothing, since two nodes may dial each other at once. Nor do
//! connections to two different processes, since the connection of a process that has ended may
//! linger. So a key is reported only when the pings on two connections show that different
//! processes were alive at the same time. The report ends once one of them has answered no ping for
//! [`GONE_AFTER`].
//!
//! To tell processes apart, each node draws a random [`ProcessId`] at its start and puts it in its
//! identify message. Nodes that give no id are told apart by their listen addresses.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use libp2p::identify;
use libp2p::swarm::ConnectionId;

use super::swarm::{self, CONNECTIONS_PER_PEER, PING_INTERVAL, PING_TIMEOUT, ProcessId};

/// A process that has answered no ping for this long counts as gone.
const GONE_AFTER: Duration = PING_INTERVAL.saturating_add(PING_TIMEOUT);
/// Closed connections are remembered too, because a second copy keeps hanging up and dialling again.
const MAX_CONNECTIONS: usize = 2 * CONNECTIONS_PER_PEER as usize;
const MAX_LISTEN_ADDRESSES: usize = 16;

/// What a peer has said of the process at the far end of a connection.
enum Process {
    Named(ProcessId),
    /// The listen addresses of a process that gives no id. The list is never empty.
    ListeningAt(Vec<SocketAddr>),
}

impl Process {
    fn new(id: Option<ProcessId>, mut listen: Vec<SocketAddr>) -> Option<Self> {
        if let Some(id) = id {
            return Some(Self::Named(id));
        }
        listen.sort();
        listen.truncate(MAX_LISTEN_ADDRESSES);
        listen.shrink_to_fit();
        (!listen.is_empty()).then_some(Self::ListeningAt(listen))
    }

    /// A process's addresses change as its host's interfaces do, so one address in common is taken to
    /// mean one process. Every host has loopback, so that counts only if there is nothing else to compare.
    fn differs_from(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Named(one), Self::Named(other)) => one != other,
            (Self::ListeningAt(one), Self::ListeningAt(other)) => {
                let is_external = |address: &SocketAddr| !address.ip().is_loopback();
                let are_external = one.iter().any(is_external) && other.iter().any(is_external);
                let mut shared = one.iter().filter(|address| other.contains(address));
                !shared.any(|address| is_external(address) || !are_external)
            }
            _ => true,
        }
    }
}

/// The pings that were answered on a connection. The process was alive at some time before
/// `first_answered`, and at some time after `last_sent`, however long the packets took.
#[derive(Clone, Copy)]
struct Pings {
    first_answered: Instant,
    last_sent: Instant,
    last_answered: Instant,
}

struct Connection {
    id: ConnectionId,
    /// Where the process listens on the host that it connects from, or else the connection's far end.
    address: SocketAddr,
    is_open: bool,
    process: Option<Process>,
    pings: Option<Pings>,
}

impl Connection {
    /// The process and its pings, if it has answered lately.
    fn heard(&self, now: Instant) -> Option<(&Process, Pings)> {
        let pings = self.pings.filter(|pings| now - pings.last_answered < GONE_AFTER)?;
        Some((self.process.as_ref()?, pings))
    }

    fn runs_beside(&self, other: &Self, now: Instant) -> bool {
        let Some((process, pings)) = self.heard(now) else { return false };
        let Some((other_process, other_pings)) = other.heard(now) else { return false };
        process.differs_from(other_process)
            && pings.first_answered < other_pings.last_sent
            && other_pings.first_answered < pings.last_sent
    }
}

/// One peer's recent connections, oldest first.
#[derive(Default)]
pub(super) struct ConnectionLog(Vec<Connection>);

impl ConnectionLog {
    pub(super) fn opened(&mut self, id: ConnectionId, address: SocketAddr) {
        if self.0.len() == MAX_CONNECTIONS {
            let oldest_closed = self.0.iter().position(|connection| !connection.is_open);
            self.0.remove(oldest_closed.unwrap_or(0));
        }
        self.0.push(Connection { id, address, is_open: true, process: None, pings: None });
        debug_assert!(self.0.len() <= MAX_CONNECTIONS, "the log is bounded");
    }

    pub(super) fn identified(&mut self, id: ConnectionId, info: &identify::Info) {
        let listen = info.listen_addrs.iter().filter_map(swarm::to_socket).collect();
        self.describe(id, swarm::process_id(&info.agent_version), listen);
    }

    fn describe(&mut self, id: ConnectionId, process: Option<ProcessId>, listen: Vec<SocketAddr>) {
        let Some(connection) = self.find(id) else { return };
        let on_its_host = listen.iter().find(|address| address.ip() == connection.address.ip());
        connection.address = on_its_host.copied().unwrap_or(connection.address);
        connection.process = Process::new(process, listen);
    }

    pub(super) fn pinged(&mut self, id: ConnectionId, round_trip: Duration, now: Instant) {
        let Some(connection) = self.find(id) else { return };
        let Some(last_sent) = now.checked_sub(round_trip) else { return };
        let first_answered = connection.pings.map_or(now, |pings| pings.first_answered);
        connection.pings = Some(Pings { first_answered, last_sent, last_answered: now });
    }

    pub(super) fn closed(&mut self, id: ConnectionId) {
        if let Some(connection) = self.find(id) {
            connection.is_open = false;
        }
    }

    fn find(&mut self, id: ConnectionId) -> Option<&mut Connection> {
        self.0.iter_mut().find(|connection| connection.id == id)
    }

    /// The addresses of two processes that both run under the key, if there are such.
    pub(super) fn duplicate(&self, now: Instant) -> Option<[SocketAddr; 2]> {
        self.0.iter().find_map(|one| {
            let other = self.0.iter().find(|other| one.runs_beside(other, now))?;
            Some([one.address, other.address])
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HERE: &str = "10.0.0.1:7100";
    const THERE: &str = "10.0.0.2:7100";

    /// One peer, with times in seconds.
    struct Story {
        connection_log: ConnectionLog,
        start: Instant,
    }

    impl Story {
        fn new() -> Self {
            Self { connection_log: ConnectionLog::default(), start: Instant::now() }
        }

        /// Opens a connection from some port of the host of the first address.
        fn open(&mut self, connection: usize, process: Option<u64>, listen: &[&str]) {
            let id = ConnectionId::new_unchecked(connection);
            let listen: Vec<SocketAddr> = listen.iter().map(|text| text.parse().unwrap()).collect();
            self.connection_log.opened(id, SocketAddr::new(listen[0].ip(), 50_000));
            self.connection_log.describe(id, process.map(ProcessId), listen);
        }

        fn close(&mut self, connection: usize) {
            self.connection_log.closed(ConnectionId::new_unchecked(connection));
        }

        fn ping(&mut self, connection: usize, sent: u64, answered: u64) {
            let id = ConnectionId::new_unchecked(connection);
            let now = self.start + Duration::from_secs(answered);
            self.connection_log.pinged(id, Duration::from_secs(answered - sent), now);
        }

        fn duplicate(&self, at: u64) -> Option<[String; 2]> {
            let addresses = self.connection_log.duplicate(self.start + Duration::from_secs(at))?;
            Some(addresses.map(|address| address.to_string()))
        }
    }

    /// Whether two connections that answer pings in turn are reported.
    fn is_reported(one: (Option<u64>, &[&str]), other: (Option<u64>, &[&str])) -> bool {
        let mut story = Story::new();
        story.open(1, one.0, one.1);
        story.open(2, other.0, other.1);
        for (connection, time) in [(1, 0), (2, 1), (1, 5), (2, 6)] {
            story.ping(connection, time, time);
        }
        story.duplicate(6).is_some()
    }

    #[test]
    fn a_copy_that_hangs_up_is_reported_from_the_originals_next_ping_until_it_is_gone() {
        let mut story = Story::new();
        story.open(1, Some(1), &[HERE]);
        story.ping(1, 0, 0);
        story.open(2, Some(2), &[THERE]);
        story.ping(2, 2, 2);
        story.close(2);
        assert_eq!(story.duplicate(4), None);
        story.ping(1, 5, 5);
        assert_eq!(story.duplicate(5).unwrap(), [HERE, THERE]);
        story.ping(1, 15, 15);
        assert!(story.duplicate(16).is_some());
        assert_eq!(story.duplicate(17), None);
    }

    #[test]
    fn a_restart_is_not_reported_even_if_the_last_answer_before_it_comes_late() {
        let mut story = Story::new();
        story.open(1, Some(1), &[HERE]);
        story.ping(1, 0, 0);
        story.open(2, Some(2), &[THERE]);
        story.ping(2, 7, 7);
        story.ping(1, 5, 9);
        story.ping(2, 12, 12);
        assert_eq!(story.duplicate(12), None);
    }

    #[test]
    fn processes_are_told_apart_by_their_ids_whatever_their_addresses() {
        assert!(!is_reported((Some(1), &[HERE]), (Some(1), &[THERE])));
        assert!(is_reported((Some(1), &[HERE]), (Some(2), &[HERE])));
        assert!(is_reported((Some(1), &[HERE]), (None, &[HERE])));
    }

    #[test]
    fn processes_without_ids_differ_only_if_they_share_no_address() {
        const LOOPBACK: &str = "127.0.0.1:7100";
        assert!(is_reported((None, &[HERE, LOOPBACK]), (None, &[THERE, LOOPBACK])));
        assert!(is_reported((None, &[LOOPBACK]), (None, &["127.0.0.1:7101"])));
        assert!(!is_reported((None, &[HERE, THERE]), (None, &[THERE, "10.0.0.3:7100"])));
        assert!(!is_reported((None, &[LOOPBACK]), (None, &[HERE, LOOPBACK])));
    }

    #[test]
    fn endless_connections_and_addresses_take_bounded_memory_and_push_out_no_open_one() {
        let addresses: Vec<_> = (1..100).map(|port| format!("10.0.0.2:{port}")).collect();
        let addresses: Vec<_> = addresses.iter().map(String::as_str).collect();
        let mut story = Story::new();
        story.open(0, Some(0), &[HERE]);
        story.ping(0, 0, 0);
        for connection in 1..100 {
            story.open(connection, None, &addresses);
            story.ping(connection, 1, 1);
            story.close(connection);
        }
        story.ping(0, 5, 5);
        assert_eq!(story.duplicate(5).unwrap(), [HERE, addresses[0]]);
        assert_eq!(story.connection_log.0.len(), MAX_CONNECTIONS);
        let Some(Process::ListeningAt(kept)) = &story.connection_log.0[1].process else { panic!() };
        assert_eq!(kept.capacity(), MAX_LISTEN_ADDRESSES);
    }
}
