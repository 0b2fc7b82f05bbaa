"""The OpenAPI 3.1 document, drawn from the endpoints' own declarations."""

import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version

import msgspec

from feederd.feeds.http.probes import Liveness, Readiness
from feederd.feeds.http.responses import Error
from feederd.feeds.http.routing import Endpoint

Json = dict[str, object]
Schemas = Mapping[type | None, Json]

_REFUSALS = {
    "400": "The request is malformed.",
    "401": "There is no valid token.",
    "403": "The token's role does not allow this.",
    "429": "Too many requests. Wait for Retry-After seconds.",
    "503": "The database is down, or this needs the leader. Send it again after Retry-After seconds.",
    "default": "Any other refusal.",
}
_BODY_REFUSALS = {"408": "The body came too slowly.", "413": "The body or the batch is too large."}


def build_document(endpoints: Sequence[Endpoint]) -> Json:
    declared = (shape for each in endpoints for shape in (each.body, each.query, each.response) if shape)
    shapes = list(dict.fromkeys((Error, Liveness, Readiness, *declared)))
    references, components = msgspec.json.schema_components(
        shapes, schema_hook=_describe_any, ref_template="#/components/schemas/{name}"
    )
    schemas: Schemas = {None: {}, **dict(zip(shapes, references, strict=True))}

    paths = _describe_probes(schemas)
    for endpoint in endpoints:
        parameters: list[Json] = [
            {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
            for name in re.findall(r"{(\w+)}", endpoint.path)
        ]
        if endpoint.query:
            query = components[str(schemas[endpoint.query]["$ref"]).rpartition("/")[2]]
            parameters += [
                {"name": name, "in": "query", "required": name in query["required"], "schema": schema}
                for name, schema in query["properties"].items()
            ]
        operation = _describe_operation(endpoint, schemas) | {"parameters": parameters}
        paths.setdefault(endpoint.path, {})[endpoint.method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {"title": "feederd", "version": version("feederd")},
        "paths": paths,
        "components": {
            "schemas": components,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _describe_operation(endpoint: Endpoint, schemas: Schemas) -> Json:
    refusals = _REFUSALS | (_BODY_REFUSALS if endpoint.body else {})
    operation: Json = {
        "operationId": "_".join([endpoint.method.lower(), *re.findall(r"\w+", endpoint.path)[1:]]),
        "summary": endpoint.summary,
        "description": f"Roles: {', '.join(endpoint.allowed_roles)}.",
        "security": [{"token": []}],
        "responses": {
            str(endpoint.status): _describe_json("Done.", schemas[endpoint.response]),
            **{status: _describe_json(refusals[status], schemas[Error]) for status in sorted(refusals)},
        },
    }
    if endpoint.body:
        operation["requestBody"] = _describe_json("UTF-8 JSON.", schemas[endpoint.body]) | {"required": True}
    return operation


def _describe_probes(schemas: Schemas) -> dict[str, Json]:
    probes: dict[str, tuple[str, Json]] = {
        "healthz": ("Whether the process is alive", {"200": _describe_json("It is.", schemas[Liveness])}),
        "readyz": (
            "Whether readings can be stored",
            {
                "200": _describe_json("They can.", schemas[Readiness]),
                "503": _describe_json("The database is down.", schemas[Readiness]),
            },
        ),
        "metrics": ("Prometheus metrics", {"200": {"description": "Text.", "content": {"text/plain": {}}}}),
    }
    return {
        f"/{name}": {"get": {"operationId": name, "summary": summary, "responses": responses}}
        for name, (summary, responses) in probes.items()
    }


def _describe_json(description: str, schema: Json) -> Json:
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def _describe_any(_shape: type) -> Json:
    """msgspec has no schema of its own for a field declared as `object`."""
    return {"description": "Any JSON value."}
