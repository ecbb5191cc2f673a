//! A copy of the user's contracts in the daemon's data directory.
//!
//! `errd contract learn --extend NAME --data-dir DIR` needs the contract that the stored drift was found with.
//! It may run in another directory than the daemon did, or after the daemon has stopped.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use crate::contract::Contracts;

/// A JSON object from each contract's name to its text.
const FILE: &str = "loaded-contracts.json";

/// Saves the contracts that the user defined or overlaid. One that an earlier run loaded stays, as its drift does.
pub fn save_contracts(data_dir: &Path, contracts: &Contracts) -> io::Result<()> {
    let before = read(data_dir);
    let mut saved = before.clone();
    for contract in contracts.iter() {
        if contract.is_built_in() {
            saved.remove(contract.name());
        } else {
            saved.insert(contract.name().into(), super::standalone_text(contract));
        }
    }
    if saved == before {
        return Ok(());
    }
    let temporary = data_dir.join(format!("{FILE}.new"));
    // Like all of the data directory, it is private to errd's user.
    let mut file =
        fs::File::options().write(true).create(true).truncate(true).mode(0o600).open(&temporary)?;
    file.write_all(&serde_json::to_vec(&saved)?)?;
    fs::rename(temporary, data_dir.join(FILE))
}

/// The text of a contract that a daemon on this data directory has loaded from the user's files.
pub fn saved_contract(data_dir: &Path, name: &str) -> Option<String> {
    read(data_dir).remove(name)
}

/// A missing or damaged file counts as empty, since the daemon's next start writes it again.
fn read(data_dir: &Path) -> BTreeMap<String, String> {
    let bytes = fs::read(data_dir.join(FILE)).unwrap_or_default();
    serde_json::from_slice(&bytes).unwrap_or_default()
}
