//! The files and standard input of a command that reads them once, to the end.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};

use super::{output, progress};
use crate::config::STDIN;
use crate::limits;
use crate::model::Origin;
use crate::pipeline::{Checker, Output, Pipeline};
use crate::scan;
use crate::source::file::{self, PathPattern};

pub struct Inputs {
    paths: Vec<PathBuf>,
    /// Unknown when a pipe is among them.
    total_bytes: Option<u64>,
    read_bytes: Cell<u64>,
}

impl Inputs {
    /// Expands directories and globs. No arguments means standard input.
    pub fn new(arguments: &[PathBuf]) -> Result<Self> {
        if arguments.is_empty() && io::stdin().is_terminal() {
            output::note("reading standard input; name a file, or press Ctrl-D to end");
        }
        let mut paths = Vec::new();
        for argument in arguments {
            paths.extend(expand(argument)?);
        }
        if paths.is_empty() {
            paths.push(STDIN.into());
        }
        let size = |path: &PathBuf| path.metadata().ok().filter(|file| file.is_file()).map(|file| file.len());
        Ok(Self { total_bytes: paths.iter().map(size).sum(), paths, read_bytes: Cell::new(0) })
    }

    pub fn paths(&self) -> &[PathBuf] {
        &self.paths
    }

    pub fn read_bytes(&self) -> u64 {
        self.read_bytes.get()
    }

    /// Reads one input, unpacked if it is gzip, and shows progress.
    pub fn read(&self, path: &Path, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let name = if path == STDIN { Path::new("standard input") } else { path };
        let cannot_read = |error: io::Error| anyhow!("cannot read {}: {error}", name.display());
        let raw: Box<dyn Read> = if path == STDIN {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(path).map_err(cannot_read)?)
        };
        let mut input = file::unpacked(Counting { raw, count: &self.read_bytes }).map_err(cannot_read)?;
        let mut buffer = vec![0; limits::READ_BYTES];
        loop {
            match input.read(&mut buffer).map_err(cannot_read)? {
                0 => return Ok(()),
                length => take(&buffer[..length])?,
            }
            progress::update(self.read_bytes(), self.total_bytes);
        }
    }

    /// Runs every input through a pipeline of its own, and hands over the output as it comes.
    pub fn check(
        &self,
        checker: &Checker,
        service: Option<&str>,
        options: scan::Options,
        mut take: impl FnMut(Output) -> Result<()>,
    ) -> Result<()> {
        for path in &self.paths {
            let origin = if path == STDIN {
                Origin::new("stdin", service.map(Into::into))
            } else {
                file::origin_of(path, service)
            };
            let mut pipeline = Pipeline::new(checker.clone(), origin, options);
            self.read(path, |bytes| {
                let mut output = Output::default();
                pipeline.feed(bytes, &mut output);
                take(output)
            })?;
            let mut output = Output::default();
            pipeline.close(&mut output);
            take(output)?;
        }
        progress::finish();
        Ok(())
    }
}

impl Drop for Inputs {
    fn drop(&mut self) {
        progress::finish();
    }
}

fn expand(argument: &Path) -> Result<Vec<PathBuf>> {
    if argument == STDIN || argument.metadata().is_ok_and(|file| !file.is_dir()) {
        return Ok(vec![argument.into()]);
    }
    let paths = PathPattern::from_path(argument).map_err(anyhow::Error::msg)?.expand();
    ensure!(!paths.is_empty(), "no file matches {}; check the path, or pipe the log in", argument.display());
    Ok(paths)
}

/// Counts bytes before they are unpacked, which is what the files' sizes count.
struct Counting<'a> {
    raw: Box<dyn Read>,
    count: &'a Cell<u64>,
}

impl Read for Counting<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.raw.read(buffer).inspect(|&length| self.count.update(|count| count + length as u64))
    }
}
