//! The routes under `/api/v1/drift`: the drift groups, what a user can do to one, and their overlays.

use axum::Json;
use axum::extract::{Path, State};
use serde::{Deserialize, Serialize};

use super::{JsonResult, backend, not_found};
use crate::authoring::Overlay;
use crate::contract::Contracts;
use crate::drift::{Explained, Group, NO_SUCH_GROUP};
use crate::lookup::{self, QueryBackend};
use crate::model::Level;
use crate::server::Api;
use crate::server::problem::Problem;
use crate::server::query_string::Params;
use crate::writer::{GroupAction, Muting};

#[derive(Serialize, Deserialize)]
pub struct Groups<G = Group> {
    pub groups: Vec<G>,
}

pub async fn list(State(api): State<Api>, mut params: Params) -> JsonResult<Groups<Explained>> {
    let level = params.choice("level")?.unwrap_or(Level::Warning);
    let groups = backend(&api, params)?.drift(level).await?;
    let explained = groups.into_iter().map(|group| Explained::new(group, &api.store_arguments));
    Ok(Json(Groups { groups: explained.collect() }))
}

pub async fn one(State(api): State<Api>, Path(key): Path<String>, params: Params) -> JsonResult<Explained> {
    let backend = backend(&api, params)?;
    let group = find(&backend, &key).await?;
    Ok(Json(Explained::new(group, &api.store_arguments)))
}

pub async fn mute(
    State(api): State<Api>,
    Path(key): Path<String>,
    mut params: Params,
) -> JsonResult<Explained> {
    let period = params.parsed("for", str::parse)?;
    params.finish()?;
    change(&api, key, GroupAction::Mute(Muting::On(period))).await
}

pub async fn unmute(State(api): State<Api>, Path(key): Path<String>) -> JsonResult<Explained> {
    change(&api, key, GroupAction::Mute(Muting::Off)).await
}

pub async fn resolve(
    State(api): State<Api>,
    Path(key): Path<String>,
    params: Params,
) -> JsonResult<Explained> {
    params.finish()?;
    change(&api, key, GroupAction::Resolve).await
}

async fn change(api: &Api, key: String, action: GroupAction) -> JsonResult<Explained> {
    let group = api.context.writer.change_group(key, action).await?.ok_or_else(no_group)?;
    Ok(Json(Explained::new(group, &api.store_arguments)))
}

#[derive(Serialize, Deserialize)]
pub struct OverlayResponse {
    /// `None` when no change to a contract would declare the drift.
    pub overlay: Option<String>,
}

impl OverlayResponse {
    pub async fn of(
        group: &Group,
        backend: &QueryBackend,
        contracts: &Contracts,
    ) -> Result<Self, lookup::Error> {
        let mut examples = Vec::new();
        for &id in &group.examples {
            examples.extend(backend.get(id).await?);
        }
        let overlay = group.contract.as_ref().and_then(|contract| {
            let mut overlay = Overlay::new(contracts, contract).ok()?;
            overlay.add_group(group.rule, &group.path, group.value.as_deref(), &examples);
            (!overlay.is_empty()).then(|| overlay.text(contract))
        });
        Ok(Self { overlay })
    }
}

/// The overlay that would declare this drift in the contract, so that it is no longer reported.
pub async fn overlay(
    State(api): State<Api>,
    Path(key): Path<String>,
    params: Params,
) -> JsonResult<OverlayResponse> {
    let backend = backend(&api, params)?;
    let group = find(&backend, &key).await?;
    let engine = api.context.engine.borrow().clone();
    Ok(Json(OverlayResponse::of(&group, &backend, &engine.contracts).await?))
}

async fn find(backend: &QueryBackend, key: &str) -> Result<Group, Problem> {
    let groups = backend.drift(Level::Info).await?;
    groups.into_iter().find(|group| group.key == key).ok_or_else(no_group)
}

fn no_group() -> Problem {
    not_found(NO_SUCH_GROUP)
}
