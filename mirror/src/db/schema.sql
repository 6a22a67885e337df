-- Version 1 of a mirror's database. docs/reference/mirror.md explains how to query it.
-- An account's id is SHARD * 2^32 + ROW. A time is in milliseconds since 1970, in UTC.
-- A column named `encoded` holds the chain's binary encoding, which only Vers reads.

-- One row.
CREATE TABLE chain (
    id BLOB NOT NULL,
    supply INTEGER NOT NULL,     -- all balances at genesis
    round INTEGER NOT NULL,      -- the last round in the database
    encoded BLOB NOT NULL        -- that round's tip, and the latest certificate
) STRICT;

-- The epochs after genesis.
CREATE TABLE epochs (
    epoch INTEGER PRIMARY KEY,
    first_round INTEGER NOT NULL,
    hash BLOB NOT NULL,
    encoded BLOB NOT NULL        -- the round that began it
) STRICT;

-- As of the last round.
CREATE TABLE accounts (
    id INTEGER PRIMARY KEY,
    owner BLOB NOT NULL,
    balance INTEGER NOT NULL,
    nonce INTEGER NOT NULL
) STRICT;

-- The outcome and the time of every round, 64 rounds to a row.
CREATE TABLE spans (
    span INTEGER PRIMARY KEY,
    encoded BLOB NOT NULL
) STRICT;

-- The rounds that accepted a block which was not empty.
CREATE TABLE rounds (
    round INTEGER PRIMARY KEY,
    time INTEGER,                -- never decreases; null if the upstream had none
    hash BLOB NOT NULL,
    first_transfer INTEGER NOT NULL
) STRICT;
CREATE INDEX rounds_by_time ON rounds (time);

-- The accepted blocks of those rounds.
CREATE TABLE blocks (
    round INTEGER NOT NULL,
    shard INTEGER NOT NULL,
    transfers INTEGER NOT NULL,
    encoded BLOB NOT NULL,
    UNIQUE (round, shard)
) STRICT;

CREATE TABLE transfers (
    number INTEGER PRIMARY KEY,  -- its place in the chain, from 0
    round INTEGER NOT NULL,
    hash BLOB NOT NULL,
    sender INTEGER NOT NULL,
    receiver INTEGER NOT NULL,
    opens INTEGER NOT NULL,      -- 1 if it opened the receiver's account
    nonce INTEGER NOT NULL,
    amount INTEGER NOT NULL,
    fee INTEGER NOT NULL,
    sender_balance INTEGER NOT NULL,
    receiver_balance INTEGER NOT NULL,
    signature BLOB NOT NULL,
    -- Each index begins with this, so a new transfer touches only the pages of the latest million. An index over the
    -- whole chain would cost a random write for each transfer once it outgrew memory.
    part INTEGER GENERATED ALWAYS AS (number >> 20)
) STRICT;
CREATE INDEX transfers_by_sender ON transfers (part, sender);
CREATE INDEX transfers_by_receiver ON transfers (part, receiver);
CREATE INDEX transfers_by_hash ON transfers (part, substr(hash, 1, 4));

-- Every value of `part`. With `part IN parts`, a query can use the indexes above.
CREATE VIEW parts AS
WITH RECURSIVE counted (part) AS (
    SELECT 0
    UNION ALL
    SELECT part + 1 FROM counted WHERE part < (SELECT max(number) FROM transfers) >> 20
)
SELECT part FROM counted;

CREATE VIEW transfers_as_text AS
SELECT
    number,
    round,
    strftime('%Y-%m-%dT%H:%M:%fZ', time / 1000.0, 'unixepoch') AS time,
    lower(hex(transfers.hash)) AS hash,
    (sender >> 32) || '.' || (sender & 0xffffffff) AS sender,
    (receiver >> 32) || '.' || (receiver & 0xffffffff) AS receiver,
    amount,
    fee
FROM transfers JOIN rounds USING (round);
