//! Drift groups and their mutes.

use axum::Json;
use axum::extract::{Path, State};
use serde::{Deserialize, Serialize};

use super::{JsonResult, archive, not_found};
use crate::authoring::Overlay;
use crate::drift::{Explained, Group, NO_SUCH_GROUP};
use crate::lookup::QueryBackend;
use crate::model::Level;
use crate::server::Api;
use crate::server::problem::Problem;
use crate::server::query_string::Params;
use crate::writer::Muting;

#[derive(Serialize, Deserialize)]
pub struct Groups<G = Group> {
    pub groups: Vec<G>,
}

pub async fn list(State(api): State<Api>, mut params: Params) -> JsonResult<Groups<Explained>> {
    let level = params.choice("level")?.unwrap_or(Level::Warning);
    let groups = archive(&api, params)?.drift(level).await?;
    Ok(Json(Groups { groups: groups.into_iter().map(Explained::from).collect() }))
}

pub async fn one(State(api): State<Api>, Path(key): Path<String>, params: Params) -> JsonResult<Explained> {
    Ok(Json(find(&archive(&api, params)?, &key).await?.into()))
}

pub async fn mute(
    State(api): State<Api>,
    Path(key): Path<String>,
    mut params: Params,
) -> JsonResult<Explained> {
    let period = params.parsed("for", str::parse)?;
    params.finish()?;
    Ok(Json(api.context.writer.mute(key, Muting::On(period)).await?.ok_or_else(no_group)?.into()))
}

pub async fn unmute(State(api): State<Api>, Path(key): Path<String>) -> JsonResult<Explained> {
    Ok(Json(api.context.writer.mute(key, Muting::Off).await?.ok_or_else(no_group)?.into()))
}

#[derive(Serialize)]
pub struct Declaration {
    /// `None` when no change to a contract would declare the drift.
    overlay: Option<String>,
}

pub async fn overlay(
    State(api): State<Api>,
    Path(key): Path<String>,
    params: Params,
) -> JsonResult<Declaration> {
    let archive = archive(&api, params)?;
    let group = find(&archive, &key).await?;
    let mut examples = Vec::new();
    for &id in &group.examples {
        examples.extend(archive.get(id).await?);
    }
    let engine = api.context.engine.borrow().clone();
    let overlay = group.contract.and_then(|contract| {
        let mut overlay = Overlay::new(&engine.contracts, &contract).ok()?;
        overlay.add_group(group.rule, &group.path, group.value.as_deref(), &examples);
        (!overlay.is_empty()).then(|| overlay.text(&contract))
    });
    Ok(Json(Declaration { overlay }))
}

async fn find(archive: &QueryBackend, key: &str) -> Result<Group, Problem> {
    archive.drift(Level::Info).await?.into_iter().find(|group| group.key == key).ok_or_else(no_group)
}

fn no_group() -> Problem {
    not_found(NO_SUCH_GROUP)
}
