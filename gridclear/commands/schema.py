"""`gridclear schema`: the protocol, for a code generator or a validator."""

import json


def schema() -> None:
    """Print the JSON Schema of every message."""
    from gridclear.engine.model.schema import protocol_schema

    print(json.dumps(protocol_schema(), indent=1))
