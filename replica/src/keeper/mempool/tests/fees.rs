//! What a fee buys. The chain asks for 2, and for 10 more to open an account.

use vers_chain::Hash;

use super::*;

const FEES: Fees = Fees::new(2, 10);
/// Room for two senders with one payment each, or for one with two.
const SMALL_BLOCK: usize = 340;

impl Keeper {
    fn asking_fees(capacity: usize) -> Self {
        Self { pool: Mempool::new(capacity, FEES), ..Self::with_accounts(capacity, 12) }
    }

    fn pay_to(&mut self, to: Receiver, row: u32, nonce: u64, fee: u64) -> Option<Refusal> {
        let transfer = Transfer { from: AccountId::new(Shard(0), row), nonce, to, amount: 0, fee };
        self.admit(&[transfer.sign(&self.key, self.spec.id())])[0]
    }

    fn pay(&mut self, row: u32, nonce: u64, fee: u64) -> Option<Refusal> {
        self.pay_to(Receiver::Account(BOB), row, nonce, fee)
    }

    /// Each sender, from row 0 on, queues transfers with these fees.
    fn queue(&mut self, senders: &[&[u64]]) {
        for (row, fees) in (0..).zip(senders) {
            for (nonce, &fee) in (0..).zip(*fees) {
                assert_eq!(self.pay(row, nonce, fee), None);
            }
        }
    }

    /// The row and the nonce of each transfer in a block of this size, in order.
    fn block(&self, max_bytes: usize) -> Vec<(u32, u64)> {
        let body = self.pool.body(&self.ledger, max_bytes);
        let transfers = body.transfers().map(|signed| signed.transfer);
        let mut found: Vec<_> =
            transfers.map(|transfer| (transfer.from.row, transfer.nonce)).collect();
        found.sort_unstable();
        found
    }
}

#[test]
fn a_transfer_pays_the_least_fee_and_more_to_open_an_account() {
    let mut keeper = Keeper::asking_fees(100);
    let new = Receiver::New { shard: Shard(0), owner: keeper.key.public() };
    assert_eq!(keeper.pay(0, 0, 1), Some(Refusal::FeeTooLow { least: 2 }));
    assert_eq!(keeper.pay_to(new, 0, 0, 11), Some(Refusal::FeeTooLow { least: 12 }));
    assert_eq!(keeper.pay_to(new, 0, 0, 12), None);

    for row in [1, 2] {
        assert_eq!(keeper.pay(row, 0, 3), None);
    }
    assert_eq!(keeper.block(SMALL_BLOCK), [(1, 0), (2, 0)], "the opening fee buys no place");
}

#[test]
fn a_block_takes_the_dearest_transfers_that_can_go_in() {
    let cases: [(&str, &[&[u64]], _); 5] = [
        ("one each", &[&[2], &[9], &[3], &[8]], [(1, 0), (3, 0)]),
        ("a dear one pulls in a cheap one", &[&[2, 20], &[9], &[9]], [(0, 0), (0, 1)]),
        ("one that does not fit buys nothing", &[&[2, 40], &[30], &[3]], [(1, 0), (2, 0)]),
        ("a cheap one does not ride on a dear one", &[&[20, 2], &[3]], [(0, 0), (1, 0)]),
        ("one that no block reaches buys nothing", &[&[2, 2, 2, 90], &[3], &[3]], [(1, 0), (2, 0)]),
    ];
    for (case, senders, expected) in cases {
        let mut keeper = Keeper::asking_fees(100);
        keeper.queue(senders);
        assert_eq!(keeper.block(SMALL_BLOCK), expected, "{case}");
    }
}

#[test]
fn a_senders_runs_share_its_claim_and_keep_their_order() {
    let mut keeper = Keeper::asking_fees(100);
    keeper.queue(&[&[9, 5, 2], &[7, 3]]);
    let body = keeper.pool.body(&keeper.ledger, 1 << 20);
    let nonces = |sender: &Sender| sender.payments.iter().map(|payment| payment.nonce).collect();
    let mut found: Vec<Vec<u64>> = body.senders.iter().map(nonces).collect();
    found.sort();
    assert_eq!(found, [vec![0, 1], vec![0, 1, 2]]);
}

#[test]
fn a_full_pool_gives_up_the_last_transfer_of_its_cheapest_sender() {
    let mut keeper = Keeper::asking_fees(16);
    // Row 7's dear transfer does not shield its cheap one.
    keeper.queue(&[&[9, 9], &[9, 9], &[9, 9], &[9, 9], &[9, 9], &[9, 9], &[9, 9], &[2, 10]]);
    assert_eq!(keeper.pay(8, 0, 5), Some(Refusal::PoolFull));
    assert_eq!(keeper.pay(8, 1, 50), Some(Refusal::PoolFull), "it cannot go in a block");
    assert_eq!(keeper.pay(8, 0, 7), None);
    assert_eq!(keeper.block(1 << 20)[14..], [(7, 0), (8, 0)]);
    assert_eq!(keeper.pay(9, 0, 3), None);
    assert_eq!(keeper.block(1 << 20)[14..], [(8, 0), (9, 0)]);
}

#[test]
fn a_dear_transfer_never_displaces_one_that_it_follows() {
    let mut keeper = Keeper::asking_fees(16);
    keeper.queue(&[&[2], &[3], &[4, 4], &[4, 4], &[4, 4], &[4, 4], &[4, 4], &[4, 4], &[4, 4]]);
    assert_eq!(keeper.pay(0, 1, 40), None);
    assert_eq!(keeper.block(1 << 20)[..3], [(0, 0), (0, 1), (2, 0)]);
    assert_eq!(keeper.pay(2, 2, 40), Some(Refusal::PoolFull), "its sender has an eighth");
}

#[test]
fn a_premium_of_less_than_one_for_each_transfer_takes_nobodys_turn() {
    let mut keeper = Keeper::asking_fees(100);
    keeper.queue(&[&[2, 3], &[2]]);
    let gets_its_turn = (0..2).any(|hash| {
        let tip = Tip { hash: Hash([hash; 32]), ..keeper.ledger.tip().clone() };
        let changes = Changes::new(&[], &tip.state.rows);
        keeper.ledger.apply(tip, &changes);
        keeper.block(SMALL_BLOCK).contains(&(1, 0))
    });
    assert!(gets_its_turn);
}

#[test]
fn fees_behind_a_gap_count_for_nothing() {
    let mut keeper = Keeper::asking_fees(16);
    for row in 0..8 {
        assert_eq!([1, 2].map(|nonce| keeper.pay(row, nonce, 40)), [None; 2]);
    }
    assert_eq!(keeper.pay(8, 1, 2), None);
}

#[test]
fn a_dear_transfer_at_the_end_of_a_long_queue_does_not_shield_it() {
    let mut keeper = Keeper::asking_fees(8 * 18);
    let fees = [&[2; 17][..], &[60]].concat();
    keeper.queue(&[&fees[..]; 8]);
    assert_eq!(keeper.pay(8, 0, 3), None);
}
