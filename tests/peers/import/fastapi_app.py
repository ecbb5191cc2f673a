"""Writes the OpenAPI document that FastAPI generates for a small service, to standard output."""

import json
from datetime import datetime
from typing import Annotated, Literal
from uuid import UUID

from fastapi import FastAPI
from pydantic import BaseModel, Field


class Missing(BaseModel):
    code: Literal["no_order", "no_customer"]
    message: str = Field(max_length=40)
    request_id: UUID


class OutOfStock(BaseModel):
    kind: Literal["out_of_stock"]
    left: int = Field(ge=0, lt=100)
    back_at: datetime | None = None


class Locked(BaseModel):
    kind: Literal["locked"]
    region: str = Field(pattern=r"^[a-z]{2}-\d$")
    cause: "Locked | None" = None


class Conflict(BaseModel):
    error: Annotated[OutOfStock | Locked, Field(discriminator="kind")]


app = FastAPI(title="Orders")


@app.post("/orders/{number}", responses={404: {"model": Missing}, 409: {"model": Conflict}})
def order(number: int) -> int:
    return number


print(json.dumps(app.openapi()))
