//! A command on a real terminal, at which a test types.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;
use std::process::Child;

use rustix::pty::{self, OpenptFlags};

use crate::support::{Shell, VERS};

pub(crate) struct Terminal {
    master: File,
    child: Child,
    screen: String,
}

impl Terminal {
    pub(crate) fn run(shell: &Shell, words: &str) -> Self {
        Self::run_other(shell, VERS, words)
    }

    /// The same with another program.
    pub(crate) fn run_other(shell: &Shell, program: &str, words: &str) -> Self {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let master = pty::openpt(flags).unwrap();
        pty::unlockpt(&master).unwrap();
        let slave = File::from(pty::ioctl_tiocgptpeer(&master, flags).unwrap());
        // A passphrase is read from the controlling terminal, which `setsid` makes this one.
        let mut command = shell.command_of(Path::new("/usr/bin/setsid"), "--ctty --wait");
        command.arg(program).args(words.split_whitespace());
        command.stdin(slave.try_clone().unwrap()).stdout(slave.try_clone().unwrap()).stderr(slave);
        Self { master: master.into(), child: command.spawn().unwrap(), screen: String::new() }
    }

    /// Reads what comes next, unless the command has ended.
    fn read(&mut self) -> bool {
        let mut bytes = [0; 4_096];
        let count = self.master.read(&mut bytes).unwrap_or(0);
        self.screen += &String::from_utf8_lossy(&bytes[..count]);
        count > 0
    }

    /// Waits for a question, and types a line.
    #[track_caller]
    pub(crate) fn answer(mut self, question: &str, line: &str) -> Self {
        while !self.screen.contains(question) {
            assert!(self.read(), "it never asked {question:?}:\n{}", self.screen);
        }
        writeln!(self.master, "{line}").unwrap();
        self
    }

    /// All that the command has shown. It must end with this code.
    #[track_caller]
    pub(crate) fn exits(mut self, code: i32) -> String {
        while self.read() {}
        assert_eq!(self.child.wait().unwrap().code(), Some(code), "{}", self.screen);
        std::mem::take(&mut self.screen)
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
