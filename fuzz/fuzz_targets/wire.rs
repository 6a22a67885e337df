//! Any bytes, and edits of real messages, against the wire decoder and the rules for blocks.
//! Whatever decodes must have no second encoding.

#![no_main]

use libfuzzer_sys::fuzz_target;
use vers_chain::{Body, codec, rules};
use vers_consensus as consensus;
use vers_fuzz::{Edit, RUN, edit};
use vers_node::Message;

fuzz_target!(|input: (u8, Vec<Edit>)| {
    let (number, edits) = input;
    let real = RUN.heard.get(usize::from(number));
    let mut bytes = real.map(|(.., bytes)| bytes.clone()).unwrap_or_default();
    for change in edits {
        edit(&mut bytes, change);
    }

    if let Ok(body) = codec::decode::<Body>(&bytes) {
        assert_eq!(codec::encode(&body), bytes);
    }
    let Ok(message) = codec::decode::<Message>(&bytes) else { return };
    assert_eq!(codec::encode(&message), bytes);
    if let Message::Consensus(consensus::Message::Block(block)) = message {
        let _ = rules::check_with_fees(&block, &RUN.spec.genesis_tip().state, RUN.spec.fees());
    }
});
