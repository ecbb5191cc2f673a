//! `errd contract learn --extend`: the overlay that declares the drift in a log or a store.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use reqwest::Method;

use super::learn::{Args, connect, has_piped_input};
use crate::authoring::{self, Overlay};
use crate::cli::backend::Backend;
use crate::cli::input::Inputs;
use crate::cli::{block_on, output};
use crate::config::{Config, EngineSources};
use crate::contract::{Contract, Contracts};
use crate::limits::PAGE_RECORDS;
use crate::model::{Field, FieldCondition, Filter, Level, Query};
use crate::pipeline::{Checker, Engine};
use crate::redact::Redactor;

/// `base` is the contract's name or file.
pub fn overlay(args: &Args, base: &str, mut config: Config) -> Result<String> {
    config.contract.push(base.into());
    let contracts = EngineSources::of(&config).load()?.contracts.clone();
    if args.logs.is_empty() && (args.names_store() || !has_piped_input(false)) {
        return block_on(from_store(args, base, contracts));
    }
    let contracts = if args.names_store() && contracts.name_of(base).is_err() {
        block_on(async { with_daemons_contract(contracts, base, &connect(args).await?).await })?
    } else {
        contracts
    };
    let name = contracts.name_of(base)?;
    let redactor = Redactor::new(&config.redact).map_err(|error| anyhow::anyhow!("{error}"))?;
    let engine = Arc::new(Engine::new(contracts, redactor));
    let checker = Checker::new(&engine, std::slice::from_ref(&name))?;
    let mut overlay = Overlay::new(&engine.contracts, &name)?;
    let mut own = 0;
    Inputs::new(&args.logs)?.check(&checker, None, args.scan(), |output| {
        own += output.records.iter().filter(|record| record.contract.is_some()).count();
        output.records.iter().for_each(|record| overlay.add_record(record));
        Ok(())
    })?;
    ensure!(own > 0, "the input holds no error of {name}; leave out --extend to see which contract fits it");
    finish(&overlay, base, &name)
}

/// The overlay for the one contract that has drift in the store. Findings that were stored by an earlier release
/// suggest `--extend` with no name.
pub fn overlay_for_drifting_contract(args: &Args, config: Config) -> Result<String> {
    let groups = block_on(async { connect(args).await?.drift(Level::Warning).await })?;
    let names: BTreeSet<&str> = groups.iter().filter_map(|group| group.contract.as_deref()).collect();
    let names: Vec<&str> = names.into_iter().filter(|name| Contracts::is_name(name)).collect();
    match names[..] {
        [] => {
            output::note("note: the store has no drift from a contract, so there is nothing to declare");
            Ok(String::new())
        }
        [name] => overlay(args, name, config),
        _ => bail!("{} all have drift; give one of those names after --extend", names.join(" and ")),
    }
}

async fn from_store(args: &Args, base: &str, contracts: Contracts) -> Result<String> {
    let backend = connect(args).await?;
    let contracts = with_daemons_contract(contracts, base, &backend).await?;
    let name = contracts.name_of(base)?;
    let mut overlay = Overlay::new(&contracts, &name)?;
    add_stored_drift(&mut overlay, &name, args.service.as_deref(), &backend).await?;
    finish(&overlay, base, &name)
}

fn finish(overlay: &Overlay, base: &str, name: &str) -> Result<String> {
    if overlay.is_empty() {
        output::note(format_args!("note: no drift from {name} was seen, so there is nothing to declare"));
    } else if overlay.is_full() {
        output::note("note: there was too much drift to declare it all; load this overlay and learn again");
    }
    // A relative `extends` is resolved from the overlay's directory, which is unknown here, so make it
    // absolute.
    let file = Contracts::file_of(base).map(std::path::absolute).transpose()?;
    Ok(overlay.text(&file.map_or_else(|| name.to_string(), |file| file.display().to_string())))
}

/// Adds the daemon's version of the contract, if that comes from the user's files and ours does not.
async fn with_daemons_contract(contracts: Contracts, base: &str, backend: &Backend) -> Result<Contracts> {
    if !Contracts::is_name(base) || !contracts.get(base).is_none_or(Contract::is_built_in) {
        return Ok(contracts);
    }
    let text = match backend {
        Backend::Direct(_, config) => authoring::saved_contract(&config.data_dir, base),
        Backend::Daemon(client, _) => {
            // If the daemon does not know the name, the caller's error suggests one that we know.
            let request = client.request(Method::GET, &["contracts", base]);
            let answer = client.send::<serde_json::Value>(request.header("Prefer", "return=representation"));
            let contract = match answer.await {
                Ok(contract) => contract,
                Err(error) if error.to_string().starts_with("no contract has") => return Ok(contracts),
                Err(error) => return Err(error),
            };
            let is_users = contract["files"].as_array().is_some_and(|files| !files.is_empty());
            if is_users { contract["text"].as_str().map(String::from) } else { None }
        }
    };
    match text {
        Some(text) => Ok(contracts.with_text("the daemon's contract", text)?),
        None => Ok(contracts),
    }
}

/// Adds each of the contract's drift groups in the store to the overlay, with records that show it.
async fn add_stored_drift(
    overlay: &mut Overlay<'_>,
    contract: &str,
    service: Option<&str>,
    backend: &Backend,
) -> Result<()> {
    let records = async |filter| backend.query(Query::new(filter, PAGE_RECORDS)).await;
    for group in backend.drift(Level::Info).await? {
        let is_other_service = service.is_some() && group.service.as_deref() != service;
        if group.contract.as_deref() != Some(contract) || is_other_service {
            continue;
        }
        let mut examples = Vec::new();
        if group.rule.groups_by_value() {
            for id in &group.examples {
                examples.extend(
                    records(Filter { request_id: Some(id.to_string()), ..Filter::default() }).await?.records,
                );
            }
        } else {
            // This group covers many values, and its few examples show only some. Query by rule to get more.
            let mut conditions = vec![
                FieldCondition::equals(Field::Contract, contract),
                FieldCondition::equals(Field::Rule, group.rule),
            ];
            conditions.extend(service.map(|service| FieldCondition::equals(Field::Service, service)));
            examples = records(Filter::from(conditions)).await?.records;
        }
        overlay.add_group(group.rule, &group.path, group.value.as_deref(), &examples);
    }
    Ok(())
}
