//! The file of a backup.
//!
//! | bytes | hold |
//! |---|---|
//! | 8 | `VERSBKUP` |
//! | 4 | the format's version, little-endian like all numbers here |
//! | 32 | the chain id |
//! | for each record | the lengths of its key and of its value in 4 bytes each, and then those two |
//! | 8 | zeros |
//! | 32 | the BLAKE3 hash of all that comes before |
//!
//! The records are those of the database, whose own version is one of them.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::path::Path;

use vers_chain::Hash;
use vers_chain::store::{DiskBackend, DiskCopy, StoreError};
use vers_files::durable::replace_file_with;

use super::BackupError;
use crate::home::text::FileError;

/// The format version of the backups that this release writes.
pub const VERSION: u32 = 1;

const MAGIC: [u8; 8] = *b"VERSBKUP";
const HEAD_BYTES: u64 = 44;
const HASH_BYTES: u64 = 32;
/// How many bytes of records are held in memory, and stored together.
const CHUNK_BYTES: usize = 8 << 20;

/// The file appears only once it is whole.
pub(super) fn write(
    path: &Path,
    chain: &Hash,
    copy: &DiskCopy,
    progress: &mut dyn FnMut(u64),
) -> Result<(), BackupError> {
    let mut is_writing = true;
    let written = replace_file_with(path, |file| {
        let mut hasher = blake3::Hasher::new();
        let mut put = |parts: &[&[u8]]| {
            for bytes in parts {
                file.write_all(bytes)?;
                hasher.update(bytes);
            }
            progress(hasher.count());
            io::Result::Ok(())
        };
        put(&[&MAGIC, &VERSION.to_le_bytes(), &chain.0])?;
        is_writing = false;
        copy.for_each_record(|key, value| {
            let lengths = [key, value].map(|bytes| (bytes.len() as u32).to_le_bytes());
            put(&[lengths.as_flattened(), key, value]).inspect_err(|_| is_writing = true)
        })?;
        is_writing = true;
        put(&[&[0; 8]])?;
        file.write_all(hasher.finalize().as_bytes())
    });
    written.map_err(|error| match is_writing {
        true => FileError::io(path, error).into(),
        false => StoreError::Read(error).into(),
    })
}

fn read_array<const N: usize>(reader: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    reader.read_exact(&mut bytes)?;
    Ok(bytes)
}

/// A backup that is whole, unaltered and of the right chain.
pub(super) struct Checked<'a> {
    path: &'a Path,
    file: File,
}

impl<'a> Checked<'a> {
    pub(super) fn open(path: &'a Path, chain: &Hash) -> Result<Self, FileError> {
        let failed = |error| FileError::io(path, error);
        let mut file = File::open(path).map_err(failed)?;
        let length = file.metadata().map_err(failed)?.len();
        if length < HEAD_BYTES + HASH_BYTES || read_array(&mut file).map_err(failed)? != MAGIC {
            return Err(FileError::new(
                path,
                "this is not a backup, as `vers node backup` writes them",
            ));
        }
        let version = u32::from_le_bytes(read_array(&mut file).map_err(failed)?);
        let found = Hash(read_array(&mut file).map_err(failed)?);
        if version > VERSION {
            let problem = format!(
                "the backup has format version {version}, and this release reads up to {VERSION}; upgrade vers"
            );
            return Err(FileError::new(path, problem));
        }

        file.rewind().map_err(failed)?;
        let mut hasher = blake3::Hasher::new();
        hasher.update_reader((&file).take(length - HASH_BYTES)).map_err(failed)?;
        if hasher.finalize() != read_array::<32>(&mut file).map_err(failed)? {
            return Err(FileError::new(
                path,
                "the backup does not match its checksum, so it was cut off or altered; use another copy",
            ));
        }
        if found != *chain {
            return Err(FileError::new(
                path,
                format!("this is a backup of chain {found}, and the node's is {chain}"),
            ));
        }
        Ok(Self { path, file })
    }

    /// Makes a database of its records in a new folder.
    pub(super) fn unpack(mut self, folder: &Path) -> Result<DiskBackend, BackupError> {
        let failed = |error| FileError::io(self.path, error);
        self.file.seek(io::SeekFrom::Start(HEAD_BYTES)).map_err(failed)?;
        let mut reader = BufReader::with_capacity(1 << 16, self.file);
        let mut database = DiskBackend::open(folder)?;
        let (mut chunk, mut bytes) = (Vec::new(), 0);
        while let Some((key, value)) = read_record(&mut reader).map_err(failed)? {
            bytes += size_of::<[Vec<u8>; 2]>() + key.len() + value.len();
            chunk.push((key, Some(value)));
            if bytes >= CHUNK_BYTES {
                database.import(std::mem::take(&mut chunk)).map_err(StoreError::Write)?;
                bytes = 0;
            }
        }
        database.import(chunk).map_err(StoreError::Write)?;
        Ok(database)
    }
}

/// The next key and value. Their buffers grow only as bytes are read, so a false length allocates nothing.
fn read_record(reader: &mut impl Read) -> io::Result<Option<(Vec<u8>, Vec<u8>)>> {
    let lengths = [read_array(reader)?, read_array(reader)?].map(u32::from_le_bytes);
    let mut read = |length: u32| {
        let mut bytes = Vec::new();
        let found = reader.by_ref().take(length.into()).read_to_end(&mut bytes)?;
        if found == length as usize {
            Ok(bytes)
        } else {
            Err(io::Error::from(io::ErrorKind::UnexpectedEof))
        }
    };
    match lengths {
        [0, _] => Ok(None),
        [key, value] => Ok(Some((read(key)?, read(value)?))),
    }
}
