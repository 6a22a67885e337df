//! `vers testnet logs`.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::os::unix::fs::MetadataExt;
use std::thread;
use std::time::Duration;

use serde::Serialize;
use vers_chain::NodeIndex;
use vers_testnet::Testnet;

use super::Folder;
use crate::exit::Answer;
use crate::output::Out;
use crate::watch::Interrupt;

const POLL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The node [default: all, in the order of their times]
    #[arg(value_name = "N")]
    node: Option<u16>,
    /// Go on printing what is logged, until Ctrl-C. With --json, each line is a value of its own
    #[arg(long, short)]
    follow: bool,
    #[command(flatten)]
    folder: Folder,
}

#[derive(Serialize)]
struct Line {
    node: NodeIndex,
    text: String,
    /// Its time, or else that of the line before.
    #[serde(skip)]
    time: String,
}

/// How far one log has been read.
#[derive(Default)]
struct Place {
    inode: u64,
    offset: u64,
    time: String,
}

impl Place {
    /// The whole lines that have been added since.
    fn read(&mut self, node: NodeIndex, mut file: File) -> io::Result<Vec<Line>> {
        let metadata = file.metadata()?;
        if metadata.ino() != self.inode || metadata.len() < self.offset {
            *self = Self { inode: metadata.ino(), ..Self::default() };
        }
        file.seek(SeekFrom::Start(self.offset))?;
        let mut reader = BufReader::new(file);
        let mut lines = Vec::new();
        let mut bytes = Vec::new();
        while reader.read_until(b'\n', &mut bytes)? > 0 && bytes.ends_with(b"\n") {
            self.offset += bytes.len() as u64;
            let text = String::from_utf8_lossy(&bytes).trim_end().replace(char::is_control, " ");
            let start = text.strip_prefix(r#"{"timestamp":""#).unwrap_or(&text);
            if start.starts_with(|first: char| first.is_ascii_digit()) {
                self.time = start.split([' ', '"']).next().unwrap_or_default().to_owned();
            }
            lines.push(Line { node, text, time: self.time.clone() });
            bytes.clear();
        }
        Ok(lines)
    }
}

impl Args {
    pub(super) fn run(self, out: Out) -> Answer {
        let testnet = Testnet::open(&self.folder.dir)?;
        let interrupt = Interrupt::catch()?;
        let mut places = BTreeMap::new();
        if out.json && !self.follow {
            return out.print(&self.new_lines(&testnet, &mut places)?, String::new);
        }
        while !interrupt.is_raised() {
            for line in self.new_lines(&testnet, &mut places)? {
                let text = match self.node {
                    _ if out.json => serde_json::to_string(&line)?,
                    Some(_) => line.text,
                    None => format!("node {:<3} {}", line.node, line.text),
                };
                writeln!(io::stdout(), "{text}")?;
            }
            if !self.follow {
                break;
            }
            thread::sleep(POLL);
        }
        Ok(())
    }

    fn new_lines(
        &self,
        testnet: &Testnet,
        places: &mut BTreeMap<NodeIndex, Place>,
    ) -> anyhow::Result<Vec<Line>> {
        let nodes =
            self.node.map_or_else(|| testnet.nodes().collect(), |node| vec![NodeIndex(node)]);
        let mut lines = Vec::new();
        for node in nodes {
            match File::open(testnet.log_path(node)?) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                file => lines.extend(places.entry(node).or_default().read(node, file?)?),
            }
        }
        lines.sort_by(|a, b| a.time.cmp(&b.time));
        Ok(lines)
    }
}
