//! Edits of a real database and signing log. The node may refuse them, but must neither panic nor
//! allocate without bound, whatever it is then asked.

#![no_main]

use std::time::Duration;

use libfuzzer_sys::fuzz_target;
use vers_chain::{NodeIndex, Round};
use vers_fuzz::{Edit, RUN, edit, requests, step};
use vers_node::{Input, Machine, Message, ShareOf};

fuzz_target!(|edits: Vec<(u8, Edit)>| {
    let mut disk = RUN.stored.clone();
    let mut values: Vec<_> = disk.records.values_mut().chain([&mut disk.log]).collect();
    for (number, change) in edits {
        let count = values.len();
        edit(values[usize::from(number) % count], change);
    }
    let Ok(mut node) = RUN.open(disk) else { return };

    let asked = (1..=5).map(Round).flat_map(|round| {
        let shares = [ShareOf::History(round), ShareOf::Rows { round, first: 0, count: 4 }];
        shares.map(|item| Message::GetShare(0, item)).into_iter().chain([Message::GetRounds(round)])
    });
    for input in asked.map(|message| Input::Message(NodeIndex(1), message, None)).chain(requests())
    {
        node.handle(Duration::ZERO, input);
    }
    for seconds in 0..3 {
        // A node may stop on damaged data, as long as it does so with an error.
        if step(&mut node, Duration::from_secs(seconds)).is_err() {
            break;
        }
    }
});
