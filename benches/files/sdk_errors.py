"""One error of a well-known API at a time, as its SDK prints it. Each text gives exactly one record."""

import json
import random
import uuid
from collections.abc import Callable

STAMP = "2026-12-20T10:00:00Z"


def hex_id(source: random.Random, digits: int) -> str:
    return f"{source.getrandbits(4 * digits):0{digits}x}"


def uuid_id(source: random.Random) -> str:
    return str(uuid.UUID(int=source.getrandbits(128), version=4))


def openai_in_python(source: random.Random) -> str:
    code = source.choice(["rate_limit_exceeded", "insufficient_quota", "context_length_exceeded"])
    message = f"The request needs {source.randrange(9000)} tokens, which is over the limit."
    body = {"error": {"message": message, "type": "invalid_request_error", "param": None, "code": code}}
    return f"{STAMP} ERROR summary failed: Error code: 429 - {body}\n"


def anthropic_in_a_traceback(source: random.Random) -> str:
    error = {"type": source.choice(["overloaded_error", "api_error"]), "message": "Try again later"}
    body = {"type": "error", "error": error, "request_id": f"req_011C{hex_id(source, 20)}"}
    return (
        "Traceback (most recent call last):\n"
        '  File "/app/worker.py", line 41, in summarise\n'
        "    reply = client.messages.create(model=MODEL, messages=messages)\n"
        f"anthropic.InternalServerError: Error code: 500 - {body}\n"
    )


def stripe_in_pino(source: random.Random) -> str:
    error = {
        "type": "StripeCardError",
        "message": "The card was declined.",
        "stack": "Error: The card was declined.\n    at charge (/app/pay.js:18:9)",
        "rawType": "card_error",
        "code": source.choice(["card_declined", "expired_card"]),
        "requestId": f"req_{hex_id(source, 14)}",
        "statusCode": 402,
    }
    return json.dumps({"level": 50, "time": 1797760000000, "err": error, "msg": "payment failed"}) + "\n"


def aws_in_boto3(source: random.Random) -> str:
    code = source.choice(["ThrottlingException", "ResourceNotFoundException", "ValidationException"])
    return f"{STAMP} ERROR An error occurred ({code}) when calling the GetItem operation: item {hex_id(source, 8)}\n"


def aws_in_node(source: random.Random) -> str:
    return (
        "NoSuchKey: The key does not exist.\n"
        "    at download (/app/files.js:27:11) {\n"
        "  '$fault': 'client',\n"
        "  '$metadata': {\n"
        "    httpStatusCode: 404,\n"
        f"    requestId: '{hex_id(source, 16).upper()}',\n"
        "    attempts: 1\n"
        "  },\n"
        "  Code: 'NoSuchKey'\n"
        "}\n"
    )


def google_body(source: random.Random) -> str:
    detail = {
        "@type": "type.googleapis.com/google.rpc.ErrorInfo",
        "reason": source.choice(["SERVICE_DISABLED", "IAM_PERMISSION_DENIED"]),
        "domain": "googleapis.com",
    }
    message = f"Project {source.randrange(10**9)} may not do this."
    error = {"code": 403, "message": message, "status": "PERMISSION_DENIED", "details": [detail]}
    return json.dumps({"error": error}, indent=2) + "\n"


def graph_body(source: random.Random) -> str:
    inner = {"date": STAMP, "request-id": uuid_id(source), "client-request-id": uuid_id(source)}
    error = {"code": "itemNotFound", "message": "No item has this id.", "innerError": inner}
    return f"{STAMP} WARN sync: {json.dumps({'error': error})}\n"


def kubernetes_body(source: random.Random) -> str:
    message = f'pods "web-{hex_id(source, 5)}" not found'
    status = {"kind": "Status", "apiVersion": "v1", "metadata": {}, "status": "Failure", "message": message}
    return json.dumps(status | {"reason": "NotFound", "code": 404}) + "\n"


FORMS: list[Callable[[random.Random], str]] = [
    openai_in_python,
    anthropic_in_a_traceback,
    stripe_in_pino,
    aws_in_boto3,
    aws_in_node,
    google_body,
    graph_body,
    kubernetes_body,
]


def random_error(source: random.Random) -> str:
    return source.choice(FORMS)(source)
