//! Converting text to UTF-8 with `\n` line endings, a chunk at a time.

use std::io::{self, Cursor, Read};

const CHUNK_BYTES: u64 = 64 << 10;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
/// Some DOS programs end a file with this.
const CTRL_Z: u8 = 0x1a;

#[derive(Clone, Copy)]
enum Encoding {
    /// UTF-8, or any other encoding of single bytes, which is left as it is.
    Bytes,
    Utf16(fn([u8; 2]) -> u16),
}

impl Encoding {
    fn of(start: &[u8]) -> Self {
        match start {
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Self::Utf16(u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Self::Utf16(u16::from_be_bytes),
            _ => Self::Bytes,
        }
    }
}

pub(crate) struct Utf8Reader<R> {
    source: R,
    /// It is found from the first chunk.
    encoding: Option<Encoding>,
    /// The end of the last chunk, whose meaning depends on what follows it.
    held_back: Vec<u8>,
    converted: Cursor<Vec<u8>>,
    follows_return: bool,
    has_ended: bool,
}

impl<R: Read> Utf8Reader<R> {
    pub(crate) fn new(source: R) -> Self {
        Self {
            source,
            encoding: None,
            held_back: Vec::new(),
            converted: Cursor::default(),
            follows_return: false,
            has_ended: false,
        }
    }

    fn convert_chunk(&mut self) -> io::Result<Vec<u8>> {
        let mut bytes = std::mem::take(&mut self.held_back);
        bytes.reserve(CHUNK_BYTES as usize);
        let length = self.source.by_ref().take(CHUNK_BYTES).read_to_end(&mut bytes)?;
        self.has_ended = (length as u64) < CHUNK_BYTES;
        let is_first = self.encoding.is_none();
        let encoding = *self.encoding.get_or_insert_with(|| Encoding::of(&bytes));
        if !self.has_ended {
            self.held_back = bytes.split_off(bytes.len() - undecided_bytes(&bytes, encoding));
        }

        if let Encoding::Utf16(unit) = encoding {
            let units: Vec<u16> = bytes.as_chunks().0.iter().map(|pair| unit(*pair)).collect();
            bytes = String::from_utf16_lossy(&units).into_bytes();
        }
        while is_first && bytes.starts_with(BYTE_ORDER_MARK) {
            bytes.drain(..BYTE_ORDER_MARK.len());
        }
        bytes.pop_if(|last| self.has_ended && *last == CTRL_Z);
        if self.follows_return || bytes.contains(&b'\r') {
            self.unify_line_endings(&mut bytes);
        }
        Ok(bytes)
    }

    /// Turns each `\r\n` and each lone `\r` into `\n`.
    fn unify_line_endings(&mut self, bytes: &mut Vec<u8>) {
        bytes.retain_mut(|byte| {
            let is_kept = !(self.follows_return && *byte == b'\n');
            self.follows_return = *byte == b'\r';
            if self.follows_return {
                *byte = b'\n';
            }
            is_kept
        });
    }
}

/// How many of a full chunk's last bytes must wait for the next: a Ctrl-Z that may end the file, or the
/// first half of a surrogate pair.
fn undecided_bytes(bytes: &[u8], encoding: Encoding) -> usize {
    match (encoding, bytes.last_chunk::<2>()) {
        (Encoding::Bytes, Some([_, CTRL_Z])) => 1,
        (Encoding::Utf16(unit), Some(&last)) if matches!(unit(last), 0x1a | 0xd800..0xdc00) => 2,
        _ => 0,
    }
}

impl<R: Read> Read for Utf8Reader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.converted.read(buffer)?;
            if length > 0 || buffer.is_empty() || self.has_ended {
                return Ok(length);
            }
            self.converted = Cursor::new(self.convert_chunk()?);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_text_does_not_depend_on_where_a_chunk_ends() {
        let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();

        for width in [1, 2] {
            for before_end in 0..10 {
                let filler = "x".repeat(CHUNK_BYTES as usize / width - before_end);
                let text = format!("{filler}\r\n🦀\r\u{1a}\u{1a}");
                let bytes = if width == 2 { utf16(&text) } else { text.into_bytes() };
                let text = io::read_to_string(Utf8Reader::new(&bytes[..])).unwrap();
                assert_eq!(
                    text.strip_prefix(&filler),
                    Some("\n🦀\n\u{1a}"),
                    "{width} {before_end}"
                );
            }
        }
    }
}
