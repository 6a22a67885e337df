use vers_chain::{
    Changes, Fees, Genesis, GenesisAccount, NodeIndex, Receiver, SecretKey, Sender, Settings,
    Shard, Tip, codec,
};

use super::*;

mod fees;

const ALICE: AccountId = AccountId::new(Shard(0), 0);
const BOB: AccountId = AccountId::new(Shard(0), 1);

struct Keeper {
    spec: Spec,
    key: SecretKey,
    ledger: Ledger,
    pool: Mempool,
}

impl Keeper {
    /// One key owns two accounts of 100 each.
    fn new(capacity: usize) -> Self {
        Self::with_accounts(capacity, 2)
    }

    fn with_accounts(capacity: usize, count: usize) -> Self {
        let key = SecretKey::from_seed([1; 32]);
        let accounts =
            vec![GenesisAccount { shard: Shard(0), owner: key.public(), balance: 100 }; count];
        let genesis = Genesis::new("test".into(), Settings::new(1, 1), &[key.public()], accounts);
        let spec = Spec::with_fees(&genesis, Fees::NONE).unwrap();
        let ledger = Ledger::genesis(&spec, NodeIndex(0), &genesis.accounts);
        Self { spec, key, ledger, pool: Mempool::new(capacity, Fees::NONE) }
    }

    fn transfer(&self, nonce: u64, amount: u64) -> SignedTransfer {
        Transfer { from: ALICE, nonce, to: Receiver::Account(BOB), amount, fee: 1 }
            .sign(&self.key, self.spec.id())
    }

    fn admit(&mut self, transfers: &[SignedTransfer]) -> Vec<Option<Refusal>> {
        self.pool.admit(transfers, &self.ledger, &self.spec)
    }

    fn ready_nonces(&self) -> Vec<u64> {
        self.pool
            .body(&self.ledger, 1 << 20)
            .transfers()
            .map(|signed| signed.transfer.nonce)
            .collect()
    }

    fn finalize(&mut self, bodies: &[Body]) {
        let tip = self.ledger.tip().clone();
        let changes = Changes::new(bodies, &tip.state.rows);
        self.ledger.apply(Tip { round: tip.round.next(), ..tip }, &changes);
        self.pool.settle(bodies, &self.ledger);
    }
}

#[test]
fn a_transfer_waits_for_its_nonce_gap_to_close() {
    let mut keeper = Keeper::new(100);
    assert_eq!(keeper.admit(&[keeper.transfer(1, 5), keeper.transfer(3, 5)]), [None, None]);
    assert!(!keeper.pool.has_ready());
    keeper.admit(&[keeper.transfer(0, 5)]);
    assert_eq!(keeper.ready_nonces(), [0, 1]);
}

#[test]
fn a_transfer_stays_until_an_accepted_block_uses_its_nonce() {
    let mut keeper = Keeper::new(100);
    keeper.admit(&[keeper.transfer(0, 5)]);
    keeper.finalize(&[]);
    assert_eq!(keeper.ready_nonces(), [0]);
    keeper.finalize(&[keeper.pool.body(&keeper.ledger, 1 << 20)]);
    assert_eq!(keeper.pool.len(), 0);
    assert_eq!(keeper.admit(&[keeper.transfer(0, 5)]), [Some(Refusal::NonceUsed { next: 1 })]);
}

#[test]
fn each_refusal_has_its_reason() {
    let mut keeper = Keeper::new(100);
    let changed = |change: fn(&mut Transfer)| {
        let mut signed = keeper.transfer(1, 1);
        change(&mut signed.transfer);
        signed
    };
    let nobody = AccountId::new(Shard(0), 9);
    let to_nobody = changed(|t| t.to = Receiver::Account(AccountId::new(Shard(0), 9)));
    let to_no_shard =
        changed(|t| t.to = Receiver::New { shard: Shard(4), owner: PublicKey([0; 32]) });
    let only = |available| Some(Refusal::InsufficientBalance { available });
    // They go in as one batch, so each case meets those before it in the pool.
    let cases = [
        ("changed after signing", changed(|t| t.amount = 2), Some(Refusal::BadSignature)),
        ("valid", keeper.transfer(0, 60), None),
        ("the same again", keeper.transfer(0, 60), None),
        ("another with the same nonce", keeper.transfer(0, 7), Some(Refusal::NonceTaken)),
        ("more than the first leaves", keeper.transfer(1, 39), only(39)),
        ("a cost that overflows", keeper.transfer(1, u64::MAX), only(100)),
        ("an unknown sender", changed(|t| t.from.row = 9), Some(Refusal::UnknownAccount(nobody))),
        ("an unknown receiver", to_nobody, Some(Refusal::UnknownAccount(nobody))),
        ("an unknown shard", to_no_shard, Some(Refusal::UnknownShard(Shard(4)))),
    ];
    let refusals = keeper.admit(&cases.map(|(_, transfer, _)| transfer));
    assert_eq!(refusals.len(), cases.len());
    for ((name, _, expected), refusal) in cases.into_iter().zip(refusals) {
        assert_eq!(refusal, expected, "{name}");
    }
    assert_eq!(keeper.pool.len(), 1);
}

#[test]
fn a_full_pool_refuses_all_but_the_transfer_that_closes_a_gap() {
    let mut keeper = Keeper::new(16);
    let transfers = [1, 2, 3, 0].map(|nonce| keeper.transfer(nonce, 1));
    assert_eq!(keeper.admit(&transfers), [None, None, Some(Refusal::PoolFull), None]);
}

#[test]
fn what_another_keepers_block_made_unaffordable_is_dropped() {
    let mut keeper = Keeper::new(100);
    keeper.admit(&[keeper.transfer(0, 1), keeper.transfer(1, 50)]);
    let claim = keeper.ledger.account(ALICE).unwrap();
    let rival = Sender { id: ALICE, claim, payments: vec![keeper.transfer(0, 80).into()] };
    keeper.finalize(&[Body { senders: vec![rival] }]);
    assert_eq!(keeper.pool.len(), 0);
    assert!(!keeper.pool.has_ready());
}

#[test]
fn a_gap_that_never_closes_frees_its_room() {
    let mut keeper = Keeper::new(100);
    keeper.admit(&[keeper.transfer(5, 1)]);
    for _ in 1..GAP_ROUNDS {
        keeper.finalize(&[]);
    }
    assert_eq!(keeper.pool.len(), 1);
    keeper.finalize(&[]);
    assert_eq!(keeper.pool.len(), 0);
}

#[test]
fn a_body_fills_its_limit_and_no_more() {
    let mut keeper = Keeper::new(1_000);
    keeper.admit(&(0..40).map(|nonce| keeper.transfer(nonce, 1)).collect::<Vec<_>>());
    for limit in 200..2_000 {
        let size = codec::size(&keeper.pool.body(&keeper.ledger, limit));
        assert!(size <= limit && limit - size < 98, "{size} bytes for a limit of {limit}");
    }
}

/// A keeper whose pool holds 16 transfers, two per sender. One key owns twelve accounts.
struct Crowd(Keeper);

impl Crowd {
    fn new() -> Self {
        Self(Keeper::with_accounts(16, 12))
    }

    fn offer(&mut self, row: u32, nonce: u64) -> Option<Refusal> {
        let from = AccountId::new(Shard(0), row);
        let transfer = Transfer { from, nonce, to: Receiver::Account(BOB), amount: 0, fee: 0 };
        let signed = transfer.sign(&self.0.key, self.0.spec.id());
        self.0.admit(&[signed])[0]
    }

    /// The senders in `rows` each queue these nonces.
    fn fill(&mut self, rows: std::ops::Range<u32>, nonces: [u64; 2]) {
        for row in rows {
            for nonce in nonces {
                assert_eq!(self.offer(row, nonce), None);
            }
        }
    }
}

#[test]
fn a_transfer_that_can_go_in_a_block_displaces_one_that_cannot() {
    let mut crowd = Crowd::new();
    crowd.fill(0..7, [0, 1]);
    crowd.fill(7..8, [1, 2]);
    assert_eq!(crowd.offer(8, 0), None);
    assert_eq!(crowd.offer(8, 1), None);
    assert_eq!(crowd.0.pool.len(), 16);
    assert_eq!(crowd.0.ready_nonces().len(), 16);
}

#[test]
fn a_small_sender_displaces_the_last_transfer_of_the_largest() {
    let mut crowd = Crowd::new();
    crowd.fill(0..8, [0, 1]);
    assert_eq!(crowd.offer(8, 0), None);
    assert_eq!(crowd.offer(8, 1), Some(Refusal::PoolFull), "it would be as large itself");
    assert_eq!(crowd.offer(9, 1), Some(Refusal::PoolFull), "it cannot go in a block");
    assert_eq!(crowd.0.pool.len(), 16);
    assert_eq!(crowd.0.ready_nonces().len(), 16);
}

#[test]
fn a_run_of_transfers_in_one_batch_displaces_as_many() {
    let mut crowd = Crowd(Keeper::with_accounts(32, 12));
    crowd.fill(2..10, [0, 1]);
    crowd.fill(2..10, [2, 3]);
    let run = [0, 1].map(|nonce| crowd.0.transfer(nonce, 1));
    assert_eq!(crowd.0.admit(&run), [None, None]);
    assert_eq!(crowd.0.pool.len(), 32);
}

#[test]
fn an_account_is_not_opened_for_a_key_that_anybody_or_nobody_can_sign_for() {
    let mut keeper = Keeper::new(100);
    let mut identity = [0; 32];
    identity[0] = 1;
    let mut no_point = [0; 32];
    no_point[0] = 2;
    for owner in [[0; 32], identity, no_point].map(PublicKey) {
        let to = Receiver::New { shard: Shard(0), owner };
        let transfer = Transfer { from: ALICE, nonce: 0, to, amount: 1, fee: 0 };
        let refusals = keeper.admit(&[transfer.sign(&keeper.key, keeper.spec.id())]);
        assert_eq!(refusals, [Some(Refusal::UnsafeKey)], "{owner}");
    }
}
