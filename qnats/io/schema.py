"""The JSON Schema of network files, for editors."""

from typing import Any

from qnats.model.network import Network


def network_schema() -> dict[str, Any]:
    schema = Network.model_json_schema()
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "QNATS network"}
