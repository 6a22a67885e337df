//! `vers amend`.

mod change;
mod draft;
mod submit;

use std::path::PathBuf;

use anyhow::bail;
use vers_chain::Round;
use vers_node::api::EpochInfo;
use vers_node::home::text::FileError;
use vers_node::home::{self, Home};

pub(crate) use self::change::ChangeFlags;
use self::draft::Draft;
use crate::connect::{Target, client_of};
use crate::exit::{Answer, Usage};
use crate::output::{Out, confirm, quoted, remark};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Write an amendment to the present epoch, for the operators to sign
    New(New),
    /// Show an amendment: its change, the network after it, and who has signed
    Show {
        /// The amendment
        file: PathBuf,
    },
    /// Show an amendment, ask, and add one node's signature to its file
    Sign(Sign),
    /// Merge the files' signatures, submit, and wait until the new epoch has a final round
    Submit(submit::Args),
}

#[derive(clap::Args)]
pub(crate) struct New {
    /// Where to write it. An existing file is never overwritten
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The last round in which it may be accepted [default: about a week of idle rounds from now]
    #[arg(long, value_name = "ROUND")]
    until: Option<u64>,
    #[command(flatten)]
    change: ChangeFlags,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub(crate) struct Sign {
    /// The amendment
    file: PathBuf,
    /// The folder of the node that signs
    #[arg(long, value_name = "DIR", env = "VERS_HOME")]
    home: PathBuf,
    /// Sign without asking
    #[arg(long)]
    yes: bool,
}

impl Command {
    pub(crate) fn run(self, out: Out) -> Answer {
        match self {
            Self::New(new) => new.run(out),
            Self::Show { file } => {
                let draft = Draft::read(&file)?;
                out.print(&draft.to_json(), || draft.to_text())
            }
            Self::Sign(sign) => sign.run(out),
            Self::Submit(args) => args.run(out),
        }
    }
}

/// Prints an epoch that has just had its first final round.
pub(crate) fn announce(epoch: &EpochInfo, out: Out) -> Answer {
    let change = epoch.change.as_ref().map(ToString::to_string).unwrap_or_default();
    out.print(epoch, || {
        format!(
            "Epoch {} began with round {}: {change}.\nepoch {}",
            epoch.epoch, epoch.first_round, epoch.hash
        )
    })
}

impl New {
    fn run(self, out: Out) -> Answer {
        let no_key = "give the new node's public key with --key; `vers key new` makes one";
        let change = self.change.change(|| bail!(Usage(no_key.into())))?;
        if self.out.exists() {
            bail!(FileError::new(
                &self.out,
                "the file exists, and may hold signatures; choose another --out"
            ));
        }
        let present = self.target.connect()?.network()?;
        let mut amendment = present.draft(change)?;
        amendment.until = self.until.map_or(amendment.until, Round);
        if amendment.until <= present.round {
            bail!(Usage(format!(
                "--until is {}, and round {} is final already",
                amendment.until, present.round
            )));
        }
        crate::members::warn_of_few_keepers(&present.network.changed(&amendment.change)?);
        let draft = Draft::new(present, amendment);
        draft.write(&self.out)?;
        out.print(&draft.to_json(), || {
            let file = quoted(&self.out);
            format!("{}\n\nWrote {file}. Each operator signs it with:\n  vers amend sign {file} --home DIR", draft.to_text())
        })
    }
}

impl Sign {
    fn run(self, out: Out) -> Answer {
        let mut draft = Draft::read(&self.file)?;
        let home = Home::new(&self.home);
        self.check_against(&home, &draft)?;
        let key = crate::key::open(&home.key_path(), out)?.key().clone();
        let Some(member) = draft.network.members.iter().find(|member| member.key == key.public())
        else {
            bail!(Usage(format!(
                "the key in {} is no member of epoch {}, so its signature would not count",
                self.home.display(),
                draft.epoch
            )));
        };
        let node = member.node;
        remark(draft.to_text());
        if !self.yes && !confirm(&format!("Sign this as node {node}?"))? {
            bail!("nothing was signed");
        }
        // Another operator may have signed the same file while this one was asked.
        let now = Draft::read(&self.file)?.amendment;
        if now.digest() == draft.amendment.digest() {
            draft.amendment = now;
        }
        draft.amendment.sign(node, &key);
        draft.write(&self.file)?;
        out.print(&draft.to_json(), || {
            format!("Signed as node {node}. It has {}.", draft.signatures())
        })
    }

    /// Checks what the file says of its epoch, since that is what the operator goes by.
    fn check_against(&self, home: &Home, draft: &Draft) -> Answer {
        let config = home.config()?;
        let refuse = |problem: String| Err(FileError::new(&self.file, problem).into());
        let present = client_of(home).ok().and_then(|client| client.network().ok());
        let tip = present.as_ref().map(|present| present.round);
        let (chain, epoch, hash, network) = match present {
            Some(present) => (present.chain, present.epoch, present.hash, present.network),
            None => {
                let spec =
                    home::GenesisFile::open(&home.path().join(config.genesis))?.spec().clone();
                (*spec.id(), 0, *spec.id(), spec.network().clone())
            }
        };
        if draft.chain != chain {
            return refuse(format!("it amends chain {}, and this node's is {chain}", draft.chain));
        }
        if draft.epoch < epoch {
            return refuse(format!(
                "it amends epoch {}, and the chain is in epoch {epoch}",
                draft.epoch
            ));
        }
        let until = draft.amendment.until;
        if let Some(tip) = tip.filter(|&tip| tip >= until) {
            return refuse(format!("it was good until round {until}, and round {tip} is final"));
        }
        if draft.epoch > epoch && draft.amendment.epoch != hash {
            remark(format!(
                "note: this node is stopped or behind, so what the file says of epoch {} is unchecked; compare its hash with `vers epochs`",
                draft.epoch
            ));
        } else if (draft.epoch, draft.amendment.epoch, &draft.network) != (epoch, hash, &network) {
            return refuse(format!("it describes another epoch {} than this node's", draft.epoch));
        }
        Ok(())
    }
}
