//! The frames that a packet is made of. Each begins with four little-endian bytes: its [`Form`] in
//! the top two bits, and the length of the rest. Wire version 1 has only the plain form.
//!
//! # Compression
//! From wire version 2, a message that is not urgent goes as an LZ4 block if that saves an eighth
//! of its size. A block of transfers shrinks by about a third, since most of its numbers are small.
//! Urgent messages are small or mostly signatures, so they are sent as they are, and so is
//! everything while all peers are on loopback.
//!
//! A receiver refuses a frame that would expand more than [`MAX_EXPANSION`] times, so that a peer
//! cannot cause much work with few bytes. A sender therefore leaves a message that compresses
//! better than that uncompressed.

use std::borrow::Cow;

/// The bytes that go before each frame's content.
pub(super) const HEAD_BYTES: usize = 4;
const LENGTH_BITS: u32 = 30;
/// The largest ratio of a message's length to its compressed length.
const MAX_EXPANSION: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// A message.
    Plain = 0,
    /// A message's length in four little-endian bytes, and then the message as an LZ4 block.
    Compressed = 1,
    /// Bytes that only measure the link.
    Padding = 2,
}

/// A frame that no honest node sends.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Garbled;

pub(super) fn new(form: Form, content: &[u8]) -> Vec<u8> {
    let head = (form as u32) << LENGTH_BITS | content.len() as u32;
    [&head.to_le_bytes(), content].concat()
}

/// The compressed form of a plain frame, if it saves enough and a peer would accept it.
pub(super) fn compress(plain: &[u8]) -> Option<Vec<u8>> {
    let message = plain.get(HEAD_BYTES..)?;
    let content = lz4_flex::compress_prepend_size(message);
    let worthwhile = message.len().div_ceil(MAX_EXPANSION)..message.len() - message.len() / 8;
    worthwhile.contains(&content.len()).then(|| new(Form::Compressed, &content))
}

/// The messages in a packet. A compressed message is expanded only when the iterator reaches it,
/// and is skipped if it is over `max_bytes`.
///
/// A truncated frame ends the packet without blaming its sender, because a stream that times out on
/// a slow link is reset, and a reset looks like the stream's end.
pub(super) fn messages(
    mut packet: &[u8],
    max_bytes: usize,
) -> impl Iterator<Item = Result<Cow<'_, [u8]>, Garbled>> {
    std::iter::from_fn(move || {
        loop {
            let (head, rest) = packet.split_first_chunk::<HEAD_BYTES>()?;
            let head = u32::from_le_bytes(*head);
            let (content, rest) = rest.split_at_checked((head % (1 << LENGTH_BITS)) as usize)?;
            packet = rest;
            match head >> LENGTH_BITS {
                form if form == Form::Plain as u32 => return Some(Ok(content.into())),
                form if form == Form::Compressed as u32 => {
                    if let Some(message) = decompress(content, max_bytes).transpose() {
                        return Some(message.map(Cow::Owned));
                    }
                }
                form if form == Form::Padding as u32 => {}
                _ => return Some(Err(Garbled)),
            }
        }
    })
}

/// A message that is over the limit is skipped, since a later epoch may allow it.
fn decompress(content: &[u8], max_bytes: usize) -> Result<Option<Vec<u8>>, Garbled> {
    let (length, block) = lz4_flex::block::uncompressed_size(content).map_err(|_| Garbled)?;
    if length > MAX_EXPANSION * content.len() {
        return Err(Garbled);
    }
    if length > max_bytes {
        return Ok(None);
    }
    let message = lz4_flex::decompress(block, length).ok();
    message.filter(|message| message.len() == length).map(Some).ok_or(Garbled)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    const MAX_BYTES: usize = 10_000;
    const PACKET: [u8; 11] = [2, 0, 0, 0, 7, 8, 1, 0, 0, 0, 9];

    fn read(packet: &[u8]) -> Vec<Result<Vec<u8>, Garbled>> {
        messages(packet, MAX_BYTES).map(|message| message.map(Cow::into_owned)).collect()
    }

    /// Random bytes and zeros, in turns of 64.
    fn half_empty(length: usize) -> Vec<u8> {
        let mut rng = rand::rngs::StdRng::seed_from_u64(1);
        (0..length).map(|place| if place % 128 < 64 { rng.random() } else { 0 }).collect()
    }

    #[test]
    fn a_packet_has_the_bytes_of_version_1() {
        assert_eq!([new(Form::Plain, &[7, 8]), new(Form::Plain, &[9])].concat(), PACKET);
        assert_eq!(read(&PACKET), [Ok(vec![7, 8]), Ok(vec![9])]);
    }

    #[test]
    fn the_forms_of_version_2_keep_their_bytes() {
        let compressed = [7, 0, 0, 0x40, 2, 0, 0, 0, 0x20, 7, 8];
        let padding = [2, 0, 0, 0x80, 5, 5];
        assert_eq!(new(Form::Padding, &[5, 5]), padding);
        assert_eq!(read(&[&padding[..], &compressed].concat()), [Ok(vec![7, 8])]);
        assert_eq!(read(&[0, 0, 0, 0xc0]), [Err(Garbled)]);
    }

    /// The frame is the sample message `rounds`, compressed as in wire version 2.
    #[test]
    fn a_compressed_message_of_version_2_is_read() {
        let frame = hex::decode(include_str!("../../tests/data/compressed-v2.txt").trim()).unwrap();
        let mut samples = include_str!("../../tests/data/wire-v1.txt").lines();
        let message = samples.find_map(|line| line.strip_prefix("rounds ")).unwrap();
        assert_eq!(read(&frame), [Ok(hex::decode(message).unwrap())]);
    }

    #[test]
    fn a_packet_that_is_cut_short_gives_the_messages_before_the_cut() {
        for length in 0..PACKET.len() {
            assert_eq!(read(&PACKET[..length]).len(), usize::from(length >= 6), "{length} bytes");
        }
    }

    #[test]
    fn a_message_is_compressed_only_if_a_peer_would_take_that() {
        let message = half_empty(MAX_BYTES);
        let frame = compress(&new(Form::Plain, &message)).unwrap();
        assert!(frame.len() < MAX_BYTES * 6 / 10);
        assert_eq!(read(&frame), [Ok(message)]);
        assert_eq!(compress(&new(Form::Plain, &[0; MAX_BYTES])), None);
        assert_eq!(compress(&new(Form::Plain, &half_empty(64))), None);
    }

    #[test]
    fn a_message_that_only_a_later_epoch_could_allow_is_skipped() {
        let content = lz4_flex::compress_prepend_size(&half_empty(MAX_BYTES + 1));
        let packet = [new(Form::Compressed, &content), new(Form::Plain, &[9])].concat();
        assert_eq!(read(&packet), [Ok(vec![9])]);
    }

    #[test]
    fn a_frame_that_would_grow_too_much_or_to_another_length_is_garbled() {
        let mut too_short = lz4_flex::compress_prepend_size(&half_empty(1_000));
        too_short[0] += 1;
        for content in [lz4_flex::compress_prepend_size(&[0; MAX_BYTES]), too_short, vec![1]] {
            assert_eq!(read(&new(Form::Compressed, &content)), [Err(Garbled)]);
        }
    }
}
