//! The routes that list, count, chart, group and follow records.

use axum::Json;
use axum::extract::{Path, State};
use serde::{Deserialize, Serialize};

use super::{JsonResult, backend, filter, not_found};
use crate::limits;
use crate::lookup::{self, TailPage};
use crate::model::{Count, IssueList, IssueQuery, Overview, Page, Query, Record};
use crate::server::Api;
use crate::server::problem::Problem;
use crate::server::query_string::Params;

pub async fn list(State(api): State<Api>, mut params: Params) -> JsonResult<Page> {
    let limit = match params.number("limit")? {
        None => Query::DEFAULT_LIMIT,
        Some(0) => limits::PAGE_RECORDS,
        Some(limit) => limits::PAGE_RECORDS.min(limit),
    };
    let cursor = params.text("cursor").filter(|cursor| !cursor.is_empty());
    let sort = params.choice("sort")?.unwrap_or_default();
    let query = Query { filter: filter::from_params(&mut params)?, sort, limit, cursor };
    Ok(Json(backend(&api, params)?.query(query).await?))
}

pub async fn one(State(api): State<Api>, Path(id): Path<String>, params: Params) -> JsonResult<Record> {
    let missing = || not_found("no record has this id; for a request id, use /api/v1/records?request_id=");
    let backend = backend(&api, params)?;
    let id = id.parse().map_err(|_| missing())?;
    backend.get(id).await?.map(Json).ok_or_else(missing)
}

#[derive(Serialize, Deserialize)]
pub struct CountsResponse {
    pub counts: Vec<Count>,
}

pub async fn counts(State(api): State<Api>, mut params: Params) -> JsonResult<CountsResponse> {
    let filter = filter::from_params(&mut params)?;
    let field = params.parsed("by", str::parse)?;
    let backend = backend(&api, params)?;
    let field = field.ok_or_else(|| Problem::bad_request("say what to count by, such as ?by=subtype"))?;
    Ok(Json(CountsResponse { counts: backend.count_by(filter, field).await? }))
}

pub async fn issues(State(api): State<Api>, mut params: Params) -> JsonResult<IssueList> {
    let filter = filter::from_params(&mut params)?;
    let only_new = params.parsed("new", |text| match text {
        "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err("write true or false"),
    })?;
    let query = IssueQuery { filter, only_new: only_new.unwrap_or(false) };
    Ok(Json(backend(&api, params)?.issues(query).await?))
}

pub async fn overview(State(api): State<Api>, mut params: Params) -> JsonResult<Overview> {
    let filter = filter::from_params(&mut params)?;
    filter::check_for_overview(&filter)?;
    Ok(Json(backend(&api, params)?.overview(filter).await?))
}

pub async fn tail(State(api): State<Api>, mut params: Params) -> JsonResult<TailPage> {
    let filter = filter::from_params(&mut params)?;
    let after = params.number("after")?;
    params.finish()?;
    Ok(Json(lookup::tail(&api.context.reader, filter, after).await?))
}
