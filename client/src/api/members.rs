//! What clients are told of the chain's members.

use serde::{Deserialize, Serialize};
use vers_chain::{NodeIndex, Round, Shard};

/// A member, as the answering node sees it. That node is listed too.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MemberInfo {
    /// The member.
    pub node: NodeIndex,
    /// The shard that it keeps.
    pub keeps: Option<Shard>,
    /// Whether it answers. An open connection is not enough.
    pub up: bool,
    /// The last final round that it was heard to have, by its own word.
    pub round: Option<Round>,
    /// How long ago it was last heard from. For one that never was, the time since the answering node started.
    pub silent_ms: u64,
    /// In how many rounds it was to lead and its block was absent, since the answering node started.
    pub missed_turns: u64,
    /// The release that it last said it runs. Releases before 0.1.2 do not say.
    pub version: Option<String>,
    /// The latest wire version that it was last known to speak.
    pub wire_version: Option<u8>,
}

impl MemberInfo {
    /// A member that is down, and of which nothing is known.
    #[doc(hidden)]
    pub fn new(node: NodeIndex, keeps: Option<Shard>) -> Self {
        Self {
            node,
            keeps,
            up: false,
            round: None,
            silent_ms: 0,
            missed_turns: 0,
            version: None,
            wire_version: None,
        }
    }
}
