//! Drift groups and their mutes.

use axum::Json;
use axum::extract::{Path, State};
use serde::{Deserialize, Serialize};

use super::params::Params;
use super::{Answer, archive, not_found};
use crate::drift::Group;
use crate::lookup::Archive;
use crate::model::Level;
use crate::server::Api;
use crate::server::problem::Problem;
use crate::writer::Muting;

#[derive(Serialize, Deserialize)]
pub struct Groups {
    pub groups: Vec<Group>,
}

pub async fn list(State(api): State<Api>, mut params: Params) -> Answer<Groups> {
    let level = params.choice("level")?.unwrap_or(Level::Warning);
    Ok(Json(Groups { groups: archive(&api, params)?.drift(level).await? }))
}

pub async fn one(State(api): State<Api>, Path(key): Path<String>, params: Params) -> Answer<Group> {
    find(&archive(&api, params)?, &key).await.map(Json)
}

pub async fn mute(State(api): State<Api>, Path(key): Path<String>, mut params: Params) -> Answer<Group> {
    let period = params.parsed("for", str::parse)?;
    params.finish()?;
    api.intake.writer.mute(key, Muting::On(period)).await?.map(Json).ok_or_else(no_group)
}

pub async fn unmute(State(api): State<Api>, Path(key): Path<String>) -> Answer<Group> {
    api.intake.writer.mute(key, Muting::Off).await?.map(Json).ok_or_else(no_group)
}

async fn find(archive: &Archive, key: &str) -> Result<Group, Problem> {
    archive.drift(Level::Info).await?.into_iter().find(|group| group.key == key).ok_or_else(no_group)
}

fn no_group() -> Problem {
    not_found("no drift group has this key; `errd drift --level info` lists the keys")
}
