//! Drift groups and their mutes.

use axum::Json;
use axum::extract::{Path, State};
use serde::{Deserialize, Serialize};

use super::params::Params;
use super::{Answer, archive, not_found};
use crate::authoring::Overlay;
use crate::drift::{Explained, Group, NO_SUCH_GROUP};
use crate::lookup::Archive;
use crate::model::Level;
use crate::server::Api;
use crate::server::problem::Problem;
use crate::writer::Muting;

#[derive(Serialize, Deserialize)]
pub struct Groups<G = Group> {
    pub groups: Vec<G>,
}

pub async fn list(State(api): State<Api>, mut params: Params) -> Answer<Groups<Explained>> {
    let level = params.choice("level")?.unwrap_or(Level::Warning);
    let groups = archive(&api, params)?.drift(level).await?;
    Ok(Json(Groups { groups: groups.into_iter().map(Explained::from).collect() }))
}

pub async fn one(State(api): State<Api>, Path(key): Path<String>, params: Params) -> Answer<Explained> {
    Ok(Json(find(&archive(&api, params)?, &key).await?.into()))
}

pub async fn mute(State(api): State<Api>, Path(key): Path<String>, mut params: Params) -> Answer<Explained> {
    let period = params.parsed("for", str::parse)?;
    params.finish()?;
    Ok(Json(api.intake.writer.mute(key, Muting::On(period)).await?.ok_or_else(no_group)?.into()))
}

pub async fn unmute(State(api): State<Api>, Path(key): Path<String>) -> Answer<Explained> {
    Ok(Json(api.intake.writer.mute(key, Muting::Off).await?.ok_or_else(no_group)?.into()))
}

#[derive(Serialize)]
pub struct Declaration {
    /// `None` when no change to a contract would declare the drift.
    overlay: Option<String>,
}

pub async fn overlay(State(api): State<Api>, Path(key): Path<String>, params: Params) -> Answer<Declaration> {
    let archive = archive(&api, params)?;
    let group = find(&archive, &key).await?;
    let mut examples = Vec::new();
    for &id in &group.examples {
        examples.extend(archive.get(id).await?);
    }
    let rules = api.intake.rules.borrow().clone();
    let overlay = group.contract.and_then(|contract| {
        let mut overlay = Overlay::new(&rules.contracts, &contract).ok()?;
        overlay.add_group(group.rule, &group.path, group.value.as_deref(), &examples);
        (!overlay.is_empty()).then(|| overlay.text(&contract))
    });
    Ok(Json(Declaration { overlay }))
}

async fn find(archive: &Archive, key: &str) -> Result<Group, Problem> {
    archive.drift(Level::Info).await?.into_iter().find(|group| group.key == key).ok_or_else(no_group)
}

fn no_group() -> Problem {
    not_found(NO_SUCH_GROUP)
}
